"""Which library entries stand behind a problem's members."""

from collections.abc import Container, Iterable
from math import prod
from typing import NamedTuple

import numpy as np

from rmopt.fmm.basis import Basis
from rmopt.library.entry import EntrySpec, accuracy_for
from rmopt.problem.problem import Problem
from rmopt.problem.space import Family
from rmopt.resonance.model import modelled_as
from rmopt.structure.stack import Orientation

Member = tuple[str, int]  # a family's name and a code


class Source(NamedTuple):
    """The slab behind a model: a family's member as fabricated, and turned if the light needs that."""

    family: str
    code: int
    variant: int
    turn: Orientation
    basis: Basis


def source_of(
    family: Family, code: int, variant: int, orientation: Orientation, basis: Basis
) -> tuple[Source, Orientation]:
    """A member's source, and the orientation still to apply to its model."""
    left = modelled_as(family.extremes[0], orientation, basis)[1]
    turn = Orientation() if left == orientation else orientation._replace(flip=False)
    return Source(family.name, code, variant, turn, basis), left


def spec_of(problem: Problem, source: Source) -> EntrySpec:
    space = problem.space
    drawn = space.slab(space.family(source.family), source.code)
    assert drawn is not None
    slab = drawn.misfabricated(*problem.robust.variants[source.variant])
    return EntrySpec(
        slab.transformed(source.turn.in_plane),
        source.basis,
        space.media.spacer,
        problem.window,
        accuracy_for(problem.tolerance),
    )


def sources_of(problem: Problem, family: Family, code: int) -> list[Source]:
    """All that the problem may need of one member."""
    sources = (
        source_of(family, code, variant, orientation, basis)[0]
        for basis in problem.bases
        for variant in range(len(problem.robust.variants))
        for orientation in problem.space.orientations_of(family)
    )
    return list(dict.fromkeys(sources))


def member_specs(problem: Problem, members: Iterable[Member], skip: Container[str] = ()) -> list[EntrySpec]:
    """The entries of some members, less those whose keys are in `skip`."""
    sources = (
        source for name, code in members for source in sources_of(problem, problem.space.family(name), code)
    )
    return [spec for source in sources if (spec := spec_of(problem, source)).key not in skip]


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
