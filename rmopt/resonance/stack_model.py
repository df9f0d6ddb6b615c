"""A fixed stack along a path of k, as one small matrix that is smooth in energy and k.

Only an order that can be open or guided brings thresholds and sharp lines. Such *active* orders stay
ports at the faces of the slabs. The *passive* ones only decay, so joining the slabs through them leaves a
smooth matrix, which is fitted once. At each point of a map the active ports are then closed exactly.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rmopt.base.units import HBAR_C, Array
from rmopt.fmm.basis import Basis
from rmopt.fmm.batch import Batch
from rmopt.fmm.matrices import Matrices, as_array, between, bounce, held, is_lanes, joined, suits_lanes, times
from rmopt.fmm.pattern import pattern_of
from rmopt.fmm.single_layer import uniform_layers
from rmopt.fmm.smatrix import Quadrants, interface, star
from rmopt.fmm.solver import energy_chunks
from rmopt.resonance.model import cut_at_joints, oriented, rings_holding
from rmopt.resonance.patches import Guide, Patchwork, fit_patches
from rmopt.resonance.path_model import PathModel, SolvedPath, turned_axes
from rmopt.resonance.paths import Span
from rmopt.resonance.scans import Scan, buries_modes, directions_of
from rmopt.structure.lattice import Lattice
from rmopt.structure.materials import analytic
from rmopt.structure.stack import Layer, Media, Orientation, Slab, Stack

_DENSEST_MARGIN, _MEAN_MARGIN = 1.05, 1.15  # on a layer's largest index and on its mean one
_OPEN_MARGIN = 1.3  # on the media's index, whose thresholds must lie well outside the map
_MOST_JOINED = 2  # slabs; a thicker group has so many more poles that its series is dearer than its ports
_MOST_SAMPLES = 3000
_CHUNK_ELEMENTS = 2**16


class Waves(NamedTuple):
    """What leaves a stack for each polarisation of the zero order, [case, channel, incident polarisation]."""

    reflected: Array
    transmitted: Array
    error: Array  # [case]: the estimate for R and T


class _Group(NamedTuple):
    """Items that touch, and have no ports between them."""

    items: range
    gap: float  # above it
    roots: tuple[float, float]  # √Y of the ports at its top face and at its bottom one


def _links(media: Media, groups: Sequence[_Group], batch: Batch) -> list[Quadrants]:
    """The diagonal S-matrices above, between and below the groups, joining the outer media and the ports."""
    shape = len(batch), batch.basis.size
    outer = dict.fromkeys((media.above, media.below))
    waves: dict[Any, Any] = {
        each: batch.basis.root_admittance(batch.material(each), batch.energy) for each in outer
    }
    ends = [media.above, *(root for each in groups for root in each.roots), media.below]
    keys = list(zip(ends[::2], [*(each.gap for each in groups), 0.0], ends[1::2]))
    links: dict[tuple[object, ...], Quadrants] = {}
    for key in keys:
        upper, gap, lower = waves.get(key[0], key[0]), key[1], waves.get(key[2], key[2])
        if key[::-1] in links:
            links[key] = links[key[::-1]].flipped()
        elif gap > 0:
            film = uniform_layers(batch, [(media.spacer, gap)])
            links[key] = star(star(interface(upper, 1.0, shape), film), interface(1.0, lower, shape))
        else:
            links[key] = interface(upper, lower, shape)
    return [links[key] for key in keys]


def _guiding_eps(layer: Layer, lattice: Lattice, energy: Array) -> Array:
    """A mode of the layer has much of its field in orders with |k|²/k0² below this, [energy]."""
    pattern = pattern_of(layer, lattice)
    eps = np.array(
        [np.max([part.eps(energy).real for part in each.parts], axis=0) for each in pattern.materials]
    )
    shares = np.ones(1) if pattern.is_uniform else pattern.coefficients[0, :, 0].real
    return np.minimum(_DENSEST_MARGIN**2 * eps.max(axis=0), _MEAN_MARGIN**2 * shares @ np.maximum(eps, 1))


class _Network(NamedTuple):
    """An S-matrix over any channels of any faces. Each is labelled face·n + channel, from the stack's top."""

    matrix: Matrices
    labels: Array

    @classmethod
    def of(cls, quadrants: Quadrants, upper: Array, lower: Array) -> "_Network":
        rows = joined([quadrants.top, quadrants.up], 2), joined([quadrants.down, quadrants.bottom], 2)
        return cls(joined(rows, 1), np.concatenate([upper, lower]))

    def without(self, labels: Array) -> Array:
        return np.setdiff1d(self.labels, labels, assume_unique=True)

    def part(self, outgoing: Array, incoming: Array) -> Matrices:
        place = np.empty(self.labels.max() + 1, int)
        place[self.labels] = np.arange(len(self.labels))
        rows, columns = place[outgoing], place[incoming]
        if is_lanes(self.matrix):
            return self.matrix.part(rows, columns)
        return self.matrix[:, rows[:, None], columns]

    def sides(self, upper: Array, lower: Array) -> Quadrants:
        return Quadrants(*(self.part(rows, columns) for rows in (upper, lower) for columns in (upper, lower)))

    def closed(self, labels: Array, reflection: Array) -> "_Network":
        """The waves that leave through these channels come back, times a diagonal `reflection`."""
        kept = self.without(labels)
        inner, entering, leaving, direct = self.sides(labels, kept)
        returning = bounce(times(reflection, inner), times(reflection, entering))[0]
        return _Network(direct + leaving @ returning, kept)

    def linked(self, own: Array, link: Quadrants | None, lower: "_Network", others: Array) -> "_Network":
        """Its `own` channels lead through a diagonal `link`, if any, to the `others` of a `lower` network."""
        above, below = self.without(own), lower.without(others)
        upper = self.sides(above, own)
        return _Network.of(
            star(star(upper, link) if link else upper, lower.sides(others, below)), above, below
        )


def _leaving(transposed: Array, returned: Array, arriving: Array, rows: Array) -> tuple[Array, Array]:
    """y = (1 − S·Γ)⁻¹·S·b, and the squared norm of some `rows` of that inverse.

    From Sᵀ [case, n, n], the blocks of Γᵀ [case, block, m, m], and the first rows of b [case, row, source].
    """
    cases, size = transposed.shape[:2]
    if suits_lanes(cases, size):
        from rmopt.packs.lanes import Lanes

        blocks = Lanes.of(returned.reshape(cases, size, -1))
        return Lanes.of(transposed).fed_back(blocks, Lanes.of(arriving), rows)
    from scipy.linalg.lapack import zgetrf, zgetrs

    loops = (-returned @ transposed.reshape(*returned.shape[:3], size)).reshape(cases, size, size)
    loops.reshape(cases, -1)[:, :: size + 1] += 1
    sources, units = transposed[:, : arriving.shape[1]].mT @ arriving, np.eye(size, dtype=complex)[:, rows]
    solutions, adjoints = np.empty_like(sources), np.empty((cases, *units.shape), complex)
    for case in range(cases):
        factors, pivots, _ = zgetrf(loops[case].T, overwrite_a=True)
        solutions[case] = zgetrs(factors, pivots, sources[case])[0]
        adjoints[case] = zgetrs(factors, pivots, units, trans=1)[0]
    return solutions, _squared_norm(adjoints)


def _squared_norm(waves: Array) -> Array:
    parts = np.ascontiguousarray(waves).reshape(len(waves), -1).view(float)
    return np.einsum("ci,ci->c", parts, parts)


@dataclass(frozen=True)
class StackModel:
    """`slabs` are each item's model, on the channels of `basis`, and the orientation to apply to it.

    With `all_below`, the passive orders are among the transmitted waves, as a lossy medium below needs.
    `slab_error` is what the slabs' models lack besides their own error. The series is fitted to twice the
    largest of those errors, or to `accuracy` if that is larger. It starts from the terms of the slabs'
    series, or where they have none from the `guides`.
    """

    stack: Stack
    slabs: Sequence[tuple[PathModel | SolvedPath, Orientation]]
    scan: Scan
    basis: Basis
    window: Span
    all_below: bool = False
    slab_error: float = 0.0
    accuracy: float = 0.0
    guides: Sequence[Guide] = ()

    @cached_property
    def _reaches(self) -> tuple[Array, Array]:
        """Each order's least |k| over the largest wavenumber in the media, and over that of a guided mode."""
        energy, t = (
            each.ravel()
            for each in np.meshgrid(np.linspace(*self.window, 9), np.linspace(*self.scan.span, 33))
        )
        k = self.basis.lattice.wavevectors + self.scan.path.k(energy, t)[:, None]
        size = np.linalg.norm(k, axis=-1) * (HBAR_C / energy)[:, None]
        media = [each.eps(energy).real for each in self.stack.media.materials]
        layers = (layer for item in self.stack.items for layer in item.slab.layers if not layer.is_sheet)
        guiding = [_guiding_eps(layer, self.stack.lattice, energy) for layer in dict.fromkeys(layers)]
        in_media, in_slabs = (
            size / np.sqrt(np.max(eps, axis=0, initial=1.0))[:, None] for eps in (media, media + guiding)
        )
        return in_media.min(axis=0), in_slabs.min(axis=0)

    @cached_property
    def _active(self) -> Array:
        """Positions among the orders."""
        in_media, in_slabs = self._reaches
        if any(each.is_sheet for each in self.stack.materials):  # a sheet guides plasmons at any k
            return np.arange(len(in_slabs))
        return np.union1d([0], np.flatnonzero((in_media < _OPEN_MARGIN) | (in_slabs < 1)))

    @cached_property
    def _is_active(self) -> Array:
        """[channel]."""
        return np.isin(self.basis.order, self._active)

    @cached_property
    def _is_given(self) -> Array:
        """[active order]: whether its waves may carry power away."""
        return (self._reaches[0][self._active] < _OPEN_MARGIN) | (self._active == 0) | self.all_below

    @cached_property
    def _inner_basis(self) -> Basis:
        return rings_holding(self.basis, self._active[-1] + 1)

    @cached_property
    def _groups(self) -> list[_Group]:
        """Slabs that touch are one, as long as the ports at its faces still damp all its modes."""
        groups: list[_Group] = []
        layers: tuple[Layer, ...] = ()
        for index, (item, (model, _)) in enumerate(zip(self.stack.items, self.slabs)):
            own, root = item.slab.layers[:: -1 if item.orientation.flip else 1], model.admittance**0.5
            is_lone = bool(groups) and len(groups[-1].items) < _MOST_JOINED
            if is_lone and item.gap == 0 and not buries_modes(Slab(layers + own), self.window):
                items, gap, (top, _) = groups.pop()
                groups.append(_Group(range(items.start, index + 1), gap, (top, root)))
                layers += own
            else:
                groups.append(_Group(range(index, index + 1), item.gap, (root, root)))
                layers = own
        return groups

    @cached_property
    def _shape(self) -> tuple[int, int, int]:
        """The ports are [active order, face, polarisation]. A group's top face comes first."""
        return len(self._active), 2 * len(self._groups), len(self.basis.polarizations)

    @property
    def channels(self) -> tuple[Array, Array]:
        """Of the reflected waves and of the transmitted ones."""
        if self.all_below:
            return np.flatnonzero(self._is_active), np.arange(self.basis.size)
        return (np.flatnonzero(np.isin(self.basis.order, self._active[self._is_given])),) * 2

    def _networks(self, batch: Batch, t: Array) -> list[_Network]:
        """Of each item, in its place. Active orders stay in fixed axes; passive ones are in s and p."""
        basis, n = self.basis, self.basis.size
        matrices = {model: model.scattering(batch.energy, t) for model in {model for model, _ in self.slabs}}
        if self._shape[2] == 2 or self.all_below:  # otherwise that only changes signs, which cancel
            axes = np.array([[basis.direction]])
            u = np.where(self._is_active[:: self._shape[2], None], axes, batch.frames[0])
            matrices = {model: turned_axes(matrix, axes, u) for model, matrix in matrices.items()}
        in_lanes, found = suits_lanes(len(t), n) and not self._is_active.all(), []
        for index, (item, (model, orientation)) in enumerate(zip(self.stack.items, self.slabs)):
            matrix = held(oriented(matrices[model], basis, orientation), len(t), in_lanes)
            if any(item.shift):
                phases = np.tile(basis.shift_phases(item.shift), (1, 2))
                matrix = between(phases.conj(), matrix, phases)
            found.append(_Network(matrix, 2 * n * index + np.arange(2 * n)))
        return found

    def _contact(self, index: int, cases: int) -> Quadrants | None:
        """Between the ports of an item and those of the one that lies on it, if they differ."""
        upper, lower = (self.slabs[each][0].admittance ** 0.5 for each in (index - 1, index))
        return None if upper == lower else interface(upper, lower, (cases, self.basis.size))

    def _joined(self, energy: Array, t: Array) -> Array:
        """Sᵀ of the active ports, and then any passive waves below, as [case, element]."""
        batch, n = Batch(self.basis, energy, offsets=self.scan.path.k(energy, t)), self.basis.size
        passive, groups = np.flatnonzero(~self._is_active), self._groups
        links = [each.on_channels(passive) for each in _links(analytic(self.stack.media), groups, batch)]
        networks, lowest = self._networks(batch, t), (2 * len(self.slabs) - 1) * n + passive
        # The ends are closed first, which keeps the matrices that are joined small.
        networks[0] = networks[0].closed(passive, links[0].bottom)
        if not self.all_below:
            networks[-1] = networks[-1].closed(lowest, links[-1].top)
        whole, gaps = networks[0], {group.items.start: link for group, link in zip(groups, links)}
        for index, network in enumerate(networks[1:], start=1):
            crossing = 2 * n * index + (passive if index in gaps else np.arange(n))
            link = gaps.get(index) or self._contact(index, len(t))
            whole = whole.linked(crossing - n, link, network, crossing)
        faces = np.ravel([(2 * group.items.start, 2 * group.items.stop - 1) for group in groups])
        by_order = np.flatnonzero(self._is_active).reshape(-1, 1, self._shape[2])
        ports = (n * faces[:, None] + by_order).ravel()
        if not self.all_below:
            return as_array(whole.part(ports, ports)).mT.reshape(len(t), -1)
        top, _, down, _ = star(whole.sides(ports, lowest), links[-1])
        return np.hstack([each.reshape(len(t), -1) for each in (as_array(top).mT, as_array(down))])

    @cached_property
    def series(self) -> Patchwork:
        """Its errors include those of the slabs' models."""

        def sample(energy: Array, t: Array) -> Array:
            return np.concatenate(
                [self._joined(*each) for each in energy_chunks(np.array([energy, t]), self.basis)]
            )

        pieces = cut_at_joints(self.window, self.stack.materials)
        errors = [model.error for model, _ in self.slabs]
        fitted = dict.fromkeys(model for model, _ in self.slabs if isinstance(model, PathModel))
        guides = [each for model in fitted for each in model.series.guides] or self.guides
        rectangles, accuracy = (
            [(each, self.scan.span) for each in pieces],
            max(2 * max(errors), self.accuracy),
        )
        series = fit_patches(sample, rectangles, accuracy, _MOST_SAMPLES, guides)
        return series.with_more_error(float(np.linalg.norm(errors)) + self.slab_error)

    @property
    def cases_at_once(self) -> int:
        return 8 * max(4, _CHUNK_ELEMENTS // (8 * int(np.prod(self._shape)) ** 2))

    def _returned(self, links: list[Quadrants], to_own: Array) -> Array:
        """Γᵀ in fixed axes, [case, order, port, port]: waves y that leave the ports come back as Γ·y."""
        orders, faces, polarizations = self._shape
        own = np.zeros((len(to_own), orders, faces, faces, polarizations), complex)
        for number, link in enumerate(links):
            upper, lower = 2 * number - 1, 2 * number
            for row, column, part in zip((upper, upper, lower, lower), (upper, lower, upper, lower), link):
                if min(row, column) >= 0 and max(row, column) < faces:
                    own[:, :, column, row] = part
        if polarizations == 1:
            return own[..., 0]
        outer = to_own[..., :, None] * to_own[..., None, :]  # Rᵀ·diag·R is the sum of these over s and p
        fixed = own.reshape(-1, orders, faces**2, 2) @ outer.reshape(-1, orders, 2, 4)
        return (
            fixed.reshape(-1, orders, faces, faces, 2, 2)
            .swapaxes(3, 4)
            .reshape(-1, orders, 2 * faces, 2 * faces)
        )

    def waves(self, energy: Array, k: Array) -> Waves:
        """At cases with the zero order at `k` [case, xy] on the path, in each order's own s and p.

        The waves that leave the ports are y = S·(Γ·y + b), where b is the incident light as it arrives.
        """
        (orders, faces, polarizations), cases = self._shape, len(energy)
        size, basis = orders * faces * polarizations, self._inner_basis
        batch, t = Batch(basis, energy, offsets=k), self.scan.path.position(energy, k, self.scan.span)
        active = np.flatnonzero(self._is_active[: basis.size])
        links = [
            Quadrants(*(part.reshape(cases, orders, polarizations) for part in each.on_channels(active)))
            for each in _links(self.stack.media, self._groups, batch)
        ]
        # R takes an order's amplitudes in fixed axes to its own s and p.
        (x, y), u = basis.direction, directions_of(basis.lattice.wavevectors[self._active], k, basis)
        cos, sin = x * u[..., 0] + y * u[..., 1], x * u[..., 1] - y * u[..., 0]
        to_own = (
            cos[..., None, None]
            if polarizations == 1
            else np.stack([np.stack([cos, -sin], -1), np.stack([sin, cos], -1)], -2)
        )
        elements = self.series(energy, t)
        transposed = elements[:, : size**2].reshape(cases, size, size)
        returned = self._returned(links, to_own)
        arriving = to_own[:, 0].mT * links[0].down[:, 0, None, :]  # b, [case, fixed axis, incident]
        ports = np.arange(size).reshape(self._shape)
        outlets = ports[self._reaches[0][self._active] < 1][:, [0, -1]].ravel()
        leaving, adjoint_intensity = _leaving(transposed, returned, arriving, outlets)
        given = self._is_given
        by_face, to_own = leaving.reshape(cases, *self._shape, polarizations), to_own[:, given]
        reflected, transmitted = (
            np.einsum("coa,coab,cobs->coas", passed[:, given], to_own, by_face[:, given, face]).reshape(
                cases, -1, polarizations
            )
            for passed, face in ((links[0].up, 0), (links[-1].down, -1))
        )
        reflected[:, np.arange(polarizations), np.arange(polarizations)] += links[0].top[:, 0]
        if self.all_below:
            entering = (returned.mT @ leaving.reshape(cases, orders, -1, polarizations)).reshape(
                leaving.shape
            )
            entering[:, :polarizations] += arriving
            every = np.empty((cases, self.basis.size, polarizations), complex)
            every[:, self._is_active] = transmitted
            every[:, ~self._is_active] = elements[:, size**2 :].reshape(cases, -1, size) @ entering
            transmitted = every
        # An error δS moves an amplitude by (adjoint waves)·δS·(waves), and R or T by at most twice that.
        magnification = 2 * np.sqrt((1 + adjoint_intensity) * (1 + _squared_norm(leaving)))
        return Waves(reflected, transmitted, magnification * self.series.error_at(energy, t))
