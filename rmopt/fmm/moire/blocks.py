"""The blocks of a run: its S-matrices at many wavevectors.

They are written in *xy amplitudes*, the vectors a_s·ŝ + a_p·p̂. Those turn with the axes, and unlike s and p
they are smooth where a wave is normal to the stack.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from rmopt.base.tracing import array_of, value_of
from rmopt.base.units import Array
from rmopt.fmm.basis import Basis, P, S
from rmopt.fmm.batch import Batch
from rmopt.fmm.chain import LayerChain
from rmopt.fmm.moire.dense_scatterer import DenseScatterer
from rmopt.fmm.moire.scatterer import Held, Placement
from rmopt.fmm.moire.sectors import Axis
from rmopt.fmm.pieces import cases_at_once, pieces
from rmopt.structure.lattice import Vector, as_vector
from rmopt.structure.stack import Stack


class ExactBlocks:
    """A `BlockSolver` at k + each of `offsets`. `turn` takes the run's axes to those of the `light`."""

    def __init__(self, run: Stack, offsets: Array, light: Basis, turn: Array, compiled: bool) -> None:
        self._run, self._offsets, self._compiled = run, offsets, compiled
        self._is_normal = light.is_normal
        self._direction: Vector = (
            (1.0, 0.0) if light.is_normal else as_vector(array_of(light.direction) @ turn)
        )
        self._basis = replace(light, lattice=run.lattice, polarizations=(S, P), direction=(1.0, 0.0))

    def holds(self, originals: Array, rows: Array) -> Array:
        return np.ones(len(rows), bool)

    def store(self, energy: Array) -> "ExactStore":
        return ExactStore(self, len(self._offsets), len(self._run.lattice.orders), energy)

    @cached_property
    def anywhere(self) -> LayerChain:
        return LayerChain(self._run, replace(self._basis, offsets_in="plane"))

    @cached_property
    def _at_normal(self) -> LayerChain:
        """Which splits into the run's symmetry blocks."""
        return LayerChain(self._run, self._basis)

    def __call__(self, originals: Array, energy: Array, columns: int) -> Array:
        """As in `DenseScatterer`, with columns for the lattice's first `columns` orders."""
        is_central = ~value_of(self._offsets)[originals].any(axis=1)
        is_central &= self._is_normal and self._run.lattice.dimensions == 2
        groups = [group for group in map(np.flatnonzero, (is_central, ~is_central)) if len(group)]
        parts = [self._solved(originals[group], energy, columns, is_central[group[0]]) for group in groups]
        return np.concatenate(parts, axis=1)[:, np.argsort(np.hstack(groups))] if parts[1:] else parts[0]

    def batches(
        self, chain: LayerChain, originals: Array, energy: Array, incoming: Array
    ) -> Iterator[tuple[Array, Batch]]:
        """The cases are all `originals` at each energy in turn. Each batch comes with its cases' numbers."""
        for cases in pieces(np.arange(len(energy) * len(originals)), cases_at_once(chain, incoming)):
            at_energy, at_offset = np.divmod(cases, len(originals))
            offsets = self._offsets[originals[at_offset]] if chain.basis.offsets_in else None
            stretch = self._run.stretch
            yield (
                cases,
                Batch(chain.basis, energy[at_energy], 1, stretch, self._compiled, offsets, self._direction),
            )

    def _solved(self, originals: Array, energy: Array, columns: int, is_central: bool) -> Array:
        chain = self._at_normal if is_central else self.anywhere
        size = chain.basis.size
        is_mirrored = is_own_mirror_image(self._run)  # so light from below needs no solve
        lit = np.arange(2 * columns) + size * np.arange(1 if is_mirrored else 2)[:, None]
        incoming = 1.0 * (np.arange(2 * size)[:, None] == lit.ravel())
        batches = self.batches(chain, originals, energy, incoming)
        matrices = np.concatenate(
            [_in_xy(chain.outgoing(each, incoming), each, columns) for _, each in batches]
        )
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


def in_channels(frames: Array, in_xy: Array) -> Array:
    """Waves [energy, (order, xy), source] as [energy, channel, source], by their orders' `xy_frames`."""
    by_order = in_xy.reshape(len(in_xy), -1, 1, 2, in_xy.shape[2])
    x, y = (frames[..., axis, None] * by_order[..., axis, :] for axis in (0, 1))  # `@` is slow on 2 × 2
    return (x + y).reshape(*in_xy.shape)


def _in_xy(matrices: Array, batch: Batch, columns: int) -> Array:
    """With all orders in the rows of each face, and the first `columns` orders in its columns."""
    to_xy = xy_frames(batch.basis, batch.energy).mT[:, None]

    def rows_turned(values: Array, orders: int) -> Array:
        by_order = values.reshape(len(values), -1, orders, 2, values.shape[2])
        return (to_xy[:, :, :orders] @ by_order).reshape(*values.shape)

    return rows_turned(rows_turned(matrices, to_xy.shape[2]).mT, columns).mT


class ExactStore:
    """A `BlockStore` for so many `originals`, of a lattice with so many `orders`."""

    def __init__(self, solver: ExactBlocks, originals: int, orders: int, energy: Array) -> None:
        self._solver, self._orders, self._energy = solver, orders, energy
        self._places, self._columns = np.full(originals, -1), 0
        self._matrices: Array = np.zeros(0)

    def require(self, originals: Array, rows: Array) -> None:
        if rows.max() >= self._columns:
            self._columns = min(2 * int(rows.max()) + 18, self._orders)  # room to grow without solving again
            originals = np.append(originals, np.flatnonzero(self._places >= 0))
            self._places = np.full(len(self._places), -1)
        if len(new := np.unique(originals[self._places[originals] < 0])):
            known, solved = self._places.max() + 1, self._solver(new, self._energy, self._columns)
            self._matrices = np.concatenate([self._matrices, solved], axis=1) if known else solved
            self._places[new] = known + np.arange(len(new))

    def scatterer(self, placement: Placement, orders: Array, axis: Axis) -> DenseScatterer:
        rows = np.tile(np.arange(self._orders), (self._matrices.shape[1], 1))
        return DenseScatterer(placement, Held(self._places, rows), orders, axis, self._matrices)
