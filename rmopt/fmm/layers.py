"""Modes and port S-matrices of layers and slabs.

With h = (Hy, −Hx), a layer obeys dE/dz = i·k0·P·h and dh/dz = i·k0·Q·E, where P = 1 − k[ε]⁻¹k acts on
the p channels and Q = ε − k², with k² on the s channels.
"""

from collections import OrderedDict
from functools import reduce
from typing import NamedTuple

import numpy as np

from rmopt.base.units import HBAR_C, Array
from rmopt.fmm.basis import Basis, P, S
from rmopt.fmm.pattern import Pattern, pattern_of, real_if_exact
from rmopt.fmm.smatrix import Quadrants, star
from rmopt.fmm.symmetry import Symmetry, assemble, blocks_of, symmetry_of
from rmopt.structure.materials import Material
from rmopt.structure.stack import Layer, Slab

_CUTOFF = 1e-10  # a mode with a smaller |kz/k0|² has no usable H
_CACHE_BYTES = 2**27


class Modes(NamedTuple):
    kz: Array  # over k0, [energy, mode]
    electric: Array  # W, [energy, member, mode]
    magnetic: Array  # Q·W


class SlabSolver:
    """Solves layers and slabs in one basis. Layers that differ only in thickness share their modes."""

    def __init__(self, basis: Basis) -> None:
        self.basis = basis
        self._modes: OrderedDict[tuple[Pattern, Symmetry, bytes], list[Modes]] = OrderedDict()

    def slab(self, slab: Slab, energy: Array) -> Quadrants:
        symmetry = symmetry_of(slab, self.basis)
        if all(pattern_of(layer, self.basis.lattice).is_uniform for layer in slab.layers):
            return self.blocks(slab, (), energy)[0]
        matrices = [part.matrix() for part in self.blocks(slab, symmetry, energy)]
        return Quadrants.of(assemble(blocks_of(self.basis, symmetry), matrices))

    def blocks(self, slab: Slab, symmetry: Symmetry, energy: Array) -> list[Quadrants]:
        """The slab's S-matrix in each block of a symmetry that it has."""
        layers = [layer for layer in slab.layers if layer.thickness > 0] or [Layer(0.0, self.basis.medium)]
        return [
            reduce(star, parts) for parts in zip(*(self._layer(each, symmetry, energy) for each in layers))
        ]

    def _layer(self, layer: Layer, symmetry: Symmetry, energy: Array) -> list[Quadrants]:
        pattern = pattern_of(layer, self.basis.lattice)
        depth = (energy / HBAR_C * layer.thickness)[:, None]
        if pattern.is_uniform:
            whole = _uniform(self.basis, pattern.materials[0], energy, depth)
            blocks = blocks_of(self.basis, symmetry)
            return [Quadrants(*(part[:, block.channels] for part in whole)) for block in blocks]
        key = (pattern, symmetry, energy.tobytes())
        modes = self._modes.pop(key, None) or _modes(self.basis, pattern, symmetry, energy)
        self._modes[key] = modes
        while (
            len(self._modes) > 1
            and len(self._modes) * sum(2 * m.electric.nbytes for m in modes) > _CACHE_BYTES
        ):
            self._modes.popitem(last=False)
        return [_patterned(block, depth) for block in modes]


def _decaying(kz: Array, depth: Array) -> Array:
    """A layer is even in kz, so take the sign that cannot overflow.

    At a complex energy `depth` is complex.
    """
    return np.where((kz * depth).imag < 0, -kz, kz)


def _from_parities(even: Array, odd: Array) -> Quadrants:
    """A layer is its own mirror image in z, so two half-size reflections give all of it."""
    reflection, transmission = (even + odd) / 2, (even - odd) / 2
    return Quadrants(reflection, transmission, transmission, reflection)


def _uniform(basis: Basis, material: Material, energy: Array, depth: Array) -> Quadrants:
    squared, eps = basis.kz_squared(material, energy), material.eps(energy)[:, None]
    kz = _decaying(np.sqrt(np.where(squared == 0, 1e-200, squared)), depth)
    change = np.expm1(1j * kz * depth)
    cosine, sine = 2 + change, -change / kz  # finite at kz = 0
    is_s = basis.polarization == S
    even_h, odd_e = np.where(is_s, squared, eps) * sine, np.where(is_s, 1, squared / eps) * sine
    return _from_parities((cosine - even_h) / (cosine + even_h), (odd_e - cosine) / (odd_e + cosine))


def _patterned(modes: Modes, depth: Array) -> Quadrants:
    kz = _decaying(modes.kz, depth)[:, None, :]
    change = np.expm1(1j * kz * depth[..., None])

    def reflection(e: Array, h: Array) -> Array:
        return np.linalg.solve((e + h).mT, (e - h).mT).mT

    return _from_parities(
        reflection(modes.electric * (2 + change), modes.magnetic * (-change / kz)),
        reflection(modes.electric * (-change * kz), modes.magnetic * (2 + change)),
    )


def _operators(basis: Basis, pattern: Pattern, energy: Array) -> tuple[Array | None, Array]:
    """P (None where it is the identity) and Q, [energy, channel, channel]."""
    u, k = basis.frames(energy)
    inverse, tensor = pattern.permittivity(energy)
    e, rows = basis.field_directions(u), basis.order[:, None]
    eps = sum(
        e[:, :, None, i] * tensor[:, i, j][:, rows, basis.order] * e[:, None, :, j]
        for i in range(2)
        for j in range(2)
        if e[..., i].any() and e[..., j].any()
    )
    k_s, k_p = (k[:, basis.order] * (basis.polarization == each) for each in (S, P))
    q = eps - k_s[:, :, None] ** 2 * np.eye(basis.size)
    if P not in basis.polarizations:
        return None, q
    return np.eye(basis.size) - k_p[:, :, None] * inverse[:, rows, basis.order] * k_p[:, None, :], q


def _modes(
    basis: Basis, pattern: Pattern, symmetry: Symmetry, energy: Array, nudge: bool = True
) -> list[Modes]:
    p, q = _operators(basis, pattern, energy)
    found = []
    for block in blocks_of(basis, symmetry):
        q_block = real_if_exact(block.project(q))
        system = q_block if p is None else real_if_exact(block.project(p)) @ q_block
        hermitian = p is None and np.abs(system - system.mT.conj()).max() < 1e-13
        squared, electric = np.linalg.eigh(system) if hermitian else np.linalg.eig(system)
        found.append(Modes(np.sqrt(squared + 0j), electric, q_block @ electric))
    at_cutoff = np.any([np.abs(modes.kz).min(axis=1) ** 2 < _CUTOFF for modes in found], axis=0)
    if nudge and at_cutoff.any():  # the layer's S-matrix is smooth there, so step aside
        return _modes(basis, pattern, symmetry, energy * (1 + 10 * _CUTOFF * at_cutoff), nudge=False)
    return found
