"""Spectra and S-matrices of a fixed stack."""

from collections import ChainMap
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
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
    fit_errors,
    open_library,
    tolerance_of,
    with_tolerance,
    working_on,
)
from rmopt.api.direction_outlets import Gathered
from rmopt.api.directions import Direction, directions_of
from rmopt.api.methods import Lit, Solver
from rmopt.base.errors import InputError, warn
from rmopt.base.units import HC, Array
from rmopt.fmm.response import Order, Response
from rmopt.fmm.solver import scattering_channels, scattering_matrix
from rmopt.job.job import Job
from rmopt.problem.bands import is_even
from rmopt.problem.missed_lines import steps_with_lines
from rmopt.report.beams import MOST_SHOWN, Beam, strongest
from rmopt.structure.light import Light
from rmopt.structure.stack import Media

if TYPE_CHECKING:
    import pandas as pd

    from rmopt.report.canvas import Canvas

_FEW_ENERGIES = 8


class OrderSpectrum(NamedTuple):
    """Efficiencies [energy], and complex E amplitudes [energy, (s, p)] relative to the incident wave.

    Unpolarised light has no amplitudes.
    """

    R: Array
    T: Array
    r: Array | None
    t: Array | None


@dataclass(frozen=True, repr=False)
class Spectrum(Spectra):
    """R, T and A of one stack. Arrays are [(theta,) (phi,) energy].

    The energies are the job's, in its order. `theta` and `phi` each add their axis if the job lists them.

    Attributes:
        method: The one that computed it.
        energy_mev: [energy].
        R: The reflected share of the power.
        T: The share that enters the medium below.
        orders: Each open diffraction order's efficiencies and amplitudes, by (m, n).
        error_estimate: The estimated distance of R and T from the exact solver's.
        flagged: Whether that is above the tolerance somewhere.
        jones_r: The zero order's Jones matrices in reflection, [..., energy, out (s, p), in (s, p)].
        jones_t: The same in transmission.
        criteria: Of the constant-background method, which holds where they are small.
        material_fit_errors: Of each measured material, in n + ik.
        harmonics: The count used. This and the next are None where a search calls a user's function.
        truncation_error: The estimated distance of R and T from their values at infinitely many harmonics.
        theta: Degrees; None where the job gives one number.
        phi: Likewise.
    """

    method: str
    energy_mev: Array
    R: Array
    T: Array
    orders: dict[Order, OrderSpectrum]
    error_estimate: Array
    flagged: bool = False
    jones_r: Array | None = None
    jones_t: Array | None = None
    criteria: dict[str, float] | None = None
    material_fit_errors: dict[str, float] = field(default_factory=dict)
    _unit: str = "energy_mev"
    harmonics: int | None = None
    truncation_error: Array | None = None
    theta: Array | None = None
    phi: Array | None = None
    _lit: tuple[Array, Light, Media] | None = None  # the first is each order's G

    @cached_property
    def directions(self) -> dict[Order, Direction]:
        """Where each of the `orders` goes."""
        return dict(zip(self.orders, directions_of(*self._lit))) if self._lit else {}

    @classmethod
    def _of(cls, gathered: Gathered, method: str) -> Self:
        light = gathered.light

        def of_order(order: Order) -> OrderSpectrum:
            R, T = (gathered.efficiency(side, order) for side in "RT")
            if light.is_unpolarized:
                return OrderSpectrum(R, T, None, None)
            r, t = (gathered.fields(side, order).reshape(*R.shape, 2) for side in "RT")
            return OrderSpectrum(R, T, r, t)

        # An order that is open at any angle is listed at all.
        orders = dict.fromkeys(order for each in gathered.joined for order in _open_orders(each))
        return cls(method, orders={order: of_order(order) for order in orders}, **gathered.totals())

    def _direction(self, order: Order) -> dict[str, Array]:
        return self.directions[order]._asdict() if self.directions else {}

    def _basics(self) -> dict[str, Any]:
        return {
            name: getattr(self, name)
            for name in ("energy_mev", "wavelength_nm", "R", "T", "A", "error_estimate")
        }

    def _columns(self) -> dict[str, Any]:
        columns = self._basics()
        if self.method == "exact" and not self.error_estimate.any():
            del columns["error_estimate"]
        for order, each in self.orders.items() if len(self.orders) > 1 else ():
            label = ",".join(map(str, order))
            columns |= {f"{side}({label})": getattr(each, side) for side in "RT"}
        if self.truncation_error is not None:
            columns["truncation_error"] = self.truncation_error
        axes = self._angle_axes()
        columns = dict(zip(axes, np.ix_(*axes.values(), self.energy_mev))) | columns
        return {name: np.broadcast_to(values, self.R.shape).ravel() for name, values in columns.items()}

    def _fields(self) -> dict[str, Any]:
        optional = {
            "jones": None if self.jones_r is None else {"r": self.jones_r, "t": self.jones_t},
            "criteria": self.criteria,
        }
        return (
            self._angle_axes()
            | self._basics()
            | {
                "method": self.method,
                "harmonics": self.harmonics,
                "truncation_error": self.truncation_error,
                "flagged": self.flagged,
                "orders": [
                    {"order": order, **each._asdict(), **self._direction(order)}
                    for order, each in self.orders.items()
                ],
                "material_fit_errors": self.material_fit_errors,
                **{key: value for key, value in optional.items() if value is not None},
            }
        )

    def _beams(self) -> list[Beam]:
        return beams_of(self.orders, self.directions)

    def _shown(self) -> "pd.DataFrame":
        """Of many orders, the strongest."""
        frame, beams = self.to_frame(), self._beams()
        if len(beams) <= MOST_SHOWN + 2:
            return frame
        shown = {each.name for each in strongest(beams)[0]}
        hidden = [each.name for each in beams if each.name not in shown]
        return frame.drop(columns=hidden).assign(other_orders=frame[hidden].sum(axis=1))

    def _draw(self, canvas: "Canvas") -> None:
        from rmopt.report.scales import Axis
        from rmopt.report.spectrum_plot import Shares, draw_shares

        title = self.method + (
            "" if self.method == "exact" else f", estimated error {self.error_estimate.max():.1g}"
        )
        title += f", {self.harmonics} harmonics" if self.harmonics else ""
        axes = [
            Axis(*each) for each in (self._angle_axes() | {self._unit: getattr(self, self._unit)}).items()
        ]
        totals = {"R": self.R, "T": self.T, "A": self.A}
        draw_shares(canvas, Shares(axes, totals, self.truncation_error, self._beams()), title)


def beams_of(orders: dict[Order, OrderSpectrum], directions: dict[Order, Direction]) -> list[Beam]:
    """Each order on each side, if there are several."""
    beams = []
    for (order, own), side in product(orders.items() if len(orders) > 1 else (), "RT"):
        name, power = f"{side}({','.join(map(str, order))})", getattr(own, side)
        if going := directions.get(order):
            beams.append(Beam(name, power, getattr(going, f"theta_{side}"), going.phi))
        else:
            beams.append(Beam.undirected(name, power))
    return beams


def _open_orders(response: Response) -> dict[Order, Array]:
    """Each with its G. A moiré has endless open orders, so only those that light reaches count."""
    outlets, lattice = response.outlets, response.outlets.basis.lattice
    listed = outlets.open_orders
    if lattice.orders.shape[1] == 4:
        sides = (outlets.above, response.reflected), (outlets.below, response.transmitted)
        reached = [outlets.basis.order[outlet.channels[waves.nonzero()[-1]]] for outlet, waves in sides]
        listed = np.intersect1d(listed, np.concatenate([[0], *reached]))
    return dict(zip(map(tuple, lattice.orders[listed].tolist()), lattice.wavevectors[listed]))


def _jones_matrices(by_direction: list[list[Response]], light: Light) -> list[Array | None]:
    """In reflection and in transmission. Where both were solved, the last responses are to s and to p."""
    if any(len(each) == 1 for each in by_direction):
        return [None, None]
    gathered = Gathered([each for own in by_direction for each in own[-2:]], light)
    return [
        np.moveaxis(gathered.fields(side, (0, 0)), 1, -1).reshape(*light.shape, -1, 2, 2) for side in "RT"
    ]


def _coarse_angles(gathered: Gathered, result: Spectrum) -> str:
    """A caution if a line lies between two thetas.

    On a grid of energies such a line shows between two of those, so only separate energies are examined.
    """
    light = gathered.light
    theta, step = np.array(light.thetas), len(light.phis) or 1
    if len(light.energies) > _FEW_ENERGIES or not is_even(theta) or np.ptp(np.sign(np.diff(theta))):
        return ""
    zero = next(iter(result.orders))
    waves = np.concatenate([gathered.fields(side, zero)[::step, 0] for side in "RT"], axis=-1)
    powers = [result.R, result.T, *(each for order in result.orders.values() for each in order[:2])]
    by_theta = np.reshape(powers, (len(powers), len(theta), step, -1))[:, :, 0]
    for column in range(len(light.energies)):
        missed = steps_with_lines(waves[:, column], by_theta[2:, :, column].T > 0, by_theta[:2, :, column])
        if missed.any():
            low, high = theta[missed.argmax() :][:2]
            return (
                f"the light's angles step over narrow lines, one of them at theta = {low:g} to {high:g}, "
                "so peaks are missed or cut short; use more points"
            )
    return ""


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
    """The spectrum of a fixed stack, under each direction of the job's light.

    Args:
        job: A `Job`, the path of a job file, or a dictionary laid out like one.
        method: "exact", "coupled" (from library entries) or "constant-background".
        library: The library's folder. With None, entries stay in memory.
        workers: Cores to use; by default all.
        tolerance: Of the fast evaluator, in R and T; by default the job's.
        jones: Asks for Jones matrices where s and p decouple too. They come whenever both are solved.
        background_mev: Where the constant-background method takes its background; by default mid-range.
        progress: Whether to show progress.
    """
    check_choice(method, METHODS, "method")
    with working_on(job, keep_auto=True) as job:
        stack, light = with_tolerance(job.stack(), tolerance), job.light
        tolerance, entries = (
            tolerance_of(job, tolerance),
            open_library(library if method == "coupled" else None),
        )
        job.check_light()
        solver = Solver(job, [stack], Lit.with_jones(job, jones), entries, tolerance, workers, progress)
        solution = solver.solution(method, background_mev)
        by_direction = [[each[0] for each in own] for own in solution.responses]
        responses = [each for own in by_direction for each in own[: len(light.waves)]]
        warn_of_truncation(job, solution.harmonics, solution.truncation_error.max())
        for text in cautions(job, [([stack], each) for each in responses]):
            warn(text)
        gathered = Gathered(responses, light)
        result = Spectrum._of(gathered, method)
        if text := _coarse_angles(gathered, result):
            warn(text)
        wavevectors = ChainMap(*map(_open_orders, gathered.joined))
        jones_r, jones_t = _jones_matrices(by_direction, light)
        return replace(
            result,
            flagged=bool(result.error_estimate.max() > tolerance),
            jones_r=jones_r,
            jones_t=jones_t,
            criteria=solution.criteria,
            harmonics=solution.harmonics,
            truncation_error=solution.truncation_error.reshape(result.R.shape),
            material_fit_errors=fit_errors(job),
            _unit=job.unit,
            _lit=(np.array([wavevectors[order] for order in result.orders]), light, stack.media),
        )


class SMatrix(NamedTuple):
    """`matrix` is [energy, out, in], over the `channels` (m, n, "s" or "p") above and then below.

    A twisted stack has only the zero order and each lattice's first ring, as (m1, n1, m2, n2, "s" or "p").
    """

    matrix: Array
    channels: list[tuple[Any, ...]]


def _checked_places(job: Job, given: Any, unit: str) -> Array:
    places = np.ravel(given) * 1.0
    if not len(places) or not np.isfinite(places).all() or (places.real <= 0).any():
        raise InputError("must be finite, with a positive real part", unit)
    if fit_errors(job):  # measured materials were fitted over the light's range only
        low, high = job.light.window
        # Compared as energies, so that rounding cannot put the light's own ends outside.
        energy = places.real if unit == "energy_mev" else (HC / places).real
        if energy.min() < low or energy.max() > high:
            ends = (low, high) if unit == "energy_mev" else (HC / high, HC / low)
            raise InputError("must be from {:,.10g} to {:,.10g}, the light's range".format(*ends), unit)
    return places


def s_matrix(job: JobLike, energy_mev: Any = None, *, wavelength_nm: Any = None) -> SMatrix:
    """The exact S-matrix of a fixed stack.

    Args:
        job: A `Job`, the path of a job file, or a dictionary laid out like one.
        energy_mev: One energy or several, which may be complex; by default the job's.
        wavelength_nm: Or the same as vacuum wavelengths, hc / E.
    """
    if energy_mev is not None and wavelength_nm is not None:
        raise InputError("cannot go with `energy_mev`", "wavelength_nm")
    with working_on(job) as job:
        basis, energy = job.basis(), job.light.energies
        if energy_mev is not None:
            energy = _checked_places(job, energy_mev, "energy_mev")
        if wavelength_nm is not None:
            energy = HC / _checked_places(job, wavelength_nm, "wavelength_nm")
        listed = scattering_channels(stack := job.stack(), basis, energy)
        orders = listed.lattice.orders[listed.order].tolist()
        channels = [(*order, "sp"[polarization]) for order, polarization in zip(orders, listed.polarization)]
        return SMatrix(scattering_matrix(stack, basis, energy), channels)
