"""A twisted stack on slab models: the exact solver's choice of orders and coupling, with other blocks."""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from threading import Lock
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np

from rmopt.base import limits
from rmopt.base.units import Array
from rmopt.base.workers import Workers
from rmopt.evaluator.contacts import contact_error, unjoined_distance
from rmopt.fmm.basis import Basis
from rmopt.fmm.batch import Batch
from rmopt.fmm.gauges import Gauge
from rmopt.fmm.moire.chain import MoireChain
from rmopt.fmm.moire.layout import EqualRuns, Layout
from rmopt.fmm.moire.orders import only_orders
from rmopt.fmm.moire.runs import Gap, Run, runs_by_item
from rmopt.fmm.moire.scatterer import BlockSolver, Held, Placement
from rmopt.fmm.moire.sectors import Axis
from rmopt.library.arcs import ArcPlan, OnArc
from rmopt.library.path_entry import PathSpec
from rmopt.library.store import Library
from rmopt.structure.stack import Stack
from rmopt.structure.twist import Lattices

if TYPE_CHECKING:  # these load numba, which planning a stack and its costs does without
    from rmopt.evaluator.moire.closed_block import BlockSeries, ClosedBlock
    from rmopt.evaluator.moire.scatterer import PackedScatterer

T = TypeVar("T")
_MODEL_BYTES = 2**31
_ENERGIES_AT_ONCE = 32


class _Recent(Generic[T]):
    """The values that were asked for last, up to so many bytes. Threads may share it."""

    def __init__(self, room: float, bytes_of: Callable[[T], int]) -> None:
        self._room, self._bytes_of, self._lock = room, bytes_of, Lock()
        self._values: OrderedDict[Hashable, T] = OrderedDict()

    def __contains__(self, key: Hashable) -> bool:
        return key in self._values

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        with self._lock:
            if key in self._values:
                self._values.move_to_end(key)
                return self._values[key]
        value = make()
        with self._lock:
            self._room -= self._bytes_of(value) * (key not in self._values)
            self._values[key] = value
            while self._room < 0 and len(self._values) > 1:
                self._room += self._bytes_of(self._values.popitem(last=False)[1])
        return value


class ArcModels:
    """The models of one plan, as they are needed. The `library` builds those that it lacks."""

    def __init__(self, plan: ArcPlan, library: Library) -> None:
        self.plan, self._library, room = plan, library, min(_MODEL_BYTES, limits.memory_bytes() / 4)
        self._models: _Recent[BlockSeries] = _Recent(room, lambda model: model.nbytes)
        self._building = Lock()  # threads share the energies of one spectrum, and so its entries
        # Designs that differ only in gaps and shifts have the same blocks.
        self.blocks: _Recent[ClosedBlock] = _Recent(room / 8, lambda block: block.nbytes)

    def __call__(self, spec: PathSpec) -> "BlockSeries":
        with self._building:
            return self._models.get(spec.key, partial(self._series, spec))

    def _series(self, spec: PathSpec) -> "BlockSeries":
        from rmopt.evaluator.moire.closed_block import BlockSeries

        assert spec.backings
        is_mirrored = spec.backings[0] == spec.backings[1] and spec.slab == spec.slab.flipped()
        return BlockSeries.of(self._library.path_model(spec), is_mirrored)

    def build(self, specs: list[PathSpec], workers: Workers, show_progress: bool) -> None:
        """Side by side, and not each as it is first needed."""
        self._library.build([each for each in specs if each.key not in self._models], workers, show_progress)

    def chain(self, stack: Stack, light: Basis, energy: Array, is_analytic: bool = False) -> "ModelChain":
        return ModelChain(stack, light, energy, is_analytic, self)


class ModelBlocks:
    """A `BlockSolver` for some equal `runs`."""

    def __init__(self, layout: Layout, runs: EqualRuns, models: ArcModels) -> None:
        self._layout, self._runs, self._models = layout, runs, models
        self.arcs: dict[int, OnArc] = {}  # of the originals that have been asked about
        # [original, order of the lattice]: its row in the model, or −1
        self.rows = np.empty((len(runs.originals), len(runs.first.stack.lattice.orders)), int)

    def _look_up(self, originals: Array) -> None:
        for original in set(originals.tolist()) - self.arcs.keys():
            arc = self._models.plan.arc(self._layout, self._runs.first, self._runs.originals[original])
            rows = np.full(self.rows.shape[1], -1)
            rows[list(arc.spec.orders)] = np.arange(len(arc.spec.orders))
            self.rows[original], self.arcs[original] = rows, arc

    def holds(self, originals: Array, rows: Array) -> Array:
        self._look_up(originals)
        return self.rows[originals, rows] >= 0

    def store(self, energy: Array) -> "ModelStore":
        return ModelStore(self, energy)

    def closed(self, original: int, energy: Array) -> "ClosedBlock":
        from rmopt.evaluator.moire.closed_block import ClosedBlock

        self._look_up(np.array([original]))
        (spec, t), run = self.arcs[original], self._runs.first

        def made() -> "ClosedBlock":
            basis = self._layout.block_basis(run.side, self._runs.originals[original])
            basis = replace(basis, lattice=only_orders(basis.lattice, spec.orders))
            return ClosedBlock(self._models(spec), t, basis, run.stack.media, energy)

        return self._models.blocks.get((spec.key, t, energy.tobytes()), made)


class ModelStore:
    """A `BlockStore`."""

    def __init__(self, solver: ModelBlocks, energy: Array) -> None:
        self._solver, self._energy = solver, energy
        self._blocks: dict[int, ClosedBlock] = {}

    def require(self, originals: Array, rows: Array) -> None:
        for original in sorted(set(originals.tolist())):
            if original not in self._blocks:
                self._blocks[original] = self._solver.closed(original, self._energy)
            self._blocks[original].require(self._solver.rows[original, rows[originals == original]])

    def scatterer(self, placement: Placement, orders: Array, axis: Axis) -> "PackedScatterer":
        from rmopt.evaluator.moire.scatterer import PackedScatterer

        originals, blocks = list(self._blocks), list(self._blocks.values())
        places = np.full(len(self._solver.rows), -1)
        places[originals] = np.arange(len(blocks))
        held = Held(places, self._solver.rows[originals], max(each.error for each in blocks))
        return PackedScatterer(placement, held, orders, axis, blocks, len(self._energy))


class ModelChain(MoireChain):
    def __init__(
        self, stack: Stack, light: Basis, energy: Array, is_analytic: bool, models: ArcModels
    ) -> None:
        self._models = models
        self._modelled: list[ModelBlocks] = []
        super().__init__(stack, light, energy, is_analytic)

    def _cut(self, stack: Stack, lattices: Lattices) -> tuple[list[Run], list[Gap]]:
        return runs_by_item(stack, lattices)

    def _solver(self, runs: EqualRuns, compiled: bool) -> BlockSolver:
        """Films are quickly solved, and get no entry."""
        if not any(item.slab.layers[0].shapes for item in runs.first.stack.items):
            return super()._solver(runs, compiled)
        self._modelled.append(ModelBlocks(self.layout, runs, self._models))
        return self._modelled[-1]

    @property
    def energies_at_once(self) -> int:
        return _ENERGIES_AT_ONCE

    def gauged(
        self, batch: Batch, incoming: Array, gauges: Sequence[Gauge], returned: Array | None = None
    ) -> tuple[Array, Array, Callable[[], Array]]:
        """Metal gratings that nearly touch on one lattice are flagged, as in `contacts`."""
        waves, error, forms = super().gauged(batch, incoming, gauges, returned)
        if any(upper.side == lower.side for upper, lower in pairwise(self.layout.runs)):
            error = error + contact_error(np.array(unjoined_distance(self.stack)), self.stack.lattice)
        return waves, error, forms

    def likely_specs(self) -> list[PathSpec]:
        """The entries of the blocks that a first guess keeps. Refinement may ask for others."""
        self.refinement(self.batch(self.range)).first_orders()
        return [each.spec for blocks in self._modelled for each in blocks.arcs.values()]

    def block_errors(self, energy: Array) -> Array:
        errors = [np.zeros(len(energy))]
        for spec, t in (each for blocks in self._modelled for each in blocks.arcs.values()):
            errors.append(self._models(spec).series.error_at(energy, np.full(len(energy), t)))
        return np.max(errors, axis=0)

    @property
    def depth(self) -> float:
        low, high = self._models.plan.window
        return (high - low) / 8
