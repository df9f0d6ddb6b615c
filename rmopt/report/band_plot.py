"""The band diagram."""

from collections.abc import Mapping, Sequence

import numpy as np

from rmopt.base.units import Array
from rmopt.report.canvas import Canvas, mosaic, say
from rmopt.report.figures import GREY, RED, log_scale
from rmopt.report.scales import AXIS_LABELS, in_unit
from rmopt.resonance.rational import quality

_MOST_LABELLED = 12


def _clearest_point(distance: Array, place: Array, own: Array) -> int:
    """Of a band's `own` points, the one that is drawn furthest from other bands, but not at its ends."""
    drawn = distance / (np.ptp(distance) or 1) + 1j * place / (np.ptp(place) or 1)
    points = np.flatnonzero(own)
    points = points[1:-1] if len(points) > 2 else points
    return int(points[np.abs(drawn[points, None] - drawn[~own]).min(axis=1, initial=1).argmax()])


def draw_bands(
    canvas: Canvas,
    distance: Array,
    poles: Array,
    band: Array,
    bound_states: Sequence[tuple[float, float]],
    corners: Mapping[float, str],
    unit: str = "energy_mev",
) -> None:
    """Each array is [pole]. A bound state is its distance and its energy in meV."""
    top, bottom = mosaic(canvas, [["place"], ["Q"]], (7.5, 6), height_ratios=(3, 2)).values()
    top.sharex(bottom)
    top.tick_params(labelbottom=False)
    q, place, numbers = quality(poles), in_unit(poles.real, unit), np.unique(band)
    for number in numbers:
        own = band == number
        top.plot(distance[own], place[own], color=GREY, linewidth=1, zorder=1)
        bottom.plot(distance[own], q[own], marker=".", linewidth=1, label=str(number))
        if len(numbers) <= _MOST_LABELLED:
            clear = _clearest_point(distance, place, own)
            top.annotate(str(number), (distance[clear], place[clear]), (0, 5), textcoords="offset points")
    if len(q):
        top.figure.colorbar(top.scatter(distance, place, c=np.log10(q), s=14), ax=top, label="log₁₀ Q")
        log_scale(bottom)
    else:
        say(top, "There is no band in this range")
        say(bottom, "")
    if bound_states:
        along, energy = np.transpose(bound_states)
        top.scatter(along, in_unit(energy, unit), s=110, facecolors="none", edgecolors=RED)
        top.set_title("Circles mark bound states in the continuum")
        for each in along:
            bottom.axvline(each, color=RED, linewidth=0.8, linestyle=":")
    top.set_ylabel(AXIS_LABELS[unit])
    bottom.set(
        ylabel="Q",
        xlabel="k, in reciprocal lattice vectors",
        xticks=list(corners),
        xticklabels=list(corners.values()),
    )
    if 0 < len(numbers) <= _MOST_LABELLED:
        bottom.legend(
            title="Band",
            loc="upper left",
            bbox_to_anchor=(1.02, 1),
            ncols=1 + len(numbers) // 7,
            fontsize="small",
        )
