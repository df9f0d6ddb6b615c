"""The count that `harmonics = "auto"` gives a job, and the warning for a result that is not converged."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from rmopt.base.errors import InputError, warn
from rmopt.fmm.basis import Basis
from rmopt.fmm.truncation import Truncation
from rmopt.job.goals import check_incidence
from rmopt.job.job import Job
from rmopt.scoring.harmonics import probed_error, raised_until, shortfall, solves_within, thinned
from rmopt.structure.stack import Stack

# On one core, by the model of costs: what "auto" may spend on one spectrum, and on a few energies of one.
SPECTRUM_SECONDS = 90.0
_PROBE_SECONDS = 4.0
_chosen: WeakKeyDictionary[Job, Job] = WeakKeyDictionary()


def warn_of_truncation(job: Job, harmonics: int, error: float, what: str = "R or T") -> None:
    if text := shortfall(job.settings, harmonics, error, what):
        warn(text)


def probed(job: Job) -> Callable[[int], float]:
    """The largest truncation error at a count, from a few energies of the job's typical stack."""
    light, space = job.light, job.space
    try:
        check_incidence(light, space)
    except InputError:  # poles may lie beyond the light line, where nothing arrives
        light = replace(light, theta=0.0, k_parallel=None)
    basis = Basis.of(space.lattice, light, space.media.above)
    error_of = partial(
        probed_error, basis=basis, energy=thinned(light.energies), incident=basis.incident(light)
    )
    return lambda count: float(np.max([error_of(each, count=count) for each in _typical_stacks(job)]))


def is_quick_to_probe(job: Job, count: int) -> bool:
    share = len(job.light.energies) / len(thinned(job.light.energies))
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
            first = Truncation.of(_typical_stacks(job), job.basis(), job.light.energies)
            is_affordable = partial(is_quick_to_probe, job)
            count, error = raised_until(job.settings.accuracy, first, probed(job), is_affordable)
            if warns:
                warn_of_truncation(job, count, error)
        _chosen[job] = job.with_harmonics(count)
    return _chosen[job]
