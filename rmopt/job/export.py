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
from rmopt.job.geometry import SlabRecipe
from rmopt.job.job import Job
from rmopt.job.materials import user_path


def fixed_tables(job: Job, genome: Array) -> dict[str, Any]:
    """One design of a job, as the tables of a job with nothing left free."""
    space = job.space
    members = space.population(genome[None]).member[0]
    slabs: dict[str, Any] = {}
    names: dict[tuple[str, int], str] = {}
    items = []
    for position, (number, item) in enumerate(zip(members, space.stack(genome).items), start=1):
        family, code, orientation = space.member(number)
        name = f"{family.name}_{position}" if family.size > 1 else family.name
        while (family.name, code) not in names and name in slabs:
            name += "_"
        name = names.setdefault((family.name, code), name)
        assert isinstance(family.build, SlabRecipe)
        slabs[name] = family.build.table(family.values(code))
        shift = list(item.shift) if space.lattice.dimensions == 2 else item.shift[0]
        turns = {key: value for key, value in orientation._asdict().items() if value or key == "flip"}
        items.append({"slab": name, "gap": item.gap, "shift": shift, **turns})
    media = {
        key: value
        for key, value in job.tables.get("stack", {}).items()
        if key in ("above", "spacer", "below")
    }
    kept = {key: job.tables[key] for key in ("lattice", "light", "materials") if key in job.tables}
    return kept | {"slabs": slabs, "stack": media | {"items": items}}


def copied(job: Job, path: Path) -> Job:
    """The job as written to `path`, where later edits to the original and its files cannot reach it."""
    if path.exists() and Path(job.path).is_file() and path.samefile(job.path):
        return job
    tables = _with_files_copied(job.tables, job.folder, path.parent)
    write_atomic(path, to_toml(tables))
    with warnings.catch_warnings(action="ignore", category=RmoptWarning):  # the original has given them
        return Job(tables, path.absolute())


def _with_files_copied(tables: Any, source: Path, folder: Path, is_file: bool = False) -> Any:
    """`tables` with every file that they name copied to `folder`/data, under a name that is safe anywhere."""
    if isinstance(tables, dict):
        return {
            key: _with_files_copied(
                value, source, folder, key in ("file", "target") or (is_file and key == "choices")
            )
            for key, value in tables.items()
        }
    if isinstance(tables, list):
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
