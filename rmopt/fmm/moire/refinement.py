"""Solves a twisted stack with more and more orders in its gaps, until the error is small enough."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rmopt.base.units import Array
from rmopt.fmm.batch import Batch
from rmopt.fmm.moire.coupling import Crossing, scattered_waves
from rmopt.fmm.moire.layout import Layout
from rmopt.fmm.moire.runs import Gap
from rmopt.fmm.moire.scatterer import PROBES, Arriving, BlockSolver, BlockStore, Scattered, Scatterer
from rmopt.fmm.moire.sectors import Sectors
from rmopt.fmm.moire.selection import MOST_ORDERS, Lost, Reach, first_orders, lost_waves

_ALLOWED = 0.7  # of the stack's tolerance


class Solution(NamedTuple):
    scattered: list[Scattered]  # by each run
    kept: list[Array]  # the orders in each gap
    error: Array  # [energy]: the estimate for R and T


class Refinement:
    """At the energies of one `batch`. There is one of `solvers` for each of the layout's `equal_runs`."""

    def __init__(self, layout: Layout, solvers: Sequence[BlockSolver], batch: Batch) -> None:
        self._layout, self._batch = layout, batch
        self._allowed = _ALLOWED * layout.stack.tolerance / max(len(layout.gaps), 1)
        self._reaches = [Reach(layout, gap, batch.energy.real) for gap in layout.gaps]
        self._solvers: dict[int, BlockSolver] = {}
        self._stores: dict[int, BlockStore] = {}
        for runs, solver in zip(layout.equal_runs, solvers):
            self._solvers |= dict.fromkeys(runs.places, solver)
            self._stores |= dict.fromkeys(runs.places, solver.store(batch.energy))

    def first_orders(self) -> list[Array]:
        guesses = (first_orders(self._layout.orders, reach, self._allowed) for reach in self._reaches)
        return [self._usable(gap, orders) for gap, orders in enumerate(guesses)]

    def _usable(self, gap: int, orders: Array) -> Array:
        """The whole orbits, where the runs on both sides hold them."""
        orbits = self._layout.axis.orbits[:, orders]
        is_held = np.ones(orbits.size, bool)
        for place in (gap, gap + 1):
            placement = self._layout.placements[place]
            is_held &= self._solvers[place].holds(
                placement.originals(orbits.ravel()), placement.rows(orbits.ravel())
            )
        return np.unique(orbits[:, is_held.reshape(orbits.shape).all(axis=0)])

    def solution(self, from_above: Arriving, from_below: Arriving, frozen: list[Array] | None) -> Solution:
        """With the `frozen` orders in the gaps, if those are given."""
        layout, kept = self._layout, self.first_orders() if frozen is None else frozen
        phases = layout.axis.phases(not (from_above.orders.any() or from_below.orders.any()))
        while True:
            scatterers = self._scatterers(
                [layout.axis.closed(from_above.orders), *kept, layout.axis.closed(from_below.orders)]
            )
            crossings = [
                self._crossing(gap, Sectors(layout.axis, orders, phases))
                for gap, orders in zip(layout.gaps, kept)
            ]
            scattered = scattered_waves(scatterers, crossings, from_above, from_below)
            lost = [
                lost_waves(upper, lower, orders, reach)
                for (upper, lower), orders, reach in zip(pairwise(scattered), kept, self._reaches)
            ]
            rooms = [(MOST_ORDERS - len(orders)) // layout.axis.fold for orders in kept]
            added = [
                self._usable(gap, each.worth_keeping(self._allowed, room))
                for gap, (each, room) in enumerate(zip(lost, rooms) if frozen is None else ())
            ]
            if not any(map(len, added)):
                return Solution(
                    scattered,
                    kept,
                    sum(each.error for each in lost) + _error_of_blocks(scattered, lost),
                )
            kept = list(map(np.union1d, kept, added))

    def _scatterers(self, at_faces: list[Array]) -> list[Scatterer]:
        """`at_faces` are the orders in which waves arrive: from above, in each gap, and from below."""
        placements, arriving = self._layout.placements, [np.concatenate(each) for each in pairwise(at_faces)]
        for runs in self._layout.equal_runs:
            self._stores[runs.places[0]].require(
                np.concatenate([placements[place].originals(arriving[place]) for place in runs.places]),
                np.concatenate([placements[place].rows(arriving[place]) for place in runs.places]),
            )
        return [
            self._stores[place].scatterer(each, arriving[place], self._layout.axis)
            for place, each in enumerate(placements)
        ]

    def _crossing(self, gap: Gap, sectors: Sectors) -> Crossing:
        batch = self._batch
        light = replace(self._layout.light, medium=batch.basis.medium)
        basis = self._layout.orders.basis(light, sectors.orders[sectors.leaders])
        kz = basis.kz_by_order(batch.material(gap.medium), batch.energy)
        return Crossing(sectors, np.exp(1j * kz * batch.depth(gap.thickness))[:, basis.order])


def _error_of_blocks(scattered: list[Scattered], lost: list[Lost]) -> Array:
    """An error δS of the runs changes an amplitude by about δS times the intensity in their ports.

    That is what arrives at them and, since a block may be resonant, what leaves them into the gaps.
    """
    error = max(run.scatterer.error for run in scattered)
    if not error:
        return np.zeros(len(scattered[0].arriving[0].waves))
    arriving = (np.abs(face.waves[..., -PROBES:]) ** 2 for run in scattered for face in run.arriving)
    intensity = sum(each.sum(axis=(1, 2)) for each in arriving) + sum(each.sent for each in lost)
    return np.asarray(error * intensity / PROBES)
