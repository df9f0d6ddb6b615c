"""The objectives of a fixed job, and their gradients with respect to its parameters."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from rmopt.api.cautions import cautions
from rmopt.api.common import (
    DEFAULT_LIBRARY,
    LONG_WORK,
    FilePath,
    JobLike,
    Result,
    check_resources,
    working_on,
    worth_compiling,
)
from rmopt.base.errors import InputError, SolverError, suggest, warn
from rmopt.base.tracing import Traced, gradients, value_of, vanishes
from rmopt.base.units import Array
from rmopt.fmm.batch import Batch
from rmopt.fmm.solver import require_finite
from rmopt.job.places import place_text
from rmopt.problem.expressions import expressions_in
from rmopt.problem.problem import Problem
from rmopt.problem.space import Space
from rmopt.problem.states import Device
from rmopt.scoring.exact import basis_for, measure_exactly
from rmopt.structure.twist import is_locked

if TYPE_CHECKING:
    from rmopt.report.canvas import Canvas

_GRAZING_SQUARED = 1e-10  # (kz/k0)²


@dataclass(frozen=True, repr=False)
class Gradient(Result):
    """The objectives of one design, and their derivatives.

    Attributes:
        objectives: Their labels.
        parameters: The values at which they were taken.
        values: [objective].
        gradient: For each parameter, the derivatives [objective] per unit of it.
    """

    objectives: list[str]
    parameters: dict[str, float]
    values: Array
    gradient: dict[str, Array]

    def _columns(self) -> list[dict[str, Any]]:
        labels = [
            f"{n}: {label}" if self.objectives[1:] else label for n, label in enumerate(self.objectives, 1)
        ]
        return [
            {"parameter": name, "value": self.parameters[name], **dict(zip(labels, slopes.tolist()))}
            for name, slopes in self.gradient.items()
        ]

    def _fields(self) -> dict[str, Any]:
        return dict(vars(self))

    def _heading(self) -> str:
        return "Gradient, per unit of each parameter"

    def _notes(self) -> list[str]:
        return [f"{label}: {value:.8g}" for label, value in zip(self.objectives, self.values)]

    def _draw(self, canvas: "Canvas") -> None:
        from rmopt.report.plots import draw_gradient

        titles = [f"{label} = {value:.5g}" for label, value in zip(self.objectives, self.values)]
        draw_gradient(canvas, titles, self.gradient)


def _leaves(space: Space, at: Mapping[str, float]) -> dict[str, Traced]:
    """The parameters that stand by themselves, traced. Those that are expressions follow them."""
    names = [each.key for each in space.parameters if each.is_free or not expressions_in(each.choices)]
    for name, value in at.items():
        if name not in names:
            raise InputError(f"there is no parameter {name!r} to set; {suggest(name, names)}", "parameters")
        if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(value):
            raise InputError(f"must be a finite number, not {value!r}", f"parameters.{name}")
    for gene in space.genes:
        if not (gene.is_named and gene.label in at):
            cause = "is left free, and a gradient is taken at one design; give it a value"
            raise InputError(cause, gene.job_key)
    if not names:
        raise InputError(
            "a gradient needs at least one: name each value there, and use the name in its place",
            "parameters",
        )
    return {name: Traced(float(at[name] if name in at else space.typical_scope[name])) for name in names}


def _moving_thresholds(problem: Problem, device: Device) -> Iterator[float]:
    """The energies at which an order grazes an outer medium, and a parameter would open or close it."""
    for view in problem.views:
        stack, energy = device[view.state], view.outlets.energy
        batch = Batch(basis_for(stack, view.outlets.basis), energy, stretch=stack.stretch)
        for medium in (stack.media.outer.above, stack.media.outer.below):
            squared = batch.basis.kz_squared(batch.material(medium), energy)
            is_grazing = np.abs(value_of(squared)) < _GRAZING_SQUARED
            if is_grazing.any() and not vanishes(squared * is_grazing, _GRAZING_SQUARED):
                yield float(energy[is_grazing.any(axis=1).argmax()])


def gradient(
    job: JobLike,
    parameters: Mapping[str, float] | None = None,
    *,
    library: FilePath | None = DEFAULT_LIBRARY,
    workers: int | None = None,
) -> Gradient:
    """Each objective's exact value, and its derivative by each of the job's `[parameters]`.

    The cost does not grow with their count.

    Args:
        job: A `Job`, the path of a job file, or a dictionary laid out like one.
        parameters: Sets some of them for this call, free ones too, as `--set` does.
        library: Accepted as by every function. The exact solver needs none.
        workers: Accepted as by every function. One core does this work.
    """
    check_resources(library, workers)
    with working_on(job) as job:
        problem = job.measured_problem
        for text in cautions(job, goals=True):
            warn(text)
        space, leaves = problem.space, _leaves(problem.space, parameters or {})
        scope: dict[str, Any] = {}
        for each in space.parameters:
            scope[each.key] = (
                leaves[each.key] if each.key in leaves else each.resolved(each.choices[0], scope)
            )
        device = problem.device_of([], scope)
        if any(map(is_locked, device.stacks.values())):
            warn(
                "two slabs are commensurate, and R and T jump as their twist or their periods leave that "
                "point; the derivatives hold the two lattices together"
            )
        if threshold := next(_moving_thresholds(problem, device), None):
            warn(
                f"an order grazes at {place_text(threshold, job.unit)}, where the spectrum has a cusp; the "
                "derivatives by the parameters that move it mean nothing, so move that point a little"
            )
        is_long = (
            sum(view.outlets.basis.size**3 * len(view.outlets.energy) for view in problem.views) > LONG_WORK
        )
        with np.errstate(all="ignore"):
            traced = measure_exactly(problem, device, compiled=worth_compiling(is_long)).values
            found = [gradients(value) for value in traced]
        values = require_finite(np.concatenate([value_of(each) for each in traced]), job.light.energies)
        slopes = {
            name: np.array([float(each.get(leaf, 0.0)) for each in found]) for name, leaf in leaves.items()
        }
        for name, slope in slopes.items():
            if not np.isfinite(slope).all():
                raise SolverError(
                    f"the objectives have no finite derivative by {name!r} here; move it a little"
                )
        at = {name: float(leaf.value) for name, leaf in leaves.items()}
        return Gradient([each.label for each in problem.objectives], at, values, slopes)
