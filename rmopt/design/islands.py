"""The rounds of a search, and one island's task in a round, which runs wherever the workers are."""

import time
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rmopt.base.units import Array
from rmopt.library.store import Library
from rmopt.problem.genes import genome_of
from rmopt.problem.problem import Problem
from rmopt.problem.settings import Settings
from rmopt.scoring.library import FastScorer
from rmopt.scoring.sources import Member
from rmopt.search import waves
from rmopt.search.breeding import nsga2
from rmopt.search.scores import Scores
from rmopt.search.tally import Designs, Tally
from rmopt.surrogates.slab import Sample, SlabSurrogates
from rmopt.surrogates.stack import StackScreen

_POLISH_SHARE = 0.1
_FIRST_WAVE = 1.7  # as large as so many later ones, since it has no elite to start from
_LARGEST_WAVE = 15_000
_REFINEMENT = 8  # of the gridless sizes while polishing
_GRIDLESS_RESERVE = 0.05  # of the budget, for the last steps on real entries


class Round(NamedTuple):
    kind: str  # all, wave, front or polish
    budgets: list[int]  # one per island
    weights: tuple[float, ...] = ()  # if not the job's own


def plan(problem: Problem, settings: Settings) -> list[Round]:
    """It depends on the job alone, never on the workers."""
    total, gridless = settings.evaluations, problem.space.is_gridless
    if not gridless and waves.is_small(genome_of(problem), total):
        return [Round("all", [total])]
    islands = settings.islands or (1 if total < 200_000 else 4)
    total -= int(_GRIDLESS_RESERVE * total) * gridless
    # While polishing gridless sizes, nearly every evaluation needs a new table.
    polish = min(
        int(_POLISH_SHARE * total),
        int(np.clip(problem.affordable_tables, 150, 1500)) if gridless else _LARGEST_WAVE,
    )

    def rounds(kind: str, budget: int, shares: list[float]) -> list[Round]:
        cuts = np.rint(np.cumsum([0, *np.repeat(shares, islands)]) / sum(shares) / islands * budget).astype(
            int
        )
        return [Round(kind, each.tolist()) for each in np.diff(cuts).reshape(-1, islands)]

    if settings.pareto:
        # Searches for the job's own weights and for each objective give NSGA-II good ends to fill in between.
        count = len(problem.objectives)
        seeds = rounds("wave", total // 2, [1.0] * (2 * count + 2))
        weights = [(), *(tuple(row) for row in (np.eye(count) + 0.05).tolist())] * 2
        fronts = rounds("front", total - total // 2, [1.0] * (2 + total // (2 * _LARGEST_WAVE * islands)))
        return [each._replace(weights=own) for each, own in zip(seeds, weights)] + fronts
    wave_count = max(int(np.clip(total // 1500, 1 + gridless, 7)), total // _LARGEST_WAVE)
    count = max(-(-wave_count // islands), min(wave_count, 3))
    return [*rounds("wave", total - polish, [_FIRST_WAVE] + [1.0] * (count - 1)), Round("polish", [polish])]


@dataclass(frozen=True)
class Context:
    """What islands score with. A worker keeps its tables for as long as `token` stays the same."""

    token: str
    problem: Problem
    members: list[Member]
    samples: dict[str, Sample]
    screen: bool
    screen_data: tuple[Array, Array] | None
    threads: int


_SCORERS: dict[str, FastScorer] = {}


def scorer_of(context: Context, library: Library) -> FastScorer:
    if context.token not in _SCORERS:
        forget_scorers()
        surrogates = SlabSurrogates(context.problem, library, context.members, context.samples)
        _SCORERS[context.token] = FastScorer(context.problem, library, surrogates, threads=context.threads)
    return _SCORERS[context.token]


def forget_scorers() -> None:
    _SCORERS.clear()


class Outcome(NamedTuple):
    designs: Designs | None
    spent: int
    seconds: float
    records: Array  # evaluations, seconds and fitness at each new best


def run_island(
    context: Context,
    library: Library,
    stage: Round,
    budget: int,
    elite: Designs | None,
    starts: Array,
    entropy: list[int],
) -> Outcome:
    problem, rng, started = context.problem, np.random.default_rng(entropy), time.perf_counter()
    genome = genome_of(problem, _REFINEMENT if stage.kind == "polish" else 1)
    scorer, records = scorer_of(context, library), [(0, 0.0, -np.inf)]

    def steered(scores: Scores) -> Scores:
        return replace(scores, fitness=scores.goals @ stage.weights) if stage.weights else scores

    def score(genomes: Array) -> Scores:
        scores = scorer(genomes)
        if (best := scores.fitness.max()) > records[-1][2]:
            records.append((tally.spent + len(genomes), time.perf_counter() - started, best))
        return steered(scores)

    tally = Tally(score, genome, budget, elite and Designs(elite.genomes, steered(elite.scores)))
    known = np.arange(tally.size)
    if stage.kind == "all":
        rows = np.unique(tally(genome.every()))
    elif stage.kind == "wave" or not tally.size:
        screen = StackScreen(tally, context.screen_data) if context.screen else None
        rows = waves.wave(tally, tally.leaders(known, waves.ELITE), starts, rng, screen)
    else:
        rows = nsga2(tally, known, rng) if stage.kind == "front" else waves.polish(tally, known, rng)
    designs = tally.designs(rows) if tally.size else None
    if designs and stage.weights:
        designs = Designs(
            designs.genomes, replace(designs.scores, fitness=problem.fitness(designs.scores.goals))
        )
    return Outcome(designs, tally.spent, time.perf_counter() - started, np.array(records[1:]).reshape(-1, 3))
