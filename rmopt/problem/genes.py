"""A problem's genome: the steps of its genes, and which of them are idle or have twins."""

from functools import partial
from itertools import combinations, product
from math import prod

import numpy as np

from rmopt.base.units import Array
from rmopt.fmm.pattern import pattern_of
from rmopt.problem.parameters import LEVELS
from rmopt.problem.problem import Problem
from rmopt.problem.space import Family, Gene, Space
from rmopt.search.genome import Genome
from rmopt.structure.stack import Orientation

_COARSE_MEMBERS = 300


def genome_of(problem: Problem, exact: bool = False) -> Genome:
    """For slab models a gridless slab value moves in steps, since each member costs a table.

    The `exact` solver needs none.
    """
    space, genes = problem.space, problem.space.genes
    counts = np.array([len(gene.parameter.choices) for gene in genes], int)
    step = np.where(counts > 0, 1 / np.maximum(counts, 1), 0.0)
    offset = step / 2
    for family in () if exact else space.used_families:
        for item, parameter in product(
            range(len(space.items)), (family.parameters[at] for at in family.gridless)
        ):
            if family.name in space.items[item].slab.choices:
                step[space.column(item, parameter, family.name)] = _coarse_step(problem, family) / (
                    LEVELS - 1
                )
    stripe_counts = [
        (item, family.parameters[freeform.first], family.name) for item, family, freeform in space.freeforms
    ]
    is_count = np.isin(
        np.arange(len(genes)), [space.column(*each) for each in stripe_counts if each[1].is_free]
    )
    pinned = np.array([_is_idle(problem, gene) for gene in genes], bool)
    varies = space.count.is_free or any(item.slab.is_free for item in space.items) or bool(space.freeforms)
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
        partial(_canonical, space, pinned) if space.freeforms else None,
        is_count,
    )


def _canonical(space: Space, pinned: Array, genomes: Array) -> Array:
    """A freeform layer's shares count only in proportion. If its start is idle, any stripe may come first."""
    genomes = genomes.copy()
    for item, family, freeform in space.freeforms:
        count, start, *parameters = family.parameters[freeform.places]
        columns = [space.column(item, each, family.name) for each in parameters]
        stripes = space.numbers(genomes, item, count, family.name)
        shares = genomes[:, columns] * freeform.is_used(stripes)
        if pinned[space.column(item, start, family.name)]:
            widest = 2 * shares[:, ::2].argmax(axis=1)
            shares = np.take_along_axis(
                shares, (np.arange(len(columns)) + widest[:, None]) % (2 * stripes[:, None]), 1
            )
        genomes[:, columns] = shares / np.maximum(shares.max(axis=1, keepdims=True), 1e-300)
    return genomes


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
    """The flip of one upright, isotropic layer; and the first shift, if all the others can follow it.

    Likewise the start of a freeform layer that is the only pattern.
    """
    space = problem.space
    if gene.family and gene.period:
        layers = space.family(gene.family).extremes[0].layers
        is_alone = len(space.items) == 1 and [len(layer.shapes) for layer in layers if layer.shapes] == [1]
        return is_alone and _sees_only_power(problem)
    if gene.item >= 0 and gene.parameter is space.items[gene.item].flip:
        slabs = (slab for name in space.items[gene.item].slab.choices for slab in space.family(name).extremes)
        may_lean = bool(problem.robust.wall_angle)
        return not may_lean and all(
            len(slab.layers) == 1 and slab.layers[0].is_isotropic and not slab.layers[0].is_sloped
            for slab in slabs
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
    is_turned = any(turn[1:] != Orientation()[1:] for item in space.items for turn in item.orientations)
    has_orders = any(each.order not in (None, (0, 0)) for each in problem.measures)
    # Or else the extremes tell nothing of the other designs.
    is_plain = not (space.parameters or space.freeforms or space.is_twisted)
    if (
        not is_plain
        or is_turned
        or has_orders
        or problem.robust.samples
        or not (is_linear and _sees_only_power(problem))
    ):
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
