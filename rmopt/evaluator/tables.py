"""Slab models tabulated at a job's energies, in the kernel's layout."""

from typing import NamedTuple

import numpy as np

from rmopt.base.units import HBAR_C, Array
from rmopt.evaluator.jit import entry_point
from rmopt.evaluator.packs import LANES, empty_packs, fill_packs
from rmopt.fmm.response import Outlets
from rmopt.fmm.smatrix import Quadrants, rebase
from rmopt.resonance.constant_background import SPACER_FLOOR
from rmopt.resonance.model import Scatterer, oriented, turning
from rmopt.structure.materials import Material
from rmopt.structure.stack import Media, Orientation

_NEGLIGIBLE_DECAY = (
    1e-5  # times the tolerance: channels that cross the narrowest gap weaker are not tabulated
)
_ERROR_MARGIN = 4.0  # from an element's error in S to the error in R
_RESONANT = 4.0  # a larger element of S comes from a pole
_CHUNK_ELEMENTS = 2**19


class Place(NamedTuple):
    orientation: Orientation
    first: bool
    last: bool


class Table(NamedTuple):
    packs: Array  # [block, S-matrix elements and two errors]
    top: int  # channels on each face
    bottom: int
    couplings: Array  # [block, face, kind, channel]; see `kernel`


class Tabulator:
    """Orders the spacer's channels by how far they reach, and tabulates slabs on them."""

    def __init__(self, outlets: Outlets, media: Media, narrowest_gap: float, tolerance: float) -> None:
        self.outlets, self._media = outlets, media
        basis, energy = outlets.basis, outlets.energy
        kz = basis.kz(media.spacer, energy, SPACER_FLOOR) * energy[:, None] / HBAR_C
        decay_rate = kz.imag.min(axis=0)
        is_open = basis.is_open(media.spacer, energy).any(axis=0) | (basis.order == 0)
        by_reach = np.lexsort((np.round(decay_rate, 14), ~is_open))
        self.open_channels = int(is_open.sum())
        crossing = int(
            (decay_rate < -np.log(_NEGLIGIBLE_DECAY * tolerance) / max(narrowest_gap, 1e-30)).sum()
        )
        self.inner = by_reach[: max(crossing, self.open_channels)]
        self.kz, self.outer_kz = kz[:, self.inner], kz[:, outlets.above.channels]
        self.decay_rate = np.minimum.accumulate(decay_rate[self.inner][::-1])[::-1].copy()
        self._ring_start = np.searchsorted(self.decay_rate, self.decay_rate * (1 - 1e-9))
        self._roots = {medium: basis.root_admittance(medium, energy) for medium in (media.above, media.below)}
        self._roots[media.spacer] = basis.root_admittance(media.spacer, energy, SPACER_FLOOR)
        # Waves of order 1 in size: the open ones, and the first closed ring, which carries most resonances.
        k = np.linalg.norm(basis.k_over_k0(energy).real, axis=-1).min(axis=0)[basis.order]
        carried = is_open | np.isin(basis.order, outlets.open_orders)
        self._carried = np.tile(carried, 2)
        self._core = np.tile(carried | (k <= 1.5 * k[~carried].min(initial=np.inf)), 2)

    def _faces(self, first: bool, last: bool) -> tuple[Array, Array]:
        return (
            self.outlets.above.channels if first else self.inner,
            self.outlets.below.channels if last else self.inner,
        )

    def bytes(self, first: bool, last: bool) -> int:
        return 16 * (len(self.outlets.energy) + LANES) * sum(map(len, self._faces(first, last))) ** 2

    def tabulate(self, slab: Scatterer | None, places: list[Place]) -> list[Table]:
        """One table per place. None stands for a slab of no thickness."""
        basis, energy = self.outlets.basis, self.outlets.energy
        blocks, tables = -(-len(energy) // LANES), []
        for place in places:
            top, bottom = map(len, self._faces(place.first, place.last))
            couplings = np.empty((blocks, 2, 3, len(self.inner)))
            tables.append(Table(empty_packs(blocks, (top + bottom) ** 2 + 2), top, bottom, couplings))
        step = max(1, _CHUNK_ELEMENTS // (4 * basis.size**2 * LANES))
        for block in range(0, blocks, step):
            some, part = slice(block * LANES, (block + step) * LANES), slice(block, block + step)
            roots = {medium: values[some] for medium, values in self._roots.items()}
            spacer = roots[self._media.spacer]
            matrix, root = slab.scattering(energy[some]) if slab else (_transparent(spacer), spacer)
            error = _ERROR_MARGIN * (slab.error if slab else 0.0)
            dressed: dict[tuple[Material, Material], tuple[Array, Array, Array]] = {}
            for place, table in zip(places, tables):
                # The outer interfaces commute with a shift or a turn, so the end slabs take them in.
                above = self._media.above if place.first else self._media.spacer
                below = self._media.below if place.last else self._media.spacer
                sides = (below, above) if place.orientation.flip else (above, below)
                if sides not in dressed:
                    whole = rebase(matrix, np.tile(root, 2), np.hstack([roots[side] for side in sides]))
                    dressed[sides] = whole, *self._survey(whole)
                whole, couplings, excitation = dressed[sides]
                self._fill(table.packs[part], whole, place)
                table.couplings[part] = couplings[:, ::-1] if place.orientation.flip else couplings
                fill_packs(table.packs[part, -2:], error * np.column_stack([np.ones(len(whole)), excitation]))
        return tables

    def _fill(self, packs: Array, matrix: Array, place: Place) -> None:
        basis, n = self.outlets.basis, self.outlets.basis.size
        action = turning(basis, place.orientation._replace(flip=False))
        if np.count_nonzero(action) > n:  # a turn by 60° mixes the zero order's s and p
            matrix, action = oriented(matrix, basis, place.orientation._replace(flip=False)), np.eye(n)
        top, bottom = self._faces(place.first, place.last)
        rows = action[np.concatenate([top, bottom])]
        is_bottom = (np.arange(len(rows)) >= len(top)) != place.orientation.flip
        _gather(
            packs, np.ascontiguousarray(matrix), np.abs(rows).argmax(axis=1) + n * is_bottom, rows.sum(axis=1)
        )

    def _survey(self, matrix: Array) -> tuple[Array, Array]:
        """The couplings of each block, and per energy how far the slab's own poles magnify its error.

        A coupling is the most over the block, and over this ring of channels and all later ones.
        """
        n, lit = self.outlets.basis.size, len(self.outlets.basis.polarizations)
        excitation = 1 + (np.abs(matrix[:, :, [*range(lit), *range(n, n + lit)]]) ** 2).sum(axis=(1, 2))
        size = np.zeros((-(-len(matrix) // LANES), 2 * n, 2 * n))
        _add_block_sizes(size, np.ascontiguousarray(matrix))
        size = np.maximum(size, size.mT)
        passed = np.hstack([size[:, :n, n:].max(axis=2), size[:, n:, :n].max(axis=2)])
        kinds = np.stack([size[:, :, self._core].max(axis=2), size.max(axis=2), passed], axis=1)
        # Beside a slab's own pole all of S is huge, but a stack moves that pole. What the slab emits beyond
        # its core follows the core's waves, which the kernel measures, so only the ratio counts.
        by_core = (kinds[:, 0] * self._core).reshape(len(size), 2, n).max(axis=2)
        resonant = np.repeat(np.maximum(1, by_core / _RESONANT**2), n, axis=1)
        kinds /= np.where(self._core, 1.0, resonant)[:, None]
        kinds[:, 0] = np.maximum(kinds[:, 0], size[:, :, self._carried].max(axis=2))
        kinds[:, 1] = np.maximum(kinds[:, 1], size.diagonal(axis1=1, axis2=2))
        kinds[:, 2] = np.maximum(kinds[:, 2], np.tile(size[:, :n, n:].diagonal(axis1=1, axis2=2), 2))
        kinds **= np.array([0.5, 0.25, 0.5])[:, None]
        by_face = kinds.reshape(len(size), 3, 2, n).swapaxes(1, 2)[..., self.inner]
        envelope = np.maximum.accumulate(by_face[..., ::-1], axis=-1)[..., ::-1]
        return envelope[..., self._ring_start] + 1e-30, excitation


@entry_point
def _gather(packs: Array, matrix: Array, channels: Array, signs: Array) -> None:
    """The chosen rows and columns of `matrix` [energy, ...] as packs, repeating the last energy in spare
    lanes.
    """
    for block in range(len(packs)):
        for i in range(len(channels)):
            for lane in range(LANES):
                row = matrix[min(block * LANES + lane, len(matrix) - 1), channels[i]]
                for j in range(len(channels)):
                    value, at = signs[i] * signs[j] * row[channels[j]], i * len(channels) + j
                    packs[block, at, 0, lane], packs[block, at, 1, lane] = value.real, value.imag


@entry_point
def _add_block_sizes(sizes: Array, matrix: Array) -> None:
    """The largest |S|² of each element over each block of energies."""
    for energy in range(len(matrix)):
        for i in range(matrix.shape[1]):
            row, size = matrix[energy, i], sizes[energy // LANES, i]
            for j in range(len(row)):
                size[j] = max(size[j], row[j].real ** 2 + row[j].imag ** 2)


def _transparent(like: Array) -> Array:
    return Quadrants(0 * like, 1 + 0 * like, 1 + 0 * like, 0 * like).matrix()
