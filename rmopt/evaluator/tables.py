"""Slab models tabulated at a job's energies, in the kernel's layout."""

from typing import NamedTuple

import numpy as np

from rmopt.base.units import HBAR_C, Array
from rmopt.evaluator.packs import LANES, empty_packs, fill_packs
from rmopt.fmm.response import Outlets
from rmopt.fmm.smatrix import Quadrants, rebase
from rmopt.resonance.constant_background import SPACER_FLOOR
from rmopt.resonance.model import Scatterer, oriented
from rmopt.structure.stack import Media, Orientation

_NEGLIGIBLE_DECAY = (
    1e-5  # times the tolerance: channels that cross the narrowest gap weaker are not tabulated
)
_ERROR_MARGIN = 4.0  # from an element's error in S to the error in R
_CHUNK_ELEMENTS = 2**19


class Table(NamedTuple):
    packs: Array  # [block, S-matrix elements and two errors]
    top: int  # channels on each face
    bottom: int
    couplings: Array  # [block, face, kind, channel]; see `kernel`


class Tabulator:
    """Orders the spacer's channels by how far they reach, and tabulates slabs on them."""

    def __init__(self, outlets: Outlets, media: Media, narrowest_gap: float, tolerance: float) -> None:
        self.outlets = outlets
        basis, energy = outlets.basis, outlets.energy
        kz = basis.kz(media.spacer, energy, SPACER_FLOOR) * energy[:, None] / HBAR_C
        decay_rate = kz.imag.min(axis=0)
        is_open = basis.is_open(media.spacer, energy).any(axis=0) | (basis.order == 0)
        by_reach = np.lexsort((np.round(decay_rate, 14), ~is_open))
        self.open_channels = int(is_open.sum())
        crossing = int((decay_rate * narrowest_gap < -np.log(_NEGLIGIBLE_DECAY * tolerance)).sum())
        self.inner = by_reach[: max(crossing, self.open_channels)]
        self.kz, self.outer_kz = kz[:, self.inner], kz[:, outlets.above.channels]
        self.decay_rate = np.minimum.accumulate(decay_rate[self.inner][::-1])[::-1].copy()
        self._roots = [
            basis.root_admittance(medium, energy, *([SPACER_FLOOR] if medium == media.spacer else []))
            for medium in (media.above, media.spacer, media.below)
        ]
        # Waves of order 1 in size: the open ones, and the first closed ring, which carries most resonances.
        k = np.linalg.norm(basis.k_over_k0(energy).real, axis=-1).min(axis=0)[basis.order]
        carried = is_open | np.isin(basis.order, outlets.open_orders)
        self._core = np.flatnonzero(np.tile(carried | (k <= 1.5 * k[~carried].min(initial=np.inf)), 2))

    def _faces(self, first: bool, last: bool) -> tuple[Array, Array]:
        return (
            self.outlets.above.channels if first else self.inner,
            self.outlets.below.channels if last else self.inner,
        )

    def bytes(self, first: bool, last: bool) -> int:
        return 16 * (len(self.outlets.energy) + LANES) * sum(map(len, self._faces(first, last))) ** 2

    def tabulate(self, slab: Scatterer | None, places: list[tuple[Orientation, bool, bool]]) -> list[Table]:
        """One table per (orientation, is first, is last). None stands for a slab of no thickness.

        The first and last slabs take in the interfaces to the outer media, which commute with a shift.
        """
        basis, energy = self.outlets.basis, self.outlets.energy
        n, blocks = basis.size, -(-len(energy) // LANES)
        faces = [self._faces(first, last) for _, first, last in places]
        tables = [
            Table(
                empty_packs(blocks, (len(top) + len(bottom)) ** 2 + 2),
                len(top),
                len(bottom),
                np.empty((blocks, 2, 3, len(self.inner))),
            )
            for top, bottom in faces
        ]
        step = max(1, _CHUNK_ELEMENTS // (4 * n * n * LANES))
        for block in range(0, blocks, step):
            some, part = slice(block * LANES, (block + step) * LANES), slice(block, block + step)
            above, spacer, below = (roots[some] for roots in self._roots)
            matrix, root = slab.scattering(energy[some]) if slab else (_transparent(spacer), spacer)
            matrix = rebase(matrix, np.tile(root, 2), np.tile(spacer, 2))
            for (orientation, first, last), (top, bottom), table in zip(places, faces, tables):
                outer = np.hstack([above if first else spacer, below if last else spacer])
                placed = rebase(oriented(matrix, basis, orientation), np.tile(spacer, 2), outer)
                kept = np.concatenate([top, n + bottom])
                fill_packs(table.packs[part, :-2], placed[:, kept[:, None], kept].reshape(len(placed), -1))
                size = np.abs(placed)
                excitation = (size[:, :, : len(basis.polarizations)] ** 2).sum(axis=(1, 2))
                error = _ERROR_MARGIN * (slab.error if slab else 0.0)
                fill_packs(
                    table.packs[part, -2:], error * np.column_stack([np.ones(len(size)), 1 + excitation])
                )
                table.couplings[part] = self._couplings(size)
        return tables

    def _couplings(self, size: Array) -> Array:
        """From |S|, [energy, 2n, 2n]. Each is the most over a block, and over this and all later channels."""
        size = np.maximum.reduceat(size, np.arange(0, len(size), LANES))
        size, n = np.maximum(size, size.mT), size.shape[-1] // 2
        passed = np.hstack([size[:, :n, n:].max(axis=2), size[:, n:, :n].max(axis=2)])
        kinds = np.stack([size[:, :, self._core].max(axis=2), np.sqrt(size.max(axis=2)), passed], axis=1)
        by_face = kinds.reshape(len(size), 3, 2, n).swapaxes(1, 2)[..., self.inner]
        return np.maximum.accumulate(by_face[..., ::-1], axis=-1)[..., ::-1] + 1e-30


def _transparent(like: Array) -> Array:
    return Quadrants(0 * like, 1 + 0 * like, 1 + 0 * like, 0 * like).matrix()
