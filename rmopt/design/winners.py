"""Ranks a search's best designs by their exact values, and says what speaks against each."""

from dataclasses import dataclass, replace

import numpy as np

from rmopt.base.errors import warn
from rmopt.base.progress import progress
from rmopt.base.units import Array
from rmopt.design import verify
from rmopt.design.elite import distinct
from rmopt.design.islands import polish_exactly
from rmopt.design.plan import polish_budgets
from rmopt.design.run import Run
from rmopt.problem.genes import genome_of
from rmopt.problem.problem import Problem
from rmopt.problem.robust import Robust
from rmopt.problem.settings import RECHECK_COST
from rmopt.scoring import costs
from rmopt.scoring.direct import DirectScorer
from rmopt.scoring.exact import exact_scores
from rmopt.scoring.library import FastScorer
from rmopt.scoring.scorer import Scorer
from rmopt.search.breeding import non_dominated
from rmopt.search.climb import continuous_genes
from rmopt.search.race import race
from rmopt.search.scores import Scores
from rmopt.search.tally import Designs, Tally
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
    """The best distinct designs, polished by exact gradients, best first."""
    problem = run.problem
    with run.timed("verify"):
        if run.state.route == "library":
            chosen, exact, scorer = _agreeing(run, elite)
        else:
            chosen, exact, scorer = distinct(run, elite), None, DirectScorer(problem)
        with run.timed("search"):
            genomes = _polished(run, chosen.genomes)
        if exact is None or (genomes != chosen.genomes).any():
            chosen, exact = Designs(genomes, scorer(genomes)), _exact(run, genomes)
        front = non_dominated(exact.goals)
        winners = [
            Winner(
                genomes[i], problem.space.stack(genomes[i]), chosen.scores[[i]], exact[[i]], bool(front[i])
            )
            for i in np.argsort(-exact.fitness, kind="stable").tolist()
        ]
        return [replace(winner, warnings=_doubts(problem, winner)) for winner in _rechecked(run, winners)]


def _exact(run: Run, genomes: Array) -> Scores:
    problem = run.problem
    tasks = [(problem, problem.space.stack(genome)) for genome in genomes]
    run.state.exact_solves += len(tasks) * problem.robust.copies
    return Scores.join(run.scorers.map(exact_scores, tasks, len(tasks) * costs.solve_seconds(problem)))


def _agreeing(run: Run, elite: Designs) -> tuple[Designs, Scores, Scorer]:
    """The library route's designs to verify, their exact scores, and the scorer of their fast ones.

    Where fast and exact disagree, the search goes on more finely.
    """
    problem, tolerance = run.problem, run.problem.tolerance
    for attempt in range(_TIGHTENINGS + 1):
        chosen = distinct(run, elite)
        exact = _exact(run, chosen.genomes)
        miss = verify.differences(problem, chosen.scores, exact).max()
        if miss <= problem.tolerance or attempt == _TIGHTENINGS:
            break
        tolerance /= 10
        warn(f"fast and exact values differ by {miss:.1e}; searching on at a tolerance of {tolerance:.0e}")
        with run.timed("search"):
            elite = _retuned(run, elite.genomes, tolerance)
    return chosen, exact, FastScorer(problem, run.library, kernel_tolerance=tolerance)


def _retuned(run: Run, genomes: Array, tolerance: float) -> Designs:
    scorer = FastScorer(run.problem, run.library, kernel_tolerance=tolerance)
    tally = Tally(scorer, genome_of(run.problem), max(run.state.spent // 10, len(genomes)))
    rows = np.unique(tally(genomes))
    if not run.settings.pareto:
        rng = np.random.default_rng([run.state.seed, run.state.spent])
        rows = race(tally, rows, max(1, tally.left), len(rows), 0.01, rng, jumps=0.0)
    run.state.spent += tally.spent
    return tally.designs(rows)


def _polished(run: Run, genomes: Array) -> Array:
    """The direct route's last round has done this. A Pareto front would slide towards its fittest point."""
    problem, state = run.problem, run.state
    is_worthwhile = state.route == "surrogate" or (
        state.route == "library" and DirectScorer(problem).has_slopes
    )
    if not is_worthwhile or run.settings.pareto or not continuous_genes(genome_of(problem, exact=True)).any():
        return genomes
    shares = polish_budgets(problem, state.route, state.spent, len(genomes))
    seconds = max(0.0, (run.settings.seconds or np.inf) - state.seconds)
    count = len(shares)
    tasks = [(problem, genomes[part::count], budget, seconds) for part, budget in enumerate(shares)]
    polished = genomes.copy()
    work = sum(shares) * costs.lone_gradient_seconds(problem) * (count > 1)
    for part, (found, solves) in run.scorers.run(polish_exactly, tasks, work):
        polished[part::count] = found
        run.state.exact_solves += solves * problem.robust.copies
    return polished


def _rechecked(run: Run, winners: list[Winner]) -> list[Winner]:
    problem, nm = run.problem, run.settings.sensitivity_nm
    scorer = (
        FastScorer(replace(problem, robust=Robust(gap=nm)), run.library)
        if run.state.route == "library"
        else None
    )
    tasks = [
        (
            problem,
            each.stack,
            each.exact,
            nm,
            scorer and verify.placement_sensitivity(scorer, each.genome, nm),
        )
        for each in winners[: run.settings.recheck]
    ]
    seconds = RECHECK_COST * len(tasks) * costs.solve_seconds(problem)
    with progress("verify", len(tasks), run.show_progress) as advance:
        for index, recheck in run.scorers.run(verify.recheck, tasks, seconds):
            winners[index] = replace(winners[index], recheck=recheck)
            run.state.exact_solves += recheck.solves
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
        # The fast evaluator keeps its own error's distance from a bound, which the exact polish then uses.
        if other is not winner.fast and other.violation[0] > 0 and winner.exact.violation[0] == 0:
            doubts.append(f"it breaks a constraint {how}")
    for constraint, value in zip(problem.constraints, winner.exact.bounded[0]):
        if constraint.violation(value, 0.0) > 0:
            doubts.append(f"it breaks the constraint {constraint.label}")
    return tuple(doubts)
