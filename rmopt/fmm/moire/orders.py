"""The moiré orders G1 + G2 of one stack, and bases that hold some of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from rmopt.base import limits
from rmopt.base.tracing import value_of
from rmopt.base.units import Array
from rmopt.fmm.basis import Basis
from rmopt.fmm.moire.sums import all_sums, merged_sums, term_lengths
from rmopt.structure.lattice import Lattice, as_vector
from rmopt.structure.twist import COINCIDENT, Lattices, TurnedLattice


class MoireOrders:
    """The `Sums` of two lattices as they lie in a stack. An *order* is a place among them."""

    def __init__(self, lattices: Lattices) -> None:
        self.lattices = lattices
        first, last = lattices.distinct[0], lattices.distinct[-1]
        # With one lattice the other has only its zero order.
        self.sides = (first, last if last is not first else _without_orders(first))
        is_merged = last is not first and lattices.is_commensurate
        self.sums = merged_sums(self.sides) if is_merged else all_sums(*(each.lattice for each in self.sides))
        self.terms, self.block, self.row = self.sums.terms, self.sums.block, self.sums.row
        # As complex numbers x + iy, since NumPy is slow along an axis of two.
        g1, g2 = (value_of(side.wavevectors) @ [1, 1j] for side in self.sides)
        sums = g1[self.terms[0]] + g2[self.terms[1]] if is_merged else (g1[:, None] + g2).ravel()
        self.wavevectors: Array = sums.view(float).reshape(-1, 2)

    def __len__(self) -> int:
        return self.terms.shape[1]

    def within(self, radius: float) -> Array:
        """Whether each order's G1 + G2 is shorter than this."""
        x, y = self.wavevectors.T
        return x * x + y * y < radius**2

    def shortest_first(self, orders: Array) -> Array:
        return orders[np.argsort(term_lengths(self.sides, self.terms[:, orders]), kind="stable")]

    def traced_wavevectors(self, orders: Array) -> Array:
        first, second = (side.wavevectors[term[orders]] for side, term in zip(self.sides, self.terms))
        return first + second

    def basis(self, light: Basis, orders: Array) -> Basis:
        """With these orders, under the same light."""
        labels = np.hstack([side.lattice.orders[term[orders]] for side, term in zip(self.sides, self.terms)])
        first, second = self.sides[0], self.lattices.second
        lattice = ChosenOrders(
            tuple(map(as_vector, first.lattice.cell)),
            len(orders),
            labels[:, : 2 * len(self.lattices.distinct)],
            self.traced_wavevectors(orders),
            np.vstack([value_of(first.reciprocal), value_of(second.reciprocal)]),
        )
        return replace(light, lattice=lattice)


@lru_cache(maxsize=256)
def only_orders(lattice: Lattice, orders: tuple[int, ...]) -> Lattice:
    """Some of one lattice's own orders."""
    cell, chosen = tuple(map(as_vector, lattice.cell)), list(orders)
    return ChosenOrders(
        cell, len(chosen), lattice.orders[chosen], lattice.wavevectors[chosen], lattice.reciprocal
    )


def _without_orders(turned: TurnedLattice) -> TurnedLattice:
    return replace(turned, lattice=turned.lattice.with_harmonics(1))


@dataclass(frozen=True, eq=False)
class ChosenOrders(Lattice):
    """Some moiré orders in the place of a lattice's, so that a `Basis` can hold them."""

    labels: Array  # (m1, n1, m2, n2), or (m, n) if the slabs share one lattice
    sums: Array  # G1 + G2
    generators: Array  # the two reciprocal vectors of each lattice

    __eq__, __hash__ = object.__eq__, object.__hash__

    @cached_property
    def orders(self) -> Array:
        return self.labels

    @cached_property
    def wavevectors(self) -> Array:
        return self.sums

    @property
    def order_codes(self) -> Array:
        return self.labels @ (2 * limits.HARMONICS) ** np.arange(self.labels.shape[1])

    def is_order(self, order: Sequence[int]) -> Array:
        """At a commensurate twist one order has many labels."""
        distance = np.linalg.norm(value_of(self.sums) - order @ self.generators[: len(order)], axis=1)
        is_same = distance < COINCIDENT * np.linalg.norm(self.generators[0])
        return is_same & (np.cumsum(is_same) == 1)
