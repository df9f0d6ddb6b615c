"""The best design's curves and maps, with what each objective wants of them."""

from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from rmopt.base.units import Array
from rmopt.report.canvas import Canvas, mosaic
from rmopt.report.design_curves import Aim, Curve, Result, curves_of, in_panels, maps_of, name_of
from rmopt.report.figures import COLOURS, GREEN, GREY
from rmopt.report.scales import AXIS_LABELS, in_unit, marker_for, value_text

WIDTH = 8.5  # inches
_GOAL_MARKERS = {"maximize": "^", "minimize": "v"}
_LEGEND_LETTERS = 105  # that fit in one line
_MOST_POLES = 40  # more would hide the curves
Style = dict[str, Any]
_DOTS: Style = {"marker": "o", "markersize": 3.5, "linestyle": "none"}
_TARGET: Style = {"linestyle": "--", "linewidth": 1.2}
_POLE: Style = {"linestyle": ":", "linewidth": 0.8}


def _rows(result: Result) -> tuple[list[list[Curve]], list[list[Result]], list[float]]:
    """The panels of curves, the maps, and the height of each row in inches. Maps come in pairs."""
    panels, maps = in_panels(curves_of(result)), maps_of(result)
    heights = [0.9 + 0.36 * len(each) if each[0].is_point else 2.9 + 0.15 * len(each) for each in panels]
    return panels, maps, heights + [3.2] * -(-len(maps) // 2)


def objectives_height(result: Result) -> float:
    return sum(_rows(result)[2])


def draw_objectives(canvas: Canvas, result: Result) -> None:
    panels, maps, heights = _rows(result)
    layout: list[list[Any]] = [[row, row] for row in range(len(panels))]
    for first in range(0, len(maps), 2):
        layout.append([("map", first), ("map", min(first + 1, len(maps) - 1))])
    panel = mosaic(canvas, layout, (WIDTH, sum(heights)), height_ratios=heights)
    is_numbered = len(result["objectives"]) > 1
    for row, curves in enumerate(panels):
        (_draw_points if curves[0].is_point else _draw_curves)(panel[row], curves, is_numbered)
    for number, entries in enumerate(maps):
        _draw_map(panel["map", number], entries, result["unit"])


def _quantity_label(curve: Curve) -> str:
    return curve.quantity + " (degrees)" * curve.is_phase


def _draw_points(axes: Axes, curves: list[Curve], is_numbered: bool) -> None:
    """Light of one wavelength from one direction has no curve, so each value is a bar."""
    values = [round(float(each.exact[1][0]), 8) + 0.0 for each in curves]
    axes.barh(range(len(curves)), values, color=COLOURS[0], height=0.6)
    for row, value in enumerate(values):  # in a column on the right, clear of the targets
        axes.text(1, row, f"{value:.4g}", transform=axes.get_yaxis_transform(), ha="right", va="center")
    axes.set_yticks(
        range(len(curves)), [fill(each.legend(is_numbered), 44) for each in curves], fontsize="small"
    )
    targets = [(aim.target[1][0], row) for row, each in enumerate(curves) for aim in each.aims if aim.target]
    if targets:
        places, rows = np.transpose(targets)
        axes.vlines(places, rows - 0.45, rows + 0.45, color=COLOURS[3], linewidth=2, label="target")
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), fontsize="small", borderaxespad=0)
    ends = [0, *values, *(place for place, _ in targets), *((-180, 180) if curves[0].is_phase else (1,))]
    where = ", ".join(dict.fromkeys(value_text(each.axis, float(each.exact[0][0])) for each in curves))
    axes.set(xlim=(1.15 * min(ends), 1.15 * max(ends)), ylim=(len(curves) - 0.4, -0.6))
    axes.set_xlabel(f"{'Phase (degrees)' if curves[0].is_phase else 'Value'} at {where}")


def _drawn_values(curve: Curve, x: Array, y: Array) -> Array:
    """A phase goes on the turn of its target or, with none, is unwrapped along the exact curve."""
    if not curve.is_phase:
        return y
    targets = (aim.target for aim in curve.aims if aim.target)
    along, guide = next(targets, (curve.exact[0], np.unwrap(curve.exact[1], period=360)))
    known = np.flatnonzero(np.isfinite(guide))
    known = known[np.argsort(along[known])]
    near = np.interp(x, along[known], guide[known])
    return near + (y - near + 180) % 360 - 180


def _draw_curves(axes: Axes, curves: list[Curve], is_numbered: bool) -> None:
    keys: dict[str, Style] = {}  # what the legend must explain
    for low, high in {tuple(span) for each in curves for aim in each.aims for span in aim.spans}:
        axes.axvspan(low, high, color=GREEN, alpha=0.1, linewidth=0)
    for curve, colour in zip(curves, COLOURS):
        x, y = curve.exact[0], _drawn_values(curve, *curve.exact)
        label = fill(curve.legend(is_numbered), _LEGEND_LETTERS)
        axes.plot(x, y, color=colour, label=label, marker=None if curve.dots else marker_for(x))
        if curve.dots:
            name, dots = curve.dots
            axes.plot(dots[0], _drawn_values(curve, *dots), color=colour, **_DOTS)
            keys[name] = _DOTS
        for pole in curve.poles if len(curve.poles) * len(curves) <= _MOST_POLES else ():
            axes.axvline(pole, color=colour, **_POLE)
            keys["pole"] = _POLE
        for aim in curve.aims:
            if aim.target:
                own = colour if curves[1:] else "black"
                marker = "x" if np.isfinite(aim.target[1]).sum() < 4 else None
                axes.plot(*aim.target, color=own, marker=marker, **_TARGET)
                keys["target"] = _TARGET
            _mark_spans(axes, aim, (x, y), colour, is_numbered)
    axes.set(xlabel=AXIS_LABELS[curves[0].axis], ylabel=_quantity_label(curves[0]))
    axes.margins(y=0.1)
    if axes.dataLim.height < 1e-6:  # or rounding errors would fill the panel
        axes.set_ylim(axes.dataLim.y0 - 0.05, axes.dataLim.y1 + 0.05)
    handles = axes.get_legend_handles_labels()[0]
    handles += [Line2D([], [], color=GREY, label=key, **style) for key, style in keys.items()]
    widest = max(len(str(each.get_label())) for each in handles)
    place: Any = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.1}
    axes.legend(handles=handles, ncols=max(1, _LEGEND_LETTERS // (widest + 8)), fontsize="small", **place)


def _mark_spans(axes: Axes, aim: Aim, curve: tuple[Array, Array], colour: str, is_numbered: bool) -> None:
    """In the middle of each, a triangle points the way that the objective wants the curve to go."""
    rising = np.argsort(curve[0])
    for span in aim.spans:
        point = float(span.mean()), float(np.interp(span.mean(), curve[0][rising], curve[1][rising]))
        if marker := _GOAL_MARKERS.get(aim.goal or ""):
            axes.plot(*point, marker, color=colour, markeredgecolor="white", markersize=9, zorder=4)
        if is_numbered:
            axes.annotate(str(aim.number), point, (5, 5), textcoords="offset points", fontsize="small")


def _draw_map(axes: Axes, entries: list[Result], unit: str) -> None:
    """The exact quantity over angle and energy, with a frame around what each objective counts."""
    first = entries[0]
    y, values = in_unit(first["map_energy_mev"], unit), np.array(first["map"], float).T
    wraps = first["quantity"].startswith("phase") and np.ptp(values) > 180
    colours: Any = {"cmap": "twilight", "vmin": -180, "vmax": 180} if wraps else {"cmap": "magma"}
    mesh = axes.pcolormesh(first["angles"], y, values, rasterized=True, **colours)
    for entry in entries:
        for left, right in entry.get("angle_bands") or [(min(entry["angles"]), max(entry["angles"]))]:
            for low, high in in_unit(entry["bands"], unit) if entry["bands"] else [(y.min(), y.max())]:
                frame = Rectangle(
                    (left, low), right - left, high - low, fill=False, color=GREEN, linestyle="--"
                )
                axes.add_patch(frame)
    axes.set(xlabel=AXIS_LABELS[first["axis"]], ylabel=AXIS_LABELS[unit])
    axes.set_title(fill(" = ".join(dict.fromkeys(map(name_of, entries))), 45), fontsize="medium")
    axes.figure.colorbar(mesh, ax=axes)
