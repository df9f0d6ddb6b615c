"""A patterned layer's S-matrix from its eigenmodes.

This is the textbook way. It cross-checks `doubling`, gives the fields, and is the faster of the two for
large real matrices, for very thick layers, and for many thicknesses of one pattern.
"""

from typing import NamedTuple, Self

import numpy as np

from rmopt.base.units import Array
from rmopt.fmm.parities import Parities, Quotient
from rmopt.fmm.pattern import real_if_exact

_CUTOFF = 1e-10  # a mode with a smaller |kz/k0|² has no usable H


def decaying(kz: Array, depth: Array) -> Array:
    """A layer is even in kz, so take the sign that cannot overflow. `depth` may be complex."""
    return np.where((kz * depth).imag < 0, -kz, kz)


class Modes(NamedTuple):
    kz: Array  # over k0, [case, mode]
    electric: Array  # W, [case, member, mode]
    magnetic: Array  # Q·W

    @classmethod
    def of(cls, p: Array | None, q: Array, nudge: bool = True) -> Self:
        """P is None where it is the identity."""
        q = real_if_exact(q)
        system = q if p is None else real_if_exact(p) @ q
        hermitian = p is None and np.abs(system - system.mT.conj()).max() < 1e-13
        squared, electric = np.linalg.eigh(system) if hermitian else np.linalg.eig(system)
        at_cutoff = np.abs(squared).min(axis=1) < _CUTOFF
        if nudge and at_cutoff.any():  # the layer's S-matrix is smooth there, so step aside
            step = 10 * _CUTOFF * at_cutoff[:, None, None] * np.eye(q.shape[-1])
            return cls.of(None if p is None else p + step, q + step, nudge=False)
        return cls(np.sqrt(squared + 0j), electric, q @ electric)

    def parities(self, depth: Array) -> Parities:
        """Between ports. `depth` is k0 times the thickness, [case, 1]."""
        kz = decaying(self.kz, depth)[:, None, :]
        change = np.expm1(1j * kz * depth[..., None])

        def reflection(e: Array, h: Array) -> Quotient:
            return Quotient(e - h, e + h)

        return Parities(
            reflection(self.electric * (2 + change), self.magnetic * (-change / kz)),
            reflection(self.electric * (-change * kz), self.magnetic * (2 + change)),
        )
