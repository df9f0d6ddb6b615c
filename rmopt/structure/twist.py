"""The lattices of a twisted stack, as they lie in the stack's own axes."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import combinations
from typing import NamedTuple, Self

import numpy as np

from rmopt.base.errors import InputError
from rmopt.base.tracing import number, value_of, vanishes
from rmopt.base.units import Array
from rmopt.structure.lattice import TYPED_PRECISION, Lattice, rotation
from rmopt.structure.materials import Material
from rmopt.structure.regions import materials_at
from rmopt.structure.stack import Placed, Stack

COINCIDENT = 1e-6  # in reciprocal cells: wavevectors so near are one
_SNAPPED_RINGS = 12  # a shared reciprocal vector that is longer couples nothing
_MOST_SHOWN_CELLS = 8


class ThirdLatticeError(InputError):
    pass


@dataclass(frozen=True, eq=False)
class TurnedLattice:
    """A slab's lattice and `stretch` (see `Stack`), turned counter-clockwise by `twist` degrees."""

    lattice: Lattice
    stretch: Array | None
    twist: float

    @cached_property
    def turn(self) -> Array:
        """Takes a vector from the slab's axes to the stack's."""
        return rotation(self.twist)

    @cached_property
    def reciprocal(self) -> Array:
        """Rows b1, b2. In 1D the second one only completes the basis."""
        own = self.lattice.reciprocal
        if self.stretch is not None:
            own = own / self.stretch if self.lattice.dimensions == 1 else own @ np.linalg.inv(self.stretch).T
        return own @ self.turn.T

    @cached_property
    def wavevectors(self) -> Array:
        """G of each order."""
        return self.lattice.orders @ self.reciprocal

    def nearest_orders(self, wavevectors: Array) -> tuple[Array, Array]:
        """The (m, n) nearest to each of some wavevectors [..., xy], and whether it is that wavevector."""
        coordinates = wavevectors @ np.linalg.inv(value_of(self.reciprocal))
        orders = np.rint(coordinates).astype(int)
        orders[..., self.lattice.dimensions :] = 0
        return orders, np.abs(coordinates - orders).max(axis=-1) < COINCIDENT

    def _holds(self, other: "TurnedLattice") -> bool:
        return bool(self.nearest_orders(value_of(other.reciprocal)[: other.lattice.dimensions])[1].all())

    def has_points_of(self, other: "TurnedLattice") -> bool:
        """Whether the two are one lattice, on whichever vectors."""
        return self._holds(other) and other._holds(self)

    def turn_to_commensurate(self, other: "TurnedLattice") -> float | None:
        """By how many degrees this one must turn to share a reciprocal vector, if it nearly does."""
        coarse, fine = sorted((self, other), key=lambda each: -each._spacing)
        vectors = _short_orders(coarse.lattice) @ value_of(coarse.reciprocal)
        nearest = fine.nearest_orders(vectors)[0] @ value_of(fine.reciprocal)
        ratio = (nearest @ [1, 1j]) / (vectors @ [1, 1j])
        is_near = (np.abs(np.abs(ratio) - 1) < COINCIDENT / _SNAPPED_RINGS) & (
            np.abs(np.angle(ratio)) < TYPED_PRECISION
        )
        if not is_near.any():
            return None
        shortest = np.where(is_near, np.linalg.norm(vectors, axis=1), np.inf).argmin()
        return float(np.degrees(np.angle(ratio[shortest]))) * (1 if coarse is self else -1)

    @property
    def _spacing(self) -> float:
        return float(np.linalg.norm(value_of(self.reciprocal)[0]))

    def snapped_to(self, other: "TurnedLattice") -> Self:
        """Digits such as 36.87° stand for the commensurate twist. It then turns only as the other does."""
        if (correction := self.turn_to_commensurate(other)) is None:
            return self
        relative = float(value_of(self.twist) - value_of(other.twist)) + correction
        return replace(self, twist=number(other.twist + relative))


@lru_cache(maxsize=16)
def _short_orders(lattice: Lattice) -> Array:
    orders = lattice.indices_within(_SNAPPED_RINGS * np.linalg.norm(lattice.reciprocal[0]))
    return orders[orders.any(axis=1)]


class Lattices(NamedTuple):
    """Of a stack's patterned slabs."""

    distinct: list[TurnedLattice]  # one or two; the top slab's is first
    of_item: dict[int, int]  # each patterned item's place among them
    twists: dict[int, float]  # of each patterned item, snapped
    second: TurnedLattice  # that m2 and n2 of an order count, even where it has the points of the first

    @property
    def is_commensurate(self) -> bool:
        first, last = self.distinct[0], self.distinct[-1]
        return len(self.of_item) > 1 and last.turn_to_commensurate(first) is not None


def lattices_of(stack: Stack) -> Lattices:
    distinct: list[TurnedLattice] = []
    of_item, twists, others = {}, {}, []
    for index, item in enumerate(stack.items):
        if not any(layer.shapes for layer in item.slab.layers):
            continue
        own = TurnedLattice(*stack.lattice_of(item.slab), item.twist)
        for place, known in enumerate(distinct):
            if (snapped := own.snapped_to(known)).has_points_of(known):
                of_item[index], twists[index] = place, snapped.twist
                if not np.allclose(value_of(snapped.reciprocal), value_of(known.reciprocal), atol=0):
                    others.append(snapped)
                break
        else:
            if len(distinct) == 2:
                raise ThirdLatticeError(
                    "lies on a third lattice, and a stack can have two; give it the twist and the lattice "
                    "of a slab above it (a parameter can tie two free twists)",
                    f"stack.items[{index}]",
                )
            distinct.append(own.snapped_to(distinct[0]) if distinct else own)
            of_item[index], twists[index] = len(distinct) - 1, distinct[-1].twist
    distinct = distinct or [TurnedLattice(stack.lattice, stack.stretch, 0.0)]
    return Lattices(distinct, of_item, twists, (distinct[1:] or others or distinct)[0])


def is_locked(stack: Stack) -> bool:
    """Whether a traced twist or lattice would part two slabs that are commensurate now."""
    if not stack.is_twisted:
        return False
    patterned = [stack.items[index] for index in lattices_of(stack).of_item]
    turned = [TurnedLattice(*stack.lattice_of(item.slab), item.twist) for item in patterned]
    return any(
        first.turn_to_commensurate(second) is not None
        and not vanishes(_change(first) - _change(second), np.inf)
        for first, second in combinations(turned, 2)
    )


def _change(turned: TurnedLattice) -> Array:
    """The identity in value, with the derivatives of the lattice's rotation and strain."""
    return np.linalg.inv(value_of(turned.reciprocal)) @ turned.reciprocal


def placed_materials(stack: Stack, placed: Placed, points: Array) -> list[Material]:
    """The material of one of a stack's layers at each (x, y) of the stack's axes."""
    in_own_axes = (points - placed.shift) @ rotation(placed.twist)
    return materials_at(placed.layer, stack.lattice_of(stack.items[placed.item].slab)[0], in_own_axes)


def shown_width(stack: Stack) -> Array:
    """Along x and y, for a picture: one cell or, on two lattices, one moiré fringe within limits."""
    if not stack.is_twisted:
        return np.abs(stack.lattice.cell).max(axis=0)
    lattices = lattices_of(stack).distinct
    cell = max(np.linalg.norm(each.lattice.compact_cell, axis=1).max() for each in lattices)
    first, last = (
        each.lattice.with_harmonics(9).orders[1:] @ each.reciprocal for each in (lattices[0], lattices[-1])
    )
    beats = np.linalg.norm(first[:, None] - last, axis=-1)
    fringe = 2 * np.pi / beats[beats > COINCIDENT / cell].min()
    return np.full(2, np.clip(fringe, 2 * cell, _MOST_SHOWN_CELLS * cell))
