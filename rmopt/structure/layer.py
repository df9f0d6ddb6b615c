"""One layer of a slab."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from rmopt.base.hashing import ADDED
from rmopt.base.tracing import Traced, number
from rmopt.base.units import Array
from rmopt.structure.anisotropy import UP_DOWN
from rmopt.structure.materials import Material, turned
from rmopt.structure.shapes import Pixels, Shape


@dataclass(frozen=True)
class Layer:
    """With a `wall_angle`, in degrees, its shapes widen downwards, and have their sizes at mid-height.

    Solvers take such a layer as slices (see `slopes`), for R and T of about this `accuracy`. A slice's shapes
    are the same at every depth, and its `tilt` is the angle of the walls that they stand for.
    """

    thickness: float
    material: Material
    shapes: tuple[Shape, ...] = ()
    wall_angle: float = field(default=0.0, metadata=ADDED)
    accuracy: float = field(default=0.01, metadata=ADDED)
    tilt: float = field(default=0.0, metadata=ADDED)

    @property
    def materials(self) -> list[Material]:
        found = [self.material]
        for shape in self.shapes:
            found += filter(None, shape.materials) if isinstance(shape, Pixels) else [shape.material]
        return found

    @property
    def is_isotropic(self) -> bool:
        return all(material.is_isotropic for material in self.materials)

    @property
    def is_sheet(self) -> bool:
        """A sheet has no thickness, and carries a current wherever its material `is_sheet`."""
        return any(material.is_sheet for material in self.materials)

    @property
    def is_film(self) -> bool:
        """Whether it couples no two channels."""
        return not self.shapes and self.material.is_axial

    @property
    def is_there(self) -> bool:
        return isinstance(self.thickness, Traced) or self.thickness > 0 or self.is_sheet

    @property
    def is_sloped(self) -> bool:
        """A varied angle counts, whatever its value."""
        return self.wall_angle != 0 and bool(self.shapes)

    def flipped(self) -> Self:
        """Its mirror image z → −z."""
        layer = self.with_tensors_turned(UP_DOWN)
        if self.wall_angle == 0 and self.tilt == 0:
            return layer
        return replace(layer, wall_angle=number(0.0 - self.wall_angle), tilt=number(0.0 - self.tilt))

    def misfabricated(self, thicker: float, wider: float, leaning: float) -> Self:
        shapes = tuple(shape.grown(wider) for shape in self.shapes) if wider else self.shapes
        if self.is_sheet:
            return replace(self, shapes=shapes)
        thickness = number(np.maximum(self.thickness + thicker, 0.0))
        angle = number(self.wall_angle + leaning) if leaning and shapes else self.wall_angle
        return replace(self, thickness=thickness, shapes=shapes, wall_angle=angle)

    def with_tensors_turned(self, operation: Array) -> Self:
        return self if self.is_isotropic else turned(self, operation)
