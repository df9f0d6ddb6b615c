"""Fourier series of one symmetry, and the matrices by which a pattern of that symmetry multiplies them."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rmopt.base.units import Array
from rmopt.structure.lattice import Lattice

_HIDDEN_REACH = 3.4  # times the largest kept |G|
_LEAST_HIDDEN_REACH = 2.5  # times the least |G| that is not kept


class OrderTable(NamedTuple):
    """The orders at which a pattern's coefficients are listed, zero first."""

    orders: Array  # [order, (m, n)]
    places: Array  # among them of the order with each code; negative codes count from the end
    steps: Array  # an order's code is (m, n)·steps, so codes subtract as orders do

    def place_of(self, orders: Array) -> Array:
        return self.places[orders @ self.steps]


class HiddenOrders(NamedTuple):
    """Those just beyond the kept ones, whose fields the 2D factorisation accounts for."""

    orders: Array  # [order, (m, n)]
    edge: Array  # multiples of some orders, [multiple, (m, n)], whose largest |G| is where they end


@lru_cache(maxsize=32)
def hidden_orders(lattice: Lattice) -> HiddenOrders:
    kept = float(np.linalg.norm(lattice.wavevectors[-1]))
    shortest = 2 * np.pi * np.linalg.norm(lattice.compact_cell, axis=1).min() / lattice.area
    orders = lattice.indices_within(max(_HIDDEN_REACH * kept, _LEAST_HIDDEN_REACH * (kept + shortest)))
    size = np.linalg.norm(orders @ lattice.reciprocal, axis=1)
    is_hidden = size > kept * (1 + 1e-9)
    first = orders[is_hidden][size[is_hidden].argmin()]
    edge = np.array([_HIDDEN_REACH * lattice.orders[-1], _LEAST_HIDDEN_REACH * first])
    reach = np.linalg.norm(edge @ lattice.reciprocal, axis=1).max()
    return HiddenOrders(orders[is_hidden & (size < reach * (1 - 1e-9))], edge)


@lru_cache(maxsize=32)
def with_hidden_orders(lattice: Lattice) -> Lattice:
    """Its kept orders come first."""
    return lattice.with_harmonics(len(lattice.orders) + len(hidden_orders(lattice).orders))


@lru_cache(maxsize=32)
def order_table(lattice: Lattice) -> OrderTable:
    """With the difference of a kept order from any other: in 2D, from the hidden ones too."""
    others = lattice.orders if lattice.dimensions == 1 else hidden_orders(lattice).orders
    reach = sum(np.linalg.norm(each @ lattice.reciprocal, axis=1).max() for each in (lattice.orders, others))
    orders = lattice.indices_within(reach)
    orders = orders[np.argsort(orders.any(axis=1), kind="stable")]
    rows, columns = 2 * np.abs(orders).max(axis=0) + 1
    places, steps = np.zeros(rows * columns, int), np.array([columns, 1])
    places[orders @ steps] = np.arange(len(orders))
    return OrderTable(orders, places, steps)


def moved_orders(lattice: Lattice, orders: Array, operation: Array) -> Array:
    """Their images under a rotation or reflection that keeps the lattice."""
    return orders @ np.rint(lattice.reciprocal @ operation.T @ lattice.cell.T / (2 * np.pi)).astype(int)


def characters(signs: tuple[int, ...]) -> Array:
    """The sign under each element of a group, from those under its generators: 1, a, b, ab."""
    found = [1]
    for sign in signs:
        found += [sign * each for each in found]
    return np.array(found)


class Orbits(NamedTuple):
    """Orders, grouped with their images under a group of mirrors and half-turns."""

    leaders: Array  # the position of one order of each orbit
    codes: Array  # of that order's images, [group element, orbit]; the identity comes first
    sizes: Array  # the count of distinct orders in each orbit

    @classmethod
    def of(cls, lattice: Lattice, orders: Array, generators: tuple[Array, ...]) -> "Orbits":
        images = [orders]
        for generator in generators:
            images += [moved_orders(lattice, each, generator) for each in images]
        codes = np.array(images) @ order_table(lattice).steps
        leaders = np.flatnonzero(codes[0] == codes.max(axis=0))
        codes = codes[:, leaders]
        return cls(leaders, codes, len(codes) / (codes == codes[0]).sum(axis=0))


@dataclass(frozen=True, eq=False)
class Sector:
    """An orthonormal basis of the functions that each generator multiplies by its sign.

    Each member is one orbit's signed sum of plane waves.
    """

    table: OrderTable
    orbits: Orbits
    characters: Array  # the sign under each group element

    @classmethod
    def of(cls, lattice: Lattice, orbits: Orbits, signs: tuple[int, ...]) -> "Sector":
        survives = characters(signs) @ (orbits.codes == orbits.codes[0]) > 0
        return cls(order_table(lattice), Orbits(*(each[..., survives] for each in orbits)), characters(signs))

    def __len__(self) -> int:
        return len(self.orbits.leaders)

    def matrices(self, coefficients: Array, rows: Orbits | None = None) -> Array:
        """[f], [function, row, member], for symmetric functions f with `coefficients` [function, order].

        The rows are the members themselves, or the sums of the same symmetry over other orbits.
        """
        rows, total = rows or self.orbits, 0.0
        for character, codes in zip(self.characters, self.orbits.codes):
            total = total + (character * coefficients)[:, self.table.places[rows.codes[0][:, None] - codes]]
        return total * (np.outer(rows.sizes**0.5, self.orbits.sizes**0.5) / len(self.characters))

    def components(self, fields: Array) -> Array:
        """Fields of this symmetry, from [..., order, field] to [..., member, field]."""
        return fields[..., self.orbits.leaders, :] * self.orbits.sizes[:, None] ** 0.5
