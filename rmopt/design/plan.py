"""The rounds of a search. Unless the job gives `seconds`, they depend on it alone, never on the workers."""

from typing import NamedTuple

import numpy as np

from rmopt.design.routes import budget_of, evaluation_cost
from rmopt.problem.genes import genome_of
from rmopt.problem.problem import Problem
from rmopt.problem.settings import Settings
from rmopt.scoring import costs
from rmopt.search import waves

_POLISH_SHARE = 0.1
_POLISH_STEPS = 40  # that one climb by exact gradients may take
_FIRST_WAVE = 1.7  # as large as so many later ones, since it has no elite to start from
_LARGEST_WAVE = 15_000
_DIRECT_WAVE = (300, 4000)  # the least and the usual evaluations of one island's wave
_DEAR_SOLVE = 0.3  # seconds for one design
_ROUND_SECONDS = 40.0  # about the longest time between two checkpoints of the direct route


class Round(NamedTuple):
    kind: str  # all, wave, front or polish
    budgets: list[int]  # one per island
    weights: tuple[float, ...] = ()  # if not the job's own


def _rounds(kind: str, budget: int, shares: list[float], islands: int) -> list[Round]:
    cuts = np.rint(np.cumsum([0, *np.repeat(shares, islands)]) / sum(shares) / islands * budget).astype(int)
    return [Round(kind, each.tolist()) for each in np.diff(cuts).reshape(-1, islands)]


def plan(problem: Problem, settings: Settings, route: str, harmonics: int | None, cores: int) -> list[Round]:
    """`harmonics` is the coarse count of the direct route's waves, if they have one."""
    is_direct, cost = route == "direct", evaluation_cost(problem, route, harmonics)
    total = budget_of(settings, route, cost, cores if is_direct else 1)
    if settings.islands:
        islands = settings.islands
    elif is_direct:
        islands = cores if settings.seconds else int(np.clip(total // 10_000, 1 + (total * cost > 4), 16))
    else:
        islands = 1 if total < 200_000 else 4
    genome = genome_of(problem, exact=is_direct)
    if route != "surrogate" and waves.is_small(genome, total):
        size, count = int(genome.levels.prod()), islands if is_direct else 1
        return [Round("all", [len(range(island, size, count)) for island in range(count)])]
    if settings.pareto:
        # Searches for the job's own weights and for each objective give NSGA-II good ends to fill in between.
        count = len(problem.objectives)
        seeds = _rounds("wave", total // 2, [1.0] * (2 * count + 2), islands)
        weights = [(), *(tuple(row) for row in (np.eye(count) + 0.05).tolist())] * 2
        fronts = _rounds(
            "front", total - total // 2, [1.0] * (2 + total // (2 * _LARGEST_WAVE * islands)), islands
        )
        return [each._replace(weights=own) for each, own in zip(seeds, weights)] + fronts
    polish = min(int(_POLISH_SHARE * total), _LARGEST_WAVE)
    if is_direct:
        if not problem.is_rippled:  # or the rest goes to hops over the ripples
            polish = min(polish, (settings.verify + 1) * (_POLISH_STEPS + 2 * len(genome)))
        per_island = (total - polish) // islands
        wanted = max(2, per_island // _DIRECT_WAVE[1], int(per_island * cost / _ROUND_SECONDS))
        shares = [1.0] * max(1, min(wanted, per_island // _DIRECT_WAVE[0]))
        return _rounds("wave", total - polish, shares, islands) + _rounds("polish", polish, [1.0], islands)
    polish *= route == "library"  # the surrogate's designs are polished exactly
    wave_count = max(int(np.clip(total // 1500, 1 + (route == "surrogate"), 7)), total // _LARGEST_WAVE)
    count = max(-(-wave_count // islands), min(wave_count, 3))
    stages = _rounds("wave", total - polish, [_FIRST_WAVE] + [1.0] * (count - 1), islands)
    return stages + [Round("polish", [polish])] * (route == "library")


def fine_evaluations(budget: int) -> int:
    """Those of a coarse wave's that are kept for the job's own harmonics."""
    return max(budget // 20, min(60, budget // 3))


def polish_budgets(problem: Problem, route: str, evaluations: int, winners: int) -> list[int]:
    """Exact gradients for the winners of a modelled search, shared among tasks.

    The library's winners are within the tolerance of their summits already, and the surrogate's are far off.
    """
    share, least = (0.1, 0.3) if route == "library" else (1.0, 4.0)
    searched = evaluations * costs.evaluation_seconds(problem) + costs.set_up_seconds(problem, evaluations)
    affordable = max(least, share * searched) / costs.lone_gradient_seconds(problem)
    if route == "library":
        return [int(np.clip(affordable, 3, _POLISH_STEPS * winners))]
    tasks = min(2, winners)
    return [int(np.clip(affordable, _POLISH_STEPS / 2, 4 * _POLISH_STEPS * winners) / tasks)] * tasks


def is_dear(problem: Problem) -> bool:
    return costs.solve_seconds(problem) > _DEAR_SOLVE


def rechecked_count(problem: Problem, settings: Settings) -> int:
    """By default every winner, but only the best where "auto" has chosen a count that is dear."""
    if settings.recheck is None:
        return 1 if settings.is_auto and is_dear(problem) else settings.verify
    return min(settings.verify, settings.recheck)
