"""How far a result is from the converged one, judged by how it changes with the count of harmonics.

If the error falls as C·count^(−rate), then a change Δ between the counts n and m means an error at n of
Δ / |(n/m)^rate − 1|. The approach is seldom that even, so each law has a margin. The margins are set so
that 97 in 100 points of random structures are covered; the `truncation` benchmark tries others.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import NamedTuple, Self

import numpy as np

from rmopt.base import limits
from rmopt.base.units import HBAR_C, Array
from rmopt.fmm.basis import Basis, S
from rmopt.fmm.bodies import holds_metal
from rmopt.fmm.corners import Corners, corners_of
from rmopt.fmm.pattern import pattern_of
from rmopt.fmm.response import Outlet, Response
from rmopt.fmm.sectors import order_table
from rmopt.fmm.transforms import stripe_coefficients
from rmopt.structure.lattice import Lattice
from rmopt.structure.probes import Plane, Probe
from rmopt.structure.stack import Layer, Stack, own_lattice

_MOST_COARSE = 0.7  # of the count; a nearer one costs too much and tells too little
_SURVEYED_LAYERS = 8
_SURVEYED_ORDERS = 12  # of a grating, per harmonic
_GROWTH = (1.3, 2.5)  # the least and the most by which one step raises a count


class _Law(NamedTuple):
    """How one kind of problem converges."""

    rate: float
    shares: tuple[float, ...]  # of the count, at which it is solved again
    # R and T may happen to agree at two counts while the complex amplitudes do not. So this share of the
    # change that those could have made is added.
    amplitude_share: float
    margin: float
    most_delay: float  # by how much a pattern's own spectrum may raise the estimate; see `Truncation.factor`


_SMOOTH = _Law(2.5, (0.5,), 0.03, 1.7, 12)  # s light on a grating: no field jumps at a wall
_GRATING = _Law(1.6, (0.5,), 0.03, 1.35, 4)  # the field is singular at each edge
_CROSSED = _Law(0.85, (0.6, 0.4), 0.02, 1.3, 2)  # the same, with the count spread over two directions
_SLICED = _Law(2.0, (0.5,), 0.1, 1.7, 12)  # s light on sloped walls, whose slices follow the count
_STAIRS = _Law(1.0, (0.5,), 0.03, 1.5, 2)  # sloped walls at a metal, where each step adds two corners
_ELEMENTS = _Law(2.0, (0.5,), 0.1, 0.85, 3)  # a metal grating, whose mesh grows with the count


def at_harmonics(stack: Stack, harmonics: int) -> Stack:
    return replace(stack, lattice=stack.lattice.with_harmonics(harmonics))


def open_order_count(stack: Stack, basis: Basis, energy: Array) -> int:
    """The least count that holds every order that propagates in an outer medium or the spacer."""
    media, ends = stack.media, np.array([energy.min(), energy.max()])
    index = max(np.sqrt(np.abs(each.eps(ends).real.clip(1))).max() for each in media.materials)
    k = np.linalg.norm(basis.k_over_k0(ends)[:, 0], axis=-1).max()
    radius, lattices = (index + k) * ends[1] / HBAR_C, _lattices([stack])
    if any(
        (radius * each.area**0.5 / (2 * np.pi)) ** each.dimensions > limits.HARMONICS for each in lattices
    ):
        return limits.HARMONICS
    return max(len(each.indices_within(radius)) for each in lattices)


def _lattices(stacks: list[Stack]) -> list[Lattice]:
    """Of the patterned slabs, or else the stack's own."""
    slabs = (item.slab for stack in stacks for item in stack.items)
    patterned = (
        own_lattice(slab, stacks[0].lattice) for slab in slabs if any(each.shapes for each in slab.layers)
    )
    return list(dict.fromkeys(patterned)) or [stacks[0].lattice]


def _dimensions(stacks: list[Stack]) -> int:
    return max(each.dimensions for each in _lattices(stacks))


def first_count(stacks: list[Stack], basis: Basis, energy: Array) -> int:
    """Where a choice of the count starts: with the open orders, and enough others to judge by."""
    open_orders = max(open_order_count(stack, basis, energy) for stack in stacks)
    lattice = stacks[0].lattice
    wanted = 2 * open_orders + (13 if _dimensions(stacks) == 1 else 43)
    return len(lattice.with_harmonics(min(wanted, limits.HARMONICS)).orders)


def _law_of(patterned: list[Layer], basis: Basis, dimensions: int) -> _Law | None:
    if not patterned:
        return None
    if dimensions == 2:
        return _CROSSED
    are_metal, is_sloped = list(map(holds_metal, patterned)), any(layer.is_sloped for layer in patterned)
    if is_sloped and any(are_metal):
        return _STAIRS
    if all(are_metal):
        return _ELEMENTS
    if basis.polarizations != (S,) or any(are_metal):
        return _GRATING
    return _SLICED if is_sloped else _SMOOTH


@lru_cache(maxsize=64)
def _power_spectrum(layer: Layer, lattice: Lattice) -> tuple[Array, Array]:
    """|G| of orders well beyond the kept ones, and the power of the layer's regions in each."""
    if lattice.dimensions == 2:
        orders, (coefficients,) = order_table(lattice).orders, pattern_of(layer, lattice).coefficients
    else:
        orders = np.arange(_SURVEYED_ORDERS * len(lattice.orders))[:, None] * [1, 0]
        regions = stripe_coefficients(layer, lattice.vectors[0][0], None, orders[:, 0])
        coefficients = np.concatenate(list(regions.values()))
    return np.linalg.norm(orders[1:] @ lattice.reciprocal, axis=1), (np.abs(coefficients[:, 1:]) ** 2).sum(
        axis=0
    )


@dataclass(frozen=True)
class Truncation:
    """Of one stack, or of several that share their lattice, under one light."""

    lattice: Lattice
    law: _Law | None  # None if nothing is patterned, so that any count is exact
    open_orders: int
    layers: tuple[tuple[Layer, Lattice], ...]  # some of the patterned ones as drawn, with their lattices
    dimensions: int  # the most of any slab, since those converge most slowly
    corners: Callable[[Plane], list[Corners]] = field(compare=False)  # of the first stack

    @classmethod
    def of(cls, stacks: list[Stack], basis: Basis, energy: Array) -> Self:
        slabs = dict.fromkeys(item.slab for stack in stacks for item in stack.items)
        lattice, dimensions = stacks[0].lattice, _dimensions(stacks)
        layers = [
            (replace(layer, thickness=0.0), own)
            for slab in slabs
            for layer in slab.layers
            if layer.shapes and (own := own_lattice(slab, lattice)).dimensions == dimensions
        ]
        law, surveyed = (
            _law_of([layer for layer, _ in layers], basis, dimensions),
            len(layers) // _SURVEYED_LAYERS + 1,
        )
        open_orders = open_order_count(stacks[0], basis, energy)
        corners = partial(corners_of, stacks[0], basis=basis, energy=energy)
        return cls(lattice, law, open_orders, tuple(layers[::surveyed]), dimensions, corners)

    @property
    def count(self) -> int:
        return len(self.lattice.orders)

    def _whole_rings(self, harmonics: float) -> int:
        return len(self.lattice.with_harmonics(max(1, int(harmonics))).orders)

    @property
    def nearest_coarse_count(self) -> int:
        return self._whole_rings(_MOST_COARSE * self.count)

    @property
    def other_counts(self) -> list[int]:
        """To compare with, the nearest first. Too few harmonics to take any away are compared with more."""
        if self.law is None:
            return []
        count, least = self.count, 4 * self.dimensions + 1
        coarse = (
            min(self._whole_rings(max(share * count, self.open_orders + 2)), self.nearest_coarse_count)
            for share in self.law.shares
        )
        found = [each for each in dict.fromkeys(coarse) if each >= least]
        return found or [self._whole_rings(2.5 * max(count, least))]

    def factor(self, other: int, probe: Probe | None = None) -> float:
        """The error per unit of change between this count and the `other`.

        A narrow slit, or a cell that nearly repeats within itself, has much of its power in orders that
        neither count holds. The change then tells less, by the ratio of that power to the power between them.
        The same holds for the intensity on a plane near a pattern's corners, if that is the `probe`.
        """
        assert self.law is not None
        usual = 1 / abs((self.count / other) ** self.law.rate - 1)
        own, others = (self._power_beyond(count) for count in (self.count, other))
        slowest = (own / (np.abs(others - own) + 1e-300)).max()
        factors = [np.clip(slowest, usual, self.law.most_delay * usual)]
        for each in self.corners(probe) if isinstance(probe, Plane) else ():
            change = each.log_tail(other) - each.log_tail(self.count)
            factors += [1 / abs(np.expm1(min(change, 100)))] if change else []
        return float(max(factors))

    def _power_beyond(self, count: int) -> Array:
        """Of each layer, weighted so that, for plain walls, it falls at the law's rate."""
        assert self.law is not None
        exponent, powers = 1 - self.dimensions * self.law.rate, []
        for layer, lattice in self.layers:
            reach = np.linalg.norm(lattice.with_harmonics(count).wavevectors[-1]) * (1 + 1e-9)
            size, power = _power_spectrum(layer, lattice.with_harmonics(self.lattice.harmonics))
            powers.append((power * size**exponent)[size > reach].sum())
        return np.array(powers)

    def error(self, response: Response, respond: Callable[[int], Response]) -> Array:
        """For R, T and any readings, [..., energy]. `respond` gives the response at another count."""
        error = np.zeros(response.error.shape)
        for count in self.other_counts:
            assert self.law is not None
            other, factor = respond(count), self.factor(count)
            change, possible = np.max([_changes(response, other, side, factor) for side in "RT"], axis=0)
            if response.readings is not None:  # an intensity's error is relative, once it passes 1
                moved = np.abs(response.readings - other.readings) / np.maximum(response.readings, 1)
                factors = [
                    self.factor(count, each) if isinstance(each, Plane) else factor
                    for each in response.probes
                ]
                change = np.maximum(change, (factors * moved).max(axis=-1))
            error = np.maximum(error, self.law.margin * (change + self.law.amplitude_share * possible))
        return np.minimum(error, 1.0)

    def next_count(self, excess: float, is_affordable: Callable[[int], bool]) -> int | None:
        """The count to try next, where the error is `excess` times too large; None if none is affordable."""
        assert self.law is not None
        growth = float(np.clip(1.15 * excess ** (1 / self.law.rate), *_GROWTH))
        least = max(len(self.lattice.refined(1.0).orders), 0.9 * _GROWTH[0] * self.count)
        wanted = min(max(growth * self.count, len(self.lattice.refined(_GROWTH[0]).orders)), limits.HARMONICS)
        while (count := self._whole_rings(wanted)) >= least:
            if is_affordable(count):
                return count
            wanted = 0.85 * count
        return None


def _changes(response: Response, other: Response, side: str, factor: float) -> tuple[Array, Array]:
    """`factor` times the change of R or T, and the most that `factor` times the waves' change could do."""
    pairs = [
        (each.outlets.above, each.reflected) if side == "R" else (each.outlets.below, each.transmitted)
        for each in (response, other)
    ]
    codes = [
        _codes(each.outlets.basis)[outlet.channels] for each, (outlet, _) in zip((response, other), pairs)
    ]
    every = np.union1d(*codes)
    own, others = (
        _carried(*pair, np.searchsorted(every, its), len(every)) for pair, its in zip(pairs, codes)
    )
    size, other_size = (np.linalg.norm(each, axis=-1) for each in (own, others))
    distance = factor * np.linalg.norm(own - others, axis=-1)
    change = size**2 - other_size**2
    if response.echoes is not None:  # the waves are only the direct beams
        change = response.efficiency(side) - other.efficiency(side)
    return factor * np.abs(change), distance * (2 * size + distance)


def _codes(basis: Basis) -> Array:
    """Numbers by which a channel is known at any count."""
    return 2 * basis.lattice.order_codes[basis.order] + basis.polarization


def _carried(outlet: Outlet, waves: Array, places: Array, count: int) -> Array:
    """Amplitudes whose squares are efficiencies, at their `places` among `count` channels."""
    found = np.zeros((*waves.shape[:-1], count), complex)
    found[..., places] = waves * np.sqrt(np.abs(outlet.power))
    return found
