"""What is left of each shape in the unit cell once later shapes and periodic images have covered it."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from rmopt.base import limits
from rmopt.base.errors import InputError
from rmopt.base.tracing import array_of, value_of
from rmopt.base.units import Array
from rmopt.structure.lattice import Lattice, rotation
from rmopt.structure.layer import Layer
from rmopt.structure.materials import Material
from rmopt.structure.shapes import Ellipse, Pixels, Polygon, Shape, Stripe

Geometry = Any  # a shapely geometry; shapely is imported only where a 2D lattice needs it
ELLIPSE_SIDES = 720  # a multiple of 12, so that the polygon keeps the lattice's symmetry
NEIGHBOURS = np.mgrid[-1:2, -1:2].reshape(2, -1).T  # a cell, in the middle, and the eight around it


class Walls(NamedTuple):
    """A 1D layer cut at every edge of its stripes. Each array is [candidate, wall], from left to right."""

    positions: Array  # in periods, from 0 to 1
    labels: Array  # of the material on the right of each wall
    materials: list[Material]
    sides: Array  # −1 for a stripe's left edge, and +1 for its right one

    @property
    def widths(self) -> Array:
        """From each wall to the next, in periods."""
        following = np.concatenate([self.positions[:, 1:], self.positions[:, :1] + 1], axis=1)
        return following - self.positions


def walls_of(layer: Layer, period: float, stretch: Any = 1.0) -> Walls:
    """The true period is `period`·`stretch`."""
    stripes = [stripe for shape in layer.shapes for stripe in stripes_of(shape, stretch)]
    materials = list(dict.fromkeys([layer.material, *(stripe.material for stripe in stripes)]))
    sizes = array_of([(stripe.center[0], stripe.width) for stripe in stripes] or [(0.0, 0.0)])
    sizes = sizes.reshape(len(sizes), 2, -1) / (period * stretch)
    centers, widths = sizes[:, 0].T, sizes[:, 1].T
    edges = np.concatenate([centers - widths / 2, centers + widths / 2], axis=1) % 1.0
    order = np.argsort(edges, axis=1, kind="stable")
    positions, sides = edges[np.arange(len(edges))[:, None], order], np.where(order < len(sizes), -1, 1)
    plain = Walls(value_of(positions), np.zeros(positions.shape, int), materials, sides)
    middles = plain.positions + plain.widths / 2
    for stripe, center, width in zip(stripes, value_of(centers).T[..., None], value_of(widths).T[..., None]):
        plain.labels[(middles - center + width / 2) % 1.0 < width] = materials.index(stripe.material)
    return plain._replace(positions=positions)


def intervals(layer: Layer, period: float) -> list[tuple[Material, float, float]]:
    """A 1D layer as (material, start, end), covering one period from x = 0 without overlap."""
    (positions,), (labels,), materials, _ = walls_of(layer, period)
    pieces = zip([labels[-1], *labels], pairwise([0.0, *positions * period, period]))
    return [(materials[label], start, end) for label, (start, end) in pieces if end > start]


def check_fits_1d(shape: Shape) -> None:
    if not isinstance(shape, Stripe) and not (isinstance(shape, Pixels) and shape.rows == 1):
        raise InputError("a 1D lattice takes only stripes and one-row pixel maps; give `period = [px, py]`")


def stripes_of(shape: Shape, stretch: Any) -> list[Stripe]:
    if isinstance(shape, Stripe):
        return [shape]
    assert isinstance(shape, Pixels)
    length = shape.axes[0][0] * stretch
    step, start = length / shape.labels.size, shape.center[0] - length / 2
    return [
        Stripe(material, (start + (first + last) / 2 * step, 0.0), abs(step) * (last - first))
        for label, first, last in _runs(shape.labels[0])
        if (material := shape.materials[label]) is not None
    ]


def _runs(row: Array) -> list[tuple[int, int, int]]:
    cuts = [0, *(np.flatnonzero(row[1:] != row[:-1]) + 1).tolist(), len(row)]
    return [(int(row[first]), first, last) for first, last in pairwise(cuts)]


def bounded(shape: Shape, lattice: Lattice, stretch: Array | None = None) -> Ellipse | Polygon | Pixels:
    """On a 2D lattice a stripe is a rectangle one lattice translation long."""
    if not isinstance(shape, Stripe):
        return shape
    turned = lattice.cell @ rotation(shape.angle)
    length = replace(lattice, vectors=tuple(map(tuple, turned))).period_along(1)
    if length is None:
        raise InputError("a stripe runs along y, and this lattice does not repeat along y; use a rectangle")
    if stretch is not None:
        length = length * np.linalg.norm(rotation(shape.angle)[:, 1] @ stretch)
    return Polygon.rectangle(shape.material, shape.center, (shape.width, length), shape.angle)


def corners_of(shape: Ellipse | Polygon, sides: int = ELLIPSE_SIDES) -> Array:
    """Measured from the shape's centre. An ellipse becomes a polygon of the same area."""
    if isinstance(shape, Polygon):
        return array_of(shape.vertices)
    step = 2 * np.pi / sides
    turn = np.arange(sides) * step
    equal_area = np.sqrt(step / np.sin(step)) * array_of(shape.radii)
    return np.column_stack([np.cos(turn), np.sin(turn)]) * equal_area @ rotation(shape.angle).T


def outlines(shape: Shape, lattice: Lattice, sides: int = ELLIPSE_SIDES) -> list[tuple[Material, Geometry]]:
    """One shape's polygons, with its centre moved into the cell around the origin."""
    import shapely

    shape = bounded(shape, lattice)
    cell = lattice.compact_cell
    center = shape.center - np.rint(shape.center @ np.linalg.inv(cell)) @ cell
    if isinstance(shape, Pixels):
        return _pixel_outlines(shape, center)
    points = corners_of(shape, sides)
    if np.ptp(points @ np.linalg.inv(cell), axis=0).max() > limits.CELLS:
        raise InputError(f"the shape spans more than {limits.CELLS} cells; are its sizes in nm?")
    polygon = shapely.Polygon(points + center)
    if polygon.convex_hull.area <= 1e-12 * lattice.area:
        return []
    if not polygon.is_valid:
        raise InputError("the polygon's edges cross or touch each other", "vertices")
    return [(shape.material, polygon)]


def _pixel_outlines(shape: Pixels, center: Array) -> list[tuple[Material, Geometry]]:
    import shapely

    boxes: dict[int, list[Geometry]] = {}
    for number, row in enumerate(shape.labels):
        for label, first, last in _runs(row):
            boxes.setdefault(label, []).append(shapely.box(first, number, last, number + 1))

    def place(points: Array) -> Array:
        return (points / shape.labels.shape[::-1] - 0.5) @ np.array(shape.axes) + center

    return [
        (material, shapely.transform(shapely.union_all(parts), place))
        for label, parts in boxes.items()
        if (material := shape.materials[label]) is not None
    ]


def translations_over(points: Array, lattice: Lattice) -> Array:
    """The lattice vectors of all the cells that the points' bounding box reaches."""
    cell = lattice.compact_cell
    fractions = points @ np.linalg.inv(cell)
    low, high = np.rint(fractions.min(axis=0) - 1e-9), np.rint(fractions.max(axis=0) + 1e-9)
    return np.mgrid[low[0] : high[0] + 1, low[1] : high[1] + 1].reshape(2, -1).T @ cell


def are_apart(shapes: Sequence[Ellipse | Polygon | Pixels], lattice: Lattice) -> bool:
    """A quick test, by enclosing circles, that no shape meets another or a periodic image."""
    radii = []
    for shape in shapes:
        if isinstance(shape, Pixels):
            return len(shapes) == 1
        radii.append(
            max(shape.radii) if isinstance(shape, Ellipse) else np.hypot(*np.transpose(shape.vertices)).max()
        )
    cell, centers = lattice.compact_cell, np.array([shape.center for shape in shapes])
    between = centers[:, None] - centers
    between -= np.rint(between @ np.linalg.inv(cell)) @ cell
    distances = np.linalg.norm(between[:, :, None] + NEIGHBOURS @ cell, axis=-1)
    distances[np.arange(len(shapes)), np.arange(len(shapes)), len(NEIGHBOURS) // 2] = np.inf
    return bool((distances.min(axis=-1) > 1.001 * np.add.outer(radii, radii)).all())


def visible_regions(
    layer: Layer, lattice: Lattice, sides: int = ELLIPSE_SIDES
) -> tuple[list[tuple[Material, Geometry]], bool]:
    """The shapes' visible parts inside one 2D cell, and whether anything overlapped."""
    import shapely

    cell = lattice.compact_cell
    frame = shapely.Polygon(np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2 @ cell)
    # Snapping to a fine grid closes the slivers that rounding leaves between abutting shapes.
    grid = 2.0 ** np.floor(np.log2(1e-11 * np.sqrt(lattice.area)))
    regions, covered, drawn_area = [], shapely.Polygon(), 0.0
    for shape in reversed(layer.shapes):
        for material, outline in outlines(shape, lattice, sides):
            offsets = translations_over(shapely.get_coordinates(outline), lattice)
            images = [shapely.transform(outline, lambda points, by=by: points - by) for by in offsets]
            parts = polygons(shapely.intersection(images, frame, grid_size=grid))
            whole = shapely.union_all(parts, grid_size=grid)
            visible = polygons(shapely.difference(whole, covered, grid_size=grid))
            regions.append((material, shapely.MultiPolygon(visible)))
            covered = shapely.MultiPolygon(polygons(shapely.union(covered, whole, grid_size=grid)))
            drawn_area += outline.area
    return regions, drawn_area - covered.area > 1e-9 * lattice.area


def polygons(geometry: Geometry) -> list[Geometry]:
    """The parts of a geometry that have an area."""
    import shapely

    return [part for part in shapely.get_parts(shapely.get_parts(geometry)) if part.area > 0]


def edges_of(geometry: Geometry) -> tuple[Array, Array]:
    """The starts and ends, [edge, xy], of the edges of every polygon, whose inside lies on their left."""
    import shapely

    rings = shapely.get_rings([shapely.geometry.polygon.orient(part) for part in polygons(geometry)] or None)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    is_edge = ring[1:] == ring[:-1]
    return points[:-1][is_edge], points[1:][is_edge]


def materials_at(layer: Layer, lattice: Lattice, points: Array) -> list[Material]:
    """The material at each (x, y), as the job defines it."""
    if lattice.dimensions == 1:
        pieces = intervals(layer, period := lattice.vectors[0][0])
        which = np.searchsorted([start for _, start, _ in pieces], points[:, 0] % period, side="right") - 1
        return [pieces[number][0].unturned for number in which]
    import shapely

    cell = lattice.compact_cell
    inside = (points - np.rint(points @ np.linalg.inv(cell)) @ cell) * (1 - 1e-9)
    found = [layer.material.unturned] * len(points)
    for material, region in visible_regions(layer, lattice)[0]:
        for index in np.flatnonzero(shapely.intersects_xy(region, inside)):
            found[index] = material.unturned
    return found
