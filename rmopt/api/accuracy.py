"""The count that `harmonics = "auto"` gives a job, and the warning for a result that is not converged."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from rmopt.base.errors import InputError, warn
from rmopt.fmm.truncation import Truncation
from rmopt.job.goals import check_incidence
from rmopt.job.job import Job
from rmopt.scoring.harmonics import probed_error, raised_until, shortfall, solves_within, thinned
from rmopt.structure.light import Light
from rmopt.structure.stack import Stack

# On one core, by the model of costs: what "auto" may spend on one spectrum, and on a few energies of one.
SPECTRUM_SECONDS = 90.0
_PROBE_SECONDS = 4.0
_PROBED_ANGLES = 3
_chosen: WeakKeyDictionary[Job, Job] = WeakKeyDictionary()


def warn_of_truncation(job: Job, harmonics: int, error: float, what: str = "R or T") -> None:
    if text := shortfall(job.settings, harmonics, error, what):
        warn(text)


def probed(job: Job) -> Callable[[int], float]:
    """The largest truncation error at a count, from a few energies and angles of the job's typical stack."""
    light, space = job.light, job.space
    try:
        check_incidence(light, space, job.unit)
    except InputError:  # poles may lie beyond the light line, where nothing arrives
        light = replace(light.aimed(0.0), k_parallel=None)
    energy = thinned(light.energies)
    waves = [wave for each in thinned_light(light).directions for wave in each.waves]
    lit = [(job.basis_for(wave), wave) for wave in waves]

    def largest(count: int) -> float:
        stacks = _typical_stacks(job)
        return float(
            np.max(
                [
                    probed_error(each, basis, energy, basis.incident(wave), count)
                    for each in stacks
                    for basis, wave in lit
                ]
            )
        )

    return largest


def thinned_light(light: Light, most: int = _PROBED_ANGLES) -> Light:
    """With a few of the angles on each axis, both ends among them."""
    few = {name: tuple(thinned(np.sort(values), most).tolist()) for name, values in light.angle_axes.items()}
    return light.aimed(**few)


def is_quick_to_probe(job: Job, count: int) -> bool:
    share = len(job.light.energies) / len(thinned(job.light.energies))
    share *= len(job.light.directions) / len(thinned_light(job.light).directions)
    return solves_within(share * _PROBE_SECONDS, job.with_every_slab().spectrum_problem(), count)


def _typical_stacks(job: Job) -> list[Stack]:
    """A job with slabs and no stack stands for each of them alone."""
    stack, families = job.typical_stack(), job.space.families
    return [stack] if stack.items or not families else [stack.alone(each.extremes[0]) for each in families]


def with_chosen_harmonics(job: Job, warns: bool = True) -> Job:
    """With a number for "auto": that of a design's search, or else one for the job's typical spectrum."""
    if not job.needs_harmonics:
        return job
    if job not in _chosen:
        if job.objectives and job.space.genes:
            from rmopt.design.harmonics import search_harmonics  # the search is slow to import

            count = search_harmonics(job.problem(), job.settings)
        else:
            first = Truncation.of(_typical_stacks(job), job.typical_basis(), job.light.energies)
            is_affordable = partial(is_quick_to_probe, job)
            count, error = raised_until(job.settings.accuracy, first, probed(job), is_affordable)
            if warns:
                warn_of_truncation(job, count, error)
        _chosen[job] = job.with_harmonics(count)
    return _chosen[job]
