"""Drives a search through its rounds, from the choice of route to the elite."""

import time
from math import ceil
from pathlib import Path

import numpy as np

from rmopt.base.errors import InputError
from rmopt.base.progress import progress
from rmopt.base.units import Array
from rmopt.design import islands
from rmopt.design.checkpoint import State
from rmopt.design.elite import best_of, merged
from rmopt.design.plan import Round, plan
from rmopt.design.routes import choose_route, coarse_harmonics, evaluation_cost
from rmopt.design.run import Run
from rmopt.design.surrogate_route import SurrogateRoute
from rmopt.library.path_entry import Spec
from rmopt.problem.genes import genome_of
from rmopt.scoring.direct import DirectScorer
from rmopt.scoring.fast import fast_scorer
from rmopt.scoring.sources import member_specs
from rmopt.scoring.twisted import likely_specs
from rmopt.search.gradient_waves import NEAR_IDEAL
from rmopt.search.tally import Designs
from rmopt.surrogates import inverse
from rmopt.surrogates.saved import Surrogates
from rmopt.surrogates.slab import starting_members

_AGREEING = 0.5  # share of a wave's climbs that must reach the best value for the round to be calm
_CALM_ROUNDS = 2  # in a row, after which the search has converged
_LEAST_TIMED_BUDGET = 20
_DIRECT_POLISH_TIME = 0.05  # the least share of `seconds` for the last round, whose solves are the dearest
_POLISH_TIME = 0.15  # share of `seconds` that is kept for the exact polish of modelled designs


def search(run: Run, saved: Surrogates, checkpoint: Path | None = None) -> Designs:
    """The elite after the last round. The state is saved after every round."""
    with run.timed("search"):
        driver = _Driver(run, saved)
        driver.run_rounds(checkpoint)
    if not run.state.elite:
        raise InputError(
            "none of the designs that were tried is possible; narrow the ranges of the free values"
        )
    return run.state.elite


class _Driver:
    def __init__(self, run: Run, saved: Surrogates) -> None:
        self.run, self.saved = run, saved
        problem, state = run.problem, run.state
        is_routed = bool(state.route)  # a new run is not, nor is a checkpoint of format 1
        if not is_routed:
            state.route = choose_route(problem, run.settings, bool(saved.fingerprints)).name
        self.library: object = run.library
        self.surrogate = SurrogateRoute(run, saved) if state.route == "surrogate" else None
        if state.route != "direct":
            if problem.space.is_twisted:
                grid: list[Spec] = list(likely_specs(problem))
            else:
                grid = member_specs(problem, starting_members(problem, gridless=False))
            run.build(grid)
            if run.workers.client:  # entries travel with the tasks; local workers read the folder
                self.library = run.workers.share(run.library.portable(grid))
        if not is_routed and (
            state.route == "direct" or (self.surrogate and not self.surrogate.passes_trial())
        ):
            self._go_direct()
        self._plan()
        if state.elite and not is_routed:
            scorer = fast_scorer(problem, run.library) if state.route == "library" else DirectScorer(problem)
            state.elite = merged(run, Designs(state.elite.genomes, scorer(state.elite.genomes)))
            state.round = min(state.round, len(self.stages) - 1)

    def _go_direct(self) -> None:
        run, state = self.run, self.run.state
        state.route, self.surrogate = "direct", None
        if run.settings.seconds:  # compiling is not the search's time
            from rmopt.packs.lanes import compile_kernels

            compile_kernels()
        started = time.perf_counter()
        state.harmonics = coarse_harmonics(run.problem, run.settings)
        state.seconds += time.perf_counter() - started

    def _plan(self) -> None:
        run, state = self.run, self.run.state
        self.stages = plan(run.problem, run.settings, state.route, state.harmonics, run.scorers.count)
        self.cost = evaluation_cost(run.problem, state.route, state.harmonics)
        self._share_context()

    def _share_context(self) -> None:
        run, state = self.run, self.run.state
        is_alone = len(self.stages[0].budgets) == 1 and run.workers.client is None
        self.context = islands.Context(
            f"{run.token}/{len(state.members)}",
            run.problem,
            state.route,
            state.harmonics,
            state.members,
            self.surrogate.samples if self.surrogate else {},
            bool(run.settings.screen),
            self.saved.stack,
            run.workers.count if is_alone else 1,
            run.settings.verify + 1,
        )
        self.shared = run.workers.share(self.context)

    def _exactly(self, designs: Designs) -> Designs:
        self.run.state.exact_solves += len(designs) * self.run.problem.robust.copies
        return Designs(designs.genomes, DirectScorer(self.run.problem)(designs.genomes))

    def run_rounds(self, checkpoint: Path | None) -> None:
        run, state = self.run, self.run.state
        if run.settings.seconds and state.route != "direct":  # compile the evaluator before the clock runs
            islands.scorer_of(self.context, run.library)(
                genome_of(run.problem).random(1, np.random.default_rng(0))
            )
        total, shown = len(self.stages), 0  # a change of route changes the plan, but not the bar
        with progress("search", total, run.show_progress) as advance:
            while state.round < len(self.stages) and not (state.elite and self._seconds_left <= 0):
                advance((done := total * state.round // len(self.stages)) - shown)
                shown, started = done, time.perf_counter()
                self._run_round(self.stages[state.round])
                state.seconds += time.perf_counter() - started
                if checkpoint:
                    state.save(checkpoint)
            advance(total - shown)

    @property
    def _seconds_left(self) -> float:
        """For the rounds; infinite unless the job gives `seconds`."""
        share = 1 if self.run.state.route == "direct" else 1 - _POLISH_TIME
        return max(0.0, share * (self.run.settings.seconds or np.inf) - self.run.state.seconds)

    def _allowance(self, stage: Round) -> tuple[list[int], float]:
        """Each island's evaluations and seconds in this round."""
        run, state, count = self.run, self.run.state, len(stage.budgets)
        sizes, is_direct = [sum(each.budgets) for each in self.stages], state.route == "direct"
        if not run.settings.seconds:  # a direct wave also gets what earlier ones left unspent
            surplus = max(0, sum(sizes[: state.round]) - state.spent) * (is_direct and stage.kind == "wave")
            return [budget + surplus // count for budget in stage.budgets], np.inf
        if is_direct and self.stages[-1].kind == "polish":
            sizes[-1] = max(sizes[-1], int(_DIRECT_POLISH_TIME * sum(sizes)))
        left, turns = self._seconds_left, ceil(count / run.scorers.count)
        seconds = left * sizes[state.round] / max(1, sum(sizes[state.round :])) / turns
        if stage.kind == "all" or (is_direct and stage.kind == "polish"):
            return stage.budgets, seconds
        # Climbs go on until the time is up. A race paces itself by its budget, so that must be about right.
        budget = max(_LEAST_TIMED_BUDGET, int((3 if is_direct else 1) * seconds / self.cost))
        return [budget] * count, seconds if is_direct else min(left, 1.5 * seconds)

    def _tasks(self, stage: Round) -> list[islands.Task]:
        run, state, count = self.run, self.run.state, len(stage.budgets)
        budgets, seconds = self._allowance(stage)
        starts = np.zeros((0, len(run.problem.space.genes)))
        if self.saved.inverse and state.round == 0:
            starts = inverse.propose(run.problem, *self.saved.inverse)
        tasks, unspent = [], max(0, run.settings.evaluations - state.spent)
        for island, planned in enumerate(budgets):
            budget, entropy = (
                min(planned, ceil(unspent / (count - island))),
                [state.seed, state.round, island],
            )
            tasks.append(
                islands.Task(stage, island, budget, seconds, state.elite, starts[island::count], entropy)
            )
            unspent -= budget
        return tasks

    def _run_round(self, stage: Round) -> None:
        run, state, tasks = self.run, self.run.state, self._tasks(stage)
        whole = run.settings.seconds or self.cost * sum(sum(each.budgets) for each in self.stages)
        arguments = [(self.shared, self.library, task) for task in tasks]
        outcomes = run.scorers.map(islands.run_island, arguments, whole * (len(tasks) > 1))
        if run.settings.seconds and (spent := sum(each.spent for each in outcomes)):
            self.cost = sum(each.seconds for each in outcomes) / spent
        state.history = _extended_history(state, outcomes)
        state.spent += sum(each.spent for each in outcomes)
        before = state.elite.scores.fitness.max() if state.elite else -np.inf
        found = [each.designs for each in outcomes if each.designs]
        state.round += 1
        if self.surrogate:
            self._after_surrogate_round(self.surrogate, found)
        else:
            state.elite = merged(run, state.elite, *found)
        if state.route == "direct" and state.elite and stage.kind == "wave" and not run.settings.pareto:
            self._note_convergence(before, state.elite.scores.fitness.max(), outcomes)

    def _note_convergence(self, before: float, best: float, outcomes: list[islands.Outcome]) -> None:
        """A search that has converged goes straight to its last round."""
        state = self.run.state
        is_calm = best < before + NEAR_IDEAL and min(each.agreement for each in outcomes) > _AGREEING
        state.calm_rounds = state.calm_rounds + 1 if is_calm else 0
        if state.calm_rounds >= _CALM_ROUNDS or best > self.run.problem.ideal_fitness - NEAR_IDEAL:
            state.is_converged, state.round = True, max(state.round, len(self.stages) - 1)

    def _after_surrogate_round(self, surrogate: SurrogateRoute, found: list[Designs]) -> None:
        """Only exact values enter the elite. They also tell how far off the surrogate is where it matters."""
        run, state = self.run, self.run.state
        if predicted := merged(run, *found):
            predicted = best_of(run, predicted, surrogate.checked_per_round)
            exact = self._exactly(predicted)
            state.elite = merged(run, state.elite, exact)
            if not surrogate.holds(predicted.scores, exact.scores):
                done = state.round / len(self.stages)
                self._go_direct()
                self._plan()
                state.round = min(int(done * len(self.stages)), len(self.stages) - 1)
                return
        if state.elite and state.round < len(self.stages) and surrogate.learn_near(state.elite.genomes):
            self._share_context()


def _extended_history(state: State, outcomes: list[islands.Outcome]) -> Array:
    """Islands count as having run side by side. The last row marks the round's end."""
    end = (sum(each.spent for each in outcomes), max(each.seconds for each in outcomes), -np.inf)
    records = np.concatenate([each.records * (len(outcomes), 1, 1) for each in outcomes])
    records[:, 0] = np.minimum(records[:, 0], end[0])
    records = np.vstack([records[np.argsort(records[:, 0], kind="stable")], end])
    records[:, :2] += state.spent, state.history[:, 1].max(initial=0)
    history = np.concatenate([state.history, records])
    history[:, 2] = np.maximum.accumulate(history[:, 2])
    return history[np.isfinite(history[:, 2])]
