"""A stack's picture: a cut through it and, unless it is a plain grating, its patterns from above."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from rmopt.base.units import Array
from rmopt.report.canvas import Canvas, mosaic
from rmopt.report.cross_section import draw_cut, material_numbers
from rmopt.report.figures import COLOURS, GREY
from rmopt.report.palette import colours_of
from rmopt.structure.lattice import rotation
from rmopt.structure.light import Light
from rmopt.structure.materials import Material
from rmopt.structure.stack import Placed, Stack
from rmopt.structure.twist import shown_width

_MOST_PLANS = 5  # patterned layers that are shown from above
_PER_ROW = 3
_PLAN_PIXELS = 260
_CUT_HEIGHT, _PLAN_HEIGHT = 3.8, 3.3  # inches
WIDTH = 8.5
FROM_ABOVE = (Light(()),)  # for a stack that is drawn without its job


def _plans(stack: Stack) -> list[Placed]:
    """Each item's thickest patterned layer and, as far as there is room, its other patterns."""
    if stack.lattice.dimensions == 1 and not stack.is_twisted:
        return []
    distinct: dict[Any, Placed] = {}
    for each in sorted(stack.written_layers(), key=lambda each: -each.layer.thickness):
        if each.layer.shapes:
            distinct.setdefault((each.layer.material, each.layer.shapes, each.shift, each.twist), each)
    leading = _one_per_item(list(distinct.values()))
    chosen = [*leading, *(each for each in distinct.values() if each not in leading)]
    return sorted(chosen[:_MOST_PLANS], key=lambda each: each.top)


def _one_per_item(layers: list[Placed]) -> list[Placed]:
    return list({each.item: each for each in layers[::-1]}.values())[::-1]


def _layout(plans: int) -> list[list[Any]]:
    """Several plans are followed by their overlay. One stands beside the cut."""
    if plans < 2:
        return [["cut", "cut", 0]] if plans else [["cut"]]
    keys: list[Any] = [*range(plans), "overlay"]
    columns = 2 if len(keys) == 4 else _PER_ROW
    keys += [None] * (-len(keys) % columns)
    return [["cut"] * columns, *(keys[first : first + columns] for first in range(0, len(keys), columns))]


def has_plans(stack: Stack) -> bool:
    return bool(_plans(stack))


def stack_height(stack: Stack) -> float:
    """Of its picture, in inches."""
    return _CUT_HEIGHT + _PLAN_HEIGHT * (len(_layout(len(_plans(stack)))) - 1)


def draw_stack(canvas: Canvas, stack: Stack, lights: Sequence[Light] = FROM_ABOVE) -> None:
    plans, colours = _plans(stack), colours_of(stack.materials)
    panel = mosaic(canvas, _layout(len(plans)), (WIDTH, stack_height(stack)))
    reach = _reach(stack)
    grid = np.stack(np.meshgrid(*[np.linspace(-reach, reach, _PLAN_PIXELS)] * 2), axis=-1)
    images = [material_numbers(stack, each, grid, list(colours)) for each in plans]
    backgrounds = [list(colours).index(each.layer.material.unturned) for each in plans]
    y = _best_cut(images, backgrounds, grid[:, 0, 1])
    seen = draw_cut(panel["cut"], stack, colours, reach, y if plans else None, lights)
    for number, (each, image) in enumerate(zip(plans, images)):
        _draw_plan(panel[number], stack, each, np.array([to_rgba(own) for own in colours.values()])[image], y)
        seen |= {list(colours)[place] for place in np.unique(image)}
    if "overlay" in panel:
        _draw_overlay(panel["overlay"], stack, plans, list(colours))
    for key, axes in panel.items():
        if key != "cut":
            axes.set(xlabel="x (nm)", ylabel="y (nm)")
            axes.tick_params(labelsize="small")
    _add_legend(panel["cut"], {material: own for material, own in colours.items() if material in seen})


def _reach(stack: Stack) -> float:
    """Half the width that is shown: one cell of the coarsest lattice."""
    lattices = [stack.lattice_of(item.slab)[0] for item in stack.items] or [stack.lattice]
    return max(float(np.abs(each.compact_cell).max()) for each in lattices)


def _best_cut(images: list[Array], backgrounds: list[int], y: Array) -> float:
    """The y at which a cut along x shows most of every pattern; of equals, that nearest to zero."""
    shown = np.zeros(len(y))
    for image, background in zip(images, backgrounds):
        is_inside = image != (background if background in image else np.bincount(image.ravel()).argmax())
        shown += np.sqrt(is_inside.mean(axis=1)) * (np.ptp(image, axis=1) > 0)
    best = float(min(y[shown >= 0.98 * shown.max()], key=abs))
    return 0.0 if abs(best) < y[1] - y[0] else float(f"{best:.3g}")


def _add_legend(axes: Axes, colours: dict[Material, str]) -> None:
    handles = [
        Line2D([], [], color=colour, linewidth=3)
        if each.is_sheet
        else Patch(facecolor=colour, edgecolor=GREY)
        for each, colour in colours.items()
    ]
    labels = [f" {each.name[:24]}" for each in colours]
    place: Any = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": min(len(labels), 5)}
    axes.legend(handles, labels, fontsize="small", frameon=False, columnspacing=1, borderaxespad=0.2, **place)


def _placement(stack: Stack, placed: Placed) -> str:
    """Such as "mirrored, rotated 90°"."""
    item = stack.items[placed.item]
    notes = {
        "mirrored": item.orientation.mirror,
        f"rotated {item.orientation.rotate:g}°": item.orientation.rotate,
        f"twist {item.twist:.4g}°": item.twist,
    }
    shift = "shift ({:.4g}, {:.4g}) nm".format(*item.shift) * any(item.shift)
    return "\n".join(filter(None, (", ".join(text for text, applies in notes.items() if applies), shift)))


def _draw_plan(axes: Axes, stack: Stack, placed: Placed, image: Array, cut_y: float) -> None:
    """With the slab's own cell where its twist and shift have put it, and the line of the cut."""
    reach, lattice = _reach(stack), stack.lattice_of(stack.items[placed.item].slab)[0]
    axes.imshow(image, extent=(-reach, reach, -reach, reach), origin="lower")
    corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]]) / 2 @ lattice.compact_cell
    # Of the shift, only what whole cells do not make up is drawn, so that the cell stays in view.
    cell = lattice.compact_cell @ rotation(placed.twist).T
    centre = placed.shift - np.rint(placed.shift @ np.linalg.inv(cell)) @ cell
    axes.plot(*(corners @ rotation(placed.twist).T + centre).T, color=COLOURS[3], linewidth=1.2)
    axes.plot(*centre, "+", color=COLOURS[3])
    axes.axhline(cut_y, color=GREY, linewidth=0.8, linestyle="--")
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach))
    bottom = "" if placed.layer.is_sheet else f" to {placed.top + placed.layer.thickness:.4g}"
    title = f"Item {placed.item + 1}, z = {placed.top:.4g}{bottom} nm\n{_placement(stack, placed)}"
    axes.set_title(title.strip(), fontsize="small")


def _draw_overlay(axes: Axes, stack: Stack, plans: list[Placed], materials: list[Material]) -> None:
    """The shapes of all the plans, seen through each other. On two lattices it spans a moiré fringe."""
    reach = max(_reach(stack), 0.75 * shown_width(stack).max())
    x = np.linspace(-reach, reach, 3 * _PLAN_PIXELS // 2)
    grid, handles = np.stack(np.meshgrid(x, x), axis=-1), []
    for each, colour in zip(plans, COLOURS):
        is_shape = material_numbers(stack, each, grid, materials) != materials.index(
            each.layer.material.unturned
        )
        tint = np.array([to_rgba(colour, 0), to_rgba(colour, 0.5)])
        axes.imshow(tint[is_shape.astype(int)], extent=(-reach, reach, -reach, reach), origin="lower")
        handles.append(Patch(color=tint[1], linewidth=0, label=f"z = {each.top:.4g}"))
    place: Any = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 2, "borderaxespad": 0.1}
    text: Any = {"title": "Their shapes together", "title_fontsize": "small", "fontsize": "x-small"}
    axes.legend(handles=handles, frameon=False, handlelength=1, **place, **text)
