"""The band diagram."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from rmopt.base.units import Array
from rmopt.report.figures import GREY, RED, log_scale
from rmopt.resonance.rational import quality

_MOST_LABELLED = 12


def draw_bands(
    figure: Figure,
    distance: Array,
    poles: Array,
    band: Array,
    bound_states: Sequence[tuple[float, float]],
    corners: Mapping[float, str],
) -> None:
    """Each array is [pole]. A bound state is its distance and its energy."""
    figure.set_size_inches(7.5, 6)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    q, numbers = quality(poles), np.unique(band)
    for number in numbers:
        own = band == number
        top.plot(distance[own], poles.real[own], color=GREY, linewidth=1, zorder=1)
        bottom.plot(distance[own], q[own], marker=".", linewidth=1, label=str(number))
        if len(numbers) <= _MOST_LABELLED:
            middle = np.flatnonzero(own)[own.sum() // 3]
            top.annotate(
                str(number), (distance[middle], poles.real[middle]), (0, 5), textcoords="offset points"
            )
    figure.colorbar(top.scatter(distance, poles.real, c=np.log10(q), s=14), ax=top, label="log₁₀ Q")
    if bound_states:
        top.scatter(*np.transpose(bound_states), s=110, facecolors="none", edgecolors=RED)
        top.set_title("Circles mark bound states in the continuum")
        for place, _ in bound_states:
            bottom.axvline(place, color=RED, linewidth=0.8, linestyle=":")
    top.set_ylabel("Re E (meV)")
    bottom.set(
        ylabel="Q",
        xlabel="k, in reciprocal lattice vectors",
        xticks=list(corners),
        xticklabels=list(corners.values()),
    )
    if len(q):
        log_scale(bottom)
    if 0 < len(numbers) <= _MOST_LABELLED:
        bottom.legend(
            title="Band",
            loc="upper left",
            bbox_to_anchor=(1.02, 1),
            ncols=1 + len(numbers) // 7,
            fontsize="small",
        )
