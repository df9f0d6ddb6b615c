"""A patterned layer as matrices on the Fourier orders, whatever its materials' ε."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from rmopt.base.tracing import array_of, value_of, vanishes
from rmopt.base.units import Array
from rmopt.fmm.normal_field import normal_field, weights_of
from rmopt.fmm.transforms import indicator_transforms, stripe_coefficients
from rmopt.structure.lattice import Lattice
from rmopt.structure.materials import Material
from rmopt.structure.stack import Layer
from rmopt.structure.varied import is_varied


@dataclass(frozen=True, eq=False)
class Pattern:
    """Coefficients are listed at the lattice's distinct differences of orders."""

    lattice: Lattice
    materials: tuple[Material, ...]
    coefficients: Array  # of each material's region, [candidate, material, difference]
    normal: Array | None  # of n nᵀ, [xy, xy, difference]; None where n is x everywhere

    @property
    def is_uniform(self) -> bool:
        return len(self.materials) == 1

    def convolution(self, values: Array, coefficients: Array | None = None) -> Array:
        """The matrices [f], [case, order, order], of a function with `values` [case, material]."""
        coefficients = self.coefficients if coefficients is None else coefficients
        return (values[:, :, None] * coefficients).sum(axis=1)[:, _differences(self.lattice)[1]]

    @cached_property
    def weights(self) -> Array:
        """Onto the tangent and onto the normal, [2, xy, order, xy and order]; see `weights_of`."""
        assert self.normal is not None
        count = len(self.lattice.orders)
        matrix = np.swapaxes(self.normal[:, :, _differences(self.lattice)[1]], 1, 2)
        return weights_of(matrix.reshape(2 * count, 2 * count)).reshape(2, 2, count, 2 * count)

    def has_symmetry(self, operation: Array) -> bool:
        """For a varied layer: whether every candidate has it, and every traced change keeps it."""
        if self.is_uniform or (self.lattice.dimensions == 1 and operation[0, 0] > 0):
            return True
        orders, (distinct, where) = self.lattice.order_images(operation), _differences(self.lattice)
        images = np.empty(len(distinct), int)
        images[where] = where[orders[:, None], orders]
        if self.normal is not None:
            normal = value_of(self.normal)
            turned = np.einsum("ai,bj,ijm->abm", operation, operation, normal)
            if not vanishes(normal[..., images] - turned, 1e-9):
                return False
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
def _differences(lattice: Lattice) -> tuple[Array, Array]:
    """The distinct differences of two orders, zero first, and which of them each pair of orders has."""
    differences = (lattice.orders[:, None] - lattice.orders).reshape(-1, 2)
    reach = np.abs(differences).max() + 1
    codes, where = np.unique((differences @ [2 * reach, 1]) % (2 * reach) ** 2, return_inverse=True)
    distinct = np.empty((len(codes), 2), int)
    distinct[where] = differences
    return distinct, where.reshape(len(lattice.orders), -1)


def _pattern(layer: Layer, lattice: Lattice, stretch: Array | None = None) -> Pattern:
    if not layer.shapes:
        return Pattern(lattice, (layer.material,), np.eye(1, len(_differences(lattice)[0]))[None], None)
    distinct, normal = _differences(lattice)[0], None
    if lattice.dimensions == 1:
        found = stripe_coefficients(layer, lattice.vectors[0][0], stretch, distinct[:, 0])
        coefficients = real_if_exact(np.stack(list(found.values()), axis=1), 1e-13)
    else:
        transforms, g = indicator_transforms(layer, lattice, stretch), distinct @ lattice.reciprocal
        found = transforms(g)
        coefficients = real_if_exact(np.stack(list(found.values()))[None], 1e-13)
        if len(found) > 1:
            normal = normal_field(transforms, lattice, stretch, array_of(layer.shapes[0].center), g)
            if not np.iscomplexobj(coefficients) and vanishes(value_of(normal).imag, 1e-11):
                normal = normal.real
    return Pattern(lattice, tuple(found), coefficients, normal)


_fixed_pattern = lru_cache(maxsize=32)(_pattern)
