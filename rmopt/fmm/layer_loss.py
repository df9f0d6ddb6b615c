"""The power that some of a patterned layer's materials absorb, as the integral of their loss over its depth.

With ψ = (E, h) and z in units of 1/k0, the flux falls as ψ†·L·ψ. Each kind of operator splits its own L among
the materials, with the fields that its factorisation gives inside each. So the parts sum to the fall of the
flux at any count of harmonics.
"""

import numpy as np

from rmopt.base.units import Array
from rmopt.fmm.dense_layer import doubled, thin_slice
from rmopt.fmm.matrices import dagger
from rmopt.fmm.tensors import System, block_matrix

_THICKEST = 0.6  # |X| of the slice, for which so many terms of its series are good to 1e-12
_TERMS = 15


def absorption_matrix(system: System, loss: Array, depth: Array, compiled: bool) -> Array:
    """G, [case, 2n, 2n], such that port waves w from above and then from below lose w†·G·w.

    `loss` is L, and `depth` is k0 times the thickness, [case, 1]. In a thin slice ψ(s) = exp(X·s)·ψ(top), so

        ∫₀¹ exp(X·s)†·L·exp(X·s) ds = Σ Lⱼ/(j + 1)!,    L₀ = L,    Lⱼ₊₁ = X†·Lⱼ + Lⱼ·X.

    The slice is then laid on itself, and each half adds its own G under the waves that reach it.
    """
    layer, exponent, doublings = thin_slice(system, depth, compiled, _THICKEST)
    term = total = loss * (depth[..., None] * 0.5**doublings)
    for order in range(2, _TERMS + 1):
        product = term @ exponent
        term = (product + dagger(product)) / order
        total = total + term
    size = system.q.shape[1]
    from_above, from_below = (np.eye(size, 2 * size, first)[None] for first in (0, size))
    going_up = block_matrix([[layer.top, layer.up]])
    matrix = _seen_by(total, from_above + going_up, from_above - going_up)
    for _ in range(doublings):
        whole, (through, returned) = doubled(layer, compiled)
        down = block_matrix([[through, returned]])  # between the two halves
        up = layer.top @ down + block_matrix([[np.zeros((1, size, size)), layer.up]])
        matrix, layer = _seen_by(matrix, from_above, up) + _seen_by(matrix, down, from_below), whole
    return matrix


def _seen_by(matrix: Array, upper_rows: Array, lower_rows: Array) -> Array:
    change = block_matrix([[upper_rows], [lower_rows]])
    return dagger(change) @ matrix @ change
