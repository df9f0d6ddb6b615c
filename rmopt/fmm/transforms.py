"""Closed-form Fourier transforms of a layer's regions: ∫ exp(−iG·r) d²r / cell area.

Coefficients do not change when a layer and its lattice are stretched together. So where the lattice
varies, the shapes are taken back to the unstretched one, and G stays as it is.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from rmopt.base.tracing import array_of, is_recording, value_of
from rmopt.base.units import Array
from rmopt.structure.lattice import Lattice, rotation
from rmopt.structure.materials import Material
from rmopt.structure.motion import unstretched, wall_motion
from rmopt.structure.regions import Geometry, are_apart, bounded, edges_of, visible_regions, walls_of
from rmopt.structure.shapes import Ellipse, Pixels
from rmopt.structure.stack import Layer
from rmopt.structure.varied import as_drawn, varied_numbers

Transform = Callable[[Array], Array]  # of G, [count, xy]
_EMPTY = 1e-9  # share of the cell below which a material is not there
_EDGES_AT_ONCE = 64


def stripe_coefficients(layer: Layer, period: float, stretch: Any, orders: Array) -> dict[Material, Array]:
    """Each material's coefficients in a 1D layer, [candidate, order]. The first order must be zero.

    A wall at x, in periods, where the material begins (+) or ends (−), adds ±exp(−2πimx) / 2πim to order m.
    """
    walls = walls_of(layer, period, 1.0 if stretch is None else stretch)
    is_inside = (walls.labels[:, None] == np.arange(len(walls.materials))[:, None]).astype(float)
    jumps = is_inside - np.roll(is_inside, 1, axis=-1)
    rate = 2j * np.pi * orders[1:]
    shares = is_inside @ walls.widths[..., None]
    values = np.concatenate([shares, jumps @ np.exp(-rate * walls.positions[..., None]) / rate], axis=-1)
    # A stripe that varies may grow from nothing.
    is_there = (value_of(shares)[..., 0] > _EMPTY).any(axis=0) | is_recording(values)
    return {material: values[:, index] for index, material in enumerate(walls.materials) if is_there[index]}


def indicator_coefficients(
    layer: Layer, lattice: Lattice, stretch: Array | None, g: Array
) -> dict[Material, Array]:
    """Each material's coefficients in a 2D layer. The first G must be zero."""
    found = {layer.material: np.eye(1, len(g), dtype=complex)[0]}
    for material, transform in _parts(layer, lattice, stretch):
        if material != layer.material:
            values = transform(g) / lattice.area
            found[material] = found.get(material, 0) + values
            found[layer.material] = found[layer.material] - values
    return {material: values for material, values in found.items() if value_of(values)[0].real > _EMPTY}


def _parts(layer: Layer, lattice: Lattice, stretch: Array | None) -> list[tuple[Material, Transform]]:
    if not layer.shapes:
        return []
    shapes = [bounded(shape, lattice, stretch) for shape in layer.shapes]
    if not are_apart([as_drawn(shape) for shape in shapes], lattice):
        regions, overlapping = visible_regions(as_drawn(layer), lattice)
        if overlapping:
            return [(material, _region(region, layer, lattice, stretch)) for material, region in regions]
    parts: list[tuple[Material, Transform]] = []
    for shape in shapes:
        center = unstretched(array_of(shape.center), stretch)
        if isinstance(shape, Pixels):
            labelled = enumerate(shape.materials)
            parts += [(each, partial(_pixels, shape, label, center)) for label, each in labelled if each]
        elif isinstance(shape, Ellipse):
            axes = unstretched(rotation(shape.angle).T, stretch)
            parts.append((shape.material, partial(_ellipse, array_of(shape.radii), axes, center)))
        else:
            corners = unstretched(array_of(shape.vertices), stretch) + center
            parts.append((shape.material, partial(_polygon, corners)))
    return parts


def _sinc(x: Array) -> Array:
    return np.sinc(x / np.pi)


def _ellipse(radii: Array, axes: Array, center: Array, g: Array) -> Array:
    from scipy.special import j1

    x = np.maximum(np.linalg.norm(g @ axes.T * radii, axis=1), 1e-30)
    area = np.pi * radii[0] * radii[1] * np.linalg.det(axes)
    return 2 * area * j1(x) / x * np.exp(-1j * (g @ center))


def _polygon(vertices: Array, g: Array) -> Array:
    values = _enclosed(vertices, np.roll(vertices, -1, axis=0), g)
    return np.sign(values[0].real) * values  # in either winding


def _enclosed(starts: Array, ends: Array, g: Array) -> Array:
    """By the divergence theorem, a sum over the edges, which have the inside on their left."""
    edges, middles = ends - starts, (starts + ends) / 2
    normals = edges @ rotation(90)
    area = ((middles - value_of(middles)[:1]) * normals).sum() / 2
    total = np.zeros(len(g), complex)
    for start in range(0, len(edges), _EDGES_AT_ONCE):
        some = slice(start, start + _EDGES_AT_ONCE)
        phases = np.exp(-1j * (g @ middles[some].T))
        total = total + (g @ normals[some].T * _sinc(g @ edges[some].T / 2) * phases).sum(axis=1)
    squared = (g**2).sum(axis=1)
    return np.where(squared > 0, 1j * total / np.where(squared > 0, squared, 1), area)


def _region(region: Geometry, layer: Layer, lattice: Lattice, stretch: Array | None) -> Transform:
    """A clipped region. If its walls move, the area that they sweep is added, which is zero in value."""
    starts, ends = edges_of(region)
    if not (len(starts) and is_recording(stretch, *varied_numbers(layer.shapes))):
        return partial(_enclosed, starts, ends)
    motion = wall_motion(layer, lattice, stretch, np.stack([starts, ends], axis=1))
    outwards = (motion * ((ends - starts) @ rotation(90))[:, None]).sum(axis=-1)
    return lambda g: _enclosed(starts, ends, g) + _swept(starts, ends, outwards, g)


def _swept(starts: Array, ends: Array, outwards: Array, g: Array) -> Array:
    """∮ δn·exp(−iG·r) ds, where δn times an edge's length runs linearly between `outwards` [edge, 2]."""
    half_turn, phases = g @ (ends - starts).T / 2, np.exp(-0.5j * g @ (starts + ends).T)
    even, is_small = _sinc(half_turn), np.abs(half_turn) < 1e-3
    odd = np.where(
        is_small, half_turn / 3, (even - np.cos(half_turn)) / np.where(is_small, 1, half_turn)
    )  # j₁
    mean, rise = outwards.mean(axis=1), outwards[:, 1] - outwards[:, 0]
    return (phases * even) @ mean - (0.5j * phases * odd) @ rise


def _pixels(shape: Pixels, label: int, center: Array, g: Array) -> Array:
    counts = np.array(shape.labels.shape[::-1])
    axes = np.array(shape.axes)
    turns = np.rint(g @ axes.T / (2 * np.pi)).astype(int)
    sums = np.fft.fft2(shape.labels == label)[turns[:, 1] % counts[1], turns[:, 0] % counts[0]]
    first_pixel = center + (0.5 / counts - 0.5) @ axes
    pixel_area = abs(np.linalg.det(axes)) / counts.prod()
    return sums * pixel_area * np.sinc(turns / counts).prod(axis=1) * np.exp(-1j * (g @ first_pixel))
