"""Fixed stacks by the coupled method: their library entries, and the fast evaluator on them."""

from collections.abc import Sequence

import numpy as np

from rmopt.base.errors import SolverError, warn
from rmopt.base.units import Array
from rmopt.base.workers import Workers, core_count
from rmopt.fmm.basis import Basis
from rmopt.fmm.response import Outlets, Response
from rmopt.library.entry import EntrySpec, accuracy_for
from rmopt.library.store import Library
from rmopt.resonance.model import SlabModel, modelled_as
from rmopt.structure.light import Light
from rmopt.structure.stack import Slab, Stack


def slab_models(
    stacks: Sequence[Stack],
    basis: Basis,
    light: Light,
    tolerance: float,
    library: Library,
    workers: int | None,
    progress: bool,
) -> dict[Slab, SlabModel]:
    """From the library, which gains those that it lacks."""
    slabs = (modelled_as(item.slab, item.orientation, basis)[0] for stack in stacks for item in stack.items)
    specs = {
        slab: EntrySpec(slab, basis, stacks[0].media.spacer, light.window, accuracy_for(tolerance))
        for slab in slabs
    }
    with Workers(workers) as pool:
        library.build(specs.values(), pool, progress)
    return {slab: library.model(spec) for slab, spec in specs.items()}


def coupled_responses(
    stacks: Sequence[Stack],
    outlets: Outlets,
    incidents: Sequence[Array],
    light: Light,
    tolerance: float,
    library: Library,
    workers: int | None,
    progress: bool,
) -> list[Response]:
    from rmopt.evaluator.stacks import evaluate_stacks  # numba is slow to import

    models = slab_models(stacks, outlets.basis, light, tolerance, library, workers, progress)
    responses = evaluate_stacks(
        stacks, outlets, incidents, models.__getitem__, tolerance, core_count(workers)
    )
    worst = max(response.error.max() for response in responses)
    if not np.isfinite(worst):
        raise SolverError("the fast evaluator met a singular matrix; use the exact method")
    if worst > tolerance:
        warn(
            f"the estimated error, {worst:.1e}, is above the tolerance of {tolerance:g}; "
            "check with the exact method"
        )
    return responses
