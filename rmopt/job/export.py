"""Writes jobs that stand alone: the files that they name are copied beside them."""

import hashlib
import io
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from rmopt.base import limits
from rmopt.base.errors import InputError, RmoptWarning
from rmopt.base.files import read_bytes, write_atomic
from rmopt.base.units import Array
from rmopt.job.blueprint import TableBlueprint
from rmopt.job.job import Job
from rmopt.job.source_tables import DATA_KEYS, user_path
from rmopt.job.toml_text import to_toml
from rmopt.job.toml_types import as_toml_types
from rmopt.problem.expressions import evaluated
from rmopt.problem.parameters import any_free
from rmopt.problem.states import AS_BUILT, State
from rmopt.readers.pixels import read_pixels
from rmopt.readers.sources import Inline

_INLINE_PIXELS = 512**2  # a larger map would take seconds to parse as TOML


def fixed_tables(job: Job, genome: Array, state: State = AS_BUILT) -> dict[str, Any]:
    """One design of a job in one state, as the tables of a job in plain numbers with nothing left free."""
    space, blueprint = job.space, job.space.blueprint
    assert isinstance(blueprint, TableBlueprint)
    values = space.drawn(genome)
    draft = space.draft(values, state.scope(space.parameters, space.draft(values).scope))
    slabs: dict[str, Any] = {}
    drawn: list[tuple[str, dict[str, Any], str]] = []  # each slab's family, table and name
    items = []
    for position, (own, item) in enumerate(zip(draft.items, blueprint.stack(draft).items), start=1):
        table = blueprint.recipes[own.family].table(own.values, draft.scope)
        name = next((name for family, other, name in drawn if (family, other) == (own.family, table)), None)
        if name is None:
            name = f"{own.family}_{position}" if any_free(space.family(own.family).own) else own.family
            while name in slabs:
                name += "_"
            slabs[name] = table
            drawn.append((own.family, table, name))
        shift = list(item.shift) if space.lattice.dimensions == 2 or space.is_twisted else item.shift[0]
        turns = {key: value for key, value in item.orientation._asdict().items() if value or key == "flip"}
        items.append({"slab": name, "gap": item.gap, "shift": shift, **turns})
        if item.twist:
            items[-1]["twist"] = item.twist
    media = {key: value for key, value in job.tables.get("stack", {}).items() if key in blueprint.media_names}
    media |= evaluated(blueprint.plate_tables, draft.scope)
    tables = {"lattice": evaluated(blueprint.lattice_table, draft.scope), "light": job.tables["light"]}
    if "materials" in job.tables:
        tables["materials"] = evaluated(blueprint.material_tables, draft.scope)
    if space.is_twisted:  # which chooses the channels between the lattices
        tables["search"] = {"tolerance": job.tolerance}
    return as_toml_types(tables | {"slabs": slabs, "stack": media | {"items": items}})


def copied(job: Job, path: Path) -> Job:
    """The job as written to `path`, where later edits to the original and its files cannot reach it."""
    if path.exists() and Path(job.path).is_file() and path.samefile(job.path):
        return job
    tables = _with_data_beside(job, path, copies_files=True)
    write_atomic(path, to_toml(tables))
    with warnings.catch_warnings(action="ignore", category=RmoptWarning):  # the original has given them
        return Job(tables, path.absolute())


def save(job: Job, path: Path) -> None:
    """In the job's own folder, the files that it names stay where they are."""
    is_moved = path.absolute().parent.resolve() != job.folder.resolve()
    text = to_toml(_with_data_beside(job, path, copies_files=is_moved)).encode()
    if len(text) > limits.JOB_BYTES:
        raise InputError(
            f"the job's arrays take {len(text) / 2**20:.0f} MiB as text, past a job file's limit of "
            f"{limits.JOB_BYTES // 2**20} MiB; save the longest as files, and name those in the job"
        )
    write_atomic(path, text)


def _with_data_beside(job: Job, path: Path, copies_files: bool) -> dict[str, Any]:
    """The job's tables, once its large pixel maps, and its files if asked, are in `data` beside `path`."""

    def stored(name: str, content: bytes) -> str:
        """Under a name that is safe anywhere."""
        digest = hashlib.sha256(content).hexdigest()[:8]
        name = re.sub(r"[^A-Za-z0-9._-]", "_", name.removeprefix(f"{digest}-"))[-80:]
        write_atomic(path.parent / "data" / f"{digest}-{name}", content)
        return f"data/{digest}-{name}"

    def placed(source: Any, is_map: bool) -> Any:
        """`source` is a file's name, numbers in place of one, or a choice among such."""
        if isinstance(source, dict) and "choices" in source:
            return source | {"choices": [placed(each, is_map) for each in source["choices"]]}
        if isinstance(source, str) and copies_files:
            file = user_path(job.folder, source)
            return stored(file.name, read_bytes(file))
        if is_map and isinstance(source, list | dict):
            pixels, content = read_pixels(Inline(source))[0], io.BytesIO()
            if pixels.size > _INLINE_PIXELS:
                np.save(content, pixels)
                return stored("pixels.npy", content.getvalue())
        return source

    def visited(value: Any, is_slab: bool) -> Any:
        if isinstance(value, list):
            return [visited(each, is_slab) for each in value]
        if not isinstance(value, dict):
            return value
        return {
            key: each
            if key == "parameters"  # of an objective, which may have any names
            else placed(each, is_slab)
            if key in (*DATA_KEYS, "target")
            else visited(each, is_slab)
            for key, each in value.items()
        }

    tables = dict(job.tables)
    for name in tables.keys() & {"materials", "slabs"}:
        tables[name] = {key: visited(each, name == "slabs") for key, each in tables[name].items()}
    if "objectives" in tables:
        tables["objectives"] = visited(tables["objectives"], False)
    return tables
