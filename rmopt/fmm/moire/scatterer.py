"""A run's S-matrix between moiré orders, put together from its blocks.

Waves are xy amplitudes in the stack's axes, [energy, (order, xy), source].
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rmopt.base.tracing import accumulated, array_of, placed, value_of
from rmopt.base.units import Array
from rmopt.fmm.moire.blocks import BlockStore
from rmopt.fmm.moire.orders import MoireOrders
from rmopt.fmm.moire.sectors import Sectors
from rmopt.structure.lattice import Vector

TOP, BOTTOM = 0, 1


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

    def __init__(self, placement: Placement, store: BlockStore, orders: Array) -> None:
        self.placement, (self._matrices, self._rows, self.error) = placement, store.blocks
        blocks = np.unique(placement.blocks(orders))
        self._place = np.full(len(placement.original), -1)  # of each block's original in the store
        self._place[blocks] = own = store.places(placement.original[blocks])
        self._image = np.zeros(len(placement.original), int)  # tells apart the blocks of one original
        self._image[blocks] = np.tril(own[:, None] == own, -1).sum(axis=1)

    def _places(self, orders: Array) -> tuple[Array, Array]:
        """Of their originals in the store, and of their rows there."""
        place = self._place[self.placement.blocks(orders)]
        return place, self._rows[place, self.placement.rows(orders)]

    def reaches(self, orders: Array) -> Array:
        """Whether waves can leave in each of the orders."""
        return np.minimum(*self._places(orders)) >= 0

    def quadrant(self, out_face: int, leaving: Sectors, in_face: int, arriving: Sectors) -> Array:
        """[sector, energy, (leader, xy), (leader, xy)]."""
        placement, (energies, originals, rows, columns) = self.placement, self._matrices.shape
        out_orders, in_orders = leaving.orders[leaving.leaders], arriving.orders
        out, into = np.nonzero(placement.blocks(out_orders)[:, None] == placement.blocks(in_orders))
        by_order = self._matrices.reshape(energies, originals, 2, rows // 4, 2, 2, columns // 4, 2)
        (place, row), column = self._places(out_orders), self._places(in_orders)[1]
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

    def key(self, face: int, orders: Array) -> tuple[Any, ...]:
        """Into [energy, original, face, row, xy, image, source]. It gives [order, energy, xy, source]."""
        (place, row), every = self._places(orders), slice(None)
        return every, place, face, row, every, self._image[self.placement.blocks(orders)]

    def scattered(self, arriving: Sequence[Arriving]) -> "Scattered":
        energies, originals, rows, columns = self._matrices.shape
        images, sources = self._image.max() + 1, arriving[0].waves.shape[-1]
        shape, parts = (energies, originals, 2, columns // 4, 2, images, sources), []
        for face, orders, waves in arriving:
            by_order = np.swapaxes(waves.reshape(energies, len(orders), 2, sources), 0, 1)
            inward = self.placement.outward(orders).mT.conj()
            parts.append(placed(inward[:, None] @ by_order + 0j, shape, self.key(face, orders)))
        leaving = self._matrices @ sum(parts[1:], parts[0]).reshape(energies, originals, columns, -1)
        return Scattered(
            self, arriving, leaving.reshape(energies, originals, 2, rows // 4, 2, images, sources)
        )


@dataclass(frozen=True)
class Scattered:
    """All the waves that leave a run."""

    scatterer: Scatterer
    arriving: Sequence[Arriving]
    _in_originals: Array

    def waves(self, face: int, orders: Array) -> Array:
        reached = np.flatnonzero(self.scatterer.reaches(orders))
        own = self._in_originals[self.scatterer.key(face, orders[reached])]
        turned = np.swapaxes(self.scatterer.placement.outward(orders[reached])[:, None] @ own, 0, 1)
        energies, _, _, sources = turned.shape
        if len(reached) < len(orders):
            turned = placed(turned, (energies, len(orders), 2, sources), (slice(None), reached))
        return turned.reshape(energies, -1, sources)

    def total_intensity(self, sources: slice) -> Array:
        """Σ|amplitude|² over every order, both faces and some sources, [energy]."""
        own = value_of(self._in_originals)[..., sources]
        return (own.real**2 + own.imag**2).reshape(len(own), -1).sum(axis=1)

    def intensities(self, face: int, orders: Array, sources: slice) -> Array:
        """Σ|amplitude|² over some sources, [energy, order], of orders that the run `reaches`."""
        own = value_of(self._in_originals)[..., sources][self.scatterer.key(face, orders)]
        return (own.real**2 + own.imag**2).sum(axis=(2, 3)).T
