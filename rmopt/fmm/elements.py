"""Spectral elements: piecewise polynomials on a mesh, in place of the Fourier orders of a 1D layer.

They expand the periodic part of the field. Ey and Ez are *continuous*: of degree p in each element, and given
by their values at its Gauss-Lobatto nodes. Ex and Hz may jump at a wall, so they are *broken*: sums of each
element's Legendre polynomials below the degree p. Both sets have p unknowns to an element and are
orthonormal, the first under Lobatto's quadrature. So ε is diagonal in both, and only kx is a matrix.
"""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from rmopt.base.tracing import derived, value_of
from rmopt.base.units import Array
from rmopt.fmm.mesh import Mesh

_ENRICHMENT = 2  # degrees more, in the space where the tail is found


class _Reference(NamedTuple):
    """An element of unit width. Rows are its orthonormal Legendre polynomials, and columns its nodes."""

    values: Array  # [p + 1, p + 1]: the expansion of the polynomial that is 1 at one node and 0 at the rest
    slopes: Array  # [p, p + 1]: that of its derivative
    weights: Array  # [p + 1], of the quadrature


@lru_cache
def _reference(degree: int) -> _Reference:
    highest = legendre.Legendre.basis(degree)
    nodes = np.concatenate([[-1.0], highest.deriv().roots().real, [1.0]])
    series, norms = np.linalg.inv(legendre.legvander(nodes, degree)), np.sqrt(2 * np.arange(degree + 1) + 1)
    weights = 1 / (degree * (degree + 1) * highest(nodes) ** 2)
    return _Reference(series / norms[:, None], 2 * legendre.legder(series) / norms[:-1, None], weights)


class _Layout(NamedTuple):
    """All that depends on the degrees alone. Unknowns that only pad the size touch nothing."""

    element: Array  # [unknown]
    rank: Array  # [unknown]: its polynomial's degree, or its node's place in the element
    previous: Array  # [unknown]: the element on the left, which shares the first node
    own_weight: Array  # [unknown]
    previous_weight: Array
    is_used: Array
    values: Array  # [broken, continuous], as in `_Reference`
    slopes: Array
    highest: Array  # the term of degree p that `values` leaves out, in the row of the degree p − 1


@lru_cache(maxsize=256)
def _layout(degrees: tuple[int, ...], size: int) -> _Layout:
    used = [degree for degree in degrees if degree]
    element, rank, previous = np.zeros((3, size), int)
    own_weight, previous_weight = np.ones(size), np.zeros(size)
    values, slopes, highest = np.zeros((3, size, size))
    for number, (degree, first) in enumerate(zip(used, np.cumsum([0, *used]))):
        own, reference = np.arange(first, first + degree), _reference(degree)
        nodes = np.arange(first, first + degree + 1) % sum(used)
        element[own], rank[own], own_weight[own] = number, np.arange(degree), reference.weights[:-1]
        previous[nodes[-1]], previous_weight[nodes[-1]] = number, reference.weights[-1]
        values[own[:, None], nodes], slopes[own[:, None], nodes] = reference.values[:-1], reference.slopes
        highest[own[-1], nodes] = reference.values[-1]
    is_used = np.arange(size) < sum(used)
    return _Layout(element, rank, previous, own_weight, previous_weight, is_used, values, slopes, highest)


class ElementSpace:
    """Matrices are [candidate or 1, row, column], with x in periods. `orders` are the Fourier orders m."""

    def __init__(self, mesh: Mesh, orders: Array) -> None:
        self.mesh, self.orders, self.size = mesh, orders, int(mesh.degrees.sum(axis=1).max())
        layouts = [_layout(tuple(each), self.size) for each in mesh.degrees.tolist()]
        self._layout = layout = _Layout(*map(np.array, zip(*layouts)))
        self._rows = np.arange(len(layouts))[:, None]
        widths = mesh.widths[self._rows, layout.element]
        own = layout.own_weight * widths
        weights = own + layout.previous_weight * mesh.widths[self._rows, layout.previous]
        self._own_share, self._root_widths = own / weights, np.sqrt(widths)
        per_node = 1 / np.sqrt(weights)[:, None, :]
        self._scale = self._root_widths[:, :, None] * per_node
        # A continuous function, and its derivative, as broken ones.
        self.projection = layout.values * self._scale
        self.derivative = layout.slopes * per_node / self._root_widths[:, :, None]

    def shares(self, layer: int, count: int) -> tuple[Array, Array]:
        """Each material's share of the broken and of the continuous unknowns, [..., unknown, material]."""
        own, previous = (
            np.where(self._layout.is_used, self.mesh.labels[layer][self._rows, element], -1)[..., None]
            == np.arange(count)
            for element in (self._layout.element, self._layout.previous)
        )
        share = self._own_share[..., None]
        return own * 1.0, share * own + (1 - share) * previous

    @cached_property
    def _transforms(self) -> tuple[Array, Array]:
        """Of each broken function, and of the one a degree higher, [..., order, unknown].

        On an element of width w about c, the degree l has √(w(2l + 1))·(−i)ˡ·jₗ(πmw)·exp(−2πimc).
        """
        mesh, layout, m = self.mesh, self._layout, self.orders[:, None]
        positive = np.arange(np.abs(m).max() + 1)[:, None]
        bessel = _spherical_bessel(int(mesh.degrees.max()), np.pi * positive * mesh.widths[:, None, :])
        phases = np.exp(-2j * np.pi * m * (mesh.starts + mesh.widths / 2)[:, None, :])
        rows, element = self._rows[..., None], layout.element[:, None, :]
        common = (
            phases[rows, np.arange(len(m))[:, None], element] * (self._root_widths * layout.is_used)[:, None]
        )
        turns = np.array([1, -1j, -1, 1j])
        broken, higher = (
            bessel[rank, rows, np.abs(m), element]
            * (np.sqrt(2 * rank + 1) * turns[rank * np.where(m < 0, -1, 1) % 4])
            * common
            for rank in (layout.rank[:, None, :], layout.rank[:, None, :] + 1)
        )
        return broken, higher

    @cached_property
    def broken_coefficients(self) -> Array:
        """The Fourier coefficients F of each function, [..., order, unknown]."""
        return self._transforms[0]

    @cached_property
    def continuous_coefficients(self) -> Array:
        broken, higher = self._transforms
        return broken @ self.projection + higher @ (self._layout.highest * self._scale)

    @cached_property
    def tail(self) -> Array:
        """Σ F†·F·M/|m| of the broken functions, over all orders beyond the highest of `orders`, M.

        At a corner that sum converges as slowly as 1/M. But over every order, Σ F†·g(m)·F is the function g
        of the operator −i∂/2π, which elements have as a matrix. With g = 1/√(m² + a²) that matrix gives an
        upper bound, so the difference is positive and a face stays passive. Higher degrees tighten the bound.
        """
        highest, coefficients = np.abs(self.orders).max(), self.broken_coefficients
        softening = highest / 16
        listed = (coefficients.conj().mT @ (coefficients / np.hypot(self.orders, softening)[:, None])).real
        degrees, is_used = self.mesh.degrees, self._layout.is_used
        finer = ElementSpace(self.mesh._replace(degrees=degrees + _ENRICHMENT * (degrees > 0)), self.orders)
        own = (np.arange(self.size) + _ENRICHMENT * self._layout.element) * is_used  # among those of `finer`
        every = _inverse_root(finer.derivative / (2 * np.pi), softening)
        every = every[self._rows[..., None], own[:, :, None], own[:, None, :]]
        return (every * (is_used[:, :, None] & is_used[:, None, :]) - listed) * np.hypot(highest, softening)

    def sampled(self, x: Array) -> tuple[Array, Array]:
        """The broken and the continuous functions of a fixed mesh at the points x, [point, unknown]."""
        (starts,), (widths,), layout = self.mesh.starts, self.mesh.widths, self._layout
        beyond = (x[:, None] - starts) % 1.0
        element = beyond.argmin(axis=1)
        local = 2 * beyond.min(axis=1) / widths[element] - 1
        degrees = np.arange(self.mesh.degrees.max() + 1)
        polynomials = legendre.legvander(local, degrees[-1]) * np.sqrt(
            (2 * degrees + 1) / widths[element, None]
        )
        broken, higher = (
            polynomials[:, layout.rank[0] + k] * (layout.element == element[:, None]) for k in (0, 1)
        )
        return broken, broken @ self.projection[0] + higher @ (layout.highest * self._scale)[0]


def _spherical_bessel(degree: int, argument: Array) -> Array:
    """j₀ to j of `degree`, [l, ...], at x ≥ 0. SciPy takes each l on its own, and is ten times slower.

    The recurrence jₗ₊₁ = (2l + 1)·jₗ/x − jₗ₋₁ is stable upwards while l ≤ x. Beyond, it is run downwards
    for the ratios jₗ/jₗ₋₁.
    """
    x = np.maximum(value_of(argument), 1e-300)
    ratios = [np.zeros(x.shape)]
    for rank in range(degree + 20, 0, -1):
        small = np.minimum(x, rank)
        ratios.append(small / (2 * rank + 1 - small * ratios[-1]))
    found, large = [np.cos(x) / np.maximum(x, 1), np.sin(x) / x], np.maximum(x, 1)
    for rank in range(1, degree + 2):
        upwards = (2 * rank - 1) * found[-1] / large - found[-2]
        found.append(np.where(rank <= x, upwards, found[-1] * ratios[-rank]))
    values = np.array(found)

    def pullback(cotangent: Array) -> list[tuple[Array, Array]]:
        rank = np.arange(degree + 1).reshape(-1, *[1] * x.ndim)
        slopes = (rank * values[:-2] - (rank + 1) * values[2:]) / (2 * rank + 1)
        return [(argument, (cotangent * slopes).sum(axis=0))]

    return derived(values[1:-1], [argument], pullback)


def _inverse_root(matrix: Array, softening: float) -> Array:
    """(D·Dᵀ + a²)^(−1/2) of a real D. Its derivative, by divided differences, allows degeneracy."""
    vectors, singular, right = np.linalg.svd(value_of(matrix))
    roots = np.hypot(singular, softening)

    def pullback(cotangent: Array) -> list[tuple[Array, Array]]:
        rows, columns = roots[:, :, None], roots[:, None, :]
        inner = -(vectors.mT @ (cotangent + cotangent.mT) @ vectors) / (rows * columns * (rows + columns))
        return [(matrix, vectors @ (inner * singular[:, None, :]) @ right)]

    return derived(vectors / roots[:, None, :] @ vectors.mT, [matrix], pullback)
