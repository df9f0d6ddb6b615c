"""The moiré orders G1 + G2, and where each lies among the orders of a slab.

A slab on one lattice changes only that lattice's G. So its S-matrix has one *block* for each G of the other
lattice, and that block is its ordinary S-matrix at the wavevector k + G.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rmopt.base import limits
from rmopt.base.tracing import value_of
from rmopt.base.units import Array
from rmopt.fmm.basis import Basis
from rmopt.structure.lattice import Lattice, as_vector
from rmopt.structure.twist import COINCIDENT, Lattices, TurnedLattice


class MoireOrders:
    """Every sum of an order of each lattice, the zero order first. An *order* is a place among them.

    At a commensurate twist several sums have one wavevector, and the shortest stands for them all.
    Arrays with a leading `side` axis have one row for each lattice.
    """

    def __init__(self, lattices: Lattices) -> None:
        self.lattices = lattices
        first, last = lattices.distinct[0], lattices.distinct[-1]
        # With one lattice the other has only its zero order.
        self.sides = (first, last if last is not first else _without_orders(first))
        counts = [len(side.lattice.orders) for side in self.sides]
        self.terms = np.indices(counts).reshape(2, -1)  # [side, order]: the place of each G in its lattice
        self.block, self.row = self.terms[::-1], self.terms  # [side, order]
        if last is not first and lattices.is_commensurate:
            self._merge()
        self.wavevectors: Array = value_of(self.traced_wavevectors(np.arange(len(self))))

    def _merge(self) -> None:
        places = [
            _folded(own, other, self.terms[side], self.terms[1 - side])
            for side, (own, other) in enumerate((self.sides, self.sides[::-1]))
        ]
        block, row = np.array(places).swapaxes(0, 1)
        usable = np.flatnonzero((row >= 0).all(axis=0))
        by_length = usable[np.argsort(self.term_lengths[usable], kind="stable")]
        code = block[0, by_length] * len(self.sides[0].lattice.orders) + row[0, by_length]
        kept = by_length[np.sort(np.unique(code, return_index=True)[1])]
        self.terms, self.block, self.row = self.terms[:, kept], block[:, kept], row[:, kept]

    def __len__(self) -> int:
        return self.terms.shape[1]

    @property
    def term_lengths(self) -> Array:
        """|G1|² + |G2|² in units of the first, rounded so that equal ones tie."""
        squares = [
            (value_of(side.wavevectors) ** 2).sum(axis=1)[term] for side, term in zip(self.sides, self.terms)
        ]
        return np.round(sum(squares) / (self.sides[0].lattice.reciprocal ** 2).sum(), 9)

    @property
    def is_in_first_rings(self) -> Array:
        """The zero order, and the shortest G of either lattice."""
        found = np.zeros(len(self), bool)
        for side, turned in enumerate(self.sides):
            lengths = np.linalg.norm(turned.lattice.wavevectors, axis=1)
            is_short = lengths <= (1 + 1e-9) * lengths[1:].min(initial=np.inf)
            found |= is_short[self.terms[side]] & (self.terms[1 - side] == 0)
        return found

    def turned(self, rotation: Array) -> Array | None:
        """Each order's image under a rotation of both lattices; None if merging left the blocks uneven."""
        images = [side.lattice.order_images(rotation) for side in self.sides]
        places = np.full((len(images[1]), len(images[0])), -1)
        places[self.block[0], self.row[0]] = np.arange(len(self))
        turned = places[images[1][self.block[0]], images[0][self.row[0]]]
        return (
            turned
            if (turned >= 0).all() and (self.block[1, turned] == images[0][self.block[1]]).all()
            else None
        )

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


def _without_orders(turned: TurnedLattice) -> TurnedLattice:
    return replace(turned, lattice=turned.lattice.with_harmonics(1))


def _folded(
    own: TurnedLattice, other: TurnedLattice, own_term: Array, other_term: Array
) -> tuple[Array, Array]:
    """The block and the row (−1 if there is none) of some sums. Blocks that differ by an own G are one."""
    g, orders = value_of(other.wavevectors), own.lattice.orders
    differences, is_own = own.nearest_orders(g[:, None] - g)
    shortest = is_own.argmax(axis=1)
    moved = orders[own_term] + differences[np.arange(len(g)), shortest][other_term]
    reach = np.abs(moved).max(axis=0)
    places = np.full(2 * reach + 1, -1)
    places[tuple((orders + reach).T)] = np.arange(len(orders))
    return shortest[other_term], places[tuple((moved + reach).T)]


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
