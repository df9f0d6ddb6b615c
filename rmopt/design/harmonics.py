"""The count of harmonics at which a job with `harmonics = "auto"` is searched."""

from functools import partial

import numpy as np

from rmopt.design.routes import choose_route
from rmopt.problem.problem import Problem
from rmopt.problem.settings import Settings
from rmopt.scoring import costs
from rmopt.scoring.harmonics import (
    fits_memory,
    probed_error,
    probed_views,
    raised_until,
    solves_within,
    thinned,
    truncation_of,
)

_SEARCH_ERROR = 0.01  # the least that a search asks of its mean error; its winners are re-tuned
_DIRECT_SECONDS = 0.15  # on one core, for one design of a direct search
_MODELLED_SECONDS = 120.0  # for a whole search on slab models


def search_harmonics(problem: Problem, settings: Settings) -> int:
    """Enough to rank designs: the mean error of the middle design, and of a random one, is small."""
    stacks = [problem.space.samples[0], problem.space.generic_stack]
    stacks += [problem.typical_device[state] for state in problem.states[1:][-2:]]

    def mean_error(count: int) -> float:
        errors = (
            probed_error(stack, view.outlets.basis, thinned(view.outlets.energy), view.incidents[0], count)
            for view in probed_views(problem)
            for stack in stacks
        )
        return float(np.mean([each.mean() for each in errors]))

    accuracy = max(settings.accuracy, _SEARCH_ERROR)
    is_affordable = partial(_is_searchable, problem, settings)
    return raised_until(accuracy, truncation_of(problem, stacks), mean_error, is_affordable).harmonics


def _is_searchable(problem: Problem, settings: Settings, count: int) -> bool:
    finer = problem.with_harmonics(count)
    if not fits_memory(problem, count) or choose_route(finer, settings).name == "direct":
        return solves_within(_DIRECT_SECONDS, problem, count)
    evaluations = 0 if settings.seconds else settings.evaluations
    seconds = costs.set_up_seconds(finer, settings.evaluations) + evaluations * costs.evaluation_seconds(
        finer
    )
    return seconds < _MODELLED_SECONDS
