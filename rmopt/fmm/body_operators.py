"""The matrices of a body at some energies: P and Q of its layers, and the loads on its faces.

They are those of `operators`, with diagonal ε and a matrix K for kx/k0. With the gradient g = (K, ky), which
takes Ez to (Ex, Ey), and the curl c = (−ky, K), which takes (Ex, Ey) to Hz,

    P = 1 − g·ε⁻¹·g†,    Q = ε − c†·c.

A dagger conjugates the geometry and not the wavevector, so that all stays analytic in energy.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from rmopt.base.tracing import value_of
from rmopt.base.units import Array
from rmopt.fmm.basis import Basis, P, S
from rmopt.fmm.batch import Batch
from rmopt.fmm.elements import ElementSpace
from rmopt.fmm.faces import admittance
from rmopt.fmm.folding import FoldedSpace
from rmopt.fmm.matrices import dagger, dense
from rmopt.fmm.symmetry import Block
from rmopt.fmm.tensors import Permittivity, System, block_matrix, tensors_of, total
from rmopt.structure.anisotropy import UP_DOWN
from rmopt.structure.materials import Material
from rmopt.structure.probes import loss_tensor
from rmopt.structure.stack import Backing, Layer

X, Y, Z = 0, 1, 2
_MIRROR = np.diag([-1.0, 1.0])
Axes = tuple[int, ...]


class Excited(NamedTuple):
    """What the light in one block of channels excites in a body."""

    axes: Axes  # the tangential components of E: (X,), (Y,) or both
    parity: int  # of Ey and Ez about x = 0, or 0 for none


@lru_cache(maxsize=64)
def excited_by(block: Block, basis: Basis) -> Excited:
    """In the x-z plane, p light has only Ex and s light only Ey."""
    polarizations, parity = set(basis.polarization[block.channels].tolist()), 0
    if len(basis.lattice.orders) > 1 and basis.keeps(_MIRROR):
        mirrored = basis.action(_MIRROR) @ block.vectors
        parity = sum(sign for sign in (1, -1) if np.allclose(mirrored, sign * block.vectors))
    if basis.direction[1] != 0 or len(polarizations) == 2:
        return Excited((X, Y), parity)
    return Excited((X,) if P in polarizations else (Y,), parity)


def _joined(parts: Sequence[Array], axis: int) -> Array:
    return block_matrix([parts] if axis == 2 else [[each] for each in parts])


def _matrix(axes: Axes, part: Callable[[int, int], Array]) -> Array:
    return block_matrix([[part(row, column) for column in axes] for row in axes])


class BodyOperators:
    """`wide` is `batch` with all the orders of `space`, of which the channels' come first."""

    def __init__(
        self,
        space: ElementSpace | FoldedSpace,
        materials: Sequence[Material],
        batch: Batch,
        wide: Batch,
        axes: Axes,
    ) -> None:
        self.space, self._batch, self.wide, self.axes = space, batch, wide, axes
        self._materials = materials
        self._eps = np.stack([batch.material(each).eps(batch.energy) for each in materials], axis=1)
        k = wide.basis.k_over_k0(batch.energy)[:, :2, :, None, None]
        kx, self.ky = k[:, 0, X], k[:, 0, Y]
        spacing = (k[:, 1, X] - kx) / space.orders[1]  # wavelength / period
        bloch, slope = kx * batch.per_case(space.projection), batch.per_case(space.derivative)
        slope = slope * (-0.5j / np.pi * spacing)
        self.k, self.k_dagger = bloch + slope, (bloch - slope).mT

    def _diagonals(self, layer: int, values: Array, padding: float = 0.0) -> tuple[Array, Array]:
        """Of a function with `values` [case, material], for the broken unknowns and the continuous ones.

        Those that only pad the size hold no material. An ε of −1 there cannot resonate.
        """
        broken, continuous = (
            (self._batch.per_case(shares) @ values[:, :, None])[..., 0]
            + padding * self._batch.per_case(value_of(shares).sum(axis=-1) == 0)
            for shares in self.space.shares(layer, values.shape[1])
        )
        return broken, continuous

    def _component(self, layer: int, tensors: Array, row: int, column: int, padding: float = 0.0) -> Array:
        """The matrix of one component of `tensors` [case, material, xyz, xyz]. Only Ex is broken."""
        broken, continuous = self._diagonals(layer, tensors[..., row, column], padding * (row == column))
        if (row == X) == (column == X):
            return dense(broken if row == X else continuous)
        mixed = broken[:, :, None] * self._batch.per_case(self.space.projection)
        return mixed if row == X else mixed.mT

    def conductance(self, layer: int) -> Array:
        """Of a layer that is a sheet. It damps the padding, which two faces would reflect for ever."""
        sigma = tensors_of(self._materials, self._batch, are_sheets=True)
        return _matrix(self.axes, partial(self._component, layer, sigma, padding=1.0))

    def permittivity(self, layer: int, is_tilted: bool = True) -> Permittivity:
        eps = tensors_of(self._materials, self._batch)
        part = partial(self._component, layer, eps, padding=-1.0)
        return Permittivity(
            _matrix(self.axes, part),
            _joined([part(axis, Z) for axis in self.axes], 1) if is_tilted else None,
            _joined([part(Z, axis) for axis in self.axes], 2) if is_tilted else None,
            dense(1 / self._diagonals(layer, eps[..., Z, Z], -1.0)[1]),
        )

    @cached_property
    def _ky_matrix(self) -> Array:
        return self.ky * np.eye(self.space.size)

    @cached_property
    def curl(self) -> tuple[Array, Array]:
        """c and c†."""
        return (
            _joined([self.k if axis == Y else -self._ky_matrix for axis in self.axes], 2),
            _joined([self.k_dagger if axis == Y else -self._ky_matrix for axis in self.axes], 1),
        )

    @cached_property
    def gradient(self) -> tuple[Array, Array]:
        """g and g†."""
        return (
            _joined([self.k if axis == X else self._ky_matrix for axis in self.axes], 1),
            _joined([self.k_dagger if axis == X else self._ky_matrix for axis in self.axes], 2),
        )

    @cached_property
    def _curl_squared(self) -> Array:
        return self.curl[1] @ self.curl[0]

    def system(self, number: int, layer: Layer) -> System:
        """Of the body's layer of that `number`."""
        if not layer.is_isotropic:
            is_tilted = not all(each.has_symmetry(UP_DOWN) for each in layer.materials)
            return self.permittivity(number, is_tilted).system(*self.gradient, self._curl_squared)
        eps = self._diagonals(number, self._eps, -1.0)
        q = dense(np.concatenate([eps[axis] for axis in self.axes], axis=1))
        if Y in self.axes:
            q = q - self._curl_squared
        if X not in self.axes:
            return System(None, q)
        gradient, adjoint = self.gradient
        return System(np.eye(q.shape[1]) - (gradient * (1 / eps[Y])[:, None, :]) @ adjoint, q)

    def loss(self, number: int, layer: Layer, counted: Array) -> Array:
        """L of `layer_loss` for the materials that are `counted`. That of a sheet acts on E alone."""
        lossy = loss_tensor(tensors_of(self._materials, self._batch, layer.is_sheet), layer.is_sheet)
        part = partial(self._component, number, lossy * counted[:, None, None])
        if layer.is_sheet:
            return _matrix(self.axes, part)
        field = self.permittivity(number).electric_field(self.gradient[1])
        return dagger(field) @ _matrix((*self.axes, Z), part) @ field

    def beyond_channels(self, e: Array) -> Array:
        """A face's field [case, unknown, source] in the channels of `wide`, with zero in the stack's own."""
        basis, size = self.wide.basis, self.space.size
        directions = basis.field_directions(self.wide.frames[0])
        by_axis = (
            directions[:, :, axis, None]
            * (self._batch.per_case(self.coefficients(axis)) @ e[:, place * size : (place + 1) * size])[
                :, basis.order
            ]
            for place, axis in enumerate(self.axes)
        )
        return total(by_axis) * (np.arange(basis.size) >= self._batch.basis.size)[:, None]

    def coefficients(self, axis: int) -> Array:
        """F of one component, [candidate or 1, order, unknown]."""
        return self.space.broken_coefficients if axis == X else self.space.continuous_coefficients

    def to_and_from_channels(self, block: Block) -> tuple[Array, Array]:
        """F and F†, in a block's members."""
        batch = self._batch
        directions, order = batch.basis.field_directions(batch.frames[0]), batch.basis.order
        parts = [(directions[:, :, axis, None], self.coefficients(axis)[:, order]) for axis in self.axes]
        to_channels, conjugate = (
            block.vectors.T @ _joined([along * batch.per_case(change(f)) for along, f in parts], 2)
            for change in (lambda f: f, np.conjugate)
        )
        return to_channels, conjugate.mT

    def load(self, backing: Backing) -> Array:
        """Z of `faces`. The channels are ports, whose admittance is 1."""
        batch, basis, (u, k) = self._batch, self.wide.basis, self.wide.frames
        by_order = admittance(backing, self.wide).reshape(len(batch), -1, len(basis.polarizations))
        is_channel = np.arange(by_order.shape[1]) < len(batch.basis.lattice.orders)
        by_order = np.where(is_channel[:, None], 1.0, by_order)
        directions = basis.field_directions(u).reshape(len(u), *by_order.shape[1:], 2)

        def highest(values: Array) -> Array:
            return values[:, -2:].mean(axis=1)[:, None, None]

        # In the tail, Ex is p light, whose Y falls as 1/k, and Hz = k·E is s light, whose Y/k² does too.
        tail = batch.per_case(self.space.tail)

        def part(row: int, column: int) -> Array:
            weights = (by_order * directions[..., row] * directions[..., column]).sum(axis=2)
            left, right = (
                batch.per_case(self.coefficients(row).conj().mT),
                batch.per_case(self.coefficients(column)),
            )
            listed = (left * weights[:, None, :]) @ right
            if row == column == X:
                return listed + highest(by_order[..., basis.polarizations.index(P)]) * tail
            return listed

        load = _matrix(self.axes, part)
        if Y not in self.axes:
            return load
        of_curl = highest(by_order[:, -2:, basis.polarizations.index(S)] / k[:, -2:] ** 2)
        return load + of_curl * (self.curl[1] @ (tail @ self.curl[0]))
