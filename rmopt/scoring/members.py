"""Genomes as the fast evaluator takes them. A *member* number is a family, a code and an orientation."""

from collections.abc import Callable
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from rmopt.base import limits
from rmopt.base.tracing import number, value_of
from rmopt.base.units import Array
from rmopt.evaluator.contacts import metal_depth
from rmopt.evaluator.population import Population
from rmopt.fmm.bodies import joining_distance, needs_backings
from rmopt.problem.expressions import Scope, evaluated, expressions_in
from rmopt.problem.parameters import Parameter, scope_of
from rmopt.problem.space import Family, Space
from rmopt.problem.states import AS_BUILT, State, least_gap
from rmopt.structure.stack import Orientation, Slab

_GRIDLESS_VALUES = 5  # of one family, beyond which no surrogate can be trained
_TRIAL_DESIGNS = 32


def obstacle(space: Space) -> str:
    """Why slab models cannot serve this space, or nothing if they can."""
    families = space.used_families
    if space.surroundings_vary:
        return "the lattice or a material is free" + ", or a plate's thickness" * space.media.has_plates
    if space.freeforms:
        return "a layer is freeform"
    if any(each.ends for each in (*space.parameters, *(gene.parameter for gene in space.genes))):
        return "the ends of a range are free"
    if any(len(family.gridless) > _GRIDLESS_VALUES for family in families):
        return f"a slab has over {_GRIDLESS_VALUES} values with no grid"
    on_grids = (prod(len(each.choices) or 1 for each in family.parameters) for family in families)
    if max(on_grids, default=0) > limits.FAMILY or sum(family.size for family in families) > 2**51:
        return f"a slab's grid has over {limits.FAMILY:,} members"
    if not space.is_twisted and _always_joined(space):
        return "a metal grating lies so near another item that the two are solved as one"
    return ""


def _always_joined(space: Space) -> bool:
    """Whether the fast evaluator would flag every design: see `evaluator.contacts`."""
    if not space.genes or not Members(space).holds_metal_gratings:
        return False
    members = Members(space)
    population = members.population(np.random.default_rng(0).random((_TRIAL_DESIGNS, len(space.genes))))
    return not (members.unjoined_distances(population) >= joining_distance(space.lattice)).any()


class Members:
    def __init__(self, space: Space, state: State = AS_BUILT) -> None:
        """The `state` may change only gaps and shifts."""
        self._state = state
        self.space, self._families = space, space.used_families
        turns = (each for item in space.items for each in item.orientations)
        self.orientations = list(dict.fromkeys(turns)) or [Orientation()]
        self._orientation_numbers = [
            np.array([self.orientations.index(each) for each in item.orientations]) for item in space.items
        ]
        self._first_codes = np.cumsum([0, *(family.size for family in self._families)]).tolist()

    @cached_property
    def narrowest_gap(self) -> float:
        """Of the gaps that lie between two scatterers."""
        space = self.space
        items = range(len(space.items))
        if items and (space.media.above == space.media.spacer or space.items[0].gap.choices == (0,)):
            items = items[1:]
        return min((least_gap(space, self._state, item) or 0.0 for item in items), default=np.inf)

    def _scope(self, genomes: Array) -> Scope:
        space, drawn = self.space, {}
        for each in filter(lambda each: each.is_free, space.parameters):
            drawn[each.key] = number(space.numbers(genomes, -1, each, "parameters"))
        return self._state.scope(space.parameters, scope_of(space.parameters, drawn))

    def _lengths(self, genomes: Array, item: int, parameter: Parameter, scope: Scope) -> Array:
        """A gap or a shift of each genome."""
        if not expressions_in(parameter.choices):
            return self.space.numbers(genomes, item, parameter)

        def for_all(value: Any) -> Array:
            if isinstance(value, list):
                return np.column_stack(list(map(for_all, value)))
            found = np.broadcast_to(value_of(value), len(genomes))
            return np.where(found.imag == 0, found.real, np.nan)

        choices = np.array([for_all(choice) for choice in evaluated(list(parameter.choices), scope)])
        return choices[self.space.levels(genomes, item, parameter), np.arange(len(genomes))]

    def population(self, genomes: Array) -> Population:
        space, scope = self.space, self._scope(genomes)
        shape = (len(genomes), len(space.items))
        member, gap, shift = np.zeros(shape, np.int64), np.zeros(shape), np.zeros((*shape, 2))
        for index, item in enumerate(space.items):
            codes = []
            for family in map(space.family, item.slab.choices):
                code = np.zeros(len(genomes), np.int64)
                for parameter in family.parameters:
                    code = code * parameter.levels + space.levels(genomes, index, parameter, family.name)
                codes.append(code + self._first_codes[self._families.index(family)])
            code = (
                codes[0]
                if len(codes) == 1
                else np.array(codes)[space.levels(genomes, index, item.slab), np.arange(shape[0])]
            )
            turn = np.zeros(len(genomes), np.int64)
            for parameter in (item.flip, item.mirror, item.rotate):
                turn = turn * parameter.levels + space.levels(genomes, index, parameter)
            member[:, index] = code * len(self.orientations) + self._orientation_numbers[index][turn]
            gap[:, index] = self._lengths(genomes, index, item.gap, scope)
            shift[:, index] = np.column_stack(
                [self._lengths(genomes, index, each, scope) for each in item.shift]
            )
        return Population(member, gap, shift, space.numbers(genomes, -1, space.count))

    def member(self, number: int) -> tuple[Family, int, Orientation]:
        code, turn = divmod(int(number), len(self.orientations))
        index = int(np.searchsorted(self._first_codes, code, side="right")) - 1
        return self._families[index], code - self._first_codes[index], self.orientations[turn]

    def per_item(self, population: Population, of_slab: Callable[[Slab], float], absent: float) -> Array:
        """A function of each item's slab, [candidate, position]."""
        numbers, where = np.unique(population.member, return_inverse=True)
        slabs = (self.space.slab(*self.member(each)[:2]) for each in numbers)
        values = np.array([np.nan if slab is None else of_slab(slab) for slab in slabs], float)
        return np.where(population.present, values[where.reshape(population.gap.shape)], absent)

    @cached_property
    def holds_metal_gratings(self) -> bool:
        slabs = (slab for family in self._families for slab in family.extremes)
        return any(needs_backings(slab, self.space.lattice) for slab in slabs)

    def unjoined_distances(self, population: Population) -> Array:
        """For each candidate, the least distance from a metal grating to the far side of a gap beside it."""
        is_flipped = np.array([each.flip for each in self.orientations])[
            population.member % len(self.orientations)
        ]
        from_top = self.per_item(population, lambda slab: metal_depth(slab.layers), np.inf)
        from_bottom = self.per_item(population, lambda slab: metal_depth(slab.layers[::-1]), np.inf)
        upward, downward = np.where(is_flipped, [from_bottom, from_top], [from_top, from_bottom])
        inner = population.gap[:, 1:] + np.minimum(downward[:, :-1], upward[:, 1:])
        nearest = inner.min(axis=1, initial=np.inf, where=population.present[:, 1:])
        media = self.space.media
        if media.above != media.spacer and population.gap[:, 0].any():
            return np.minimum(nearest, population.gap[:, 0] + upward[:, 0])
        return nearest

    @cached_property
    def _can_be_impossible(self) -> bool:
        """Other values were checked at both ends of their ranges, which is enough."""
        keys = " ".join(gene.parameter.key for gene in self.space.genes)
        return (
            bool(self.space.parameters)
            or "vertices" in keys
            or ("shapes" in keys and self.space.lattice.dimensions == 2)
        )

    def are_possible(self, population: Population) -> Array:
        if not self._can_be_impossible:
            return np.ones(len(population), bool)
        is_placed = (population.gap >= 0) & (
            np.abs([population.gap, *population.shift.transpose(2, 0, 1)]) <= limits.LENGTH
        ).all(axis=0)
        has_slab = np.isfinite(self.per_item(population, lambda slab: 0.0, 0.0))
        return np.asarray((has_slab & (is_placed | ~population.present)).all(axis=1))
