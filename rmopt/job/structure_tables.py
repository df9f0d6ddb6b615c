"""The keys of the lattice, the slabs and the stack, with every free value already fixed."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from rmopt.base import limits
from rmopt.job.schema import (
    TWO,
    Length,
    Offset,
    Period,
    Point,
    Real,
    Sizes,
    Table,
    WallAngle,
    Whole,
    listed_if_single,
)
from rmopt.job.source_tables import DrawingKeys


class CellTable(Table):
    period: Annotated[list[Period], Field(min_length=1, max_length=2), BeforeValidator(listed_if_single)] = []
    vectors: Annotated[list[Point], TWO] = []


class LatticeTable(CellTable):
    harmonics: Annotated[Whole, Field(ge=1, le=limits.HARMONICS)]
    accuracy: Annotated[float, Field(ge=1e-9, le=0.5)] = 0.01


class ShapeTable(DrawingKeys):
    kind: Literal["stripe", "rectangle", "circle", "ellipse", "polygon", "pixels", "gds", "freeform"]
    material: str = ""
    center: Offset = [0.0, 0.0]
    width: Length = 0.0
    size: Sizes = []
    radius: Length = 0.0
    radii: Sizes = []
    angle: Real = 0.0
    vertices: Annotated[list[Point], Field(min_length=3, max_length=limits.VERTICES)] = []
    materials: Annotated[list[str], Field(min_length=1, max_length=256)] = []


class LayerTable(Table):
    thickness: Length
    material: str
    wall_angle: WallAngle = 0.0
    shapes: Annotated[list[ShapeTable], Field(max_length=limits.SHAPES)] = []


class SlabTable(Table):
    layers: Annotated[list[LayerTable], Field(min_length=1, max_length=limits.LAYERS)]
    lattice: CellTable | None = None


class ItemTable(Table):
    slab: str
    gap: Length = 0.0
    shift: Offset = [0.0, 0.0]
    flip: bool = False
    mirror: bool = False
    rotate: float = 0.0
    twist: Real = 0.0


class PlateTable(Table):
    material: str
    thickness: Length


class StackTable(Table):
    cover: dict[str, Any] | None = None
    substrate: dict[str, Any] | None = None
    above: str = "air"
    below: str = "air"
    spacer: str = "air"
    items: Annotated[list[dict[str, Any]], Field(max_length=limits.ITEMS)] = []
    count: Any = None
