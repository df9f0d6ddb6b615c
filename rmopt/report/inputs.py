"""Pictures of a job's inputs: its files as they were read, and pages of the materials database."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from rmopt.base.units import Array
from rmopt.readers.axes import UNITS
from rmopt.readers.sources import Reading
from rmopt.report.canvas import Canvas, add_legend, panels, say
from rmopt.report.figures import BLUE, log_scale

_LEAST_K = 1e-12  # that is drawn: a model's tail may fall by tens of decades more
MOST_PAGES = 12  # six colours, each solid and dashed
PER_ROW = 3


def draw_readings(canvas: Canvas, readings: Sequence[Reading]) -> None:
    for axes, reading in zip(panels(canvas, len(readings), min(len(readings), PER_ROW)), readings):
        axes.set_title(reading.file[-34:], fontsize=9)
        if reading.pixels is not None:
            is_row = len(reading.pixels) == 1
            axes.imshow(
                reading.pixels,
                "Blues",
                origin="lower",
                vmin=0,
                interpolation="nearest",
                aspect="auto" if is_row else None,
            )
            axes.set(xlabel="pixel along a1", ylabel="pixel along a2")
            axes.yaxis.set_visible(not is_row)
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        elif reading.unit:
            for name, (axis, values) in reading.curves.items():
                axes.plot(axis, values, ".-" if len(axis) < 30 else "-", label=name)
            axes.set_xlabel(f"{UNITS[reading.unit].kind} ({reading.unit.replace('um', 'µm')})")
            axes.legend(fontsize=8)
            _spread(axes)
        else:
            for corners in reading.outlines:
                axes.fill(*corners.T, color=BLUE, linewidth=0)
            axes.set(xlabel="x (nm)", ylabel="y (nm)", aspect=1)


def draw_pages(canvas: Canvas, pages: dict[str, dict[str, tuple[Array, Array]]], total: int) -> None:
    """`pages` has n and k over wavelength in nm, for the first of so many in `total`."""
    upper, lower = panels(canvas, 2)
    upper.sharex(lower)
    upper.tick_params(labelbottom=False)
    for place, (name, curves) in enumerate(pages.items()):
        style: Any = {"color": f"C{place % 6}", "linestyle": "-" if place < 6 else "--"}
        upper.plot(*curves["n"], label=name, **style)
        nm, k = curves.get("k", (np.zeros(0), np.zeros(0)))
        if (k > 0).any():  # a logarithmic axis has no place for the rest
            lower.plot(nm, np.where(k > 0, k, np.nan), **style)
    upper.set(ylabel="n", title=f"The first {len(pages)} of {total} pages" * (total > len(pages)))
    lower.set(xlabel="wavelength (nm)", ylabel="k")
    if not lower.lines:
        say(lower, "k is 0, or is not given")
    elif lower.dataLim.ymax > 100 * lower.dataLim.ymin:
        log_scale(lower)
        if lower.dataLim.ymin < _LEAST_K < lower.dataLim.ymax:
            lower.set_ylim(_LEAST_K, 3 * lower.dataLim.ymax)
    if pages:
        _spread(upper)
        add_legend(canvas, upper, fontsize=7)


def _spread(axes: Any) -> None:
    """Data over many octaves gets a logarithmic axis."""
    if axes.dataLim.xmax > 20 * axes.dataLim.xmin:
        log_scale(axes, "x")
