"""Slabs, and stacks of slabs."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from itertools import takewhile
from typing import NamedTuple, Self

import numpy as np

from rmopt.base.hashing import ADDED
from rmopt.base.tracing import number
from rmopt.base.units import Array
from rmopt.structure.lattice import Lattice, Vector, as_vector, rotation
from rmopt.structure.layer import Layer as Layer
from rmopt.structure.materials import AIR, Material
from rmopt.structure.slopes import slices_of


@dataclass(frozen=True)
class OwnLattice:
    """A slab's lattice, with as many `harmonics` as the stack's. For `stretch`, see `Stack`."""

    vectors: tuple[Vector, ...]
    stretch: Array | None = None


@dataclass(frozen=True)
class Slab:
    """Layers, top first."""

    layers: tuple[Layer, ...]
    name: str = field(default="", compare=False)
    lattice: OwnLattice | None = field(default=None, metadata=ADDED, kw_only=True)

    @property
    def thickness(self) -> float:
        return sum(layer.thickness for layer in self.layers)

    @property
    def materials(self) -> list[Material]:
        return [material for layer in self.layers for material in layer.materials]

    def transformed(self, operation: Array) -> Self:
        """Rotated or mirrored in the plane, about the origin."""
        if np.array_equal(operation, np.eye(2)):
            return self
        layers = (
            replace(layer, shapes=tuple(shape.transformed(operation) for shape in layer.shapes))
            for layer in self.layers
        )
        return replace(self, layers=tuple(layer.with_tensors_turned(operation) for layer in layers))

    def flipped(self) -> Self:
        """Its mirror image z → −z."""
        return replace(self, layers=tuple(each.flipped() for each in self.layers[::-1]))

    def misfabricated(self, thicker: float, wider: float, leaning: float = 0.0) -> Self:
        """With every layer thicker and every shape wider by so many nm, and `leaning` added to each angle."""
        if not thicker and not wider and not leaning:
            return self
        return replace(
            self, layers=tuple(each.misfabricated(thicker, wider, leaning) for each in self.layers)
        )

    def sliced(self, lattice: Lattice) -> Self:
        """With each sloped layer as its slices. The slab must be fixed."""
        if not any(layer.is_sloped for layer in self.layers):
            return self
        return replace(
            self, layers=tuple(each for layer in self.layers for each in slices_of(layer, lattice))
        )


class Orientation(NamedTuple):
    """`mirror` (x → −x) comes first, then `rotate` (degrees). `flip` is the mirror z → −z."""

    flip: bool = False
    mirror: bool = False
    rotate: float = 0.0

    @property
    def in_plane(self) -> Array:
        return rotation(self.rotate) @ np.diag([-1.0 if self.mirror else 1.0, 1.0])


@dataclass(frozen=True)
class Item:
    """A slab in its place: oriented, twisted with its lattice, and then shifted, below `gap` nm of spacer."""

    slab: Slab
    gap: float = 0.0
    shift: Vector = (0.0, 0.0)
    orientation: Orientation = field(default_factory=Orientation)
    twist: float = field(default=0.0, metadata=ADDED)  # degrees

    def moved(self, gap: float = 0.0, shift: Vector = (0.0, 0.0)) -> Self:
        shifted = as_vector([own + step for own, step in zip(self.shift, shift)])
        return replace(self, gap=number(np.maximum(self.gap + gap, 0.0)), shift=shifted)

    def misfabricated(self, thicker: float, wider: float, leaning: float = 0.0) -> Self:
        return replace(self, slab=self.slab.misfabricated(thicker, wider, leaning))


@dataclass(frozen=True)
class Plate:
    """An incoherent plate, of the medium that the stack touches on its side. Beyond it lies `outside`."""

    thickness: float
    outside: Material


@dataclass(frozen=True)
class Media:
    """`above` and `below` touch the stack: where there is a plate, that is its material. See `outer`."""

    above: Material = AIR
    spacer: Material = AIR
    below: Material = AIR
    cover: Plate | None = field(default=None, metadata=ADDED)
    substrate: Plate | None = field(default=None, metadata=ADDED)

    @property
    def plates(self) -> tuple[Plate | None, Plate | None]:
        return self.cover, self.substrate

    @property
    def has_plates(self) -> bool:
        return any(self.plates)

    @property
    def outer(self) -> "Media":
        """The media from which light comes and into which it leaves."""
        if not self.has_plates:
            return self
        above = self.cover.outside if self.cover else self.above
        return Media(above, self.spacer, self.substrate.outside if self.substrate else self.below)

    @property
    def materials(self) -> list[Material]:
        return [self.above, self.spacer, self.below, *(plate.outside for plate in self.plates if plate)]


@dataclass(frozen=True)
class Backing:
    """What lies against a slab's face: uniform `films` (material, thickness), nearest first, on a medium.

    Fourier orders that are too high to be kept as channels decay into it, and never reach another slab.
    """

    medium: Material
    films: tuple[tuple[Material, float], ...] = ()

    def behind(self, layers: Sequence[Layer]) -> "Backing":
        """With `layers`, nearest first, laid between it and the face.

        A patterned layer ends the backing: the film before it goes on without end. If there is no such
        film, the two layers touch, and this medium stands in for what no backing can describe.
        """
        films = tuple((each.material, each.thickness) for each in takewhile(lambda x: not x.shapes, layers))
        if len(films) == len(layers):
            return Backing(self.medium, films + self.films)
        solid = [index for index, (material, _) in enumerate(films) if not material.is_sheet]
        return Backing(films[solid[-1]][0], films[: solid[-1]]) if solid else Backing(self.medium, films)


Backings = tuple[Backing, Backing]  # against the top face and against the bottom one


@dataclass(frozen=True)
class Placed:
    """One layer or gap of a stack, mirrored and rotated, with the twist and the shift that it still needs."""

    layer: Layer
    shift: Vector = (0.0, 0.0)
    top: float = 0.0
    item: int = 0
    is_gap: bool = False
    twist: float = 0.0


@dataclass(frozen=True)
class Stack:
    """If its lattice varies (see `varied`), the true cell is `lattice.cell @ stretch`.

    In 1D `stretch` is a factor per candidate. In 2D it is the identity, and only carries the gradient.

    The `tolerance` of R and T chooses the channels between two lattices.
    """

    lattice: Lattice
    items: tuple[Item, ...]
    media: Media = Media()
    stretch: Array | None = field(default=None, compare=False)
    tolerance: float = field(default=1e-3, compare=False)

    @property
    def is_twisted(self) -> bool:
        """Whether some slab has a twist or a lattice of its own."""
        return any(item.twist != 0 or item.slab.lattice for item in self.items)

    def lattice_of(self, slab: Slab) -> tuple[Lattice, Array | None]:
        """And its stretch, in the slab's own axes."""
        return own_lattice(slab, self.lattice), slab.lattice.stretch if slab.lattice else self.stretch

    @property
    def thickness(self) -> float:
        return sum(item.gap + item.slab.thickness for item in self.items)

    @property
    def materials(self) -> list[Material]:
        inside = [material for item in self.items for material in item.slab.materials]
        return [*self.media.materials, *inside]

    def alone(self, slab: Slab) -> Self:
        """One slab on its own lattice, with this stack's spacer on both sides."""
        spacer, (lattice, stretch) = self.media.spacer, self.lattice_of(slab)
        item = Item(replace(slab, lattice=None) if slab.lattice else slab)
        return replace(
            self, lattice=lattice, items=(item,), media=Media(spacer, spacer, spacer), stretch=stretch
        )

    def placed_layers(self) -> list[Placed]:
        """What is solved: `written_layers`, with each sloped one as its slices."""
        written = self.written_layers()
        if not any(each.layer.is_sloped for each in written):
            return written
        by_layer = cache(self._slices)
        placed = []
        for each in written:
            depth = each.top
            for layer in by_layer(each.layer, self.items[each.item].slab.lattice):
                placed.append(replace(each, layer=layer, top=depth))
                depth = depth + layer.thickness
        return placed

    def _slices(self, layer: Layer, own: OwnLattice | None) -> tuple[Layer, ...]:
        return slices_of(layer, *self.lattice_of(Slab((), lattice=own)))

    def written_layers(self) -> list[Placed]:
        """Every sheet, and every gap and layer of non-zero thickness, top first."""
        placed, depth = [], 0.0
        for index, item in enumerate(self.items):
            slab = item.slab.transformed(item.orientation.in_plane)
            gap = Layer(item.gap, self.media.spacer)
            for layer in (gap, *(slab.flipped() if item.orientation.flip else slab).layers):
                if layer.is_there:
                    placed.append(Placed(layer, item.shift, depth, index, layer is gap, item.twist))
                    depth = depth + layer.thickness
        return placed

    def backings(self, index: int) -> Backings:
        """What lies above and below an item, as it is placed: for a flipped slab they change places."""
        placed = self.placed_layers()
        above = [each.layer for each in placed if each.item < index or (each.item == index and each.is_gap)]
        below = [each.layer for each in placed if each.item > index]
        return Backing(self.media.above).behind(above[::-1]), Backing(self.media.below).behind(below)

    def by_layer(self) -> Self:
        """The same structure with each of `placed_layers` as an item of its own."""
        items = (
            Item(replace(self.items[each.item].slab, layers=(each.layer,)), 0.0, each.shift, twist=each.twist)
            for each in self.placed_layers()
        )
        return replace(self, items=tuple(items))


def own_lattice(slab: Slab, of_stack: Lattice) -> Lattice:
    return _shared(Lattice(slab.lattice.vectors, of_stack.harmonics)) if slab.lattice else of_stack


@lru_cache(maxsize=64)
def _shared(lattice: Lattice) -> Lattice:
    """One object for equal lattices, since each finds its orders once."""
    return lattice
