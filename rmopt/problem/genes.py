"""A problem's genome: the steps of its genes, and which of them are idle or have twins."""

from itertools import combinations
from math import prod

import numpy as np

from rmopt.base.units import Array
from rmopt.fmm.pattern import pattern_of
from rmopt.problem.problem import Problem
from rmopt.problem.space import LEVELS, Family, Gene, Space
from rmopt.search.genome import Genome
from rmopt.structure.stack import Orientation

_COARSE_MEMBERS = 300


def genome_of(problem: Problem, refinement: int = 1) -> Genome:
    """A gridless slab size moves in its family's coarse step over `refinement`."""
    space, genes = problem.space, problem.space.genes
    counts = np.array([len(gene.parameter.choices) for gene in genes], int)
    step = np.where(counts > 0, 1 / np.maximum(counts, 1), 0.0)
    offset = step / 2
    for index, gene in enumerate(genes):
        if gene.family and not gene.parameter.choices:
            step[index] = max(1, _coarse_step(problem, space.family(gene.family)) // refinement) / (
                LEVELS - 1
            )
    pinned = np.array([_is_idle(problem, gene) for gene in genes], bool)
    varies = space.count.is_free or any(item.slab.is_free for item in space.items)
    return Genome(
        step,
        offset,
        np.array([gene.period > 0 for gene in genes], bool),
        np.array([not gene.parameter.is_ordered for gene in genes], bool),
        np.array([gene.item for gene in genes], int),
        ~pinned,
        pinned,
        _mirrors(problem),
        _swaps(space),
        space.active if varies else None,
    )


def _coarse_step(problem: Problem, family: Family) -> int:
    """Levels between the gridless values that the global search tries, since each member costs a table."""
    on_grid = prod(len(each.choices) or 1 for each in family.parameters)
    per_axis = (min(_COARSE_MEMBERS, problem.affordable_tables) / on_grid) ** (1 / len(family.gridless))
    return (LEVELS - 1) >> int(
        np.clip(np.floor(np.log2(max(per_axis - 1, 1))), 2 if len(family.gridless) < 3 else 1, 6)
    )


def _swaps(space: Space) -> tuple[Array, ...]:
    columns = {(gene.item, gene.parameter): index for index, gene in enumerate(space.genes)}
    swaps = []
    for first, second in combinations(range(len(space.items)), 2):
        order = np.arange(len(space.genes))
        for (item, parameter), index in columns.items():
            is_slabs = space.genes[index].family or parameter.key in ("slab", "flip")
            if item == first and is_slabs and (other := columns.get((second, parameter))) is not None:
                order[[index, other]] = other, index
        if second - first <= 3 and (np.diff(order) < 0).any():
            swaps.append(order)
    return tuple(swaps)


def _shift_axis(space: Space, gene: Gene) -> int | None:
    shift = space.items[gene.item].shift if gene.item >= 0 and not gene.family else ()
    return shift.index(gene.parameter) if len(shift) == 2 and gene.parameter in shift else None


def _sees_only_power(problem: Problem) -> bool:
    return not any(
        each.function or (each.is_phase and each.order not in (None, (0, 0))) for each in problem.measures
    )


def _is_idle(problem: Problem, gene: Gene) -> bool:
    """The flip of a slab of one layer; and the first shift, if all the others can follow it."""
    space = problem.space
    if gene.item >= 0 and gene.parameter is space.items[gene.item].flip:
        return all(
            len(space.family(name).extremes[0].layers) == 1 for name in space.items[gene.item].slab.choices
        )
    axis = _shift_axis(space, gene)
    following = [other for other in space.genes if other.period and _shift_axis(space, other) == axis]
    return (
        gene.item == 0
        and axis is not None
        and len(following) == len(space.items)
        and _sees_only_power(problem)
    )


def _mirrors(problem: Problem) -> tuple[Array, ...]:
    """Negating all shifts along an axis gives a twin if the slabs, the light and the goals are even in it."""
    space, found = problem.space, []
    is_linear = all(
        np.count_nonzero(np.abs(incident) > 1e-12) == 1 and 0 in view.outlets.basis.direction
        for view in problem.views
        for incident in view.incidents
    )
    is_turned = any(turn[1:] != Orientation()[1:] for turn in space.orientations)
    has_orders = any(each.order not in (None, (0, 0)) for each in problem.measures)
    if is_turned or has_orders or problem.robust.samples or not (is_linear and _sees_only_power(problem)):
        return ()
    for axis in range(space.lattice.dimensions):
        operation = np.diag(np.where(np.arange(2) == axis, -1.0, 1.0))
        moving = np.array([_shift_axis(space, gene) == axis for gene in space.genes], bool)
        is_even = all(basis.keeps(operation) for basis in problem.bases) and _slabs_keep(space, operation)
        if moving.any() and is_even and _shifts_negate(space, axis):
            found.append(moving)
    return tuple(found)


def _shifts_negate(space: Space, axis: int) -> bool:
    """Whether every shift along the axis is zero, or wraps round from a lattice point."""
    genes = [gene for gene in space.genes if _shift_axis(space, gene) == axis]
    zeros = sum(len(item.shift) == 2 and item.shift[axis].choices == (0,) for item in space.items)
    wrapping = sum(bool(gene.period) and gene.parameter.low % gene.period == 0 for gene in genes)
    return zeros + wrapping == len(space.items)


def _slabs_keep(space: Space, operation: Array) -> bool:
    """Sizes keep the symmetry that a family's extremes have; places and angles need not."""
    families = space.used_families
    keys = " ".join(each.key for family in families for each in family.parameters)
    layers = (layer for family in families for slab in family.extremes for layer in slab.layers)
    if any(word in keys for word in ("center", "angle", "vertices")):
        return False
    return all(pattern_of(layer, space.lattice).has_symmetry(operation) for layer in layers)
