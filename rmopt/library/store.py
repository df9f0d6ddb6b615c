"""A folder of entries, and building those that it lacks."""

import os
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from rmopt.base import limits
from rmopt.base.errors import StorageError, warn
from rmopt.base.files import write_atomic
from rmopt.base.progress import progress
from rmopt.base.workers import Workers
from rmopt.fmm.basis import Basis
from rmopt.fmm.solver import solve_bytes
from rmopt.library import entry
from rmopt.library.entry import EntrySpec
from rmopt.resonance.model import SlabModel

_ABANDONED_SECONDS = 3600  # a partial file this old belongs to no running build
_TASK_SECONDS = 0.2


class BuildCounts(NamedTuple):
    built: int
    reused: int


class Stored(NamedTuple):
    spec: EntrySpec
    data: bytes


def build_seconds(basis: Basis) -> float:
    """A rough time for one entry on one core; symmetry makes it several times less."""
    return 0.012 + 2e-5 * basis.size**2 * (basis.size > 30)


def _build_bytes(spec: EntrySpec) -> float:
    """One solve with every channel, and the samples of those that are kept."""
    return max(solve_bytes(spec.kept_basis, 20), solve_bytes(spec.basis, len(spec.slab.layers)))


class Library:
    """Entries are files named by their key. With no folder, they are kept in memory."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        self.memory: dict[str, bytes] = {}

    def _file(self, spec: EntrySpec) -> Path:
        return (self.folder or Path()) / f"{spec.key}.h5"

    def path(self, spec: EntrySpec) -> Path:
        """The file that serves `spec`: its own, unless only one with more channels is there."""
        return next(filter(os.path.exists, map(self._file, _serving(spec))), self._file(spec))

    def find(self, spec: EntrySpec) -> Stored | None:
        """The smallest sound entry that serves `spec`."""
        return next((Stored(each, data) for each in _serving(spec) if (data := self.read(each))), None)

    def read(self, spec: EntrySpec) -> bytes | None:
        """An entry's verified bytes, or None if it is missing or damaged."""
        if spec.key in self.memory or self.folder is None:
            return self.memory.get(spec.key)
        try:
            data = self._file(spec).read_bytes()
            entry.verify(data, self._file(spec))
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            raise StorageError(f"{self._file(spec)}: cannot be read: {error.strerror}") from None
        except StorageError as error:
            warn(f"{error}; rebuilding it")
            return None
        if spec.key.encode() not in data:
            warn(f"{self._file(spec)}: is damaged (it holds another entry); rebuilding it")
            return None
        return data

    def model(self, spec: EntrySpec) -> SlabModel:
        """From the entry, which is built first if need be."""
        stored = self.find(spec)
        if stored is None:
            stored = Stored(spec, entry.compute([spec])[0])
            self._keep(spec, stored.data, must_store=False)
        model = entry.decode(stored.data, stored.spec)
        if stored.spec.kept == spec.kept or spec.backings is None:
            return model
        return model.trimmed(spec.kept_basis, spec.backings)

    def portable(self, specs: Iterable[EntrySpec]) -> "Library":
        """These entries alone, in memory, for workers that do not share our disk."""
        copy = Library(None)
        copy.memory = {stored.spec.key: stored.data for spec in specs if (stored := self.find(spec))}
        return copy

    def build(
        self,
        specs: Iterable[EntrySpec],
        workers: Workers,
        show_progress: bool = False,
        must_store: bool = False,
    ) -> BuildCounts:
        """Compute what is missing. Unless `must_store`, entries that cannot be written stay in memory."""
        distinct = list({spec.key: spec for spec in specs}.values())
        missing = [spec for spec in distinct if self.find(spec) is None]
        if not missing:
            return BuildCounts(0, len(distinct))
        limits.check_memory(max(map(_build_bytes, missing)), "building a library entry")
        self._sweep()
        tasks = list(_tasks(missing))
        seconds = sum(build_seconds(spec.basis) for spec in missing) if len(tasks) > 1 else 0
        with progress("library", len(missing), show_progress) as advance:
            for index, files in workers.run(entry.compute, ((task,) for task in tasks), seconds):
                for spec, data in zip(tasks[index], files):
                    self._keep(spec, data, must_store)
                advance(len(files))
        return BuildCounts(len(missing), len(distinct) - len(missing))

    def _keep(self, spec: EntrySpec, data: bytes, must_store: bool) -> None:
        if self.folder is not None:
            try:
                return write_atomic(self._file(spec), data)
            except StorageError as error:
                if must_store:
                    raise
                if not self.memory:
                    warn(f"{error}; new entries stay in memory for this run")
        self.memory[spec.key] = data

    def _sweep(self) -> None:
        for partial in self.folder.glob(".*.partial") if self.folder else ():
            with suppress(OSError):
                if time.time() - partial.stat().st_mtime > _ABANDONED_SECONDS:
                    partial.unlink()


def _serving(spec: EntrySpec) -> Iterator[EntrySpec]:
    yield spec
    yield from spec.wider()


def _tasks(specs: list[EntrySpec]) -> Iterator[list[EntrySpec]]:
    """Slabs that differ only in thickness go together, since they share their layers' modes."""
    families: dict[object, list[EntrySpec]] = {}
    for spec in specs:
        patterns = tuple(replace(layer, thickness=0.0) for layer in spec.slab.layers)
        families.setdefault((patterns, spec.basis), []).append(spec)
    for family in families.values():
        size = max(4, int(_TASK_SECONDS / build_seconds(family[0].basis)))
        yield from (family[start : start + size] for start in range(0, len(family), size))
