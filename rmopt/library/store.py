"""A folder of entries, and building those that it lacks."""

import os
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, overload

from rmopt.base import limits
from rmopt.base.errors import StorageError, warn
from rmopt.base.files import write_atomic
from rmopt.base.progress import progress
from rmopt.base.workers import Workers
from rmopt.fmm.basis import Basis
from rmopt.fmm.matrices import LARGEST_IN_LANES
from rmopt.fmm.solver import solve_bytes
from rmopt.library import entry, path_entry
from rmopt.library.entry import EntrySpec
from rmopt.library.index import Index
from rmopt.library.path_entry import PathSpec, Spec
from rmopt.library.serving import Offer, offer, preference, served_model
from rmopt.resonance.model import SlabModel
from rmopt.resonance.path_model import Model, PathModel

_ABANDONED_SECONDS = 3600  # a partial file this old belongs to no running build
_TASK_SECONDS = 0.2
# Of an entry over k, in entries over energy. A small one of those spends most of its time on its poles.
_SMALL_PATH_COST, _LARGE_PATH_COST = 3.0, 8.0
_PATH_SAMPLES = 300  # that the fit of one patch may hold at once


class BuildCounts(NamedTuple):
    built: int
    reused: int


class Stored(NamedTuple):
    offer: Offer
    data: bytes


def build_seconds(basis: Basis) -> float:
    """A rough time for one entry on one core; symmetry makes it several times less.

    A basis with `offsets_in` stands for an entry over energy and k.
    """
    path_cost = _SMALL_PATH_COST if basis.size <= LARGEST_IN_LANES else _LARGE_PATH_COST
    return (0.012 + 2e-5 * basis.size**2 * (basis.size > 30)) * (path_cost if basis.offsets_in else 1)


def compute(specs: list[Spec]) -> list[bytes]:
    """The files of one of `_tasks`."""
    if over_energy := [spec for spec in specs if isinstance(spec, EntrySpec)]:
        return entry.compute(over_energy)
    return [path_entry.compute(spec) for spec in specs if isinstance(spec, PathSpec)]


def _build_bytes(spec: Spec) -> float:
    """One solve with every channel, and the samples of those that are kept."""
    if isinstance(spec, PathSpec):
        return solve_bytes(spec.basis, len(spec.slab.layers)) + 64.0 * _PATH_SAMPLES * spec.kept_basis.size**2
    return max(solve_bytes(spec.kept_basis, 20), solve_bytes(spec.basis, len(spec.slab.layers)))


def _check_memory(specs: list[Spec]) -> None:
    limits.check_memory(max(map(_build_bytes, specs)), "building a library entry")


def _computed(specs: list[Spec]) -> list[bytes]:
    """One task of a build. Its check, made in the worker, keeps the workers as few as the memory holds."""
    _check_memory(specs)
    return compute(specs)


class Library:
    """Entries are files named by their key. With no folder, they are kept in memory."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        self.memory: dict[str, bytes] = {}
        self._index = Index(folder, self.memory)

    def _file(self, key: str) -> Path:
        return (self.folder or Path()) / f"{key}.h5"

    def _offers(self, spec: Spec) -> Iterator[Offer]:
        """Its own entry, which may be missing, and then each other one that serves it."""
        yield Offer(spec.key, spec, 0.0)
        others = (offer(key, stored, spec) for key, stored in self._index.covering(spec) if key != spec.key)
        yield from sorted(filter(None, others), key=lambda each: preference(each, spec))

    def path(self, spec: Spec) -> Path:
        """The file that serves `spec`, or that would be built for it."""
        return self._file(self.serving_key(spec))

    def serving_key(self, spec: Spec) -> str:
        keys = (each.key for each in self._offers(spec))
        return next(
            (key for key in keys if key in self.memory or (self.folder and os.path.exists(self._file(key)))),
            spec.key,
        )

    def find(self, spec: Spec) -> Stored | None:
        """The first sound entry that serves `spec`."""
        return next(
            (Stored(each, data) for each in self._offers(spec) if (data := self.read(each.key))), None
        )

    def read(self, key: str) -> bytes | None:
        """An entry's verified bytes, or None if it is missing or damaged."""
        if key in self.memory or self.folder is None:
            return self.memory.get(key)
        try:
            data = self._file(key).read_bytes()
            entry.verify(data, self._file(key))
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            raise StorageError(f"{self._file(key)}: cannot be read: {error.strerror}") from None
        except StorageError as error:
            warn(f"{error}; rebuilding it")
            return None
        if key.encode() not in data:
            warn(f"{self._file(key)}: is damaged (it holds another entry); rebuilding it")
            return None
        return data

    @overload
    def model(self, spec: EntrySpec) -> SlabModel: ...
    @overload
    def model(self, spec: PathSpec) -> PathModel: ...
    @overload
    def model(self, spec: Spec) -> Model: ...
    def model(self, spec: Spec) -> Model:
        """From the entry, which is built first if need be."""
        if (stored := self.find(spec)) is None:
            stored = Stored(Offer(spec.key, spec, 0.0), compute([spec])[0])
            self._keep(spec, stored.data, must_store=False)
        return served_model(stored.data, stored.offer, spec)

    def path_model(self, spec: PathSpec) -> PathModel:
        return self.model(spec)

    def portable(self, specs: Iterable[Spec]) -> "Library":
        """These entries alone, in memory, for workers that do not share our disk."""
        copy = Library(None)
        copy.memory.update((stored.offer.key, stored.data) for spec in specs if (stored := self.find(spec)))
        return copy

    def build(
        self,
        specs: Iterable[Spec],
        workers: Workers,
        show_progress: bool = False,
        must_store: bool = False,
    ) -> BuildCounts:
        """Compute what is missing. Unless `must_store`, entries that cannot be written stay in memory."""
        distinct = list({spec.key: spec for spec in specs}.values())
        missing = [spec for spec in distinct if self.find(spec) is None]
        self._index.save()
        if not missing:
            return BuildCounts(0, len(distinct))
        if workers.client is None:  # a cluster's machines may be larger than this one
            _check_memory(missing)
        self._sweep()
        tasks = list(_tasks(missing))
        seconds = sum(build_seconds(spec.basis) for spec in missing) if len(tasks) > 1 else 0
        with progress("library", len(missing), show_progress) as advance:
            for index, files in workers.run(_computed, ((task,) for task in tasks), seconds):
                for spec, data in zip(tasks[index], files):
                    self._keep(spec, data, must_store)
                advance(len(files))
        return BuildCounts(len(missing), len(distinct) - len(missing))

    def _keep(self, spec: Spec, data: bytes, must_store: bool) -> None:
        if self.folder is not None:
            try:
                return write_atomic(self._file(spec.key), data)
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


def _tasks(specs: list[Spec]) -> Iterator[list[Spec]]:
    """Slabs that differ only in thickness go together, since they share their layers' modes."""
    families: dict[object, list[Spec]] = {}
    for spec in specs:
        patterns = tuple(replace(layer, thickness=0.0) for layer in spec.slab.layers)
        families.setdefault((patterns, spec.basis), []).append(spec)
    for family in families.values():
        size = max(
            1 if isinstance(family[0], PathSpec) else 4, int(_TASK_SECONDS / build_seconds(family[0].basis))
        )
        yield from (family[start : start + size] for start in range(0, len(family), size))
