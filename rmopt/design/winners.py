"""Ranks a search's best designs by their exact values, and says what speaks against each."""

from dataclasses import dataclass, replace

import numpy as np

from rmopt.base.errors import warn
from rmopt.base.progress import progress
from rmopt.base.units import Array
from rmopt.design import verify
from rmopt.design.elite import distinct, worth_verifying
from rmopt.design.fine_angles import ranges_of
from rmopt.design.fine_states import between_states, with_fine_states
from rmopt.design.islands import polish_exactly
from rmopt.design.plan import is_dear, polish_budgets, rechecked_count
from rmopt.design.retune import retuned
from rmopt.design.run import Run
from rmopt.problem.genes import genome_of
from rmopt.problem.problem import Problem
from rmopt.problem.robust import Robust
from rmopt.problem.settings import RECHECK_COST
from rmopt.problem.states import Device
from rmopt.scoring import costs
from rmopt.scoring.direct import DirectScorer
from rmopt.scoring.exact import exact_scores
from rmopt.scoring.fast import fast_scorer
from rmopt.scoring.harmonics import shortfall
from rmopt.scoring.library import FastScorer
from rmopt.scoring.sensitivity import placement_sensitivity
from rmopt.search.breeding import non_dominated
from rmopt.search.climb import continuous_genes
from rmopt.search.race import race
from rmopt.search.scores import Scores
from rmopt.search.tally import Designs, Tally
from rmopt.structure.materials import analytic
from rmopt.structure.stack import Stack

_TIGHTENINGS = 2
_NOTABLE = 0.01  # a recheck that moves a value by more draws a warning


@dataclass(frozen=True)
class Winner:
    genome: Array
    device: Device
    fast: Scores
    exact: Scores
    on_front: bool
    twin: Array  # its genome before it was tuned for more harmonics
    truncation_error: Array | None = None  # of each objective's value
    recheck: verify.Recheck | None = None
    between_states: Scores | None = None
    warnings: tuple[str, ...] = ()

    @property
    def stack(self) -> Stack:
        return self.device.as_built


def verified(run: Run, elite: Designs) -> list[Winner]:
    """The best distinct designs, polished by exact gradients, best first."""
    searched = run.problem
    with run.timed("verify"):
        if run.state.route == "library":
            chosen, exact, tolerance = _agreeing(run, elite)
        else:
            chosen, exact, tolerance = distinct(run, elite), None, None
        with run.timed("search"):
            polished = _polished(run, chosen.genomes)
        kept = worth_verifying(run, polished)  # two may have climbed to one design and its half-turn
        chosen, exact = chosen[kept], None if exact is None else exact[kept]
        twins = genomes = polished[kept]
        if run.settings.is_auto:
            genomes = retuned(run, twins)
        problem = run.problem
        if exact is None or problem is not searched or (genomes != chosen.genomes).any():
            exact = _exact(run, genomes)
            fast = fast_scorer(problem, run.library, tolerance)(genomes) if tolerance else exact
            chosen = Designs(genomes, fast)
        if run.state.route == "library":
            misfit = np.abs(_exact_on_fits(run, genomes, exact).values - exact.values)
            chosen = Designs(genomes, replace(chosen.scores, errors=chosen.scores.errors + misfit))
        front = non_dominated(exact.goals)
        winners = [
            Winner(
                genomes[i],
                problem.device(genomes[i]),
                chosen.scores[[i]],
                exact[[i]],
                bool(front[i]),
                twins[i],
            )
            for i in np.argsort(-exact.fitness, kind="stable").tolist()
        ]
        return [replace(each, warnings=_doubts(run, each)) for each in _rechecked(run, searched, winners)]


def _exact(run: Run, genomes: Array) -> Scores:
    problem = run.problem
    tasks = [(problem, problem.device(genome)) for genome in genomes]
    run.state.exact_solves += len(tasks) * problem.robust.copies
    return Scores.join(run.scorers.map(exact_scores, tasks, len(tasks) * costs.solve_seconds(problem)))


def _exact_on_fits(run: Run, genomes: Array, exact: Scores) -> Scores:
    """With measured materials as the entries know them."""
    devices = list(map(run.problem.device, genomes))
    if all(analytic(each.as_built.items) is each.as_built.items for each in devices):
        return exact
    tasks = [
        (run.problem, each.changed(lambda stack: replace(stack, items=analytic(stack.items))))
        for each in devices
    ]
    return Scores.join(run.scorers.map(exact_scores, tasks, len(tasks) * costs.solve_seconds(run.problem)))


def _agreeing(run: Run, elite: Designs) -> tuple[Designs, Scores, float]:
    """The library route's designs to verify, their exact scores, and the tolerance of their fast ones.

    Where fast and exact disagree, the search goes on more finely.
    """
    problem, tolerance = run.problem, run.problem.tolerance
    for attempt in range(_TIGHTENINGS + 1):
        chosen = distinct(run, elite)
        exact = _exact(run, chosen.genomes)
        miss = verify.differences(problem, chosen.scores, _exact_on_fits(run, chosen.genomes, exact)).max()
        if miss <= problem.tolerance or attempt == _TIGHTENINGS:
            break
        tolerance /= 10
        warn(f"fast and exact values differ by {miss:.1e}; searching on at a tolerance of {tolerance:.0e}")
        with run.timed("search"):
            elite = _searched_finely(run, elite.genomes, tolerance)
    return chosen, exact, tolerance


def _searched_finely(run: Run, genomes: Array, tolerance: float) -> Designs:
    scorer = fast_scorer(run.problem, run.library, tolerance)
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


def _rechecked(run: Run, searched: Problem, winners: list[Winner]) -> list[Winner]:
    """`searched` is the problem at the search's count of harmonics."""
    problem, nm, count = run.problem, run.settings.sensitivity_nm, rechecked_count(run.problem, run.settings)
    uses_twins = problem is not searched and is_dear(problem)
    cheap = searched if uses_twins else problem
    scorer = (
        FastScorer(replace(cheap, robust=Robust(gap=nm)), run.library)
        if run.state.route == "library" and not problem.space.is_twisted
        else None
    )
    tasks = []
    for each in winners[:count]:
        genome = each.twin if uses_twins else each.genome
        placement = scorer and placement_sensitivity(scorer, genome, nm)
        tasks.append((problem, each.device, each.exact, (cheap, cheap.device(genome)), nm, placement))
    seconds = RECHECK_COST * len(tasks) * costs.solve_seconds(problem) * (len(tasks) > 1)
    with progress("verify", len(tasks), run.show_progress) as advance:
        for index, recheck in run.scorers.run(verify.recheck, tasks, seconds):
            error = recheck.more_harmonics.truncation_error
            winners[index] = replace(winners[index], recheck=recheck, truncation_error=error)
            run.state.exact_solves += recheck.solves
            advance(1)
    if fine := with_fine_states(problem):
        designs = [(fine, each.genome) for each in winners[:count]]
        found = run.scorers.map(between_states, designs, 2 * len(designs) * costs.solve_seconds(problem))
        winners[:count] = [replace(each, between_states=own) for each, own in zip(winners, found)]
        run.state.exact_solves += len(designs) * problem.robust.copies
    for index, each in enumerate(winners[count:], start=count):
        error = verify.with_fewer_harmonics(problem, each.device, each.exact).truncation_error
        winners[index] = replace(each, truncation_error=error)
    return winners


def _doubts(run: Run, winner: Winner) -> tuple[str, ...]:
    problem, harmonics = run.problem, len(winner.stack.lattice.orders)
    assert winner.truncation_error is not None
    errors = verify.on_scale_of_r(problem, winner.exact, winner.truncation_error)
    doubts = [
        text
        for objective, error, value_error in zip(problem.objectives, errors, winner.truncation_error)
        if (text := shortfall(run.settings, harmonics, error, objective.label, value_error))
    ]
    others = [("by the fast evaluator", winner.fast, problem.tolerance)]
    if recheck := winner.recheck:
        notable, finer = max(_NOTABLE, problem.tolerance), recheck.more_harmonics
        others += [(f"at {finer.harmonics} harmonics", finer.scores, max(notable, run.settings.accuracy))]
        angles = " and between its angles" * any(ranges_of(each.light) != [] for each in problem.measures)
        others += [(f"on a finer grid through its poles{angles}", recheck.fine_grid, notable)]
        if winner.between_states is not None:
            others += [("with further states between its own", winner.between_states, notable)]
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
