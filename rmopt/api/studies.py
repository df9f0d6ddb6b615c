"""Spectra against a parameter, and against the harmonic count."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field

from rmopt.api.accuracy import SPECTRUM_SECONDS, thinned_light, warn_of_truncation
from rmopt.api.cautions import cautions
from rmopt.api.common import (
    DEFAULT_LIBRARY,
    METHODS,
    FilePath,
    JobLike,
    Result,
    Spectra,
    check_choice,
    check_range,
    check_resources,
    open_library,
    tolerance_of,
    with_tolerance,
    working_on,
)
from rmopt.api.coupled_twist import TwistedEntries
from rmopt.api.direction_outlets import Gathered
from rmopt.api.labelled import axis_coordinates, dataset_of, light_coordinates
from rmopt.api.methods import Lit, Solver
from rmopt.api.spectra import OrderSpectrum, Spectrum, beams_of
from rmopt.api.sweep_orders import gathered_orders
from rmopt.base import limits
from rmopt.base.errors import InputError, located, warn
from rmopt.base.progress import progress as reporting
from rmopt.base.units import Array, wavelength_of
from rmopt.base.workers import core_count
from rmopt.fmm.response import Order, Outlets
from rmopt.fmm.solver import solve, solve_bytes
from rmopt.job.schema import Table, Whole, parse
from rmopt.job.toml_types import as_toml_types
from rmopt.parts.values import Grid, Part
from rmopt.scoring.harmonics import thinned

if TYPE_CHECKING:
    import xarray as xr

    from rmopt.report.canvas import Canvas


@dataclass(frozen=True, repr=False)
class Sweep(Spectra):
    """Spectra against one or two values. Arrays are [first parameter, (second parameter,) energy].

    Angles that the light lists come before those.

    Attributes:
        method: The one that computed it.
        parameters: The values along each leading axis, by key. The angles are "light.theta" and "light.phi".
        energy_mev: [energy].
        R: The reflected share of the power.
        T: The share that enters the medium below.
        error_estimate: The estimated distance of R and T from the exact solver's.
        harmonics: The count used at each point.
        truncation_error: The estimated distance of those from their values at infinitely many harmonics.
        orders: Each diffraction order that is open at any point, by (m, n). It is zero where it is closed.
    """

    method: str
    parameters: dict[str, list[Any]]
    energy_mev: Array
    R: Array
    T: Array
    error_estimate: Array
    _unit: str
    harmonics: Array
    truncation_error: Array
    orders: dict[Order, OrderSpectrum]

    def _leading_axes(self) -> dict[str, list[Any]]:
        return self.parameters

    def _columns(self) -> dict[str, Any]:
        places = np.indices(self.R.shape).reshape(self.R.ndim, -1)
        axes = {
            key: [values[i] for i in place] for (key, values), place in zip(self.parameters.items(), places)
        }
        axes |= {name: getattr(self, name)[places[-1]] for name in ("energy_mev", "wavelength_nm")}
        columns = {
            name: getattr(self, name) for name in ("R", "T", "A", "error_estimate", "truncation_error")
        }
        for order, each in self.orders.items() if len(self.orders) > 1 else ():
            columns |= {f"{side}({','.join(map(str, order))})": getattr(each, side) for side in "RT"}
        return axes | {name: values.ravel() for name, values in columns.items()}

    def _fields(self) -> dict[str, Any]:
        return {
            name: getattr(self, name)
            for name in (
                "method",
                "parameters",
                "energy_mev",
                "wavelength_nm",
                "R",
                "T",
                "A",
                "error_estimate",
                "harmonics",
                "truncation_error",
            )
        } | {"orders": [{"order": order, **each._asdict()} for order, each in self.orders.items()]}

    def _draw(self, canvas: "Canvas") -> None:
        from rmopt.report.scales import Axis
        from rmopt.report.spectrum_plot import Shares, draw_means

        axes = [Axis(*each) for each in (self.parameters | {self._unit: getattr(self, self._unit)}).items()]
        totals = {name: getattr(self, name) for name in "RTA"}
        draw_means(
            canvas, Shares(axes, totals, self.truncation_error, beams_of(self.orders, {})), self.method
        )


class _GridTable(Table):
    start: float = Field(alias="from")
    to: float
    points: Annotated[Whole, Field(ge=1, le=limits.SWEEP)]


def _swept_values(key: str, given: Any) -> list[Any]:
    with located(f"vary.{key}"):
        if isinstance(given, Grid | Mapping):
            grid = parse(_GridTable, as_toml_types(given))
            given = np.linspace(grid.start, grid.to, grid.points)
        values = np.asarray(given).tolist() if hasattr(given, "__array__") else given
        if isinstance(values, str) or not isinstance(values, Collection):
            raise InputError("must be a list, an array or a `Grid` of values")
    limits.check(len(values), limits.SWEEP, "points in one sweep", "vary")
    return [as_toml_types(each) if isinstance(each, Part) else each for each in values]


def sweep(
    job: JobLike,
    vary: Mapping[str, Sequence[Any] | Array | Grid],
    method: str = "coupled",
    *,
    library: FilePath | None = DEFAULT_LIBRARY,
    workers: int | None = None,
    tolerance: float | None = None,
    progress: bool = False,
) -> Sweep:
    """Spectra of a fixed stack against one or two of the job's values.

    Args:
        job: A `Job`, the path of a job file, or a dictionary laid out like one.
        vary: The values of each key: a list, an array, or as in `{"stack.items[1].shift": Grid(0, 300, 40)}`.
        method: "exact", "coupled" (from library entries) or "constant-background".
        library: The library's folder. With None, entries stay in memory.
        workers: Cores to use; by default all.
        tolerance: Of the fast evaluator, in R and T; by default the job's.
        progress: Whether to show progress.
    """
    check_choice(method, METHODS, "method")
    with working_on(job, keep_auto=True) as job:
        parameters = {key: _swept_values(key, given) for key, given in vary.items()}
        shape = tuple(map(len, parameters.values()))
        if len(shape) not in (1, 2) or not all(shape):
            raise InputError("needs one or two keys, each with some values", "vary")
        limits.check(prod(shape), limits.SWEEP, "points in one sweep", "vary")
        jobs = [job.replace(dict(zip(parameters, values))) for values in product(*parameters.values())]
        if any(each.light.energy_mev != jobs[0].light.energy_mev for each in jobs):
            raise InputError("the energies are the map's own axis and cannot be varied", "vary")
        light = jobs[0].light
        if any(each.light.angle_axes != light.angle_axes for each in jobs):
            raise InputError("a list of angles is an axis of its own and cannot be varied", "vary")
        points = len(light.directions), len(jobs), len(light.energies)
        limits.check_memory(100.0 * prod(points), "this sweep", "vary")
        stacks, tolerance = (
            [with_tolerance(each.stack(), tolerance) for each in jobs],
            tolerance_of(job, tolerance),
        )
        twisted = [each for each in stacks if each.is_twisted and method == "coupled"]
        companions = TwistedEntries(twisted, light.window, workers, False) if twisted else None
        # Stacks under the same light go through the fast evaluator together.
        groups: dict[object, list[int]] = {}
        for index, each in enumerate(jobs):
            groups.setdefault(
                (
                    each.light,
                    each.space.lattice,
                    each.space.media,
                    each.settings,
                    len(stacks[index].items) > 0,
                )
                if method == "coupled" and not stacks[index].is_twisted
                else index,
                [],
            ).append(index)
        results, harmonics = np.empty((4, *points)), np.empty(len(jobs), int)
        entries, solved, spectra = open_library(library), [], []
        with reporting("sweep", len(jobs), progress) as advance:
            for group in groups.values():
                first, own = jobs[group[0]], [stacks[index] for index in group]
                first.check_light()
                solver = Solver(
                    first,
                    own,
                    Lit.of(first),
                    entries,
                    tolerance,
                    workers,
                    progress and len(groups) == 1,
                    seconds=SPECTRUM_SECONDS / len(groups),
                    companions=companions,
                )
                responses, results[3][:, group], harmonics[group], _ = solver.solution(method)
                waves = [each for own_waves in responses for each in own_waves]
                found = Spectrum._of(Gathered(waves, first.light), method)  # arrays [*angles, point, energy]
                numbers = found.R, found.T, found.error_estimate
                results[:3, :, group] = np.reshape(numbers, (3, points[0], len(group), -1))
                solved += [(own, each) for each in waves]
                spectra.append((group, found))
                advance(len(group))
        worst = int(results[3].max(axis=(0, 2)).argmax())
        warn_of_truncation(jobs[worst], harmonics[worst], results[3].max())
        for text in cautions(job, solved):
            warn(text)
        r, t, error, truncation_error = results.reshape(4, *light.shape, *shape, -1)
        axes = {f"light.{name}": list(values) for name, values in light.angle_axes.items()} | parameters
        counts = np.tile(harmonics, points[0]).reshape(r.shape[:-1])
        orders = gathered_orders(spectra, light.shape, shape)
        return Sweep(method, axes, light.energies, r, t, error, job.unit, counts, truncation_error, orders)


@dataclass(frozen=True, repr=False)
class Convergence(Result):
    """R and T at several counts of harmonics.

    Attributes:
        harmonics: The counts, rising.
        energy_mev: The energies solved.
        R: [(theta,) (phi,) harmonics, energy].
        T: Likewise.
        tolerance: The change that counts as converged.
        theta: The angles solved, where the job lists several.
        phi: Likewise.
    """

    harmonics: Array
    energy_mev: Array
    R: Array
    T: Array
    tolerance: float
    theta: Array | None = None
    phi: Array | None = None
    _unit: str = "energy_mev"

    @property
    def wavelength_nm(self) -> Array:
        """The vacuum wavelength at each of `energy_mev`."""
        return wavelength_of(self.energy_mev)

    def to_xarray(self) -> "xr.Dataset":
        """`R`, `T` and `change` with named axes. It needs xarray."""
        axes = self._angle_axes() | {"harmonics": self.harmonics}
        dims = [*axes, self._unit]
        return dataset_of(
            {"R": (dims, self.R), "T": (dims, self.T), "change": (["harmonics"], self.change)},
            axis_coordinates(axes) | light_coordinates(self.energy_mev, self._unit),
            recommended=self.recommended,
        )

    def _heading(self) -> str:
        return f"Convergence: use {self.recommended} harmonics" + " or more" * (not self.converged)

    def _by_count(self) -> list[Array]:
        """R and T as [harmonics, point]."""
        return [np.moveaxis(each, -2, 0).reshape(len(self.harmonics), -1) for each in (self.R, self.T)]

    @property
    def change(self) -> Array:
        """Each count's largest difference in R or T from the highest count."""
        r, t = self._by_count()
        return np.maximum(np.abs(r - r[-1]), np.abs(t - t[-1])).max(axis=1)

    @property
    def recommended(self) -> int:
        """The least count from which on every result is within the tolerance of the last."""
        return int(self.harmonics[np.flatnonzero(self.change > self.tolerance).max(initial=-1) + 1])

    @property
    def converged(self) -> bool:
        """Whether a count below the highest is within the tolerance."""
        return bool(self.recommended < self.harmonics[-1])

    def _columns(self) -> dict[str, Any]:
        r, t = self._by_count()
        return {
            "harmonics": self.harmonics,
            "mean_R": r.mean(axis=1),
            "mean_T": t.mean(axis=1),
            "change": self.change,
        }

    def _fields(self) -> dict[str, Any]:
        return {
            name: getattr(self, name)
            for name in (
                "harmonics",
                "energy_mev",
                "wavelength_nm",
                "R",
                "T",
                "change",
                "tolerance",
                "recommended",
                "converged",
                *self._angle_axes(),
            )
        }

    def _draw(self, canvas: "Canvas") -> None:
        from rmopt.report.plots import draw_convergence

        draw_convergence(canvas, self.harmonics, self.change, self.tolerance, self.recommended)


def converge(
    job: JobLike,
    *,
    most: int | None = None,
    tolerance: float | None = None,
    library: FilePath | None = DEFAULT_LIBRARY,
    workers: int | None = None,
    progress: bool = False,
) -> Convergence:
    """The exact R and T against the count of harmonics, at a few of the job's energies and angles.

    Free values take their middle.

    Args:
        job: A `Job`, the path of a job file, or a dictionary laid out like one.
        most: The largest count to try.
        tolerance: The change in R and T that counts as converged; by default the job's.
        library: Accepted as by every function. The exact solver needs none.
        workers: Cores to use; by default all.
        progress: Whether to show progress.
    """
    check_resources(library, workers)
    with working_on(job, keep_auto=True) as job:
        job.check_light()
        stack, light = job.typical_stack(), thinned_light(job.light, 5)
        own, is_1d = len(stack.lattice.orders), stack.lattice.dimensions == 1
        check_range(most, 5, limits.HARMONICS, "most")
        most = most or min(max(4 * own, 161) if is_1d else max(int(2.5 * own), 225), limits.HARMONICS)
        bounds = [own] * (own <= most) + np.geomspace(
            min(5 if is_1d else 21, most // 2), most, 10 if is_1d else 8
        ).round().astype(int).tolist()
        lattices = {
            len(each.orders): each
            for each in (stack.lattice.with_harmonics(bound) for bound in sorted(bounds))
        }
        largest = replace(job.typical_basis(), lattice=lattices[max(lattices)])
        limits.check_memory(solve_bytes(largest, len(stack.items)), "the exact solver", "most")
        energy = thinned(light.energies, 25 if is_1d else 5)
        directions = light.directions
        found = np.empty((2, len(directions), len(lattices), len(energy)))
        with reporting("converge", len(lattices) * len(directions), progress) as advance:
            for (column, lattice), (row, aimed) in product(
                enumerate(lattices.values()), enumerate(directions)
            ):
                basis = replace(job.basis_for(aimed), lattice=lattice)
                outlets, incidents = (
                    Outlets.of(basis, stack.media, energy),
                    list(map(basis.incident, aimed.waves)),
                )
                waves = solve(replace(stack, lattice=lattice), outlets, incidents, core_count(workers))
                found[:, row, column] = np.mean([list(map(each.efficiency, "RT")) for each in waves], axis=0)
                advance(1)
        r, t = found.reshape(2, *light.shape, len(lattices), -1)
        angles = {name: np.array(values) for name, values in light.angle_axes.items()}
        result = Convergence(
            np.array(list(lattices)), energy, r, t, tolerance_of(job, tolerance), _unit=job.unit, **angles
        )
        if not result.converged:
            warn(
                f"not within {result.tolerance:g} by {result.recommended} harmonics; "
                f"the last step still changed R or T by {result.change[-2]:.1e}"
            )
        return result
