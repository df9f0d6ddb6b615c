"""Fixed stacks by the coupled method: their library entries, and the fast evaluator on them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rmopt.api.coupled_maps import mapped_responses
from rmopt.base.errors import SolverError, warn
from rmopt.base.units import Array
from rmopt.base.workers import Workers, core_count
from rmopt.fmm.basis import Basis
from rmopt.fmm.response import Outlets, Response
from rmopt.library.path_entry import PathSpec, Spec
from rmopt.library.plan import EntryPlan
from rmopt.library.store import Library, build_seconds
from rmopt.resonance.fit_error import with_fit_errors
from rmopt.resonance.patches import Guide
from rmopt.resonance.path_model import Model, SolvedPath
from rmopt.resonance.scans import Cases, Scan, scans_of
from rmopt.structure.light import Light
from rmopt.structure.stack import Stack

_UNCHECKED = 10  # times the tolerance: the estimate allowed in a result that is only compared with
_WORTH_STORING = 0.05  # seconds to build an entry


def is_worth_storing(basis: Basis) -> bool:
    """Whether an entry that only serves an estimate is."""
    return build_seconds(basis) > _WORTH_STORING


def stack_specs(stacks: Sequence[Stack], plan: EntryPlan) -> list[Spec]:
    placed = (plan.placed(stack, index)[0] for stack in stacks for index in range(len(stack.items)))
    return list(dict.fromkeys(placed))


def built_models(
    specs: Sequence[Spec], library: Library, workers: int | None, progress: bool
) -> dict[Spec, Model]:
    """From the library, which gains those that it lacks."""
    with Workers(workers) as pool:
        library.build(specs, pool, progress)
    return {spec: library.model(spec) for spec in specs}


def spectrum_plans(
    stacks: Sequence[Stack], bases: Sequence[Basis], window: tuple[float, float], tolerance: float
) -> list[tuple[EntryPlan, list[int]]]:
    """Each with the positions of the `bases` that it serves: a scan of directions, or one alone."""
    slabs = {item.slab for stack in stacks for item in stack.items}
    scans = scans_of(bases, slabs, window) if all(stack.items for stack in stacks) else {}
    groups: dict[Basis | Scan, list[int]] = {}
    for position, basis in enumerate(bases):
        groups.setdefault(scans.get(basis, basis), []).append(position)
    return [(EntryPlan.for_spectra(stacks, light, window, tolerance), own) for light, own in groups.items()]


@dataclass(frozen=True)
class _Task:
    """Some directions of light, with the incident waves of each."""

    stacks: Sequence[Stack]
    targets: Sequence[Outlets]
    incidents: Sequence[Sequence[Array]]
    tolerance: float
    threads: int
    allowed: float  # the estimate above which a point of a map is solved exactly
    guides: list[Guide]

    def is_map(self, plan: EntryPlan) -> bool:
        return plan.scan is not None and len(self.stacks) == 1 and not self.stacks[0].media.has_plates

    def _mapped(self, plan: EntryPlan, models: Mapping[Spec, Model | SolvedPath]) -> list[list[Response]]:
        needs = self.targets, self.incidents, plan, models, self.allowed, self.threads, self.guides
        return mapped_responses(self.stacks[0], *needs)

    def map_without_entries(self, plan: EntryPlan) -> list[list[Response]]:
        """The stack's series is fitted straight to exact solves of its slabs."""
        solved: dict[Spec, SolvedPath] = {
            spec: SolvedPath.of(spec.slab, plan.basis, spec.path, spec.window, spec.orders, spec.backings)
            for spec in stack_specs(self.stacks, plan)
            if isinstance(spec, PathSpec)
        }
        return self._mapped(plan, solved)

    def responses(self, plan: EntryPlan, stored: dict[Spec, Model]) -> list[list[Response]]:
        models = {spec: model.on_polarizations(plan.basis.polarizations) for spec, model in stored.items()}
        if self.is_map(plan):
            return self._mapped(plan, models)
        from rmopt.evaluator.stacks import evaluate_stacks  # numba is slow to import

        def evaluated(outlets: Outlets, incidents: Sequence[Array]) -> list[Response]:
            evaluate = partial(
                evaluate_stacks,
                self.stacks,
                incidents=incidents,
                plan=plan,
                model=models.__getitem__,
                tolerance=self.tolerance,
                threads=self.threads,
            )
            mismatch = max((model.detuning for model in models.values()), default=0.0)
            return with_fit_errors(self.stacks, outlets, evaluate, mismatch)

        if plan.scan is None:
            return list(map(evaluated, self.targets, self.incidents))
        cases = Cases(plan.scan, self.targets, plan.kept)
        outlets = cases.outlets(self.stacks[0].media)
        return cases.responses(self.incidents, lambda waves: evaluated(outlets, waves))


def _worst(responses: list[list[Response]]) -> float:
    return float(np.max([response.error.max() for own in responses for response in own]))


def coupled_directions(
    stacks: Sequence[Stack],
    targets: Sequence[Outlets],
    incidents: Sequence[Sequence[Array]],
    light: Light,
    tolerance: float,
    library: Library,
    workers: int | None,
    progress: bool,
    warns: bool,
    guides: list[Guide],
) -> list[list[Response]]:
    """For each direction of light, one batch per incident wave, on the channels that the entries keep.

    A result without `warns` is only compared with. For `guides`, see `mapped_responses`.
    """
    found: dict[int, list[Response]] = {}
    allowed = tolerance if warns else _UNCHECKED * tolerance
    for plan, own in spectrum_plans(stacks, [each.basis for each in targets], light.window, tolerance):
        task = _Task(
            stacks,
            [targets[at] for at in own],
            [incidents[at] for at in own],
            tolerance,
            core_count(workers),
            allowed,
            guides,
        )
        if task.is_map(plan) and not warns and not is_worth_storing(targets[own[0]].basis):
            found |= zip(own, task.map_without_entries(plan))
            continue
        responses = task.responses(plan, built_models(stack_specs(stacks, plan), library, workers, progress))
        if not _worst(responses) <= allowed:  # perhaps only for an entry that is rough or another job's
            finest = EntryPlan.for_stacks(stacks, plan.scan or plan.basis, light.window, tolerance)
            specs = stack_specs(stacks, finest := replace(finest, slack=0.0))
            if list(map(library.serving_key, specs)) != list(
                map(library.serving_key, stack_specs(stacks, plan))
            ):
                responses = task.responses(finest, built_models(specs, library, workers, progress))
        found |= zip(own, responses)
    return checked([found[position] for position in range(len(targets))], tolerance, warns)


def checked(responses: list[list[Response]], tolerance: float, warns: bool) -> list[list[Response]]:
    if not np.isfinite(worst := _worst(responses)):
        raise SolverError("the fast evaluator met a singular matrix; use the exact method")
    if warns and worst > tolerance:
        warn(
            f"the estimated error, {worst:.1e}, is above the tolerance of {tolerance:g}; "
            "check with the exact method"
        )
    return responses
