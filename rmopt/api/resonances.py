"""Poles."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from rmopt.api.accuracy import warn_of_truncation
from rmopt.api.common import (
    DEFAULT_LIBRARY,
    METHODS,
    FilePath,
    JobLike,
    Result,
    check_choice,
    check_range,
    fit_errors,
    open_library,
    working_on,
)
from rmopt.api.coupled_poles import coupled_resonator
from rmopt.api.coupled_twist import TwistedEntries
from rmopt.api.methods import coarse_library, constant_background
from rmopt.base.errors import InputError, warn
from rmopt.base.units import Array
from rmopt.fmm.basis import Basis
from rmopt.job.job import Job
from rmopt.library.store import Library
from rmopt.resonance.fit_error import pole_fit_errors
from rmopt.resonance.pole_truncation import pole_truncation_errors
from rmopt.resonance.rational import quality
from rmopt.resonance.stack_poles import Resonator, Share
from rmopt.resonance.twisted_poles import resonator_for
from rmopt.structure.stack import Stack

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def pole_columns(values: Array) -> dict[str, Array]:
    return {"re_mev": values.real, "im_mev": values.imag, "q": quality(values)}


def rows_of(columns: dict[str, Any]) -> list[dict[str, Any]]:
    return [dict(zip(columns, row)) for row in zip(*columns.values())]


@dataclass(frozen=True, repr=False)
class Poles(Result):
    """Complex energies by rising real part. The residue of S at pole k is outer(outputs[:, k], inputs[k])."""

    method: str
    energy_mev: Array
    error_mev: Array  # an estimate of what the method and the fits of measured materials add
    outputs: Array
    inputs: Array
    spurious: Array  # moves with the harmonic count
    shares: list[list[Share]]  # per pole: (item, that slab's own resonance, its weight)
    depth_mev: float  # how far below the real axis the search went
    criteria: dict[str, float] | None
    material_fit_errors: dict[str, float]
    harmonics: int
    truncation_error_mev: Array  # the estimated distance from the converged pole

    @property
    def q(self) -> Array:
        return quality(self.energy_mev)

    def _basics(self) -> dict[str, Any]:
        error = {} if self.method == "exact" and not self.error_mev.any() else {"error_mev": self.error_mev}
        return (
            pole_columns(self.energy_mev)
            | error
            | {"spurious": self.spurious, "truncation_error_mev": self.truncation_error_mev}
        )

    def _columns(self) -> dict[str, Any]:
        columns = self._basics()
        for number, (item, resonance, _) in enumerate(self.shares[0] if self.shares else ()):
            name = f"item{item + 1}@{resonance.real:.2f}"
            name += "'" * sum(other.startswith(name) for other in columns)  # a degenerate partner
            columns[name] = np.array([shares[number].weight for shares in self.shares])
        return columns

    def _fields(self) -> dict[str, Any]:
        shares = [
            [
                {"item": item + 1, "re_mev": pole.real, "im_mev": pole.imag, "share": weight}
                for item, pole, weight in each
            ]
            for each in self.shares
        ]
        poles = rows_of(self._basics() | {"shares": shares})
        fields = {
            "method": self.method,
            "harmonics": self.harmonics,
            "poles": poles,
            "depth_mev": self.depth_mev,
            "material_fit_errors": self.material_fit_errors,
        }
        return fields | ({"criteria": self.criteria} if self.criteria else {})

    def _draw(self, figure: "Figure") -> None:
        from rmopt.report.plots import draw_poles

        draw_poles(figure, self.energy_mev.real, self.q, f"Poles ({self.method})", self.spurious)


def pole_window(job: Job) -> tuple[float, float]:
    if job.light.window[0] == job.light.window[1]:
        raise InputError("is a single value, and poles are sought in a range", f"light.{job.unit}")
    return job.light.window


def warn_of_shifts(job: Job, values: Array, errors: Array) -> None:
    """A line that moves by some share of its width changes R or T by about that share.

    A line that is narrower than the light's step counts as one step wide.
    """
    low, high = job.light.window
    widths = np.maximum(2 * np.abs(values.imag), (high - low) / len(job.light.energies))
    if len(values):
        worst = (errors / widths).argmax()
        what = f"the pole at {values[worst].real:.6g} meV, in units of its width of {widths[worst]:.2g} meV,"
        warn_of_truncation(job, len(job.space.lattice.orders), errors[worst] / widths[worst], what)


def poles(
    job: JobLike,
    method: str = "exact",
    *,
    slab: str | None = None,
    depth_mev: float | None = None,
    library: FilePath | None = DEFAULT_LIBRARY,
    workers: int | None = None,
    background_mev: float | None = None,
    progress: bool = False,
) -> Poles:
    """The resonances of the stack, or of one slab in the spacer, with Re E in the job's range."""
    check_choice(method, METHODS, "method")
    with working_on(job) as job:
        stack, window, criteria = job.stack(slab), pole_window(job), None
        basis = replace(job.basis(), lattice=stack.lattice)  # one slab may have its own
        check_range(depth_mev, 1e-9, window[1], "depth_mev")
        resonator = resonator_for(stack, basis, window)

        def coupled(stack: Stack, basis: Basis, library: Library) -> Resonator:
            if stack.is_twisted:
                chain = partial(TwistedEntries([stack], window, workers, progress).chain, library=library)
                return resonator_for(stack, basis, window, chain)
            return coupled_resonator(stack, basis, job.light, job.tolerance, library, workers, progress)

        def coarse(stack: Stack, basis: Basis) -> Resonator:
            if method != "coupled":
                return resonator_for(stack, basis, window)
            return coupled(stack, basis, library=coarse_library(open_library(library), basis))

        if method == "constant-background":
            paper, criteria = constant_background(job, stack, basis, background_mev)
            model, depth = paper.model(stack), window[1] - window[0]
            real = model.poles.values.real
            kept = np.array([k for k in np.argsort(real) if window[0] <= real[k] <= window[1]], int)
            found, every_share = model.poles[kept], paper.shares(model)
            shares = [every_share[k] for k in kept]
            true = resonator.poles(window, depth).values
            errors = np.abs(found.values[:, None] - true).min(axis=1, initial=depth)
        else:
            if method == "coupled":
                resonator = coupled(stack, basis, library=open_library(library))
                if depth_mev and depth_mev > (reach := resonator.default_depth(window)):
                    warn(
                        f"the slab models hold only to {reach:.3g} meV below the real axis; "
                        "deeper poles are rough"
                    )
            depth = depth_mev or resonator.default_depth(window)
            found = resonator.poles(window, depth)
            errors = resonator.errors(found, window)
            shares = (
                resonator.shares(found.values, resonator.slab_poles(window, depth))
                if len(stack.items) > 1 and len(found)
                else [[]] * len(found)
            )
        spurious = resonator.spurious(found, window)
        if spurious.any():
            warn(
                f"{spurious.sum()} of {len(found)} poles are artefacts of the "
                "truncation and are marked spurious"
            )
        compared = found.values
        if criteria and len(
            true
        ):  # the paper's poles are further from the exact ones than another count's are
            compared = true[np.abs(found.values[:, None] - true).argmin(axis=1)]
        truncation = pole_truncation_errors(compared, stack, basis, window, coarse)
        warn_of_shifts(job, found.values[~spurious], truncation[~spurious])
        return Poles(
            method,
            found.values,
            errors + pole_fit_errors(stack, basis, found.values),
            found.outputs,
            found.inputs,
            spurious,
            shares,
            depth,
            criteria,
            fit_errors(job),
            len(stack.lattice.orders),
            truncation,
        )
