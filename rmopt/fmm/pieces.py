"""How many cases the exact solver takes at once."""

import numpy as np

from rmopt.base.units import Array
from rmopt.fmm.basis import Basis
from rmopt.fmm.chain import LayerChain
from rmopt.fmm.matrices import LARGEST_IN_LANES
from rmopt.structure.sections import added_slices

_CHUNK_ELEMENTS = 2**17  # of one matrix over the cases that are solved at once
_LANES = 8
_SLICES_AT_FULL_SIZE = 12


def energy_chunks(energy: Array, basis: Basis) -> list[Array]:
    """For work on whole S-matrices."""
    fills_lanes = basis.size <= 2.5 * LARGEST_IN_LANES  # in its symmetry blocks, and with memory to spare
    return pieces(energy, max(_LANES if fills_lanes else 1, _CHUNK_ELEMENTS // basis.size**2))


def cases_at_once(chain: LayerChain, incoming: Array) -> int:
    """Enough to fill the lanes and to hide the cost of the calls, and few enough to stay in the cache."""
    blocks = chain.lit_blocks(incoming)
    sizes = [len(part.channels) for block in blocks for own in chain.layer_blocks(block) for part in own]
    sizes += [size for block in blocks for size in chain.body_sizes(block)]
    if not sizes:
        return max(1, _CHUNK_ELEMENTS // incoming.size)
    count = _CHUNK_ELEMENTS // max(*sizes, *(len(block.channels) for block in blocks)) ** 2
    count //= 1 + added_slices(chain.stack) // _SLICES_AT_FULL_SIZE  # a chain holds them all at once
    fits_lanes = max(sizes) <= LARGEST_IN_LANES
    return _LANES * max(1, count // _LANES) if fits_lanes else max(1, count)


def pieces(energy: Array, size: int) -> list[Array]:
    """No piece is so small that it leaves most lanes empty."""
    count = energy.shape[-1]
    cuts = [cut for cut in range(size, count, size) if count - cut >= min(size, _LANES // 2)]
    return np.split(energy, cuts, axis=-1)
