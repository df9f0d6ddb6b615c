"""Models for narrower needs, made from a `PathModel` with no exact solve."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from rmopt.base.units import Array
from rmopt.fmm.basis import Basis
from rmopt.fmm.batch import Batch
from rmopt.fmm.smatrix import Quadrants
from rmopt.fmm.symmetry import Symmetry, blocks_of
from rmopt.resonance.model import Segment, SlabModel, fit_slab, lowest_orders, padded
from rmopt.resonance.patches import fit_patches
from rmopt.resonance.path_model import Layout, PathModel, in_other_waves, outer_roots, turned_axes
from rmopt.resonance.paths import Span
from rmopt.resonance.rational import Poles
from rmopt.resonance.scans import zero_order_k
from rmopt.structure.materials import Material
from rmopt.structure.stack import Backings, Slab


def _overlap(own: Span, wanted: Span) -> tuple[Span, ...]:
    """Nothing if the two only touch, unless `wanted` has no width."""
    low, high = max(own[0], wanted[0]), min(own[1], wanted[1])
    return ((low, high),) if low < high or low == high == wanted[0] == wanted[1] else ()


def with_fewer_orders(
    model: PathModel, layout: Layout, window: Span, span: Span, accuracy: float, backings: Backings | None
) -> PathModel:
    """The orders that `layout` lacks decay into the `backings`."""
    own, axes = model.layout, np.array([[layout.basis.direction]])
    kept = np.flatnonzero(np.tile(np.isin(own.channels, layout.channels), 2))

    def sample(energy: Array, t: Array) -> Array:
        batch = Batch(layout.basis, energy, offsets=model.path.k(energy, t))
        u, roots = batch.frames[0], outer_roots(batch, layout, model.admittance, backings)
        matrix = turned_axes(model.scattering(energy, t), axes, u[:, list(own.orders)])
        matrix = in_other_waves(
            matrix, model.admittance**0.5, np.hstack([each[:, own.channels] for each in roots])
        )
        matrix = turned_axes(matrix[:, kept[:, None], kept], u[:, list(layout.orders)], axes)
        return np.hstack([(each.T @ matrix @ each).reshape(len(energy), -1) for each in layout.vectors])

    pieces = (_overlap(each.window, window) + _overlap(each.span, span) for each in model.series.patches)
    rectangles = [(piece[0], piece[1]) for piece in dict.fromkeys(pieces) if len(piece) == 2]
    series = fit_patches(sample, rectangles or [(window, span)], max(accuracy, model.error))
    return replace(model, layout=layout, series=series.with_more_error(model.error))


def _in_blocks(
    matrix: Array, model: PathModel, basis: Basis, symmetry: Symmetry, energy: Array
) -> list[Array]:
    """A model's S in the s and p of another basis, and in the blocks of the symmetry that it has there."""
    matrix = turned_axes(matrix, np.array([[model.layout.basis.direction]]), basis.frames(energy)[0])
    return [block.faces.T @ matrix @ block.faces for block in blocks_of(basis, symmetry)]


@dataclass(frozen=True)
class _ModelSolver:
    """Stands in for the exact solver in one direction of light, on the lowest orders, which the model has."""

    model: PathModel
    basis: Basis

    def blocks(self, slab: Slab, symmetry: Symmetry, energy: Array, backings: Backings) -> list[Quadrants]:
        model = self.model
        matrix = model.scattering(energy, model.position(energy, zero_order_k(self.basis, energy)))
        return [
            Quadrants.of(in_other_waves(each, model.admittance**0.5, np.ones(each.shape[:2])))
            for each in _in_blocks(matrix, model, self.basis, symmetry, energy)
        ]


def in_one_direction(
    model: PathModel,
    slab: Slab,
    basis: Basis,
    spacer: Material,
    window: Span,
    accuracy: float,
    kept: int = 0,
    backings: Backings | None = None,
) -> SlabModel:
    """`fit_slab`, for a basis whose wavevector lies on the model's path. No fit spans two patches."""
    solver = _ModelSolver(model, lowest_orders(basis, len(model.layout.orders)))
    low, high = padded(window)
    cuts = [low, *(joint for joint in model.series.joints if low < joint < high), high]
    parts = [
        fit_slab(slab, solver, spacer, piece, accuracy, kept, backings, is_padded=True)
        for piece in pairwise(cuts)
    ]
    segments = (replace(each, error=each.error + model.error) for part in parts for each in part.segments)
    return replace(parts[0], segments=tuple(segments), solves=0)


def at_fixed_k(model: PathModel, basis: Basis, spacer: Material) -> SlabModel:
    """For a `basis` with a fixed wavevector, on the model's orders, and a path that is fixed too.

    The series in energy is then the model's own, so it reaches as far into the complex plane.
    """
    energy, segments = np.array(model.series.patches[0].window[:1]), []
    t = model.position(energy, zero_order_k(basis, energy))
    for patch, is_crossed in zip(model.series.patches, model.series.holds(1, t)[:, 0]):
        if is_crossed:
            series = model.layout.assembled(patch.series_in_energy(t)[:, 0])
            blocks, ported = tuple(_in_blocks(series, model, basis, (), energy)), np.ones(basis.size, bool)
            poles = (Poles.none(2 * basis.size),)
            segments.append(Segment(*patch.window, ported, poles, blocks, patch.error, model.admittance**0.5))
    return SlabModel(basis, spacer, (), tuple(sorted(segments, key=lambda each: each.low)), 0)
