"""The *bodies* of a 1D stack: runs of layers that are solved on one mesh, since they hold a metal or ribbons.

Fourier series converge slowly at a metal's walls and corners, and with false resonances. A body takes
spectral elements in their place. To the rest of the stack it is still an S-matrix in the channels' ports.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from rmopt.base.tracing import array_of, value_of
from rmopt.base.units import Array
from rmopt.fmm.any_layer import SolvedBlock, solved_system
from rmopt.fmm.batch import Batch
from rmopt.fmm.body_operators import BodyOperators, Excited, excited_by
from rmopt.fmm.dense_layer import DenseBlock, sheet_layer
from rmopt.fmm.elements import ElementSpace
from rmopt.fmm.faces import Face
from rmopt.fmm.folding import FoldedSpace, mirror_images
from rmopt.fmm.matrices import as_array, suits_lanes
from rmopt.fmm.mesh import mesh_of
from rmopt.fmm.outline import Outline
from rmopt.fmm.sectors import with_hidden_orders
from rmopt.fmm.smatrix import Quadrants, star
from rmopt.fmm.symmetry import Block, assemble, blocks_of, kept_operations
from rmopt.structure.lattice import Lattice
from rmopt.structure.materials import Material
from rmopt.structure.metals import PEC
from rmopt.structure.stack import Backing, Backings, Layer, Placed, Slab, Stack
from rmopt.structure.varied import is_varied

_LEAST_COUPLING = 3e-3  # what is left, beyond a film, of the lowest order that is no channel
_MOST_WALLS = 64  # or two to each harmonic; a finer pattern is left to the Fourier method


class MixedBatchError(Exception):
    """The candidates of a varied stack differ in their bodies. Those with equal `kinds` agree."""

    def __init__(self, kinds: Array) -> None:
        self.kinds = kinds


def _metallic(layer: Layer) -> Array:
    """Whether a metal or a sheet is part of the pattern, for each candidate."""
    found = [value_of(each.metallic) for each in layer.materials] if layer.shapes else []
    return np.asarray(sum(found)) > 0


def holds_metal(layer: Layer) -> bool:
    return bool(_metallic(layer).any())


def can_join(layer: Layer) -> bool:
    """Whether it becomes part of a body that is near. Other layers are the films of its backings."""
    return layer.is_sheet or not layer.is_film


def has_near_field(layer: Layer, dimensions: int = 1) -> bool:
    """Whether it is solved with orders beyond the channels: a patterned sheet, or a metal grating in 1D."""
    return bool(layer.shapes) and (layer.is_sheet or (dimensions == 1 and holds_metal(layer)))


def needs_backings(slab: Slab, lattice: Lattice) -> bool:
    """Whether the slab's S-matrix depends on what lies against it."""
    return any(has_near_field(layer, lattice.dimensions) for layer in slab.layers)


def joining_distance(lattice: Lattice) -> float:
    """Orders beyond the channels cross a thinner film, so a pattern this near a body becomes part of it."""
    lowest = with_hidden_orders(lattice).wavevectors[len(lattice.orders)]
    return float(-np.log(_LEAST_COUPLING) / np.hypot(*lowest))


@lru_cache(maxsize=32)
def _widened(lattice: Lattice) -> Lattice:
    return replace(lattice, harmonics=3 * len(lattice.orders) + 40)


class Interior(NamedTuple):
    """A body at the cases of one batch, for what one block's light excites."""

    operators: BodyOperators
    layers: list[SolvedBlock]
    loads: list[Array]  # on the top face and on the bottom one

    def faces(self, block: Block) -> tuple[Face, Face]:
        to_channels, from_channels = self.operators.to_and_from_channels(block)
        top, bottom = self.loads
        return Face(to_channels, from_channels, top, True), Face(to_channels, from_channels, bottom, False)

    def chain(self, block: Block, in_lanes: bool = False) -> list[Quadrants]:
        cases = len(self.loads[0])
        top, bottom = (face.quadrants(cases, in_lanes) for face in self.faces(block))
        return [top, *(layer.quadrants.held(cases, in_lanes) for layer in self.layers), bottom]


class Discretization:
    """All that depends on a body's walls alone."""

    def __init__(self, outline: Outline, lattice: Lattice) -> None:
        # A face lists these orders one by one, and has the rest in its tail.
        self.materials, self.wide_lattice = outline.materials, _widened(lattice)
        self.whole = ElementSpace(mesh_of(outline, len(lattice.orders)), self.wide_lattice.orders[:, 0])
        self._folded: dict[int, FoldedSpace] = {}

    @cached_property
    def mirror_images(self) -> list[int] | None:
        return mirror_images(self.whole.mesh)

    def space(self, parity: int) -> ElementSpace | FoldedSpace:
        if not parity or self.mirror_images is None:
            return self.whole
        if parity not in self._folded:
            self._folded[parity] = FoldedSpace(self.whole, self.mirror_images, parity)
        return self._folded[parity]


@dataclass(frozen=True, eq=False)
class Body:
    span: range  # among a stack's placed layers
    layers: Sequence[Placed]
    backings: Backings
    discretization: Discretization

    @property
    def materials(self) -> list[Material]:
        return self.discretization.materials

    def size(self, excited: Excited) -> int:
        """The count of unknowns."""
        return self.discretization.space(excited.parity).size * len(excited.axes)

    def interior(self, batch: Batch, excited: Excited) -> Interior:
        space, wide = (
            self.discretization.space(excited.parity),
            batch.on_lattice(self.discretization.wide_lattice),
        )
        operators = BodyOperators(space, self.materials, batch, wide, excited.axes)
        layers = [
            DenseBlock(sheet_layer(operators.conductance(number), batch.compiled))
            if layer.is_sheet
            else solved_system(operators.system(number, layer), batch.depth(layer.thickness), batch)
            for number, layer in enumerate(each.layer for each in self.layers)
        ]
        loads = {backing: operators.load(backing) for backing in dict.fromkeys(self.backings)}
        return Interior(operators, layers, [loads[backing] for backing in self.backings])

    def in_block(self, batch: Batch, block: Block) -> Quadrants:
        """The S-matrix of a fixed body, in a block of a symmetry that it has."""
        excited = excited_by(block, batch.fixed_basis)
        in_lanes = batch.compiled and suits_lanes(len(batch), self.size(excited))
        return Quadrants(*map(as_array, reduce(star, self.interior(batch, excited).chain(block, in_lanes))))

    def quadrants(self, batch: Batch) -> Quadrants:
        """The whole S-matrix of a fixed body."""
        basis = batch.fixed_basis
        operations = kept_operations(basis)
        is_symmetric = self.discretization.mirror_images is not None
        symmetry = tuple(
            name
            for name, each in operations.items()
            if (is_symmetric or each[0, 0] > 0) and all(one.has_symmetry(each) for one in self.materials)
        )[:2]
        blocks = blocks_of(basis, symmetry)
        return Quadrants.of(assemble(blocks, [self.in_block(batch, each).matrix() for each in blocks]))


def _discretized(layers: tuple[Placed, ...], lattice: Lattice, stretch: Any = None) -> Discretization | None:
    """None if there is no wall, or too many."""
    outline = Outline(layers, lattice.vectors[0][0], stretch)
    walls = np.array([[len(each.widths)] for each in outline.partitions])
    # The many walls of a sloped perfect conductor stay on the mesh, since no Fourier series holds it.
    needs_mesh = PEC in outline.materials and any(each.layer.tilt != 0 for each in layers)
    is_unsuited = (walls < 2) | (
        walls > (np.inf if needs_mesh else max(_MOST_WALLS, 2 * len(lattice.orders)))
    )
    size_class = np.rint(2 * np.log2(walls.clip(1)))  # a batch is as slow as its largest mesh
    return None if _agreed(np.hstack([is_unsuited, size_class]))[0] else Discretization(outline, lattice)


_fixed_discretized = lru_cache(maxsize=32)(_discretized)


def _agreed(choices: Array) -> Array:
    """The row that all of `choices` [candidate, choice] equal."""
    if (choices != choices[0]).any():
        raise MixedBatchError(np.unique(choices, axis=0, return_inverse=True)[1])
    return choices[0]


def _spans(placed: Sequence[Placed], patterned: Sequence[int], reach: Array) -> list[range]:
    """Runs of `patterned` layers, each within `reach` of the next, that hold a metal."""
    films = [placed[above + 1 : below] for above, below in pairwise(patterned)]
    are_near = [value_of(sum(each.layer.thickness for each in between)) < reach for between in films]
    are_metal = [_metallic(placed[index].layer) for index in patterned]
    # All of these are [candidate, patterned layer]. No layer is near one above the first.
    flags = np.column_stack(np.broadcast_arrays(*are_metal, np.array([False]), *are_near))
    is_metal, is_near_previous = np.split(flags, 2, axis=1)
    run = np.cumsum(~is_near_previous, axis=1)
    is_in_body = ((run[:, :, None] == run[:, None, :]) & is_metal[:, None, :]).any(axis=2)
    spans: list[range] = []
    for index, is_inside, continues in zip(
        patterned, _agreed(is_in_body), _agreed(is_in_body & is_near_previous)
    ):
        if is_inside:
            spans.append(range(spans.pop().start if continues else index, index + 1))
    return spans


def bodies_in(
    placed: Sequence[Placed], beyond: Backings, lattice: Lattice, stretch: Array | None = None
) -> list[Body]:
    """Top first. `beyond` is what lies above and below all of `placed`.

    The choice rests on each candidate's own numbers, and on no energy. It may raise `MixedBatchError`.
    """
    layers = [each.layer for each in placed]
    if lattice.dimensions == 2 or not any(map(holds_metal, layers)):
        return []
    patterned = [index for index, layer in enumerate(layers) if can_join(layer)]
    reach = joining_distance(lattice) * value_of(array_of(1.0 if stretch is None else stretch))
    bodies = []
    for span in _spans(placed, patterned, reach):
        own = placed[span.start : span.stop]
        flat = tuple(Placed(replace(each.layer, thickness=0.0), each.shift) for each in own)
        is_fixed = stretch is None and not is_varied(flat)
        if found := _fixed_discretized(flat, lattice) if is_fixed else _discretized(flat, lattice, stretch):
            backings = beyond[0].behind(layers[: span.start][::-1]), beyond[1].behind(layers[span.stop :])
            bodies.append(Body(span, own, backings, found))
    return bodies


def bodies_of(stack: Stack) -> list[Body]:
    if not any(needs_backings(item.slab, stack.lattice) for item in stack.items):
        return []  # before the layers are placed, which would slow every dielectric stack
    media = Backing(stack.media.above), Backing(stack.media.below)
    return bodies_in(stack.placed_layers(), media, stack.lattice, stack.stretch)


def with_bodies(placed: Sequence[Placed], bodies: Sequence[Body]) -> list[Placed | Body]:
    """With each body in place of its layers."""
    parts: list[Placed | Body] = list(placed)
    for body in reversed(bodies):
        parts[body.span.start : body.span.stop] = [body]
    return parts
