"""Shares of the power over any axes: bars at one point, curves along one axis, and maps over two."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from rmopt.base.units import Array
from rmopt.report.canvas import Canvas, add_legend, mosaic, panels, set_heading
from rmopt.report.figures import GREY
from rmopt.report.order_plot import SHARE, Beam, draw_beam_bars, draw_beams, draw_directions, strongest
from rmopt.report.scales import Axis, marker_for

_VISIBLE_ERROR = 0.01
_MOST_ROWS = 4
_MAPPED_BEAMS = 6
_PER_ROW = 3


class Shares(NamedTuple):
    """Each array runs over the `axes`."""

    axes: Sequence[Axis]
    totals: Mapping[str, Array]  # R, T and A, and any parts of A
    error: Array | None = None  # of the truncation
    beams: Sequence[Beam] = ()  # each order on each side, if there are several

    def squeezed(self) -> "Shares":
        """Without the axes that have one value."""
        long = [each for each in self.axes if len(each.rising) > 1]
        kept = tuple(slice(None) if len(each.rising) > 1 else 0 for each in self.axes)
        return Shares(
            long,
            {name: values[kept] for name, values in self.totals.items()},
            None if self.error is None else self.error[kept],
            [Beam(each.name, *(values[kept] for values in each[1:])) for each in self.beams],
        )


def draw_shares(canvas: Canvas, shares: Shares, title: str) -> None:
    title = ", ".join([title, *(each.text() for each in shares.axes if len(each.rising) == 1)])
    shares = shares.squeezed()
    if len(shares.axes) == 1:
        _draw_curves(canvas, shares, title)
        return
    if shares.error is not None and shares.error.max() > _VISIBLE_ERROR:
        title += f", truncation error up to {shares.error.max():.1g}"
    (_draw_maps if shares.axes else _draw_bars)(canvas, shares, title)


def _panels_for(canvas: Canvas, shares: Shares, height: float) -> dict[str, Axes]:
    """One Axes of the user's holds the totals and the orders together."""
    if not shares.beams or isinstance(canvas, Axes):
        return mosaic(canvas, [["totals"]], (7.5, height))
    if not shares.axes:
        return mosaic(canvas, [["totals", "directions"]], (10, max(height, 4.2)), width_ratios=(3, 2))
    return mosaic(canvas, [["totals", "totals"], ["beams", "directions"]], (10, 7.2))


def _draw_bars(canvas: Canvas, shares: Shares, title: str) -> None:
    shown, rest = strongest(shares.beams)
    panel = _panels_for(canvas, shares, 1.3 + 0.33 * (len(shares.totals) + len(shown)))
    axes, values = panel["totals"], list(shares.totals.values())
    colours = GREY if shown else [f"C{number}" for number in range(len(values))]
    axes.bar_label(axes.barh(list(shares.totals), values, color=colours), fmt="%.4g", padding=3)
    draw_beam_bars(axes, shown, rest)
    axes.set(xlabel=SHARE, xlim=(min(0, 1.15 * min(values)), 1.15 * max(1, *values)))
    axes.yaxis.set_inverted(True)
    if "directions" in panel:
        draw_directions(panel["directions"], None, shown, rest)
    set_heading(canvas, axes, title)


def _draw_curves(canvas: Canvas, shares: Shares, title: str) -> None:
    panel, (along,) = _panels_for(canvas, shares, 4.2), shares.axes
    axes, rising = panel["totals"], along.rising
    x = along.places[rising]
    for name, values in shares.totals.items():
        axes.plot(x, values[rising], label=name, marker=marker_for(x))
    if shares.error is not None and shares.error.max() > _VISIBLE_ERROR:
        axes.fill_between(
            x, shares.error[rising], color=GREY, alpha=0.3, linewidth=0, label="truncation\nerror"
        )
    along.label(axes)
    axes.set_ylabel(SHARE)
    axes.set_title(title, fontsize="medium")
    axes.set_ylim(min(0, axes.get_ylim()[0]), max(1, axes.get_ylim()[1]))
    shown, rest = strongest(shares.beams)
    draw_beams(panel.get("beams", axes), along, shown, rest, beside_totals="beams" not in panel)
    add_legend(canvas, axes)
    if "beams" in panel:
        add_legend(canvas, panel["beams"])
        draw_directions(panel["directions"], along, shown, rest)


def _draw_maps(canvas: Canvas, shares: Shares, title: str) -> None:
    """Over the first axis and the last. A third axis gives a row of maps for a few of its values."""
    across, *between, up = shares.axes
    if between:
        (third,) = between
        rows = third.rising[np.unique(np.linspace(0, len(third.rising) - 1, _MOST_ROWS).round().astype(int))]
        maps = {
            f"{name}, {third.text(row)}": values[:, row]
            for row in rows
            for name, values in shares.totals.items()
        }
    else:
        beams = strongest(shares.beams, _MAPPED_BEAMS)[0]
        maps = dict(shares.totals) | {each.name: each.efficiency for each in beams}
    columns = len(shares.totals) if between else min(len(maps), _PER_ROW)
    all_axes = panels(canvas, len(maps), columns, (3.7 * columns, 0.6 + 3.1 * -(-len(maps) // columns)))
    for number, (axes, (name, values)) in enumerate(zip(all_axes, maps.items())):
        mesh = axes.pcolormesh(
            across.places[across.rising],
            up.places[up.rising],
            values[np.ix_(across.rising, up.rising)].T,
            vmin=min(values.min(), 0) if values.min() < -_VISIBLE_ERROR else 0,
            vmax=max(values.max(), 0.01),
            cmap="magma",
            rasterized=True,
        )
        across.label(axes)
        if number % columns:
            axes.tick_params(labelleft=False)
        else:
            up.label(axes, "y")
        axes.set_title(name, fontsize="medium")
        axes.figure.colorbar(mesh, ax=axes)
    set_heading(canvas, all_axes[0], title)
