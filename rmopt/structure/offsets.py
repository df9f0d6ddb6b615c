"""Shapes whose walls have all moved by one distance, along their normals. They may split, merge or vanish."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from rmopt.base import limits
from rmopt.base.tracing import array_of, is_recording, number, value_of, with_value
from rmopt.base.units import Array
from rmopt.structure.lattice import Lattice, as_vector, rotation
from rmopt.structure.layer import Layer
from rmopt.structure.materials import Material
from rmopt.structure.pieces import plain_polygons
from rmopt.structure.regions import Geometry, edges_of, outlines, polygons, stripes_of, translations_over
from rmopt.structure.shapes import Pixels, Polygon, Shape, Stripe
from rmopt.structure.varied import as_drawn

_MITRE_LIMIT = 20.0  # a tip that is sharper than 6° is cut off at so many times the distance
_SEAM = 1e-9  # of the cell's size: pieces of a drawing that are nearer than this touch


def offset_shapes(layer: Layer, distance: Any, lattice: Lattice, stretch: Array | None) -> tuple[Shape, ...]:
    """The layer's shapes with their walls `distance` nm further out.

    A pixel map or a layout is one periodic drawing: it has no wall where its pieces or its cells meet.
    """
    found: list[Shape] = []
    for material, run in groupby(layer.shapes, _material_if_piece):
        if material is not None:
            found += _offset_layout(list(run), material, distance, lattice, stretch)
            continue
        for shape in run:
            if isinstance(shape, Pixels):
                found += _offset_pixels(shape, layer.material, distance, lattice, stretch)
            elif isinstance(shape, Polygon):
                found += _offset_polygon(shape, distance, lattice)
            else:
                found.append(shape.grown(2 * distance))
    return tuple(found)


def _material_if_piece(shape: Shape) -> Material | None:
    return shape.material if isinstance(shape, Stripe | Polygon) and shape.is_piece else None


def _offset_polygon(shape: Polygon, distance: Any, lattice: Lattice) -> Iterator[Polygon]:
    import shapely

    edges = _edges(shape)
    drawn = shapely.Polygon(value_of(edges)[:, 0])
    if drawn.area > 0:
        yield from _as_shapes(_buffered(drawn, distance), shape.material, edges, distance, lattice, None)


def _offset_layout(
    pieces: Sequence[Any], material: Material, distance: Any, lattice: Lattice, stretch: Array | None
) -> Iterator[Shape]:
    if lattice.dimensions == 1:
        return _offset_bars(pieces, material, distance, lattice, stretch)
    import shapely

    edges = list(map(_edges, pieces))
    parts = [shapely.Polygon(value_of(each)[:, 0]) for each in edges]
    return _offset_drawing(parts, np.concatenate(edges), material, distance, lattice, stretch)


def _offset_pixels(
    shape: Pixels, background: Material, distance: Any, lattice: Lattice, stretch: Array | None
) -> Iterator[Shape]:
    """Each material grows into those that are listed before it, and all grow into the layer's own.

    So each in turn is drawn wherever it or a later one lies.
    """
    ranked = sorted(
        dict.fromkeys(shape.materials[label] for label in np.unique(shape.labels)),
        key=lambda each: (each is not None, each != background),
    )
    for rank, material in enumerate(ranked):
        if material is None:
            continue
        mask = replace(
            shape, materials=tuple(material if x in ranked[rank:] else None for x in shape.materials)
        )
        if rank == 0:  # it fills the cell
            yield replace(mask, materials=(material,), rows=1, data=b"\0")
        elif lattice.dimensions == 1:
            bars = stripes_of(mask, 1.0 if stretch is None else stretch)
            yield from _offset_bars(bars, material, distance, lattice, stretch)
        else:
            parts = [outline for _, outline in outlines(as_drawn(mask), lattice)]
            center = array_of(shape.center)
            in_map = np.concatenate([np.stack(edges_of(each), axis=1) for each in parts]) - value_of(center)
            edges = (in_map if stretch is None else in_map @ stretch) + center
            yield from _offset_drawing(parts, edges, material, distance, lattice, stretch)


def _offset_bars(
    bars: Sequence[Stripe], material: Material, distance: Any, lattice: Lattice, stretch: Array | None
) -> Iterator[Stripe]:
    """Of a 1D drawing. Bars that touch, within the cell or across its edge, are one."""
    period = lattice.vectors[0][0] * (1.0 if stretch is None else stretch)

    def touches(end: Any, start: Any) -> bool:
        return bool(np.all(value_of(start - end) < _SEAM * lattice.vectors[0][0]))

    spans: list[tuple[Any, Any]] = []
    for bar in sorted(bars, key=lambda each: np.ravel(value_of(each.center[0]))[0]):
        start, end = bar.center[0] - bar.width / 2, bar.center[0] + bar.width / 2
        if spans and touches(spans[-1][1], start):
            start, end = spans[-1][0], np.maximum(spans.pop()[1], end)
        spans.append((start, end))
    if touches(spans[-1][1], spans[0][0] + period):
        if len(spans) == 1:  # it has no wall
            yield Stripe(material, (0.0, 0.0), number(2 * period))
            return
        spans[0] = (spans.pop()[0] - period, spans[0][1])
    for start, end in spans:
        yield Stripe(material, as_vector([(start + end) / 2, 0.0]), number(end - start)).grown(2 * distance)


def _offset_drawing(
    parts: Sequence[Geometry],
    edges: Array,
    material: Material,
    distance: Any,
    lattice: Lattice,
    stretch: Array | None,
) -> Iterator[Polygon]:
    """Of a 2D drawing that is made of `parts` with these `edges`, as polygons within one cell."""
    import shapely

    cell, seam = lattice.compact_cell, _SEAM * np.sqrt(lattice.area)
    frame = shapely.Polygon(np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2 @ cell)
    reach = shapely.buffer(frame, 2 * abs(float(value_of(distance))) + 10 * seam, join_style="mitre")
    around = translations_over(shapely.get_coordinates(reach), lattice)
    spanned = translations_over(shapely.get_coordinates(parts), lattice)
    moves = (
        np.unique(np.rint((around[:, None] - spanned).reshape(-1, 2) @ np.linalg.inv(cell)), axis=0) @ cell
    )
    images = [shapely.transform(part, lambda points, by=by: points + by) for by in moves for part in parts]
    # Growing a little closes the seams; simplifying then drops the corners that they left.
    closed = shapely.buffer(shapely.intersection(images, reach), seam, join_style="mitre")
    whole = shapely.simplify(shapely.union_all(closed), 10 * seam)
    region = shapely.intersection(_buffered(whole, value_of(distance) - seam), frame)
    all_edges = (edges + (moves if stretch is None else moves @ stretch)[:, None, None]).reshape(-1, 2, 2)
    return _as_shapes(region, material, all_edges, distance, lattice, stretch)


def _edges(shape: Polygon) -> Array:
    """[edge, start or end, xy], with the inside on their left."""
    corners = array_of(shape.vertices) + array_of(shape.center)
    (x, y), (next_x, next_y) = value_of(corners).T, np.roll(value_of(corners), -1, axis=0).T
    corners = corners if (x * next_y - y * next_x).sum() > 0 else corners[::-1]
    return np.stack([corners, np.roll(corners, -1, axis=0)], axis=1)


def _buffered(region: Geometry, distance: Any) -> Geometry:
    return region.buffer(float(value_of(distance)), join_style="mitre", mitre_limit=_MITRE_LIMIT)


def _as_shapes(
    region: Geometry, material: Material, edges: Array, distance: Any, lattice: Lattice, stretch: Array | None
) -> Iterator[Polygon]:
    """The `region`, whose walls lie `distance` outside some of the drawn `edges`, and move with them."""
    grid = 2.0 ** np.floor(np.log2(1e-13 * np.sqrt(lattice.area)))
    for part in polygons(region):
        for piece in plain_polygons(part, limits.VERTICES, grid):
            corners = edges_of(piece)[0]
            center = corners.mean(axis=0)
            if is_recording(edges, distance, stretch):
                corners = with_value(_corner_motion(corners, edges, distance, stretch), corners)
            yield Polygon(material, as_vector(center), tuple(map(as_vector, corners - center)))


def _outward_normals(along: Array) -> Array:
    return along @ rotation(90) / np.maximum(np.linalg.norm(along, axis=1), 1e-300)[:, None]


def _corner_motion(corners: Array, edges: Array, distance: Any, stretch: Array | None) -> Array:
    """Something that changes as the `corners` do. Its value means nothing.

    A wall keeps n·(r − start) = distance, with the normal n and the start of the edge that it came from.
    Any other side is a cut, which stays where it is in the cell. A corner follows both of its sides.
    """
    ends = np.roll(corners, -1, axis=0)
    own, middles = _outward_normals(ends - corners), (corners + ends) / 2
    starts, normals = edges[:, 0], _outward_normals(edges[:, 1] - edges[:, 0])
    plain_starts, plain_normals, along = (
        value_of(starts),
        value_of(normals),
        np.diff(value_of(edges), axis=1)[:, 0],
    )
    size = np.ptp(plain_starts)
    heights = middles @ plain_normals.T - (plain_starts * plain_normals).sum(axis=1) - value_of(distance)
    is_match = (own @ plain_normals.T > 1 - 1e-9) & (np.abs(heights) < 1e-7 * size)
    lengths = np.maximum(np.linalg.norm(along, axis=1), 1e-300)
    from_middle = (middles @ along.T - ((plain_starts + along / 2) * along).sum(axis=1)) / lengths
    source = np.where(is_match, np.abs(from_middle) - lengths / 2, np.inf).argmin(axis=1)

    def outwards(points: Array) -> Array:
        """How each side moves along its normal, at one point on it."""
        of_wall = distance - ((points - starts[source]) * normals[source]).sum(axis=1)
        of_cut = ((points if stretch is None else points @ stretch) * own).sum(axis=1)
        return np.where(is_match.any(axis=1), of_wall, of_cut)

    steps = np.stack([np.roll(outwards(ends), 1, axis=0), outwards(corners)], axis=1)
    sides = np.stack([np.roll(own, 1, axis=0), own], axis=1)
    return (np.linalg.pinv(sides, rcond=1e-6) @ steps[..., None])[..., 0]
