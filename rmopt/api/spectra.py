"""Spectra and S-matrices of a fixed stack."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from rmopt.api.accuracy import warn_of_truncation
from rmopt.api.cautions import cautions
from rmopt.api.common import (
    DEFAULT_LIBRARY,
    METHODS,
    FilePath,
    JobLike,
    Spectra,
    check_choice,
    check_range,
    fit_errors,
    open_library,
    tolerance_of,
    working_on,
)
from rmopt.api.methods import Solver
from rmopt.base.errors import InputError, warn
from rmopt.base.units import Array
from rmopt.fmm.response import Order, Response
from rmopt.fmm.solver import scattering_matrix
from rmopt.structure.light import POLARIZATIONS, Light

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class OrderSpectrum(NamedTuple):
    """Efficiencies [energy], and complex E amplitudes [energy, (s, p)] relative to the incident wave."""

    R: Array
    T: Array
    r: Array
    t: Array


@dataclass(frozen=True, repr=False)
class Spectrum(Spectra):
    """Arrays run over the job's energies, in its order.

    `error_estimate` is the distance of R and T from the exact solver's, and `truncation_error` the estimated
    distance of those from their values at infinitely many `harmonics`.
    """

    method: str
    energy_mev: Array
    R: Array
    T: Array
    orders: dict[Order, OrderSpectrum]
    error_estimate: Array
    flagged: bool = False  # the estimate is above the tolerance somewhere
    jones_r: Array | None = None  # of the zero order, [energy, out (s, p), in (s, p)]
    jones_t: Array | None = None
    criteria: dict[str, float] | None = None  # of the constant-background method
    material_fit_errors: dict[str, float] = field(default_factory=dict)
    _unit: str = "energy_mev"
    harmonics: int | None = None  # this and the next are None where a search calls a user's function
    truncation_error: Array | None = None

    @classmethod
    def _of(cls, response: Response, light: Light, method: str) -> Self:
        outlets = response.outlets
        orders = {
            (m, n): OrderSpectrum(
                *(response.efficiency(side, (m, n)) for side in "RT"),
                *(_fields(response, side, (m, n), light) for side in "RT"),
            )
            for m, n in outlets.basis.lattice.orders[outlets.open_orders].tolist()
        }
        return cls(
            method, outlets.energy, response.efficiency("R"), response.efficiency("T"), orders, response.error
        )

    def _basics(self) -> dict[str, Any]:
        return {
            name: getattr(self, name)
            for name in ("energy_mev", "wavelength_nm", "R", "T", "A", "error_estimate")
        }

    def _columns(self) -> dict[str, Any]:
        columns = self._basics()
        if self.method == "exact":
            del columns["error_estimate"]
        for (m, n), each in self.orders.items() if len(self.orders) > 1 else ():
            columns |= {f"R({m},{n})": each.R, f"T({m},{n})": each.T}
        return columns | (
            {} if self.truncation_error is None else {"truncation_error": self.truncation_error}
        )

    def _fields(self) -> dict[str, Any]:
        optional = {
            "jones": None if self.jones_r is None else {"r": self.jones_r, "t": self.jones_t},
            "criteria": self.criteria,
        }
        return self._basics() | {
            "method": self.method,
            "harmonics": self.harmonics,
            "truncation_error": self.truncation_error,
            "flagged": self.flagged,
            "orders": [{"order": order, **each._asdict()} for order, each in self.orders.items()],
            "material_fit_errors": self.material_fit_errors,
            **{key: value for key, value in optional.items() if value is not None},
        }

    def _draw(self, figure: "Figure") -> None:
        from rmopt.report.plots import draw_spectrum

        title = self.method + (
            "" if self.method == "exact" else f", estimated error {self.error_estimate.max():.1g}"
        )
        curves = {"R": self.R, "T": self.T, "A": self.A}
        title += f", {self.harmonics} harmonics" if self.harmonics else ""
        draw_spectrum(figure, self._unit, getattr(self, self._unit), curves, title, self.truncation_error)


def _fields(response: Response, side: str, order: Order, light: Light) -> Array:
    basis, fields = response.outlets.basis, response.fields(side, order)
    return fields[:, list(basis.polarizations)] @ basis.zero_order_frame(light) if order == (0, 0) else fields


def spectrum(
    job: JobLike,
    method: str = "exact",
    *,
    library: FilePath | None = DEFAULT_LIBRARY,
    workers: int | None = None,
    tolerance: float | None = None,
    jones: bool = False,
    background_mev: float | None = None,
    progress: bool = False,
) -> Spectrum:
    """The spectrum of a fixed stack by the "exact", "coupled" or "constant-background" method.

    Jones matrices come whenever both polarisations are solved; `jones` asks for them where s and p
    decouple too. `library=None` keeps entries in memory.
    """
    check_choice(method, METHODS, "method")
    with working_on(job, keep_auto=True) as job:
        stack, light, basis = job.stack(), job.light, job.basis(jones)
        tolerance, entries = (
            tolerance_of(job, tolerance),
            open_library(library if method == "coupled" else None),
        )
        job.check_light()
        waves = [
            light.polarization,
            *((POLARIZATIONS["s"], POLARIZATIONS["p"]) if len(basis.polarizations) == 2 else ()),
        ]
        incidents = [basis.incident(light, each) for each in waves]
        solver = Solver(job, [stack], basis, incidents, entries, tolerance, workers, progress)
        solution = solver.solution(method, background_mev)
        responses = [each[0] for each in solution.responses]
        warn_of_truncation(job, solution.harmonics, solution.truncation_error.max())
        for text in cautions(job, [([stack], responses[0])]):
            warn(text)
        r, t = (
            np.stack([_fields(each, side, (0, 0), light) for each in responses[1:]], axis=-1)
            if responses[1:]
            else None
            for side in "RT"
        )
        return replace(
            Spectrum._of(responses[0], light, method),
            flagged=bool(responses[0].error.max() > tolerance),
            jones_r=r,
            jones_t=t,
            criteria=solution.criteria,
            harmonics=solution.harmonics,
            truncation_error=solution.truncation_error[0],
            material_fit_errors=fit_errors(job),
            _unit=job.unit,
        )


class SMatrix(NamedTuple):
    """`matrix` is [energy, out, in], over the `channels` (m, n, "s" or "p") above and then below."""

    matrix: Array
    channels: list[tuple[int, int, str]]


def s_matrix(job: JobLike, energy_mev: Any = None) -> SMatrix:
    """The exact S-matrix at the job's energies or at others, which may be complex."""
    with working_on(job) as job:
        basis, energy = job.basis(), job.light.energies if energy_mev is None else np.ravel(energy_mev) * 1.0
        if not len(energy) or not np.isfinite(energy).all() or (energy.real <= 0).any():
            raise InputError("must be finite, with a positive real part", "energy_mev")
        if fit_errors(job):  # measured materials were fitted over the light's range only
            for end in (energy.real.min(), energy.real.max()):
                check_range(end, *job.light.window, "energy_mev")
        orders = basis.lattice.orders[basis.order].tolist()
        channels = [(m, n, "sp"[polarization]) for (m, n), polarization in zip(orders, basis.polarization)]
        return SMatrix(scattering_matrix(job.stack(), basis, energy), channels)
