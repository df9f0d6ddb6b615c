"""The search space: what is free, and how a genome in the unit cube becomes a stack."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from math import prod
from typing import Any

import numpy as np

from rmopt.base.units import Array
from rmopt.evaluator.population import Population
from rmopt.structure.lattice import Lattice
from rmopt.structure.stack import Item, Media, Orientation, Slab, Stack

LEVELS = 1025  # of a gridless slab size: finer than any fabrication


@dataclass(frozen=True)
class Parameter:
    """A value from `choices` or, with none, from `low` to `high`. One choice makes it fixed."""

    key: str
    choices: tuple[Any, ...] = field(default=(), hash=False)  # they may be lists or tables
    low: float = 0.0
    high: float = 0.0

    @property
    def is_free(self) -> bool:
        return len(self.choices) != 1

    @property
    def is_ordered(self) -> bool:
        if not all(type(choice) in (int, float) for choice in self.choices):
            return False
        steps = np.diff(self.choices)
        return bool((steps > 0).all() or (steps < 0).all())

    @property
    def levels(self) -> int:
        return len(self.choices) or LEVELS

    def at(self, level: int) -> Any:
        return (
            self.choices[level] if self.choices else self.low + (self.high - self.low) * level / (LEVELS - 1)
        )


@dataclass(frozen=True)
class Family:
    """Slabs that differ in some values. A member's *code* is its levels as one mixed-radix number."""

    name: str
    parameters: tuple[Parameter, ...]
    build: Callable[[tuple[Any, ...]], Slab] = field(compare=False)
    extremes: tuple[Slab, ...]  # each parameter at each choice or end: what identifies the family

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(parameter.levels for parameter in self.parameters)

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def gridless(self) -> list[int]:
        return [index for index, parameter in enumerate(self.parameters) if not parameter.choices]

    def values(self, code: int) -> tuple[Any, ...]:
        levels = np.unravel_index(code, self.shape) if self.parameters else ()
        return tuple(parameter.at(int(level)) for parameter, level in zip(self.parameters, levels))


@dataclass(frozen=True)
class ItemSpace:
    slab: Parameter
    flip: Parameter
    mirror: Parameter
    rotate: Parameter
    gap: Parameter
    shift: tuple[Parameter, ...]  # x and y, or one parameter of (x, y) pairs

    @property
    def orientations(self) -> list[Orientation]:
        return [
            Orientation(*each)
            for each in product(self.flip.choices, self.mirror.choices, self.rotate.choices)
        ]


@dataclass(frozen=True)
class Gene:
    item: int  # −1 for the slab count
    parameter: Parameter
    family: str = ""  # set for a slab's own values
    period: float = 0.0  # set for a shift that wraps round

    @property
    def label(self) -> str:
        return self.parameter.key if self.item < 0 else f"item{self.item + 1}.{self.parameter.key}"

    @property
    def job_key(self) -> str:
        table = "slabs" if self.family else "stack" if self.item < 0 else f"stack.items[{self.item}]"
        return f"{table}.{self.parameter.key}"


@dataclass(frozen=True)
class Space:
    """A *member* number stands for a family, a code and an orientation."""

    lattice: Lattice
    media: Media
    families: tuple[Family, ...]
    items: tuple[ItemSpace, ...]
    count: Parameter

    @cached_property
    def genes(self) -> list[Gene]:
        genes = [Gene(-1, self.count)]
        for index, item in enumerate(self.items):
            genes += [
                Gene(index, each) for each in (item.slab, item.flip, item.mirror, item.rotate, item.gap)
            ]
            for axis, each in enumerate(item.shift):
                period = self.lattice.period_along(axis) or np.inf
                wraps = not each.choices and each.high - each.low >= period * (1 - 1e-9)
                genes.append(Gene(index, each, period=period if wraps else 0.0))
            for family in self._families_of(item):
                genes += [Gene(index, each, family.name) for each in family.parameters]
        return [gene for gene in genes if gene.parameter.is_free]

    def _families_of(self, item: ItemSpace) -> list[Family]:
        return [self.family(name) for name in dict.fromkeys(item.slab.choices)]

    def family(self, name: str) -> Family:
        return next(family for family in self.families if family.name == name)

    @property
    def used_families(self) -> list[Family]:
        return [
            family for family in self.families if any(family.name in item.slab.choices for item in self.items)
        ]

    @property
    def is_gridless(self) -> bool:
        return any(family.gridless for family in self.used_families)

    @cached_property
    def orientations(self) -> list[Orientation]:
        return list(dict.fromkeys(each for item in self.items for each in item.orientations)) or [
            Orientation()
        ]

    @cached_property
    def _first_codes(self) -> list[int]:
        return np.cumsum([0, *(family.size for family in self.families)]).tolist()

    @cached_property
    def _columns(self) -> dict[tuple[int, str, str], int]:
        return {(gene.item, gene.family, gene.parameter.key): index for index, gene in enumerate(self.genes)}

    @cached_property
    def narrowest_gap(self) -> float:
        """Of the gaps that lie between two scatterers."""
        gaps = [item.gap for item in self.items]
        if gaps and (self.media.above == self.media.spacer or gaps[0].choices == (0,)):
            gaps = gaps[1:]
        return min((min(gap.choices, default=gap.low) for gap in gaps), default=np.inf)

    def levels(self, genomes: Array, item: int, parameter: Parameter, family: str = "") -> Array:
        if not parameter.is_free:
            return np.zeros(len(genomes), np.int64)
        column = genomes[:, self._columns[item, family, parameter.key]]
        if not parameter.choices:
            return np.rint(column * (LEVELS - 1)).astype(np.int64)
        return np.minimum((column * parameter.levels).astype(np.int64), parameter.levels - 1)

    def _numbers(self, genomes: Array, item: int, parameter: Parameter) -> Array:
        if parameter.choices:
            return np.array(parameter.choices)[self.levels(genomes, item, parameter)]
        index = self._columns[item, "", parameter.key]
        return parameter.low + genomes[:, index] * (
            self.genes[index].period or parameter.high - parameter.low
        )

    def population(self, genomes: Array) -> Population:
        shape = (len(genomes), len(self.items))
        member, gap, shift = np.zeros(shape, np.int64), np.zeros(shape), np.zeros((*shape, 2))
        for index, item in enumerate(self.items):
            codes = []
            for family in map(self.family, item.slab.choices):
                code = np.zeros(len(genomes), np.int64)
                for parameter in family.parameters:
                    code = code * parameter.levels + self.levels(genomes, index, parameter, family.name)
                codes.append(code + self._first_codes[self.families.index(family)])
            code = (
                codes[0]
                if len(codes) == 1
                else np.array(codes)[self.levels(genomes, index, item.slab), np.arange(shape[0])]
            )
            turn = np.zeros(len(genomes), np.int64)
            for parameter in (item.flip, item.mirror, item.rotate):
                turn = turn * parameter.levels + self.levels(genomes, index, parameter)
            member[:, index] = code * len(self.orientations) + self._orientation_numbers[index][turn]
            gap[:, index] = self._numbers(genomes, index, item.gap)
            shift[:, index] = np.column_stack([self._numbers(genomes, index, each) for each in item.shift])
        return Population(member, gap, shift, self._numbers(genomes, -1, self.count))

    @cached_property
    def _orientation_numbers(self) -> list[Array]:
        return [
            np.array([self.orientations.index(each) for each in item.orientations]) for item in self.items
        ]

    def member(self, number: int) -> tuple[Family, int, Orientation]:
        code, turn = divmod(int(number), len(self.orientations))
        index = int(np.searchsorted(self._first_codes, code, side="right")) - 1
        return self.families[index], code - self._first_codes[index], self.orientations[turn]

    def slab(self, family: Family, code: int) -> Slab:
        if (family.name, code) not in self._slabs:
            if len(self._slabs) > 20_000:
                self._slabs.clear()
            self._slabs[family.name, code] = family.build(family.values(code))
        return self._slabs[family.name, code]

    @cached_property
    def _slabs(self) -> dict[tuple[str, int], Slab]:
        return {}

    def thickness(self, population: Population) -> Array:
        numbers, where = np.unique(population.member, return_inverse=True)
        slabs = np.array([self.slab(*self.member(number)[:2]).thickness for number in numbers])
        return ((slabs[where.reshape(population.gap.shape)] + population.gap) * population.present).sum(
            axis=1
        )

    def orientations_of(self, family: Family) -> list[Orientation]:
        users = [item for item in self.items if family.name in item.slab.choices]
        return list(dict.fromkeys(each for item in users for each in item.orientations))

    def stack(self, genome: Sequence[float] | Array) -> Stack:
        population = self.population(np.array(genome, float).reshape(1, len(self.genes)))
        items = []
        for position in range(population.count[0]):
            family, code, orientation = self.member(population.member[0, position])
            x, y = population.shift[0, position].tolist()
            items.append(
                Item(self.slab(family, code), float(population.gap[0, position]), (x, y), orientation)
            )
        return Stack(self.lattice, tuple(items), self.media)

    def active(self, genomes: Array) -> Array:
        """[candidate, gene]: false for the genes of absent items and of families not chosen."""
        count = self._numbers(genomes, -1, self.count)
        mask = np.array([gene.item for gene in self.genes], int) < count[:, None]
        for index, gene in enumerate(self.genes):
            if gene.family and (slab := self.items[gene.item].slab).is_free:
                mask[:, index] &= np.array(slab.choices)[self.levels(genomes, gene.item, slab)] == gene.family
        return mask

    def columns(self, genomes: Array) -> dict[str, list[Any]]:
        """Every free value of each design, by label; None where it plays no part."""
        found = {}
        for gene, active in zip(self.genes, self.active(genomes).T):
            if gene.family or gene.parameter.choices:
                levels = self.levels(genomes, gene.item, gene.parameter, gene.family)
                values = [gene.parameter.at(level) for level in levels.tolist()]
            else:
                values = self._numbers(genomes, gene.item, gene.parameter).tolist()
            found[gene.label] = [value if counts else None for value, counts in zip(values, active)]
        return found
