"""The waves at the faces of a chain of layers, and their derivatives by the adjoint method.

The *adjoint* waves are those in the transposed chain, with the wanted waves' cotangents as its sources.
A change δS of any element then changes the result by (adjoint waves in)ᵀ·δS·(waves in).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from rmopt.base.tracing import derived, value_of
from rmopt.base.units import Array
from rmopt.fmm.any_layer import SolvedBlock
from rmopt.fmm.faces import Face, FaceWaves
from rmopt.fmm.matrices import as_array, held, spread
from rmopt.fmm.smatrix import Quadrants, solve_chain

Pairs = Iterator[tuple[Array, Array]]  # traced inputs with their cotangents
_Launched = dict[tuple[int, bool], Array]  # waves by their face, and by whether they go down


@dataclass(frozen=True, eq=False)
class SplitLayer:
    """A patterned layer as its own symmetry blocks, each with its vectors in the chain's channels."""

    blocks: list[SolvedBlock]
    vectors: list[Array]

    def quadrants(self, cases: int, in_lanes: bool) -> Quadrants:
        parts = [block.quadrants.held(cases, in_lanes) for block in self.blocks]
        reflection = spread([part.top for part in parts], self.vectors)
        transmission = spread([part.up for part in parts], self.vectors)
        if all(part.bottom is part.top and part.down is part.up for part in parts):
            return Quadrants(reflection, transmission, transmission, reflection)
        down, bottom = (spread([part[side] for part in parts], self.vectors) for side in (2, 3))
        return Quadrants(reflection, transmission, down, bottom)


class Shifted(NamedTuple):
    layer: SplitLayer
    phases: Array  # exp(iG·shift), [case or 1, channel]


Element = Quadrants | Shifted | Face  # the quadrants are diagonal


class _Waves(NamedTuple):
    """At one element, each [case, channel, source]."""

    from_above: Array
    from_below: Array
    going_up: Array
    going_down: Array

    def at_face(self, is_top: bool) -> FaceWaves:
        if is_top:
            return FaceWaves(self.from_above, self.from_below + self.going_down)
        return FaceWaves(self.from_below, self.from_above + self.going_up)


def chain_waves(
    elements: Sequence[Element],
    ends: tuple[Array, Array],
    sources: tuple[Array, Array],
    in_lanes: bool,
    wanted: Sequence[tuple[int, bool]],
) -> list[Array]:
    """The port waves [case, channel, source] for each of `wanted`: a face, and whether the wave goes down.

    `ends` are the diagonal reflections that close the chain, and `sources` are launched into it there.
    """
    cases = len(sources[0])
    layers = dict.fromkeys(each.layer for each in elements if isinstance(each, Shifted))
    solved = {layer: layer.quadrants(cases, in_lanes) for layer in layers}

    def quadrants(element: Element) -> Quadrants:
        if isinstance(element, Shifted):
            return solved[element.layer].shifted(value_of(element.phases))
        if isinstance(element, Face):
            return element.quadrants(cases, in_lanes)
        return Quadrants(*map(value_of, element))

    chain = list(map(quadrants, elements))

    sizes = [sources[0].shape[1], *(part.bottom.shape[1] for part in chain)]  # a body has its own
    rows = [slice(*each) for each in pairwise(accumulate((sizes[face] for face, _ in wanted), initial=0))]

    def waves_in(parts: list[Quadrants], launched: _Launched) -> tuple[list[Array], list[Array]]:
        zeros = {n: held(np.zeros((cases, n, sources[0].shape[2])), cases, in_lanes) for n in set(sizes)}
        up, down = ([zeros[size] for size in sizes] for _ in range(2))
        for (face, is_down), wave in launched.items():
            (down if is_down else up)[face] = held(wave, cases, in_lanes)
        down, up = solve_chain(parts, (value_of(ends[0]), value_of(ends[1])), down, up)
        return list(map(as_array, down)), list(map(as_array, up))

    down, up = waves_in(chain, {(0, True): value_of(sources[0]), (len(chain), False): value_of(sources[1])})

    def pullback(cotangent: Array) -> Pairs:
        launched = {(face, not is_down): cotangent[:, own] for (face, is_down), own in zip(wanted, rows)}
        adjoint_down, adjoint_up = waves_in([each.transposed() for each in chain], launched)
        yield from zip(sources, (adjoint_up[0], adjoint_down[-1]))
        yield from zip(ends, (_overlap(adjoint_up[0], up[0]), _overlap(adjoint_down[-1], down[-1])))
        uses: dict[SplitLayer, list[tuple[_Waves, _Waves, Array]]] = {layer: [] for layer in layers}
        for face, element in enumerate(elements):
            waves = _Waves(down[face], up[face + 1], up[face], down[face + 1])
            adjoint = _Waves(  # what is launched at its faces has not come out of it
                adjoint_down[face],
                adjoint_up[face + 1],
                adjoint_up[face] - launched.get((face, False), 0),
                adjoint_down[face + 1] - launched.get((face + 1, True), 0),
            )
            if isinstance(element, Shifted):
                uses[element.layer].append((waves, adjoint, value_of(element.phases)[..., None]))
                yield element.phases, _of_phases(waves, adjoint) / value_of(element.phases)
            elif isinstance(element, Face):
                yield from element.pullback(*(each.at_face(element.is_top) for each in (waves, adjoint)))
            else:  # in the order of the quadrants
                yield from zip(element, (_overlap(out, into) for out in adjoint[:2] for into in waves[:2]))
        for layer, places in uses.items():
            yield from _of_layer(layer, places)

    inputs = [*ends, *sources, *(part for each in elements for part in each)]
    inputs += [part for layer in layers for block in layer.blocks for part in block.inputs]
    found = np.concatenate([(down if is_down else up)[face] for face, is_down in wanted], axis=1)
    traced = derived(found, inputs, pullback)
    return [traced[:, own] for own in rows]


def _overlap(adjoint: Array, wave: Array) -> Array:
    return (adjoint * wave).sum(axis=-1)


def _of_phases(waves: _Waves, adjoint: _Waves) -> Array:
    """φ times its cotangent. The element is φ⁻¹·S·φ, so φ scales what goes in and unscales what comes out."""
    going_in = _overlap(adjoint.going_up, waves.from_above) + _overlap(adjoint.going_down, waves.from_below)
    coming_out = _overlap(adjoint.from_above, waves.going_up) + _overlap(adjoint.from_below, waves.going_down)
    return going_in - coming_out


def _of_layer(layer: SplitLayer, places: list[tuple[_Waves, _Waves, Array]]) -> Pairs:
    """All the places of one layer go through its derivative together, as further sources."""
    waves, adjoint = (
        [np.concatenate(each, axis=-1) for each in zip(*by_place)]
        for by_place in (
            [(own.from_above * phases, own.from_below * phases) for own, _, phases in places],
            [(own.from_above / phases, own.from_below / phases) for _, own, phases in places],
        )
    )
    for block, vectors in zip(layer.blocks, layer.vectors):
        if block.is_differentiable:
            yield from block.cotangents(
                *((vectors.T @ above, vectors.T @ below) for above, below in (waves, adjoint))
            )
