"""Slab models tabulated at a job's energies, in the kernel's layout."""

from typing import NamedTuple

import numpy as np

from rmopt.base.units import HBAR_C, Array
from rmopt.fmm.basis import SPACER_FLOOR
from rmopt.fmm.response import Outlet, Outlets
from rmopt.fmm.smatrix import Quadrants, rebase
from rmopt.packs.jit import entry_point
from rmopt.packs.pack import LANES, PACK_BYTES, empty_packs, fill_packs
from rmopt.resonance.model import SlabModel, oriented, turning
from rmopt.structure.materials import Material
from rmopt.structure.stack import Media, Orientation

_NEGLIGIBLE_DECAY = (
    1e-5  # times the tolerance: channels that cross the narrowest gap weaker are not tabulated
)
_ERROR_MARGIN = 4.0  # from an element's error in S to the error in R
_RESONANT = 4.0  # a larger element of S comes from a pole
_CHUNK_ELEMENTS = 2**19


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

    def form(self, orientation: Orientation, first: bool, last: bool, roomy: bool) -> Form:
        """If `roomy`, an end slab gets the larger table of a middle one wherever that would serve."""

        def face(medium: Material, outlet: Outlet) -> Face:
            own, gap = Face(medium, tuple(outlet.channels.tolist())), self.between_gaps.top
            return gap if roomy and own == (gap.medium, gap.channels[: len(own.channels)]) else own

        top = face(self._media.above, self.outlets.above) if first else self.between_gaps.top
        bottom = face(self._media.below, self.outlets.below) if last else self.between_gaps.bottom
        return Form(orientation._replace(flip=False), *((bottom, top) if orientation.flip else (top, bottom)))

    def bytes(self, form: Form) -> int:
        return PACK_BYTES * self.blocks * (len(form.top.channels) + len(form.bottom.channels)) ** 2

    def tabulate(self, slab: SlabModel | None, forms: list[Form]) -> list[Table]:
        """One table per form. None stands for a slab of no thickness."""
        basis, energy, tables = self.outlets.basis, self.outlets.energy, []
        for form in forms:
            top, bottom = len(form.top.channels), len(form.bottom.channels)
            couplings = np.empty((self.blocks, 2, 3, len(self.inner)))
            tables.append(Table(empty_packs(self.blocks, (top + bottom) ** 2 + 2), top, bottom, couplings))
        step = max(1, _CHUNK_ELEMENTS // (4 * basis.size**2 * LANES))
        for block in range(0, self.blocks, step):
            some, part = slice(block * LANES, (block + step) * LANES), slice(block, block + step)
            roots = {medium: values[some] for medium, values in self._roots.items()}
            spacer = roots[self._media.spacer]
            matrix, root = slab.scattering(energy[some]) if slab else (_transparent(spacer), spacer)
            error = _ERROR_MARGIN * (slab.error if slab else 0.0)
            dressed: dict[tuple[Material, Material], tuple[Array, Array, Array]] = {}
            for form, table in zip(forms, tables):
                if (sides := (form.top.medium, form.bottom.medium)) not in dressed:
                    whole = rebase(matrix, np.tile(root, 2), np.hstack([roots[side] for side in sides]))
                    dressed[sides] = whole, *self._survey(whole)
                whole, table.couplings[part], excitation = dressed[sides]
                self._fill(table.packs[part], whole, form)
                fill_packs(table.packs[part, -2:], error * np.column_stack([np.ones(len(whole)), excitation]))
        return tables

    def _fill(self, packs: Array, matrix: Array, form: Form) -> None:
        basis, n = self.outlets.basis, self.outlets.basis.size
        action = turning(basis, form.turn)
        if np.count_nonzero(action) > n:  # a turn by 60° mixes the zero order's s and p
            matrix, action = oriented(matrix, basis, form.turn), np.eye(n)
        rows = action[[*form.top.channels, *form.bottom.channels]]
        is_bottom = np.arange(len(rows)) >= len(form.top.channels)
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
