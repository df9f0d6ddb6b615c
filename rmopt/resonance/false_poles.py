"""Where a metal gives poles that belong to the truncation and not to the structure."""

import numpy as np

from rmopt.base.units import Array
from rmopt.fmm.bodies import Body, bodies_of, holds_metal, with_bodies
from rmopt.structure.stack import Stack


def has_metal_in_orders(stack: Stack, window: tuple[float, float]) -> bool:
    """Whether the Fourier method has to solve a pattern with a negative ε."""
    parts = with_bodies(stack.placed_layers(), bodies_of(stack))
    layers = [each.layer for each in parts if not isinstance(each, Body) and holds_metal(each.layer)]
    return any((each.eps(np.array(window)).real < 0).any() for layer in layers for each in layer.materials)


def corners_resonate(stack: Stack, energy: Array, at_poles: bool = False) -> Array:
    """Whether, at each energy, the sharp corners of a body hold plasmons of every size.

    They do where −ε of a metal is below the sum of ε in the three other quadrants. A mesh turns that
    continuum into poles. Those hardly radiate, so they lie where the complex energy cancels the loss in ε.
    """
    found = np.zeros(len(energy), bool)
    for body in bodies_of(stack):
        facing = [each.films[0][0] if each.films else each.medium for each in body.backings]
        facing += body.materials if len(body.layers) > 1 else []
        eps, outside = (np.array([each.eps(energy) for each in some]) for some in (body.materials, facing))
        limit = eps.real.max(axis=0).clip(0) + 2 * outside.real.max(axis=0).clip(0)
        is_critical = (eps.real < 0) & (-eps.real < limit)
        if at_poles:
            loss = np.array([each.eps(energy.real).imag for each in body.materials])
            is_critical &= np.abs(eps.imag) <= loss / 2 + 0.02 * np.abs(eps)
        found |= is_critical.any(axis=0)
    return found
