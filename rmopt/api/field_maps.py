"""Fields on a cut through the stack."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from rmopt.api.common import (
    DEFAULT_LIBRARY,
    FilePath,
    JobLike,
    Result,
    check_choice,
    check_range,
    check_resources,
    working_on,
)
from rmopt.api.labelled import axis_coordinates, dataset_of
from rmopt.api.pole_tables import with_unit
from rmopt.api.resonances import pole_window
from rmopt.base import limits
from rmopt.base.errors import InputError, warn
from rmopt.base.units import HC, Array
from rmopt.fmm.fields import Waves
from rmopt.fmm.moire.fields import MoireWaves
from rmopt.fmm.solver import solve_bytes
from rmopt.job.places import place_text
from rmopt.resonance.rational import quality
from rmopt.resonance.stack_poles import beside
from rmopt.resonance.twisted_poles import TwistedResonator, resonator_for
from rmopt.structure.materials import AIR
from rmopt.structure.sections import by_written_layer, section_at
from rmopt.structure.stack import Stack
from rmopt.structure.twist import placed_materials, shown_width

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from rmopt.report.canvas import Canvas

_ONE_PASS = (
    "incoherent light has no one field, so the plates are taken as half-spaces here, and the light that they "
    "send back is left out; `rmopt absorption` counts all of it"
)


@dataclass(frozen=True, repr=False)
class Fields(Result):
    """E and H on a cut. The incident wave has |E| = 1, and a mode has a largest |E| of 1.

    Attributes:
        energy_mev: Complex for a mode.
        plane: The axes along the columns and along the rows.
        x: The points' places in nm, [row, column].
        y: Likewise.
        z: Likewise, downwards from the stack's top.
        E: [xyz, row, column].
        H: Likewise, in E's unit (times Z₀).
        absorption: Of each gap and layer, top first. It is empty for a mode.
    """

    energy_mev: complex
    plane: str
    x: Array
    y: Array
    z: Array
    E: Array
    H: Array
    absorption: list[dict[str, Any]]
    _stack: Stack
    _unit: str = "energy_mev"

    @property
    def wavelength_nm(self) -> float:
        """The vacuum wavelength of the light, or of the mode's centre."""
        return HC / self.energy_mev.real

    def to_xarray(self) -> "xr.Dataset":
        """`E` and `H` by `component` and over the plane's two axes. It needs xarray."""
        dims = ["component", self.plane[1], self.plane[0]]
        level = next(axis for axis in "xyz" if axis not in self.plane)
        coordinates = axis_coordinates({"component": list("xyz"), **dict(zip(self.plane, self._axes()))})
        coordinates |= {level: ([], getattr(self, level)[0, 0])}
        coordinates |= {"energy_mev": ([], self.energy_mev.real), "wavelength_nm": ([], self.wavelength_nm)}
        return dataset_of({"E": (dims, self.E), "H": (dims, self.H)}, coordinates)

    def _heading(self) -> str:
        place = place_text(self.energy_mev.real, self._unit)
        if self.energy_mev.imag:
            return f"Fields of the mode at {place}, with Q = {quality(self.energy_mev):.5g}"
        return f"Fields at {place}"

    def _shown(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.absorption)

    def _columns(self) -> dict[str, Any]:
        columns = {name: getattr(self, name).ravel() for name in "xyz"}
        for name, field in (("E", self.E), ("H", self.H)):
            for axis, values in zip("xyz", field):
                columns |= {f"{name}{axis}_re": values.real.ravel(), f"{name}{axis}_im": values.imag.ravel()}
        return columns

    def _fields(self) -> dict[str, Any]:
        across, down = self._axes()
        energy = {"re_mev": self.energy_mev.real, "im_mev": self.energy_mev.imag}
        return with_unit(energy, self._unit) | {
            "plane": self.plane,
            self.plane[0]: across,
            self.plane[1]: down,
            "E": self.E,
            "H": self.H,
            "absorption": self.absorption,
        }

    def _axes(self) -> tuple[Array, Array]:
        return getattr(self, self.plane[0])[0], getattr(self, self.plane[1])[:, 0]

    def _outlines(self) -> tuple[Array, list[Array]]:
        """A number for the material at each point; and the depth, along a row, of each sheet and each layer
        that falls between the rows.
        """
        stack, thin = self._stack, []
        numbers = {material: number for number, material in enumerate(dict.fromkeys(stack.materials))}
        outline = np.where(self.z < 0, numbers[stack.media.above], numbers[stack.media.below])
        for written in stack.written_layers():
            top, thickness = written.top, written.layer.thickness
            inside = (self.z >= top) & (self.z < top + thickness)
            depths = np.unique(self.z[inside])
            for depth in depths if written.layer.is_sloped else depths[:1]:
                rows = inside & (self.z == depth) if written.layer.is_sloped else inside
                section = section_at(stack, written, (depth - top) / thickness)
                points = np.column_stack([self.x[rows], self.y[rows]])
                outline[rows] = [numbers[each] for each in placed_materials(stack, section, points)]
            if not (len(depths) or written.is_gap) and self.z.min() < top < self.z.max():
                row = placed_materials(stack, written, np.column_stack([self.x[0], self.y[0]]))
                is_drawn = [each.is_sheet if written.layer.is_sheet else each != AIR for each in row]
                thin.append(np.where(is_drawn, top, np.nan))
        return outline, thin

    def _draw(self, canvas: "Canvas") -> None:
        from rmopt.report.plots import draw_fields

        (outline, thin), title = self._outlines(), place_text(self.energy_mev.real, self._unit)
        if not self.absorption:
            title = f"Mode at {title}, with Q = {quality(self.energy_mev):.4g}"
        labels, fields = (self.plane[0], self.plane[1]), {"E": self.E, "H": self.H}
        draw_fields(canvas, labels, *self._axes(), fields, outline, title, thin)


def fields(
    job: JobLike,
    at: float | None = None,
    *,
    mode: int | None = None,
    slab: str | None = None,
    plane: str = "xz",
    position: float | None = None,
    points: tuple[int, int] = (81, 161),
    library: FilePath | None = DEFAULT_LIBRARY,
    workers: int | None = None,
) -> Fields:
    """The exact fields on a cut through a fixed stack, under the job's light or of one mode.

    Args:
        job: A `Job`, the path of a job file, or a dictionary laid out like one.
        at: An energy or a wavelength, in the job's unit; by default mid-range.
        mode: Or a pole's place in the list of `poles`, from 1.
        slab: The name of one slab, to take in the spacer instead of the stack.
        plane: "xz", "yz" or "xy".
        position: The plane's place along the third axis, in nm.
        points: Along the plane's first and second axis.
        library: Accepted as by every function. The exact solver needs none.
        workers: Accepted as by every function. One core does this work.
    """
    check_choice(plane, ("xz", "yz", "xy"), "plane")
    check_resources(library, workers)
    with working_on(job) as job:
        stack, window = job.stack(slab), job.light.window
        basis = replace(job.basis(), lattice=stack.lattice)  # one slab may have its own
        check_range(position, -limits.LENGTH, limits.LENGTH, "position")
        for count in points:
            check_range(count, 2, 2000, "points")
        limits.check_memory(solve_bytes(basis, len(stack.placed_layers())), "the field calculation")
        absorption = []
        if mode is None:
            job.check_light()
            if job.light.is_unpolarized:
                cause = 'unpolarised light has no one field; ask for "s" and for "p", and average their |E|²'
                raise InputError(cause, "light.polarization")
            ends = window if job.unit == "energy_mev" else (HC / window[1], HC / window[0])
            check_range(at, ends[0] * (1 - 1e-12), ends[1] * (1 + 1e-12), "at")
            at = at or sum(ends) / 2
            lit_at = at if job.unit == "energy_mev" else HC / at
            if stack.media.cover and not basis.is_open(stack.media.above, np.array([lit_at]))[0, 0]:
                raise InputError("this light cannot travel in it, so the stack is dark", "stack.cover")
            if stack.media.has_plates:
                warn(_ONE_PASS)
            waves: Waves | MoireWaves = (MoireWaves if stack.is_twisted else Waves).lit(
                stack, basis, lit_at, basis.incident(job.light)
            )
            energy = complex(waves.energy[0])
            for each, share in zip(stack.written_layers(), by_written_layer(stack, waves.absorbed())):
                name = "gap" if each.is_gap else stack.items[each.item].slab.name
                absorption.append(
                    {
                        "item": each.item + 1,
                        "slab": name,
                        "top_nm": each.top,
                        "thickness_nm": each.layer.thickness,
                        "A": share,
                    }
                )
        else:
            resonator = resonator_for(stack, basis, pole_window(job))
            found = resonator.poles(window).values
            if not 1 <= mode <= len(found):
                raise InputError(f"is {mode}, and the range holds {len(found)} poles, counted from 1", "mode")
            energy = complex(found[mode - 1])
            if isinstance(resonator, TwistedResonator):
                waves = MoireWaves.ringing(resonator.chain, beside(energy), mode)
            else:
                waves = Waves.ringing(stack, basis, beside(energy), mode)
        reach = shown_width(stack)
        margin = max(0.15 * stack.thickness, min(reach[0], HC / window[1]) / 4)
        spans = {
            "x": (-reach[0] / 2, reach[0] / 2),
            "y": (-reach[1] / 2, reach[1] / 2),
            "z": (-margin, stack.thickness + margin),
        }
        grids = dict(
            zip(plane, np.meshgrid(*(np.linspace(*spans[axis], count) for axis, count in zip(plane, points))))
        )
        level = position if position is not None else stack.thickness / 2 if plane == "xy" else 0.0
        x, y, z = (grids.get(axis, np.full(points[::-1], level)) for axis in "xyz")
        places, depths = (
            (np.stack([x, y], -1).reshape(-1, 2), z[:1, 0])
            if plane == "xy"
            else (np.stack([x[0], y[0]], -1), z[:, 0])
        )
        e, h = (each.reshape(3, *x.shape) for each in waves.sample(places, depths))
        scale = (
            1
            if mode is None
            else np.linalg.norm(e, axis=0).max() * np.exp(1j * np.angle(e.flat[np.abs(e).argmax()]))
        )
        return Fields(energy, plane, x, y, z, e / scale, h / scale, absorption, stack, job.unit)
