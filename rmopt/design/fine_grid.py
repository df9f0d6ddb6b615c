"""A design's true values: each band integrated by the exact solver, and each Q from a pole search."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rmopt.base.units import Array
from rmopt.design.lines import lines_of
from rmopt.fmm.fringes import fringe_counts
from rmopt.problem.objectives import Objective
from rmopt.problem.problem import Measured, Problem, View
from rmopt.resonance.stack_poles import Resonator, across_lines
from rmopt.scoring.exact import basis_for, exact_responses
from rmopt.search.scores import Scores
from rmopt.structure.stack import Stack

_ACROSS_A_LINE = np.array([-8, -4, -2, -1, -0.5, 0, 0.5, 1, 2, 4, 8])  # in half-widths
_BEND = 3e-3  # that a step may have at its middle; once halved, its trapezoids are off by a sixth of that
_MOST_HALVINGS = 16
_STEPS_PER_FRINGE = 2.618  # at first; no simple fraction, so that the steps meet every phase of the fringes
_MOST_POINTS = 50_000  # in a band
_MOST_WORK = 1e10  # channels³ × points; any band may still have eight times the search's points
_FEW_CHANNELS = 100  # with so few, each misfabricated copy gets a pole search of its own


class _Curves:
    """The quantities of a view's measures for the copies of one design. Each energy is solved once."""

    def __init__(self, problem: Problem, view: View, copies: list[Stack]) -> None:
        self._problem, self._view, self.copies = problem, view, copies
        self.basis = basis_for(copies[0], view.outlets.basis)
        self._known: dict[int, dict[float, Array]] = {number: {} for number, _, _ in view.uses}
        self._lines: dict[tuple[float, float], Array] = {}

    def at(self, number: int, energy: Array) -> Array:
        """Of one measure, [copy, energy]."""
        if new := sorted(set(energy.tolist()) - self._known[number].keys()):
            view = replace(self._view, outlets=replace(self._view.outlets, energy=np.array(new)))
            responses = exact_responses(self.copies, view)  # these make their own outlets
            for used, lit, _ in view.uses:
                curve = self._problem.measures[used].curve([responses[index] for index in lit])
                self._known[used].update(zip(new, curve.T))
        return np.column_stack([self._known[number][each] for each in energy.tolist()])

    def across_lines(self, points: Array) -> Array:
        """Energies across each line that is narrow enough to hide between a band's `points`."""
        if (band := (float(points[0]), float(points[-1]))) not in self._lines:
            step = np.diff(points).max()
            searched = self.copies if self.basis.size <= _FEW_CHANNELS else self.copies[:1]
            poles = [lines_of(stack, self._view, band, step) for stack in searched]
            self._lines[band] = across_lines(np.concatenate(poles), _ACROSS_A_LINE)
        return self._lines[band]


class _Band(NamedTuple):
    energy: Array
    curve: Array  # [copy, energy]


def _resolved(curves: _Curves, number: int, measure: Objective, points: Array) -> _Band:
    """A band's `points`, with more through its fringes and lines, and wherever the curve still bends."""
    assert measure.span is not None
    low, high = points[0], points[-1]
    if low == high:
        return _Band(points, curves.at(number, points))
    most = int(
        np.clip(_MOST_WORK / curves.basis.size**3, 8 * len(points), max(_MOST_POINTS, 8 * len(points)))
    )
    fringes = fringe_counts(curves.copies[0], curves.basis, points)
    steps = np.ceil(fringes * min(_STEPS_PER_FRINGE, most / 4 / max(fringes.sum(), 1))).astype(int)
    seeds = [measure.span.divided(points[at], points[at + 1], steps[at]) for at in np.flatnonzero(steps > 1)]
    energy = np.unique(np.clip(np.concatenate([points, curves.across_lines(points), *seeds]), low, high))
    is_open = np.ones(len(energy) - 1, bool)  # of each step: whether it may still hide something
    for _ in range(_MOST_HALVINGS):
        if not is_open.any() or len(energy) >= most:
            break
        starts = np.flatnonzero(is_open)
        energy = np.insert(energy, starts + 1, (energy[starts] + energy[starts + 1]) / 2)
        middles = starts + 1 + np.arange(len(starts))
        merit = measure.merits(curves.at(number, energy), energy)
        left, middle, right = (merit[:, middles + offset] for offset in (-1, 0, 1))
        bend = np.abs(middle - (left + right) / 2)
        if measure.reduce == "worst":  # only a step that could hold the worst point matters
            least = np.minimum(np.minimum(left, right), middle)
            bend *= least - 2 * bend <= merit.min(axis=1, keepdims=True)
        else:  # a step far below the usual size adds little to the mean
            width = energy[middles + 1] - energy[middles - 1]
            bend *= np.minimum(np.sqrt(width * len(energy) / (high - low)), 1)
        bent = middles[bend.max(axis=0) > _BEND]
        is_open = np.isin(np.arange(len(energy) - 1), [bent - 1, bent])
    return _Band(energy, curves.at(number, energy))


def _true_value(curves: _Curves, number: int, measure: Objective) -> Array:
    """Of each copy."""
    assert measure.span is not None
    bands = [
        _resolved(curves, number, measure, each) for each in measure.span.samples(measure.light.energies)
    ]
    energies, parts = zip(*bands)
    return measure.sampled_at(np.concatenate(energies), measure.span.weights(energies)).reduced(
        np.hstack(parts)
    )


def resonance_of(problem: Problem, number: int, stack: Stack) -> complex:
    """The pole that a Q objective is about, from the exact solver; NaN if the spectrum shows none."""
    view, lit = next((view, lit) for view in problem.views for used, lit, _ in view.uses if used == number)
    objective = problem.measures[number]
    return complex(objective.rate_poles(objective.poles(exact_responses([stack], view)[lit[0]]))[1][0])


def _confirmed_q(problem: Problem, number: int, resonator: Resonator) -> Array:
    """A Q's value, from the pole of a contour search that is nearest to the fitted one."""
    measure, fitted = problem.measures[number], resonance_of(problem, number, resonator.stack)
    true = resonator.poles(measure.bands[0], float(np.ptp(measure.bands[0]))).values
    nearest = true[np.abs(true - fitted).argmin()] if len(true) and not np.isnan(fitted) else np.nan
    return measure.rate_poles(np.array([[nearest]], complex))[0]


def on_fine_grid(problem: Problem, stack: Stack, exact: Scores) -> Scores:
    """`exact` has the stack's scores on the search's energies. Separate lines and functions keep those."""
    count, copies = len(problem.objectives), problem.robust.stacks(stack)
    values, bounded = list(exact.values.T), list(exact.bounded.T)
    limited = [place for place, each in enumerate(problem.constraints) if each.objective]
    for view in problem.views:
        curves = _Curves(problem, view, copies)
        for number, _, _ in view.uses:
            if (measure := problem.measures[number]).span:
                value = problem.robust.combine(_true_value(curves, number, measure), measure.sign)
            elif measure.is_resonance and len(copies) == 1:
                value = _confirmed_q(problem, number, Resonator(stack, curves.basis))
            else:
                continue
            if number < count:
                values[number] = value
            else:
                bounded[limited[number - count]] = value
    none = np.zeros(1)
    violation = sum((each.violation(value, 0.0) for each, value in zip(problem.constraints, bounded)), none)
    return problem.scores(Measured(values, [none] * count, bounded, violation, none, None))
