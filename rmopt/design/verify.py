"""Exact verification of a design from its geometry alone, and the checks that may overturn it."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from rmopt.base.units import Array
from rmopt.design.fine_grid import on_fine_grid
from rmopt.fmm.truncation import at_harmonics
from rmopt.problem.problem import Problem
from rmopt.problem.robust import Robust
from rmopt.problem.states import Device
from rmopt.scoring.exact import exact_scores
from rmopt.scoring.harmonics import fits_memory, solves_within, truncation_of
from rmopt.scoring.sensitivity import Drift, flaws_of, resonance_drifts, value_changes
from rmopt.search.scores import Scores
from rmopt.structure.stack import Stack

_MARGIN = 1.5  # on the truncation error
_CHEAP_SECONDS = 2.0


class Comparison(NamedTuple):
    """A design's scores at another count of harmonics, and the error that they show in its own."""

    harmonics: int
    scores: Scores
    truncation_error: Array  # of each objective's value


@dataclass(frozen=True)
class Recheck:
    """Exact scores under changes that a sound result does not feel, and the effect of fabrication errors."""

    more_harmonics: Comparison
    fine_grid: Scores
    sensitivity: dict[str, Array]  # the largest change of each objective's value
    drifts: list[dict[str, Drift]]  # of each resonance that an objective is about
    solves: int


def with_more_harmonics(problem: Problem, design: Stack | Device, exact: Scores) -> Comparison:
    """At one and a half times the count. Where solves are cheap, the error rests on a higher one too."""
    stack = Device.of(design).as_built
    counts = [len(stack.lattice.refined(growth).orders) for growth in (1.5, 2.3)]
    if not fits_memory(problem, counts[0]):
        counts = [len(stack.lattice.refined(1.0).orders)]
    elif not solves_within(_CHEAP_SECONDS, problem, counts[1]):
        counts.pop()
    return _compared(problem, design, exact, counts)


def with_fewer_harmonics(problem: Problem, design: Stack | Device, exact: Scores) -> Comparison:
    """For a design that is not rechecked."""
    truncation = truncation_of(problem, [Device.of(design).as_built])
    counts = [*truncation.other_counts, truncation.nearest_coarse_count]
    return _compared(problem, design, exact, list(dict.fromkeys(counts)))


def _compared(problem: Problem, design: Stack | Device, exact: Scores, counts: list[int]) -> Comparison:
    """A value may happen to agree at two counts, so the largest error that any count shows is taken."""
    truncation, errors = (
        truncation_of(problem, [Device.of(design).as_built]),
        np.zeros(len(problem.objectives)),
    )
    found = [
        exact_scores(
            problem.with_harmonics(count), Device.of(design).changed(partial(at_harmonics, harmonics=count))
        )
        for count in counts
    ]
    for count, scores in zip(counts, found):
        if truncation.law and count != truncation.count:
            factors = np.array([truncation.factor(count, each.probe) for each in problem.objectives])
            errors = np.maximum(errors, _MARGIN * factors * np.abs(scores.values - exact.values)[0])
    return Comparison(counts[0], found[0], errors)


def on_scale_of_r(problem: Problem, exact: Scores, errors: Array) -> Array:
    """Errors of the objectives' values, in the units of `differences`."""
    return differences(problem, exact, replace(exact, values=exact.values + errors))[0]


def recheck(
    problem: Problem,
    design: Device,
    exact: Scores,
    twin: tuple[Problem, Device],
    nm: float,
    placement: dict[str, Array] | None,
) -> Recheck:
    """Sensitivities are those of the `twin`: the same design, or that design as tuned with fewer harmonics.

    `placement` is the sensitivity to gaps and shifts, if the fast evaluator has given it.
    """
    nominal, drawn = replace(twin[0], robust=Robust()), twin[1]
    is_known = drawn == design and not problem.robust.samples
    as_drawn = (exact if is_known else exact_scores(nominal, drawn)).values[0]
    flaws = flaws_of(drawn.as_built, nm)
    unknown = {kind: own for kind, own in flaws.items() if kind not in (placement or {})}
    changes = {kind: value_changes(nominal, drawn, as_drawn, own) for kind, own in unknown.items()}
    drifts = resonance_drifts(nominal, drawn, flaws)
    solves = 2 * sum(map(len, unknown.values())) + 4 * sum(map(len, flaws.values())) * bool(drifts)
    return Recheck(
        with_more_harmonics(problem, design, exact),
        on_fine_grid(problem, design, exact),
        (placement or {}) | changes,
        drifts,
        solves + (not is_known) + 2 * problem.robust.copies,
    )


def differences(problem: Problem, first: Scores, second: Scores) -> Array:
    """[design, objective], on the scale of R and T."""
    columns = []
    for objective, a, b in zip(problem.objectives, first.values.T, second.values.T):
        size = np.maximum(1, np.abs(a)) if objective.function else 1
        columns.append(np.abs(objective.score(a) - objective.score(b)) / size)
    return np.transpose(columns)
