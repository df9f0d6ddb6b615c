"""Slab models tabulated at a job's energies, in the kernel's layout."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rmopt.base.units import HBAR_C, Array
from rmopt.evaluator.blocks import PackedBlocks
from rmopt.evaluator.population import Place
from rmopt.fmm.basis import SPACER_FLOOR, Basis
from rmopt.fmm.response import Outlet, Outlets
from rmopt.fmm.smatrix import Quadrants, rebase
from rmopt.fmm.symmetry import Block, blocks_of
from rmopt.packs.pack import LANES, PACK_BYTES, empty_packs, fill_packs
from rmopt.resonance.path_model import Model
from rmopt.structure.materials import Material
from rmopt.structure.stack import Media, Orientation

_NEGLIGIBLE_DECAY = (
    1e-5  # times the tolerance: channels that cross the narrowest gap weaker are not tabulated
)
_ERROR_MARGIN = 4.0  # from an element's error in S to the error in R
_RESONANT = 4.0  # a larger element of S comes from a pole
_CHUNK_ELEMENTS = 2**20


class Face(NamedTuple):
    """The medium that a table's face looks into, and which of its channels the table holds."""

    medium: Material
    channels: tuple[int, ...]


class Form(NamedTuple):
    """An unflipped slab's mirror and rotation, and its two faces.

    The outer interfaces commute with a shift or a turn, so the tables of the end slabs take them in.
    """

    turn: Orientation
    top: Face
    bottom: Face


class Table(NamedTuple):
    packs: Array  # [block, S-matrix elements and two errors]
    top: int  # channels on each face
    bottom: int
    couplings: Array  # [block, face, kind, channel]; see `kernel`


class Tabulator:
    """Orders the spacer's channels by how far they reach, and tabulates slabs on them.

    The slabs were `solved` in a basis of which their models and the outlets may have only the first channels.
    """

    def __init__(
        self, outlets: Outlets, media: Media, narrowest_gap: float, tolerance: float, solved: Basis
    ) -> None:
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
        self.hidden_rate = np.inf
        if solved.size > basis.size == len(self.inner):
            hidden_kz = solved.kz(media.spacer, energy)[:, basis.size :] * energy[:, None] / HBAR_C
            self.hidden_rate = float(hidden_kz.imag.min())
        self.blocks = -(-len(energy) // LANES)
        gap = Face(media.spacer, tuple(self.inner.tolist()))
        self.between_gaps = Form(Orientation(), gap, gap)
        self._ring_start = np.searchsorted(self.decay_rate, self.decay_rate * (1 - 1e-9))
        self._roots = {medium: basis.root_admittance(medium, energy) for medium in (media.above, media.below)}
        self._roots[media.spacer] = basis.root_admittance(media.spacer, energy, SPACER_FLOOR)
        # Waves of order 1 in size: the open ones, and the first closed ring, which carries most resonances.
        k = np.linalg.norm(basis.k_over_k0(energy).real, axis=-1).min(axis=0)[basis.order]
        carried = is_open | np.isin(basis.order, outlets.open_orders)
        self._carried = np.tile(carried, 2)
        self._core = np.tile(carried | (k <= 1.5 * k[~carried].min(initial=np.inf)), 2)

    def form(self, orientation: Orientation, place: Place, share_tables: bool) -> Form:
        """With `share_tables`, an end slab gets the larger table of a middle one if that would serve."""

        def face(medium: Material, outlet: Outlet) -> Face:
            own, gap = Face(medium, tuple(outlet.channels.tolist())), self.between_gaps.top
            return gap if share_tables and own == (gap.medium, gap.channels[: len(own.channels)]) else own

        top = face(self._media.above, self.outlets.above) if place.is_first else self.between_gaps.top
        bottom = face(self._media.below, self.outlets.below) if place.is_last else self.between_gaps.bottom
        return Form(orientation._replace(flip=False), *((bottom, top) if orientation.flip else (top, bottom)))

    def bytes(self, form: Form) -> int:
        return PACK_BYTES * self.blocks * (len(form.top.channels) + len(form.bottom.channels)) ** 2

    def tabulate(self, slab: Model | None, forms: list[Form]) -> list[Table]:
        """One table per form. None stands for a slab of no thickness."""
        basis, energy, tables = self.outlets.basis, self.outlets.energy, []
        for form in forms:
            top, bottom = len(form.top.channels), len(form.bottom.channels)
            couplings = np.empty((self.blocks, 2, 3, len(self.inner)))
            tables.append(Table(empty_packs(self.blocks, (top + bottom) ** 2 + 2), top, bottom, couplings))
        symmetry = slab.symmetry if slab else ()
        parts, error = blocks_of(basis, symmetry), _ERROR_MARGIN * (slab.error if slab else 0.0)
        k = np.broadcast_to(basis.wavevectors[:, 0], (len(energy), 2))
        step = max(1, _CHUNK_ELEMENTS // (4 * basis.size**2 * LANES))
        for block in range(0, self.blocks, step):
            some, rows = slice(block * LANES, (block + step) * LANES), slice(block, block + step)
            roots = {medium: values[some] for medium, values in self._roots.items()}
            spacer = roots[self._media.spacer]
            matrices, root = slab.blocks(energy[some], k[some]) if slab else ([_transparent(spacer)], spacer)
            dressed: dict[tuple[Material, Material], tuple[PackedBlocks, Array, Array]] = {}
            for form, table in zip(forms, tables):
                if (sides := (form.top.medium, form.bottom.medium)) not in dressed:
                    in_sides = [
                        rebase(
                            matrix,
                            np.tile(root[:, part.channels], 2),
                            np.hstack([roots[side][:, part.channels] for side in sides]),
                        )
                        for part, matrix in zip(parts, matrices)
                    ]
                    packed = PackedBlocks(basis, symmetry, in_sides)
                    dressed[sides] = packed, self._couplings(packed), self._excitation(parts, in_sides)
                packed, table.couplings[rows], excitation = dressed[sides]
                packed.spread(table.packs[rows], form.turn, form.top.channels, form.bottom.channels)
                fill_packs(table.packs[rows, -2:], error * np.column_stack([np.ones(len(root)), excitation]))
        return tables

    def _excitation(self, parts: Sequence[Block], matrices: list[Array]) -> Array:
        """How far the slab's own poles magnify its error: 1 + Σ|S|² over the zero order's columns."""
        lit = len(self.outlets.basis.polarizations)
        columns = [matrix[:, :, np.tile(part.channels < lit, 2)] for part, matrix in zip(parts, matrices)]
        return 1 + np.sum([(np.abs(each) ** 2).sum(axis=(1, 2)) for each in columns], axis=0)

    def _couplings(self, packed: PackedBlocks) -> Array:
        """Each is the most over a block of energies, and over this ring of channels and all later ones."""
        n, size = self.outlets.basis.size, packed.largest_intensities()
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
        return envelope[..., self._ring_start] + 1e-30


def _transparent(like: Array) -> Array:
    return Quadrants(0 * like, 1 + 0 * like, 1 + 0 * like, 0 * like).matrix()
