"""Where a 1D metal grating or a patterned sheet nearly touches something that its entry knows nothing of.

The exact solver joins the two, with orders beyond the channels (see `fmm.bodies`). Entries cannot be joined
so, and the error estimate says that.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from rmopt.base.units import Array
from rmopt.fmm.bodies import can_join, holds_metal, joining_distance, needs_backings
from rmopt.fmm.sectors import with_hidden_orders
from rmopt.structure.lattice import Lattice
from rmopt.structure.stack import Layer, Stack


def contact_error(distance: Array, lattice: Lattice) -> Array:
    """exp(−|G|·distance) of the lowest order that is no channel, where the exact solver counts that order."""
    wavenumber = np.hypot(*with_hidden_orders(lattice).wavevectors[len(lattice.orders)])
    return np.where(distance < joining_distance(lattice), np.exp(-wavenumber * distance), 0.0)


def metal_depth(layers: Sequence[Layer]) -> float:
    """How far into some layers the first pattern lies, if any pattern of theirs holds a metal."""
    if not any(map(holds_metal, layers)):
        return np.inf
    first = next(index for index, layer in enumerate(layers) if can_join(layer))
    return sum(layer.thickness for layer in layers[:first])


def unjoined_distance(stack: Stack) -> float:
    """The least distance between the patterns of two items, of which one holds a metal grating.

    Films and outer media do not count, since a fixed stack's entries have them as backings.
    """
    has_metal = [needs_backings(item.slab, stack.lattice) for item in stack.items]
    if not any(has_metal):
        return np.inf
    patterns = [each for each in stack.placed_layers() if can_join(each.layer)]
    distances = (
        lower.top - upper.top - upper.layer.thickness
        for upper, lower in pairwise(patterns)
        if upper.item != lower.item and (has_metal[upper.item] or has_metal[lower.item])
    )
    return max(0.0, min(distances, default=np.inf))
