"""Rechecks a tunable design between its states, where a search may have hidden a resonance."""

from dataclasses import replace
from itertools import product
from numbers import Real

import numpy as np

from rmopt.base.errors import InputError
from rmopt.base.units import Array
from rmopt.problem.bands import is_even
from rmopt.problem.objectives import Objective
from rmopt.problem.problem import Problem
from rmopt.problem.states import State
from rmopt.scoring.exact import exact_scores
from rmopt.search.scores import Scores


def _with_middles(measure: Objective) -> Objective:
    """As with energies and angles, an evenly spaced list stands for an interval, and any other does not."""
    if measure.function or not measure.states:
        return measure
    values = []
    for pairs in zip(*(state.values for state in measure.states)):
        name, own = pairs[0][0], list(dict.fromkeys(value for _, value in pairs))
        if all(isinstance(each, Real) for each in own) and is_even(np.array(own)):
            own = np.linspace(min(own), max(own), 2 * len(own) - 1).tolist()
        values.append([(name, each) for each in own])
    states = tuple(State(pairs, measure.states[0].only_places) for pairs in product(*values))
    return replace(measure, states=states) if len(states) > len(measure.states) else measure


def with_fine_states(problem: Problem) -> Problem | None:
    """With a further state between each two of any interval. None if there is no interval."""
    if all(_with_middles(each) is each for each in problem.measures):
        return None
    constraints = (
        replace(each, objective=_with_middles(each.objective)) if each.objective else each
        for each in problem.constraints
    )
    return replace(
        problem, objectives=tuple(map(_with_middles, problem.objectives)), constraints=tuple(constraints)
    )


def between_states(fine: Problem, genome: Array) -> Scores | None:
    """The exact scores of a problem `with_fine_states`. None if the design is impossible in one of them."""
    try:
        device = fine.device(genome)
    except InputError:
        return None
    return exact_scores(fine, device)
