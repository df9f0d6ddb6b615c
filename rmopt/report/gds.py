"""A stack's layers as GDSII."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rmopt.base.errors import InputError
from rmopt.base.files import write_atomic
from rmopt.structure.materials import Material
from rmopt.structure.regions import intervals, polygons, visible_regions
from rmopt.structure.stack import Placed, Stack

_UM = 1e-3  # per nm
_PRECISION = 1e-5  # µm


def write_gds(stack: Stack, path: Path, repeat: int) -> None:
    """Layer n is the nth slab layer from the top. Datatype 0 is its own material, and 1, 2, … its shapes'."""
    try:
        import gdstk
    except ImportError:
        raise InputError("GDSII export needs gdstk: install rmopt with its `gds` extra") from None
    library = gdstk.Library(unit=1e-6, precision=_PRECISION * 1e-6)
    unit, vectors = library.new_cell("UNIT_CELL"), stack.lattice.compact_cell * _UM
    frame = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2 @ vectors
    for number, placed in enumerate((each for each in stack.placed_layers() if not each.is_gap), start=1):
        regions = _regions(gdstk, stack, placed)
        regions.pop(placed.layer.material, None)
        covered = [part for parts in regions.values() for part in parts]
        regions = {
            placed.layer.material: gdstk.boolean(gdstk.Polygon(frame), covered, "not", _PRECISION),
            **regions,
        }
        for datatype, (material, parts) in enumerate(regions.items()):
            unit.add(*gdstk.boolean(parts, [], "or", _PRECISION, layer=number, datatype=datatype))
            text = f"{material.name[:200]}, z {placed.top:g} to {placed.top + placed.layer.thickness:g} nm"
            unit.add(
                gdstk.Label(text.encode("ascii", "replace").decode(), (0, 0), layer=number, texttype=datatype)
            )
    array = gdstk.Reference(unit)
    array.repetition = gdstk.Repetition(repeat, repeat, v1=tuple(vectors[0]), v2=tuple(vectors[1]))
    library.new_cell("STACK").add(array)
    with tempfile.TemporaryDirectory() as folder:
        library.write_gds(draft := Path(folder) / "stack.gds")
        write_atomic(path, draft.read_bytes())


def _regions(gdstk: Any, stack: Stack, placed: Placed) -> dict[Material, list[Any]]:
    """Each material's polygons in the cell around the origin, with the item's shift applied."""
    lattice = stack.lattice
    found: dict[Material, list[Any]] = {}
    half = lattice.vectors[0][0] / 2
    # 1D intervals run from 0 to the period, so they are moved there and back.
    shift = np.add(placed.shift, (half, 0)) if lattice.dimensions == 1 else placed.shift
    layer = replace(
        placed.layer,
        shapes=tuple(replace(each, center=tuple(np.add(each.center, shift))) for each in placed.layer.shapes),
    )
    if lattice.dimensions == 1:
        for material, start, end in intervals(layer, 2 * half):
            found.setdefault(material, []).append(
                gdstk.rectangle(((start - half) * _UM, -half * _UM), ((end - half) * _UM, half * _UM))
            )
        return found
    for material, region in visible_regions(layer, lattice)[0]:
        for part in polygons(region):
            outer, *holes = (
                gdstk.Polygon(np.array(ring.coords[:-1]) * _UM) for ring in (part.exterior, *part.interiors)
            )
            found.setdefault(material, []).extend(gdstk.boolean(outer, holes, "not", _PRECISION))
    return found
