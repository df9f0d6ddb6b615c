"""The parts of a job's `[lattice]`, `[slabs]` and `[stack]`."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from rmopt.parts.shapes import Shape
from rmopt.parts.values import Choices, Free, Name, Pair, Part, Points, Value, Values


@dataclass(frozen=True, repr=False, kw_only=True)
class Lattice(Part):
    """The job's lattice, and how many of its Fourier orders are kept.

    Args:
        harmonics: "auto", or an upper bound on the count of orders.
        period: A number for a 1D grating along x, or [px, py], in nm.
        vectors: Or [[x, y], [x, y]].
        accuracy: The error allowed in R and T against the converged result; 0.01 by default.
    """

    harmonics: int | str
    period: Value | Values | None = None
    vectors: Points | None = None
    accuracy: float | None = None


@dataclass(frozen=True, repr=False, kw_only=True)
class Cell(Part):
    """A slab's own lattice.

    Args:
        period: A number for a 1D grating along x, or [px, py], in nm.
        vectors: Or [[x, y], [x, y]].
    """

    period: Value | Values | None = None
    vectors: Points | None = None


@dataclass(frozen=True, repr=False)
class Layer(Part):
    """One layer of a slab.

    Args:
        thickness: In nm; 0 for a sheet.
        material: The name of what lies round the shapes.
        shapes: They wrap round the cell, and later ones cover earlier ones.
        wall_angle: Degrees from vertical. A positive one makes the shapes wider at the bottom, and their
            sizes hold at mid-height.
    """

    thickness: Value
    material: Name
    shapes: Sequence[Shape | Choices[Shape]] | Choices[Sequence[Shape]] | None = None
    wall_angle: Value | None = None


@dataclass(frozen=True, repr=False)
class Slab(Part):
    """Layers that are made together. Each item that uses a slab has its own values of what is free in it.

    Args:
        layers: Top first.
        lattice: Its own, if that is not the job's.
    """

    layers: Sequence[Layer | Choices[Layer]] | Choices[Sequence[Layer]]
    lattice: Cell | None = None


@dataclass(frozen=True, repr=False)
class Item(Part):
    """One slab's place in the stack.

    Args:
        slab: Its name.
        gap: The spacer above it, in nm.
        flip: z → −z, which reverses its layers.
        mirror: x → −x, applied first.
        rotate: Then counter-clockwise about the origin, by a symmetry angle of the lattice, in degrees.
        twist: Then by any angle, together with its lattice.
        shift: Then dx or [dx, dy].
    """

    slab: Name
    _: KW_ONLY
    gap: Value | None = None
    flip: bool | Choices[bool] | None = None
    mirror: bool | Choices[bool] | None = None
    rotate: Value | None = None
    twist: Value | None = None
    shift: Value | Pair | None = None


@dataclass(frozen=True, repr=False)
class Plate(Part):
    """An incoherent plate: one so thick that its fringes average out.

    Args:
        material: The name of an isotropic material.
        thickness: In nm. It matters only if the material absorbs.
    """

    material: str
    thickness: Value


@dataclass(frozen=True, repr=False)
class Stack(Part):
    """The slabs in their order, and the media round them.

    Args:
        items: Top first.
        above: The name of the material from which the light comes; "air" by default, as are the next two.
        below: That of the material below.
        spacer: That of the material in the gaps.
        count: Uses only the first so many items. The last item repeats if there are too few.
        substrate: A plate between the last slab and `below`.
        cover: A plate between `above` and the stack.
    """

    items: Sequence[Item] | None = None
    _: KW_ONLY
    above: str | None = None
    below: str | None = None
    spacer: str | None = None
    count: int | str | Free | Choices[int] | None = None
    substrate: Plate | None = None
    cover: Plate | None = None
