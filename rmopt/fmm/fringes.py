"""The Fabry-Pérot fringes of a stack's thick layers."""

import numpy as np

from rmopt.base.units import HBAR_C, Array
from rmopt.fmm.basis import Basis
from rmopt.structure.stack import Stack

_VISIBLE = 0.01  # the least swing of R or T
_FAINT = 0.003  # a face that reflects less makes no such swing


def fringe_counts(stack: Stack, basis: Basis, energy: Array) -> Array:
    """How many fringes lie in each step between rising energies: the change of Re Σ kz·d, over π.

    The sum is over the uniform layers from the first face to the last that still beats with one above it:
    reflections r₁ and r₂ swing R by 4·|r₁·r₂|·exp(−2·Im Σ kz·d). A pattern or a sheet may reflect anything.
    """
    zero_order = np.sum(basis.k_over_k0(energy)[:, 0] ** 2, axis=-1)
    layers = [each.layer for each in stack.placed_layers()]
    materials = [stack.media.above, *(layer.material for layer in layers), stack.media.below]
    by_material = {each: np.sqrt(each.eps(energy) - zero_order + 0j) for each in dict.fromkeys(materials)}
    kz = np.array([by_material[each] for each in materials])  # over k0, [medium, energy]
    is_patterned = np.array([False, *(bool(layer.shapes) or layer.is_sheet for layer in layers), False])
    fresnel = np.abs(kz[:-1] - kz[1:]) / np.maximum(np.abs(kz[:-1] + kz[1:]), 1e-12)
    reflection = np.where((is_patterned[:-1] | is_patterned[1:])[:, None], 1.0, fresnel)  # [face, energy]
    thickness = np.array([0.0, *(0.0 if layer.shapes else layer.thickness for layer in layers)])
    crossing = (kz[:-1].real + 1j * np.abs(kz[:-1].imag)) * thickness[:, None] * energy / HBAR_C
    phase = np.cumsum(crossing, axis=0)  # from the top to each face
    first = np.argmax(reflection.max(axis=1) > _FAINT)
    between, upper = phase[first + 1 :] - phase[first], np.maximum.accumulate(reflection[first:-1], axis=0)
    beats = 4 * upper * reflection[first + 1 :] * np.exp(-2 * phase[first + 1 :].imag) > _VISIBLE
    turns = np.abs(np.diff(between.real, axis=1)) / np.pi
    return (turns * (beats[:, 1:] | beats[:, :-1])).max(axis=0, initial=0)
