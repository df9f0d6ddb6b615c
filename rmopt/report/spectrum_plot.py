"""Shares of the power over any axes: bars at one point, curves along one axis, and maps over two."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from rmopt.base.units import Array
from rmopt.report.beams import Beam, strongest
from rmopt.report.canvas import Canvas, add_legend, mosaic, panels, set_heading
from rmopt.report.figures import GREY
from rmopt.report.order_plot import SHARE, draw_beam_bars, draw_beams, draw_directions
from rmopt.report.scales import Axis

_VISIBLE_ERROR = 0.01
_MOST_ROWS = 4
_MOST_CURVES = 4  # an axis with no more values gives a curve for each, where a map would be all steps
_MAPPED_BEAMS = 6
_PER_ROW = 3


class Shares(NamedTuple):
    """Each array runs over the `axes`."""

    axes: Sequence[Axis]
    totals: Mapping[str, Array]  # R, T and A, and any parts of A
    error: Array | None = None  # of the truncation
    beams: Sequence[Beam] = ()  # each order on each side, if there are several
    label: str = SHARE  # of the totals

    def with_strongest_beams(self) -> dict[str, Array]:
        beams = strongest(self.beams, _MAPPED_BEAMS)[0]
        return dict(self.totals) | {each.name: each.efficiency for each in beams}

    def averaged(self, place: int) -> "Shares":
        """Over one of the axes."""
        return Shares(
            [each for number, each in enumerate(self.axes) if number != place],
            {name: values.mean(axis=place) for name, values in self.totals.items()},
            None if self.error is None else self.error.max(axis=place),
            [Beam.undirected(each.name, each.efficiency.mean(axis=place)) for each in self.beams],
            self.label,
        )

    def squeezed(self) -> "Shares":
        """Without the axes that have one value."""
        long = [each for each in self.axes if len(each.rising) > 1]
        kept = tuple(slice(None) if len(each.rising) > 1 else 0 for each in self.axes)
        return Shares(
            long,
            {name: values[kept] for name, values in self.totals.items()},
            None if self.error is None else self.error[kept],
            [Beam(each.name, *(values[kept] for values in each[1:])) for each in self.beams],
            self.label,
        )


def draw_shares(canvas: Canvas, shares: Shares, title: str) -> None:
    title = ", ".join([title, *(each.text() for each in shares.axes if len(each.rising) == 1)])
    shares = shares.squeezed()
    if len(shares.axes) == 1:
        _draw_curves(canvas, shares, title)
        return
    if shares.error is not None and shares.error.max() > _VISIBLE_ERROR:
        title += f", truncation error up to {shares.error.max():.1g}"
    if not shares.axes:
        _draw_bars(canvas, shares, title)
    elif len(shares.axes) == 2 and min(len(each.rising) for each in shares.axes) <= _MOST_CURVES:
        _draw_families(canvas, shares, title)
    else:
        _draw_maps(canvas, shares, title)


def draw_means(canvas: Canvas, shares: Shares, title: str) -> None:
    """Over two axes at most: it averages over the last, which is the light's, and then over the first."""
    means: list[str] = []
    while len(long := [place for place, each in enumerate(shares.axes) if len(each.rising) > 1]) > 2:
        is_light = not means and long[-1] == len(shares.axes) - 1
        means.append("the light's range" if is_light else shares.axes[long[0]].key)
        shares = shares.averaged(long[-1] if is_light else long[0])
    draw_shares(canvas, shares, title + f", mean over {' and '.join(means)}" * bool(means))


def _panels_for(canvas: Canvas, shares: Shares, height: float) -> dict[str, Axes]:
    """One Axes of the user's holds the totals and the orders together."""
    if not shares.beams or isinstance(canvas, Axes):
        return mosaic(canvas, [["totals"]], (7.5, height))
    if all(np.isnan(each.theta).all() for each in shares.beams):
        layout = [["totals"], ["beams"]] if shares.axes else [["totals"]]
        return mosaic(canvas, layout, (7.5, 7 if shares.axes else height))
    if not shares.axes:
        return mosaic(canvas, [["totals", "directions"]], (10, max(height, 4.2)), width_ratios=(3, 2))
    return mosaic(canvas, [["totals", "totals"], ["beams", "directions"]], (10, 7.2))


def _draw_bars(canvas: Canvas, shares: Shares, title: str) -> None:
    shown, rest = strongest(shares.beams)
    panel = _panels_for(canvas, shares, 1.3 + 0.33 * (len(shares.totals) + len(shown)))
    axes, values = panel["totals"], [round(float(each), 8) + 0.0 for each in shares.totals.values()]
    colours = GREY if shown else [f"C{number}" for number in range(len(values))]
    axes.bar_label(axes.barh(list(shares.totals), values, color=colours), fmt="%.4g", padding=3)
    draw_beam_bars(axes, shown, rest)
    axes.set(xlabel=shares.label, xlim=(min(0, 1.15 * min(values)), 1.15 * max(1, *values)))
    axes.yaxis.set_inverted(True)
    if "directions" in panel:
        draw_directions(panel["directions"], None, shown, rest)
    set_heading(canvas, axes, title)


def _draw_curves(canvas: Canvas, shares: Shares, title: str) -> None:
    panel, (along,) = _panels_for(canvas, shares, 4.2), shares.axes
    axes, rising = panel["totals"], along.rising
    x = along.places[rising]
    for name, values in shares.totals.items():
        axes.plot(x, values[rising], label=name, **along.line_style)
    if shares.error is not None and shares.error.max() > _VISIBLE_ERROR:
        axes.fill_between(
            x, shares.error[rising], color=GREY, alpha=0.3, linewidth=0, label="truncation\nerror"
        )
    along.label(axes)
    axes.set_ylabel(shares.label)
    axes.set_title(title, fontsize="medium")
    axes.set_ylim(min(0, axes.get_ylim()[0]), max(1, axes.get_ylim()[1], 1.04 * axes.dataLim.y1))
    shown, rest = strongest(shares.beams)
    draw_beams(panel.get("beams", axes), along, shown, rest, beside_totals="beams" not in panel)
    add_legend(canvas, axes)
    if "beams" in panel:
        add_legend(canvas, panel["beams"])
    if "directions" in panel:
        draw_directions(panel["directions"], along, shown, rest)


def _draw_families(canvas: Canvas, shares: Shares, title: str) -> None:
    """A panel for each share, with a curve for each value of the shorter axis."""
    short = int(len(shares.axes[1].rising) < len(shares.axes[0].rising))
    few, along, shown = shares.axes[short], shares.axes[1 - short], shares.with_strongest_beams()
    rows, columns = -(-len(shown) // _PER_ROW), min(len(shown), _PER_ROW)
    all_axes = panels(canvas, len(shown), columns, (3 + 3 * columns, 0.6 + 3.1 * rows))
    for axes, (name, values) in zip(all_axes, shown.items()):
        for place in few.rising:
            curve = np.take(values, place, axis=short)[along.rising]
            axes.plot(along.places[along.rising], curve, label=few.text(place), **along.line_style)
        along.label(axes)
        axes.set_ylabel(name)
        if name in shares.totals:
            axes.set_ylim(min(-0.02, values.min()), max(1.02, values.max()))
    add_legend(canvas, all_axes[columns - 1])
    set_heading(canvas, all_axes[0], title)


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
        maps = shares.with_strongest_beams()
    columns = len(shares.totals) if between else min(len(maps), _PER_ROW)
    all_axes = panels(
        canvas, len(maps), columns, (max(3.7 * columns, 6), 0.6 + 3.1 * -(-len(maps) // columns))
    )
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
