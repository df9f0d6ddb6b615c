"""A fixed stack's `written_layers`, as they are at each depth."""

from dataclasses import replace

import numpy as np

from rmopt.base.units import Array
from rmopt.structure.lattice import Lattice
from rmopt.structure.slopes import cut_at, slices_of
from rmopt.structure.stack import Placed, Stack


def _lattice(stack: Stack, written: Placed) -> Lattice:
    return stack.lattice_of(stack.items[written.item].slab)[0]


def section_at(stack: Stack, written: Placed, share: float) -> Placed:
    """With the shapes that the layer has at this `share` of its thickness below its top."""
    if not written.layer.is_sloped:
        return written
    return replace(written, layer=cut_at(written.layer, share - 0.5, _lattice(stack, written)))


def by_written_layer(stack: Stack, values: Array) -> Array:
    """Sums values of the `placed_layers` over the slices of each written one."""
    counts = [len(slices_of(each.layer, _lattice(stack, each))) for each in stack.written_layers()]
    return np.bincount(np.repeat(np.arange(len(counts)), counts).astype(int), values)
