"""With `harmonics = "auto"`: raises the count until the best design holds, and tunes the winners at each.

More harmonics move a narrow line, so a design that was only solved again would miss its band.
"""

from functools import partial

import numpy as np

from rmopt.base.progress import progress
from rmopt.base.units import Array
from rmopt.design import verify
from rmopt.design.islands import polish_exactly
from rmopt.design.plan import is_dear
from rmopt.design.run import Run
from rmopt.problem.genes import genome_of
from rmopt.problem.problem import Problem
from rmopt.problem.settings import Settings
from rmopt.problem.states import Device
from rmopt.scoring import costs
from rmopt.scoring.exact import exact_scores
from rmopt.scoring.fast import fast_scorer
from rmopt.scoring.harmonics import probed_error, probed_views, solves_within, truncation_of
from rmopt.search.climb import continuous_genes
from rmopt.search.race import race
from rmopt.search.tally import Tally

_LEVEL_SECONDS = 60.0  # on one core, by the model of costs: what the tuning at one count may take
_LEAST_STEPS, _MOST_STEPS = 10, 40  # of one winner's climb
_LIBRARY_SOLVES = 12  # the library route tunes with its entries, and solves exactly only to verify
RACE_EVALUATIONS = 1500  # per winner


def level_seconds(settings: Settings) -> float:
    return min(_LEVEL_SECONDS, settings.seconds or np.inf)


def is_tunable(problem: Problem, settings: Settings, route: str, count: int) -> bool:
    """Whether the winners can be tuned and verified at this count in the time allowed."""
    seconds = level_seconds(settings)
    if route != "library":
        return solves_within(seconds / (_LEAST_STEPS * costs.GRADIENT_COST), problem, count)
    slabs = min(settings.verify * len(problem.space.items), costs.entry_count(problem))
    entries = slabs * costs.member_seconds(problem.with_harmonics(count))
    return entries < 2 * seconds and solves_within(seconds / _LIBRARY_SOLVES, problem, count)


def retuned(run: Run, genomes: Array) -> Array:
    """`genomes` are the winners, best first. The run's problem ends at the count that they were tuned for."""
    while True:
        if (count := _needed_count(run, run.problem.device(genomes[0]))) is None:
            return genomes
        problem = run.problem
        run.problem = problem.with_harmonics(count)
        # A Pareto front would slide towards its fittest point.
        if continuous_genes(genome_of(problem, exact=True)).any() and not run.settings.pareto:
            with progress(f"tuning at {count} harmonics", 1, run.show_progress) as advance:
                genomes = _raced(run, genomes) if run.state.route == "library" else _climbed(run, genomes)
                advance(1)


def _needed_count(run: Run, device: Device) -> int | None:
    """A higher count, if the design needs one and it is affordable.

    The objectives' values must be within the accuracy and, while solves are cheap, R and T everywhere.
    """
    problem, accuracy = run.problem, run.settings.accuracy
    truncation = truncation_of(problem, [device.as_built])
    is_affordable = partial(is_tunable, problem, run.settings, run.state.route)
    if truncation.law is None or truncation.next_count(1.0, is_affordable) is None:
        return None
    exact = exact_scores(problem, device)
    errors = verify.with_more_harmonics(problem, device, exact).truncation_error
    run.state.exact_solves += 2 * problem.robust.copies
    if (excess := verify.on_scale_of_r(problem, exact, errors).max() / accuracy) > 1:
        return truncation.next_count(excess, is_affordable)
    worst = max(
        probed_error(
            device[view.state], view.outlets.basis, view.outlets.energy, view.incidents[0], truncation.count
        ).max()
        for view in probed_views(problem)
    )

    def is_cheap(count: int) -> bool:
        return is_affordable(count) and not is_dear(problem.with_harmonics(count))

    return truncation.next_count(worst / accuracy, is_cheap) if worst > accuracy else None


def _raced(run: Run, genomes: Array) -> Array:
    """Only gaps and shifts move, so that no slab needs an entry but the winners' own."""
    genome = genome_of(run.problem)
    tally = Tally(fast_scorer(run.problem, run.library), genome, (RACE_EVALUATIONS + 1) * len(genomes))
    starts, tally.genome = tally(genomes), genome.only(continuous_genes(genome))
    rng, tuned = np.random.default_rng(run.state.seed), genomes.copy()
    for index, start in enumerate(starts.tolist()):
        (row,) = race(tally, np.array([start]), RACE_EVALUATIONS, 1, 0.003, rng, jumps=0.0)
        tuned[index] = genomes[index] if row == start else tally.genomes[row]
    run.state.spent += tally.spent
    return tuned


def _climbed(run: Run, genomes: Array) -> Array:
    """In two tasks, whatever the workers. Where solves are dear, only the best design of each is tuned."""
    problem, count = run.problem, min(2, len(genomes))
    step = costs.lone_gradient_seconds(problem)
    budget = int(
        np.clip(level_seconds(run.settings) / 2 / step, _LEAST_STEPS, _MOST_STEPS * len(genomes) / count)
    )
    tasks = [(problem, genomes[part::count], budget, np.inf) for part in range(count)]
    tuned = genomes.copy()
    for part, (found, solves) in run.scorers.run(polish_exactly, tasks, budget * step * count * (count > 1)):
        tuned[part::count] = found
        run.state.exact_solves += solves * problem.robust.copies
    return tuned
