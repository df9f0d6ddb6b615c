"""Band diagrams, and the bound states in the continuum on them."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rmopt.api.band_path import BandPath, model_obstacle
from rmopt.api.bound_states import BoundState, bound_states
from rmopt.api.common import (
    DEFAULT_LIBRARY,
    FilePath,
    JobLike,
    check_choice,
    check_range,
    open_library,
    working_on,
)
from rmopt.api.coupled import built_models
from rmopt.api.display import table_html, titled
from rmopt.api.methods import coarse_library
from rmopt.api.pole_tables import in_unit, pole_columns, rows_of, with_unit
from rmopt.api.resonances import Resonances, pole_window, warn_of_shifts
from rmopt.base import limits
from rmopt.base.errors import InputError, RmoptWarning
from rmopt.base.progress import progress as reporting
from rmopt.base.units import Array
from rmopt.base.workers import Workers
from rmopt.fmm.basis import Basis
from rmopt.fmm.truncation import Truncation
from rmopt.library.entry import kept_steps
from rmopt.library.store import build_seconds
from rmopt.resonance.band_tracking import Modes, Point, band_numbers
from rmopt.resonance.fit_error import pole_fit_errors
from rmopt.resonance.paths import Span
from rmopt.resonance.pole_truncation import pole_truncation_errors
from rmopt.resonance.stack_poles import Resonator
from rmopt.structure.lattice import as_vector
from rmopt.structure.stack import Stack

if TYPE_CHECKING:
    import pandas as pd

    from rmopt.report.canvas import Canvas

_LEAST_Q = 10
_POINTS_PER_ENTRY = 10  # that cost as much as an entry for one straight part
_PROBED_EVERY = 4  # points, at which broad poles are looked for beyond the models' reach


@dataclass(frozen=True, repr=False)
class Bands(Resonances):
    """The poles along a path of in-plane wavevectors. Arrays have one row for each pole at each point.

    Attributes:
        k: [row, xy], in rad/nm.
        distance: Along the path, in the same unit.
        energy_mev: The complex energies.
        spurious: Whether a pole is an artefact, which moves with the count of harmonics.
        harmonics: The count used.
        truncation_error_mev: The estimated distance from the converged pole.
        band: The rows of one band share a number, from 1. It is 0 for a spurious pole.
        error_mev: An estimate of what the method and the fits of measured materials add.
        bound_states: The bound states in the continuum. Each has its `band`, `kx`, `ky`, `distance`,
            `energy_mev`, `wavelength_nm`, `q` and `kind`.
        method: "exact" if every point was solved so, and else "coupled".
    """

    k: Array
    distance: Array
    energy_mev: Array
    spurious: Array
    _corners: dict[float, str]
    harmonics: int
    truncation_error_mev: Array
    band: Array
    error_mev: Array
    bound_states: list[BoundState]
    method: str
    _unit: str = "energy_mev"

    def _in_mev(self) -> dict[str, Any]:
        return {
            "kx": self.k[:, 0],
            "ky": self.k[:, 1],
            "distance": self.distance,
            **pole_columns(self.energy_mev),
            "spurious": self.spurious,
            "truncation_error_mev": self.truncation_error_mev,
            "band": self.band,
            "error_mev": self.error_mev,
        }

    def _fields(self) -> dict[str, Any]:
        return {
            "method": self.method,
            "harmonics": self.harmonics,
            "poles": rows_of(self._columns()),
            "bound_states": [with_unit(each._asdict(), self._unit) for each in self.bound_states],
        }

    def _shown_bound_states(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame([in_unit(each._asdict(), self._unit) for each in self.bound_states])

    def _repr_html_(self) -> str:
        bound = titled("Bound states in the continuum", table_html(self._shown_bound_states()))
        return super()._repr_html_() + bound * bool(self.bound_states)

    def _draw(self, canvas: "Canvas") -> None:
        from rmopt.report.band_plot import draw_bands

        sound, bound = ~self.spurious, [(each.distance, each.energy_mev) for each in self.bound_states]
        draw_bands(
            canvas,
            self.distance[sound],
            self.energy_mev[sound],
            self.band[sound],
            bound,
            self._corners,
            self._unit,
        )


class _AtK(NamedTuple):
    """Each array is [pole]."""

    modes: Modes
    spurious: Array
    error: Array
    truncation_error: Array


def _poles_at_k(
    stack: Stack, basis: Basis, used: Resonator, coarse: Resonator | None, window: Span, depth: float
) -> _AtK:
    """`used` is the exact resonator or its model, and `coarse` the model at another count of harmonics."""
    found = used.poles(window, min(depth, used.default_depth(window)))
    errors = used.errors(found, window)
    values = np.where(np.abs(found.values.imag) < errors, found.values.real + 0j, found.values)
    other = (lambda stack, basis: coarse) if coarse else None
    return _AtK(
        Modes.of(found, used.basis, used.stack.media)._replace(values=values),
        used.spurious(found, window),
        errors + pole_fit_errors(stack, basis, values),
        pole_truncation_errors(values, stack, basis, window, other),
    )


def _beyond_reach(path: BandPath, rough: BandPath, distance: Array, window: Span, depth: float) -> Array:
    """Whether each point may have a pole too broad for the models. `rough` is quick to solve exactly."""
    probed = np.unique(np.append(np.arange(0, len(distance), _PROBED_EVERY), len(distance) - 1))
    reaches = [path.modelled(here).default_depth(window) for here in distance[probed]]
    has_broad = np.zeros(len(probed))
    for number, (here, reach) in enumerate(zip(distance[probed], reaches)):
        if reach < depth:
            with warnings.catch_warnings(action="ignore", category=RmoptWarning):
                has_broad[number] = (rough.exact(here).poles(window, depth).values.imag < -0.8 * reach).any()
    return np.interp(np.arange(len(distance)), probed, has_broad) > 0


def _distances(marks: Array, points: int) -> Array:
    """Even steps, of which the nearest moves onto each corner."""
    distance = np.linspace(0, marks[-1], points)
    for mark in marks[1:-1]:
        distance[1 + np.abs(distance[1:-1] - mark).argmin() if points > 2 else slice(0)] = mark
    return distance


def _solved(
    path: BandPath,
    coarse: BandPath | None,
    distance: Array,
    window: Span,
    depth: float,
    workers: int | None,
    progress: bool,
) -> tuple[list[_AtK], bool]:
    """The poles at each distance, and whether any came from the models."""
    is_exact = np.ones(len(distance), bool)
    if path.build:
        is_coarser = coarse and len(coarse.stack.lattice.orders) < len(path.stack.lattice.orders)
        is_exact = _beyond_reach(path, coarse if coarse and is_coarser else path, distance, window, depth)
    tasks = (
        (path.stack, path.basis(here), path.exact(here), None, window, depth)
        if exactly
        else (
            path.stack,
            path.basis(here),
            path.modelled(here),
            coarse and coarse.modelled(here),
            window,
            depth,
        )
        for here, exactly in zip(distance.tolist(), is_exact)
    )
    seconds, found = (1 + 4 * is_exact).sum() * build_seconds(path.basis(0.0)), {}
    with Workers(workers) as pool, reporting("bands", len(distance), progress) as advance:
        for index, at_k in pool.run(_poles_at_k, tasks, seconds):
            found[index] = at_k
            advance(1)
    return [found[index] for index in range(len(distance))], not is_exact.all()


def bands(
    job: JobLike,
    path: Sequence[Sequence[float]] = ((0, 0), (0.5, 0)),
    points: int = 21,
    *,
    method: str = "auto",
    slab: str | None = None,
    depth_mev: float | None = None,
    library: FilePath | None = DEFAULT_LIBRARY,
    workers: int | None = None,
    progress: bool = False,
) -> Bands:
    """The poles along a path of in-plane wavevectors, joined into bands, and the bound states on them.

    The "coupled" method takes the poles from one entry a slab for each straight part of the path, and solves
    exactly where those cannot serve. "auto" takes it where it is quicker than the "exact" one: for many
    harmonics and many points.

    Args:
        job: A `Job`, the path of a job file, or a dictionary laid out like one.
        path: Its corners, in units of b1 and b2. The command gives each with `--k`.
        points: Along the whole path.
        method: "auto", "coupled" or "exact".
        slab: The name of one slab, to take in the spacer instead of the stack.
        depth_mev: How far below the real axis to look; by default to Q = 10.
        library: The library's folder. With None, entries stay in memory.
        workers: Cores to use; by default all.
        progress: Whether to show progress.
    """
    check_choice(method, ("auto", "coupled", "exact"), "method")
    with working_on(job) as job:
        stack, window = job.stack(slab), pole_window(job)
        check_range(points, 2, limits.SWEEP, "points")
        check_range(depth_mev, 1e-9, window[1], "depth_mev")
        if len(path) < 2 or any(len(corner) != 2 or not np.isfinite(corner).all() for corner in path):
            raise InputError("needs two or more corners, each a pair of finite numbers", "path")
        corners = np.array(path, float) @ stack.lattice.reciprocal

        def basis_at(k: Array) -> Basis:
            """Once the path leaves the x axis s and p mix, so then both are followed all along it."""
            light = replace(job.light.aimed(0.0, 0.0), k_parallel=as_vector(k))
            return job.basis_for(light, bool(corners[:, 1].any()) or stack.is_twisted)

        along, coarse = BandPath(stack, corners, basis_at, window), None
        depth = depth_mev or min(along.exact(0.0).default_depth(window), window[1] / (2 * _LEAST_Q))
        # A model saves little on the pole search unless it hides orders.
        pays = bool(kept_steps(along.basis(0.0))) and points >= _POINTS_PER_ENTRY * (len(path) - 1)
        if (method == "coupled" or (method == "auto" and pays)) and not model_obstacle(stack, window):
            # A series reaches deepest in the middle of its range, so the entries' range is wider.
            margin = min(
                0.1 * np.ptp(window) + depth, window[0] / 4, *(each.reach for each in stack.materials)
            )
            entries, build = open_library(library), partial(built_models, workers=workers, progress=progress)
            along = replace(
                along, window=(window[0] - margin, window[1] + margin), build=partial(build, library=entries)
            )
            for count in Truncation.of([stack], along.basis(0.0), np.array(window)).other_counts[:1]:
                basis = replace(along.basis(0.0), lattice=stack.lattice.with_harmonics(count))
                coarse = along.with_harmonics(count, partial(build, library=coarse_library(entries, basis)))
        distance = _distances(along.marks, points)
        found, is_modelled = _solved(along, coarse, distance, window, depth, workers, progress)
        sound = [Modes(*(part[~each.spurious] for part in each.modes)) for each in found]
        numbers, by_band = band_numbers(distance, sound, along.marks), dict[int, list[Point]]()
        for here, own, modes in zip(distance.tolist(), numbers, sound):
            for number, value, field in zip(own.tolist(), *modes):
                by_band.setdefault(number + 1, []).append(Point(here, value, field))
        rows = np.repeat(np.arange(points), [len(each.spurious) for each in found])
        values, spurious, errors, truncation = map(
            np.concatenate, zip(*((each.modes.values, *each[1:]) for each in found))
        )
        band = np.zeros(len(values), int)
        band[~spurious] = 1 + np.concatenate(numbers)
        warn_of_shifts(job, values[~spurious], truncation[~spurious])
        labels = {float(mark): "({:.3g}, {:.3g})".format(*corner) for mark, corner in zip(along.marks, path)}
        return Bands(
            along.k(distance[rows]),
            distance[rows],
            values,
            spurious,
            labels,
            len(stack.lattice.orders),
            truncation,
            band,
            errors,
            list(bound_states(along, by_band, window)),
            "coupled" if is_modelled else "exact",
            job.unit,
        )
