"""A layer with sloped walls as slices.

The count of slices follows the count of harmonics, since neither can resolve what the other misses. So a
solve with fewer harmonics has fewer slices too, and the estimate of the truncation error covers both.
"""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from rmopt.base.tracing import number, value_of
from rmopt.base.units import Array
from rmopt.structure.lattice import Lattice
from rmopt.structure.layer import Layer
from rmopt.structure.offsets import offset_shapes
from rmopt.structure.varied import is_varied

_PER_ORDER = 1.0  # slices per order along one axis, at the usual accuracy, for a unit of `_extent`
_USUAL_ACCURACY = 0.01
_LEAST_EXTENT = 0.2  # so that the effect of even a slight slope converges
# The most slices per order. A metal grating's walls all go on one mesh, so its cost grows as slices⁴.
_MOST, _MOST_MESHED = 12.0, 0.9


def slices_of(layer: Layer, lattice: Lattice, stretch: Array | None = None) -> tuple[Layer, ...]:
    """Top first. A layer with vertical walls is its own only slice."""
    if not layer.is_sloped:
        return (layer,)
    if stretch is None and not is_varied(layer):
        return _fixed_slices(layer, lattice)
    return _slices(layer, lattice, stretch)


def cut_at(layer: Layer, height: Any, lattice: Lattice, stretch: Array | None = None) -> Layer:
    """With vertical walls, and the shapes that lie `height` thicknesses below mid-height."""
    distance = height * layer.thickness * np.tan(np.radians(layer.wall_angle))
    return Layer(layer.thickness, layer.material, offset_shapes(layer, distance, lattice, stretch))


def count_of_slices(layer: Layer, lattice: Lattice, stretch: Array | None = None) -> int:
    """Of `slices_of`, without making them."""
    return len(_shares(_smooth_count(layer, lattice, stretch))) if layer.is_sloped else 1


def _smooth_count(layer: Layer, lattice: Lattice, stretch: Array | None = None) -> Any:
    """A real number, or one per candidate. See `_shares` for what a fraction of a slice is."""
    orders = len(lattice.orders) if lattice.dimensions == 1 else 2 * np.sqrt(len(lattice.orders) / np.pi)
    wanted = (
        _PER_ORDER * orders * _extent(layer, lattice, stretch) * (_USUAL_ACCURACY / layer.accuracy) ** (1 / 3)
    )
    is_meshed = lattice.dimensions == 1 and any(np.any(value_of(each.metallic)) for each in layer.materials)
    return np.maximum(np.minimum(wanted, orders * (_MOST_MESHED if is_meshed else _MOST)), 2.0)


def _extent(layer: Layer, lattice: Lattice, stretch: Array | None) -> Any:
    """In periods. A wall that moves by d over a depth h leaves an error of about d·(h + d) / slices²."""
    if lattice.dimensions == 1:
        period = lattice.vectors[0][0] * (1.0 if stretch is None else stretch)
    else:
        period = np.sqrt(lattice.area * (1.0 if stretch is None else np.linalg.det(stretch)))
    depth = layer.thickness / period
    travel = depth * np.abs(np.tan(np.radians(layer.wall_angle)))
    return np.sqrt(_LEAST_EXTENT**2 + travel * (depth + travel))


def _shares(count: Any) -> Array:
    """Of the thickness, [slice, candidate (if any)].

    As the count rises, a new slice grows smoothly from nothing at each face. So no result jumps with the
    geometry, and no gradient does. In a batch, a candidate's spare slices have no thickness.
    """
    pairs = int(np.ceil(np.max(value_of(count)) / 2))
    from_middle = np.abs(np.arange(-pairs, pairs) + 0.5) - 0.5
    grown = count / 2 - from_middle.reshape(-1, *[1] * np.ndim(count))
    grown = np.minimum(np.maximum(grown, 0.0), 1.0)
    weights = grown**2 * (3 - 2 * grown)
    return weights / weights.sum(axis=0)


def _slices(layer: Layer, lattice: Lattice, stretch: Array | None = None) -> tuple[Layer, ...]:
    """Each has the shapes at its own middle, moved by (share above − share below) / 12.

    That is the end correction of the midpoint rule. It removes the error that is linear in the slope.
    """
    shares = _shares(_smooth_count(layer, lattice, stretch))
    padded = np.concatenate([0 * shares[:1], shares, 0 * shares[:1]])
    heights = np.cumsum(shares, axis=0) - shares / 2 - 0.5 + (padded[:-2] - padded[2:]) / 12
    return tuple(
        replace(
            cut_at(layer, height, lattice, stretch),
            thickness=number(share * layer.thickness),
            tilt=layer.wall_angle if lattice.dimensions == 1 else 0.0,
        )
        for share, height in zip(shares, heights)
    )


_fixed_slices = lru_cache(maxsize=256)(_slices)
