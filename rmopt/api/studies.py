"""Spectra against a parameter, and against the harmonic count."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np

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
    open_library,
    tolerance_of,
    with_tolerance,
    working_on,
)
from rmopt.api.coupled_twist import TwistedEntries
from rmopt.api.methods import Lit, Solver
from rmopt.base import limits
from rmopt.base.errors import InputError, warn
from rmopt.base.progress import progress as reporting
from rmopt.base.units import Array
from rmopt.base.workers import core_count
from rmopt.fmm.response import Outlets
from rmopt.fmm.solver import solve, solve_bytes
from rmopt.scoring.harmonics import thinned

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Sweep(Spectra):
    """`R`, `T` and the two errors (see `Spectrum`) are [first parameter, (second parameter,) energy].

    Angles that the light lists come before those, and are in `parameters` as "light.theta" and "light.phi".
    """

    method: str
    parameters: dict[str, list[Any]]
    energy_mev: Array
    R: Array
    T: Array
    error_estimate: Array
    _unit: str
    harmonics: Array  # of each point
    truncation_error: Array

    def _columns(self) -> dict[str, Any]:
        places = np.indices(self.R.shape).reshape(self.R.ndim, -1)
        axes = {
            key: [values[i] for i in place] for (key, values), place in zip(self.parameters.items(), places)
        }
        axes |= {name: getattr(self, name)[places[-1]] for name in ("energy_mev", "wavelength_nm")}
        return axes | {
            name: getattr(self, name).ravel()
            for name in ("R", "T", "A", "error_estimate", "truncation_error")
        }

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
        }

    def _draw(self, figure: "Figure") -> None:
        from rmopt.report.plots import draw_maps

        axes = [
            (key, np.array(values, float))
            if all(isinstance(value, int | float) for value in values)
            else (f"{key} (choice)", np.arange(len(values)))
            for key, values in self.parameters.items()
        ]
        maps = {name: getattr(self, name) for name in "RTA"}
        if len(axes) == 1:
            draw_maps(figure, (self._unit, getattr(self, self._unit)), axes[0], maps, self.method)
        else:
            draw_maps(
                figure,
                axes[-1],
                axes[-2],
                {name: values.mean(axis=(*range(len(axes) - 2), -1)) for name, values in maps.items()},
                " and ".join([f"{self.method}, mean over the light's range", *(key for key, _ in axes[:-2])]),
            )


def sweep(
    job: JobLike,
    vary: Mapping[str, Sequence[Any] | Array],
    method: str = "coupled",
    *,
    library: FilePath | None = DEFAULT_LIBRARY,
    workers: int | None = None,
    tolerance: float | None = None,
    progress: bool = False,
) -> Sweep:
    """Spectra over one or two of the job's keys, as in `{"stack.items[1].shift": np.linspace(0, 300,
    40)}`.
    """
    check_choice(method, METHODS, "method")
    with working_on(job, keep_auto=True) as job:
        shape = tuple(len(values) for values in vary.values())
        if len(shape) not in (1, 2) or not all(shape):
            raise InputError("needs one or two keys, each with some values", "vary")
        limits.check(prod(shape), limits.SWEEP, "points in one sweep", "vary")
        parameters = {
            key: values.tolist() if isinstance(values, np.ndarray) else list(values)
            for key, values in vary.items()
        }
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
        entries, solved = open_library(library), []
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
                for direction, waves in enumerate(responses):
                    numbers = [(*map(each.efficiency, "RT"), each.error) for each in waves]
                    results[:3, direction, group] = np.mean(numbers, axis=0)
                    solved += [(own, each) for each in waves]
                advance(len(group))
        worst = int(results[3].max(axis=(0, 2)).argmax())
        warn_of_truncation(jobs[worst], harmonics[worst], results[3].max())
        for text in cautions(job, solved):
            warn(text)
        r, t, error, truncation_error = results.reshape(4, *light.shape, *shape, -1)
        axes = {f"light.{name}": list(values) for name, values in light.angle_axes.items()} | parameters
        counts = np.tile(harmonics, points[0]).reshape(r.shape[:-1])
        return Sweep(method, axes, light.energies, r, t, error, job.unit, counts, truncation_error)


@dataclass(frozen=True, repr=False)
class Convergence(Result):
    """`R` and `T` are [(theta,) (phi,) harmonics, energy].

    `change` is the largest difference from the highest count.
    """

    harmonics: Array
    energy_mev: Array
    R: Array
    T: Array
    tolerance: float
    theta: Array | None = None  # those solved, where the job lists several
    phi: Array | None = None

    def _by_count(self) -> list[Array]:
        """R and T as [harmonics, point]."""
        return [np.moveaxis(each, -2, 0).reshape(len(self.harmonics), -1) for each in (self.R, self.T)]

    @property
    def change(self) -> Array:
        r, t = self._by_count()
        return np.maximum(np.abs(r - r[-1]), np.abs(t - t[-1])).max(axis=1)

    @property
    def recommended(self) -> int:
        """The least count from which on every result is within the tolerance of the last."""
        return int(self.harmonics[np.flatnonzero(self.change > self.tolerance).max(initial=-1) + 1])

    @property
    def converged(self) -> bool:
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
                "R",
                "T",
                "change",
                "tolerance",
                "recommended",
                "converged",
                *self._angle_axes(),
            )
        }

    def _draw(self, figure: "Figure") -> None:
        from rmopt.report.plots import draw_convergence

        draw_convergence(figure, self.harmonics, self.change, self.tolerance, self.recommended)


def converge(
    job: JobLike,
    *,
    most: int | None = None,
    tolerance: float | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> Convergence:
    """The exact R and T at a few of the job's energies and angles, up to `most` harmonics.

    Free values take their middle.
    """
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
        result = Convergence(np.array(list(lattices)), energy, r, t, tolerance_of(job, tolerance), **angles)
        if not result.converged:
            warn(
                f"not within {result.tolerance:g} by {result.recommended} harmonics; "
                f"the last step still changed R or T by {result.change[-2]:.1e}"
            )
        return result
