"""Which sums G1 + G2 are the moiré orders, and where each lies among the orders of a slab.

A slab on one lattice changes only that lattice's G. So its S-matrix has one *block* for each G of the other
lattice, and that block is its ordinary S-matrix at the wavevector k + G.
"""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from rmopt.base.tracing import value_of
from rmopt.base.units import Array
from rmopt.structure.lattice import Lattice, rotation
from rmopt.structure.twist import TurnedLattice


@dataclass(frozen=True, eq=False)
class Sums:
    """The zero order comes first. Arrays are [side, order], with one side for each lattice."""

    lattices: tuple[Lattice, Lattice]
    terms: Array  # the place of each G in its lattice
    block: Array
    row: Array
    _orbits: dict[int, Array | None] = field(default_factory=dict, init=False)

    @cached_property
    def members(self) -> list[Array]:
        """For each side, the order in each [block, row], or −1."""
        counts, found = [len(each.orders) for each in self.lattices], []
        for side in range(2):
            found.append(np.full((counts[1 - side], counts[side]), -1))
            found[-1][self.block[side], self.row[side]] = np.arange(self.terms.shape[1])
        return found

    @cached_property
    def alone(self) -> list[Array]:
        """For each side, the orders that are a G of its lattice alone."""
        return [np.flatnonzero(self.terms[1 - side] == 0) for side in range(2)]

    @cached_property
    def is_in_first_rings(self) -> Array:
        """The zero order, and the shortest G of either lattice."""
        found = np.zeros(self.terms.shape[1], bool)
        for lattice, terms, alone in zip(self.lattices, self.terms, self.alone):
            lengths = np.linalg.norm(lattice.wavevectors, axis=1)
            found[alone] |= lengths[terms[alone]] <= (1 + 1e-9) * lengths[1:].min(initial=np.inf)
        return found

    def orbits(self, fold: int) -> Array | None:
        """[step, order]: each as both lattices turn by 360°/`fold`. None if merged blocks are uneven."""
        if fold not in self._orbits:
            first, second = (each.order_images(rotation(360 / fold)) for each in self.lattices)
            turned = self.members[0][second[self.block[0]], first[self.row[0]]]
            is_even = (turned >= 0).all() and (self.block[1, turned] == first[self.block[1]]).all()
            orbits = [np.arange(len(turned))]
            while len(orbits) < fold:
                orbits.append(turned[orbits[-1]])
            self._orbits[fold] = np.array(orbits) if is_even else None
        return self._orbits[fold]


@lru_cache(maxsize=4)
def all_sums(first: Lattice, second: Lattice) -> Sums:
    """They serve every incommensurate twist."""
    terms = np.indices((len(first.orders), len(second.orders))).reshape(2, -1)
    return Sums((first, second), terms, terms[::-1], terms)


def merged_sums(sides: tuple[TurnedLattice, TurnedLattice]) -> Sums:
    """At a commensurate twist several sums have one wavevector, and the shortest stands for them all."""
    every = all_sums(sides[0].lattice, sides[1].lattice)
    terms = every.terms
    places = [_folded(sides[side], sides[1 - side], terms[side], terms[1 - side]) for side in range(2)]
    block, row = np.array(places).swapaxes(0, 1)
    usable = np.flatnonzero((row >= 0).all(axis=0))
    by_length = usable[np.argsort(term_lengths(sides, terms[:, usable]), kind="stable")]
    code = block[0, by_length] * len(sides[0].lattice.orders) + row[0, by_length]
    kept = by_length[np.sort(np.unique(code, return_index=True)[1])]
    return Sums(every.lattices, terms[:, kept], block[:, kept], row[:, kept])


def term_lengths(sides: tuple[TurnedLattice, TurnedLattice], terms: Array) -> Array:
    """|G1|² + |G2|² in units of the first, rounded so that equal ones tie."""
    squares = [(value_of(side.wavevectors) ** 2).sum(axis=1)[term] for side, term in zip(sides, terms)]
    return np.round(sum(squares) / (sides[0].lattice.reciprocal ** 2).sum(), 9)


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
