"""All of a twisted stack that does not depend on energy."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rmopt.base.tracing import value_of
from rmopt.base.units import HBAR_C, Array
from rmopt.fmm.basis import Basis
from rmopt.fmm.moire.images import images_of, symmetries_of
from rmopt.fmm.moire.orders import MoireOrders
from rmopt.fmm.moire.runs import Gap, Run
from rmopt.fmm.moire.scatterer import Placement
from rmopt.fmm.moire.sectors import Axis
from rmopt.structure.lattice import as_vector, rotation
from rmopt.structure.materials import Material
from rmopt.structure.stack import Stack
from rmopt.structure.twist import Lattices, lattices_of

Cutter = Callable[[Stack, Lattices], tuple[list[Run], list[Gap]]]


class EqualRuns(NamedTuple):
    """Runs that share their solves, and the offsets of k at which those are needed, in their own axes."""

    first: Run
    places: list[int]
    originals: Array  # [original, xy]


class Layout:
    """At normal incidence equal runs share their blocks, and so do blocks that a symmetry relates."""

    def __init__(self, stack: Stack, light: Basis, cut: Cutter) -> None:
        self.stack, self.light = stack, light
        self.orders = MoireOrders(lattices_of(stack))
        self.runs, self.gaps = cut(stack, self.orders.lattices)
        equal: dict[object, list[int]] = {}
        for place, run in enumerate(self.runs):
            equal.setdefault((run.stack, id(run.stack.stretch)) if light.is_normal else place, []).append(
                place
            )
        self._placements: dict[int, Placement] = {}
        self.equal_runs = list(map(self._shared, equal.values()))
        self.placements = [self._placements[place] for place in range(len(self.runs))]

    def _shared(self, places: list[int]) -> EqualRuns:
        runs, sides = [self.runs[place] for place in places], self.orders.sides
        offsets = [sides[1 - run.side].wavevectors @ sides[run.side].turn for run in runs]
        operations = symmetries_of(runs[0].stack) if self.light.is_normal else [np.eye(2)]
        images = images_of(np.concatenate(offsets), operations)
        cuts = np.cumsum([len(each) for each in offsets[:-1]], dtype=int)
        own = zip(np.split(images.original, cuts), np.split(images.operation, cuts))
        for place, run, (original, operation) in zip(places, runs, own):
            self._placements[place] = Placement(
                self.orders, run.side, run.shift, np.array(operations), original, operation
            )
        return EqualRuns(runs[0], places, images.originals)

    def incident_k(self, energy: Array) -> Array:
        """The in-plane wavevector over k0, [energy, xy], with no gradient."""
        zero_order = replace(self.light, lattice=self.light.lattice.with_harmonics(1))
        return value_of(zero_order.k_over_k0(energy))[:, 0]

    def block_basis(self, side: int, offset: Array) -> Basis:
        """Of one block of a fixed run, at k + `offset` in the run's own axes."""
        own = self.orders.sides[side]
        direction = as_vector(np.array(self.light.direction) @ own.turn)
        return replace(
            self.light, lattice=own.lattice, direction=direction, offsets_in="plane", offset=as_vector(offset)
        )

    def may_open(self, media: Sequence[Material], energy: Array) -> Array:
        """For each order: false if it is closed in all the media, from the least energy to the greatest."""
        index = np.sqrt(np.max([value_of(medium.eps(energy)).real for medium in media], axis=0).clip(0))
        reach = (index + np.linalg.norm(self.incident_k(energy), axis=1)) * energy / HBAR_C
        return self.orders.within(1.01 * reach.max())

    @cached_property
    def axis(self) -> Axis:
        """The rotation of highest order that leaves every run in its place, and the light as it is."""
        for fold in (6, 4, 3, 2) if all(run.shift == (0, 0) for run in self.runs) else ():
            turn = rotation(360 / fold)
            is_shared = all(
                (np.abs(each.operations - turn).max(axis=(1, 2)) < 1e-9).any() for each in self.placements
            )
            if is_shared and (orbits := self.orders.sums.orbits(fold)) is not None:
                return Axis(orbits)
        return Axis(np.arange(len(self.orders))[None])
