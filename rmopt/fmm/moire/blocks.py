"""The blocks of a run: its S-matrices at many wavevectors.

They are written in *xy amplitudes*, the vectors a_s·ŝ + a_p·p̂. Those turn with the axes, and unlike s and p
they are smooth where a wave is normal to the stack.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from rmopt.base.tracing import array_of, value_of
from rmopt.base.units import Array
from rmopt.fmm.basis import Basis, P, S
from rmopt.fmm.batch import Batch
from rmopt.fmm.chain import LayerChain
from rmopt.fmm.pieces import cases_at_once, pieces
from rmopt.structure.lattice import Lattice, Vector, as_vector
from rmopt.structure.stack import Stack


class Blocks(NamedTuple):
    """Of some originals. A solver may hold only some of the lattice's orders, and fewer columns than rows."""

    matrices: Array  # [energy, original, (face, row, xy), (face, row, xy)]
    rows: Array  # [original, order]: the row of each of the lattice's orders, or −1
    error: float = 0.0  # in any element


class BlockSolver(Protocol):
    def __call__(self, originals: Array, energy: Array, columns: int) -> list[Blocks]:
        """In parts, with a column for each of the lattice's first `columns` orders that it holds."""

    def holds(self, originals: Array, orders: Array) -> Array:
        """For each original in turn, whether that order has a row."""


class ExactBlocks:
    """A `BlockSolver` at k + each of `offsets`. `turn` takes the run's axes to those of the `light`."""

    def __init__(self, run: Stack, offsets: Array, light: Basis, turn: Array, compiled: bool) -> None:
        self._run, self._offsets, self._compiled = run, offsets, compiled
        self._is_normal = light.is_normal
        self._direction: Vector = (
            (1.0, 0.0) if light.is_normal else as_vector(array_of(light.direction) @ turn)
        )
        self._basis = replace(light, lattice=run.lattice, polarizations=(S, P), direction=(1.0, 0.0))

    def holds(self, originals: Array, orders: Array) -> Array:
        return np.ones(len(orders), bool)

    @cached_property
    def _anywhere(self) -> LayerChain:
        return LayerChain(self._run, replace(self._basis, offsets_in="plane"))

    @cached_property
    def _at_normal(self) -> LayerChain:
        """Which splits into the run's symmetry blocks."""
        return LayerChain(self._run, self._basis)

    def __call__(self, originals: Array, energy: Array, columns: int) -> list[Blocks]:
        is_central = ~value_of(self._offsets)[originals].any(axis=1)
        is_central &= self._is_normal and self._run.lattice.dimensions == 2
        groups = [group for group in map(np.flatnonzero, (is_central, ~is_central)) if len(group)]
        parts = [self._solved(originals[group], energy, columns, is_central[group[0]]) for group in groups]
        matrices = np.concatenate(parts, axis=1)[:, np.argsort(np.hstack(groups))] if parts[1:] else parts[0]
        return [Blocks(matrices, np.tile(np.arange(len(self._run.lattice.orders)), (len(originals), 1)))]

    def _solved(self, originals: Array, energy: Array, columns: int, is_central: bool) -> Array:
        chain = self._at_normal if is_central else self._anywhere
        size = chain.basis.size
        is_mirrored = is_own_mirror_image(self._run)  # so light from below needs no solve
        lit = np.arange(2 * columns) + size * np.arange(1 if is_mirrored else 2)[:, None]
        incoming = 1.0 * (np.arange(2 * size)[:, None] == lit.ravel())
        parts = []
        for cases in pieces(np.arange(len(energy) * len(originals)), cases_at_once(chain, incoming)):
            at_energy, at_offset = np.divmod(cases, len(originals))
            offsets = None if is_central else self._offsets[originals[at_offset]]
            batch = Batch(
                chain.basis, energy[at_energy], 1, self._run.stretch, self._compiled, offsets, self._direction
            )
            parts.append(_in_xy(chain.outgoing(batch, incoming), batch, columns))
        matrices = np.concatenate(parts)
        if is_mirrored:
            swapped = np.concatenate([matrices[:, size:], matrices[:, :size]], axis=1)
            matrices = np.concatenate([matrices, swapped], axis=2)
        return matrices.reshape(len(energy), len(originals), 2 * size, 4 * columns)


def is_own_mirror_image(run: Stack) -> bool:
    """In z, with its media."""
    return run.media.above == run.media.below and all(
        upper.slab == lower.slab.flipped() and upper.shift == lower.shift
        for upper, lower in zip(run.items, run.items[::-1])
    )


def xy_frames(basis: Basis, energy: Array) -> Array:
    """Each order's ŝ and p̂, [energy or 1, order, polarisation, xy]."""
    directions = basis.field_directions(basis.frames(energy)[0])
    return directions.reshape(len(directions), -1, 2, 2)


def _in_xy(matrices: Array, batch: Batch, columns: int) -> Array:
    """With all orders in the rows of each face, and the first `columns` orders in its columns."""
    to_xy = xy_frames(batch.basis, batch.energy).mT[:, None]

    def rows_turned(values: Array, orders: int) -> Array:
        by_order = values.reshape(len(values), -1, orders, 2, values.shape[2])
        return (to_xy[:, :, :orders] @ by_order).reshape(*values.shape)

    return rows_turned(rows_turned(matrices, to_xy.shape[2]).mT, columns).mT


class BlockStore:
    """The blocks of one run at some energies, each solved when it is first needed."""

    def __init__(self, solver: BlockSolver, lattice: Lattice, energy: Array) -> None:
        self._solver, self._lattice, self._energy = solver, lattice, energy
        self._originals: Array = np.zeros(0, int)
        self._columns = 0
        self.blocks = Blocks(np.zeros(0), np.zeros(0))

    def require(self, originals: Array, columns: int) -> None:
        """With waves coming in through the lattice's first `columns` orders."""
        if columns > self._columns:
            self._columns = min(
                2 * columns + 16, len(self._lattice.orders)
            )  # room to grow without solving again
            if len(self._originals) and not self._has_all_columns:
                originals, self._originals = np.union1d(originals, self._originals), np.zeros(0, int)
        if len(new := np.setdiff1d(originals, self._originals)):
            solved = self._solver(new, self._energy, self._columns)
            self.blocks = _joined([self.blocks, *solved] if len(self._originals) else solved)
            self._originals = np.concatenate([self._originals, new])

    @property
    def _has_all_columns(self) -> bool:
        return bool(self.blocks.matrices.shape[2] == self.blocks.matrices.shape[3])

    def places(self, originals: Array) -> Array:
        """Among those of `blocks`."""
        by_size = np.argsort(self._originals)
        return by_size[np.searchsorted(self._originals, originals, sorter=by_size)]


def _joined(parts: Sequence[Blocks]) -> Blocks:
    """Where the originals hold different counts of orders, zeros fill the rest."""
    if len(parts) == 1:
        return parts[0]
    rows, columns = np.max([part.matrices.shape[2:] for part in parts], axis=0)
    if all(part.matrices.shape[2:] == (rows, columns) for part in parts):
        matrices = np.concatenate([part.matrices for part in parts], axis=1)
    else:
        ends = np.cumsum([len(part.rows) for part in parts])
        matrices = np.zeros((len(parts[0].matrices), ends[-1], 2, rows // 2, 2, columns // 2), complex)
        for part, end in zip(parts, ends):
            energies, count, height, width = part.matrices.shape
            by_face = part.matrices.reshape(energies, count, 2, height // 2, 2, width // 2)
            matrices[:, end - count : end, :, : height // 2, :, : width // 2] = by_face
        matrices = matrices.reshape(*matrices.shape[:2], rows, columns)
    return Blocks(matrices, np.concatenate([part.rows for part in parts]), max(part.error for part in parts))
