"""Lattices and slabs from tables in which nothing is left free."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from rmopt.base.errors import InputError, located, suggest
from rmopt.base.tracing import array_of, number
from rmopt.base.units import Array
from rmopt.job.materials import user_path
from rmopt.job.schema import parse
from rmopt.job.structure_tables import LatticeTable, ShapeTable, SlabTable
from rmopt.readers.pixels import read_pixels
from rmopt.structure.lattice import Lattice, Vector, as_vector, rotation
from rmopt.structure.materials import Material
from rmopt.structure.regions import check_fits_1d, outlines
from rmopt.structure.shapes import Ellipse, Pixels, Polygon, Shape, Stripe
from rmopt.structure.stack import Layer, Slab
from rmopt.structure.varied import as_drawn

_SHAPE_KEYS = {
    "stripe": ("width",),
    "rectangle": ("size", "angle"),
    "circle": ("radius",),
    "ellipse": ("radii", "angle"),
    "polygon": ("vertices", "angle"),
    "pixels": ("file", "materials"),
}
_CHECKED_SIDES = 12  # of an ellipse, whose outline is checked for its size alone


def cell_from(table: LatticeTable) -> list[Vector]:
    """The lattice's vectors as they are written, varied or not."""
    if table.one_of("period", "vectors") == "vectors":
        return list(map(as_vector, table.vectors))
    x, *y = map(number, table.period)
    return [(x, 0.0), *((0.0, each) for each in y)]


def lattice_from(table: LatticeTable) -> Lattice:
    vectors = as_drawn(tuple(cell_from(table)))
    if table.given("vectors"):
        with located("vectors"):
            lattice = Lattice.from_vectors(vectors[0], vectors[1], table.harmonics)
    else:
        lattice = Lattice(vectors, table.harmonics)
    lengths = np.linalg.norm(lattice.compact_cell, axis=1)
    if lengths.max() > 1e4 * lengths.min():
        key = table.one_of("period", "vectors")
        raise InputError("the cell is degenerate: over 10,000 times as long as it is wide", key)
    return lattice


@dataclass(frozen=True)
class Drafter:
    """Makes slabs from their tables."""

    lattice: Lattice
    materials: dict[str, Material]
    folder: Path
    pixel_maps: dict[str, Array] = field(default_factory=dict)  # read once, so that workers need no disk

    def material(self, name: str, key: str = "material") -> Material:
        if name not in self.materials:
            raise InputError(f"there is no material {name!r}; {suggest(name, self.materials)}", key)
        return self.materials[name]

    def slab(self, name: str, data: dict[str, Any]) -> Slab:
        layers = []
        for position, table in enumerate(parse(SlabTable, data).layers):
            with located(f"layers[{position}]"):
                material, shapes = self.material(table.material), []
                for count, shape_table in enumerate(table.shapes):
                    with located(f"shapes[{count}]"):
                        shapes.append(self._shape(shape_table))
                        self._check(shapes[-1])
            layers.append(Layer(number(table.thickness), material, tuple(shapes)))
        return Slab(tuple(layers), name)

    def _check(self, shape: Shape) -> None:
        if self.lattice.dimensions == 1:
            check_fits_1d(shape)
        elif not isinstance(shape, Pixels):
            outlines(as_drawn(shape), self.lattice, _CHECKED_SIDES)

    def _shape(self, table: ShapeTable) -> Shape:
        if table.kind == "freeform":
            raise InputError("a freeform shape cannot be one of several `choices`", "kind")
        own = _SHAPE_KEYS[table.kind]
        others = {key for keys in _SHAPE_KEYS.values() for key in keys} - set(own)
        table.refuse(sorted(others), f"is no key of a {table.kind}, which takes {', '.join(own)}")
        if not table.given(own[0]):
            raise InputError("is missing", own[0])
        center = as_vector(table.center)
        if table.kind == "pixels":
            return self._pixels(table, center)
        if not table.given("material"):
            raise InputError("is missing", "material")
        material = self.material(table.material)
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
        with located("file"):
            if table.file not in self.pixel_maps:
                self.pixel_maps[table.file] = read_pixels(user_path(self.folder, table.file))
            labels = self.pixel_maps[table.file]
            if labels.max() >= len(materials):
                raise InputError(
                    f"holds the number {labels.max()}; list that many `materials`, counted from 0"
                )
        first, second = map(as_vector, self.lattice.cell.tolist())
        return Pixels(tuple(materials), center, (first, second), len(labels), labels.tobytes())
