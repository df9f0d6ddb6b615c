"""The blocks of a run: its S-matrices at many wavevectors.

They are written in *xy amplitudes*, the vectors a_s·ŝ + a_p·p̂. Those turn with the axes, and unlike s and p
they are smooth where a wave is normal to the stack.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rmopt.base.tracing import array_of, is_recording, value_of, vanishes
from rmopt.base.units import Array
from rmopt.fmm.basis import Basis, P, S
from rmopt.fmm.batch import Batch
from rmopt.fmm.chain import LayerChain
from rmopt.fmm.pattern import pattern_of
from rmopt.fmm.pieces import cases_at_once, pieces
from rmopt.structure.lattice import Lattice, Vector, as_vector
from rmopt.structure.stack import Stack

_SAME_OFFSET = 1e-10  # of the longest


def symmetries_of(run: Stack) -> list[Array]:
    """The rotations and reflections that leave a run as it is, the identity first."""
    operations, layers = run.lattice.point_group, run.placed_layers()
    if any(each.shift != (0, 0) for each in layers):
        return operations[:1]
    flat = dict.fromkeys(replace(each.layer, thickness=0.0) for each in layers)
    patterns = [pattern_of(layer, run.lattice, run.stretch) for layer in flat]
    stretch = run.stretch if run.stretch is not None and run.lattice.dimensions == 2 else np.eye(2)
    return operations[:1] + [
        operation
        for operation in operations[1:]
        if vanishes(operation @ stretch - stretch @ operation, 1e-13)
        and all(pattern.has_symmetry(operation) for pattern in patterns)
    ]


class Images(NamedTuple):
    """Some wavevectors as images of fewer: wavevector = operations[`operation`] · `originals`[`original`]."""

    originals: Array
    original: Array
    operation: Array


def images_of(offsets: Array, operations: Sequence[Array]) -> Images:
    """If O is a symmetry of a run, its S-matrix at O·q is that at q with every wave moved by O."""
    values, turns = value_of(offsets), np.array(operations)
    grid = np.rint(values @ turns / (_SAME_OFFSET * np.abs(values).max(initial=1e-300)))
    candidates = grid[..., 0] + 1j * grid[..., 1]  # [operation, offset]: Oᵀ·q, as a number that sorts
    operation = candidates.argmax(axis=0)
    _, first, original = np.unique(candidates.max(axis=0), return_index=True, return_inverse=True)
    moved = (offsets[:, None] @ turns[operation])[:, 0]
    if is_recording(offsets) and not vanishes(moved - moved[first][original], 1e-9 * np.abs(values).max()):
        every = np.arange(len(values))  # they coincide now, and part as the lattice changes
        return Images(offsets, every, 0 * every)
    return Images(moved[first], original, operation)


# From wavevectors' places among the originals, energies, and a count n of orders, to the S-matrices
# [energy, wavevector, (face, order, xy), (face, order < n, xy)].
BlockSolver = Callable[[Array, Array, int], Array]


class ExactBlocks:
    """A `BlockSolver` by the exact solver. `turn` takes the run's axes to those of the `light`."""

    def __init__(self, run: Stack, offsets: Array, light: Basis, turn: Array, compiled: bool) -> None:
        self._run, self._offsets, self._compiled = run, offsets, compiled
        self._is_normal = light.is_normal
        self._direction: Vector = (
            (1.0, 0.0) if light.is_normal else as_vector(array_of(light.direction) @ turn)
        )
        self._basis = replace(light, lattice=run.lattice, polarizations=(S, P), direction=(1.0, 0.0))

    @cached_property
    def _anywhere(self) -> LayerChain:
        return LayerChain(self._run, replace(self._basis, offsets_in="plane"))

    @cached_property
    def _at_normal(self) -> LayerChain:
        """Which splits into the run's symmetry blocks."""
        return LayerChain(self._run, self._basis)

    def __call__(self, originals: Array, energy: Array, columns: int) -> Array:
        is_central = ~value_of(self._offsets)[originals].any(axis=1)
        is_central &= self._is_normal and self._run.lattice.dimensions == 2
        groups = [np.flatnonzero(each) for each in (is_central, ~is_central)]
        parts = [
            self._solved(originals[group], energy, columns, is_central[group[0]])
            for group in groups
            if len(group)
        ]
        return (
            parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)[:, np.argsort(np.hstack(groups))]
        )

    def _solved(self, originals: Array, energy: Array, columns: int, is_central: bool) -> Array:
        chain = self._at_normal if is_central else self._anywhere
        size = chain.basis.size
        incoming = np.eye(2 * size)[:, np.arange(2 * size) % size < 2 * columns]
        parts = []
        for cases in pieces(np.arange(len(energy) * len(originals)), cases_at_once(chain, incoming)):
            at_energy, at_offset = np.divmod(cases, len(originals))
            offsets = None if is_central else self._offsets[originals[at_offset]]
            batch = Batch(
                chain.basis, energy[at_energy], 1, self._run.stretch, self._compiled, offsets, self._direction
            )
            parts.append(_in_xy(chain.outgoing(batch, incoming), batch))
        return np.concatenate(parts).reshape(len(energy), len(originals), *incoming.shape)


def xy_frames(basis: Basis, energy: Array) -> Array:
    """Each order's ŝ and p̂, [energy or 1, order, polarisation, xy]."""
    directions = basis.field_directions(basis.frames(energy)[0])
    return directions.reshape(len(directions), -1, 2, 2)


def _in_xy(matrices: Array, batch: Batch) -> Array:
    to_xy = xy_frames(batch.basis, batch.energy).mT[:, None]

    def rows_turned(values: Array) -> Array:
        cases, rows, columns = values.shape
        by_order = values.reshape(cases, 2, rows // 4, 2, columns)
        return (to_xy[:, :, : rows // 4] @ by_order).reshape(cases, rows, columns)

    return rows_turned(rows_turned(matrices).mT).mT


class BlockStore:
    """The blocks of one run at some energies, each solved when it is first needed."""

    def __init__(self, solver: BlockSolver, lattice: Lattice, energy: Array) -> None:
        self._solver, self._lattice, self._energy = solver, lattice, energy
        self._originals: Array = np.zeros(0, int)
        self._columns = 0
        self.matrices: Array = np.zeros(0)

    def require(self, originals: Array, rows: int) -> None:
        """With waves coming in through the first `rows` orders at least."""
        if rows > self._columns:  # with room to grow, since more columns mean solving again
            self._columns = len(
                self._lattice.with_harmonics(min(2 * rows + 8, self._lattice.harmonics)).orders
            )
            self._columns = max(self._columns, rows)
            originals, self._originals = np.union1d(originals, self._originals), np.zeros(0, int)
        if len(new := np.setdiff1d(originals, self._originals)):
            solved = self._solver(new, self._energy, self._columns)
            self.matrices = (
                np.concatenate([self.matrices, solved], axis=1) if len(self._originals) else solved
            )
            self._originals = np.concatenate([self._originals, new])

    def places(self, originals: Array) -> Array:
        """Along the second axis of `matrices`."""
        by_size = np.argsort(self._originals)
        return by_size[np.searchsorted(self._originals, originals, sorter=by_size)]
