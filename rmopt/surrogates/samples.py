"""What a slab surrogate learns: each entry as series of its port S-matrix, in a form that a family shares."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from rmopt.base.units import Array
from rmopt.fmm.basis import S
from rmopt.fmm.symmetry import Symmetry, assemble, blocks_of
from rmopt.library.entry import EntrySpec
from rmopt.library.path_entry import PathSpec, Spec
from rmopt.resonance.model import Segment, SlabModel, backing_materials, cut_at_joints, padded, port_matrix
from rmopt.resonance.patches import Patch, Patchwork
from rmopt.resonance.path_model import Model, PathModel, cached_layout, in_other_waves, port_admittance
from rmopt.resonance.rational import Poles
from rmopt.structure.materials import AIR

_SERIES_TAIL = 1e-6
_MOST_DEGREE = 64


class Sample(NamedTuple):
    """One entry's port S-matrix as Chebyshev series, [piece of the window][block]."""

    symmetry: Symmetry
    series: list[list[Array]]


def _pieces(spec: Spec) -> list[tuple[float, float]]:
    if isinstance(spec, PathSpec):
        around = [spec.path.medium, *backing_materials(*spec.backings or ())]
        return cut_at_joints(spec.window, [*spec.slab.materials, *around])
    around = [spec.spacer, spec.basis.medium, *backing_materials(*spec.backings or ())]
    return cut_at_joints(padded(spec.window), [*spec.slab.materials, *around])


def _port_root(spec: EntrySpec) -> Array:
    """Ports matched to the slab's densest material reflect least, which makes the fit ten times better."""
    middle = np.array([sum(spec.window) / 2])
    densest = max([AIR, *spec.slab.materials], key=lambda material: material.eps(middle)[0].real)
    eps = densest.eps(middle)[0].real
    kz = np.maximum(np.abs(spec.kept_basis.kz(densest, middle)[0]), 0.4 * np.sqrt(eps))
    return np.sqrt(np.where(spec.kept_basis.polarization == S, kz, eps / kz))


def _degrees(count: int) -> Array:
    """The first pairs of degrees in energy and in t, [term, 2], in an order in which most series fall."""
    i, j = np.mgrid[:_MOST_DEGREE, :_MOST_DEGREE].reshape(2, -1)
    return np.column_stack([i, j])[np.lexsort((i, i + j))[:count]]


def _path_series(spec: PathSpec, model: PathModel, window: tuple[float, float]) -> list[Array]:
    """One series over the whole span, whatever the model's patches, on the terms of `_degrees`."""
    admittance, most = (
        port_admittance(spec.slab, spec.window),
        np.max([each.degrees.max(axis=0) for each in model.series.patches], axis=0),
    )
    counts = np.minimum((most + 1) * min(len(model.series.patches), 2), _MOST_DEGREE)
    nodes = [
        (low + high) / 2 + (high - low) / 2 * chebpts1(count)
        for (low, high), count in zip((window, spec.span), counts)
    ]
    by_energy, by_t = (np.linalg.inv(chebvander(chebpts1(count), count - 1)) for count in counts)
    degrees, series = _degrees(int(counts.sum() * (counts.sum() - 1)) // 2), []
    degrees_kept = (degrees < counts).all(axis=1)
    for block in model.layout.blocks(
        model.series(*(each.ravel() for each in np.meshgrid(*nodes, indexing="ij")))
    ):
        ports = in_other_waves(block, model.admittance**0.5, np.full(block.shape[:2], admittance**0.5))
        terms = (by_t @ np.tensordot(by_energy, ports.reshape(*counts, -1), 1)).reshape(
            *counts, *block.shape[1:]
        )
        series.append(np.zeros((len(degrees), *block.shape[1:]), complex))
        series[-1][degrees_kept] = terms[tuple(degrees[degrees_kept].T)]
    needed = max(np.flatnonzero(np.abs(each).max(axis=(1, 2)) > _SERIES_TAIL)[-1] + 1 for each in series)
    return [each[:needed] for each in series]


def sample_of(spec: Spec, model: Model) -> Sample:
    if isinstance(spec, PathSpec):
        assert isinstance(model, PathModel)
        return Sample(model.symmetry, [_path_series(spec, model, each) for each in _pieces(spec)])
    assert isinstance(model, SlabModel)
    faces, series = [block.faces for block in blocks_of(spec.kept_basis, model.symmetry)], []
    for low, high in _pieces(spec):
        for count in (10, 20, 40, 80, 160):
            x = chebpts1(count)
            ports = port_matrix(model, (low + high) / 2 + (high - low) / 2 * x, _port_root(spec))
            terms = np.tensordot(np.linalg.inv(chebvander(x, count - 1)), ports, 1)
            needed = np.flatnonzero(np.abs(terms).max(axis=(1, 2)) > _SERIES_TAIL)[-1] + 1
            if needed < count:
                break
        series.append([face.T @ terms[:needed] @ face for face in faces])
    return Sample(model.symmetry, series)


@dataclass(frozen=True)
class Form:
    """How the series of one family lie in a flat vector."""

    spec: Spec
    symmetry: Symmetry
    shapes: list[list[tuple[int, ...]]]

    @cached_property
    def _port_root(self) -> Array:
        assert isinstance(self.spec, EntrySpec)
        return _port_root(self.spec)

    def model(self, flat: Array) -> Model:
        spec, pieces = self.spec, {}
        for window, shapes in zip(_pieces(spec), self.shapes):
            *parts, flat = np.split(flat, np.cumsum([np.prod(shape) for shape in shapes]))
            pieces[window] = tuple(part.reshape(shape) for part, shape in zip(parts, shapes))
        if isinstance(spec, PathSpec):
            joined = {
                window: np.hstack([each.reshape(len(each), -1) for each in series])
                for window, series in pieces.items()
            }
            patches = tuple(
                Patch(window, spec.span, _degrees(len(terms)), terms, 0.0) for window, terms in joined.items()
            )
            layout = cached_layout(
                spec.basis, tuple(range(len(spec.kept_basis.lattice.orders))), self.symmetry
            )
            return PathModel(
                layout, spec.path, port_admittance(spec.slab, spec.window), Patchwork(patches, 0)
            )
        ported = np.ones(spec.kept_basis.size, bool)
        segments = (
            Segment(
                *window,
                ported,
                tuple(Poles.none(each.shape[-1]) for each in series),
                series,
                0.0,
                self._port_root,
            )
            for window, series in pieces.items()
        )
        return SlabModel(spec.kept_basis, spec.spacer, self.symmetry, tuple(segments), 0)


def in_one_form(spec: Spec, samples: list[Sample]) -> tuple[Form, Array]:
    """The samples as [sample, element], padded to the longest series and in a symmetry that all have."""
    if len({sample.symmetry for sample in samples}) > 1:
        basis = spec.kept_basis
        samples = [
            Sample((), [[assemble(blocks_of(basis, each.symmetry), piece)] for piece in each.series])
            for each in samples
        ]
    shapes = [
        [max(series.shape for series in block) for block in zip(*piece)]
        for piece in zip(*(each.series for each in samples))
    ]
    y = [
        np.concatenate(
            [
                np.pad(series.ravel(), (0, np.prod(shape) - series.size))
                for pair in zip(each.series, shapes)
                for series, shape in zip(*pair)
            ]
        )
        for each in samples
    ]
    return Form(spec, samples[0].symmetry, shapes), np.array(y)
