"""The narrowest width or spacing in a layer: what lithography must resolve."""

from collections.abc import Iterable
from functools import lru_cache, reduce

import numpy as np

from rmopt.base.tracing import is_recording, value_of
from rmopt.base.units import Array
from rmopt.structure.lattice import Lattice, rotation
from rmopt.structure.motion import wall_motion
from rmopt.structure.regions import NEIGHBOURS, edges_of, visible_regions, walls_of
from rmopt.structure.stack import Layer, Slab, Stack
from rmopt.structure.varied import as_drawn, varied_numbers

_SIDES = 144  # of an ellipse, which is then off by 2e-4 of its size
_SQUARE = 1e-8  # the cosine of an angle that counts as right
_SLIVER = 1e-11  # in periods: what rounding leaves between abutting stripes
_PAIRS_AT_ONCE = 2**18


def feature_size(stack: Stack) -> Array:
    """Per candidate, in nm. A stack with no pattern counts as having its shortest period."""
    by_lattice: dict[object, tuple[Slab, dict[Layer, None]]] = {}
    for slab in (item.slab for item in stack.items):
        patterned = dict.fromkeys(layer for layer in slab.layers if layer.shapes)
        if patterned:
            by_lattice.setdefault(slab.lattice, (slab, {}))[1].update(patterned)
    sizes = (_narrowest(layers, *stack.lattice_of(slab)) for slab, layers in by_lattice.values())
    return reduce(np.minimum, sizes) if by_lattice else _narrowest((), stack.lattice, stack.stretch)


def _narrowest(layers: Iterable[Layer], lattice: Lattice, stretch: Array | None) -> Array:
    if lattice.dimensions == 1:
        period = lattice.vectors[0][0]
        narrowest = np.ones(1)
        for layer in layers:
            narrowest = np.minimum(narrowest, _narrowest_run(layer, period, stretch))
        return narrowest * period * (1.0 if stretch is None else stretch)
    narrowest = np.linalg.norm(lattice.compact_cell, axis=1).min(keepdims=True)
    for layer in layers:
        narrowest = np.minimum(narrowest, _narrowest_chord(layer, lattice, stretch))
    return np.reshape(narrowest, 1)


def _narrowest_run(layer: Layer, period: float, stretch: Array | None) -> Array:
    """Of one material, in periods."""
    walls = walls_of(layer, period, 1.0 if stretch is None else stretch)
    count = walls.labels.shape[1]
    is_solid, places = value_of(walls.widths) > _SLIVER, np.arange(count)
    last_solid = np.maximum.accumulate(np.where(is_solid, places, -1), axis=1)
    last_solid = np.where(last_solid < 0, last_solid[:, -1:], last_solid)
    labels = np.take_along_axis(walls.labels, last_solid, axis=1)  # a sliver joins what lies on its left
    is_change = labels != np.roll(labels, 1, axis=1)
    two_periods = np.where(np.tile(is_change, 2), np.arange(2 * count), 2 * count)
    next_change = np.minimum.accumulate(two_periods[:, ::-1], axis=1)[:, ::-1][:, 1 : count + 1]
    ends = walls.positions[np.arange(len(labels))[:, None], next_change % count] + next_change // count
    return np.where(is_change, ends - walls.positions, 1.0).min(axis=1)


def _narrowest_chord(layer: Layer, lattice: Lattice, stretch: Array | None) -> Array:
    ends = _shortest_chord(as_drawn(layer), lattice)
    if ends is None:
        return np.array(np.inf)
    if is_recording(stretch, *varied_numbers(layer.shapes)):
        points = np.stack([ends, ends], axis=1)
        ends = ends + wall_motion(layer, lattice, stretch, points, _SIDES)[:, 0]
    chord = ends[1] - ends[0]
    return np.linalg.norm(chord if stretch is None else chord @ stretch, axis=0)


@lru_cache(maxsize=256)
def _shortest_chord(layer: Layer, lattice: Lattice) -> Array | None:
    """The ends of the shortest line that meets a wall squarely at both ends, [2, xy].

    Such lines are a disk's diameter, an ellipse's axes, a rectangle's sides, and the gaps between shapes.
    """
    import shapely

    cell, grid = lattice.compact_cell, 1e-9 * np.sqrt(lattice.area)
    by_material: dict[object, list[object]] = {}
    for material, region in visible_regions(layer, lattice, _SIDES)[0]:
        copies = [shapely.transform(region, lambda points, by=by: points + by) for by in NEIGHBOURS @ cell]
        by_material.setdefault(material, []).extend(copies if material != layer.material else [])
    # Growing a little closes the seams between cells; simplifying then drops the corners that they left.
    merged = (
        shapely.union_all(shapely.buffer(parts, grid, join_style="mitre"))
        for parts in by_material.values()
        if parts
    )
    edges = [edges_of(shapely.simplify(each, 10 * grid)) for each in merged]
    if not edges:
        return None
    starts, ends = (np.concatenate(part) for part in zip(*edges))
    arriving = np.concatenate([_arriving(*each) for each in edges])
    # The nine cells end in false walls, a whole cell from the middle one. A stripe's corners lie there.
    sources = np.concatenate([starts, (starts + ends) / 2])
    tangents = np.stack([np.concatenate([arriving, ends - starts]), np.tile(ends - starts, (2, 1))])
    is_home = (np.abs(sources @ np.linalg.inv(cell)) <= 0.5 + 1e-6).all(axis=1)
    sources, tangents = sources[is_home], tangents[:, is_home]
    step = max(1, _PAIRS_AT_ONCE // len(starts))
    chords = [
        _square_chords(sources[at : at + step], tangents[:, at : at + step], starts, ends, arriving)
        for at in range(0, len(sources), step)
    ]
    found = np.concatenate([np.zeros((0, 2, 2)), *chords])
    lengths = np.linalg.norm(found[:, 1] - found[:, 0], axis=1)
    is_true = (lengths > 100 * grid) & (np.abs(found[:, 1] @ np.linalg.inv(cell)) < 1.5 - 1e-6).all(axis=1)
    return found[is_true][lengths[is_true].argmin()] if is_true.any() else None


def _arriving(starts: Array, ends: Array) -> Array:
    """The edge that arrives at each edge's start."""
    by_end = {end: index for index, end in enumerate(map(tuple, ends.tolist()))}
    return (ends - starts)[[by_end[start] for start in map(tuple, starts.tolist())]].reshape(-1, 2)


def _unit(vectors: Array) -> Array:
    return vectors / np.hypot(vectors[..., :1], vectors[..., 1:])


def _is_square(before: Array, after: Array) -> Array:
    """Whether a direction lies between the normals at a corner, from its cosines with the two edges there."""
    return (np.minimum(before, after) <= _SQUARE) & (np.maximum(before, after) >= -_SQUARE)


def _square_chords(sources: Array, tangents: Array, starts: Array, ends: Array, arriving: Array) -> Array:
    """From points on walls to edges, [chord, 2, xy]. `tangents` run along the wall on both sides of each."""
    tangents, along = _unit(tangents), ends - starts
    # To the inside of an edge, a chord runs along that edge's normal.
    source, edge = np.nonzero(_is_square(*tangents @ (_unit(along) @ rotation(90)).T))
    share = ((sources[source] - starts[edge]) * along[edge]).sum(axis=1) / (along[edge] ** 2).sum(axis=1)
    feet = starts[edge] + share[:, None] * along[edge]
    to_edges = np.stack([sources[source], feet], axis=1)[(share >= 0) & (share <= 1)]
    # To a corner, it must be square at both ends.
    projections = tangents @ starts.T - (tangents * sources).sum(axis=-1, keepdims=True)
    source, edge = np.nonzero(_is_square(*projections / np.ptp(starts)))
    direction = (starts[edge] - sources[source]) / np.ptp(starts)
    is_met = _is_square(*((direction * _unit(each[edge])).sum(axis=1) for each in (arriving, along)))
    return np.concatenate([to_edges, np.stack([sources[source], starts[edge]], axis=1)[is_met]])
