"""Where a plot goes: a figure of its own, or the axes that a user gives."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from rmopt.base.errors import InputError

# One Axes is divided if the plot has several panels. Several Axes take one panel each.
Canvas = FigureBase | Axes | Sequence[Axes]
Size = tuple[float, float]  # inches


def mosaic(
    canvas: Canvas, layout: Sequence[Sequence[Hashable]], size: Size | None = None, **ratios: Any
) -> dict[Any, Axes]:
    """Axes for each key of the `layout`, which may span cells; None leaves a cell empty.

    `size` is for a figure of the plot's own. `ratios` are `width_ratios` and `height_ratios`.
    """
    cells: dict[Any, list[tuple[int, int]]] = {}
    for row, keys in enumerate(layout):
        for column, key in enumerate(keys):
            if key is not None:
                cells.setdefault(key, []).append((row, column))
    shape = len(layout), len(layout[0])
    if isinstance(canvas, FigureBase):
        resize(canvas, size)
        figure, grid = canvas, canvas.add_gridspec(*shape, **ratios)
    elif len(given := given_axes(canvas)) == len(cells):
        return dict(zip(cells, given))
    elif len(given) == 1:
        figure, grid = _divided(given[0], shape, ratios)
    else:
        raise InputError(f"this plot has {len(cells)} panels; give that many axes, or one", "ax")
    return {
        key: figure.add_subplot(grid[own[0][0] : own[-1][0] + 1, own[0][1] : own[-1][1] + 1])
        for key, own in cells.items()
    }


def panels(canvas: Canvas, count: int = 1, columns: int = 1, size: Size | None = None) -> list[Axes]:
    """So many equal panels, row by row."""
    places = [place if place < count else None for place in range(count + -count % columns)]
    layout = [places[first : first + columns] for first in range(0, len(places), columns)]
    return list(mosaic(canvas, layout, size).values())


def parts(canvas: Canvas, heights: Sequence[float], width: float) -> list[Canvas]:
    """One below the other, each for a plot of its own. The sizes are in inches."""
    if not isinstance(canvas, FigureBase):
        return list(mosaic(canvas, [[row] for row in range(len(heights))], height_ratios=heights).values())
    resize(canvas, (width, sum(heights)))
    return list(canvas.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0])


def given_axes(canvas: Any) -> list[Axes]:
    given = list(np.ravel(np.array(canvas, object)))
    if not given or not all(isinstance(each, Axes) for each in given):
        raise InputError("must be Matplotlib axes, or a list of them", "ax")
    return given


def resize(canvas: Canvas, size: Size | None) -> None:
    if size and isinstance(canvas, Figure):
        canvas.set_size_inches(*size)


def _divided(axes: Axes, shape: tuple[int, int], ratios: dict[str, Any]) -> tuple[Any, Any]:
    """The figure, and a grid in the place of `axes`, which are hidden."""
    figure, box = axes.figure, axes.get_position()
    # A layout engine makes room for the labels; without one, the gaps must.
    options: dict[str, Any] = ratios | (
        {} if root_of(axes).get_layout_engine() else {"wspace": 0.5, "hspace": 0.5}
    )
    axes.set_visible(False)
    if place := axes.get_subplotspec():
        return figure, place.subgridspec(*shape, **options)
    return figure, figure.add_gridspec(
        *shape, left=box.x0, right=box.x1, bottom=box.y0, top=box.y1, **options
    )


def root_of(axes: Axes) -> Figure:
    figure: Any = axes.figure
    while not isinstance(figure, Figure):
        figure = figure.figure
    return figure


def set_heading(canvas: Canvas, first: Axes, text: str) -> None:
    """Over all panels or, in a user's figure, over the `first`."""
    if isinstance(canvas, FigureBase):
        canvas.suptitle(text, fontsize="medium")
    else:
        first.set_title("\n".join(filter(None, (text, first.get_title()))), fontsize="small")


def add_legend(canvas: Canvas, axes: Axes, *entries: Any, **options: Any) -> None:
    """Beside the axes or, in a user's figure, which may have no room there, inside them."""
    beside = {"loc": "upper left", "bbox_to_anchor": (1.01, 1)} if isinstance(canvas, FigureBase) else {}
    axes.legend(*entries, **{"fontsize": "small"} | beside | options)


def say(axes: Axes, text: str) -> None:
    """Why the axes are empty."""
    axes.text(0.5, 0.5, text, ha="center", va="center", transform=axes.transAxes)
    axes.set_yticks([])
