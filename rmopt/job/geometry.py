"""The `[lattice]`, `[slabs]` and `[stack]` tables."""

from dataclasses import dataclass, field, replace
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from rmopt.base import limits
from rmopt.base.errors import InputError, located, suggest
from rmopt.base.units import Array
from rmopt.job.free import KeyPath, free_values, is_free, parameter, substituted, trial_values
from rmopt.job.materials import user_path
from rmopt.job.schema import ItemTable, LatticeTable, ShapeTable, SlabTable, StackTable, parse
from rmopt.problem.space import Family, ItemSpace, Parameter, Space
from rmopt.readers.pixels import read_pixels
from rmopt.structure.lattice import Lattice, Vector, as_vector
from rmopt.structure.materials import Material
from rmopt.structure.regions import intervals, outlines
from rmopt.structure.shapes import Ellipse, Pixels, Polygon, Shape, Stripe
from rmopt.structure.stack import Layer, Media, Orientation, Slab

_SHAPE_KEYS = {
    "stripe": ("width",),
    "rectangle": ("size", "angle"),
    "circle": ("radius",),
    "ellipse": ("radii", "angle"),
    "polygon": ("vertices", "angle"),
    "pixels": ("file", "materials"),
}


def lattice_from(table: LatticeTable) -> Lattice:
    if table.one_of("period", "vectors") == "vectors":
        with located("vectors"):
            lattice = Lattice.from_vectors(
                as_vector(table.vectors[0]), as_vector(table.vectors[1]), table.harmonics
            )
    else:
        x, *y = map(float, table.period)
        lattice = Lattice(((x, 0.0), *((0.0, each) for each in y)), table.harmonics)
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

    def slab(self, name: str, data: dict[str, Any], check: bool) -> Slab:
        layers = []
        for number, table in enumerate(parse(SlabTable, data).layers):
            with located(f"layers[{number}]"):
                layer = Layer(float(table.thickness), self.material(table.material))
                for count, shape_table in enumerate(table.shapes):
                    with located(f"shapes[{count}]"):
                        layer = replace(layer, shapes=(*layer.shapes, shape := self._shape(shape_table)))
                        if check and self.lattice.dimensions == 1:
                            intervals(replace(layer, shapes=(shape,)), self.lattice.vectors[0][0])
                        elif check and not isinstance(shape, Pixels):
                            outlines(shape, self.lattice)
            layers.append(layer)
        return Slab(tuple(layers), name)

    def _shape(self, table: ShapeTable) -> Shape:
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
                return Stripe(material, center, float(table.width))
            case "rectangle":
                return Polygon.rectangle(material, center, as_vector(table.size), table.angle)
            case "polygon":
                turned = Polygon(material, (0.0, 0.0), tuple(map(as_vector, table.vertices)))
                return replace(turned.transformed(Orientation(rotate=table.angle).in_plane), center=center)
        return Ellipse(material, center, as_vector(table.radii or [table.radius] * 2), float(table.angle))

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


@dataclass(frozen=True)
class SlabRecipe:
    """A family's table, and where in it the free values go."""

    drafter: Drafter
    name: str
    data: dict[str, Any]
    paths: tuple[KeyPath, ...]

    def table(self, values: tuple[Any, ...]) -> dict[str, Any]:
        return substituted(self.data, dict(zip(self.paths, values)))

    def __call__(self, values: tuple[Any, ...], check: bool = False) -> Slab:
        with located(f"slabs.{self.name}"):
            return self.drafter.slab(self.name, self.table(values), check)


def family_from(drafter: Drafter, name: str, data: dict[str, Any]) -> Family:
    with located(f"slabs.{name}"):
        free = dict(free_values(data))
        parameters = tuple(replace(each, key=f"{name}.{each.key}") for each in free.values())
        limits.check(
            prod(len(each.choices) or 1 for each in parameters), limits.FAMILY, "members of one family"
        )
        limits.check(
            sum(not each.choices for each in parameters), limits.CONTINUOUS, "gridless values in one slab"
        )
        limits.check(prod(each.levels for each in parameters), 2**51, "combinations of values")
    recipe = SlabRecipe(drafter, name, data, tuple(free))
    trials = [trial_values(each) for each in parameters]
    first, last = (tuple(values[end] for values in trials) for end in (0, -1))
    varied = [
        (*first[:at], value, *first[at + 1 :]) for at, values in enumerate(trials) for value in values[1:]
    ]
    return Family(
        name, parameters, recipe, tuple(recipe(values, check=True) for values in [first, *varied, last])
    )


def _item_from(data: dict[str, Any], lattice: Lattice, names: list[str]) -> ItemSpace:
    free = dict(free_values(data))
    first = {path: trial_values(each)[0] for path, each in free.items()}
    trials = [
        first | {path: value}
        for path, each in free.items()
        for value in (each.choices if path == ("rotate",) else ()) or trial_values(each)
    ]
    for table in (parse(ItemTable, substituted(data, values)) for values in [first, *trials]):
        if table.slab not in names:
            raise InputError(f"there is no slab {table.slab!r}; {suggest(table.slab, names)}", "slab")
        for key, turn in (
            ("rotate", Orientation(rotate=table.rotate)),
            ("mirror", Orientation(mirror=table.mirror)),
        ):
            if not lattice.has_symmetry(turn.in_plane):
                what = f"a turn by {table.rotate:g}°" if key == "rotate" else "the mirror x → −x"
                raise InputError(f"{what} is not a symmetry of this lattice", key)
    own = {
        key: parameter(data.get(key, ItemTable.model_fields[key].default), key)
        for key in ("slab", "flip", "mirror", "rotate", "gap")
    }
    if not own["rotate"].choices:
        raise InputError("takes the lattice's symmetry angles only; give `choices` or `steps`", "rotate")
    own["rotate"] = replace(
        own["rotate"], choices=tuple(dict.fromkeys(float(angle % 360) for angle in own["rotate"].choices))
    )
    shift = data.get("shift", 0.0)
    if is_free(shift) and "choices" in shift:
        pairs = [as_vector(each if isinstance(each, list) else [each, 0]) for each in shift["choices"]]
        return ItemSpace(**own, shift=(Parameter("shift", tuple(pairs)),))
    x, y = shift if isinstance(shift, list) else (shift, 0.0)
    keys = ("shift_x", "shift_y") if isinstance(shift, list) else ("shift", "shift_y")
    return ItemSpace(**own, shift=(parameter(x, keys[0]), parameter(y, keys[1])))


def _count_from(value: Any, listed: int) -> Parameter:
    if value is None:
        return Parameter("count", (listed,))
    each = parameter(value, "count")
    counts = each.choices or (each.low, each.high)
    if not listed or not all(
        type(n) in (int, float) and 1 <= n <= limits.ITEMS and n == int(n) for n in counts
    ):
        raise InputError(f"needs `items`, and whole numbers from 1 to the limit of {limits.ITEMS}", "count")
    return Parameter("count", tuple(map(int, each.choices or range(int(each.low), int(each.high) + 1))))


def space_from(table: StackTable, drafter: Drafter, families: list[Family]) -> Space:
    media = Media(**{key: drafter.material(getattr(table, key), key) for key in ("above", "spacer", "below")})
    items = []
    for number, data in enumerate(table.items):
        with located(f"items[{number}]"):
            items.append(_item_from(data, drafter.lattice, [family.name for family in families]))
    count = _count_from(table.count, len(items))
    most = max(count.choices)
    return Space(drafter.lattice, media, tuple(families), tuple((items + items[-1:] * most)[:most]), count)
