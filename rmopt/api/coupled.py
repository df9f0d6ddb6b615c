"""Fixed stacks by the coupled method: their library entries, and the fast evaluator on them."""

from collections.abc import Sequence

import numpy as np

from rmopt.base.errors import SolverError, warn
from rmopt.base.units import Array
from rmopt.base.workers import Workers, core_count
from rmopt.fmm.response import Outlets, Response
from rmopt.library.entry import EntrySpec
from rmopt.library.plan import EntryPlan
from rmopt.library.store import Library
from rmopt.resonance.fit_error import with_fit_errors
from rmopt.resonance.model import SlabModel
from rmopt.structure.light import Light
from rmopt.structure.stack import Stack


def stack_specs(stacks: Sequence[Stack], plan: EntryPlan) -> list[EntrySpec]:
    placed = (plan.placed(stack, index)[0] for stack in stacks for index in range(len(stack.items)))
    return list(dict.fromkeys(placed))


def built_models(
    specs: Sequence[EntrySpec], library: Library, workers: int | None, progress: bool
) -> dict[EntrySpec, SlabModel]:
    """From the library, which gains those that it lacks."""
    with Workers(workers) as pool:
        library.build(specs, pool, progress)
    return {spec: library.model(spec) for spec in specs}


def coupled_responses(
    stacks: Sequence[Stack],
    outlets: Outlets,
    incidents: Sequence[Array],
    light: Light,
    tolerance: float,
    library: Library,
    workers: int | None,
    progress: bool,
    warns: bool = True,
) -> list[Response]:
    """One batch per incident wave. Their outlets have only the channels that the entries keep."""
    from rmopt.evaluator.stacks import evaluate_stacks  # numba is slow to import

    plan = EntryPlan.for_stacks(stacks, outlets.basis, light.window, tolerance)
    models = built_models(stack_specs(stacks, plan), library, workers, progress)
    threads = core_count(workers)
    responses = with_fit_errors(
        stacks,
        outlets,
        lambda at: evaluate_stacks(stacks, at, incidents, plan, models.__getitem__, tolerance, threads),
    )
    worst = max(response.error.max() for response in responses)
    if not np.isfinite(worst):
        raise SolverError("the fast evaluator met a singular matrix; use the exact method")
    if warns and worst > tolerance:
        warn(
            f"the estimated error, {worst:.1e}, is above the tolerance of {tolerance:g}; "
            "check with the exact method"
        )
    return responses
