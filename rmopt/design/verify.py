"""Exact verification of a design from its geometry alone, and the checks that may overturn it."""

from dataclasses import dataclass, replace

import numpy as np

from rmopt.base import limits
from rmopt.base.units import Array
from rmopt.design.fine_grid import on_fine_grid, resonance_of
from rmopt.fmm.solver import solve_bytes
from rmopt.problem.problem import Problem
from rmopt.problem.robust import Robust
from rmopt.scoring.exact import exact_scores
from rmopt.scoring.library import FastScorer
from rmopt.search.scores import Scores
from rmopt.structure.stack import Stack

__all__ = ["Recheck", "differences", "placement_sensitivity", "recheck", "resonance_of"]


@dataclass(frozen=True)
class Recheck:
    """Exact scores under changes that a sound result does not feel, and what fabrication errors do to it."""

    harmonics: int
    more_harmonics: Scores
    fine_grid: Scores
    sensitivity: dict[str, Array]  # the largest change of each objective's value
    solves: int


def recheck(
    problem: Problem, stack: Stack, exact: Scores, nm: float, placement: dict[str, Array] | None
) -> Recheck:
    """`placement` is the sensitivity to gaps and shifts, if the fast evaluator has given it."""
    lattice = stack.lattice.refined()
    if solve_bytes(replace(problem.bases[0], lattice=lattice), len(stack.items)) > limits.memory_bytes() / 2:
        lattice = stack.lattice.refined(1.0)
    richer = problem.with_harmonics(lattice.harmonics)
    nominal = replace(problem, robust=Robust())
    as_drawn = (exact_scores(nominal, stack) if problem.robust.samples else exact).values[0]

    def change(thicker: float, wider: float) -> Array:
        stacks = (
            replace(
                stack, items=tuple(item.misfabricated(sign * thicker, sign * wider) for item in stack.items)
            )
            for sign in (1, -1)
        )
        return np.abs([exact_scores(nominal, each).values[0] - as_drawn for each in stacks]).max(axis=0)

    moves = [] if placement else _moves(len(stack.items), stack.lattice.dimensions, nm)
    moved = [exact_scores(nominal, _moved(stack, *move)).values[0] for move in moves]
    return Recheck(
        len(lattice.orders),
        exact_scores(richer, replace(stack, lattice=lattice)),
        on_fine_grid(problem, stack, exact),
        (placement or _largest_changes(moves, np.array([as_drawn, *moved])))
        | {"thickness": change(nm, 0), "width": change(0, nm)},
        4 + len(moves) + bool(problem.robust.samples) + 2 * problem.robust.copies,
    )


def _moves(items: int, dimensions: int, nm: float) -> list[tuple[int, Array]]:
    """Each item but the first, with each step of its gap and of its shift along x and y."""
    steps = nm * np.eye(3)[: 1 + dimensions]
    return [(item, sign * step) for item in range(1, items) for step in steps for sign in (1, -1)]


def _moved(stack: Stack, position: int, step: Array) -> Stack:
    items = list(stack.items)
    items[position] = items[position].moved(step[0], (step[1], step[2]))
    return replace(stack, items=tuple(items))


def _largest_changes(moves: list[tuple[int, Array]], values: Array) -> dict[str, Array]:
    """`values` are those of the design, and then of each move."""
    changes, is_gap = np.abs(values[1:] - values[0]), np.array([step[0] != 0 for _, step in moves], bool)
    return {"gap": changes[is_gap].max(axis=0, initial=0), "shift": changes[~is_gap].max(axis=0, initial=0)}


def placement_sensitivity(scorer: FastScorer, genome: Array, nm: float) -> dict[str, Array]:
    """The largest change of each value when any one gap or shift is off by ± `nm`, by the fast evaluator."""
    design = scorer.members.population(genome[None])
    moves = _moves(design.count[0], scorer.problem.space.lattice.dimensions, nm)
    moved = design[np.zeros(1 + len(moves), int)]
    for row, (item, step) in enumerate(moves, start=1):
        moved.gap[row, item] = max(0.0, moved.gap[row, item] + step[0])
        moved.shift[row, item] += step[1:]
    return _largest_changes(moves, scorer.score(moved).values)


def differences(problem: Problem, first: Scores, second: Scores) -> Array:
    """[design, objective], on the scale of R and T."""
    columns = []
    for objective, a, b in zip(problem.objectives, first.values.T, second.values.T):
        size = np.maximum(1, np.abs(a)) if objective.function else 1
        columns.append(np.abs(objective.score(a) - objective.score(b)) / size)
    return np.transpose(columns)
