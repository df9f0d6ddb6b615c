"""Which route scores a job's designs, and with what budget."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rmopt.base.errors import InputError
from rmopt.base.units import Array
from rmopt.problem.genes import genome_of
from rmopt.problem.problem import Problem
from rmopt.problem.robust import Robust
from rmopt.problem.settings import Settings
from rmopt.scoring import costs
from rmopt.scoring.direct import DirectScorer
from rmopt.scoring.exact import exact_responder
from rmopt.search.waves import is_small
from rmopt.surrogates.slab import model_obstacle

_DEFAULT_SECONDS = 160.0  # on one core: what the default budget of the direct route may cost
_LEAST_DEFAULT = 200  # evaluations
_DEAR_EVALUATION = 8e-3  # seconds; the library route's default budget is then limited likewise
_SHORT_SECONDS = 5.0  # a library that costs less is built whatever the alternative, since it is kept
_COARSENED_FROM = 2.0  # seconds; a shorter direct search runs at the job's own harmonics
_COARSER = (0.12, 0.2, 0.3, 0.45, 0.6, 0.75)  # of the job's harmonics
_COARSE_ERROR = 0.1  # of the spread of the objectives' curves among random designs
_SURROGATE_ADVANTAGE = (
    4.0  # gradients make more of each evaluation, so the surrogate must be this much cheaper
)


class Route(NamedTuple):
    name: str  # library, surrogate or direct
    reason: str


def choose_route(problem: Problem, settings: Settings, has_surrogate_file: bool = False) -> Route:
    space, asked = problem.space, settings.route
    modelled = "surrogate" if space.is_gridless else "library"
    if asked == "direct":
        return Route(asked, "the job asks for it")
    if cause := model_obstacle(problem):
        if asked != "auto":
            raise InputError(f'cannot be {asked!r}, since {cause}; use "direct" or "auto"', "search.route")
        return Route("direct", cause)
    if asked not in ("auto", modelled):
        cause = "a slab has a value with no `steps`" if space.is_gridless else "every slab value is on a grid"
        raise InputError(f"cannot be {asked!r}, since {cause}; use {modelled!r}", "search.route")
    if asked != "auto" or has_surrogate_file:
        return Route(modelled, "the job asks for it" if asked != "auto" else "a trained surrogate is given")
    return _cheaper_route(problem, settings, modelled)


def _cheaper_route(problem: Problem, settings: Settings, modelled: str) -> Route:
    genome, per_design = genome_of(problem, exact=True), costs.solve_seconds(problem)
    evaluations = (
        min(settings.evaluations, int(settings.seconds / per_design) + 1)
        if settings.seconds
        else settings.evaluations
    )
    if is_small(genome, settings.evaluations):
        evaluations = int(genome.levels.prod())
    set_up = costs.set_up_seconds(problem, evaluations)
    by_models, directly = set_up + evaluations * costs.evaluation_seconds(problem), evaluations * per_design
    if modelled == "surrogate":
        is_better = by_models * _SURROGATE_ADVANTAGE < directly and not settings.pareto
    elif problem.space.is_twisted:
        is_better = by_models * _SURROGATE_ADVANTAGE < directly
    else:
        is_better = by_models < max(directly, _SHORT_SECONDS)
    if is_better:
        return Route(modelled, "slab models cost less than solving each design")
    return Route("direct", "solving each design costs less than modelling the slabs")


def coarse_harmonics(problem: Problem, settings: Settings) -> int | None:
    """The fewest harmonics that still tell random designs apart, for the direct route's waves.

    None if fewer than the job's own do not.
    """
    seconds = min(settings.seconds or np.inf, settings.evaluations * costs.solve_seconds(problem))
    is_short = seconds < _COARSENED_FROM or settings.evaluations < _LEAST_DEFAULT
    if is_short or any(each.function or each.is_resonance or each.is_phase for each in problem.measures):
        return None
    lattice = problem.space.lattice
    genomes = genome_of(problem, exact=True).random(
        16 if lattice.dimensions == 1 else 4, np.random.default_rng(0)
    )

    def curves(harmonics: int | None) -> list[Array]:
        scorer = DirectScorer(replace(problem, robust=Robust()), harmonics)
        with np.errstate(all="ignore"):
            return [
                np.hstack(scorer.problem.curves(exact_responder(scorer.problem, device, len(rows))))
                for rows, device, _ in scorer.devices(genomes)
            ]

    if not (found := curves(None)):
        return None
    true = np.concatenate(found)
    least = 2 * max(len(view.outlets.open_orders) for view in problem.views) + 1
    counts = (
        len(lattice.with_harmonics(max(least, int(share * len(lattice.orders)))).orders) for share in _COARSER
    )
    for count in dict.fromkeys(counts):
        is_fewer = least <= count < len(lattice.orders)
        if (
            is_fewer
            and np.abs(np.concatenate(curves(count)) - true).mean() < _COARSE_ERROR * true.std(axis=0).mean()
        ):
            return count
    return None


def evaluation_cost(problem: Problem, route: str, harmonics: int | None) -> float:
    """By the model, for one evaluation of the budget."""
    if route != "direct":
        return costs.evaluation_seconds(problem)
    coarse = costs.solve_seconds(problem.with_harmonics(harmonics)) if harmonics else None
    own = costs.solve_seconds(problem)
    return costs.GRADIENT_COST * (0.85 * coarse + 0.12 * own if coarse else 0.85 * own)


def budget_of(settings: Settings, route: str, cost: float, cores: int) -> int:
    """Evaluations. With `seconds` this only shapes the plan, and the clock decides."""
    if settings.seconds:
        return min(settings.evaluations, max(_LEAST_DEFAULT, int(settings.seconds * cores / cost)))
    if settings.is_default_budget and (route == "direct" or cost > _DEAR_EVALUATION):
        seconds = _DEFAULT_SECONDS / (2 if settings.is_auto else 1)  # re-tuning the winners takes the rest
        return int(np.clip(seconds / cost, _LEAST_DEFAULT, settings.evaluations))
    return settings.evaluations
