"""Ranks a search's best designs by their exact values, and says what speaks against each."""

from dataclasses import dataclass, replace

import numpy as np

from rmopt.base.errors import warn
from rmopt.base.progress import progress
from rmopt.base.units import Array
from rmopt.design import verify
from rmopt.design.rounds import distinct, retune
from rmopt.design.run import Run
from rmopt.problem.problem import Problem
from rmopt.problem.robust import Robust
from rmopt.problem.settings import RECHECK_COST
from rmopt.scoring.exact import exact_scores
from rmopt.scoring.library import FastScorer
from rmopt.search.breeding import non_dominated
from rmopt.search.scores import Scores
from rmopt.search.tally import Designs
from rmopt.structure.stack import Stack

_TIGHTENINGS = 2
_NOTABLE = 0.01  # a recheck that moves a value by more draws a warning


@dataclass(frozen=True)
class Winner:
    genome: Array
    stack: Stack
    fast: Scores
    exact: Scores
    on_front: bool
    recheck: verify.Recheck | None = None
    warnings: tuple[str, ...] = ()


def verified(run: Run, elite: Designs) -> list[Winner]:
    """The best distinct designs, best first.

    Where fast and exact disagree, the search goes on more finely.
    """
    problem, tolerance = run.problem, run.problem.tolerance
    with run.timed("verify"):
        for attempt in range(_TIGHTENINGS + 1):
            chosen = distinct(run, elite)
            stacks = [problem.space.stack(genome) for genome in chosen.genomes]
            tasks = [(problem, stack) for stack in stacks]
            exact = Scores.join(run.scorers.map(exact_scores, tasks, len(tasks) * problem.exact_seconds()))
            run.exact_solves += len(stacks) * problem.robust.copies
            miss = verify.differences(problem, chosen.scores, exact).max()
            if miss <= problem.tolerance or attempt == _TIGHTENINGS:
                break
            tolerance /= 10
            warn(
                f"fast and exact values differ by {miss:.1e}; searching on at a tolerance of {tolerance:.0e}"
            )
            with run.timed("search"):
                elite = retune(run, elite.genomes, tolerance, run.settings.evaluations // 10)
        front = non_dominated(exact.goals)
        winners = [
            Winner(chosen.genomes[i], stacks[i], chosen.scores[[i]], exact[[i]], bool(front[i]))
            for i in np.argsort(-exact.fitness, kind="stable").tolist()
        ]
        return [replace(winner, warnings=_doubts(problem, winner)) for winner in _rechecked(run, winners)]


def _rechecked(run: Run, winners: list[Winner]) -> list[Winner]:
    problem, nm = run.problem, run.settings.sensitivity_nm
    tasks = [(problem, winner.stack, winner.exact, nm) for winner in winners[: run.settings.recheck]]
    seconds = RECHECK_COST * len(tasks) * problem.exact_seconds()
    scorer = FastScorer(replace(problem, robust=Robust(gap=nm)), run.library)
    with progress("verify", len(tasks), run.show_progress) as advance:
        for index, recheck in run.scorers.run(verify.recheck, tasks, seconds):
            placement = verify.placement_sensitivity(scorer, winners[index].genome, nm)
            recheck = replace(recheck, sensitivity=placement | recheck.sensitivity)
            winners[index] = replace(winners[index], recheck=recheck)
            run.exact_solves += recheck.solves
            advance(1)
    return winners


def _doubts(problem: Problem, winner: Winner) -> tuple[str, ...]:
    doubts, others = [], [("by the fast evaluator", winner.fast, problem.tolerance)]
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
    for constraint, value in zip(problem.constraints, winner.exact.bounded[0]):
        if constraint.violation(value, 0.0) > 0:
            doubts.append(f"it breaks the constraint {constraint.label}")
    return tuple(doubts)
