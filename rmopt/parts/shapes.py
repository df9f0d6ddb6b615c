"""The shapes in a layer. They wrap round the cell, and later ones cover earlier ones."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TypeAlias

from rmopt.parts.values import Choices, Data, File, Name, Pair, Part, Points, Value


@dataclass(frozen=True, repr=False)
class Stripe(Part):
    """A stripe that runs along y.

    Args:
        material: Its name.
        width: In nm.
        center: x or [x, y]; the origin by default.
    """

    _kind = "stripe"
    material: Name
    width: Value
    center: Value | Pair | None = None


@dataclass(frozen=True, repr=False)
class Rectangle(Part):
    """A rectangle, on a 2D lattice.

    Args:
        material: Its name.
        size: [x, y], in nm.
        center: [x, y]; the origin by default.
        angle: Degrees, counter-clockwise about its centre.
    """

    _kind = "rectangle"
    material: Name
    size: Pair
    center: Value | Pair | None = None
    angle: Value | None = None


@dataclass(frozen=True, repr=False)
class Circle(Part):
    """A circle, on a 2D lattice.

    Args:
        material: Its name.
        radius: In nm.
        center: [x, y]; the origin by default.
    """

    _kind = "circle"
    material: Name
    radius: Value
    center: Value | Pair | None = None


@dataclass(frozen=True, repr=False)
class Ellipse(Part):
    """An ellipse, on a 2D lattice.

    Args:
        material: Its name.
        radii: [x, y], in nm.
        center: [x, y]; the origin by default.
        angle: Degrees, counter-clockwise about its centre.
    """

    _kind = "ellipse"
    material: Name
    radii: Pair
    center: Value | Pair | None = None
    angle: Value | None = None


@dataclass(frozen=True, repr=False)
class Polygon(Part):
    """A polygon, on a 2D lattice.

    Args:
        material: Its name.
        vertices: [corner, xy], in nm from `center`.
        center: [x, y]; the origin by default.
        angle: Degrees, counter-clockwise about `center`.
    """

    _kind = "polygon"
    material: Name
    vertices: Points | Choices[Points]
    center: Value | Pair | None = None
    angle: Value | None = None


@dataclass(frozen=True, repr=False)
class Pixels(Part):
    """A grid of whole numbers that covers one cell. Its columns run along a1, and its rows along a2.

    Args:
        material: What 1 stands for, while 0 shows what lies beneath.
        materials: Or what each number stands for, from 0.
        data: The grid, [y, x]. On a 1D lattice it is one row.
        file: Or a file that holds it: text, .npy, .mat or a picture.
        center: [x, y]; the origin by default.
        transpose: For a grid that is [x, y].
        variable: Which array of a .mat file.
    """

    _kind = "pixels"
    material: Name | None = None
    _: KW_ONLY
    materials: Sequence[Name] | None = None
    data: "Data | Choices[Data] | None" = None
    file: File | Choices[File] | None = None
    center: Value | Pair | None = None
    transpose: bool | None = None
    variable: str | None = None


@dataclass(frozen=True, repr=False)
class Gds(Part):
    """The polygons of a GDSII cell that holds one period.

    Args:
        material: Their name.
        file: The layout.
        cell: Which cell. This and the next two are needed only where the file leaves a choice.
        layer: Which layer.
        datatype: Which datatype.
        center: Where the cell's origin goes.
        angle: Degrees, counter-clockwise about that.
    """

    _kind = "gds"
    material: Name
    file: File | Choices[File]
    _: KW_ONLY
    cell: Name | None = None
    layer: int | Choices[int] | None = None
    datatype: int | Choices[int] | None = None
    center: Value | Pair | None = None
    angle: Value | None = None


@dataclass(frozen=True, repr=False)
class Freeform(Part):
    """In 1D, any number of stripes anywhere, left to the search. It needs a "feature" `Constraint`.

    Args:
        material: Its name.
    """

    _kind = "freeform"
    material: Name


Shape: TypeAlias = Stripe | Rectangle | Circle | Ellipse | Polygon | Pixels | Gds | Freeform
