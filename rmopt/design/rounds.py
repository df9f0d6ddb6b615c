"""Drives a search through its rounds, from the library's first entries to the elite."""

from pathlib import Path

import numpy as np

from rmopt.base.progress import progress
from rmopt.base.units import Array
from rmopt.design import islands
from rmopt.design.checkpoint import State
from rmopt.design.run import Run
from rmopt.problem.genes import genome_of
from rmopt.problem.space import LEVELS
from rmopt.scoring.library import FastScorer
from rmopt.scoring.sources import member_specs
from rmopt.search.breeding import spread_along_front
from rmopt.search.genome import NICHE_RADIUS
from rmopt.search.race import race
from rmopt.search.tally import Designs, Tally
from rmopt.search.waves import ELITE
from rmopt.surrogates import gridless, inverse
from rmopt.surrogates.saved import Surrogates
from rmopt.surrogates.slab import SlabSurrogates, starting_members

_FRONT = 100  # designs kept along a Pareto front
_DISTINCT = 0.05  # designs nearer than this, in units of a gene's range, count as one
_CONTENDERS = 3000  # of an exhaustive round, only the best so many are sorted into niches
_SECONDS_PER_STACK = 3e-5


def search(run: Run, saved: Surrogates, checkpoint: Path | None = None) -> Designs:
    """The elite after the last round, scored from real entries. The state is saved after every round."""
    problem, state, space = run.problem, run.state, run.problem.space
    members = starting_members(problem)
    if state.round == 0:
        covered = {name for name, _ in saved.members}
        state.members = saved.members + [
            (name, code) for name, code in members if space.family(name).gridless and name not in covered
        ]
    grid = member_specs(problem, [(name, code) for name, code in members if not space.family(name).gridless])
    run.build(grid)
    with run.timed("search"):
        # On a cluster the entries travel with the tasks; local workers read the folder.
        library = run.workers.share(run.library.portable(grid)) if run.workers.client else run.library
        _run_rounds(run, saved, library, checkpoint)
        assert state.elite is not None
        if not space.is_gridless:
            return state.elite
        finalists = distinct(run, state.elite).genomes
        genomes, members = gridless.on_real_members(space, finalists, state.members, run.settings.pareto)
        run.build(member_specs(problem, members))
        return retune(run, genomes, problem.tolerance, run.settings.evaluations - state.spent)


def _run_rounds(run: Run, saved: Surrogates, library: object, checkpoint: Path | None) -> None:
    problem, settings, state = run.problem, run.settings, run.state
    stages, samples = islands.plan(problem, settings), dict(saved.samples)
    count = len(stages[0].budgets)

    def context_now() -> islands.Context:
        specs = member_specs(problem, state.members, skip=samples)
        run.build(specs)
        for spec in specs:
            SlabSurrogates(problem, run.library, [], samples).sample(spec)
        threads = run.workers.count if count == 1 and run.workers.client is None else 1
        token = f"{run.token}/{len(state.members)}"
        return islands.Context(
            token, problem, state.members, samples, bool(settings.screen), saved.stack, threads
        )

    shared = run.workers.share(context_now())
    starts = (
        inverse.propose(problem, *saved.inverse) if saved.inverse else np.zeros((0, len(problem.space.genes)))
    )
    with progress("search", len(stages), run.show_progress) as advance:
        advance(state.round)
        for stage in stages[state.round :]:
            tasks = []
            for island, budget in enumerate(stage.budgets):
                own = starts[island::count] if state.round == 0 else starts[:0]
                left = min(budget, settings.evaluations - state.spent)
                tasks.append(
                    (shared, library, stage, left, state.elite, own, [state.seed, state.round, island])
                )
            seconds = _SECONDS_PER_STACK * settings.evaluations * problem.robust.copies * (len(tasks) > 1)
            _merge(run, run.scorers.map(islands.run_island, tasks, seconds))
            if state.elite and problem.space.is_gridless and state.round + 1 < len(stages):
                genomes, surrogates = (
                    state.elite.genomes,
                    SlabSurrogates(problem, run.library, state.members, samples),
                )
                if new := gridless.next_members(
                    surrogates, genomes, np.random.default_rng([state.seed, state.round])
                ):
                    state.members = state.members + new
                    shared = run.workers.share(context := context_now())
                    # The elite's values came from a surrogate that has since learnt more.
                    state.elite = Designs(genomes, islands.scorer_of(context, run.library)(genomes))
                    state.spent += len(genomes)
            state.round += 1
            if checkpoint:
                state.save(checkpoint)
            advance(1)


def _merge(run: Run, outcomes: list[islands.Outcome]) -> None:
    state = run.state
    state.history = _extended_history(state, outcomes)
    state.spent += sum(each.spent for each in outcomes)
    if parts := [designs for designs in (state.elite, *(each.designs for each in outcomes)) if designs]:
        kept = _FRONT if run.settings.pareto else ELITE + run.settings.verify
        state.elite = _best(run, Designs.join(parts), kept, NICHE_RADIUS)


def _extended_history(state: State, outcomes: list[islands.Outcome]) -> Array:
    """Islands count as having run side by side. The last row marks the round's end."""
    end = (sum(each.spent for each in outcomes), max(each.seconds for each in outcomes), -np.inf)
    records = np.concatenate([each.records * (len(outcomes), 1, 1) for each in outcomes])
    records = np.vstack([records[np.argsort(records[:, 0], kind="stable")], end])
    records[:, :2] += state.spent, state.history[:, 1].max(initial=0)
    history = np.concatenate([state.history, records])
    history[:, 2] = np.maximum.accumulate(history[:, 2])
    return history[np.isfinite(history[:, 2])]


def _best(run: Run, designs: Designs, count: int, radius: float) -> Designs:
    """The leaders of niches or, on a Pareto front, the fittest design and an even spread."""
    genome, pareto = genome_of(run.problem), run.settings.pareto
    designs = designs[np.argsort(-designs.scores.fitness, kind="stable")[: _CONTENDERS + count]]
    if not pareto:
        return designs[genome.leaders(designs.genomes, designs.scores.fitness, count, radius)]
    designs = designs[genome.leaders(designs.genomes, designs.scores.fitness, len(designs), 0.0)]
    spread = spread_along_front(designs.scores.goals, count).tolist()
    return designs[list(dict.fromkeys([0, *spread]))[:count]]


def distinct(run: Run, designs: Designs) -> Designs:
    """Those to verify."""
    return _best(run, designs, run.settings.verify, _DISTINCT)


def retune(run: Run, genomes: Array, tolerance: float, budget: int) -> Designs:
    """Score designs afresh from real entries, and polish them without asking for new entries."""
    genome = genome_of(run.problem, refinement=LEVELS)
    if run.problem.space.is_gridless:
        genome = genome.only(genome.step == 0)
    tally = Tally(
        FastScorer(run.problem, run.library, kernel_tolerance=tolerance), genome, max(budget, len(genomes))
    )
    rows = np.unique(tally(genomes))
    if not run.settings.pareto:
        rng = np.random.default_rng([run.state.seed, run.state.spent])
        rows = race(tally, rows, max(1, tally.left), len(rows), 0.01, rng, jumps=0.0)
    run.state.spent += tally.spent
    return tally.designs(rows)
