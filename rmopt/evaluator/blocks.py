"""From a slab's symmetry blocks straight to the kernel's tables, with no whole S-matrix between.

The *members* of all blocks are numbered in turn, each block's top face before its bottom one. A channel is
a short sum V of members, so S = V·(the blocks)·Vᵀ takes a few products for each element.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from rmopt.base.units import Array
from rmopt.fmm.basis import Basis
from rmopt.fmm.symmetry import Symmetry, blocks_of
from rmopt.packs.algebra import clear
from rmopt.packs.jit import entry_point, helper
from rmopt.packs.pack import LANES, add, address, empty_packs, largest, load, norm, scaled, splat, store
from rmopt.resonance.model import turning
from rmopt.structure.stack import Orientation


class _Layout(NamedTuple):
    """Where each member's row of its block lies among the packs of one block of energies."""

    offset: Array
    first: Array  # the member of the row's first column
    width: Array


class _Sums(NamedTuple):
    """The rows of V, compressed: row i has the terms from `starts[i]` up to `starts[i + 1]`."""

    starts: Array
    members: Array
    weights: Array


@lru_cache(maxsize=32)
def _layout(basis: Basis, symmetry: Symmetry) -> _Layout:
    widths = np.array([2 * len(block.channels) for block in blocks_of(basis, symmetry)])
    width = np.repeat(widths, widths)
    return _Layout(width.cumsum() - width, np.repeat(widths.cumsum() - widths, widths), width)


@lru_cache(maxsize=128)
def _sums(
    basis: Basis, symmetry: Symmetry, turn: Orientation, top: tuple[int, ...], bottom: tuple[int, ...]
) -> _Sums:
    turned = [turning(basis, turn) @ block.vectors for block in blocks_of(basis, symmetry)]
    rows = [*top, *(basis.size + channel for channel in bottom)]
    vectors = np.hstack([np.kron(np.eye(2), each)[rows] for each in turned])
    row, member = np.nonzero(np.abs(vectors) > 1e-12)
    return _Sums(np.searchsorted(row, np.arange(len(rows) + 1)), member.copy(), vectors[row, member])


class PackedBlocks:
    """A slab's S-matrix at some energies, from its blocks [energy, 2m, 2m]."""

    def __init__(self, basis: Basis, symmetry: Symmetry, matrices: list[Array]) -> None:
        self._basis, self._symmetry, self._layout = basis, symmetry, _layout(basis, symmetry)
        self._packs = empty_packs(-(-len(matrices[0]) // LANES), int(self._layout.width.sum()))
        self._row = empty_packs(2 * basis.size)
        start = 0
        for matrix in matrices:
            _pack(self._packs, start, np.ascontiguousarray(matrix).reshape(len(matrix), -1))
            start += matrix[0].size

    def spread(self, table: Array, turn: Orientation, top: tuple[int, ...], bottom: tuple[int, ...]) -> None:
        """Write the turned slab's S-matrix, on these channels of each face, to a table's rows."""
        sums = _sums(self._basis, self._symmetry, turn, top, bottom)
        for source, target in zip(self._packs, table):
            _spread(address(target), address(source), address(self._row), self._layout, sums)

    def largest_intensities(self) -> Array:
        """The largest |S|² of each element over each block of energies, [block, 2n, 2n]."""
        every = tuple(range(self._basis.size))
        sums = _sums(self._basis, self._symmetry, Orientation(), every, every)
        intensities = np.empty((len(self._packs), 2 * len(every), 2 * len(every)))
        for source, target in zip(self._packs, intensities):
            _survey(target, address(source), address(self._row), self._layout, sums)
        return intensities


@entry_point
def _pack(packs: Array, start: int, values: Array) -> None:
    """`values` [energy, element] to the packs from `start` on, repeating the last energy in spare lanes."""
    for block in range(len(packs)):
        for element in range(values.shape[1]):
            for lane in range(LANES):
                value = values[min(block * LANES + lane, len(values) - 1), element]
                packs[block, start + element, 0, lane] = value.real
                packs[block, start + element, 1, lane] = value.imag


@helper
def _combine_rows(row: int, blocks: int, layout: _Layout, sums: _Sums, i: int) -> None:
    """Row i of V·(the blocks)."""
    clear(row, len(layout.width))
    for term in range(sums.starts[i], sums.starts[i + 1]):
        member, weight = sums.members[term], splat(sums.weights[term], 0.0)
        source, target = blocks + layout.offset[member], row + layout.first[member]
        for column in range(layout.width[member]):
            store(target + column, add(load(target + column), scaled(load(source + column), weight)))


@helper
def _element(row: int, sums: _Sums, j: int) -> Any:
    """Element j of row·Vᵀ."""
    total = splat(0.0, 0.0)
    for term in range(sums.starts[j], sums.starts[j + 1]):
        total = add(total, scaled(load(row + sums.members[term]), splat(sums.weights[term], 0.0)))
    return total


@entry_point
def _spread(table: int, blocks: int, row: int, layout: _Layout, sums: _Sums) -> None:
    count = len(sums.starts) - 1
    for i in range(count):
        _combine_rows(row, blocks, layout, sums, i)
        for j in range(count):
            store(table + i * count + j, _element(row, sums, j))


@entry_point
def _survey(intensities: Array, blocks: int, row: int, layout: _Layout, sums: _Sums) -> None:
    for i in range(len(intensities)):
        _combine_rows(row, blocks, layout, sums, i)
        for j in range(len(intensities)):
            intensities[i, j] = largest(norm(_element(row, sums, j)))
