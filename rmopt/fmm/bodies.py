"""The *bodies* of a 1D stack: runs of layers that are solved on one mesh, since they hold a metal.

Fourier series converge slowly at a metal's walls and corners, and with false resonances. A body takes
spectral elements in their place. To the rest of the stack it is still an S-matrix in the channels' ports.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from rmopt.base.tracing import array_of, value_of
from rmopt.base.units import Array
from rmopt.fmm.basis import Basis
from rmopt.fmm.batch import Batch
from rmopt.fmm.body_operators import Axes, BodyOperators, axes_of
from rmopt.fmm.elements import ElementSpace
from rmopt.fmm.faces import Face
from rmopt.fmm.matrices import as_array, suits_lanes
from rmopt.fmm.mesh import Outline, mesh_of
from rmopt.fmm.single_layer import PatternedBlock
from rmopt.fmm.smatrix import Quadrants, star
from rmopt.fmm.symmetry import Block, assemble, blocks_of
from rmopt.structure.lattice import Lattice
from rmopt.structure.materials import Material
from rmopt.structure.stack import Backing, Backings, Layer, Placed, Slab, Stack
from rmopt.structure.varied import is_varied

_LEAST_COUPLING = 3e-3  # what is left, beyond a film, of the lowest order that is no channel
_MOST_WALLS = 64  # or two to each harmonic; a finer pattern is left to the Fourier method


class MixedBatchError(Exception):
    """The candidates of a varied stack differ in their bodies. Those with equal `kinds` agree."""

    def __init__(self, kinds: Array) -> None:
        self.kinds = kinds


def _metallic(layer: Layer) -> Array:
    """Whether a metal is part of the pattern, for each candidate."""
    found = [value_of(each.metallic) for each in layer.materials] if layer.shapes else []
    return np.asarray(sum(found)) > 0


def holds_metal(layer: Layer) -> bool:
    return bool(_metallic(layer).any())


def needs_backings(slab: Slab, lattice: Lattice) -> bool:
    """Whether the slab holds a body, so that its S-matrix depends on what lies against it."""
    return lattice.dimensions == 1 and any(map(holds_metal, slab.layers))


def joining_distance(lattice: Lattice) -> float:
    """Orders beyond the channels cross a thinner film, so a pattern this near a body becomes part of it."""
    return -np.log(_LEAST_COUPLING) * lattice.vectors[0][0] / (np.pi * (len(lattice.orders) + 1))


@lru_cache(maxsize=32)
def _widened(lattice: Lattice) -> Lattice:
    """With the orders that a face lists one by one."""
    return replace(lattice, harmonics=3 * len(lattice.orders) + 40)


class Interior(NamedTuple):
    """A body at the cases of one batch, for light of some `Axes`."""

    operators: BodyOperators
    layers: list[PatternedBlock]
    loads: list[Array]  # on the top face and on the bottom one

    def faces(self, block: Block) -> tuple[Face, Face]:
        to_channels, from_channels = self.operators.to_and_from_channels(block)
        top, bottom = self.loads
        return Face(to_channels, from_channels, top, True), Face(to_channels, from_channels, bottom, False)

    def chain(self, block: Block, in_lanes: bool = False) -> list[Quadrants]:
        cases = len(self.loads[0])
        top, bottom = (face.quadrants(cases, in_lanes) for face in self.faces(block))
        return [top, *(layer.quadrants.held(cases, in_lanes) for layer in self.layers), bottom]


class Body:
    """`span` says which of a stack's placed layers it is made of."""

    def __init__(
        self, span: range, layers: Sequence[Placed], backings: Backings, meshed: "_Meshed", lattice: Lattice
    ) -> None:
        self.span, self.layers, self.backings, self._lattice = span, layers, backings, lattice
        self.space, self.materials = meshed

    def size(self, block: Block, basis: Basis) -> int:
        """The count of unknowns that light in a block of channels takes."""
        return self.space.size * len(axes_of(block, basis))

    def interior(self, batch: Batch, axes: Axes) -> Interior:
        wide = batch.on_lattice(_widened(self._lattice))
        operators = BodyOperators(self.space, self.materials, batch, wide, axes)
        layers = [
            PatternedBlock(*operators.of_layer(number), batch.depth(each.layer.thickness), batch)
            for number, each in enumerate(self.layers)
        ]
        loads = {backing: operators.load(backing) for backing in dict.fromkeys(self.backings)}
        return Interior(operators, layers, [loads[backing] for backing in self.backings])

    def blocks(self, batch: Batch, blocks: Sequence[Block]) -> list[Quadrants]:
        """The S-matrix of a fixed body, in each block of a symmetry that it has."""
        needed = [axes_of(block, batch.fixed_basis) for block in blocks]
        interiors, found = {axes: self.interior(batch, axes) for axes in set(needed)}, []
        for block, axes in zip(blocks, needed):
            in_lanes = batch.compiled and suits_lanes(len(batch), self.space.size * len(axes))
            found.append(Quadrants(*map(as_array, reduce(star, interiors[axes].chain(block, in_lanes)))))
        return found

    def quadrants(self, batch: Batch) -> Quadrants:
        """The whole S-matrix of a fixed body."""
        basis = batch.fixed_basis
        blocks = blocks_of(basis, ("plane",) if basis.direction[1] == 0 else ())  # which parts s from p
        return Quadrants.of(assemble(blocks, [each.matrix() for each in self.blocks(batch, blocks)]))


class _Meshed(NamedTuple):
    space: ElementSpace
    materials: list[Material]


def _meshed(layers: tuple[Placed, ...], lattice: Lattice, stretch: Any = None) -> _Meshed | None:
    """None if there is no wall, or too many."""
    outline, harmonics = Outline(layers, lattice.vectors[0][0], stretch), len(lattice.orders)
    walls = np.array([[len(each.widths)] for each in outline.partitions])
    if _agreed((walls < 2) | (walls > max(_MOST_WALLS, 2 * harmonics)))[0]:
        return None
    return _Meshed(
        ElementSpace(mesh_of(outline, harmonics), _widened(lattice).orders[:, 0]), outline.materials
    )


_fixed_meshed = lru_cache(maxsize=32)(_meshed)


def _agreed(choices: Array) -> Array:
    """The row that all of `choices` [candidate, choice] equal."""
    if (choices != choices[0]).any():
        raise MixedBatchError(np.unique(choices, axis=0, return_inverse=True)[1])
    return choices[0]


def _spans(placed: Sequence[Placed], patterned: Sequence[int], reach: Array) -> list[range]:
    """Runs of `patterned` layers, each within `reach` of the next, that hold a metal."""
    distances = [
        value_of(sum(each.layer.thickness for each in placed[a + 1 : b])) for a, b in pairwise(patterned)
    ]
    are_metal, are_near = (
        [_metallic(placed[index].layer) for index in patterned],
        [d < reach for d in distances],
    )
    table = np.column_stack(np.broadcast_arrays(*map(np.atleast_1d, [*are_metal, *are_near])))
    metal, near = np.split(table, [len(patterned)], axis=1)
    run = np.cumsum(np.column_stack([np.ones(len(table), bool), ~near]), axis=1)
    has_metal = ((run[:, :, None] == run[:, None, :]) & metal[:, None, :]).any(axis=2)
    is_inside, is_joined = np.split(
        _agreed(np.hstack([has_metal, near & has_metal[:, 1:]])), [len(patterned)]
    )
    firsts, lasts = (
        np.array(patterned)[is_inside & ~np.insert(is_joined, at, False)] for at in (0, len(is_joined))
    )
    return [range(first, last + 1) for first, last in zip(firsts, lasts)]


def bodies_in(
    placed: Sequence[Placed], beyond: Backings, lattice: Lattice, stretch: Array | None = None
) -> list[Body]:
    """Top first. `beyond` is what lies above and below all of `placed`.

    The choice rests on each candidate's own numbers, and on no energy. It may raise `MixedBatchError`.
    """
    layers = [each.layer for each in placed]
    if lattice.dimensions == 2 or not any(map(holds_metal, layers)):
        return []
    patterned = [index for index, layer in enumerate(layers) if layer.shapes]
    reach = joining_distance(lattice) * value_of(array_of(1.0 if stretch is None else stretch))
    bodies = []
    for span in _spans(placed, patterned, reach):
        own = placed[span.start : span.stop]
        flat = tuple(Placed(replace(each.layer, thickness=0.0), each.shift) for each in own)
        is_fixed = stretch is None and not is_varied(flat)
        if meshed := _fixed_meshed(flat, lattice) if is_fixed else _meshed(flat, lattice, stretch):
            backings = beyond[0].behind(layers[: span.start][::-1]), beyond[1].behind(layers[span.stop :])
            bodies.append(Body(span, own, backings, meshed, lattice))
    return bodies


def bodies_of(stack: Stack) -> list[Body]:
    media = Backing(stack.media.above), Backing(stack.media.below)
    return bodies_in(stack.placed_layers(), media, stack.lattice, stack.stretch)


def with_bodies(placed: Sequence[Placed], bodies: Sequence[Body]) -> list[Placed | Body]:
    """With each body in place of its layers."""
    parts: list[Placed | Body] = list(placed)
    for body in reversed(bodies):
        parts[body.span.start : body.span.stop] = [body]
    return parts
