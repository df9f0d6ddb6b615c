"""A stack drawn in text."""

import numpy as np

from rmopt.structure.materials import AIR, Material
from rmopt.structure.stack import Plate, Stack
from rmopt.structure.twist import placed_materials

_MARKS = "#=:+o*%"


def sketch(stack: Stack, width: int) -> list[str]:
    """One line per layer, cut along x through its first shape. Each material has its mark; air is blank."""
    solids = [material for material in dict.fromkeys(stack.materials) if material != AIR]
    marks = {material: _MARKS[number % len(_MARKS)] for number, material in enumerate(solids)} | {AIR: " "}
    x = (2 * (np.arange(width) + 0.5) / width - 1) * np.abs(stack.lattice.cell[:, 0]).max()
    lines = []
    for each in stack.written_layers():
        y = each.layer.shapes[0].center[1] + each.shift[1] if each.layer.shapes else 0.0
        materials = placed_materials(stack, each, np.column_stack([x, 0 * x + y]))
        own = dict.fromkeys(one.unturned for one in each.layer.materials)
        names = ", ".join(dict.fromkeys(f"{marks[one]} {one.name}".strip() for one in own))
        label = "gap" if each.is_gap else stack.items[each.item].slab.name
        row = "".join(marks[one] for one in materials)
        lines.append(f"|{row}| {each.layer.thickness:7.4g} nm  {label}: {names}")

    def plate_lines(key: str, plate: Plate | None, material: Material) -> list[str]:
        mark = marks[material]
        label = f"{key}: {mark} {material.name}, incoherent"
        return [f"|{mark * width}| {plate.thickness / 1e6:7.4g} mm  {label}"] if plate else []

    media = stack.media
    return [
        *plate_lines("cover", media.cover, media.above),
        *lines,
        *plate_lines("substrate", media.substrate, media.below),
    ]
