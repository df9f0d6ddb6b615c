"""A whole design run: library, search, exact verification."""

import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rmopt.base.errors import warn
from rmopt.base.progress import progress
from rmopt.base.units import Array
from rmopt.base.workers import Workers
from rmopt.design import gridless, islands, search, verify
from rmopt.design.breeding import non_dominated, spread_along_front
from rmopt.design.checkpoint import State
from rmopt.design.genome import Genome
from rmopt.design.problem import Problem, Scores
from rmopt.design.robust import Robust
from rmopt.design.scoring import FastScorer, exact_scores
from rmopt.design.settings import Settings
from rmopt.design.sources import Member, member_specs
from rmopt.design.surrogates import inverse
from rmopt.design.surrogates.saved import Surrogates
from rmopt.design.surrogates.slab import SlabSurrogates, starting_members
from rmopt.design.tally import Designs, Tally
from rmopt.library.store import Library
from rmopt.structure.stack import Stack

_FRONT = 100  # designs kept along a Pareto front
_DISTINCT = 0.05  # designs nearer than this, in units of a gene's range, count as one
_TIGHTENINGS = 2
_NOTABLE = 0.01  # a recheck that moves a value by more draws a warning


@dataclass(frozen=True)
class Winner:
    genome: Array
    stack: Stack
    fast: Scores
    exact: Scores
    on_front: bool = False
    recheck: verify.Recheck | None = None
    warnings: tuple[str, ...] = ()


class Run:
    """`state` is a fresh or a restored checkpoint; it is saved to `checkpoint` after every round."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        state: State,
        library: Library,
        workers: Workers,
        surrogates: Surrogates,
        checkpoint: Path | None = None,
        show_progress: bool = False,
    ) -> None:
        self.problem, self.settings, self.state, self.library, self.workers = (
            problem,
            settings,
            state,
            library,
            workers,
        )
        self.seconds = {"library": 0.0, "search": 0.0, "verify": 0.0}
        self.entries: dict[str, None] = {}  # the keys of those that the run needed
        self.built = self.exact_solves = 0
        self._surrogates, self._checkpoint, self._show = surrogates, checkpoint, show_progress
        self._samples = dict(surrogates.samples)
        self._grid: list[Member] = []
        # A user's function may not survive the trip to another local process.
        self._scorers = (
            Workers(1)
            if workers.client is None and any(each.function for each in problem.objectives)
            else workers
        )

    @contextmanager
    def _timed(self, stage: str) -> Iterator[None]:
        started, inside = time.perf_counter(), sum(self.seconds.values())
        yield
        self.seconds[stage] += time.perf_counter() - started - (sum(self.seconds.values()) - inside)

    def _build(self, members: list[Member], as_samples: bool = False) -> None:
        with self._timed("library"):
            specs = member_specs(self.problem, members, self._samples if as_samples else {})
            self.built += self.library.build(specs, self.workers, self._show and len(specs) > 8).built
            self.entries |= dict.fromkeys(spec.key for spec in specs)
            for spec in specs if as_samples else ():
                SlabSurrogates(self.problem, self.library, [], self._samples).sample(spec)

    def _context(self, islands_per_round: int) -> islands.Context:
        self._build(self.state.members, as_samples=True)
        screen = self.settings.screen or False
        threads = self.workers.count if islands_per_round == 1 and self.workers.client is None else 1
        return islands.Context(
            uuid.uuid4().hex,
            self.problem,
            list(self.state.members),
            self._samples,
            screen,
            self._surrogates.stack,
            threads,
        )

    def search(self) -> Designs:
        """The elite after the last round, scored from real entries."""
        problem, state = self.problem, self.state
        members = starting_members(problem)
        self._grid = [member for member in members if not problem.space.family(member[0]).gridless]
        if state.round == 0:
            saved = self._surrogates.members
            fresh = [member for member in members if problem.space.family(member[0]).gridless]
            state.members = saved + [member for member in fresh if member[0] not in dict(saved)]
        self._save()
        self._build(self._grid)
        with self._timed("search"):
            try:
                self._rounds(islands.plan(problem, self.settings))
            finally:
                islands.forget_scorers()
            assert state.elite is not None
            if not problem.space.is_gridless:
                return state.elite
            finalists = self._distinct(state.elite)
            genomes, members = gridless.on_real_members(
                problem.space, finalists.genomes, state.members, self.settings.pareto
            )
            self._build(members)
            return self._retune(genomes, problem.tolerance, self.settings.evaluations - state.spent)

    def _rounds(self, stages: list[islands.Round]) -> None:
        problem, state, workers = self.problem, self.state, self._scorers
        count = len(stages[0].budgets)
        context = self._context(count)
        # On a cluster the entries travel with the tasks; local workers read the folder.
        library = workers.share(
            self.library.portable(member_specs(problem, self._grid)) if workers.client else self.library
        )
        shared = workers.share(context)
        starts = (
            inverse.propose(problem, *self._surrogates.inverse)
            if self._surrogates.inverse
            else np.zeros((0, len(problem.space.genes)))
        )
        with progress("search", len(stages), self._show) as advance:
            advance(state.round)
            for stage in stages[state.round :]:
                budgets = [min(budget, self.settings.evaluations - state.spent) for budget in stage.budgets]
                tasks = [
                    (
                        shared,
                        library,
                        stage,
                        budget,
                        state.elite,
                        starts[island::count] if state.round == 0 else starts[:0],
                        [state.seed, state.round, island],
                    )
                    for island, budget in enumerate(budgets)
                ]
                seconds = 3e-5 * self.settings.evaluations * problem.robust.copies * (len(tasks) > 1)
                self._merge(workers.map(islands.run_island, tasks, seconds))
                if state.elite and problem.space.is_gridless and state.round + 1 < len(stages):
                    surrogates = SlabSurrogates(problem, self.library, state.members, self._samples)
                    rng = np.random.default_rng([state.seed, state.round])
                    if new := gridless.next_members(surrogates, state.elite.genomes, rng):
                        state.members = state.members + new
                        context = self._context(count)
                        shared = workers.share(context)
                        self._rescore(islands.scorer_of(context, self.library))
                state.round += 1
                self._save()
                advance(1)

    def _merge(self, outcomes: list[islands.Outcome]) -> None:
        state = self.state
        records = np.concatenate([each.records * (len(outcomes), 1, 1) for each in outcomes])
        records = records[np.argsort(records[:, 0], kind="stable")] + (
            state.spent,
            state.history[-1, 1] if len(state.history) else 0,
            0,
        )
        state.spent += sum(each.spent for each in outcomes)
        history = np.concatenate([state.history, records])
        history[:, 2] = np.maximum.accumulate(history[:, 2])
        elapsed = (state.history[-1, 1] if len(state.history) else 0) + max(each.seconds for each in outcomes)
        state.history = (
            np.concatenate([history, [(state.spent, elapsed, history[-1, 2])]]) if len(history) else history
        )
        if parts := [designs for designs in (state.elite, *(each.designs for each in outcomes)) if designs]:
            state.elite = self._best(
                Designs.join(parts), _FRONT if self.settings.pareto else search.ELITE + self.settings.verify
            )

    def _rescore(self, scorer: FastScorer) -> None:
        """The elite's values came from a surrogate that has since learnt more."""
        assert self.state.elite is not None
        genomes = self.state.elite.genomes
        self.state.elite, self.state.spent = (
            Designs(genomes, scorer(genomes)),
            self.state.spent + len(genomes),
        )

    def _best(self, designs: Designs, count: int, radius: float | None = None) -> Designs:
        genome = Genome.of(self.problem)
        designs = designs[np.argsort(-designs.scores.fitness, kind="stable")[: 3000 + count]]
        if not self.settings.pareto:
            return designs[
                genome.leaders(designs.genomes, designs.scores.fitness, count, *([radius] if radius else []))
            ]
        designs = designs[genome.leaders(designs.genomes, designs.scores.fitness, len(designs), 0.0)]
        return designs[
            list(dict.fromkeys([0, *spread_along_front(designs.scores.goals, count).tolist()]))[:count]
        ]

    def _distinct(self, designs: Designs) -> Designs:
        return self._best(designs, self.settings.verify, _DISTINCT)

    def _save(self) -> None:
        if self._checkpoint:
            self.state.save(self._checkpoint)

    def _retune(self, genomes: Array, tolerance: float, budget: int) -> Designs:
        """Score designs afresh from real entries, and polish them without asking for new entries."""
        genome, scorer = (
            Genome.of(self.problem, 1024),
            FastScorer(self.problem, self.library, kernel_tolerance=tolerance),
        )
        if self.problem.space.is_gridless:
            genome = genome.only(genome.step == 0)
        tally = Tally(scorer, genome, max(budget, len(genomes)))
        rows = np.unique(tally(genomes))
        if not self.settings.pareto:
            rng = np.random.default_rng([self.state.seed, self.state.spent])
            rows = search.race(tally, rows, max(1, tally.left), len(rows), 0.01, rng, jumps=0.0)
        self.state.spent += tally.spent
        return tally.designs(rows)

    def verify(self, elite: Designs) -> list[Winner]:
        """The best distinct designs, ranked by their exact values."""
        problem, tolerance = self.problem, self.problem.tolerance
        with self._timed("verify"):
            for attempt in range(_TIGHTENINGS + 1):
                chosen = self._distinct(elite)
                stacks = [problem.space.stack(genome) for genome in chosen.genomes]
                exact = Scores.join(
                    self._scorers.map(
                        exact_scores,
                        [(problem, stack) for stack in stacks],
                        len(stacks) * problem.exact_seconds(),
                    )
                )
                self.exact_solves += len(stacks) * problem.robust.copies
                miss = verify.differences(problem, chosen.scores, exact).max()
                if miss <= problem.tolerance or attempt == _TIGHTENINGS:
                    break
                tolerance /= 10
                warn(
                    f"fast and exact values differ by {miss:.1e}; "
                    f"searching on at a tolerance of {tolerance:.0e}"
                )
                with self._timed("search"):
                    elite = self._retune(elite.genomes, tolerance, self.settings.evaluations // 10)
            front = non_dominated(exact.goals)
            order = np.argsort(-exact.fitness, kind="stable").tolist()
            winners = [
                Winner(chosen.genomes[i], stacks[i], chosen.scores[[i]], exact[[i]], bool(front[i]))
                for i in order
            ]
            return [replace(winner, warnings=self._doubts(winner)) for winner in self._rechecked(winners)]

    def _rechecked(self, winners: list[Winner]) -> list[Winner]:
        problem, nm = self.problem, self.settings.sensitivity_nm
        tasks = [(problem, winner.stack, winner.exact, nm) for winner in winners[: self.settings.recheck]]
        scorer = FastScorer(replace(problem, robust=Robust(gap=nm)), self.library)
        with progress("verify", len(tasks), self._show) as advance:
            for index, recheck in self._scorers.run(
                verify.recheck, tasks, 12 * len(tasks) * problem.exact_seconds()
            ):
                sensitivity = (
                    verify.placement_sensitivity(scorer, winners[index].genome, nm) | recheck.sensitivity
                )
                winners[index] = replace(winners[index], recheck=replace(recheck, sensitivity=sensitivity))
                self.exact_solves += recheck.solves
                advance(1)
        return winners

    def _doubts(self, winner: Winner) -> tuple[str, ...]:
        problem, doubts = self.problem, []
        others = [("by the fast evaluator", winner.fast, problem.tolerance)]
        if recheck := winner.recheck:
            notable = max(_NOTABLE, problem.tolerance)
            others += [(f"at {recheck.harmonics} harmonics", recheck.more_harmonics, notable)]
            others += [("on a finer grid through its poles", recheck.fine_grid, notable)]
        for how, other, allowed in others:
            for number in np.flatnonzero(verify.differences(problem, winner.exact, other)[0] > allowed):
                exact, value = winner.exact.values[0, number], other.values[0, number]
                doubts.append(f"{problem.objectives[number].label} is {exact:.4g}, but {value:.4g} {how}")
            if other.violation[0] > 0 and winner.exact.violation[0] == 0:
                doubts.append(f"it breaks a constraint {how}")
        broken = [
            each.label
            for each, value in zip(problem.constraints, winner.exact.bounded[0])
            if each.violation(value, 0.0) > 0
        ]
        return (*doubts, *(f"it breaks the constraint {label}" for label in broken))
