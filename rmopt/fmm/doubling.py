"""A patterned layer's S-matrix with no eigenproblem, and its derivative.

With z in units of half the thickness, the layer obeys dE/dz = i·P·h and dh/dz = i·Q·E. It is its own mirror
image, so its reflection r and transmission t follow from those of even and odd light, r ± t. For a slice
of half-thickness x, with A = PQ and a Padé form N/D of tan(x√A)/√A,

    even = 2·D·(D − iQN)⁻¹ − 1,    odd = 1 − 2·(D − iNP)⁻¹·D.

The slice is then laid on itself until it is as thick as the layer. All of this is products and inverses,
and none of it notices degenerate modes.
"""

from collections.abc import Sequence
from math import ceil, factorial, log2
from typing import NamedTuple

import numpy as np

from rmopt.base.units import Array
from rmopt.fmm.matrices import (
    Matrices,
    as_array,
    combination,
    held,
    inverse,
    is_lanes,
    joined,
    largest_row_norm,
    times,
)
from rmopt.fmm.parities import Parities, Quotient

_ORDER = 17  # of the Padé form of exp(2ix), which gives D and N the degree 8 in A
# The largest x·|√A| for which the form is good to 1e-13: of any mode, and of one that only decays.
_THICKEST, _THICKEST_DECAYING = 5.5, 7.8


def pade_coefficients(order: int) -> list[float]:
    """Those of N, where exp(x) ≈ N(x) / N(−x)."""
    return [
        factorial(2 * order - k)
        * factorial(order)
        / (factorial(2 * order) * factorial(k) * factorial(order - k))
        for k in range(order + 1)
    ]


_EXPONENTIAL = pade_coefficients(_ORDER)


class Excitation(NamedTuple):
    """Light of one parity, and the cotangent of its reflection R: δL = Re tr(adjoint·δR·incoming)."""

    incoming: Matrices  # [case, channel, source]
    adjoint: Matrices  # [case, source, channel]


class _Polynomial:
    """Σ cₖ·Aᵏ to the degree 8, as low(A) + A⁴·high(A), from the `powers` A to A⁴."""

    def __init__(self, coefficients: Sequence[float], powers: Sequence[Matrices]) -> None:
        self.coefficients = coefficients
        self.high = combination(coefficients[5:], powers, coefficients[4])
        self.value = combination(
            [*coefficients[1:4], 1], [*powers[:3], powers[3] @ self.high], coefficients[0]
        )


class _Doubling(NamedTuple):
    """One of two equal halves, and the round trips (1 − r²)⁻¹ between them."""

    reflection: Matrices
    transmission: Matrices
    round_trips: Matrices

    def whole(self) -> tuple[Matrices, Matrices]:
        r, t, round_trips = self
        through = t @ round_trips
        return r + through @ (r @ t), through @ t

    def halved(self, even: Excitation, odd: Excitation) -> tuple[Excitation, Excitation]:
        """The light on one half, from that on the whole.

        Light x of parity σ comes back from the middle as m = (1 − r²)⁻¹·(σ + r)·t·x, so that the half
        sees the even light x + m and the odd light x − m. The adjoint does the same, transposed.
        """
        r, t, round_trips = self
        returning, adjoint_returning = [], []
        for parity, light in ((1, even), (-1, odd)):
            passed, adjoint_passed = t @ light.incoming, light.adjoint @ t
            returning.append(combination([parity, 1], [passed, r @ passed]))
            adjoint_returning.append(combination([parity, 1], [adjoint_passed, adjoint_passed @ r]))
        incoming = joined([even.incoming, odd.incoming], 2), round_trips @ joined(returning, 2)
        adjoint = joined([even.adjoint, odd.adjoint], 1), joined(adjoint_returning, 1) @ round_trips
        new_even, new_odd = (
            _narrowed(Excitation(combination([1, sign], incoming), combination([0.5, sign / 2], adjoint)))
            for sign in (1, -1)
        )
        return new_even, new_odd


def _narrowed(light: Excitation) -> Excitation:
    """The same cotangent with no more sources than channels."""
    cases, size, sources = light.incoming.shape
    if sources <= size:
        return light
    identity = held(np.tile(np.eye(size), (cases, 1, 1)), cases, is_lanes(light.incoming))
    return Excitation(identity, light.incoming @ light.adjoint)


def doublings(phase: float, oscillation: float) -> int:
    """How often a slice must be laid on itself, where `phase` is the largest |√A|."""
    return ceil(log2(max(phase / _THICKEST_DECAYING, min(phase, oscillation) / _THICKEST, 1)))


class Slice:
    """The Padé form of a slice that `doublings` make the layer. P may be diagonal."""

    def __init__(self, p: Matrices, q: Matrices, oscillation: float) -> None:
        """`oscillation` bounds Re √A, and may be infinite."""
        a = times(p, q)
        square = a @ a
        self.p, self.q, self.powers = p, q, [a, square, square @ a, square @ square]
        phase = min(largest_row_norm(self.powers[3]), 1e300) ** (1 / 8)  # about the largest |√A|
        self.doublings = doublings(phase, oscillation)
        x = 0.5**self.doublings
        self.d, self.n = (
            _Polynomial(
                [c * (2 * x) ** odd * (-4 * x**2) ** k for k, c in enumerate(_EXPONENTIAL[odd::2])],
                self.powers,
            )
            for odd in (0, 1)
        )

    def products(self) -> tuple[Matrices, Matrices]:
        """QN and NP."""
        return self.q @ self.n.value, times(self.n.value, self.p)

    def parities(self) -> Parities:
        d, (even, odd) = self.d.value, (1j * each for each in self.products())
        return Parities(Quotient(d + even, d - even), Quotient(-d - odd, d - odd, divides_on_left=True))


class DoubledLayer:
    """`reflection` and `transmission` between ports."""

    def __init__(self, thin: Slice, differentiable: bool = False) -> None:
        d = thin.d
        even_inverse, odd_inverse = (
            inverse(combination([1, -1j], [d.value, each])) for each in thin.products()
        )
        u, v = d.value @ even_inverse, odd_inverse @ d.value
        r, t = u - v, combination([1, 1], [u, v], -1)
        self._doublings = []
        for _ in range(thin.doublings):
            doubling = _Doubling(r, t, inverse(combination([-1], [r @ r], 1)))
            self._doublings += [doubling] * differentiable
            r, t = doubling.whole()
        self.reflection, self.transmission = r, t
        if differentiable:
            self._p, self._q, self._powers, self._d, self._n = thin.p, thin.q, thin.powers, d, thin.n
            self._even_inverse, self._odd_inverse, self._u, self._v = even_inverse, odd_inverse, u, v

    def pullback(self, even: Excitation, odd: Excitation) -> tuple[Array, Array]:
        """The cotangents of P and Q, [case, channel, channel].

        Inside, each cotangent is held transposed, as the G of δL = Re tr(G·δX). A product X = YZ then
        passes Z·G to Y and G·Y to Z.
        """
        for doubling in reversed(self._doublings):
            even, odd = doubling.halved(even, odd)
        p, q, n = self._p, self._q, self._n.value
        # δeven = 2·((1 − U)·δD + iU·δ(QN))·(D − iQN)⁻¹, where U = D·(D − iQN)⁻¹.
        even_right, even_left = self._even_inverse @ even.incoming, even.adjoint @ self._u
        # δodd = −2·(D − iNP)⁻¹·(δD·(1 − V) + i·δ(NP)·V), where V = (D − iNP)⁻¹·D.
        odd_right, odd_left = self._v @ odd.incoming, odd.adjoint @ self._odd_inverse
        of_d = [even_right @ (even.adjoint - even_left), (odd.incoming - odd_right) @ odd_left]
        of_n = [even_right @ (even_left @ q), times(p, odd_right) @ odd_left]
        of_a = self._through_polynomials(combination([2, -2], of_d), combination([2j, -2j], of_n))
        of_p = combination([1, -2j], [q @ of_a, odd_right @ (odd_left @ n)])
        of_q = combination([1, 2j], [times(of_a, p), (n @ even_right) @ even_left])
        return as_array(of_p).mT, as_array(of_q).mT

    def _through_polynomials(self, of_d: Matrices, of_n: Matrices) -> Matrices:
        """A's transposed cotangent, from those of D and N."""
        a, square, _, fourth = self._powers
        d, n = self._d.coefficients, self._n.coefficients
        of_parts = [of_d @ fourth, of_n @ fourth, of_d, of_n]  # the two high parts, and the two low ones

        def of_power(k: int, *through_products: Matrices) -> Matrices:
            weights = [d[4 + k], n[4 + k], *((d[k], n[k]) if k < 4 else ())]
            return combination(
                [*weights, *[1] * len(through_products)], [*of_parts[: len(weights)], *through_products]
            )

        of_fourth = of_power(4, self._d.high @ of_d, self._n.high @ of_n)
        of_cube = of_power(3)
        of_square = of_power(2, square @ of_fourth, of_fourth @ square, a @ of_cube)
        return of_power(1, of_cube @ square, a @ of_square, of_square @ a)
