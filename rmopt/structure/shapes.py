"""Shapes in a layer's unit cell."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rmopt.base.units import Array
from rmopt.structure.lattice import Vector, as_vector, rotation
from rmopt.structure.materials import Material


@dataclass(frozen=True)
class Stripe:
    """Infinite along the direction `angle` degrees from y."""

    material: Material
    center: Vector
    width: float
    angle: float = 0.0

    def transformed(self, operation: Array) -> Self:
        return replace(self, center=as_vector(operation @ self.center), angle=_turned(self.angle, operation))

    def grown(self, nm: float) -> Self:
        return replace(self, width=max(0.0, self.width + nm))


@dataclass(frozen=True)
class Ellipse:
    material: Material
    center: Vector
    radii: Vector
    angle: float = 0.0

    def transformed(self, operation: Array) -> Self:
        return replace(self, center=as_vector(operation @ self.center), angle=_turned(self.angle, operation))

    def grown(self, nm: float) -> Self:
        return replace(self, radii=as_vector(np.maximum(0, np.add(self.radii, nm / 2))))


@dataclass(frozen=True)
class Polygon:
    """`vertices` are measured from `center`, in either winding."""

    material: Material
    center: Vector
    vertices: tuple[Vector, ...]

    @classmethod
    def rectangle(cls, material: Material, center: Vector, size: Vector, angle: float = 0.0) -> Self:
        corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * size / 2 @ rotation(angle).T
        return cls(material, center, tuple(map(as_vector, corners)))

    def transformed(self, operation: Array) -> Self:
        vertices = tuple(map(as_vector, np.array(self.vertices) @ operation.T))
        return replace(self, center=as_vector(operation @ self.center), vertices=vertices)

    def grown(self, nm: float) -> Self:
        import shapely

        grown = shapely.Polygon(self.vertices).buffer(nm / 2, join_style="mitre")
        outline = max(shapely.get_parts(grown), key=lambda part: part.area, default=grown)
        corners = outline.exterior.coords[:-1] or [(0.0, 0.0)] * 3
        return replace(self, vertices=tuple(map(as_vector, np.array(corners))))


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
        return replace(self, center=as_vector(operation @ self.center), axes=(first, second))

    def grown(self, nm: float) -> Self:
        """A map has no edge finer than a pixel, so it stays as it is."""
        return self


Shape = Stripe | Ellipse | Polygon | Pixels


def _turned(angle: float, operation: Array) -> float:
    x, y = operation @ rotation(angle)[:, 0]
    return float(np.round(np.degrees(np.arctan2(y, x)), 12) % 180)
