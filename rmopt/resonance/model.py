"""A slab's resonant model: S(E) = B(E) + Σ |O⟩⟨I| / (E − Eₙ), with the slab embedded in the spacer."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from rmopt.base.units import Array
from rmopt.fmm.basis import Basis
from rmopt.fmm.layers import SlabSolver
from rmopt.fmm.smatrix import Quadrants, rebase
from rmopt.fmm.solver import energy_chunks
from rmopt.fmm.symmetry import Symmetry, assemble, blocks_of, symmetry_of
from rmopt.resonance.rational import Poles, fit_adaptively, interval_nodes
from rmopt.structure.materials import Material
from rmopt.structure.stack import Orientation, Slab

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
    basis: Basis
    spacer: Material
    symmetry: Symmetry
    segments: tuple[Segment, ...]
    solves: int  # exact solves that it took

    @property
    def error(self) -> float:
        return max(segment.error for segment in self.segments)

    @property
    def joints(self) -> list[float]:
        return [segment.high for segment in self.segments[:-1]]

    def scattering(self, energy: Array) -> tuple[Array, Array]:
        """S, [energy, 2n, 2n], and the √Y of the waves that it is written in, [energy, n]."""
        which = np.searchsorted(self.joints, energy.real)
        if (which != which[0]).any():
            groups = [np.flatnonzero(which == number) for number in np.unique(which)]
            matrices, roots = zip(*(self.scattering(energy[group]) for group in groups))
            back = np.argsort(np.concatenate(groups))
            return np.concatenate(matrices)[back], np.concatenate(roots)[back]
        segment = self.segments[which[0]]
        matrix = assemble(blocks_of(self.basis, self.symmetry), segment.blocks(energy))
        return matrix, np.where(
            segment.ported, segment.port_root, self.basis.root_admittance(self.spacer, energy)
        )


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


def cut_at_joints(window: tuple[float, float], materials: Sequence[Material]) -> list[tuple[float, float]]:
    joints = {joint for material in materials for joint in material.joints if window[0] < joint < window[1]}
    return list(pairwise([window[0], *sorted(joints), window[1]]))


def fit_slab(
    slab: Slab, solver: SlabSolver, spacer: Material, window: tuple[float, float], accuracy: float
) -> SlabModel:
    """Model `slab` from exact solves at real energies, halving the window until `accuracy` is met."""
    symmetry = symmetry_of(slab, solver.basis)
    pieces = cut_at_joints(padded(window), [*slab.materials, spacer, solver.basis.medium])
    pending = [(low, high, 0, np.inf) for low, high in pieces]
    segments, solves = [], 0
    while pending:
        low, high, halvings, parent_error = pending.pop(0)
        segment, used = _fit_segment(slab, solver, spacer, symmetry, low, high, accuracy)
        solves += used
        at_rounding_level = 0.3 * parent_error < segment.error < 1e-7
        if segment.error <= accuracy or halvings == _MAX_HALVINGS or at_rounding_level:
            segments.append(segment)
        else:
            halves = pairwise([low, (low + high) / 2, high])
            pending[:0] = [(*half, halvings + 1, segment.error) for half in halves]
    return SlabModel(solver.basis, spacer, symmetry, tuple(segments), solves)


def near_threshold(basis: Basis, spacer: Material, low: float, high: float) -> Array:
    """Channels whose kz vanishes within about one window's width of the window."""
    energy = np.linspace(low, high, 9)
    squared = basis.kz_squared(spacer, energy) * energy[:, None] ** 2
    trivial = np.ptp(np.abs(squared) / energy[:, None] ** 2, axis=0) < 1e-12  # kz/k0 is constant
    near = np.abs(squared).min(axis=0) < np.abs(squared - squared[0]).max(axis=0)
    return near & ~trivial | (np.abs(squared).min(axis=0) < 1e-8 * low**2)


def _fit_segment(
    slab: Slab,
    solver: SlabSolver,
    spacer: Material,
    symmetry: Symmetry,
    low: float,
    high: float,
    accuracy: float,
) -> tuple[Segment, int]:
    basis, middle, half = solver.basis, (low + high) / 2, (high - low) / 2
    ported = near_threshold(basis, spacer, low, high)
    blocks = blocks_of(basis, symmetry)

    def in_spacer(energy: Array) -> list[Array]:
        root = np.where(ported, 1, basis.root_admittance(spacer, energy))
        outer = [np.tile(root[:, block.channels], 2) for block in blocks]
        parts = solver.blocks(slab, symmetry, energy)
        return [rebase(part.matrix(), np.ones(roots.shape), roots) for part, roots in zip(parts, outer)]

    def sample(x: Array) -> list[Array]:
        return [
            np.concatenate(parts) for parts in zip(*map(in_spacer, energy_chunks(middle + half * x, basis)))
        ]

    fit = fit_adaptively(sample, interval_nodes, NODE_COUNTS, accuracy / 2)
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
