"""Where the light goes in a fixed stack: the spectra of what absorbs it, and of |E|² on a plane."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from rmopt.api.accuracy import warn_of_truncation
from rmopt.api.cautions import cautions, corner_caution
from rmopt.api.common import DEFAULT_LIBRARY, FilePath, JobLike, Spectra, check_resources, working_on
from rmopt.api.direction_outlets import Gathered
from rmopt.api.labelled import axis_coordinates, dataset_of, light_coordinates
from rmopt.api.methods import Lit, Solver
from rmopt.base.errors import warn
from rmopt.base.units import Array
from rmopt.fmm.response import Response
from rmopt.job.job import Job
from rmopt.job.probe_keys import ProbeKeys, probe_from
from rmopt.job.schema import parse
from rmopt.job.toml_types import as_toml_types
from rmopt.library.store import Library
from rmopt.structure.probes import Absorber, Plane, Probe, absorbers_in, absorbs, item_name

if TYPE_CHECKING:
    import xarray as xr

    from rmopt.report.canvas import Canvas


@dataclass(frozen=True, repr=False)
class _Inside(Spectra):
    """What every spectrum of the inside holds. Arrays are [(theta,) (phi,) energy].

    Attributes:
        energy_mev: [energy].
        R: The reflected share of the power.
        T: The share that enters the medium below.
        harmonics: The count used.
        truncation_error: The estimated distance of any value from that at infinitely many harmonics.
        error_estimate: What the choice of orders between two lattices, or in a plate, leaves in R and T.
        theta: Degrees; None where the job gives one number.
        phi: Likewise.
    """

    energy_mev: Array
    R: Array
    T: Array
    harmonics: int
    truncation_error: Array
    error_estimate: Array
    theta: Array | None
    phi: Array | None
    _unit: str

    def _curves(self) -> dict[str, Array]:
        raise NotImplementedError

    def _arrays(self) -> dict[str, Array]:
        estimate = {"error_estimate": self.error_estimate} if self.error_estimate.any() else {}
        return self._curves() | estimate | {"truncation_error": self.truncation_error}

    def _columns(self) -> dict[str, Any]:
        axes, light = self._angle_axes(), {"energy_mev": self.energy_mev, "wavelength_nm": self.wavelength_nm}
        columns = dict(zip(axes, np.ix_(*axes.values(), self.energy_mev))) | light | self._arrays()
        return {name: np.broadcast_to(values, self.R.shape).ravel() for name, values in columns.items()}

    def _fields(self) -> dict[str, Any]:
        public = {name: value for name, value in vars(self).items() if value is not None and name[0] != "_"}
        return public | {"wavelength_nm": self.wavelength_nm}

    def to_xarray(self) -> "xr.Dataset":
        """The table's columns with named axes. It needs xarray."""
        dims, light = [*self._angle_axes(), self._unit], light_coordinates(self.energy_mev, self._unit)
        variables: Any = {name: (dims, values) for name, values in self._arrays().items()}
        return dataset_of(variables, axis_coordinates(self._angle_axes()) | light, harmonics=self.harmonics)

    def _drawn(
        self, canvas: "Canvas", curves: dict[str, Array], error: Array, label: str, title: str
    ) -> None:
        from rmopt.report.scales import Axis
        from rmopt.report.spectrum_plot import Shares, draw_shares

        axes = [
            Axis(*each) for each in (self._angle_axes() | {self._unit: getattr(self, self._unit)}).items()
        ]
        draw_shares(canvas, Shares(axes, curves, error, label=label), f"{title}, {self.harmonics} harmonics")


@dataclass(frozen=True, repr=False)
class Absorption(_Inside):
    """The shares of the incident power that a stack's parts absorb. Arrays are [(theta,) (phi,) energy].

    Attributes:
        energy_mev: [energy].
        R: The reflected share of the power.
        T: The share that enters the medium below.
        by_item: For each item's slab, top first. The gaps are no part of these.
        by_material: For each material that absorbs, by name. That of the medium below includes T.
        harmonics: The count used.
        truncation_error: The estimated distance of any of these from its value at infinitely many harmonics.
        error_estimate: What the choice of orders between two lattices, or in a plate, leaves in R and T.
        theta: Degrees; None where the job gives one number.
        phi: Likewise.
    """

    by_item: list[Array]
    by_material: dict[str, Array]

    def _parts(self) -> list[dict[str, Array]]:
        return [
            {f"A({name})": each for name, each in self.by_material.items()},
            {f"A({item_name(index)})": each for index, each in enumerate(self.by_item) if each.any()},
        ]

    def _curves(self) -> dict[str, Array]:
        by_material, by_item = self._parts()
        return {"R": self.R, "T": self.T, "A": self.A} | by_material | by_item

    def _fields(self) -> dict[str, Any]:
        return super()._fields() | {"A": self.A}

    def _draw(self, canvas: "Canvas") -> None:
        by_material, by_item = self._parts()
        curves = {"A": self.A} | by_material | (by_item if len(by_item) > 1 else {})
        self._drawn(canvas, curves, self.truncation_error, "Absorbed share of the power", "Absorption")


@dataclass(frozen=True, repr=False)
class Intensity(_Inside):
    """The field on a plane in a gap. Arrays are [(theta,) (phi,) energy].

    Attributes:
        energy_mev: [energy].
        R: The reflected share of the power.
        T: The share that enters the medium below.
        intensity: The mean of |E|² over the plane, relative to that of the incident wave.
        plane: Where that is, in words.
        harmonics: The count used.
        truncation_error: As for R and T. For an intensity above 1 it is relative.
        error_estimate: What the choice of orders between two lattices, or in a plate, leaves in R and T.
        theta: Degrees; None where the job gives one number.
        phi: Likewise.
    """

    intensity: Array
    plane: str

    def _curves(self) -> dict[str, Array]:
        return {"R": self.R, "T": self.T, "intensity": self.intensity}

    def _draw(self, canvas: "Canvas") -> None:
        error = self.truncation_error * np.maximum(self.intensity, 1)
        self._drawn(canvas, {"intensity": self.intensity}, error, "|E|² over the incident |E|²", self.plane)


def _probed(
    job: Job, probes: Sequence[Probe], workers: int | None, progress: bool
) -> tuple[dict[str, Any], list[Array]]:
    """The fields of an `_Inside`, and each probe's spectrum."""
    job.check_light()
    light, stack = job.light, job.stack()
    solver = Solver(job, [stack], Lit.of(job), Library(None), job.tolerance, workers, progress, probes=probes)
    solution = solver.solution("exact")
    what = (
        "R, T or the relative intensity"
        if any(isinstance(each, Plane) for each in probes)
        else "R, T or a part of A"
    )
    warn_of_truncation(job, solution.harmonics, solution.truncation_error.max(), what)
    responses = [each[0] for own in solution.responses for each in own]
    for text in cautions(job, [([stack], each) for each in responses]):
        warn(text)
    gathered = Gathered(responses, light)
    shared = gathered.totals()
    error = solution.truncation_error.reshape(shared["R"].shape)
    shared |= {"harmonics": solution.harmonics, "truncation_error": error, "_unit": job.unit}
    return shared, [gathered.mean(partial(Response.reading, probe=probe)) for probe in probes]


def absorption(
    job: JobLike,
    *,
    library: FilePath | None = DEFAULT_LIBRARY,
    workers: int | None = None,
    progress: bool = False,
) -> Absorption:
    """The spectrum of what each item and each material of a fixed stack absorbs, by the exact solver.

    Args:
        job: A `Job`, the path of a job file, or a dictionary laid out like one.
        library: Not used.
        workers: Cores to use; by default all.
        progress: Whether to show progress.
    """
    check_resources(library, workers)
    with working_on(job, keep_auto=True) as job:
        stack, energy = job.stack(), job.light.energies
        media, layers = stack.media, [each.layer for each in stack.written_layers()]
        above, below = [media.above] * (media.cover is not None), [media.below, media.outer.below]
        inner = (each for own in absorbers_in(layers, energy) for each in own)
        names = list(dict.fromkeys(each.name for each in (*above, *inner, *below) if absorbs(each, energy)))
        items = [Absorber(index) for index in range(len(stack.items))]
        shared, found = _probed(job, [*items, *(Absorber(None, name) for name in names)], workers, progress)
        return Absorption(
            **shared, by_item=found[: len(items)], by_material=dict(zip(names, found[len(items) :]))
        )


def intensity(
    job: JobLike,
    item: int,
    *,
    height: float | None = None,
    fraction: float | None = None,
    component: str = "all",
    library: FilePath | None = DEFAULT_LIBRARY,
    workers: int | None = None,
    progress: bool = False,
) -> Intensity:
    """The spectrum of the mean |E|² on a plane in a gap of a fixed stack, by the exact solver.

    Args:
        job: A `Job`, the path of a job file, or a dictionary laid out like one.
        item: The plane lies in the gap above this one, counted from 1 at the top or −1 at the bottom.
        height: Of the plane above that item, in nm.
        fraction: Or how far up the gap it lies; by default 0.5.
        component: "all", "xy" for the field in the plane, or "z".
        library: Not used.
        workers: Cores to use; by default all.
        progress: Whether to show progress.
    """
    check_resources(library, workers)
    keys = {"item": item, "height": height, "fraction": fraction, "component": component}
    table = parse(ProbeKeys, as_toml_types({key: value for key, value in keys.items() if value is not None}))
    with working_on(job, keep_auto=True) as job:
        plane = probe_from(table, "intensity", job.space, job.light.window)
        assert isinstance(plane, Plane)
        if text := corner_caution(job.stack(), plane, job.typical_basis(), job.light.energies):
            warn(text)
        shared, (found,) = _probed(job, [plane], workers, progress)
        return Intensity(**shared, intensity=found, plane=plane.label)
