"""Random designs with their spectra, for users' own models."""

from collections.abc import Callable
from functools import partial

import numpy as np

from rmopt.base.errors import InputError
from rmopt.base.progress import progress
from rmopt.base.units import Array
from rmopt.base.workers import Workers
from rmopt.fmm.response import Response
from rmopt.fmm.solver import require_finite
from rmopt.library.store import Library
from rmopt.problem.genes import genome_of
from rmopt.problem.problem import Problem, View
from rmopt.scoring.costs import solve_seconds
from rmopt.scoring.direct import DirectScorer
from rmopt.scoring.exact import exact_responder
from rmopt.scoring.library import FastScorer
from rmopt.scoring.members import obstacle
from rmopt.scoring.sources import member_specs

Spectra = tuple[
    Array, Array, Array
]  # R and T [design, direction and energy], and the error estimate [design]
_FAST_CHUNK, _EXACT_BATCHES = 2000, 8
_REDRAWS = 1000


def _spectra_of(problem: Problem, respond: Callable[[View], list[Response]]) -> Spectra:
    (watched,), found = problem.objectives, {}
    for view in problem.views:
        responses = respond(view)
        for use in view.uses:
            own = responses[use.incident]
            found[use.wave] = [
                each[:, use.columns] for each in (own.efficiency("R"), own.efficiency("T"), own.error)
            ]
    r, t, error = (watched.mixed(each) for each in zip(*(found[wave] for wave in sorted(found))))
    return r, t, error.max(axis=1)


def _joined(parts: list[Spectra]) -> Spectra:
    r, t, error = map(np.concatenate, zip(*parts))
    return r, t, error


def _exact_spectra(problem: Problem, genomes: Array) -> Spectra:
    rows, parts = [], []
    for own, stack, _ in DirectScorer(problem).stacks(genomes):
        rows.append(own)
        parts.append(_spectra_of(problem, exact_responder(problem, stack, len(own))))
    order = np.argsort(np.concatenate(rows))
    r, t, error = (require_finite(each[order], problem.views[0].outlets.energy) for each in _joined(parts))
    return r, t, error


def _possible_genomes(
    problem: Problem, count: int, rng: np.random.Generator, scorer: FastScorer | None
) -> Array:
    """Impossible designs are drawn again."""
    genome = genome_of(problem, exact=True)
    genomes, unsure = np.empty((count, len(genome))), np.arange(count)
    for _ in range(_REDRAWS):
        drawn = genomes[unsure] = genome.random(len(unsure), rng)
        if scorer:
            possible = np.flatnonzero(scorer.members.are_possible(scorer.members.population(drawn)))
        else:
            possible = np.array(
                [row for rows, _, _ in DirectScorer(problem).stacks(drawn) for row in rows], int
            )
        if not len(unsure := np.delete(unsure, possible)):
            return genomes
    raise InputError("hardly any random design is possible; narrow the ranges of the free values")


def random_spectra(
    problem: Problem, count: int, rng: np.random.Generator, library: Library, workers: Workers, show: bool
) -> tuple[Array, Spectra]:
    """The genomes, and their spectra under the light of the problem's one objective."""
    space = problem.space
    scorer = (
        None
        if space.is_gridless or space.is_twisted or obstacle(space)
        else FastScorer(problem, library, threads=workers.count)
    )
    genomes = _possible_genomes(problem, count, rng, scorer)
    if scorer is None:
        size = _EXACT_BATCHES * DirectScorer(problem).batch
        tasks = [(problem, genomes[start : start + size]) for start in range(0, count, size)]
        results = workers.run(_exact_spectra, tasks, count * solve_seconds(problem) * (len(tasks) > 1))
    else:
        population = scorer.members.population(genomes)
        members = map(scorer.members.member, np.unique(population.member[population.present]))
        library.build(
            member_specs(problem, {(family.name, code) for family, code, _ in members}), workers, show
        )
        chunks = (population[start : start + _FAST_CHUNK] for start in range(0, count, _FAST_CHUNK))
        results = enumerate(_spectra_of(problem, partial(scorer.respond, chunk)) for chunk in chunks)
    parts = {}
    with progress("dataset", count, show) as advance:
        for index, part in results:
            parts[index] = part
            advance(len(part[0]))
    return genomes, _joined([parts[index] for index in range(len(parts))])
