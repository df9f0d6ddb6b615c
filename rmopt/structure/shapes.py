"""Shapes in a layer's unit cell."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from rmopt.base.tracing import array_of, is_recording, number, value_of, with_value
from rmopt.base.units import Array
from rmopt.structure.lattice import Vector, as_vector, image_of, rotation
from rmopt.structure.materials import Material


@dataclass(frozen=True)
class Stripe:
    """Infinite along the direction `angle` degrees from y."""

    material: Material
    center: Vector
    width: float
    angle: float = 0.0
    is_piece: bool = field(default=False, compare=False)  # of a layout, so its edges need not be walls

    def transformed(self, operation: Array) -> Self:
        return replace(self, center=image_of(self.center, operation), angle=_turned(self.angle, operation))

    def grown(self, nm: float) -> Self:
        return replace(self, width=number(np.maximum(self.width + nm, 0.0)))


@dataclass(frozen=True)
class Ellipse:
    material: Material
    center: Vector
    radii: Vector
    angle: float = 0.0

    def transformed(self, operation: Array) -> Self:
        return replace(self, center=image_of(self.center, operation), angle=_turned(self.angle, operation))

    def grown(self, nm: float) -> Self:
        return replace(self, radii=as_vector(np.maximum(array_of(self.radii) + nm / 2, 0.0)))


@dataclass(frozen=True)
class Polygon:
    """`vertices` are measured from `center`, in either winding."""

    material: Material
    center: Vector
    vertices: tuple[Vector, ...]
    is_piece: bool = field(default=False, compare=False)  # of a layout, so its edges need not be walls

    @classmethod
    def rectangle(cls, material: Material, center: Vector, size: Vector, angle: float = 0.0) -> Self:
        corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * array_of(size) / 2 @ rotation(angle).T
        return cls(material, center, tuple(map(as_vector, corners)))

    def transformed(self, operation: Array) -> Self:
        vertices = tuple(map(as_vector, array_of(self.vertices) @ operation.T))
        return replace(self, center=image_of(self.center, operation), vertices=vertices)

    def grown(self, nm: float) -> Self:
        import shapely

        vertices = array_of(self.vertices)
        grown = shapely.Polygon(value_of(vertices)).buffer(nm / 2, join_style="mitre")
        outline = max(shapely.get_parts(grown), key=lambda part: part.area, default=grown)
        corners = np.array(outline.exterior.coords[:-1] or [(0.0, 0.0)] * 3)
        if is_recording(vertices) and not outline.is_empty:
            mitres = _mitred(vertices, nm / 2)
            nearest = np.linalg.norm(corners[:, None] - value_of(mitres), axis=-1).argmin(axis=1)
            corners = with_value(mitres[nearest], corners)
        return replace(self, vertices=tuple(map(as_vector, corners)))


@dataclass(frozen=True)
class Pixels:
    """A map over one cell, centred on `center`: columns run along `axes[0]` and rows along `axes[1]`.

    A pixel holds an index into `materials`, where None lets what lies beneath show.
    """

    materials: tuple[Material | None, ...]
    center: Vector
    axes: tuple[Vector, Vector]
    rows: int
    data: bytes

    @property
    def labels(self) -> Array:
        return np.frombuffer(self.data, np.uint8).reshape(self.rows, -1)

    def transformed(self, operation: Array) -> Self:
        first, second = (as_vector(operation @ axis) for axis in self.axes)
        return replace(self, center=image_of(self.center, operation), axes=(first, second))

    def grown(self, nm: float) -> Self:
        """A map has no edge finer than a pixel, so it stays as it is."""
        return self


Shape = Stripe | Ellipse | Polygon | Pixels


def _turned(angle: float, operation: Array) -> float:
    x, y = operation @ rotation(float(value_of(angle)))[:, 0]
    turned = np.round(np.degrees(np.arctan2(y, x)), 12) % 180
    return number(with_value(angle * np.linalg.det(operation), turned))


def _mitred(vertices: Array, distance: float) -> Array:
    """Each corner once the edges have moved outwards: v + distance·(n₁ + n₂) / (1 + n₁·n₂)."""
    edges = np.roll(vertices, -1, axis=0) - vertices
    after = edges @ rotation(90) / np.linalg.norm(edges, axis=1)[:, None]
    before = np.roll(after, 1, axis=0)
    outwards = np.sign((vertices * (edges @ rotation(90))).sum())
    return vertices + outwards * distance * (before + after) / (1 + (before * after).sum(axis=1))[:, None]
