"""Lattices and slabs from tables in which nothing is left free."""

from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from rmopt.base.errors import InputError, located, suggest
from rmopt.base.tracing import Traced, array_of, number, value_of
from rmopt.base.units import Array
from rmopt.job.drawings import Drawings, bar_across
from rmopt.job.schema import parse
from rmopt.job.sheet_materials import check_sheet
from rmopt.job.structure_tables import CellTable, ShapeTable, SlabTable
from rmopt.structure.lattice import Lattice, Vector, as_vector, rotation
from rmopt.structure.materials import Material
from rmopt.structure.regions import check_fits_1d, outlines
from rmopt.structure.shapes import Ellipse, Pixels, Polygon, Shape, Stripe
from rmopt.structure.stack import Layer, OwnLattice, Slab
from rmopt.structure.varied import as_drawn

_SHAPE_KEYS = {
    "stripe": ("width",),
    "rectangle": ("size", "angle"),
    "circle": ("radius",),
    "ellipse": ("radii", "angle"),
    "polygon": ("vertices", "angle"),
    "pixels": ("file", "data", "materials", "transpose", "variable"),
    "gds": ("file", "cell", "layer", "datatype", "angle"),
}
_CHECKED_SIDES = 12  # of an ellipse, whose outline is checked for its size alone


def cell_from(table: CellTable) -> list[Vector]:
    """The lattice's vectors as they are written, varied or not."""
    if table.one_of("period", "vectors") == "vectors":
        return list(map(as_vector, table.vectors))
    x, *y = map(number, table.period)
    return [(x, 0.0), *((0.0, each) for each in y)]


def lattice_from(table: CellTable, harmonics: int) -> Lattice:
    vectors = as_drawn(tuple(cell_from(table)))
    if table.given("vectors"):
        with located("vectors"):
            lattice = Lattice.from_vectors(vectors[0], vectors[1], harmonics)
    else:
        lattice = Lattice(vectors, harmonics)
    lengths = np.linalg.norm(lattice.compact_cell, axis=1)
    if lengths.max() > 1e4 * lengths.min():
        key = table.one_of("period", "vectors")
        raise InputError("the cell is degenerate: over 10,000 times as long as it is wide", key)
    return lattice


def stretch_from(table: CellTable, lattice: Lattice) -> Array | None:
    """What takes `lattice` to the table's, if that varies; see `Stack`."""
    vectors = cell_from(table)
    if not any(isinstance(each, Traced) for vector in vectors for each in vector):
        return None
    if lattice.dimensions == 1:
        return array_of(vectors[0][0]) / lattice.vectors[0][0]
    cell = array_of(vectors)
    return np.linalg.inv(value_of(cell)) @ cell


@lru_cache(maxsize=256)
def _check_outline(shape: Shape, lattice: Lattice) -> None:
    """A search draws the same fixed shapes for every design."""
    outlines(shape, lattice, _CHECKED_SIDES)


@dataclass(frozen=True)
class Drafter:
    """Makes slabs from their tables.

    Sloped layers are sliced for the `accuracy`. If walls `may_lean` by an error, any pattern may become one.
    """

    lattice: Lattice
    materials: dict[str, Material]
    folder: Path
    drawings: Drawings = field(default_factory=Drawings)
    accuracy: float = Layer.accuracy
    may_lean: bool = False

    def material(self, name: str, key: str = "material") -> Material:
        if name not in self.materials:
            raise InputError(f"there is no material {name!r}; {suggest(name, self.materials)}", key)
        return self.materials[name]

    def slab(self, name: str, data: dict[str, Any]) -> Slab:
        table = parse(SlabTable, data)
        if table.lattice is None:
            return Slab(self._layers(table), name)
        with located("lattice"):
            lattice = lattice_from(table.lattice, self.lattice.harmonics)
        own = OwnLattice(lattice.vectors, stretch_from(table.lattice, lattice))
        return Slab(replace(self, lattice=lattice)._layers(table), name, lattice=own)

    def _layers(self, slab: SlabTable) -> tuple[Layer, ...]:
        layers = []
        for position, table in enumerate(slab.layers):
            with located(f"layers[{position}]"):
                material, shapes = self.material(table.material), []
                for count, shape_table in enumerate(table.shapes):
                    with located(f"shapes[{count}]"):
                        for shape in self._shapes(shape_table):
                            self._check(shape)
                            shapes.append(shape)
                layer = Layer(number(table.thickness), material, tuple(shapes))
                check_sheet(layer)
                layers.append(self._with_walls(layer, number(table.wall_angle)))
        return tuple(layers)

    def _with_walls(self, layer: Layer, angle: float) -> Layer:
        if layer.is_sheet and angle != 0:
            raise InputError("a sheet has no thickness, and so no walls", "wall_angle")
        if layer.is_sheet or not layer.shapes or (angle == 0 and not self.may_lean):
            return layer
        return replace(layer, wall_angle=angle, accuracy=self.accuracy)

    def _check(self, shape: Shape) -> None:
        if self.lattice.dimensions == 1:
            check_fits_1d(shape)
        elif not isinstance(shape, Pixels):
            _check_outline(as_drawn(shape), self.lattice)

    def _shapes(self, table: ShapeTable) -> list[Shape]:
        if table.kind == "freeform":
            raise InputError("a freeform shape cannot be one of several `choices`", "kind")
        own = _SHAPE_KEYS[table.kind]
        others = {key for keys in _SHAPE_KEYS.values() for key in keys} - set(own)
        table.refuse(sorted(others), f"is no key of a {table.kind}, which takes {', '.join(own)}")
        if not table.given(own[0], "data"):
            raise InputError("is missing", own[0])
        center = as_vector(table.center)
        if table.kind == "pixels":
            return [self._pixels(table, center)]
        if not table.given("material"):
            raise InputError("is missing", "material")
        material = self.material(table.material)
        if table.kind != "gds":
            return [self._simple(table, material, center)]
        drawn = self.drawings.outlines(
            table, self.folder, self.lattice, float(np.mean(value_of(table.angle)))
        )
        turned = [each @ rotation(table.angle).T for each in drawn]
        if self.lattice.dimensions == 1:
            bars = (bar_across(value_of(each)) for each in turned)
            return [
                Stripe(material, (center[0] + middle, 0.0), width, is_piece=True) for middle, width in bars
            ]
        # Each polygon has its centre in it, since that is how the cell it lies in is found.
        middles = [value_of(each).mean(axis=0) for each in turned]
        return [
            Polygon(
                material, as_vector(array_of(center) + middle), tuple(map(as_vector, each - middle)), True
            )
            for each, middle in zip(turned, middles)
        ]

    def _simple(self, table: ShapeTable, material: Material, center: Vector) -> Shape:
        match table.kind:
            case "stripe":
                return Stripe(material, center, number(table.width))
            case "rectangle":
                return Polygon.rectangle(material, center, as_vector(table.size), table.angle)
            case "polygon":
                vertices = array_of([as_vector(each) for each in table.vertices]) @ rotation(table.angle).T
                return Polygon(material, center, tuple(map(as_vector, vertices)))
        return Ellipse(material, center, as_vector(table.radii or [table.radius] * 2), number(table.angle))

    def _pixels(self, table: ShapeTable, center: Vector) -> Pixels:
        materials: list[Material | None]
        if table.one_of("material", "materials") == "material":
            materials = [None, self.material(table.material)]
        else:
            materials = [self.material(name, "materials") for name in table.materials]
        labels = self.drawings.pixels(table, self.folder, self.lattice, len(materials))
        first, second = map(as_vector, self.lattice.cell.tolist())
        return Pixels(tuple(materials), center, (first, second), len(labels), labels.tobytes())
