"""What small errors of fabrication do to a design's values, and to its resonances."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from rmopt.base.units import HC, Array
from rmopt.problem.objectives import Objective
from rmopt.problem.problem import Problem
from rmopt.problem.q_ratings import best_rated, shown_poles
from rmopt.problem.states import AS_BUILT, Device
from rmopt.resonance.rational import quality
from rmopt.scoring.exact import exact_responses, exact_scores
from rmopt.scoring.library import FastScorer
from rmopt.structure.stack import Stack
from rmopt.structure.twist import lattices_of

TWIST_DEGREES = 0.1
_FIRST_STEP = 1 / 32  # of an error: it shows which way a pole moves
_MOST_STEPS = 12
_CLEAR = 1 / 3  # a pole is recognised within this share of the distance to any other

Flaw = Callable[[float, Stack], Stack]  # makes so many times one error, of either sign


class Drift(NamedTuple):
    """The largest changes of one resonance under one kind of error. They are NaN if it was lost."""

    shift_mev: float
    shift_nm: float
    relative_q_change: float


def flaws_of(stack: Stack, nm: float) -> dict[str, list[Flaw]]:
    """Each kind of error, in every place where it can be made."""
    steps = _steps(len(stack.items), 2 if stack.is_twisted else stack.lattice.dimensions, nm)
    flaws: dict[str, list[Flaw]] = {
        "gap": [partial(_moved, item, step) for item, step in steps if step[0]],
        "shift": [partial(_moved, item, step) for item, step in steps if not step[0]],
        "thickness": [partial(_misfabricated, nm, 0)],
        "width": [partial(_misfabricated, 0, nm)],
    }
    # The slabs on the second lattice turn together, since one alone might make a third.
    if stack.is_twisted and (turning := [item for item, on in lattices_of(stack).of_item.items() if on]):
        flaws["twist"] = [partial(_twisted, turning)]
    return flaws


def _steps(items: int, dimensions: int, nm: float) -> list[tuple[int, Array]]:
    """Each item but the first, with a step (gap, x, y) of its gap and of its shift along each axis."""
    return list(product(range(1, items), nm * np.eye(3)[: 1 + dimensions]))


def _misfabricated(thicker: float, wider: float, times: float, stack: Stack) -> Stack:
    items = (item.misfabricated(times * thicker, times * wider) for item in stack.items)
    return replace(stack, items=tuple(items))


def _moved(position: int, step: Array, times: float, stack: Stack) -> Stack:
    items, (gap, x, y) = list(stack.items), times * step
    items[position] = items[position].moved(gap, (x, y))
    return replace(stack, items=tuple(items))


def _twisted(positions: list[int], times: float, stack: Stack) -> Stack:
    items = list(stack.items)
    for position in positions:
        items[position] = replace(items[position], twist=items[position].twist + times * TWIST_DEGREES)
    return replace(stack, items=tuple(items))


def value_changes(problem: Problem, design: Device, values: Array, flaws: list[Flaw]) -> Array:
    """The largest change of each objective from its `values`, over the flaws with either sign."""
    flawed = (design.changed(partial(flaw, sign)) for flaw in flaws for sign in (1, -1))
    found = np.array([values, *(exact_scores(problem, each).values[0] for each in flawed)])
    return np.abs(found - values).max(axis=0)


def placement_sensitivity(scorer: FastScorer, genome: Array, nm: float) -> dict[str, Array]:
    """The largest change of each value when any one gap or shift is off by ± `nm`, by the fast evaluator."""
    states = scorer.populations(genome[None])
    steps = _steps(states[AS_BUILT].count[0], scorer.problem.space.lattice.dimensions, nm)
    moves = [(item, sign * step) for item, step in steps for sign in (1, -1)]
    moved = {state: design[np.zeros(1 + len(moves), int)] for state, design in states.items()}
    for each, (row, (item, step)) in product(moved.values(), enumerate(moves, start=1)):
        each.gap[row, item] = max(0.0, each.gap[row, item] + step[0])
        each.shift[row, item] += step[1:]
    values = scorer.score(moved).values
    changes, is_gap = np.abs(values[1:] - values[0]), np.array([step[0] != 0 for _, step in moves], bool)
    return {"gap": changes[is_gap].max(axis=0, initial=0), "shift": changes[~is_gap].max(axis=0, initial=0)}


def resonance_drifts(
    problem: Problem, design: Device, flaws: dict[str, list[Flaw]]
) -> list[dict[str, Drift]]:
    """For the resonance of each Q objective in each of its settings."""
    tracks = (
        _Track(problem, objective.in_setting(setting), design[setting.state])
        for objective in problem.objectives
        if objective.is_resonance
        for setting in objective.settings
    )
    return [{kind: track.drift(own) for kind, own in flaws.items()} for track in tracks]


class _Track:
    """Follows one resonance as an error grows.

    A narrow line moves by many of its widths, and may pass a neighbour or leave the range that is fitted.
    """

    def __init__(self, problem: Problem, objective: Objective, stack: Stack) -> None:
        self.problem, self.objective, self.stack = problem, objective, stack
        self.shown = self._poles(stack, objective.at)
        self.start = complex(best_rated(objective, np.append(self.shown, np.nan)[None])[1][0])

    def _poles(self, stack: Stack, wanted: float) -> Array:
        """In the objective's own range, which moves as far as it must to hold the energy `wanted`."""
        low, high = self.objective.bands[0]
        margin = min((high - low) / 10, self.objective.at - low, high - self.objective.at)
        offset = wanted - np.clip(wanted, low + margin, high - margin)
        moved = self.objective.sampled_at(self.objective.light.energies + offset)
        (view,) = replace(self.problem, objectives=(moved,), constraints=()).views
        poles = shown_poles(moved, exact_responses([stack], view)[0])[0]
        return poles[~np.isnan(poles)]

    def _end(self, flaw: Flaw, sign: float) -> complex:
        """Each step is predicted from the last, and is halved unless one pole is clearly the nearest."""
        done, step, pole, slope, shown = 0.0, _FIRST_STEP, self.start, 0j, self.shown
        for _ in range(_MOST_STEPS):
            predicted = pole + slope * step
            found = self._poles(flaw(sign * (done + step), self.stack), predicted.real)
            nearest, second = np.sort(np.append(np.abs(found - predicted), [np.inf, np.inf]))[:2]
            neighbour = np.abs(shown[shown != pole] - pole).min(initial=np.ptp(self.objective.bands[0]) / 2)
            if not nearest < _CLEAR * min(second, neighbour):
                step /= 2
                continue
            following = complex(found[np.abs(found - predicted).argmin()])
            done, slope, pole, shown = done + step, (following - pole) / step, following, found
            if done > 1 - 1e-9:
                return pole
            step = 1 - done if done == _FIRST_STEP else min(1 - done, 2 * step)
        return complex(np.nan, np.nan)

    def drift(self, flaws: list[Flaw]) -> Drift:
        if np.isnan(self.start):
            return Drift(np.nan, np.nan, np.nan)
        poles = np.array([self.start, *(self._end(flaw, sign) for flaw in flaws for sign in (1, -1))])
        measures = poles.real, HC / poles.real, quality(poles) / quality(poles[:1])
        return Drift(*(float(np.abs(each - each[0]).max()) for each in measures))
