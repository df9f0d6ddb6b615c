"""A slab's model over energy and in-plane wavevector, along a path k(E, t).

In the spacer's waves a slab's S-matrix has sharp poles and a branch point at each threshold, and s and p jump
where an order passes through k = 0. Between *ports* of about the slab's own admittance, in which every
channel carries power away, and in *fixed axes*, it has none of these. So a short Chebyshev series holds it.

The fixed axes are the s and p that every order would have if it ran along the basis's `direction`. That is x,
so that they are y and x, unless the path is a line through k = 0.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Self

import numpy as np

from rmopt.base.units import Array
from rmopt.fmm.basis import Basis
from rmopt.fmm.batch import Batch
from rmopt.fmm.layers import SlabSolver
from rmopt.fmm.matrices import spread
from rmopt.fmm.smatrix import rebase
from rmopt.fmm.solver import energy_chunks
from rmopt.fmm.symmetry import Symmetry, blocks_of, symmetry_of
from rmopt.resonance.model import SlabModel, backing_materials, cut_at_joints
from rmopt.resonance.patches import MOST_SAMPLES, Patchwork, fit_patches
from rmopt.resonance.paths import KPath, Span
from rmopt.resonance.port_solver import PortSolver
from rmopt.resonance.scans import directions_of, zero_order_k
from rmopt.structure.stack import Backings, Slab

Orders = tuple[int, ...]  # positions among a lattice's orders, rising
_MOST_PORT_EPS = 16.0
_MOST_BYTES = 2**31  # of samples, beyond which no patch is split


@dataclass(frozen=True)
class Layout:
    """The channels of a model: each of `orders` in turn, with the basis's polarisations."""

    basis: Basis  # in which the slab was solved
    orders: Orders
    symmetry: Symmetry

    @cached_property
    def channels(self) -> Array:
        """Their positions in the basis."""
        return np.flatnonzero(np.isin(self.basis.order, self.orders))

    @cached_property
    def members(self) -> list[Array]:
        """Of each of the basis's symmetry blocks, those that are kept, over both faces."""
        blocks = blocks_of(self.basis, self.symmetry)
        return [np.flatnonzero(np.tile(np.isin(block.channels, self.channels), 2)) for block in blocks]

    @cached_property
    def vectors(self) -> list[Array]:
        """[channel, member] of each block, over both faces."""
        rows = np.append(self.channels, self.basis.size + self.channels)
        blocks = blocks_of(self.basis, self.symmetry)
        return [block.faces[np.ix_(rows, own)] for block, own in zip(blocks, self.members) if len(own)]

    @cached_property
    def leaders(self) -> list[Array]:
        """For each block that `vectors` has, one of the basis's channels in each member of one face."""
        blocks = blocks_of(self.basis, self.symmetry)
        return [block.channels[own[: len(own) // 2]] for block, own in zip(blocks, self.members) if len(own)]

    @cached_property
    def columns(self) -> list[slice]:
        """Where each block lies among the elements of all."""
        ends = np.cumsum([4 * len(each) ** 2 for each in self.leaders]).tolist()
        return [slice(start, end) for start, end in pairwise([0, *ends])]

    def blocks(self, elements: Array) -> list[Array]:
        """[case, 2m, 2m] each, from [case, element]."""
        widths = (2 * len(each) for each in self.leaders)
        return [elements[:, own].reshape(-1, width, width) for own, width in zip(self.columns, widths)]

    def assembled(self, elements: Array) -> Array:
        """S, [..., 2n, 2n], from [..., element]."""
        matrix = spread(self.blocks(elements.reshape(-1, elements.shape[-1])), self.vectors)
        return matrix.reshape(*elements.shape[:-1], *matrix.shape[1:])

    def turned(self, blocks: list[Array], old: Array, new: Array) -> list[Array]:
        """As `turned_axes`, block by block, for symmetric directions of all the basis's orders."""
        count, found = len(self.basis.polarizations), []
        cos, sin = (np.broadcast_to(each, (len(each), self.basis.size // count)) for each in _turn(old, new))
        for matrix, leaders in zip(blocks, self.leaders):
            order = self.basis.order[leaders]
            # An order on the mirror has one polarisation in each block, and its axes can only reverse.
            partner = np.searchsorted(leaders, leaders ^ (count - 1)).clip(max=len(leaders) - 1)
            mixing = sin[:, order] * np.where(leaders % 2, 1, -1) * (leaders[partner] == leaders ^ 1)
            found.append(_mixed(matrix, cos[:, order], mixing, partner))
        return found


@dataclass(frozen=True, eq=False)
class PathModel:
    """S-matrices are in fixed axes, between ports with Y = `admittance`. The top face comes first."""

    layout: Layout
    path: KPath
    admittance: float
    series: Patchwork
    detuning: float = 0.0  # see `SlabModel`

    @property
    def error(self) -> float:
        """In any element of S, at real energies."""
        return self.series.error

    @property
    def symmetry(self) -> Symmetry:
        return self.layout.symmetry

    @cached_property
    def span(self) -> Span:
        ends = [end for patch in self.series.patches for end in patch.span]
        return min(ends), max(ends)

    def position(self, energy: Array, k: Array) -> Array:
        """The t of wavevectors [case, xy] on the path."""
        return self.path.position(energy, k, self.span)

    def scattering(self, energy: Array, t: Array) -> Array:
        """[case, 2n, 2n], from `energy` and `t` [case]. Energies may be complex: see `series.error_at`."""
        return self.layout.assembled(self.series(energy, t))

    def at_energies(self, energy: Array) -> Callable[[Array], Array]:
        """The function from t to S, [t, energy, 2n, 2n]. Each call is one short sum per element."""
        elements = self.series.at_energies(energy)
        return lambda t: self.layout.assembled(elements(t))

    def blocks(self, energy: Array, k: Array) -> tuple[list[Array], Array]:
        """As `SlabModel.blocks`, in each order's own s and p, with the zero order at `k` [case, xy]."""
        layout, basis = self.layout, self.layout.basis
        blocks = layout.blocks(self.series(energy, self.position(energy, k)))
        u = directions_of(basis.lattice.wavevectors, k, basis)
        root = np.full((len(energy), len(layout.channels)), self.admittance**0.5)
        return layout.turned(blocks, np.array([[basis.direction]]), u), root

    def on_polarizations(self, polarizations: tuple[int, ...]) -> "PathModel":
        """With s or p alone, where the two do not mix."""
        own = self.layout
        if polarizations == own.basis.polarizations:
            return self
        symmetry = own.symmetry if "plane" in own.symmetry else ()
        layout = cached_layout(replace(own.basis, polarizations=polarizations), own.orders, symmetry)
        numbers = np.arange(own.columns[-1].stop)[None].astype(complex)
        columns = np.abs(own.assembled(numbers)[0, polarizations[0] :: 2, polarizations[0] :: 2]).astype(int)
        patches = (
            replace(each, coefficients=each.coefficients.take(columns.ravel(), 1))
            for each in self.series.patches
        )
        return replace(self, layout=layout, series=replace(self.series, patches=tuple(patches)))


Model = SlabModel | PathModel


def _turn(old: Array, new: Array) -> tuple[Array, Array]:
    """The cosine and the sine of the angle from each direction [..., xy] to the other."""
    return (old * new).sum(axis=-1), old[..., 0] * new[..., 1] - old[..., 1] * new[..., 0]


def _mixed(matrix: Array, own: Array, other: Array, partner: Array) -> Array:
    """R·S·Rᵀ, where R takes each wave of a face to `own` times it plus `other` times its `partner`."""
    own, other, partner = np.tile(own, 2), np.tile(other, 2), np.append(partner, partner + len(partner))
    if not other.any():
        return matrix if (own == 1).all() else matrix * (own[:, :, None] * own[:, None, :])
    rows = own[:, :, None] * matrix + other[:, :, None] * matrix.take(partner, axis=1)
    return own[:, None, :] * rows + other[:, None, :] * rows.take(partner, axis=2)


def turned_axes(matrix: Array, old: Array, new: Array) -> Array:
    """S [case, 2n, 2n] in the s and p of other directions u, each [case or 1, order or 1, xy].

    With one polarisation, the directions can only be equal or opposite.
    """
    cos, sin = _turn(old, new)
    channel = np.arange(matrix.shape[1] // 2)
    order = channel * cos.shape[1] // len(channel)
    return _mixed(matrix, cos[:, order], sin[:, order] * np.where(channel % 2, 1, -1), channel ^ 1)


def in_other_waves(matrix: Array, inner: Array | float, outer: Array) -> Array:
    """`smatrix.rebase`, where one √Y may stand for all the `inner` ones."""
    return rebase(matrix, np.broadcast_to(inner, outer.shape), outer)


def port_admittance(slab: Slab, window: Span) -> float:
    """About the slab's mean index, at which its faces reflect least and its poles lie deepest."""
    energy = np.array([(window[0] + window[1]) / 2])
    eps = [
        each.eps(energy)[0].real for layer in slab.layers if not layer.is_sheet for each in layer.materials
    ]
    return round(float(np.clip(eps or [1.0], 1, _MOST_PORT_EPS).mean()) ** 0.5, 2)


def layout_of(slab: Slab, basis: Basis, orders: Orders) -> Layout:
    """All orders, if none are named. A mirror counts only if the kept orders share it."""
    orders, symmetry = orders or tuple(range(len(basis.lattice.orders))), symmetry_of(slab, basis)
    mirrors = blocks_of(basis, symmetry)[0].generators
    is_shared = all(set(basis.lattice.order_images(each)[list(orders)]) == set(orders) for each in mirrors)
    return cached_layout(basis, orders, symmetry if is_shared else ())


cached_layout = lru_cache(maxsize=32)(Layout)


def outer_roots(batch: Batch, layout: Layout, admittance: float, backings: Backings | None) -> list[Array]:
    """√Y beyond each face, [case, channel]: the ports', or for a hidden order the touching medium's."""
    if backings is None or len(layout.channels) == layout.basis.size:
        return [np.full((len(batch), layout.basis.size), admittance**0.5)] * 2
    touching = (batch.material(backing_materials(backing)[0]) for backing in backings)
    roots = [batch.basis.root_admittance(medium, batch.energy) for medium in touching]
    for root in roots:
        root[:, layout.channels] = admittance**0.5
    return roots


def _side_by_side(parts: list[Array], axis: int) -> Array:
    """A lone part is not copied."""
    return np.concatenate(parts, axis) if parts[1:] else parts[0]


@dataclass(frozen=True, eq=False)
class SolvedPath:
    """Exact solves of one slab along a path. It can stand in for its `PathModel`, which is fitted to them."""

    slab: Slab
    layout: Layout
    path: KPath
    admittance: float
    backings: Backings | None
    error = detuning = 0.0

    @classmethod
    def of(
        cls, slab: Slab, basis: Basis, path: KPath, window: Span, orders: Orders, backings: Backings | None
    ) -> Self:
        return cls(slab, layout_of(slab, basis, orders), path, port_admittance(slab, window), backings)

    def elements(self, energy: Array, t: Array) -> Array:
        chunks = energy_chunks(np.array([energy, t], float), self.layout.basis)
        return _side_by_side([self._solve(*chunk) for chunk in chunks], 0)

    def scattering(self, energy: Array, t: Array) -> Array:
        return self.layout.assembled(self.elements(energy, t))

    @cached_property
    def _is_served(self) -> bool:
        return PortSolver.serves(self.slab, self.layout.basis)

    @cached_property
    def _basis(self) -> Basis:
        """At a fixed angle, orders in the plane of incidence keep their u, so all cases share their matrices.

        So where all orders lie there, the offsets count from grazing light.
        """
        basis = self.layout.basis
        is_in_plane = basis.offsets_in == "line" and basis.lattice.dimensions == 1 and basis.direction[1] == 0
        return replace(basis, sine=1.0) if is_in_plane else basis

    def _solve(self, energy: Array, t: Array) -> Array:
        layout, basis, k = self.layout, self._basis, self.path.k(energy, t)
        offsets = k - zero_order_k(basis, energy)
        solver = PortSolver(basis, self.admittance) if self._is_served else SlabSolver(basis)
        solved = solver.blocks(self.slab, layout.symmetry, energy, self.backings, offsets)
        batch = Batch(basis, energy, offsets=offsets)
        roots, kept = outer_roots(batch, layout, self.admittance, self.backings), []
        for block, part, members in zip(blocks_of(basis, layout.symmetry), solved, layout.members):
            if len(members):
                outer = np.hstack([root[:, block.channels] for root in roots])
                matrix = in_other_waves(
                    part.matrix(), self.admittance**0.5 if self._is_served else 1.0, outer
                )
                kept.append(
                    matrix if len(members) == outer.shape[1] else matrix[:, members[:, None], members]
                )
        turned = layout.turned(kept, batch.frames[0], np.array([[basis.direction]]))
        return _side_by_side([each.reshape(len(energy), -1) for each in turned], 1)


def fit_path(
    slab: Slab,
    basis: Basis,
    path: KPath,
    window: Span,
    span: Span,
    accuracy: float,
    orders: Orders = (),
    backings: Backings | None = None,
) -> PathModel:
    """Model `slab` from exact solves in `basis`, which is the path's own. Its materials must be analytic.

    The model keeps the named `orders`, or all. The others decay into the `backings`, so they must be closed
    there all along the path, and should be beyond any that the slab can guide.
    """
    solved = SolvedPath.of(slab, basis, path, window, orders, backings)
    materials = [*slab.materials, path.medium, *backing_materials(*backings or ())]
    rectangles = [(piece, span) for piece in cut_at_joints(window, materials)]
    most_samples = min(MOST_SAMPLES, _MOST_BYTES // (16 * solved.layout.columns[-1].stop))
    series = fit_patches(solved.elements, rectangles, accuracy, most_samples)
    return PathModel(solved.layout, path, solved.admittance, series)
