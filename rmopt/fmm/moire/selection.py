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
from rmopt.fmm.basis import Basis
from rmopt.fmm.moire.orders import MoireOrders
from rmopt.fmm.moire.runs import Gap
from rmopt.fmm.moire.scatterer import BOTTOM, TOP, Scattered

MOST_ORDERS = 1200  # in one gap: its equations then take seconds for each energy
_FIRST_ORDERS = 150
_FIRST_SCATTERING = 0.1  # the intensity that a guess gives the first ring of a lattice
_LEFT_OUT = 0.3  # of the allowed error: the added orders send out waves of their own
_MARGIN = 1.0


class Reach:
    """How much of each order's intensity crosses one gap, at some real energies."""

    def __init__(self, orders: MoireOrders, light: Basis, gap: Gap, energy: Array) -> None:
        self._orders, self._k0 = orders, energy[:, None] / HBAR_C
        self._k = value_of(orders.basis(light, np.zeros(1, int)).k_over_k0(energy))[:, 0]
        self._eps, self._thickness = value_of(gap.medium.eps(energy))[:, None], value_of(gap.thickness)

    def __call__(self, orders: Array) -> Array:
        """exp(−2·Im kz·thickness), [energy, order]."""
        x, y = (self._k[:, axis, None] + self._orders.wavevectors[orders, axis] / self._k0 for axis in (0, 1))
        decay = np.sqrt(np.maximum(x**2 + y**2 - self._eps.real, 0.0))
        return np.exp(-2 * self._thickness * self._k0 * decay)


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
        crossing[-1][orders.terms[side, alone]] = reach(alone).max(axis=0)
    first, second = orders.terms
    strength = by_side[0][first] * by_side[1][second] * np.maximum(crossing[0][first], crossing[1][second])
    candidates = np.flatnonzero(strength > allowed / 10)
    strength = strength[candidates] * reach(candidates).max(axis=0)
    return np.union1d([0], candidates[_strongest(strength, allowed / 10, _FIRST_ORDERS)])


class Lost(NamedTuple):
    """The orders that a gap does not keep, and their intensities on its far side, [energy, order]."""

    orders: Array
    intensities: Array

    @property
    def error(self) -> Array:
        return _MARGIN * self.intensities.sum(axis=1)

    def worth_keeping(self, allowed: float, room: int) -> Array:
        """The strongest, until what is left of them is well below the `allowed` error at every energy."""
        if self.error.max(initial=0.0) <= allowed:
            return np.zeros(0, int)
        strength = self.intensities.max(axis=0)
        rising = np.argsort(strength)
        is_little = (
            _MARGIN * np.cumsum(self.intensities[:, rising], axis=1).max(axis=0) <= _LEFT_OUT * allowed
        )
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
