"""Trains the surrogates that a problem can use, and measures each on held-out data beside a baseline."""

from typing import Any

import numpy as np

from rmopt.base.hashing import content_hash
from rmopt.base.progress import progress
from rmopt.base.units import Array
from rmopt.base.workers import Workers
from rmopt.fmm.smatrix import rebase
from rmopt.library.store import Library
from rmopt.problem.genes import genome_of
from rmopt.problem.problem import Problem
from rmopt.problem.space import Family
from rmopt.resonance.derived import in_one_direction
from rmopt.resonance.path_model import Model, PathModel
from rmopt.resonance.rational import quality
from rmopt.resonance.stack_poles import Resonator
from rmopt.scoring.library import FastScorer
from rmopt.scoring.sources import Source, lights_of, member_specs, sources_of, spec_of
from rmopt.search.genome import Genome
from rmopt.structure.stack import Stack
from rmopt.surrogates import inverse, slab
from rmopt.surrogates.saved import Surrogates
from rmopt.surrogates.slab import SlabSurrogates, starting_members
from rmopt.surrogates.stack import fit_forest, ranks

_STACK_SAMPLES = 3000
_LEAST_Q = 20  # of the poles that are compared


def train(
    problem: Problem,
    library: Library,
    workers: Workers,
    samples: int,
    entries: int | None,
    held_out: int,
    seed: int,
    show: bool,
) -> Surrogates:
    rng, space = np.random.default_rng(seed), problem.space
    members = starting_members(problem, entries)
    tests = {
        family: [
            code for code in rng.integers(family.size, size=held_out).tolist() if space.slab(family, code)
        ]
        for family in space.used_families
        if family.gridless
    }
    library.build(
        member_specs(problem, members + [(f.name, code) for f, codes in tests.items() for code in codes]),
        workers,
        show,
    )
    slabs = SlabSurrogates(
        problem, library, [member for member in members if space.family(member[0]).gridless], {}
    )
    for spec in member_specs(problem, slabs.members):
        slabs.sample(spec)
    errors = [row for family, codes in tests.items() for row in _slab_errors(slabs, library, family, codes)]

    genome, scorer = genome_of(problem), FastScorer(problem, library, slabs)
    genomes = genome.random(samples, rng)
    genomes = genomes[scorer.members.are_possible(scorer.members.population(genomes))]
    stack = inverse_data = None
    if len(genome):
        stack = genomes[:_STACK_SAMPLES], scorer(genomes[:_STACK_SAMPLES]).fitness
        errors.append(_stack_error(genome, *stack))
    if len(genome) and inverse.matched(problem):
        with progress("training spectra", samples, show) as advance:
            inverse_data = genomes, inverse.curves(problem, library, slabs, genomes, advance)
        errors.append(_inverse_error(inverse_data[1]))
    fingerprints = {"stack": content_hash(problem), "inverse": inverse.fingerprint(problem)}
    return Surrogates(slabs.members, slabs.samples, stack, inverse_data, fingerprints, errors)


def _row(model: str, measure: str, error: Any, baseline: str, baseline_error: Any) -> dict[str, Any]:
    return {
        "model": model,
        "measure": measure,
        "held_out": float(error),
        "baseline": baseline,
        "baseline_error": float(baseline_error),
    }


def _slab_errors(
    slabs: SlabSurrogates, library: Library, family: Family, codes: list[int]
) -> list[dict[str, Any]]:
    problem = slabs.problem
    energy = np.linspace(*problem.window, 150)

    def observe(source: Source, model: Model) -> tuple[Array, Array]:
        """A model over k is judged in the last direction of its scan."""
        spec, plan = spec_of(problem, source), source.plan
        if isinstance(model, PathModel):
            basis = [basis for basis, light in lights_of(problem).items() if light == plan.scan][-1]
            model = model.on_polarizations(basis.polarizations)
            model = in_one_direction(model, spec.slab, basis, plan.spacer, plan.window, plan.accuracy)
        reflectance = []
        for part in np.array_split(energy, 1 + model.basis.size // 10):
            matrix, root = model.scattering(part)
            waves = rebase(
                matrix, np.tile(root, 2), np.tile(model.basis.root_admittance(plan.spacer, part), 2)
            )
            reflectance.append(
                (np.abs(waves[:, : model.basis.size, 0]) ** 2 * model.basis.is_open(plan.spacer, part)).sum(
                    axis=1
                )
            )
        alone = Stack(model.basis.lattice, (), problem.space.media).alone(spec.slab)
        depth = min(energy[-1] / (2 * _LEAST_Q), (energy[-1] - energy[0]) / 2) or None
        return np.concatenate(reflectance), Resonator(alone, model.basis, {spec.slab: model}).poles(
            problem.window, depth
        ).values

    spectra, poles = [], []
    for code in codes:
        source = sources_of(problem, family, code)[0]
        known = [
            other
            for name, other in slabs.members
            if name == family.name and slab.group_of(family, other) == slab.group_of(family, code)
        ]
        distance = np.linalg.norm(slab.coordinates(family, known) - slab.coordinates(family, [code]), axis=1)
        neighbour = library.model(spec_of(problem, source._replace(code=known[distance.argmin()])))
        true_r, true_poles = observe(source, library.model(spec_of(problem, source)))
        guesses = [observe(source, model) for model in (slabs(source), neighbour) if model]
        spectra.append([np.abs(r - true_r).max() for r, _ in guesses])
        for pole in true_poles[quality(true_poles) > _LEAST_Q]:
            poles.append([np.abs(found - pole).min(initial=np.ptp(energy)) for _, found in guesses])
    measures = [("median of the largest ΔR", spectra), ("median pole error, meV", poles)]
    return [
        _row(
            f"slab {family.name}",
            measure,
            np.median(values, axis=0)[0],
            "nearest entry",
            np.median(values, axis=0)[1],
        )
        for measure, values in measures
        if values
    ]


def _stack_error(genome: Genome, genomes: Array, fitness: Array) -> dict[str, Any]:
    split = len(fitness) * 4 // 5
    truth = ranks(fitness[split:])
    predicted = fit_forest(genome, genomes[:split], fitness[:split]).predict(genome.features(genomes[split:]))
    return _row(
        "stack",
        "mean error of the fitness rank",
        np.abs(predicted - truth).mean(),
        "the median",
        np.abs(0.5 - truth).mean(),
    )


def _inverse_error(curves: Array) -> dict[str, Any]:
    split = min(200, len(curves) // 5)
    targets, known = curves[:split], curves[split:]
    proposed, drawn = (
        np.median(inverse.nearest(pool, targets, 1)[0]) for pool in (known, known[: inverse.STARTS])
    )
    return _row("inverse", "median RMS of the best start", proposed, f"{inverse.STARTS} random starts", drawn)
