"""How long a run will take: the counts of its plan, times a few timings of the job itself."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from rmopt.base.workers import Workers
from rmopt.design.checkpoint import State
from rmopt.design.fine_angles import ranges_of
from rmopt.design.fine_grid import searched_bases
from rmopt.design.lines import MOST_SEARCHED
from rmopt.design.plan import fine_evaluations, plan, polish_budgets, rechecked_count
from rmopt.design.retune import RACE_EVALUATIONS, is_tunable, level_seconds
from rmopt.design.routes import Route, choose_route, coarse_harmonics
from rmopt.design.run import Run
from rmopt.design.surrogate_route import SurrogateRoute
from rmopt.library.path_entry import Spec
from rmopt.library.store import Library, build_seconds, compute
from rmopt.problem.genes import genome_of
from rmopt.problem.objectives import Objective
from rmopt.problem.problem import Problem
from rmopt.problem.robust import Robust
from rmopt.problem.settings import Settings
from rmopt.problem.states import Device
from rmopt.scoring import costs
from rmopt.scoring.direct import DirectScorer
from rmopt.scoring.exact import measure_exactly
from rmopt.scoring.harmonics import truncation_of
from rmopt.search.gradient_waves import climb_width
from rmopt.surrogates.saved import Surrogates

_LONGEST_TIMING = 3.0  # seconds by the model; dearer work is not tried, and the model is scaled in its place
_TIMED_ENERGIES = 24
_SHARED_FROM = 2.0  # seconds of work, from which it goes to the workers
_SPAWN_SECONDS = 1.5
_REPORT_SECONDS = 2.5  # for starting up, loading the kernels and drawing
_LEVELS_OF_A_LINE = 2  # counts of harmonics at which "auto" usually tunes a narrow line
_VERIFYING_SOLVES = 20
_SCAN_SOLVES = 10  # what looking between the angles costs, in exact solves of the design
_POLE_SAMPLES = 25  # energies that a search for one band's narrow poles takes


class Estimate(NamedTuple):
    seconds: dict[str, float]  # by stage, on the clock
    route: str | None = None
    reason: str | None = None
    evaluations: int | None = None


def _timed(work: Callable[[], object], repeats: int = 2) -> float:
    """The last run counts, since the first loads what it needs."""
    for _ in range(repeats):
        started = time.perf_counter()
        work()
    return time.perf_counter() - started


def _on_cores(seconds: float, tasks: int, cores: int) -> float:
    if cores == 1 or tasks < 2 or seconds < _SHARED_FROM:
        return seconds
    return seconds * -(-tasks // cores) / tasks + _SPAWN_SECONDS


def _exact_seconds(problem: Problem, compiled: bool) -> tuple[float, float]:
    """One design's exact scores, and how much slower than the model the machine is at them."""

    def thinned(objective: Objective) -> Objective:
        step = -(-len(objective.light.energies) // _TIMED_ENERGIES)
        return objective if objective.is_resonance else objective.sampled_at(objective.light.energies[::step])

    sample = replace(problem.with_measures(thinned), robust=Robust())
    modelled, slowness = costs.solve_seconds(sample), 1.0
    if modelled < _LONGEST_TIMING:
        alike = Device(dict.fromkeys(problem.states, problem.space.generic_stack))
        slowness = _timed(partial(measure_exactly, sample, alike, compiled=compiled)) / modelled
    return slowness * costs.solve_seconds(problem), min(slowness, 3.0) if modelled > 0.05 else 1.0


def _library_seconds(missing: list[Spec], slowness: float, cores: int) -> float:
    modelled = sum(build_seconds(spec.basis) for spec in missing)
    if missing and build_seconds(missing[0].basis) < _LONGEST_TIMING:
        spec = missing[len(missing) // 2]
        is_quick = build_seconds(spec.basis) < 0.1
        slowness = _timed(partial(compute, [spec]), 1 + is_quick) / build_seconds(spec.basis)
    return _on_cores(slowness * modelled, len(missing) // 4, cores)


def spectrum_estimate(problem: Problem, missing: list[Spec], cores: int) -> Estimate:
    """For a job with no objectives, which should not wait for the kernels to compile."""
    exact, slowness = _exact_seconds(problem, compiled=False)
    library = _on_cores(
        slowness * sum(build_seconds(spec.basis) for spec in missing), len(missing) // 4, cores
    )
    return Estimate({"library": library, "search": 0.0, "exact": exact})


def _tried_route(problem: Problem, settings: Settings) -> Route:
    """The surrogate is put to its trial here too, where that is quick."""
    route = choose_route(problem, settings)
    if route.name != "surrogate":
        return route
    if costs.entry_count(problem) * costs.member_seconds(problem) > _LONGEST_TIMING:
        return route._replace(
            reason=f"{route.reason}; it gives way to the direct route if its error is too large"
        )
    run = Run(problem, replace(settings, route="auto"), State("", 0, []), Library(None), Workers(1))
    passes = SurrogateRoute(run, Surrogates()).passes_trial()
    error = f"the slab surrogate is off by {run.state.surrogate_error:.1g}"
    return Route("surrogate", f"{route.reason}, and {error}") if passes else Route("direct", error)


def _direct_seconds(problem: Problem, harmonics: int | None, budget: int, slowness: float) -> float:
    """One evaluation of a task with this budget, on which the size of its batches depends."""
    scorer = DirectScorer(problem, harmonics)
    modelled, width = (
        costs.GRADIENT_COST * costs.solve_seconds(scorer.problem),
        climb_width(budget, scorer.batch),
    )
    if modelled * width > _LONGEST_TIMING:
        return slowness * modelled
    genome, rng = genome_of(problem, exact=True), np.random.default_rng(0)
    score = scorer.slopes if scorer.has_slopes and not genome.levels.all() else scorer
    count = max(width, min(8, int(0.1 / modelled)) * (scorer.batch == 1))  # in 2D, designs differ in cost
    return _timed(lambda: score(genome.random(count, rng))) / count


def _pole_search_seconds(problem: Problem) -> float:
    """For one design: its whole response is solved, with no help from the light's symmetry."""
    layers = len(problem.space.generic_stack.placed_layers())
    sizes = [view.outlets.basis.size for view in problem.views]
    return (
        _POLE_SAMPLES
        * layers
        * sum(3e-7 * size**2 + 5e-9 * size**3 for size in sizes if size <= MOST_SEARCHED)
    )


def _retuning_seconds(problem: Problem, settings: Settings, route: str) -> float:
    """A guess, since it depends on the winners. In 2D they usually have a narrow line, as they do for a Q."""
    truncation, total = truncation_of(problem, [problem.space.generic_stack]), 0.0
    has_lines = problem.space.lattice.dimensions == 2 or any(each.is_resonance for each in problem.measures)
    for _ in range((_LEVELS_OF_A_LINE if has_lines else 1) if truncation.law else 0):
        if (count := truncation.next_count(np.inf, partial(is_tunable, problem, settings, route))) is None:
            break
        finer = problem.with_harmonics(count)
        tuning = min(level_seconds(settings) / 2, 20 * settings.verify * costs.lone_gradient_seconds(finer))
        if route == "library":
            tuning = settings.verify * RACE_EVALUATIONS * costs.evaluation_seconds(finer)
        total += tuning + _VERIFYING_SOLVES * costs.solve_seconds(finer)
        truncation = replace(truncation, lattice=finer.space.lattice)
    return total


def design_estimate(problem: Problem, settings: Settings, missing: list[Spec], cores: int) -> Estimate:
    """It does not count compiling the kernels, nor a search that converges early."""
    route = _tried_route(problem, settings)
    exact, slowness = _exact_seconds(problem, compiled=True)
    harmonics = coarse_harmonics(problem, settings) if route.name == "direct" else None
    stages = plan(problem, settings, route.name, harmonics, cores)
    evaluations, islands = sum(sum(stage.budgets) for stage in stages), len(stages[0].budgets)
    if route.name == "direct":
        own = _direct_seconds(problem, None, 3 * stages[-1].budgets[0], slowness)
        coarse = _direct_seconds(problem, harmonics, stages[0].budgets[0], slowness)
        fine = sum(
            fine_evaluations(budget) if stage.kind == "wave" else budget
            for stage in stages
            for budget in stage.budgets
        )
        search = _on_cores(coarse * (evaluations - fine) + own * fine, islands, cores)
    else:
        tables = costs.table_count(problem, evaluations) * costs.table_seconds(problem)
        polish = polish_budgets(problem, route.name, evaluations, settings.verify)
        search = slowness * tables + _on_cores(
            evaluations * costs.evaluation_seconds(problem), islands, cores
        )
        search += _on_cores(sum(polish) * costs.lone_gradient_seconds(problem), len(polish), cores) / 2
    if settings.seconds:
        search = settings.seconds if settings.is_default_budget else min(search, settings.seconds)
    rechecked = rechecked_count(problem, settings)
    moves = (
        2
        * (1 + problem.space.lattice.dimensions)
        * (len(problem.space.items) - 1)
        * (route.name != "library")
    )
    poles = slowness * _pole_search_seconds(problem)
    banded = [each for each in problem.measures if len(each.light.energies) > 1]
    searches = len({(each.light.window, state) for each in banded for state, _ in each.series})
    scans = _SCAN_SOLVES * any(ranges_of(each.light) for each in problem.measures)
    recheck = exact * (6 + scans + (4 + moves) / problem.robust.copies)
    recheck += searches * poles * (len(searched_bases(problem)) if scans else 1)
    seconds = {
        "library": 0.0 if route.name == "direct" else _library_seconds(missing, slowness, cores),
        "search": search,
        "exact": settings.verify * exact + _on_cores(rechecked * recheck, rechecked, cores),
        "report": _REPORT_SECONDS + poles + 2 * exact / problem.robust.copies,
    }
    if settings.is_auto:
        seconds["exact"] += slowness * _retuning_seconds(problem, settings, route.name)
    return Estimate(seconds, route.name, route.reason, None if settings.seconds else evaluations)
