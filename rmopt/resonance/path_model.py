"""A slab's model over energy and in-plane wavevector, along a path k(E, t).

In the spacer's waves a slab's S-matrix has sharp poles and a branch point at each threshold, and s and p jump
where an order passes through k = 0. Between *ports* of about the slab's own admittance, in which every
channel carries power away, and in *fixed axes*, it has none of these. So a short Chebyshev series holds it.

The fixed axes are the s and p that every order would have if it ran along the basis's `direction`. That is x,
so that they are y and x, unless the path is a line through k = 0.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from rmopt.base.units import Array
from rmopt.fmm.basis import Basis
from rmopt.fmm.batch import Batch
from rmopt.fmm.layers import SlabSolver
from rmopt.fmm.matrices import as_array, between, bounce, held, spread, suits_lanes, times
from rmopt.fmm.smatrix import junction
from rmopt.fmm.solver import energy_chunks
from rmopt.fmm.symmetry import Symmetry, blocks_of, symmetry_of
from rmopt.resonance.model import backing_materials, cut_at_joints
from rmopt.resonance.patches import Patchwork, fit_patches
from rmopt.resonance.paths import KPath, Span
from rmopt.structure.stack import Backings, Slab

Orders = tuple[int, ...]  # positions among a lattice's orders, rising
_MOST_PORT_EPS = 16.0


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

    def assembled(self, elements: Array) -> Array:
        """S, [..., 2n, 2n], from the elements of all its blocks in turn, [..., element]."""
        widths = [each.shape[1] for each in self.vectors]
        flat = np.split(elements.reshape(-1, elements.shape[-1]), np.cumsum(np.square(widths))[:-1], axis=1)
        matrix = spread([part.reshape(-1, width, width) for part, width in zip(flat, widths)], self.vectors)
        return matrix.reshape(*elements.shape[:-1], *matrix.shape[1:])


@dataclass(frozen=True, eq=False)
class PathModel:
    """S-matrices are in fixed axes, between ports with Y = `admittance`. The top face comes first."""

    layout: Layout
    path: KPath
    admittance: float
    series: Patchwork

    @property
    def error(self) -> float:
        """In any element of S, at real energies."""
        return self.series.error

    def scattering(self, energy: Array, t: Array) -> Array:
        """[case, 2n, 2n], from `energy` and `t` [case]. Energies may be complex: see `series.error_at`."""
        return self.layout.assembled(self.series(energy, t))

    def at_energies(self, energy: Array) -> Callable[[Array], Array]:
        """The function from t to S, [t, energy, 2n, 2n]. Each call is one short sum per element."""
        elements = self.series.at_energies(energy)
        return lambda t: self.layout.assembled(elements(t))


def turned_axes(matrix: Array, old: Array, new: Array) -> Array:
    """S [case, 2n, 2n] in the s and p of other directions u, each [case or 1, order or 1, xy].

    With one polarisation, the directions can only be equal or opposite.
    """
    cos, sin = (old * new).sum(axis=-1), old[..., 0] * new[..., 1] - old[..., 1] * new[..., 0]
    orders = cos.shape[1]
    cos, sin = np.tile(cos, 2), np.tile(sin, 2)
    if not sin.any():
        signs = np.repeat(cos, matrix.shape[1] // (2 * orders), axis=1)
        return matrix if (signs == 1).all() else matrix * (signs[:, :, None] * signs[:, None, :])
    for _ in range(2):  # the rows, and then the columns
        s, p, turned = matrix[:, 0::2], matrix[:, 1::2], np.empty(matrix.shape, complex)
        turned[:, 0::2] = cos[..., None] * s - sin[..., None] * p
        turned[:, 1::2] = sin[..., None] * s + cos[..., None] * p
        matrix = turned.mT
    return matrix


def in_other_waves(matrix: Array, inner: Array | float, outer: Array, compiled: bool = True) -> Array:
    """`smatrix.rebase` where every channel changes, and so in lanes: S ← τ·S·(1 − ρ·S)⁻¹·τ − ρ."""
    cases, size = matrix.shape[:2]
    reflection, transmission = junction(inner, outer)
    own = held(matrix, cases, compiled and suits_lanes(cases, size))
    (transposed,) = bounce(times(reflection, own).mT, own.mT)
    result = as_array(between(transmission, transposed.mT, transmission))
    result[:, np.arange(size), np.arange(size)] -= reflection
    return result


def port_admittance(slab: Slab, window: Span) -> float:
    """About the slab's mean index, at which its faces reflect least and its poles lie deepest."""
    energy = np.array([(window[0] + window[1]) / 2])
    eps = [
        np.mean([np.clip(each.eps(energy).real, 1, _MOST_PORT_EPS) for each in layer.materials])
        for layer in slab.layers
    ]
    thicknesses = [layer.thickness + 1e-9 for layer in slab.layers]
    return round(float(np.average(eps, weights=thicknesses)) ** 0.5, 2) if eps else 1.0


def layout_of(slab: Slab, basis: Basis, orders: Orders) -> Layout:
    """All orders, if none are named. A mirror counts only if the kept orders share it."""
    orders, symmetry = orders or tuple(range(len(basis.lattice.orders))), symmetry_of(slab, basis)
    mirrors = blocks_of(basis, symmetry)[0].generators
    is_shared = all(set(basis.lattice.order_images(each)[list(orders)]) == set(orders) for each in mirrors)
    return _layout(basis, orders, symmetry if is_shared else ())


_layout = lru_cache(maxsize=32)(Layout)


def _outer_roots(batch: Batch, layout: Layout, admittance: float, backings: Backings | None) -> list[Array]:
    """√Y beyond each face, [case, channel]: the ports', or for a hidden order the touching medium's."""
    if backings is None or len(layout.channels) == layout.basis.size:
        return [np.full((len(batch), layout.basis.size), admittance**0.5)] * 2
    touching = (batch.material(backing_materials(backing)[0]) for backing in backings)
    roots = [batch.basis.root_admittance(medium, batch.energy) for medium in touching]
    for root in roots:
        root[:, layout.channels] = admittance**0.5
    return roots


def _block_elements(layout: Layout, matrix: Array) -> Array:
    """The inverse of `Layout.assembled`."""
    if np.array_equal(layout.vectors[0], np.eye(matrix.shape[1])):
        return matrix.reshape(len(matrix), -1)
    return np.hstack([(each.T @ matrix @ each).reshape(len(matrix), -1) for each in layout.vectors])


@dataclass(frozen=True)
class _Sampler:
    """Exact solves of one slab, as the elements of its model."""

    slab: Slab
    layout: Layout
    path: KPath
    admittance: float
    backings: Backings | None

    def __call__(self, energy: Array, t: Array) -> Array:
        chunks = energy_chunks(np.array([energy, t], float), self.layout.basis)
        return np.concatenate([self._solve(*chunk) for chunk in chunks])

    def _solve(self, energy: Array, t: Array) -> Array:
        layout, k = self.layout, self.path.k(energy, t)
        basis = layout.basis
        solved = SlabSolver(basis).blocks(self.slab, layout.symmetry, energy, self.backings, k)
        batch = Batch(basis, energy, offsets=k)
        roots, kept = _outer_roots(batch, layout, self.admittance, self.backings), []
        for block, part, members in zip(blocks_of(basis, layout.symmetry), solved, layout.members):
            if len(members):
                outer = np.hstack([root[:, block.channels] for root in roots])
                matrix = in_other_waves(part.matrix(), 1.0, outer)
                kept.append(
                    matrix if len(members) == outer.shape[1] else matrix[:, members[:, None], members]
                )
        u = batch.frames[0][:, list(layout.orders)]
        return _block_elements(
            layout, turned_axes(spread(kept, layout.vectors), u, np.array([[basis.direction]]))
        )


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
    layout, admittance = layout_of(slab, basis, orders), port_admittance(slab, window)
    materials = [*slab.materials, path.medium, *backing_materials(*backings or ())]
    rectangles = [(piece, span) for piece in cut_at_joints(window, materials)]
    series = fit_patches(_Sampler(slab, layout, path, admittance, backings), rectangles, accuracy)
    return PathModel(layout, path, admittance, series)


def narrowed(
    model: PathModel, layout: Layout, window: Span, span: Span, accuracy: float, backings: Backings | None
) -> PathModel:
    """The same slab with fewer orders or polarisations, fitted to the `model` with no exact solve."""

    def sample(energy: Array, t: Array) -> Array:
        batch = Batch(layout.basis, energy, offsets=model.path.k(energy, t))
        own = Layout(layout.basis, model.layout.orders, ())
        u, axes = batch.frames[0][:, list(own.orders)], np.array([[layout.basis.direction]])
        matrix = turned_axes(with_polarizations(model, energy, t, layout.basis.polarizations), axes, u)
        outer = np.hstack(
            [root[:, own.channels] for root in _outer_roots(batch, layout, model.admittance, backings)]
        )
        kept = np.flatnonzero(np.tile(np.isin(own.channels, layout.channels), 2))
        matrix = in_other_waves(matrix, model.admittance**0.5, outer)[:, kept[:, None], kept]
        return _block_elements(layout, turned_axes(matrix, batch.frames[0][:, list(layout.orders)], axes))

    pieces = [_overlap(patch.window, window) + _overlap(patch.span, span) for patch in model.series.patches]
    rectangles = [(piece[0], piece[1]) for piece in dict.fromkeys(pieces) if len(piece) == 2]
    series = fit_patches(sample, rectangles, max(accuracy, model.error))
    return PathModel(layout, model.path, model.admittance, series.with_more_error(model.error))


def _overlap(own: Span, wanted: Span) -> tuple[Span, ...]:
    """Nothing if the two only touch, unless `wanted` has no width."""
    low, high = max(own[0], wanted[0]), min(own[1], wanted[1])
    return ((low, high),) if low < high or low == high == wanted[0] == wanted[1] else ()


def with_polarizations(model: PathModel, energy: Array, t: Array, polarizations: Sequence[int]) -> Array:
    """The model's S on some of its polarisations, which must not mix with the other."""
    matrix, own = model.scattering(energy, t), model.layout.basis.polarizations
    if len(polarizations) == len(own):
        return matrix
    return matrix[:, own.index(polarizations[0]) :: 2, own.index(polarizations[0]) :: 2]
