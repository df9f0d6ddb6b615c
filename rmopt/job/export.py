"""Writes jobs that stand alone: the files that they name are copied beside them."""

import hashlib
import re
import warnings
from pathlib import Path
from typing import Any

import tomli_w

from rmopt.base.errors import RmoptWarning
from rmopt.base.files import read_bytes, write_atomic
from rmopt.base.units import Array
from rmopt.job.blueprint import TableBlueprint
from rmopt.job.job import Job, as_toml_types
from rmopt.job.source_tables import DATA_KEYS, user_path
from rmopt.problem.expressions import evaluated
from rmopt.problem.parameters import any_free
from rmopt.problem.states import AS_BUILT, State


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
    tables = {  # a parameter may be called `file` or `target`
        name: table if name == "parameters" else _with_files_copied(table, job.folder, path.parent)
        for name, table in job.tables.items()
    }
    write_atomic(path, to_toml(tables))
    with warnings.catch_warnings(action="ignore", category=RmoptWarning):  # the original has given them
        return Job(tables, path.absolute())


def _with_files_copied(tables: Any, source: Path, folder: Path, is_file: bool = False) -> Any:
    """`tables` with every file that they name copied to `folder`/data, under a name that is safe anywhere."""
    if isinstance(tables, dict):
        return {
            key: _with_files_copied(
                value, source, folder, key in (*DATA_KEYS, "target") or (is_file and key == "choices")
            )
            for key, value in tables.items()
        }
    if isinstance(tables, list):
        if is_file and not all(isinstance(value, str) for value in tables):  # numbers in place of a file
            return tables
        return [_with_files_copied(value, source, folder, is_file) for value in tables]
    if not (is_file and isinstance(tables, str)):
        return tables
    data = read_bytes(path := user_path(source, tables))
    digest = hashlib.sha256(data).hexdigest()[:8]
    name = re.sub(r"[^A-Za-z0-9._-]", "_", path.name.removeprefix(f"{digest}-"))[-80:]
    write_atomic(folder / "data" / f"{digest}-{name}", data)
    return f"data/{digest}-{name}"


def to_toml(tables: dict[str, Any]) -> str:
    return tomli_w.dumps(tables)
