"""The strongest diffraction orders, and where they go."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from rmopt.report.beams import Beam, rest_name
from rmopt.report.figures import COLOURS, GREY, log_scale
from rmopt.report.scales import Axis, marker_for

SHARE = "Share of the incident power"
_WEAK = 0.05  # if most orders are so much weaker than the first, their scale is logarithmic
_FAINT = "#b5b5b5"


def draw_beam_bars(axes: Axes, shown: Sequence[Beam], rest: Sequence[Beam]) -> None:
    """At one point of the light."""
    for beam, colour in zip(shown, COLOURS):
        where = "" if np.isnan(beam.theta) else f"  to θ = {beam.theta:.1f}°"
        where += f", φ = {round(float(beam.phi), 1) + 0.0:g}°" if beam.theta > 0 else ""
        bar = axes.barh(beam.name, beam.efficiency, color=colour)
        axes.bar_label(bar, [f"{beam.efficiency:.3g}{where}"], padding=3, fontsize="small")
    if rest:
        bar = axes.barh(rest_name(rest), sum(each.efficiency for each in rest), color=_FAINT)
        axes.bar_label(bar, fmt="%.3g", padding=3, fontsize="small")


def draw_beams(
    axes: Axes, along: Axis, shown: Sequence[Beam], rest: Sequence[Beam], beside_totals: bool
) -> None:
    """Their efficiencies. Reflected orders are dashed."""
    if not shown:
        return
    rising = along.rising
    x = along.places[rising]
    for beam, colour in zip(shown, COLOURS):
        dashes = "--" if beam.is_reflected else ":" if beside_totals else "-"
        style: Any = {"linestyle": dashes, "color": colour, "markersize": 4} | along.line_style
        axes.plot(x, beam.efficiency[rising], label=beam.name, **style)
    if rest:
        others = sum(each.efficiency[rising] for each in rest)
        axes.plot(x, others, color=_FAINT, label=rest_name(rest), **along.line_style)
    if beside_totals:
        return
    along.label(axes)
    axes.set(ylabel=SHARE, ylim=(0, None))
    axes.set_title("The strongest orders" if rest else "Each order", fontsize="medium")
    peaks = [each.efficiency.max() for each in shown]
    if np.median(peaks) < _WEAK * max(peaks):
        axes.set_ylim(min(peaks) / 30, 2 * max(peaks))
        log_scale(axes)


def draw_directions(axes: Axes, along: Axis | None, shown: Sequence[Beam], rest: Sequence[Beam]) -> None:
    """In the colours of `draw_beams`. Orders that all stay in the x-z plane need only one angle."""
    is_planar = not any((np.abs(each.sines[1]) > 1e-9).any() for each in (*shown, *rest))
    if not is_planar:
        _draw_sky(axes, shown, rest)
    elif along:
        _draw_angles(axes, along, shown)
    else:
        _draw_rays(axes, shown, rest)
    axes.set_title("Where they go", fontsize="medium")


def _coloured(shown: Sequence[Beam], rest: Sequence[Beam]) -> list[tuple[Beam, str]]:
    """The strongest come last, to lie on top."""
    return [*((each, _FAINT) for each in rest), *list(zip(shown, COLOURS))[::-1]]


def _draw_angles(axes: Axes, along: Axis, shown: Sequence[Beam]) -> None:
    rising = along.rising
    for beam, colour in _coloured(shown, ()):
        style = {"linestyle": "--", "zorder": 3} if beam.is_reflected else {"linewidth": 2.5}
        x = along.places[rising]
        axes.plot(x, beam.signed_theta[rising], color=colour, marker=marker_for(x), markersize=4, **style)
    along.label(axes)
    axes.set(ylabel="Angle from the normal, towards +x (degrees)", ylim=(-90, 90), yticks=range(-90, 91, 30))


def _draw_rays(axes: Axes, shown: Sequence[Beam], rest: Sequence[Beam]) -> None:
    """From the side, each as wide as its power."""
    axes.axhline(0, color=GREY, linewidth=3)
    for beam, colour in _coloured(shown, rest):
        if np.isnan(beam.theta):
            continue
        angle = np.radians(beam.signed_theta)
        tip = np.array([np.sin(angle), np.cos(angle) * (1 if beam.is_reflected else -1)])
        width = 0.6 + 9 * min(float(beam.efficiency), 1)
        arrow = {"color": colour, "width": width, "headwidth": width + 5, "headlength": 7, "linewidth": 0}
        axes.annotate("", tuple(tip), (0, 0), arrowprops=arrow)
        if colour != _FAINT:
            axes.annotate(beam.name, tuple(1.14 * tip), ha="center", va="center", fontsize="small")
    axes.set(xlim=(-1.35, 1.35), ylim=(-1.25, 1.25), aspect=1)
    axes.set_axis_off()


def _draw_sky(axes: Axes, shown: Sequence[Beam], rest: Sequence[Beam]) -> None:
    """From above. A spot lies where its order is strongest, and a line is its path along the axis."""
    for theta in (30, 60, 90):
        radius = np.sin(np.radians(theta))
        axes.add_patch(Circle((0, 0), radius, fill=False, color="#dddddd", zorder=0))
        axes.text(0.38 * radius, -0.92 * radius, f"{theta}°", color=GREY, fontsize="x-small", va="center")
    for beam, colour in _coloured(shown, rest):
        path, power = beam.sines.reshape(2, -1), np.ravel(beam.efficiency)
        if colour != _FAINT:
            axes.plot(*path, color=colour, linewidth=1)
        area = 12 + 400 * np.sqrt(min(power.max(), 1))
        # A ring lies around the spot that goes the same way.
        ring = {"s": area + 40, "facecolors": "none", "linewidths": 1.5, "zorder": 3}
        style = ring if beam.is_reflected else {"s": area, "facecolors": colour, "linewidths": 0}
        axes.scatter(*path[:, power.argmax()], edgecolors=colour, **style)
    axes.set(xlim=(-1.08, 1.08), ylim=(-1.08, 1.08), aspect=1, ylabel="sin θ sin φ")
    axes.set(xticks=(-1, 0, 1), yticks=(-1, 0, 1), xlabel="sin θ cos φ\n○ reflected   ● transmitted")
