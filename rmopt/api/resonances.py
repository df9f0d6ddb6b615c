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
from rmopt.api.pole_tables import in_unit, pole_columns, rows_of, span_in_nm, with_unit
from rmopt.base.errors import InputError, warn
from rmopt.base.units import HC, Array
from rmopt.fmm.basis import Basis
from rmopt.job.job import Job
from rmopt.job.places import place_text
from rmopt.library.store import Library
from rmopt.resonance.fit_error import pole_fit_errors
from rmopt.resonance.pole_truncation import pole_truncation_errors
from rmopt.resonance.rational import quality
from rmopt.resonance.stack_poles import Resonator, Share
from rmopt.resonance.twisted_poles import resonator_for
from rmopt.structure.stack import Stack

if TYPE_CHECKING:
    import pandas as pd

    from rmopt.report.canvas import Canvas

_SHOWN_SHARE = 0.05


class Resonances(Result):
    """A result with one row for each complex energy E, which it also gives in nm."""

    energy_mev: Array
    error_mev: Array
    truncation_error_mev: Array
    _unit: str

    def _in_mev(self) -> dict[str, Any]:
        raise NotImplementedError

    def _columns(self) -> dict[str, Any]:
        return with_unit(self._in_mev(), self._unit)

    def _shown(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(in_unit(self._in_mev(), self._unit))

    @property
    def q(self) -> Array:
        """The quality factor, Re E / (2·|Im E|)."""
        return quality(self.energy_mev)

    @property
    def wavelength_nm(self) -> Array:
        """The vacuum wavelength of the line's centre, hc / Re E."""
        return HC / self.energy_mev.real

    @property
    def linewidth_nm(self) -> Array:
        """The full width at half maximum, which is the wavelength over Q."""
        return span_in_nm(2 * self.energy_mev.imag, self.energy_mev)

    @property
    def error_nm(self) -> Array:
        """`error_mev` as a distance in wavelength."""
        return span_in_nm(self.error_mev, self.energy_mev)

    @property
    def truncation_error_nm(self) -> Array:
        """`truncation_error_mev` as a distance in wavelength."""
        return span_in_nm(self.truncation_error_mev, self.energy_mev)


@dataclass(frozen=True, repr=False)
class Poles(Resonances):
    """The poles of the S-matrix, by rising Re E. Arrays are [pole] unless stated.

    Attributes:
        method: The one that found them.
        energy_mev: The complex energies.
        error_mev: An estimate of what the method and the fits of measured materials add.
        outputs: [channel, pole]. The residue of S at pole k is outer(outputs[:, k], inputs[k]).
        inputs: [pole, channel].
        spurious: Whether a pole is an artefact, which moves with the count of harmonics.
        shares: What each pole is made of: a list of (item, that slab's own resonance, its weight).
        depth_mev: How far below the real axis the search went.
        criteria: Of the constant-background method, which holds where they are small.
        material_fit_errors: Of each measured material, in n + ik.
        harmonics: The count used.
        truncation_error_mev: The estimated distance from the converged pole.
    """

    method: str
    energy_mev: Array
    error_mev: Array
    outputs: Array
    inputs: Array
    spurious: Array
    shares: list[list[Share]]
    depth_mev: float
    criteria: dict[str, float] | None
    material_fit_errors: dict[str, float]
    harmonics: int
    truncation_error_mev: Array
    _unit: str = "energy_mev"

    def _in_mev(self) -> dict[str, Any]:
        error = {} if self.method == "exact" and not self.error_mev.any() else {"error_mev": self.error_mev}
        return (
            pole_columns(self.energy_mev)
            | error
            | {"spurious": self.spurious, "truncation_error_mev": self.truncation_error_mev}
        )

    def _made_of(self, shares: list[Share]) -> str:
        main = sorted((each for each in shares if each.weight >= _SHOWN_SHARE), key=lambda each: -each.weight)
        return ", ".join(
            f"{weight:.0%} item {item + 1} at {place_text(pole.real, self._unit, 5)}"
            for item, pole, weight in main
        )

    def _shown(self) -> "pd.DataFrame":
        notes = ["spurious" if bad else self._made_of(each) for bad, each in zip(self.spurious, self.shares)]
        frame = super()._shown().drop(columns="spurious")
        return frame.assign(**{"made of": notes}) if any(notes) else frame

    def _columns(self) -> dict[str, Any]:
        columns = self._in_mev()
        for number, (item, resonance, _) in enumerate(self.shares[0] if self.shares else ()):
            name = f"item{item + 1}@{resonance.real:.2f}"
            name += "'" * sum(other.startswith(name) for other in columns)  # a degenerate partner
            columns[name] = np.array([shares[number].weight for shares in self.shares])
        return with_unit(columns, self._unit)

    def _fields(self) -> dict[str, Any]:
        shares = [
            [
                with_unit(
                    {"item": item + 1, "re_mev": pole.real, "im_mev": pole.imag, "share": weight}, self._unit
                )
                for item, pole, weight in each
            ]
            for each in self.shares
        ]
        poles = rows_of(with_unit(self._in_mev(), self._unit) | {"shares": shares})
        fields = {
            "method": self.method,
            "harmonics": self.harmonics,
            "poles": poles,
            "depth_mev": self.depth_mev,
            "material_fit_errors": self.material_fit_errors,
        }
        return fields | ({"criteria": self.criteria} if self.criteria else {})

    def _draw(self, canvas: "Canvas") -> None:
        from rmopt.report.plots import draw_poles

        draw_poles(canvas, self.energy_mev.real, self.q, f"Poles ({self.method})", self.spurious, self._unit)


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
        place, width = values[worst].real, widths[worst]
        wide = f"{width:.2g} meV" if job.unit == "energy_mev" else f"{span_in_nm(width, place):.2g} nm"
        scale = "the light's step" if width > 2 * abs(values[worst].imag) else "its width"
        what = f"the pole at {place_text(place, job.unit)}, in units of {scale} of {wide},"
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
    """The resonances of a fixed stack, or of one slab, with Re E in the job's range.

    Args:
        job: A `Job`, the path of a job file, or a dictionary laid out like one.
        method: "exact", "coupled" (from library entries) or "constant-background".
        slab: The name of one slab, to take in the spacer instead of the stack.
        depth_mev: How far below the real axis to look.
        library: The library's folder. With None, entries stay in memory.
        workers: Cores to use; by default all.
        background_mev: Where the constant-background method takes its background; by default mid-range.
        progress: Whether to show progress.
    """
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
            job.unit,
        )
