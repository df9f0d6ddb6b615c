"""The job as users hold it: built from parts, saved and shown."""

from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rmopt.api.common import FilePath, Place, plotted
from rmopt.api.display import card
from rmopt.base.errors import InputError
from rmopt.job import job as checked
from rmopt.job.export import save
from rmopt.job.toml_text import to_toml
from rmopt.parts import Constraint, Lattice, Light, Material, Objective, Robust, Search, Slab, Stack
from rmopt.parts.values import Value

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rmopt.report.canvas import Canvas

_SHOWN_LINES, _SHOWN_WIDTH = 200, 200


class Job(checked.Job):
    """A structure, its light and what is wanted of it, checked. `Job.load` reads one from a file.

    Give the tables of a job file as keywords, made of `rmopt.parts`, or all together as a dictionary. A job
    needs `lattice` and `light`. Keywords replace the dictionary's tables of the same names.

    Args:
        tables: A dictionary laid out as a job file is. Arrays and parts may stand anywhere in it.
        path: Files that the job names are relative to this path's folder, and else to the working one.
        parameters: Numbers for the whole stack, by name: plain, free, or expressions in those before them.
            Any number of the lattice, the materials, the slabs or the stack may then be an expression, such
            as "fill * a".
        lattice: The lattice, and the count of harmonics.
        light: The incident light.
        materials: By name. "air" and "pec" are built in.
        slabs: By name.
        stack: The slabs' order and places.
        objectives: What a design should do.
        constraints: What it must keep to.
        robust: Errors of fabrication that it should bear.
        search: The settings of a design run.

    Attributes:
        tables: The job as a dictionary of TOML's own types.
        path: The file that it came from, or "".
        unit: "wavelength_nm" or "energy_mev", as its light is given.
    """

    def __init__(
        self,
        tables: Mapping[str, Any] | None = None,
        path: FilePath = "",
        *,
        parameters: Mapping[str, Value] | None = None,
        lattice: Lattice | None = None,
        light: Light | None = None,
        materials: Mapping[str, Material] | None = None,
        slabs: Mapping[str, Slab] | None = None,
        stack: Stack | None = None,
        objectives: Sequence[Objective] | None = None,
        constraints: Sequence[Constraint] | None = None,
        robust: Robust | None = None,
        search: Search | None = None,
    ) -> None:
        if not isinstance(tables, Mapping | None):
            raise InputError(
                "a job is made from a dictionary, or keywords such as `lattice=`; `Job.load` reads a file"
            )
        parts = {
            "parameters": parameters,
            "lattice": lattice,
            "light": light,
            "materials": materials,
            "slabs": slabs,
            "stack": stack,
            "objectives": objectives,
            "constraints": constraints,
            "robust": robust,
            "search": search,
        }
        given = {name: part for name, part in parts.items() if part is not None}
        super().__init__({**(tables or {}), **given}, path)

    def save(self, path: FilePath) -> None:
        """Write a job file that loads as this job again, with its arrays.

        A very large pixel map goes into a folder `data` beside it. If that is not beside the job's own path,
        the files that the job names are copied there too.

        Args:
            path: The file, which is replaced if it exists.
        """
        with self.blamed():
            save(self, Path(path))

    def plot(self, path: FilePath | None = None, *, ax: Place = None) -> "Figure | None":
        """Draw the stack, with each free value at its middle. Returns the figure, unless it is saved.

        Args:
            path: A .png, .svg or .pdf file to save it to.
            ax: Matplotlib axes to draw in: one, or one for each panel.
        """
        return plotted(self._draw, path, ax)

    def _draw(self, canvas: "Canvas") -> None:
        from rmopt.report.drawing import draw_stack

        draw_stack(canvas, self.typical_stack(), self.lights)

    def _repr_html_(self) -> str:
        lines = to_toml(self.tables).splitlines()
        shown = [line if len(line) <= _SHOWN_WIDTH else line[:_SHOWN_WIDTH] + " …" for line in lines]
        text = "\n".join(shown[:_SHOWN_LINES] + ["…"] * (len(lines) > _SHOWN_LINES))
        heading = repr(self)[1:-1] + ", drawn at their middle" * bool(self.space.genes)
        return card(
            heading, self._draw, f"<details><summary>As TOML</summary><pre>{escape(text)}</pre></details>"
        )
