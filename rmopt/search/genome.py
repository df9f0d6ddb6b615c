"""The geometry of genomes: which genes are discrete or wrap round, and which genomes are one design."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np

from rmopt.base.units import Array

NICHE_RADIUS = 0.3  # in units of a gene's whole range


@dataclass(frozen=True)
class Genome:
    """One entry per gene in each array. A discrete gene sits at `offset` + k·`step`."""

    step: Array  # zero where continuous
    offset: Array
    wraps: Array
    unordered: Array  # categories, which have no neighbours
    item: Array
    free: Array  # false where the search leaves the gene alone
    pinned: Array  # genes that cannot change the result
    mirrors: tuple[Array, ...] = ()  # each marks genes that may all be negated, giving a twin
    swaps: tuple[Array, ...] = ()  # each reorders the genes so that two items trade their slabs
    active: Callable[[Array], Array] | None = None  # if given, it says which genes play a part in a design
    canonical: Callable[[Array], Array] | None = None  # takes all genomes of one design to the same
    logarithmic: Array | None = None  # marks counts, of which each octave is drawn equally often

    def only(self, genes: Array) -> Self:
        return replace(self, free=self.free & genes)

    def __len__(self) -> int:
        return len(self.step)

    @cached_property
    def levels(self) -> Array:
        """How many values each gene takes; zero if continuous."""
        spans = (1 - 2 * self.offset) / np.where(self.step > 0, self.step, 1)
        return np.where(self.pinned, 1, np.where(self.step > 0, np.rint(spans) + 1, 0)).astype(int)

    def snap(self, genomes: Array) -> Array:
        """Into the unit cube and onto the grids."""
        inside = np.where(self.wraps, genomes % 1, np.clip(genomes, 0, 1))
        level = np.clip(
            np.rint((inside - self.offset) / np.where(self.step > 0, self.step, 1)), 0, self.levels - 1
        )
        return np.where(self.levels > 0, self.offset + level * self.step, inside)

    def random(self, count: int, rng: np.random.Generator) -> Array:
        genomes = rng.random((count, len(self)))
        if self.logarithmic is not None and self.logarithmic.any():
            levels = self.levels[self.logarithmic]
            genomes[:, self.logarithmic] = ((levels + 1) ** genomes[:, self.logarithmic] - 1) / levels
        return self.snap(genomes)

    def every(self) -> Array:
        """All genomes of a space with no continuous gene."""
        levels = np.array(list(product(*map(range, self.levels))), float)
        return self.offset + levels * self.step

    def difference(self, a: Array, b: Array) -> Array:
        return np.where(self.wraps, (a - b + 0.5) % 1 - 0.5, a - b)

    def _twins(self, genomes: Array) -> list[Array]:
        twins = [self.canonical(genomes) if self.canonical else genomes]
        for mirror in self.mirrors:
            twins += [np.where(mirror, -twin % 1, twin) for twin in twins]
        active = self.active(genomes) if self.active else True
        return [np.where(active, twin, self.offset) for twin in twins]

    @cached_property
    def _hash_factors(self) -> Array:
        return np.random.default_rng(0).integers(0, 2**63, len(self), np.uint64) * np.uint64(2) + np.uint64(1)

    def identity(self, genomes: Array) -> Array:
        """One number for all genomes that are the same design."""
        digits = [np.rint(twin * 2**30).astype(np.uint64) for twin in self._twins(genomes)]
        return np.min([each @ self._hash_factors for each in digits], axis=0)

    def features(self, genomes: Array) -> Array:
        """Coordinates in which distance means something: shifts on circles, categories on corners."""
        columns = [genomes[:, ~self.wraps & ~self.unordered]]
        columns += [part(2 * np.pi * genomes[:, self.wraps]) / (2 * np.pi) for part in (np.cos, np.sin)]
        for index in np.flatnonzero(self.unordered):
            level = np.minimum((genomes[:, index] / self.step[index]).astype(int), self.levels[index] - 1)
            columns.append(np.sqrt(0.5) * (level[:, None] == np.arange(self.levels[index])))
        return np.hstack(columns)

    def squared_distances(self, a: Array, b: Array) -> Array:
        """[a, b], to the nearest twin."""
        first = self.features(self._twins(a)[0])
        twins = [self.features(twin) for twin in self._twins(b)]
        nearest = np.min([(twin**2).sum(axis=1) - 2 * first @ twin.T for twin in twins], axis=0)
        return nearest + (first**2).sum(axis=1)[:, None]

    def leaders(self, genomes: Array, fitness: Array, count: int, radius: float = NICHE_RADIUS) -> Array:
        """The best of each niche by falling fitness, then the others, up to `count`.

        No design comes twice.
        """
        order = np.argsort(-fitness, kind="stable")
        order = order[np.sort(np.unique(self.identity(genomes[order]), return_index=True)[1])]
        crowded = np.tril(self.squared_distances(genomes[order], genomes[order]) < radius**2, -1).any(axis=1)
        return order[np.argsort(crowded, kind="stable")[:count]]
