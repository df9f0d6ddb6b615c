"""A patterned layer's permittivity as matrices on the Fourier orders, correctly factorised.

The part of E normal to a boundary takes the inverse rule and the rest takes Laurent's. In 1D this is
Li's rule. In 2D the normal is a smooth field that the pattern itself gives (the normal-vector method).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from rmopt.base.units import Array
from rmopt.fmm.transforms import indicator_transforms
from rmopt.structure.lattice import Lattice
from rmopt.structure.materials import Material
from rmopt.structure.stack import Layer

_BLUR = 1.0  # of the boundaries, in units of the truncation's resolution 1/|G|max
_BLUR_CUTOFF = 6.0  # |G|·blur beyond which the Gaussian is dropped


@dataclass(frozen=True, eq=False)
class Pattern:
    lattice: Lattice
    materials: tuple[Material, ...]
    indicators: Array  # [material, order, order]
    normal: Array | None  # n nᵀ as [xy, xy, order, order]; None where n is x everywhere

    @property
    def is_uniform(self) -> bool:
        return len(self.materials) == 1

    def permittivity(self, energy: Array) -> tuple[Array, Array]:
        """[ε]⁻¹, which gives Ez, and the in-plane tensor [energy, xy, xy, order, order].

        The energy axis has length 1 if nothing is dispersive.
        """
        if not any(material.dispersive for material in self.materials):
            energy = energy[:1]
        eps = real_if_exact(np.stack([material.eps(energy) for material in self.materials], axis=1))
        direct = np.tensordot(eps, self.indicators, 1)
        inverse_rule = np.linalg.inv(np.tensordot(1 / eps, self.indicators, 1))
        size = direct.shape[-1]
        if self.normal is None:
            tensor = np.zeros((len(energy), 2, 2, size, size), direct.dtype)
            tensor[:, 0, 0], tensor[:, 1, 1] = inverse_rule, direct
        else:
            # Each rule is sandwiched, so that the tensor is reciprocal and gives no gain at any
            # truncation. The usual [ε] − Δ·N gives T > 1 for metals at some harmonic counts.
            whole = sum(
                half.mT.conj() @ rule @ half
                for rule, weight in zip((direct, inverse_rule), self._weights)
                for half in np.split(weight, 2)
            )
            tensor = np.reshape(whole, (-1, 2, size, 2, size)).transpose(0, 1, 3, 2, 4)
        return np.linalg.inv(direct), tensor

    @cached_property
    def _weights(self) -> tuple[Array, Array]:
        """Near-projectors onto the tangent and the normal whose squares sum to exactly 1."""
        assert self.normal is not None
        values, vectors = np.linalg.eigh(np.block([list(row) for row in self.normal]))
        tangent, normal = (
            (vectors * part(np.pi / 2 * values)) @ vectors.conj().T for part in (np.cos, np.sin)
        )
        return tangent, normal

    def has_symmetry(self, operation: Array) -> bool:
        images = self.lattice.order_images(operation)
        pairs = [(self.indicators, self.indicators)]
        if self.normal is not None:
            pairs.append((self.normal, np.einsum("ai,bj,ijmn->abmn", operation, operation, self.normal)))
        return all(np.abs(fixed[..., images[:, None], images] - moved).max() < 1e-9 for fixed, moved in pairs)


def real_if_exact(values: Array, noise: float = 0.0) -> Array:
    """Real matrices make the eigenproblem about three times cheaper."""
    if np.iscomplexobj(values) and np.abs(values.imag).max(initial=0) <= noise:
        return np.ascontiguousarray(values.real)
    return values


def pattern_of(layer: Layer, lattice: Lattice) -> Pattern:
    """The same object for layers that differ only in thickness."""
    return _pattern(replace(layer, thickness=0.0), lattice)


@lru_cache(maxsize=32)
def _pattern(layer: Layer, lattice: Lattice) -> Pattern:
    differences = (lattice.orders[:, None] - lattice.orders).reshape(-1, 2)
    reach = np.abs(differences).max() + 1
    codes, where = np.unique((differences @ [2 * reach, 1]) % (2 * reach) ** 2, return_inverse=True)
    distinct = np.empty((len(codes), 2), int)
    distinct[where] = differences
    where = where.reshape(len(lattice.orders), -1)
    g = distinct @ lattice.reciprocal
    transforms = indicator_transforms(layer, lattice)
    coefficients = transforms(g)
    indicators = real_if_exact(np.array(list(coefficients.values())), 1e-13)[:, where]
    normal = None
    if lattice.dimensions == 2 and len(coefficients) > 1:
        origin = np.array(layer.shapes[0].center)
        normal = real_if_exact(_normal_field(transforms, lattice, origin, g), 1e-11)[:, :, where]
    return Pattern(lattice, tuple(coefficients), indicators, normal)


def _normal_field(
    transforms: Callable[[Array], dict[Material, Array]], lattice: Lattice, origin: Array, g: Array
) -> Array:
    """Fourier coefficients of n nᵀ at `g`, [xy, xy, count].

    The structure tensor Σ ∇f ∇fᵀ of the blurred regions is spread over the cell and normalised. It
    needs no rule per shape, has the pattern's symmetry, and varies smoothly with the geometry.
    """
    cell = lattice.compact_cell
    lengths = np.linalg.norm(cell, axis=1)
    blur = _BLUR / max(np.linalg.norm(lattice.wavevectors, axis=1).max(), 2 * np.pi / lengths.max())
    source = lattice.indices_within(_BLUR_CUTOFF / blur) @ lattice.reciprocal
    source = source[np.argsort((source**2).sum(axis=1), kind="stable")]
    size = 12 * np.ceil(_BLUR_CUTOFF / blur * lengths / (2 * np.pi) * 4.2 / 12).astype(int)

    def slots(wavevectors: Array) -> tuple[Array, Array]:
        index = np.rint(wavevectors @ cell.T / (2 * np.pi)).astype(int) % size
        return index[:, 0], index[:, 1]

    # The grid moves with the first shape, so that moving a pattern changes nothing but phases.
    weight = np.exp(-0.5 * blur**2 * (source**2).sum(axis=1) + 1j * source @ origin)
    structure = np.zeros((2, 2, *size))
    for values in transforms(source).values():
        spectrum = np.zeros((2, *size), complex)
        spectrum[:, *slots(source)] = 1j * source.T * values * weight
        gradient = np.fft.ifft2(spectrum).real
        structure += gradient[:, None] * gradient
    reach = lattice.indices_within(2 * _BLUR_CUTOFF / blur) @ lattice.reciprocal
    kernel = np.zeros(size)
    kernel[slots(reach)] = np.exp(-blur * np.linalg.norm(reach, axis=1))  # a positive kernel with a long tail
    spread = np.fft.ifft2(np.fft.fft2(structure) * kernel).real
    sharpened = np.einsum("ik...,kj...->ij...", spread, spread)
    field = sharpened / np.maximum(np.trace(sharpened), 1e-300)
    return np.fft.fft2(field, norm="forward")[:, :, *slots(g)] * np.exp(-1j * g @ origin)
