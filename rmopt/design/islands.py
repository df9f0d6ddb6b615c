"""One island's task in a round, which runs wherever the workers are."""

import time
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rmopt.base.units import Array
from rmopt.design.plan import Round, fine_evaluations
from rmopt.library.store import Library
from rmopt.problem.genes import genome_of
from rmopt.problem.problem import Problem
from rmopt.scoring.direct import DirectScorer
from rmopt.scoring.library import FastScorer
from rmopt.scoring.scorer import Scorer
from rmopt.scoring.sources import Member
from rmopt.scoring.twisted import TwistedScorer
from rmopt.search import waves
from rmopt.search.breeding import nsga2
from rmopt.search.climb import climb_from, continuous_genes
from rmopt.search.gradient_waves import FINAL_PRECISION, WAVE_PRECISION, gradient_polish, gradient_wave, hop
from rmopt.search.race import race
from rmopt.search.scores import Scores, Slopes
from rmopt.search.tally import Designs, Tally
from rmopt.surrogates.slab import Sample, SlabSurrogates
from rmopt.surrogates.stack import StackScreen

_FINE_TIME = 0.15  # share of a coarse wave's seconds that is kept for the job's own harmonics
_LEAST_COARSE = 30  # evaluations that such a wave needs
_CONTENDING = 0.01  # fitness that a design may gain there beyond what the two counts disagree by
_NEAR = 0.05  # in units of a gene's range
_SAME_SUMMIT = 10 * WAVE_PRECISION


@dataclass(frozen=True)
class Context:
    """What islands score with. A worker keeps its tables for as long as `token` stays the same."""

    token: str
    problem: Problem
    route: str
    harmonics: int | None  # of the direct route's waves, if fewer than the job's
    members: list[Member]
    samples: dict[str, Sample]
    screen: bool
    screen_data: tuple[Array, Array] | None
    threads: int
    polished: int  # how many of the elite the last round's gradients take to their summits


_SCORERS: dict[str, Scorer] = {}


def scorer_of(context: Context, library: Library) -> Scorer:
    if context.route == "direct":
        return DirectScorer(context.problem)
    if context.token not in _SCORERS:
        forget_scorers()
        _SCORERS[context.token] = _modelled(context, library)
    return _SCORERS[context.token]


def _modelled(context: Context, library: Library) -> Scorer:
    if context.problem.space.is_twisted:
        return TwistedScorer(context.problem, library)
    surrogates = SlabSurrogates(context.problem, library, context.members, context.samples)
    return FastScorer(context.problem, library, surrogates, threads=context.threads)


def forget_scorers() -> None:
    _SCORERS.clear()


class Task(NamedTuple):
    stage: Round
    island: int
    budget: int
    seconds: float  # infinite unless the job gives `seconds`
    elite: Designs | None
    starts: Array  # genomes to try first
    entropy: list[int]


class Outcome(NamedTuple):
    designs: Designs | None
    spent: int
    seconds: float
    records: Array  # evaluations, seconds and fitness at each new best
    agreement: float = 0.0  # the share of a gradient wave's climbs that reached its best value


class _Island:
    def __init__(self, context: Context, scorer: Scorer, task: Task) -> None:
        self.context, self.scorer, self.task = context, scorer, task
        self.genome = genome_of(context.problem, exact=context.route == "direct")
        self.climbs = scorer.has_slopes and bool(continuous_genes(self.genome).any())
        self.rng, self.started = np.random.default_rng(task.entropy), time.perf_counter()
        self.spent, self.agreement = 0, 0.0
        self.records = [(0, 0.0, -np.inf)]

    def steered(self, scores: Scores) -> Scores:
        weights = self.task.stage.weights
        return self.context.problem.reweighted(scores, weights) if weights else scores

    def tally(self, scorer: Scorer, budget: int, seconds: float, known: Designs | None = None) -> Tally:
        def noted(scores: Scores) -> Scores:
            self.spent += len(scores)
            if scorer is self.scorer and (best := scores.fitness.max()) > self.records[-1][2]:
                self.records.append((self.spent, time.perf_counter() - self.started, best))
            return self.steered(scores)

        def slopes(genomes: Array) -> Slopes:
            found = scorer.slopes(genomes, self.task.stage.weights or None)
            return found._replace(scores=noted(found.scores))

        known = known and Designs(known.genomes, self.steered(known.scores))
        return Tally(
            lambda genomes: noted(scorer(genomes)), self.genome, budget, known, slopes, self.started + seconds
        )

    def wave(self, tally: Tally, elite: Array, scorer: Scorer) -> Array:
        screen = StackScreen(tally, self.context.screen_data) if self.context.screen else None
        if not self.climbs:
            return waves.wave(tally, elite, self.task.starts, self.rng, screen)
        rows = gradient_wave(tally, elite, self.task.starts, scorer.batch, self.rng, screen)
        if len(rows) >= waves.ELITE:
            self.agreement = float((tally.fitness[rows] > tally.fitness[rows].max() - _SAME_SUMMIT).mean())
        return rows

    def coarse_wave(self, tally: Tally) -> Array:
        """A wave on the rough objectives at fewer harmonics, whose leaders then climb on the true ones."""
        task, scorer = self.task, DirectScorer(self.context.problem.roughly, self.context.harmonics)
        kept_back = fine_evaluations(task.budget)
        coarse = self.tally(scorer, task.budget - kept_back, (1 - _FINE_TIME) * task.seconds)
        elite = coarse(task.elite.genomes[: waves.ELITE]) if task.elite else np.zeros(0, int)
        rows = self.wave(coarse, coarse.leaders(elite, waves.ELITE), scorer)
        count = int(np.clip(kept_back // 6, 1, waves.ELITE))
        leaders = coarse.leaders(rows[np.argsort(-coarse.fitness[rows], kind="stable")[: 20 * count]], count)
        tally.budget -= coarse.spent
        known, rescored = tally.fitness[: tally.size].copy(), tally(coarse.genomes[leaders])
        leaders, rescored = leaders[rescored >= 0], rescored[rescored >= 0]
        hope = (
            tally.fitness[rescored]
            + 2 * np.abs(coarse.fitness[leaders] - tally.fitness[rescored])
            + _CONTENDING
        )
        contends = hope > tally.fitness.max()
        if len(known):  # a summit that is known already has nothing more to give
            is_near = (
                self.genome.squared_distances(tally.genomes[rescored], tally.genomes[: len(known)]) < _NEAR**2
            )
            contends &= ~(is_near & (known > tally.fitness[rescored, None])).any(axis=1)
        width = min(self.scorer.batch, max(1, kept_back // 20))
        return np.concatenate(
            [rescored, climb_from(tally, tally.genomes[rescored[contends]], width, 0.005, WAVE_PRECISION)]
        )

    def polish(self, tally: Tally, elite: Array) -> Array:
        problem, widest = self.context.problem, self.scorer.batch
        rows = gradient_polish(tally, elite, widest)
        return hop(tally, rows, problem.ideal_fitness, widest, self.rng) if problem.is_rippled else rows

    def run(self) -> Designs | None:
        task, kind, count = self.task, self.task.stage.kind, len(self.task.stage.budgets)
        tally = self.tally(self.scorer, task.budget, task.seconds, task.elite)
        known, is_coarse = np.arange(tally.size), self.context.harmonics or self.context.problem.is_rippled
        if kind == "all":
            rows = np.unique(tally(self.genome.every()[task.island :: count]))
        elif kind == "wave" and self.climbs and is_coarse and task.budget >= _LEAST_COARSE:
            rows = self.coarse_wave(tally)
        elif kind == "wave" or not tally.size:
            rows = self.wave(tally, tally.leaders(known, waves.ELITE), self.scorer)
        elif kind == "front":
            rows = nsga2(tally, known, self.rng)
        elif self.climbs:
            rows = self.polish(tally, known[: self.context.polished][task.island :: count])
        else:
            rows = waves.polish(tally, known, self.rng)
        return tally.designs(rows) if tally.size else None


def run_island(context: Context, library: Library, task: Task) -> Outcome:
    island = _Island(context, scorer_of(context, library), task)
    designs = island.run()
    if designs and task.stage.weights:
        fitness = context.problem.fitness(designs.scores.goals)
        designs = Designs(designs.genomes, replace(designs.scores, fitness=fitness))
    records = np.array(island.records[1:]).reshape(-1, 3)
    return Outcome(designs, island.spent, time.perf_counter() - island.started, records, island.agreement)


def polish_exactly(problem: Problem, genomes: Array, budget: int, seconds: float) -> tuple[Array, int]:
    """Each of the genomes after a climb in all its continuous values, best first while the budget lasts.

    Also returns the count of solves. A Python function has no gradient, so a race stands in for the climbs.
    """
    scorer, genomes = DirectScorer(problem), genomes.copy()
    genome = genome_of(problem, exact=True)
    tally = Tally(scorer, genome, budget, None, scorer.slopes, time.perf_counter() + seconds)
    if not scorer.has_slopes:
        tally.genome = genome.only(continuous_genes(genome))
        rows = tally(genomes)
        for index in np.flatnonzero(rows >= 0).tolist():
            share, rng = max(1, tally.left // (len(rows) - index)), np.random.default_rng(index)
            genomes[index] = tally.genomes[race(tally, rows[[index]], share, 1, 0.01, rng, jumps=0.0)[0]]
        return genomes, tally.spent
    for index, start in enumerate(genomes):
        if len(rows := climb_from(tally, start[None], 1, 0.003, 100 * FINAL_PRECISION)):
            genomes[index] = tally.genomes[rows[0]]
    return genomes, tally.spent
