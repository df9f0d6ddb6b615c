"""A patterned layer as matrices on the Fourier orders, whatever its materials' ε."""

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from rmopt.base.tracing import vanishes
from rmopt.base.units import Array
from rmopt.fmm.sectors import moved_orders, order_table, with_hidden_orders
from rmopt.fmm.tilted_walls import Tilt, tilt_of
from rmopt.fmm.transforms import indicator_coefficients, stripe_coefficients
from rmopt.structure.anisotropy import PLANE_OF_INCIDENCE
from rmopt.structure.lattice import Lattice
from rmopt.structure.materials import Material
from rmopt.structure.stack import Layer
from rmopt.structure.varied import is_varied


@dataclass(frozen=True, eq=False)
class Pattern:
    """Coefficients are listed at the orders of the lattice's `order_table`."""

    lattice: Lattice
    materials: tuple[Material, ...]
    coefficients: Array  # of each material's region, [candidate, material, order]
    stretch: Array | None = None  # of a 2D lattice that varies
    tilt: Tilt | None = None  # of the walls in a slice of a sloped 1D layer
    factorised: dict[object, Any] = field(default_factory=dict)  # kept here for all energies, by block

    @property
    def is_uniform(self) -> bool:
        return len(self.materials) == 1

    @cached_property
    def is_film(self) -> bool:
        """Whether it couples no two channels."""
        return self.is_uniform and self.materials[0].is_axial

    @cached_property
    def is_isotropic(self) -> bool:
        return all(each.is_isotropic for each in self.materials)

    @cached_property
    def is_sheet(self) -> bool:
        return any(each.is_sheet for each in self.materials)

    @cached_property
    def mixes_polarizations(self) -> bool:
        """Whether its tensors couple s and p, even on a 1D lattice that is lit in the x-z plane."""
        return not (
            self.is_isotropic or all(each.has_symmetry(PLANE_OF_INCIDENCE) for each in self.materials)
        )

    def convolution(self, values: Array, coefficients: Array | None = None) -> Array:
        """The matrices [f], [case, order, order], of a function with `values` [case, material]."""
        coefficients = self.coefficients if coefficients is None else coefficients
        return (values[:, :, None] * coefficients).sum(axis=1)[:, _differences(self.lattice)]

    def has_symmetry(self, operation: Array) -> bool:
        """For a varied layer: whether every candidate has it, and every traced change keeps it."""
        if not (self.is_isotropic or all(each.has_symmetry(operation) for each in self.materials)):
            return False
        if self.is_uniform or (self.lattice.dimensions == 1 and operation[0, 0] > 0):
            return True
        table = order_table(self.lattice)
        images = table.place_of(moved_orders(self.lattice, table.orders, operation))
        if self.tilt and not vanishes(self.tilt.sides[..., images] + self.tilt.sides, 1e-9):
            return False  # a mirror must take left walls to right ones
        return vanishes(self.coefficients[..., images] - self.coefficients, 1e-9)


def real_if_exact(values: Array, noise: float = 0.0) -> Array:
    """Real matrices are three or four times cheaper."""
    return values.real * 1.0 if np.iscomplexobj(values) and vanishes(values.imag, noise) else values


def pattern_of(layer: Layer, lattice: Lattice, stretch: Array | None = None) -> Pattern:
    """The same object for fixed layers that differ only in thickness."""
    flat = replace(layer, thickness=0.0)
    if stretch is None and not is_varied(flat):
        return _fixed_pattern(flat, lattice)
    return _pattern(flat, lattice, stretch)


@lru_cache(maxsize=32)
def _differences(lattice: Lattice) -> Array:
    """Where the difference of each pair of orders is listed."""
    return order_table(lattice).place_of(lattice.orders[:, None] - lattice.orders)


def _pattern(layer: Layer, lattice: Lattice, stretch: Array | None = None) -> Pattern:
    if lattice.dimensions == 1 and layer.is_sheet:  # in 2D, every table reaches the hidden orders
        lattice = with_hidden_orders(lattice)
    orders = order_table(lattice).orders
    if not layer.shapes:
        return Pattern(lattice, (layer.material,), np.eye(1, len(orders))[None])
    if lattice.dimensions == 1:
        found = stripe_coefficients(layer, lattice.vectors[0][0], stretch, orders[:, 0])
        coefficients = real_if_exact(np.stack(list(found.values()), axis=1), 1e-13)
        is_tilted = layer.tilt != 0 and len(found) > 1
        tilt = tilt_of(layer, lattice, stretch, orders[:, 0]) if is_tilted else None
        return Pattern(lattice, tuple(found), coefficients, tilt=tilt)
    # Regions are real, so the coefficient at −G is the conjugate of that at G.
    codes = orders @ order_table(lattice).steps
    half = np.flatnonzero(codes >= 0)
    found = indicator_coefficients(layer, lattice, stretch, orders[half] @ lattice.reciprocal)
    values = np.stack(list(found.values()))[
        :, np.searchsorted(half, order_table(lattice).places[np.abs(codes)])
    ]
    coefficients = np.where(codes >= 0, values, values.conj())
    return Pattern(lattice, tuple(found), real_if_exact(coefficients[None], 1e-13), stretch)


_fixed_pattern = lru_cache(maxsize=16)(_pattern)
