"""What is left of each shape in the unit cell once later shapes and periodic images have covered it."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from rmopt.base import limits
from rmopt.base.errors import InputError
from rmopt.base.units import Array
from rmopt.structure.lattice import Lattice, rotation
from rmopt.structure.materials import Material
from rmopt.structure.shapes import Ellipse, Pixels, Polygon, Shape, Stripe
from rmopt.structure.stack import Layer

Geometry = Any  # a shapely geometry; shapely is imported only where a 2D lattice needs it
_ELLIPSE_SIDES = 720  # a multiple of 12, so that the polygon keeps the lattice's symmetry


def intervals(layer: Layer, period: float) -> list[tuple[Material, float, float]]:
    """A 1D layer as (material, start, end), covering one period from x = 0 without overlap."""
    stripes = [stripe for shape in layer.shapes for stripe in _stripes(shape)]
    edges = [(stripe.center[0] + side * stripe.width / 2) % period for stripe in stripes for side in (-1, 1)]
    cuts = np.unique([0.0, period, *edges])
    middles = (cuts[1:] + cuts[:-1]) / 2
    top = np.zeros(len(middles), int)
    for number, stripe in enumerate(stripes, start=1):
        top[(middles - stripe.center[0] + stripe.width / 2) % period < stripe.width] = number
    materials = [layer.material, *(stripe.material for stripe in stripes)]
    return [(materials[number], start, end) for number, (start, end) in zip(top, pairwise(cuts))]


def _stripes(shape: Shape) -> list[Stripe]:
    if isinstance(shape, Stripe):
        return [shape]
    if not isinstance(shape, Pixels) or shape.rows > 1:
        raise InputError("a 1D lattice takes only stripes and one-row pixel maps; give `period = [px, py]`")
    step = shape.axes[0][0] / shape.labels.size
    start = shape.center[0] - shape.axes[0][0] / 2
    return [
        Stripe(material, (start + (first + last) / 2 * step, 0.0), abs(step) * (last - first))
        for label, first, last in _runs(shape.labels[0])
        if (material := shape.materials[label]) is not None
    ]


def _runs(row: Array) -> list[tuple[int, int, int]]:
    cuts = [0, *(np.flatnonzero(row[1:] != row[:-1]) + 1).tolist(), len(row)]
    return [(int(row[first]), first, last) for first, last in pairwise(cuts)]


def bounded(shape: Shape, lattice: Lattice) -> Ellipse | Polygon | Pixels:
    """On a 2D lattice a stripe is a rectangle one lattice translation long."""
    if not isinstance(shape, Stripe):
        return shape
    turned = lattice.cell @ rotation(shape.angle)
    length = replace(lattice, vectors=tuple(map(tuple, turned))).period_along(1)
    if length is None:
        raise InputError("a stripe runs along y, and this lattice does not repeat along y; use a rectangle")
    return Polygon.rectangle(shape.material, shape.center, (shape.width, length), shape.angle)


def outlines(shape: Shape, lattice: Lattice) -> list[tuple[Material, Geometry]]:
    """One shape's polygons, with its centre moved into the cell around the origin."""
    import shapely

    shape = bounded(shape, lattice)
    cell = lattice.compact_cell
    center = shape.center - np.rint(shape.center @ np.linalg.inv(cell)) @ cell
    if isinstance(shape, Pixels):
        return _pixel_outlines(shape, center)
    if isinstance(shape, Ellipse):
        step = 2 * np.pi / _ELLIPSE_SIDES
        turn = np.arange(_ELLIPSE_SIDES) * step
        equal_area = np.sqrt(step / np.sin(step)) * np.array(shape.radii)
        points = np.column_stack([np.cos(turn), np.sin(turn)]) * equal_area @ rotation(shape.angle).T
    else:
        points = np.array(shape.vertices)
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


def visible_regions(layer: Layer, lattice: Lattice) -> tuple[list[tuple[Material, Geometry]], bool]:
    """The shapes' visible parts inside one 2D cell, and whether anything overlapped."""
    import shapely

    cell = lattice.compact_cell
    frame = shapely.Polygon(np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2 @ cell)
    # Snapping to a fine grid closes the slivers that rounding leaves between abutting shapes.
    grid = 2.0 ** np.floor(np.log2(1e-11 * np.sqrt(lattice.area)))
    regions, covered, drawn_area = [], shapely.Polygon(), 0.0
    for shape in reversed(layer.shapes):
        for material, outline in outlines(shape, lattice):
            corners = shapely.get_coordinates(outline) @ np.linalg.inv(cell)
            low, high = np.rint(corners.min(axis=0)).astype(int), np.rint(corners.max(axis=0)).astype(int)
            offsets = np.mgrid[low[0] : high[0] + 1, low[1] : high[1] + 1].reshape(2, -1).T @ cell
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


def materials_at(layer: Layer, lattice: Lattice, points: Array) -> list[Material]:
    """The material at each (x, y)."""
    if lattice.dimensions == 1:
        pieces = intervals(layer, period := lattice.vectors[0][0])
        which = np.searchsorted([start for _, start, _ in pieces], points[:, 0] % period, side="right") - 1
        return [pieces[number][0] for number in which]
    import shapely

    cell = lattice.compact_cell
    inside = (points - np.rint(points @ np.linalg.inv(cell)) @ cell) * (1 - 1e-9)
    found = [layer.material] * len(points)
    for material, region in visible_regions(layer, lattice)[0]:
        for index in np.flatnonzero(shapely.intersects_xy(region, inside)):
            found[index] = material
    return found
