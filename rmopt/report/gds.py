"""A stack's layers as GDSII.

The format holds whole numbers of a database unit, in 32 bits. So the geometry is finished on that grid, and
gdstk only writes it down.
"""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rmopt.base.errors import InputError
from rmopt.base.files import write_atomic
from rmopt.base.units import Array
from rmopt.readers.layouts import gds_library
from rmopt.structure.lattice import Lattice, rotation
from rmopt.structure.materials import Material
from rmopt.structure.pieces import plain_polygons
from rmopt.structure.regions import Geometry, intervals, polygons, visible_regions
from rmopt.structure.stack import Layer, Placed, Stack

_STEPS = (0.01, 0.001, 0.0001, 0.1, 1.0)  # the database units to choose from, in nm
_LARGEST = 2**31 - 1
_MOST_DRIFT = 1.0  # nm by which rounding the period may move the array's last cell
_MOST_CORNERS = 199  # of a polygon, for the strictest readers


class _Grid(NamedTuple):
    step: float  # nm

    def whole(self, nm: Array) -> Array:
        return np.rint(nm / self.step)

    def microns(self, whole: Array) -> Array:
        return whole * (self.step / 1000)

    def rounding(self, nm: Array) -> float:
        return float(np.abs(self.whole(nm) * self.step - nm).max())


def write_gds(stack: Stack, path: Path, repeat: int) -> None:
    """Layer n is the nth slab layer from the top. Datatype 0 is its own material, and 1, 2, … its shapes'.

    In a twisted stack each item has a unit cell and an array of its own, centred on the axis of the twist.
    """
    gdstk = gds_library()
    lattices = (
        [stack.lattice_of(item.slab)[0] for item in stack.items] if stack.is_twisted else [stack.lattice]
    )
    grid = _grid_for([lattice.compact_cell for lattice in lattices], repeat)
    library = gdstk.Library(unit=1e-6, precision=grid.step * 1e-9)
    layers = list(enumerate((each for each in stack.written_layers() if not each.is_gap), start=1))
    top = gdstk.Cell("STACK")
    for index, lattice in enumerate(lattices):
        suffix = f"_{index + 1}" * stack.is_twisted
        unit = library.new_cell(f"UNIT_CELL{suffix}")
        for number, placed in layers:
            if not stack.is_twisted or placed.item == index:
                unit.add(*_elements(placed, number, lattice, grid))
        array = _array(library, unit, lattice.compact_cell, repeat, grid, suffix)
        if stack.is_twisted:
            twist = stack.items[index].twist
            corner = rotation(twist) @ (-(repeat // 2) * grid.whole(lattice.compact_cell).sum(axis=0))
            own = library.new_cell(f"SLAB{suffix}").add(*array)
            array = [gdstk.Reference(own, grid.microns(np.rint(corner)), np.radians(twist))]
        top.add(*array)
    library.add(top)
    with tempfile.TemporaryDirectory() as folder:
        library.write_gds(draft := Path(folder) / "stack.gds", max_points=0)
        write_atomic(path, draft.read_bytes())


def _is_rectangular(cell: Array) -> bool:
    return not cell[0, 1] and not cell[1, 0]


def _grid_for(cells: list[Array], repeat: int) -> _Grid:
    """Of those that reach across, the first that holds the periods exactly; or else the finest to 1 pm."""
    extent = max(np.abs(cell).sum(axis=0).max() for cell in cells) * (repeat + 1)
    shortest = min(np.linalg.norm(cell, axis=1).min() for cell in cells)
    grids = [_Grid(step) for step in _STEPS if extent / step < _LARGEST and step < shortest / 500]
    if not grids:
        raise InputError(
            f"GDSII cannot hold {shortest:g} nm cells in an array {extent / 1e6:.3g} mm wide", "repeat"
        )
    exact = [grid for grid in grids if grid.rounding(np.array(cells)) < 1e-9]
    grid = exact[0] if exact else min(grids, key=lambda grid: (grid.step < 0.001, grid.step))
    # The rows of a skew array are placed one by one, so their rounding need not add up.
    rounding = max(grid.rounding(cell if _is_rectangular(cell) else cell[0]) for cell in cells)
    if rounding * repeat > _MOST_DRIFT:
        raise InputError(
            f"an array this wide needs a grid of {grid.step:g} nm, and rounding the period to that "
            f"would move its last cell by {rounding * repeat:.3g} nm; round it, or repeat fewer cells",
            "repeat",
        )
    return grid


def _array(library: Any, unit: Any, cell: Array, repeat: int, grid: _Grid, suffix: str) -> list[Any]:
    """References to `repeat` × `repeat` unit cells. A skew array, which GDSII lacks, goes by rows."""
    gdstk = gds_library()
    first, second = grid.microns(grid.whole(cell))
    reference = gdstk.Reference(unit)
    if _is_rectangular(cell):
        reference.repetition = gdstk.Repetition(repeat, repeat, v1=tuple(first), v2=tuple(second))
        return [reference]
    reference.repetition = gdstk.Repetition(repeat, 1, v1=tuple(first), v2=(-first[1], first[0]))
    row = library.new_cell(f"ROW{suffix}").add(reference)
    counts = np.arange(repeat)[:, None]
    is_close = grid.rounding(cell[1]) * repeat <= _MOST_DRIFT
    origins = counts * second if is_close else grid.microns(grid.whole(counts * cell[1]))
    return [gdstk.Reference(row, origin) for origin in origins]


def _elements(placed: Placed, number: int, lattice: Lattice, grid: _Grid) -> list[Any]:
    """One layer's polygons and labels. Together the polygons cover the cell once."""
    import shapely

    gdstk, layer = gds_library(), placed.layer
    vectors = grid.whole(lattice.compact_cell)
    corner = np.ceil(-vectors.sum(axis=0) / 2)
    to_fractions = np.linalg.inv(lattice.compact_cell)

    def on_grid(points: Array) -> Array:
        return (points @ to_fractions + 0.5) @ vectors + corner

    drawn = _regions(layer, lattice, np.array(placed.shift) @ rotation(placed.twist))
    left = shapely.Polygon(np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) @ vectors + corner)
    depth = (
        f"z {placed.top:g} to {placed.top + layer.thickness:g}"
        if layer.thickness
        else f"a sheet at z {placed.top:g}"
    )
    elements = []
    # In the order written, which no shift or turn changes. The layer's own material takes what is left.
    for datatype, material in reversed(list(enumerate(dict.fromkeys(layer.materials)))):
        region = left
        if datatype:
            parts = [
                shapely.set_precision(shapely.transform(each, on_grid), 1)
                for own, each in drawn
                if own == material
            ]
            region = _areas(
                shapely.intersection(_areas(shapely.union_all(parts, grid_size=1)), left, grid_size=1)
            )
            left = _areas(shapely.difference(left, region, grid_size=1))
        for piece in plain_polygons(shapely.simplify(region, 0), _MOST_CORNERS, 1):
            elements.append(
                gdstk.Polygon(grid.microns(np.array(piece.exterior.coords[:-1])), number, datatype)
            )
        text = f"{material.name[:200]}, {depth} nm".encode("ascii", "replace").decode()
        elements.append(gdstk.Label(text, (0, 0), layer=number, texttype=datatype))
    return elements[::-1]


def _areas(geometry: Geometry) -> Geometry:
    import shapely

    return shapely.MultiPolygon(polygons(geometry))


def _regions(layer: Layer, lattice: Lattice, shift: Array) -> list[tuple[Material, Geometry]]:
    """What shows of the shapes in the cell around the origin, once shifted in the slab's own axes."""
    import shapely

    half = lattice.vectors[0][0] / 2
    if lattice.dimensions == 1:  # its intervals run from 0 to the period, so they are moved there and back
        shift = np.add(shift, (half, 0))
    layer = replace(
        layer, shapes=tuple(replace(each, center=tuple(np.add(each.center, shift))) for each in layer.shapes)
    )
    if lattice.dimensions == 2:
        return visible_regions(layer, lattice)[0]
    return [
        (material, shapely.box(start - half, -half, end - half, half))
        for material, start, end in intervals(layer, 2 * half)
    ]
