"""Which library entries stand behind a problem's members."""

from collections.abc import Container, Iterable
from dataclasses import replace
from functools import cache
from math import prod
from typing import NamedTuple

import numpy as np

from rmopt.evaluator.population import Place
from rmopt.fmm.basis import Basis
from rmopt.library.path_entry import Spec
from rmopt.library.plan import EntryPlan
from rmopt.problem.problem import Problem
from rmopt.problem.space import Family, Space
from rmopt.resonance.model import lowest_orders, modelled_as
from rmopt.resonance.scans import Scan, scans_of
from rmopt.scoring.members import Members
from rmopt.scoring.probed import probed_distance
from rmopt.structure.stack import Backing, Backings, Orientation, Slab

Member = tuple[str, int]  # a family's name and a code


class Source(NamedTuple):
    """The slab behind a model: a family's member as fabricated, and turned if the light needs that."""

    family: str
    code: int
    variant: int
    turn: Orientation
    plan: EntryPlan
    backings: Backings | None  # None in the spacer, and where they make no difference


def _seeks_lines(problem: Problem) -> bool:
    return any(measure.is_resonance for measure in problem.measures)


def _slabs(problem: Problem) -> list[Slab]:
    return [slab for family in problem.space.used_families for slab in family.extremes]


def lights_of(problem: Problem) -> dict[Basis, Basis | Scan]:
    """For each of the problem's bases, the scan that it is part of, or else itself.

    A line's width needs a model with its poles, so a basis in which one is sought is in no scan.
    """
    for_lines = {view.outlets.basis for view in problem.views if view.is_resonance}
    bases = problem.bases
    scans = scans_of((each for each in bases if each not in for_lines), _slabs(problem), problem.window)
    return {basis: scans.get(basis, basis) for basis in bases}


def plan_of(problem: Problem, light: Basis | Scan) -> EntryPlan:
    # The width of a sharp line feels channels that R and T elsewhere do not, and any joint in a fit.
    gap = 0.0 if _seeks_lines(problem) else narrowest_gap(problem)
    plan = EntryPlan.of(light, problem.space.media, _slabs(problem), problem.window, problem.tolerance, gap)
    return replace(plan, slack=0.0) if _seeks_lines(problem) else plan


def plans_of(problem: Problem) -> list[EntryPlan]:
    return [plan_of(problem, light) for light in dict.fromkeys(lights_of(problem).values())]


def entry_bases(problem: Problem) -> list[Basis]:
    """In which each member's entries are solved."""
    lights = dict.fromkeys(lights_of(problem).values())
    stored = (
        replace(each.basis, polarizations=each.stored) if isinstance(each, Scan) else each for each in lights
    )
    paths = (each.path if isinstance(each, Scan) else None for each in lights)
    return [basis for basis, _ in dict.fromkeys(zip(stored, paths))]


def kept_channels(plan: EntryPlan) -> int:
    """How many channels the plan's models have."""
    return lowest_orders(plan.basis, plan.kept).size


def narrowest_gap(problem: Problem) -> float:
    least = min(Members(problem.space, state).narrowest_gap for state in problem.states)
    return min(max(0.0, least - problem.robust.gap), probed_distance(problem))


def source_of(
    space: Space,
    family: Family,
    code: int,
    variant: int,
    orientation: Orientation,
    place: Place,
    plan: EntryPlan,
) -> tuple[Source, Orientation]:
    """A member's source in a place, and the orientation still to apply to its model."""
    left = modelled_as(family.extremes[0], orientation, plan.basis)[1]
    turn = Orientation() if left == orientation else orientation._replace(flip=False)
    media, backings = space.media, None
    above = Backing(media.above if place.is_first else media.spacer)
    below = Backing(media.below if place.is_last else media.spacer)
    if not above == below == Backing(media.spacer) and any(map(plan.feels_backings, family.extremes)):
        backings = (below, above) if orientation.flip else (above, below)
    return Source(family.name, code, variant, turn, plan, backings), left


def spec_of(problem: Problem, source: Source) -> Spec:
    space = problem.space
    drawn = space.slab(space.family(source.family), source.code)
    assert drawn is not None
    slab = drawn.misfabricated(*problem.robust.variants[source.variant])
    return source.plan.spec(slab.transformed(source.turn.in_plane), source.backings)


def _placements(space: Space, family: Family) -> list[tuple[Orientation, Place]]:
    """Every way in which a design can hold a member of the family."""
    return [
        (orientation, Place(index == 0 and item.gap.choices == (0,), index == count - 1))
        for index, item in enumerate(space.items)
        if family.name in item.slab.choices
        for count in space.count.choices
        if index < count
        for orientation in item.orientations
    ]


def sources_of(problem: Problem, family: Family, code: int) -> list[Source]:
    """All that the problem may need of one member."""
    placements = dict.fromkeys(_placements(problem.space, family))
    sources = (
        source_of(problem.space, family, code, variant, orientation, place, plan)[0]
        for plan in plans_of(problem)
        for variant in range(len(problem.robust.variants))
        for orientation, place in placements
    )
    return list(dict.fromkeys(sources))


def member_specs(problem: Problem, members: Iterable[Member], skip: Container[str] = ()) -> list[Spec]:
    """The entries of some members, less those whose keys are in `skip`."""
    of_family = cache(lambda name: sources_of(problem, problem.space.family(name), 0))
    sources = (source._replace(code=code) for name, code in members for source in of_family(name))
    specs = dict.fromkeys(spec_of(problem, source) for source in sources)  # s and p may share one
    return [spec for spec in specs if spec.key not in skip]


def smooth_inputs(family: Family) -> list[int]:
    """The parameters that a slab surrogate varies smoothly with; the others each get a model of their own."""
    return [
        index
        for index, each in enumerate(family.parameters)
        if index in family.gridless or (each.is_ordered and each.levels > 4)
    ]


def entries_per_group(family: Family) -> int:
    """That a slab surrogate starts from, for each choice of the values that it does not vary with."""
    inputs = len(smooth_inputs(family))
    return {1: 8}.get(inputs, 6 * inputs**2)


def first_entry_count(family: Family) -> int:
    return entries_per_group(family) * prod(np.delete(family.shape, smooth_inputs(family)).tolist())
