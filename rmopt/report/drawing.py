"""A stack drawn to scale."""

from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import FigureBase
from matplotlib.patches import Patch

from rmopt.structure.materials import AIR
from rmopt.structure.stack import Stack
from rmopt.structure.twist import placed_materials

_COLORS = ["#4a6fa5", "#f0c674", "#7fb285", "#c8553d", "#9b7ebd", "#8d99ae", "#5bc0be", "#b08968"]
_PLANS = 4  # patterned layers shown from above


def draw_stack(figure: FigureBase, stack: Stack) -> None:
    """A cut along x through two cells and, on a 2D lattice, the patterned layers from above."""
    layers, lattice = stack.placed_layers(), stack.lattice
    numbers = {material: number for number, material in enumerate(dict.fromkeys(stack.materials))}
    solids = [material for material in numbers if material != AIR]
    colors = [
        "white" if material == AIR else _COLORS[solids.index(material) % len(_COLORS)] for material in numbers
    ]
    style: dict[str, Any] = {
        "cmap": ListedColormap(colors),
        "vmin": -0.5,
        "vmax": len(colors) - 0.5,
        "interpolation": "nearest",
        "interpolation_stage": "rgba",
    }
    patterned = [each for each in layers if each.layer.shapes]
    plans = patterned[:_PLANS] if lattice.dimensions == 2 or stack.is_twisted else []
    side, *above = figure.subplot_mosaic(
        [["side", "side", index] for index in range(len(plans))] or [["side"]]
    ).values()

    reach = float(np.abs(lattice.cell[:, 0]).max())
    x = np.linspace(-reach, reach, 800)
    y = patterned[0].layer.shapes[0].center[1] + patterned[0].shift[1] if plans else 0.0
    margin = 0.12 * max(stack.thickness, reach / 2)
    rows = [
        (-margin, 0.0, [stack.media.above]),
        (stack.thickness, stack.thickness + margin, [stack.media.below]),
    ]
    rows += [
        (
            each.top,
            each.top + each.layer.thickness,
            placed_materials(stack, each, np.column_stack([x, 0 * x + y])),
        )
        for each in layers
    ]
    for top, bottom, materials in rows:
        if bottom > top:
            side.imshow([[numbers[each] for each in materials]], extent=(-reach, reach, bottom, top), **style)
            continue
        for sheet in dict.fromkeys(each for each in materials if each.is_sheet):
            depths = [top if each == sheet else np.nan for each in materials]
            side.plot(x, depths, color=colors[numbers[sheet]], linewidth=3, solid_capstyle="butt")
    to_scale = stack.thickness < 30 * reach
    side.set(
        xlim=(-reach, reach),
        ylim=(stack.thickness + margin, -margin),
        aspect=1 if to_scale else "auto",
        xlabel="x (nm)",
        ylabel="z (nm)",
    )
    side.annotate("", (0, -0.1 * margin), (0, -margin), arrowprops={"arrowstyle": "-|>", "color": "#d55e00"})
    side.set_title(
        ", ".join(filter(None, (f"y = {y:g} nm" * bool(plans), "z compressed" * (not to_scale)))), fontsize=9
    )
    handles = [
        Patch(facecolor=color, edgecolor="#999999", label=f" {material.name[:24]}")
        for material, color in zip(numbers, colors)
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=min(len(handles), 6))

    grid = np.stack(np.meshgrid(x[::4], x[::4]), axis=-1).reshape(-1, 2)
    for axes, each in zip(above, plans):
        image = np.reshape(
            [numbers[material] for material in placed_materials(stack, each, grid)], (len(x[::4]), -1)
        )
        axes.imshow(image, extent=(-reach, reach, -reach, reach), origin="lower", **style)
        extent = "" if each.layer.is_sheet else f" to {each.top + each.layer.thickness:.0f}"
        axes.set_title(f"z = {each.top:.0f}{extent} nm", fontsize=9)
        axes.set(xlabel="x (nm)", ylabel="y (nm)")
