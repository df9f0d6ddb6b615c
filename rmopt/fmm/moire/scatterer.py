"""A run's S-matrix between moiré orders, put together from its blocks.

Waves are xy amplitudes in the stack's axes, [energy, (order, xy), source].
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rmopt.base.tracing import accumulated, array_of, placed, value_of
from rmopt.base.units import Array
from rmopt.fmm.moire.blocks import BlockStore
from rmopt.fmm.moire.orders import MoireOrders
from rmopt.fmm.moire.sectors import Axis, Sectors
from rmopt.structure.lattice import Vector

TOP, BOTTOM = 0, 1
PROBES = 4  # the last sources, which choose the orders: the zero order from either side, in s and in p


@dataclass(frozen=True, eq=False)
class Placement:
    """How a run lies in the moiré. Each block is the image of an original under one of `operations`."""

    orders: MoireOrders
    side: int
    shift: Vector
    operations: Sequence[Array]
    original: Array  # [block]
    operation: Array  # [block]

    def blocks(self, orders: Array) -> Array:
        return self.orders.block[self.side, orders]

    @cached_property
    def _moved_rows(self) -> Array:
        lattice = self.orders.sides[self.side].lattice
        return np.array([lattice.order_images(operation.T) for operation in self.operations])

    def originals(self, orders: Array) -> Array:
        return self.original[self.blocks(orders)]

    def rows(self, orders: Array) -> Array:
        """Which of the lattice's orders each one is in its original."""
        return self._moved_rows[self.operation[self.blocks(orders)], self.orders.row[self.side, orders]]

    @cached_property
    def _turns(self) -> Array:
        return self.orders.sides[self.side].turn @ np.array(self.operations)

    def outward(self, orders: Array) -> Array:
        """Takes each order's amplitude from its original to the stack, [order, xy, xy]. It is unitary."""
        turns = self._turns[self.operation[self.blocks(orders)]]
        if self.shift == (0, 0):
            return turns
        return (
            turns
            * np.exp(-1j * (self.orders.traced_wavevectors(orders) @ array_of(self.shift)))[:, None, None]
        )


class Arriving(NamedTuple):
    face: int
    orders: Array
    waves: Array


class Scatterer:
    """For waves that arrive in some `orders`, whose blocks the `store` must hold."""

    def __init__(self, placement: Placement, store: BlockStore, orders: Array, axis: Axis) -> None:
        self.placement, self.axis, (self.matrices, self._rows, self.error) = placement, axis, store.blocks
        self.lit, first = np.unique(
            placement.blocks(orders), return_index=True
        )  # the blocks that waves reach
        self.place_of_block = np.full(len(placement.original), -1)  # of its original in the store
        self.place_of_block[self.lit] = store.places(placement.original[self.lit])
        # For each lit block, the first of those into which the axis turns it.
        self.leading = np.searchsorted(self.lit, placement.blocks(axis.orbits[:, orders[first]]).min(axis=0))

    def lit_places(self, orders: Array) -> Array:
        return np.searchsorted(self.lit, self.placement.blocks(orders))

    def places(self, orders: Array) -> tuple[Array, Array]:
        """Of their originals in the store, and of their rows there."""
        place = self.place_of_block[self.placement.blocks(orders)]
        return place, self._rows[place, self.placement.rows(orders)]

    @property
    def reached(self) -> Array:
        """`reaches` for all orders, of which few lie in lit blocks."""
        found = self.place_of_block[self.placement.orders.block[self.placement.side]] >= 0
        found[found] = self.reaches(np.flatnonzero(found))
        return found

    def reaches(self, orders: Array) -> Array:
        """Whether waves can leave in each of the orders."""
        return np.minimum(*self.places(orders)) >= 0

    def quadrant(self, out_face: int, leaving: Sectors, in_face: int, arriving: Sectors) -> Array:
        """[sector, energy, (leader, xy), (leader, xy)]."""
        placement, (energies, originals, rows, columns) = self.placement, self.matrices.shape
        out_orders, in_orders = leaving.orders[leaving.leaders], arriving.orders
        out, into = np.nonzero(placement.blocks(out_orders)[:, None] == placement.blocks(in_orders))
        by_order = self.matrices.reshape(energies, originals, 2, rows // 4, 2, 2, columns // 4, 2)
        (place, row), column = self.places(out_orders), self.places(in_orders)[1]
        elements = by_order[:, place[out], out_face, row[out], :, in_face, column[into], :]
        # U·S·V of each 2 × 2 element, as one product with Uᵀ ⊗ V for all energies.
        left = (placement.outward(out_orders) * leaving.scales[:, None, None]).mT[out]
        right = np.transpose(placement.outward(in_orders).mT.conj() @ arriving.weights, (1, 2, 0, 3))[into]
        turns = left[:, :, None, None, :, None] * right[:, None, :, :, None, :]
        sectors, shape = len(arriving.weights), (len(out_orders), len(arriving.leaders))
        turned = elements.reshape(-1, energies, 4) @ turns.reshape(-1, 4, 4 * sectors)
        summed = accumulated(
            turned, np.ravel_multi_index((out, arriving.leader_of[into]), shape), np.prod(shape)
        )
        matrix = np.transpose(summed.reshape(*shape, energies, sectors, 2, 2), (3, 2, 0, 4, 1, 5))
        return matrix.reshape(sectors, energies, 2 * shape[0], 2 * shape[1])

    def scattered(self, arriving: Sequence[Arriving]) -> "Scattered":
        energies, _, _, columns = self.matrices.shape
        sources, parts = arriving[0].waves.shape[-1], []
        for face, orders, waves in arriving:
            by_order = np.swapaxes(waves.reshape(energies, len(orders), 2, sources), 0, 1)
            in_originals = self.placement.outward(orders).mT.conj()[:, None] @ by_order + 0j
            key = self.lit_places(orders), slice(None), face, self.places(orders)[1]
            parts.append(placed(in_originals, (len(self.lit), energies, 2, columns // 4, 2, sources), key))
        return Scattered(
            self, arriving, sum(parts[1:], parts[0]).reshape(len(self.lit), energies, columns, sources)
        )


@dataclass(frozen=True)
class Scattered:
    """The waves that leave a run. Each is worked out when it is asked for."""

    scatterer: Scatterer
    arriving: Sequence[Arriving]
    _incoming: Array  # [lit block, energy, column of its original, source]

    def waves(self, face: int, orders: Array, sources: slice = slice(None)) -> Array:
        run, incoming = self.scatterer, self._incoming[..., sources]
        _, energies, columns, count = incoming.shape
        blocks = run.placement.blocks(np.concatenate([each.orders for each in self.arriving]))
        reached = np.flatnonzero(run.reaches(orders) & np.isin(run.placement.blocks(orders), blocks))
        place, row = run.places(orders[reached])
        rows = run.matrices.reshape(energies, run.matrices.shape[1], 2, -1, 2, columns)[:, place, face, row]
        in_originals = rows @ np.swapaxes(incoming[run.lit_places(orders[reached])], 0, 1)
        turned = run.placement.outward(orders[reached]) @ in_originals
        if len(reached) < len(orders):
            turned = placed(turned, (energies, len(orders), 2, count), (slice(None), reached))
        return turned.reshape(energies, -1, count)

    def intensities(self, face: int, orders: Array) -> Array:
        """That the probes send into some orders that the run `reaches`, [energy, order].

        Their sum has the symmetry of the axis, so only the leading blocks are worked out.
        """
        run, incoming = self.scatterer, value_of(self._incoming)[..., -PROBES:]
        energies, _, rows, columns = run.matrices.shape
        by_face = value_of(run.matrices).reshape(energies, -1, 2, rows // 2, 2, columns // 2)
        found = np.zeros((len(run.lit), energies, rows // 4))
        for block in np.unique(run.leading).tolist():
            matrix, waves = (
                by_face[:, run.place_of_block[run.lit[block]], face],
                np.split(incoming[block], 2, axis=1),
            )
            leaving = sum(
                matrix[:, :, lit] @ own for lit, own in enumerate(waves) if own.any() or lit == face
            )
            parts = np.asarray(leaving).view(float).reshape(energies, rows // 4, -1)
            found[block] = np.einsum("erx,erx->er", parts, parts)
        orbits = run.axis.orbits[:, orders]
        images = orbits[run.placement.blocks(orbits).argmin(axis=0), np.arange(len(orders))]
        return found[run.lit_places(images), :, run.places(images)[1]].T
