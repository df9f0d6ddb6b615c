"""Closed-form Fourier transforms of a layer's regions: ∫ exp(−iG·r) d²r / cell area."""

from collections.abc import Callable
from functools import partial

import numpy as np

from rmopt.base.units import Array
from rmopt.structure.lattice import Lattice, rotation
from rmopt.structure.materials import Material
from rmopt.structure.regions import bounded, intervals, polygons, visible_regions
from rmopt.structure.shapes import Ellipse, Pixels
from rmopt.structure.stack import Layer

Transform = Callable[[Array], Array]  # of G, [count, xy]
_EMPTY = 1e-9  # share of the cell below which a material is not there


def indicator_transforms(layer: Layer, lattice: Lattice) -> Callable[[Array], dict[Material, Array]]:
    """A function of G that gives each material's Fourier coefficients. Its first G must be zero."""
    parts = [(material, part) for material, part in _parts(layer, lattice) if material != layer.material]

    def coefficients(g: Array) -> dict[Material, Array]:
        found = {layer.material: np.eye(1, len(g), dtype=complex)[0]}
        for material, transform in parts:
            values = transform(g) / lattice.area
            found[material] = found.get(material, 0) + values
            found[layer.material] = found[layer.material] - values
        return {material: values for material, values in found.items() if values[0].real > _EMPTY}

    return coefficients


def _parts(layer: Layer, lattice: Lattice) -> list[tuple[Material, Transform]]:
    if not layer.shapes:
        return []
    if lattice.dimensions == 1:
        period = lattice.vectors[0][0]
        return [
            (material, partial(_interval, start, end, period))
            for material, start, end in intervals(layer, period)
        ]
    shapes = [bounded(shape, lattice) for shape in layer.shapes]
    if len(shapes) > 1 or not isinstance(shapes[0], Pixels):
        regions, overlapping = visible_regions(layer, lattice)
        if overlapping:
            return [(material, partial(_region, region)) for material, region in regions]
    parts: list[tuple[Material, Transform]] = []
    for shape in shapes:
        if isinstance(shape, Pixels):
            labelled = enumerate(shape.materials)
            parts += [(material, partial(_pixels, shape, label)) for label, material in labelled if material]
        elif isinstance(shape, Ellipse):
            parts.append((shape.material, partial(_ellipse, shape)))
        else:
            parts.append((shape.material, partial(_polygon, np.add(shape.vertices, shape.center))))
    return parts


def _sinc(x: Array) -> Array:
    return np.sinc(x / np.pi)


def _interval(start: float, end: float, height: float, g: Array) -> Array:
    return (
        height * (end - start) * _sinc(g[:, 0] * (end - start) / 2) * np.exp(-0.5j * g[:, 0] * (start + end))
    )


def _ellipse(shape: Ellipse, g: Array) -> Array:
    from scipy.special import j1

    x = np.maximum(np.linalg.norm(g @ rotation(shape.angle) * shape.radii, axis=1), 1e-30)
    return 2 * np.pi * shape.radii[0] * shape.radii[1] * j1(x) / x * np.exp(-1j * g @ shape.center)


def _polygon(vertices: Array, g: Array) -> Array:
    """By the divergence theorem, a sum over the edges."""
    edges = np.roll(vertices, -1, axis=0) - vertices
    normals = np.column_stack([edges[:, 1], -edges[:, 0]])
    signed_area = ((vertices - vertices[0]) * normals).sum() / 2
    total = np.zeros(len(g), complex)
    for start in range(0, len(edges), 64):
        some = slice(start, start + 64)
        phases = np.exp(-1j * (g @ (vertices[some] + edges[some] / 2).T))
        total += (g @ normals[some].T * _sinc(g @ edges[some].T / 2) * phases).sum(axis=1)
    squared = (g**2).sum(axis=1)
    return np.sign(signed_area) * np.where(
        squared > 0, 1j * total / np.where(squared > 0, squared, 1), signed_area
    )


def _region(region: object, g: Array) -> Array:
    total = np.zeros(len(g), complex)
    for part in polygons(region):
        total += _polygon(np.array(part.exterior.coords[:-1]), g)
        for hole in part.interiors:
            total -= _polygon(np.array(hole.coords[:-1]), g)
    return total


def _pixels(shape: Pixels, label: int, g: Array) -> Array:
    counts = np.array(shape.labels.shape[::-1])
    axes = np.array(shape.axes)
    turns = np.rint(g @ axes.T / (2 * np.pi)).astype(int)
    sums = np.fft.fft2(shape.labels == label)[turns[:, 1] % counts[1], turns[:, 0] % counts[0]]
    first_pixel = shape.center + (0.5 / counts - 0.5) @ axes
    pixel_area = abs(np.linalg.det(axes)) / counts.prod()
    return sums * pixel_area * np.sinc(turns / counts).prod(axis=1) * np.exp(-1j * g @ first_pixel)
