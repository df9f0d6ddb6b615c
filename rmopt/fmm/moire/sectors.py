"""Splits a gap's equations by a rotation that the whole stack and the light share.

In a *sector*, turning the waves by one step only multiplies them by a phase: a(R·order) = λ·R·a(order). So
one order of each orbit, its *leader*, stands for all of it, and an n-fold axis makes the equations n times
smaller. With no such axis there is one sector, in which every order is a leader.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from rmopt.base.units import Array
from rmopt.structure.lattice import rotation


@dataclass(frozen=True)
class Axis:
    """`orbits` [step, order] holds each moiré order as it is turned by 0, 1, … steps."""

    orbits: Array

    @property
    def fold(self) -> int:
        return len(self.orbits)

    def closed(self, orders: Array) -> Array:
        """With their whole orbits, rising."""
        return np.unique(self.orbits[:, orders])

    def leads(self, orders: Array) -> Array:
        """Whether each is the first of its orbit."""
        return self.orbits[:, orders].min(axis=0) == orders

    def phases(self, only_zero_order: bool) -> Array:
        """λ of the sectors that the sources reach. The zero order has only the two circular ones."""
        steps = np.unique(np.array([1, -1]) % self.fold) if only_zero_order else np.arange(self.fold)
        return np.exp(2j * np.pi * steps / self.fold)


@cache
def _turns(fold: int) -> Array:
    return np.array([rotation(360 * each / fold) for each in range(fold)])


class Sectors:
    """Of some `orders` that are closed under the rotation, with the zero order first.

    Their waves are [sector, energy, (leader, xy), source].
    """

    def __init__(self, axis: Axis, orders: Array, phases: Array) -> None:
        self.orders, fold = orders, axis.fold
        self.leaders = np.flatnonzero(axis.leads(orders))
        self._orbits = np.searchsorted(orders, axis.orbits[:, orders[self.leaders]]).T  # [leader, step]
        self.leader_of, step = np.empty((2, len(orders)), int)
        self.leader_of[self._orbits], step[self._orbits] = np.indices(self._orbits.shape)
        by_step = (phases[:, None] ** np.arange(fold))[..., None, None] * _turns(fold)
        self.weights = by_step[:, step] / fold**0.5  # [sector, order, xy, xy]: a(order) per a(leader)
        self.weights[:, 0] = by_step.mean(axis=1)  # the zero order is its own orbit
        self.scales = np.where(self.leaders > 0, fold**0.5, 1.0)  # a(leader) per a(its own order)

    def gathered(self, waves: Array) -> Array:
        """From [energy, (order, xy), source]."""
        energies, _, sources = waves.shape
        by_order = np.transpose(waves.reshape(energies, -1, 2, sources), (1, 2, 0, 3)).reshape(
            len(self.orders), 2, -1
        )
        parts = (self.weights.conj().mT @ by_order)[:, self._orbits].sum(axis=2)
        shares = np.where(self.leaders > 0, 1.0, 1 / self._orbits.shape[1])  # the zero order is in every step
        return np.swapaxes((parts * shares[:, None, None]).reshape(len(parts), -1, energies, sources), 1, 2)

    def spread(self, waves: Array) -> Array:
        """The inverse of `gathered`."""
        sectors, energies, _, sources = waves.shape
        by_leader = np.swapaxes(waves, 1, 2).reshape(sectors, -1, 2, energies * sources)
        by_order = (self.weights @ by_leader[:, self.leader_of]).sum(axis=0)
        return np.swapaxes(by_order.reshape(-1, energies, sources), 0, 1)

    def groups(self, blocks: Array) -> Array:
        """A number that the rows share which a run couples, from each order's block in that run."""
        return np.repeat(blocks[self._orbits].min(axis=1), 2)
