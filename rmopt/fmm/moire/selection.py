"""Which orders a gap keeps, and the error that the others leave.

A run sends waves into every order of its blocks, and those in an order that the gap does not keep are lost.
Let I₁ and I₂ be the intensities that the two runs send into one, and t the part of its amplitude that
crosses. It would have changed R and T in two ways:

- An open order would have carried its power on, and a closed one would have come back: about (I₁ + I₂)·t².
- The far run would have scattered it into kept orders. By reciprocity, that is about √(I₁·I₂)·t.

The sum of these over the lost orders estimates the error, and the largest tell which orders to add.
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
_FIRST_SHARE = 0.01  # of the allowed error, that one order may be worth in a guess
_FIRST_SCATTERING = 0.1  # the intensity that a guess gives the first ring of a lattice
# A wave that the far slab can guide may come back much stronger. The rest come back weaker, in all phases.
_RESONANT, _NOT_RESONANT = 4.0, 0.5
_LEFT_OUT = 0.4  # of the allowed error: the added orders send out waves of their own


class Reach:
    """How the orders cross one gap, at some real energies. Arrays are [energy, order]."""

    def __init__(self, layout: Layout, gap: Gap, energy: Array) -> None:
        self._wavevectors, self._k0 = layout.orders.wavevectors, energy[:, None] / HBAR_C
        self._k, self._thickness = layout.incident_k(energy), value_of(gap.thickness)
        self._eps = value_of(gap.medium.eps(energy)).real[:, None]
        self._guided = guided_eps(layout.stack, energy)[:, None]

    def effect(self, orders: Array, from_above: Array | float, from_below: Array | float) -> Array:
        """On R and T, of losing these orders, into which the runs send these intensities."""
        x, y = (self._k[:, axis, None] + self._wavevectors[orders, axis] / self._k0 for axis in (0, 1))
        squared = x**2 + y**2
        crossing = np.exp(-self._thickness * self._k0 * np.sqrt(np.maximum(squared - self._eps, 0.0)))
        reflection = np.where(squared < self._guided, _RESONANT, _NOT_RESONANT)
        return crossing * (
            reflection * crossing * (from_above + from_below) + np.sqrt(from_above * from_below)
        )


def guided_eps(stack: Stack, energy: Array) -> Array:
    """No wave with a larger (k/k0)² is guided. A metal's plasmons lie somewhat beyond its dielectric's."""
    eps = np.array([value_of(each.eps(energy)).real for each in dict.fromkeys(stack.materials)])
    return eps.max(axis=0).clip(1) * np.where(eps.min(axis=0) < 0, 2, 1)


def first_orders(orders: MoireOrders, reach: Reach, allowed: float) -> Array:
    """A guess from the geometry alone, which saves the first rounds of refinement.

    To reach G1 + G2, light scatters at one slab, crosses the gap, and scatters at the other.
    """
    by_side, crossing, least = [], [], _FIRST_SHARE * allowed
    for side, turned in enumerate(orders.sides):
        lengths = np.linalg.norm(turned.lattice.wavevectors, axis=1)
        ring = lengths[1:] / lengths[1:].min(initial=np.inf)
        by_side.append(np.append(1.0, _FIRST_SCATTERING * ring**-4.0))
        alone = orders.sums.alone[side]
        crossing.append(np.zeros(len(lengths)))
        crossing[-1][orders.terms[side, alone]] = reach.effect(alone, 1.0, 0.0).max(axis=0).clip(max=1)
    first, second = orders.terms
    strength = by_side[0][first] * by_side[1][second] * np.maximum(crossing[0][first], crossing[1][second])
    candidates = np.flatnonzero(strength > least)
    strength = strength[candidates] * reach.effect(candidates, 1.0, 0.0).max(axis=0)
    return np.union1d([0], candidates[_strongest(strength, least, _FIRST_ORDERS)])


class Lost(NamedTuple):
    """The orbits that a gap does not keep, and what each would have done to R and T, [energy, orbit]."""

    orders: Array  # the first of each orbit
    effects: Array
    sent: Array  # [energy]: the intensity that both runs send into the gap, in all orders

    @property
    def error(self) -> Array:
        return self.effects.sum(axis=1)

    def worth_keeping(self, allowed: float, room: int) -> Array:
        """The strongest, until the rest are well below the `allowed` error. `room` counts orbits."""
        if self.error.max() <= allowed:
            return np.zeros(0, int)
        strength = self.effects.max(axis=0)
        rising = np.argsort(strength)
        is_little = np.cumsum(self.effects[:, rising], axis=1).max(axis=0) <= _LEFT_OUT * allowed
        return self.orders[_strongest(strength, strength[rising[is_little.sum()]], room)]


def lost_waves(upper: Scattered, lower: Scattered, kept: Array, reach: Reach) -> Lost:
    """The probes' intensities have the symmetry of the axis, so one order speaks for its orbit."""
    axis = upper.scatterer.axis
    reached = [each[axis.leads(each)] for each in (upper.scatterer.reached, lower.scatterer.reached)]
    orders = np.union1d(*reached)
    sent = np.zeros((2, len(orders), len(upper.arriving[0].waves)))
    for own, side, face, own_orders in zip(sent, (upper, lower), (BOTTOM, TOP), reached):
        own[np.searchsorted(orders, own_orders)] = side.intensities(face, own_orders).T
    is_lost = np.ones(len(orders), bool)
    is_lost[np.searchsorted(orders, kept[axis.leads(kept)])] = False
    per_lit_side = sent[:, is_lost].mT / 2
    effects = axis.fold * reach.effect(orders[is_lost], *per_lit_side)
    return Lost(orders[is_lost], effects, np.where(orders > 0, axis.fold, 1) @ sent.sum(axis=0))


def _strongest(strength: Array, least: float, most: int) -> Array:
    """Those from `least` upwards, but no more than `most`. Ties stay together, which keeps any symmetry."""
    least *= 1 - 1e-6
    if len(strength) > most:
        least = max(least, np.sort(strength)[-most - 1] * (1 + 1e-6))
    return np.flatnonzero(strength >= least)
