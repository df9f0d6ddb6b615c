"""S-matrices of layers that need not be their own mirror image in z, and of sheets.

All of it is products and inverses of traced arrays, so its derivative is recorded as it runs.
"""

from collections.abc import Iterator
from math import ceil, log2

import numpy as np

from rmopt.base.tracing import is_recording, value_of
from rmopt.base.units import Array
from rmopt.fmm.doubling import pade_coefficients
from rmopt.fmm.matrices import largest_row_norm, traced_inverse
from rmopt.fmm.smatrix import Quadrants
from rmopt.fmm.tensors import System, block_matrix

_EXPONENTIAL = pade_coefficients(9)
_THICKEST = 2.4  # the largest |X| for which that form of exp(X) is good to 1e-15


class DenseBlock:
    """One symmetry block of a layer, from its whole S-matrix, which may be traced."""

    def __init__(self, quadrants: Quadrants) -> None:
        self.inputs, self.is_differentiable = quadrants, is_recording(*quadrants)
        self.quadrants = Quadrants(*map(value_of, quadrants))

    def cotangents(
        self, waves: tuple[Array, Array], adjoint: tuple[Array, Array]
    ) -> Iterator[tuple[Array, Array]]:
        """From the waves that come in from above and from below, each [case, member, source]."""
        return zip(self.inputs, (out @ into.mT for out in adjoint for into in waves))


def general_layer(system: System, depth: Array, compiled: bool) -> Quadrants:
    """`depth` is k0 times the thickness, [case, 1]. A thin slice is laid on itself until it is the layer."""
    layer, _, count = thin_slice(system, depth, compiled)
    for _ in range(count):
        layer = doubled(layer, compiled)[0]
    return layer


def thin_slice(
    system: System, depth: Array, compiled: bool, thickest: float = _THICKEST
) -> tuple[Quadrants, Array, int]:
    """The S-matrix of a slice with |X| up to `thickest`, its X, and how many doublings make it the layer.

    The fields ψ = (E, h) obey dψ/dz = M·ψ. Across a thin slice, with X = M·thickness and the Padé form
    exp(X) ≈ (U − V)⁻¹·(U + V), where U is even in X and V is odd,

        (U − V)·ψ(bottom) = (U + V)·ψ(top),    ψ = (down + up, down − up).

    That is solved for the waves that leave.
    """
    size, identity = system.q.shape[1], np.eye(2 * system.q.shape[1])
    p, q, a, b = system
    p = np.eye(size)[None] if p is None else p
    a, b = (np.zeros((1, size, size)) if each is None else each for each in (a, b))
    whole = 1j * depth[..., None] * block_matrix([[a, p], [q, b]])
    powers = [whole @ whole]
    for _ in range(3):
        powers.append(powers[-1] @ powers[0])
    phase = min(largest_row_norm(value_of(powers[-1])), 1e300) ** (1 / 8)  # about the largest |kz|·depth
    count = ceil(log2(max(phase / thickest, 1)))
    scaled = [c * 0.5 ** (count * k) for k, c in enumerate(_EXPONENTIAL)]
    even, odd = (
        sum(c * power for c, power in zip(scaled[first::2], [identity, *powers])) for first in (0, 1)
    )
    odd = whole @ odd
    (top_e, top_h), (bottom_e, bottom_h) = (
        (each[..., :size], each[..., size:]) for each in (even + odd, even - odd)
    )
    leaving = np.concatenate([top_h - top_e, bottom_e + bottom_h], axis=2)
    arriving = np.concatenate([top_e + top_h, bottom_h - bottom_e], axis=2)
    return Quadrants.of(traced_inverse(leaving, compiled) @ arriving), whole * 0.5**count, count


def doubled(half: Quadrants, compiled: bool) -> tuple[Quadrants, tuple[Array, Array]]:
    """`star(half, half)`, and the wave that goes down from the middle, per wave from above and from below."""
    top, up, down, bottom = half
    round_trips = traced_inverse(np.eye(top.shape[1]) - bottom @ top, compiled)
    from_above, from_below = round_trips @ down, round_trips @ (bottom @ up)
    returned = up @ top
    whole = Quadrants(
        top + returned @ from_above,
        up @ up + returned @ from_below,
        down @ from_above,
        bottom + down @ from_below,
    )
    return whole, (from_above, from_below)


def sheet_layer(conductance: Array, compiled: bool) -> Quadrants:
    """E is continuous, and h falls by σ·E. So t = (1 + σ/2)⁻¹ and r = t − 1, for σ [case, member, member]."""
    identity = np.eye(conductance.shape[1])
    transmission = traced_inverse(identity + conductance / 2 + 0j, compiled)
    reflection = transmission - identity
    return Quadrants(reflection, transmission, transmission, reflection)
