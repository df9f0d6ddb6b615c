"""The fast evaluator of twisted stacks: the exact solver's coupling, on blocks from slab models."""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from itertools import pairwise
from threading import Lock
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from rmopt.base import limits
from rmopt.base.units import Array
from rmopt.base.workers import Workers
from rmopt.evaluator.contacts import contact_error, unjoined_distance
from rmopt.fmm.basis import Basis
from rmopt.fmm.batch import Batch
from rmopt.fmm.gauges import Gauge
from rmopt.fmm.moire.blocks import Blocks, BlockSolver, xy_frames
from rmopt.fmm.moire.chain import MoireChain
from rmopt.fmm.moire.layout import EqualRuns, Layout
from rmopt.fmm.moire.runs import Gap, Run, runs_by_item
from rmopt.fmm.single_layer import from_parities
from rmopt.fmm.smatrix import Quadrants, junction
from rmopt.library.arcs import ArcPlan, OnArc
from rmopt.library.path_entry import PathSpec
from rmopt.library.store import Library
from rmopt.resonance.path_model import PathModel
from rmopt.structure.stack import Stack
from rmopt.structure.twist import Lattices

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
        self._models: _Recent[PathModel] = _Recent(room, _bytes)
        self._building = Lock()  # threads share the energies of one spectrum, and so its entries
        # Designs that differ only in gaps and shifts have the same blocks.
        self.blocks: _Recent[Blocks] = _Recent(room / 8, lambda blocks: blocks.matrices.nbytes)

    def __call__(self, spec: PathSpec) -> PathModel:
        with self._building:
            return self._models.get(spec.key, partial(self._library.path_model, spec))

    def build(self, specs: list[PathSpec], workers: Workers, show_progress: bool) -> None:
        """Side by side, and not each as it is first needed."""
        self._library.build([each for each in specs if each.key not in self._models], workers, show_progress)

    def chain(self, stack: Stack, light: Basis, energy: Array, is_analytic: bool = False) -> "ModelChain":
        return ModelChain(stack, light, energy, is_analytic, self)


def _bytes(model: PathModel) -> int:
    return sum(patch.coefficients.nbytes for patch in model.series.patches)


class ModelBlocks:
    """A `BlockSolver` for some equal `runs`."""

    def __init__(self, layout: Layout, runs: EqualRuns, models: ArcModels) -> None:
        self._layout, self._runs, self._models = layout, runs, models
        self.arcs: dict[int, OnArc] = {}  # of the originals that have been asked about

    def arc(self, original: int) -> OnArc:
        if original not in self.arcs:
            offset = self._runs.originals[original]
            self.arcs[original] = self._models.plan.arc(self._layout, self._runs.first, offset)
        return self.arcs[original]

    def _rows(self, original: int) -> Array:
        orders, rows = self.arc(original).spec.orders, np.full(len(self._runs.first.stack.lattice.orders), -1)
        rows[list(orders)] = np.arange(len(orders))
        return rows

    def holds(self, originals: Array, orders: Array) -> Array:
        distinct, where = np.unique(originals, return_inverse=True)
        rows = np.array([self._rows(each) for each in distinct.tolist()], int)
        return rows[where, orders] >= 0 if len(orders) else np.zeros(0, bool)

    def __call__(self, originals: Array, energy: Array, columns: int) -> list[Blocks]:
        parts = []
        for original in originals.tolist():
            spec, t = self.arc(original)
            parts.append(
                self._models.blocks.get(
                    (spec.key, t, energy.tobytes()), partial(self._block, original, energy)
                )
            )
        return parts

    def _block(self, original: int, energy: Array) -> Blocks:
        (spec, t), run = self.arc(original), self._runs.first
        model, basis = self._models(spec), self._layout.block_basis(run.side, self._runs.originals[original])
        frames = xy_frames(basis, energy)[:, list(spec.orders)]
        top, bottom = (
            _Junction.of(
                model.admittance, basis.root_admittance(medium, energy)[:, model.layout.channels], frames
            )
            for medium in (run.stack.media.above, run.stack.media.below)
        )
        matrix = model.scattering(energy, np.full(len(energy), t))
        if run.stack.media.above == run.stack.media.below and spec.slab == spec.slab.flipped():
            reflection, _, transmission, _ = Quadrants.of(matrix)  # even and odd light, at half the size each
            even, odd = (top.closing(reflection + sign * transmission) for sign in (1, -1))
            matrix = from_parities(even, odd).matrix()
        else:
            matrix = _Junction(*(np.concatenate(both, axis=1) for both in zip(top, bottom))).closing(matrix)
        return Blocks(matrix[:, None], self._rows(original)[None], model.error)


class _Junction(NamedTuple):
    """Between a model's ports, whose channels are y and x, and the xy amplitudes of a medium's waves.

    It is diagonal in s and p, so here each part is [energy, order, 2, 2].
    """

    back_into_ports: Array
    into_ports: Array
    back_into_waves: Array

    @classmethod
    def of(cls, admittance: float, roots: Array, frames: Array) -> "_Junction":
        """`roots` are the waves' √Y, [energy, channel], and `frames` their ŝ and p̂."""
        reflection, transmission = (
            each.reshape(len(roots), -1, 2, 1) for each in junction(admittance**0.5, roots)
        )
        of_ports = frames[..., ::-1]
        return cls(
            of_ports.mT @ (reflection * of_ports),
            of_ports.mT @ (transmission * frames),
            -frames.mT @ (reflection * frames),
        )

    def closing(self, matrix: Array) -> Array:
        """A port S-matrix in the waves: τᵀ·S·(1 − ρ·S)⁻¹·τ − ρ."""
        cases, size, _ = matrix.shape

        def times(parts: Array, values: Array) -> Array:
            return (parts @ values.reshape(cases, -1, 2, size)).reshape(cases, size, size)

        loop = np.eye(size) - times(self.back_into_ports, matrix)
        transposed = np.linalg.solve(loop.mT, times(self.into_ports.mT, matrix).mT)
        result, orders = times(self.into_ports.mT, transposed), np.arange(size // 2)
        result.reshape(cases, -1, 2, size // 2, 2)[:, orders, :, orders] += np.swapaxes(
            self.back_into_waves, 0, 1
        )
        return result.mT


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
