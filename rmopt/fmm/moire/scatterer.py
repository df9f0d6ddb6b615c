"""A run's S-matrix between moiré orders, put together from its blocks.

Waves are xy amplitudes in the stack's axes, [energy, (order, xy), source].
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from rmopt.base.tracing import array_of
from rmopt.base.units import Array
from rmopt.fmm.matrices import Matrices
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
    operations: Array  # [operation, xy, xy]
    original: Array  # [block]
    operation: Array  # [block]

    def blocks(self, orders: Array) -> Array:
        return self.orders.block[self.side][orders]

    @cached_property
    def moved_rows(self) -> Array:
        """[operation, order of the lattice]: which it is in the original."""
        lattice = self.orders.sides[self.side].lattice
        return np.array([lattice.order_images(operation.T) for operation in self.operations])

    def originals(self, orders: Array) -> Array:
        return self.original[self.blocks(orders)]

    def rows(self, orders: Array) -> Array:
        """Which of the lattice's orders each one is in its original."""
        return self.moved_rows[self.operation[self.blocks(orders)], self.orders.row[self.side][orders]]

    @cached_property
    def _turns(self) -> Array:
        return self.orders.sides[self.side].turn @ self.operations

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


class Held(NamedTuple):
    """The originals that a store has solved. Each may hold only some of the lattice's orders."""

    places: Array  # [original]: its place in the store, or −1
    rows: Array  # [place, order of the lattice]: its row, or −1
    error: float = 0.0  # in any element


class Scatterer(ABC):
    """For waves that arrive in some `orders`, whose blocks must be `held`."""

    def __init__(self, placement: Placement, held: Held, orders: Array, axis: Axis) -> None:
        self.placement, self.axis, self._rows, self.error = placement, axis, held.rows, held.error
        lit = placement.blocks(orders)
        self.place_of_block = np.full(
            len(placement.original), -1
        )  # of its original; −1 if no wave reaches it
        self.place_of_block[lit] = held.places[placement.original[lit]]

    def places(self, orders: Array) -> tuple[Array, Array]:
        """Of their originals in the store, and of their rows there. No wave leaves in a row of −1."""
        place = self.place_of_block[self.placement.blocks(orders)]
        return place, np.where(place < 0, -1, self._rows[place, self.placement.rows(orders)])

    @cached_property
    def reached(self) -> Array:
        """The orders in which waves can leave, rising."""
        placement, lit = self.placement, np.flatnonzero(self.place_of_block >= 0)
        rows = self._rows[self.place_of_block[lit, None], placement.moved_rows[placement.operation[lit]]]
        members = placement.orders.sums.members[placement.side][lit]
        return np.sort(members[(rows >= 0) & (members >= 0)])

    @abstractmethod
    def quadrant(
        self, out_face: int, leaving: Sectors, in_face: int, arriving: Sectors
    ) -> Sequence[Matrices]:
        """For each sector, [energy, (leader, xy), (leader, xy)]."""

    @abstractmethod
    def scattered(self, arriving: Sequence[Arriving]) -> "Scattered": ...


@dataclass(frozen=True)
class Scattered(ABC):
    """The waves that leave a run. Each is worked out when it is asked for."""

    scatterer: Scatterer
    arriving: Sequence[Arriving]

    @abstractmethod
    def waves(self, face: int, orders: Array, sources: slice = slice(None)) -> Array: ...

    def intensities(self, face: int, orders: Array) -> Array:
        """That the probes send into some orders that are `reached`, [energy, order].

        Their sum has the symmetry of the axis. So of the blocks that it turns into each other, only the
        first, *leading* one is worked out.
        """
        orbits = self.scatterer.axis.orbits[:, orders]
        leading = self.scatterer.placement.blocks(orbits).argmin(axis=0)
        return self._leading_intensities(face, orbits[leading, np.arange(len(orders))])

    @abstractmethod
    def _leading_intensities(self, face: int, orders: Array) -> Array: ...


class BlockStore(Protocol):
    """The blocks of some equal runs at some energies, each solved when it is first needed."""

    def require(self, originals: Array, rows: Array) -> None:
        """That waves can arrive in each original in turn, in that one of the lattice's orders."""

    def scatterer(self, placement: Placement, orders: Array, axis: Axis) -> Scatterer: ...


class BlockSolver(Protocol):
    def store(self, energy: Array) -> BlockStore: ...

    def holds(self, originals: Array, rows: Array) -> Array:
        """For each original in turn, whether it has that one of the lattice's orders."""
