"""A stack's `written_layers`: what they are at each depth, and which slices are solved for them."""

from dataclasses import replace

import numpy as np

from rmopt.base.units import Array
from rmopt.structure.lattice import Lattice
from rmopt.structure.slopes import count_of_slices, cut_at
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
    counts = [count_of_slices(each.layer, _lattice(stack, each)) for each in stack.written_layers()]
    return np.bincount(np.repeat(np.arange(len(counts)), counts).astype(int), values)


def added_slices(stack: Stack) -> int:
    """How many more layers are solved than are written. Of a batch, as many as any candidate needs."""
    return sum(
        count_of_slices(layer, *stack.lattice_of(item.slab)) - 1
        for item in stack.items
        for layer in item.slab.layers
        if layer.is_sloped
    )
