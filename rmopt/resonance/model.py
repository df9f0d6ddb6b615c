"""A slab's resonant model: S(E) = B(E) + Σ |O⟩⟨I| / (E − Eₙ), with the slab embedded in the spacer.

A model may keep only the lowest orders of those that the slab was solved with. The others are *hidden*:
they decay into what lies against each face, and nothing comes back in them.
"""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, field, replace
from functools import lru_cache
from itertools import compress, pairwise
from typing import Protocol

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from rmopt.base.units import Array
from rmopt.fmm.basis import Basis
from rmopt.fmm.matrices import bounce
from rmopt.fmm.response import Outlet, Outlets
from rmopt.fmm.smatrix import Quadrants, junction, rebase
from rmopt.fmm.solver import energy_chunks
from rmopt.fmm.symmetry import Symmetry, assemble, blocks_of, symmetry_of
from rmopt.resonance.rational import Poles, fit_adaptively, interval_nodes
from rmopt.structure.materials import Material
from rmopt.structure.stack import Backing, Backings, Orientation, Slab

NODE_COUNTS = (12, 18, 24, 32, 42)  # tried in turn on a segment before it is halved
_MAX_HALVINGS = 9
_EXTRAPOLATION_ERROR = 1e-4
_NARROWEST = 1e-4  # the least relative width of a window


@dataclass(frozen=True)
class Segment:
    """The model between two energies, for each block of the slab's symmetry.

    A channel with a threshold in or near the segment stays a port (see `fmm.smatrix`), which removes
    its branch point; the spacer's own wave is restored exactly when the model is used.
    """

    low: float
    high: float
    ported: Array  # [channel]
    poles: tuple[Poles, ...]
    backgrounds: tuple[Array, ...]  # Chebyshev coefficients, [degree, 2m, 2m]
    error: float  # in any element of S, at energies not used in the fit
    port_root: Array | float = 1.0  # √Y of the ports

    @property
    def depth(self) -> float:
        """How far below the real axis the model holds: its polynomial's error grows geometrically."""
        degree = max(len(series) for series in self.backgrounds)
        growth = max(_EXTRAPOLATION_ERROR / max(self.error, 1e-12), 10) ** (1 / degree)
        return (self.high - self.low) * (growth - 1 / growth) / 4

    def error_at(self, energy: Array) -> Array:
        x = (2 * energy - self.low - self.high) / (self.high - self.low)
        growth = np.abs(x + np.sqrt(x + 1 + 0j) * np.sqrt(x - 1 + 0j))
        return self.error * np.maximum(growth, 1 / growth) ** max(len(series) for series in self.backgrounds)

    def blocks(self, energy: Array) -> list[Array]:
        x = (2 * energy - self.low - self.high) / (self.high - self.low)
        return [
            np.tensordot(chebvander(x, len(background) - 1), background, 1) + poles(energy)
            for poles, background in zip(self.poles, self.backgrounds)
        ]


@dataclass(frozen=True)
class SlabModel:
    basis: Basis  # of the channels that it keeps
    spacer: Material
    symmetry: Symmetry
    segments: tuple[Segment, ...]
    solves: int  # exact solves that it took
    # Of an entry that was made for another job: how far its fits of measured materials are from this job's,
    # as the η of `fit_error`.
    detuning: float = field(default=0.0, kw_only=True)

    @property
    def error(self) -> float:
        return max(segment.error for segment in self.segments)

    @property
    def joints(self) -> list[float]:
        return [segment.high for segment in self.segments[:-1]]

    def blocks(self, energy: Array, k: Array | None = None) -> tuple[list[Array], Array]:
        """S in each symmetry block, [energy, 2m, 2m], and the √Y of its waves, [energy, n].

        Its basis fixes the wavevector, so it needs no `k`, as a `PathModel` does.
        """
        which = np.searchsorted(self.joints, energy.real)
        if (which != which[0]).any():
            groups = [np.flatnonzero(which == number) for number in np.unique(which)]
            matrices, roots = zip(*(SlabModel.blocks(self, energy[group]) for group in groups))
            back = np.argsort(np.concatenate(groups))
            return [np.concatenate(parts)[back] for parts in zip(*matrices)], np.concatenate(roots)[back]
        segment = self.segments[which[0]]
        return segment.blocks(energy), np.where(
            segment.ported, segment.port_root, self.basis.root_admittance(self.spacer, energy)
        )

    def scattering(self, energy: Array) -> tuple[Array, Array]:
        """S, [energy, 2n, 2n], and the √Y of the waves that it is written in, [energy, n]."""
        matrices, root = self.blocks(energy)
        return assemble(blocks_of(self.basis, self.symmetry), matrices), root

    def on_polarizations(self, polarizations: tuple[int, ...]) -> "SlabModel":
        """With s or p alone, where the mirror in the plane of incidence keeps the two in blocks apart."""
        if polarizations == self.basis.polarizations:
            return self
        is_kept = np.isin(self.basis.polarization, polarizations)
        chosen = [is_kept[block.channels].all() for block in blocks_of(self.basis, self.symmetry)]
        segments = tuple(
            replace(
                each,
                ported=each.ported[is_kept],
                poles=tuple(compress(each.poles, chosen)),
                backgrounds=tuple(compress(each.backgrounds, chosen)),
            )
            for each in self.segments
        )
        return replace(self, basis=replace(self.basis, polarizations=polarizations), segments=segments)

    def trimmed(self, basis: Basis, backings: Backings) -> "SlabModel":
        """The same slab with the fewer channels of `basis`."""
        return _TrimmedModel(basis, self.spacer, self.symmetry, self.segments, self.solves, self, backings)


@dataclass(frozen=True)
class _TrimmedModel(SlabModel):
    wider: SlabModel
    backings: Backings

    def blocks(self, energy: Array, k: Array | None = None) -> tuple[list[Array], Array]:
        matrices, root = self.wider.blocks(energy)
        solved, kept = self.wider.basis, self.basis.size
        return _hide(matrices, root, solved, self.symmetry, kept, self.backings, energy), root[:, :kept]


def lowest_orders(basis: Basis, count: int) -> Basis:
    """With at most `count` orders, or all if that is zero.

    Orders are sorted by |G|, so its channels, and the members of its symmetry blocks, lead those of `basis`.
    """
    if not count:
        return basis
    lattice = basis.lattice.with_harmonics(count)
    stretched = None if basis.stretched is None else basis.stretched[:, : len(lattice.orders)]
    return replace(basis, lattice=lattice, stretched=stretched)


def rings_holding(basis: Basis, count: int) -> Basis:
    """With the fewest whole rings of orders that hold the first `count`."""
    size = np.hypot(*basis.lattice.wavevectors.T)
    return lowest_orders(basis, int((size <= size[min(count, len(size)) - 1] * (1 + 1e-9)).sum()))


def outlets_within(outlets: Outlets, kept: int) -> Outlets:
    """On the lowest `kept` orders, which hold all that are open. Only a lossy medium has other outlets."""
    if not kept:
        return outlets
    basis = lowest_orders(outlets.basis, kept)
    is_kept = outlets.below.channels < basis.size
    below = Outlet(*(values[..., is_kept] for values in astuple(outlets.below)))
    return replace(outlets, basis=basis, below=below)


def _hide(
    matrices: list[Array],
    root: Array,
    basis: Basis,
    symmetry: Symmetry,
    kept: int,
    backings: Backings,
    energy: Array,
) -> list[Array]:
    """Blocks of S, in waves with √Y = `root`, on their first `kept` channels (k) alone.

    The backings reflect the hidden waves (h) by a diagonal ρ, so S ← S_kk + S_kh·(1 − ρ·S_hh)⁻¹·ρ·S_hk.
    """
    if kept == basis.size:
        return matrices
    touching = (backing_materials(backing)[0] for backing in backings)
    by_face = [junction(root, basis.root_admittance(medium, energy))[0] for medium in touching]
    trimmed = []
    for block, matrix in zip(blocks_of(basis, symmetry), matrices):
        is_kept = np.tile(block.channels < kept, 2)
        k, h = np.flatnonzero(is_kept), np.flatnonzero(~is_kept)
        reflection = np.hstack([face[:, block.channels] for face in by_face])[:, h, None]
        result = matrix[:, k[:, None], k]
        if reflection.any():
            (returning,) = bounce(*(reflection * matrix[:, h[:, None], columns] for columns in (h, k)))
            result += matrix[:, k[:, None], h] @ returning
        trimmed.append(result)
    return trimmed


def port_matrix(model: SlabModel, energy: Array, port_root: Array | float = 1.0) -> Array:
    matrix, root = model.scattering(energy)
    return rebase(matrix, np.tile(root, 2), np.tile(port_root * np.ones(root.shape), 2))


def modelled_as(slab: Slab, orientation: Orientation, basis: Basis) -> tuple[Slab, Orientation]:
    """The slab to model, and the orientation to apply to its model.

    A mirror or rotation is a relabelling of channels unless it turns the light's in-plane wavevector.
    """
    if orientation[1:] == (False, 0.0) or basis.keeps(orientation.in_plane):
        return slab, orientation
    return slab.transformed(orientation.in_plane), Orientation(orientation.flip)


@lru_cache(maxsize=32)
def turning(basis: Basis, orientation: Orientation) -> Array:
    """How an orientation's mirror and rotation move the channels."""
    return basis.action(orientation.in_plane)


def oriented(matrix: Array, basis: Basis, orientation: Orientation) -> Array:
    if orientation[1:] != (False, 0.0):
        action = turning(basis, orientation)
        matrix = Quadrants(*(action @ part @ action.T for part in Quadrants.of(matrix))).matrix()
    return Quadrants.of(matrix).flipped().matrix() if orientation.flip else matrix


def padded(window: tuple[float, float]) -> tuple[float, float]:
    """A model needs some width, even for one energy."""
    low, high = window
    return (
        (low, high) if high - low >= _NARROWEST * high else (low * (1 - _NARROWEST), high * (1 + _NARROWEST))
    )


def backing_materials(*backings: Backing) -> list[Material]:
    """Nearest first."""
    return [each for side in backings for each in (*(film for film, _ in side.films), side.medium)]


def cut_at_joints(window: tuple[float, float], materials: Sequence[Material]) -> list[tuple[float, float]]:
    joints = {joint for material in materials for joint in material.joints if window[0] < joint < window[1]}
    return list(pairwise([window[0], *sorted(joints), window[1]]))


class Solver(Protocol):
    """The exact `SlabSolver`, or what stands in for it."""

    @property
    def basis(self) -> Basis: ...

    def blocks(
        self, slab: Slab, symmetry: Symmetry, energy: Array, backings: Backings
    ) -> list[Quadrants]: ...


@dataclass(frozen=True)
class _Sampler:
    """Exact solves of one slab, on the channels that its model keeps."""

    slab: Slab
    solver: Solver
    basis: Basis
    spacer: Material
    symmetry: Symmetry
    backings: Backings

    def __call__(self, energy: Array, ported: Array) -> list[Array]:
        """Blocks of S in the spacer's waves, but for the `ported` channels."""
        chunks = (self._solve(part, ported) for part in energy_chunks(energy, self.solver.basis))
        return [np.concatenate(parts) for parts in zip(*chunks)]

    def _solve(self, energy: Array, ported: Array) -> list[Array]:
        solved = self.solver.basis
        matrices = [
            part.matrix() for part in self.solver.blocks(self.slab, self.symmetry, energy, self.backings)
        ]
        ports = np.ones((len(energy), solved.size))
        matrices = _hide(matrices, ports, solved, self.symmetry, self.basis.size, self.backings, energy)
        root = np.where(ported, 1, self.basis.root_admittance(self.spacer, energy))
        outer = [np.tile(root[:, block.channels], 2) for block in blocks_of(self.basis, self.symmetry)]
        return [rebase(matrix, np.ones(roots.shape), roots) for matrix, roots in zip(matrices, outer)]


def fit_slab(
    slab: Slab,
    solver: Solver,
    spacer: Material,
    window: tuple[float, float],
    accuracy: float,
    kept: int = 0,
    backings: Backings | None = None,
    is_padded: bool = False,
) -> SlabModel:
    """Model `slab` from exact solves at real energies, halving the window until `accuracy` is met.

    The model has the lowest `kept` orders, or all if that is zero. `backings` default to the spacer.
    """
    symmetry, basis = symmetry_of(slab, solver.basis), lowest_orders(solver.basis, kept)
    backings = backings or (Backing(spacer), Backing(spacer))
    sampler = _Sampler(slab, solver, basis, spacer, symmetry, backings)
    pieces = cut_at_joints(
        window if is_padded else padded(window),
        [*slab.materials, spacer, basis.medium, *backing_materials(*backings)],
    )
    pending = [(low, high, 0, np.inf) for low, high in pieces]
    segments, solves = [], 0
    while pending:
        low, high, halvings, parent_error = pending.pop(0)
        segment, used = _fit_segment(sampler, low, high, accuracy)
        solves += used
        at_rounding_level = 0.3 * parent_error < segment.error < 1e-7
        if segment.error <= accuracy or halvings == _MAX_HALVINGS or at_rounding_level:
            segments.append(segment)
        else:
            halves = pairwise([low, (low + high) / 2, high])
            pending[:0] = [(*half, halvings + 1, segment.error) for half in halves]
    return SlabModel(basis, spacer, symmetry, tuple(segments), solves)


def near_threshold(basis: Basis, spacer: Material, low: float, high: float) -> Array:
    """Channels whose kz vanishes within about one window's width of the window."""
    energy = np.linspace(low, high, 9)
    squared = basis.kz_squared(spacer, energy) * energy[:, None] ** 2
    trivial = np.ptp(np.abs(squared) / energy[:, None] ** 2, axis=0) < 1e-12  # kz/k0 is constant
    near = np.abs(squared).min(axis=0) < np.abs(squared - squared[0]).max(axis=0)
    return near & ~trivial | (np.abs(squared).min(axis=0) < 1e-8 * low**2)


def _fit_segment(sampler: _Sampler, low: float, high: float, accuracy: float) -> tuple[Segment, int]:
    middle, half = (low + high) / 2, (high - low) / 2
    ported = near_threshold(sampler.basis, sampler.spacer, low, high)
    fit = fit_adaptively(
        lambda x: sampler(middle + half * x, ported), interval_nodes, NODE_COUNTS, accuracy / 2
    )
    to_series = np.linalg.inv(chebvander(fit.nodes, len(fit.nodes) - 1))
    backgrounds, losses = zip(
        *(_compact(np.tensordot(to_series, rest, 1), accuracy) for rest in fit.remainders)
    )
    poles = tuple(part.mapped(middle + half * part.values, half) for part in fit.poles)
    return Segment(low, high, ported, poles, backgrounds, fit.error + max(losses)), fit.samples


def _compact(series: Array, accuracy: float) -> tuple[Array, float]:
    """Drop the terms and bits that `accuracy` does not need, so that the entry compresses; and the loss."""
    step = 2.0 ** np.floor(np.log2(accuracy / (4 * len(series))))
    tail = np.cumsum(np.abs(series[::-1]), axis=0).max(axis=(1, 2))[::-1]
    kept = max(1, int((tail > accuracy / 4).sum()))
    rounded = np.round(series[:kept] / step) * step + 0.0
    loss = np.abs(rounded - series[:kept]).sum(axis=0) + np.abs(series[kept:]).sum(axis=0)
    return rounded, float(loss.max())
