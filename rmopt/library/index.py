"""Finds the entries of one slab among thousands, without opening the others.

A *family* is a slab on a lattice, whatever the light. The index remembers each file's family and range of
energy. It is only a cache: files that it does not know are read, and it may be deleted at any time.
"""

import io
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import h5py

from rmopt.base.errors import StorageError
from rmopt.base.files import write_atomic
from rmopt.base.hashing import content_hash, describe
from rmopt.library.entry import NEWEST_FORMAT, solver_revision
from rmopt.library.path_entry import Spec

Described = dict[str, Any]  # a spec as `hashing.describe` gives it
_FILE_NAME = ".index.json"
_WORTH_SAVING = 32  # headers, of a millisecond each
_MOST_REVISIONS = 9


class _Row(NamedTuple):
    family: str
    low: float
    high: float


def without_fits(described: Any) -> Any:
    """A described value with a blank for each fit of a measured material, since those depend on the range."""
    if isinstance(described, dict):
        is_fit = described.get("type") == "Fitted"
        return "measured" if is_fit else {name: without_fits(part) for name, part in described.items()}
    return list(map(without_fits, described)) if isinstance(described, list) else described


def _family(slab: Any, lattice: Any, revision: int) -> str:
    return content_hash(without_fits(slab), lattice, revision)


def _row_of(key: str, spec: Described) -> _Row:
    """The solver's revision is the one that gives the key."""
    revision = next(each for each in range(1, _MOST_REVISIONS) if content_hash(spec, each) == key)
    lattice = spec["lattice"] if "lattice" in spec else spec["basis"]["lattice"]
    return _Row(_family(spec["slab"], lattice, revision), *spec["window"])


class Index:
    """Of the files in a `folder`, and of the entries in `memory`."""

    def __init__(self, folder: Path | None, memory: Mapping[str, bytes]) -> None:
        self._folder, self._memory = folder, memory
        self._rows: dict[str, _Row | None] = {}  # None for a file that is no entry that this release can read
        self._families: dict[str, list[str]] = {}
        self._specs: dict[str, Described | None] = {}
        self._state: tuple[int, int] | None = None
        self._unsaved = 0

    def _spec(self, key: str) -> Described | None:
        if key not in self._specs:
            self._specs[key] = None
            source = (
                io.BytesIO(self._memory[key])
                if key in self._memory
                else Path(self._folder or "", f"{key}.h5")
            )
            with suppress(Exception), h5py.File(source, "r", locking=False) as file:  # damage raises anything
                if file.attrs["format_version"] <= NEWEST_FORMAT:
                    self._specs[key] = json.loads(file["header"][()])["spec"]
        return self._specs[key]

    def _saved_rows(self) -> dict[str, _Row | None]:
        with suppress(OSError, ValueError, TypeError, AttributeError):
            if self._folder:
                rows = json.loads((self._folder / _FILE_NAME).read_text())
                return {
                    key: _Row(str(family), float(low), float(high))
                    for key, (family, low, high) in rows.items()
                }
        return {}

    def _refresh(self) -> None:
        names, changed = [], 0
        with suppress(OSError):
            changed = os.stat(self._folder).st_mtime_ns if self._folder else 0
        if (state := (changed, len(self._memory))) == self._state:
            return
        with suppress(OSError):
            names = os.listdir(self._folder) if self._folder else []
        known, self._state = self._rows if self._state else self._saved_rows(), state
        self._rows, self._families = {}, {}
        for key in sorted({*self._memory, *(name[:-3] for name in names if name.endswith(".h5"))}):
            row = known.get(key)
            if key not in known and (spec := self._spec(key)):
                self._unsaved += 1
                with suppress(StopIteration, KeyError, TypeError):
                    row = _row_of(key, spec)
                del self._specs[key]  # few are ever needed again
            self._rows[key] = row
            if row:
                self._families.setdefault(row.family, []).append(key)

    def covering(self, wanted: Spec) -> Iterator[tuple[str, Described]]:
        """The key and the spec of each entry of the same family whose energies cover those wanted."""
        self._refresh()
        if not self._families:
            return
        low, high = wanted.window[0] * (1 + 1e-12), wanted.window[1] * (1 - 1e-12)
        revision = solver_revision(wanted.slab, wanted.lattice)
        for key in self._families.get(_family(describe(wanted.slab), describe(wanted.lattice), revision), ()):
            row = self._rows[key]
            if row and row.low <= low and high <= row.high and (spec := self._spec(key)):
                yield key, spec

    def save(self) -> None:
        """If enough was learnt, and if the folder can be written."""
        if self._folder and self._unsaved >= _WORTH_SAVING:
            self._unsaved = 0
            rows = {key: row for key, row in self._rows.items() if row}
            with suppress(StorageError):
                write_atomic(self._folder / _FILE_NAME, json.dumps(rows).encode())
