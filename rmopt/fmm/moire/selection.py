"""Which orders a gap keeps, and the error that the others leave.

A run sends waves into every order of its blocks. Those in an order that the gap does not keep are lost, and
what they would have done is of the size of their intensity on the far side: an open order would have carried
that power, and a closed one would have come back as weakened as it arrived. So the sum of those intensities
estimates the error of R and T, and the largest of them tell which orders to add.
"""

from typing import NamedTuple

import numpy as np

from rmopt.base.tracing import value_of
from rmopt.base.units import HBAR_C, Array
from rmopt.fmm.moire.layout import Layout
from rmopt.fmm.moire.orders import MoireOrders
from rmopt.fmm.moire.runs import Gap
from rmopt.fmm.moire.scatterer import BOTTOM, TOP, Scattered
from rmopt.structure.stack import Stack

MOST_ORDERS = 1200  # in one gap: its equations then take seconds for each energy
_FIRST_ORDERS = 150
_FIRST_SCATTERING = 0.1  # the intensity that a guess gives the first ring of a lattice
# A wave that the far slab can guide may come back much stronger. The rest come back weaker, in all phases.
_RESONANT, _NOT_RESONANT = 4.0, 0.5
_LEFT_OUT = 0.4  # of the allowed error: the added orders send out waves of their own


class Reach:
    """The error in R and T per intensity that a run sends into an order, if one gap does not keep it."""

    def __init__(self, layout: Layout, gap: Gap, energy: Array) -> None:
        self._wavevectors, self._k0 = layout.orders.wavevectors, energy[:, None] / HBAR_C
        self._k, self._thickness = layout.incident_k(energy), value_of(gap.thickness)
        self._eps = value_of(gap.medium.eps(energy)).real[:, None]
        self._guided = guided_eps(layout.stack, energy)[:, None]

    def __call__(self, orders: Array) -> Array:
        """exp(−2·Im kz·thickness), times what the far side may make of it, [energy, order]."""
        x, y = (self._k[:, axis, None] + self._wavevectors[orders, axis] / self._k0 for axis in (0, 1))
        squared = x**2 + y**2
        crossing = np.exp(-2 * self._thickness * self._k0 * np.sqrt(np.maximum(squared - self._eps, 0.0)))
        return crossing * np.where(squared < self._guided, _RESONANT, _NOT_RESONANT)


def guided_eps(stack: Stack, energy: Array) -> Array:
    """No wave with a larger (k/k0)² is guided. A metal's plasmons lie somewhat beyond its dielectric's."""
    eps = np.array([value_of(each.eps(energy)).real for each in dict.fromkeys(stack.materials)])
    return eps.max(axis=0).clip(1) * np.where(eps.min(axis=0) < 0, 2, 1)


def first_orders(orders: MoireOrders, reach: Reach, allowed: float) -> Array:
    """A guess from the geometry alone, which saves the first rounds of refinement.

    To reach G1 + G2, light scatters at one slab, crosses the gap, and scatters at the other.
    """
    by_side, crossing = [], []
    for side, turned in enumerate(orders.sides):
        lengths = np.linalg.norm(turned.lattice.wavevectors, axis=1)
        ring = lengths[1:] / lengths[1:].min(initial=np.inf)
        by_side.append(np.append(1.0, _FIRST_SCATTERING * ring**-4.0))
        alone = np.flatnonzero(orders.terms[1 - side] == 0)
        crossing.append(np.zeros(len(lengths)))
        crossing[-1][orders.terms[side, alone]] = reach(alone).max(axis=0).clip(max=1)
    first, second = orders.terms
    strength = by_side[0][first] * by_side[1][second] * np.maximum(crossing[0][first], crossing[1][second])
    candidates = np.flatnonzero(strength > allowed / 10)
    strength = strength[candidates] * reach(candidates).max(axis=0)
    return np.union1d([0], candidates[_strongest(strength, allowed / 10, _FIRST_ORDERS)])


class Lost(NamedTuple):
    """The orders that a gap does not keep, and their intensities on its far side, [energy, order]."""

    orders: Array
    intensities: Array

    def error(self, allowed: float) -> Array:
        """[energy]. A sum far below the `allowed` has few terms, and one resonant order can outweigh it."""
        total = self.intensities.sum(axis=1)
        return np.maximum(total, np.sqrt(total * allowed))

    def worth_keeping(self, allowed: float, room: int) -> Array:
        """The strongest, until what is left of them is well below the `allowed` error at every energy."""
        if self.error(allowed).max() <= allowed:
            return np.zeros(0, int)
        strength = self.intensities.max(axis=0)
        rising = np.argsort(strength)
        is_little = np.cumsum(self.intensities[:, rising], axis=1).max(axis=0) <= _LEFT_OUT * allowed
        return self.orders[_strongest(strength, strength[rising[is_little.sum()]], room)]


def lost_waves(upper: Scattered, lower: Scattered, kept: Array, reach: Reach, probes: slice) -> Lost:
    """Under the `probes` among the sources."""
    every = np.arange(len(upper.scatterer.placement.orders))
    is_reached = np.array([side.scatterer.reaches(every) for side in (upper, lower)])
    is_reached[:, kept] = False
    orders = np.flatnonzero(is_reached.any(axis=0))
    intensities = reach(orders)
    sent = np.zeros(intensities.shape)
    for side, face, is_own in zip((upper, lower), (BOTTOM, TOP), is_reached[:, orders]):
        sent[:, is_own] += side.intensities(face, orders[is_own], probes)
    return Lost(orders, intensities * sent)


def _strongest(strength: Array, least: float, most: int) -> Array:
    """Those from `least` upwards, but no more than `most`. Ties stay together, which keeps any symmetry."""
    least *= 1 - 1e-6
    if len(strength) > most:
        least = max(least, np.sort(strength)[-most - 1] * (1 + 1e-6))
    return np.flatnonzero(strength >= least)
