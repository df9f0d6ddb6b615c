"""Refines the coarse fit of measured n and k, until results on the fit are those on the data.

The coarse fit aims at 1e-4 of |n + ik|. That is all of a weak absorber's k and of an X-ray mirror's 1 − n,
and it moves a line with Q = 10,000 by its whole width.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebval, chebvander

from rmopt.base.units import HC, Array
from rmopt.structure.index_fit import GOAL, MAX_DEGREE, cut_between, fitted_wavelengths, with_reach
from rmopt.structure.materials import Fitted, IndexPiece

_PIECES = 32  # at most, and so many more for each octave: each is a segment of every library entry
_PIECES_PER_OCTAVE = 48
_SLACK = 10.0  # a coarse fit this near the close goal stays: what is left is often the table's last digit
_NEGLIGIBLE_K = 1e-10  # a millimetre of it absorbs 1e-6 of the light
_NEGLIGIBLE_N = 1e-11  # the coefficients are rounded to 1e-12

Goal = Callable[[Array], tuple[Array, Array]]  # from n + ik to the misses allowed in n and in k


class Sought(NamedTuple):
    """A resonance is sought `at` an energy, by a rational fit to the spectrum from `low` to `high`."""

    at: float
    low: float
    high: float


def _relative_goal(index: Array) -> tuple[Array, Array]:
    """What every fit must keep: the leading digits of 1 − n and of k, however small they are."""
    return 1e-3 * np.abs(1 - index) + _NEGLIGIBLE_N, 1e-2 * np.abs(index.imag) + _NEGLIGIBLE_K


def _close_goal(index: Array, slack: float = 1.0) -> tuple[Array, Array]:
    """What spectra hardly feel. Loss keeps Q below n / 2k, so a line moves by Δn / k half-widths at most."""
    allowed = 3e-4 * np.abs(index.imag) + slack * np.minimum(1e-6, 1e-5 * np.abs(1 - index))
    allowed += _NEGLIGIBLE_N
    return allowed, np.minimum(allowed, _relative_goal(index)[1])


def _exact_goal(index: Array) -> tuple[Array, Array]:
    return np.full(len(index), _NEGLIGIBLE_N), np.full(len(index), _NEGLIGIBLE_K)


class _Judged(NamedTuple):
    piece: IndexPiece
    error: float  # the largest |Δ(n + ik)|
    excess: float  # ∫ ln(miss / allowed) dE / E, over where the goal is missed


@dataclass(frozen=True)
class _Refiner:
    index: Callable[[Array], Array]
    knots: Array
    unbroken: list[tuple[float, float]]  # ranges of energy that no new joint may fall in
    goal: Goal

    def judged(self, piece: IndexPiece) -> _Judged:
        wavelength = fitted_wavelengths(self.knots, piece.low, piece.high)
        data = self.index(wavelength)
        miss, (allowed_n, allowed_k) = piece.index(HC / wavelength) - data, self.goal(data)
        ratio = np.maximum(np.abs(miss.real) / allowed_n, np.abs(miss.imag) / allowed_k)
        excess = np.log(np.maximum(ratio, 1)).mean() * np.log(piece.high / piece.low)
        return _Judged(piece, float(np.abs(miss).max()), float(excess))

    def fitted(self, low: float, high: float) -> _Judged:
        wavelength, blank = fitted_wavelengths(self.knots, low, high), IndexPiece(low, high, (), ())
        data, x = self.index(wavelength), blank.position(HC / wavelength)
        allowed_n, allowed_k = _close_goal(data)
        # A degree above the count of a table's intervals would only trace their kinks.
        kinks = int(((HC / self.knots > low * (1 + 1e-9)) & (HC / self.knots < high * (1 - 1e-9))).sum())
        series = partial(_series, x, min(kinks + 1, MAX_DEGREE) if kinks else MAX_DEGREE)
        piece = replace(blank, n=series(data.real, allowed_n), k=series(data.imag, allowed_k))
        if data.imag.min() >= 0 and chebval(x, piece.k).min() < -_NEGLIGIBLE_K:
            allowed_root = allowed_k / (2 * np.sqrt(data.imag + allowed_k))  # d√k = dk / 2√k
            piece = replace(piece, k=series(np.sqrt(data.imag), allowed_root), k_is_root=True)
        return self.judged(piece)

    def cut(self, piece: IndexPiece) -> float | None:
        """Where to divide a piece; None if all of it must stay unbroken."""
        ends = [end for span in self.unbroken for end in span if piece.low < end < piece.high]
        cut = ends[0] if ends else cut_between(HC / self.knots, piece.low, piece.high)
        return None if not ends and any(low < cut < high for low, high in self.unbroken) else cut

    def divided(self, coarse: Sequence[IndexPiece], most: int) -> tuple[list[_Judged], bool]:
        """Pieces, divided worst first, and whether they meet the goal as far as they may be divided.

        Where `most` pieces do not, they follow the data's noise, so the fewest that do half as well are kept.
        """
        pieces = [
            self.fitted(each.piece.low, each.piece.high) if each.excess else each
            for each in map(self.judged, coarse)
        ]
        steps = [pieces]
        while cuts := {
            at: cut for at, each in enumerate(pieces) if each.excess and (cut := self.cut(each.piece))
        }:
            if len(pieces) >= most:
                totals = np.array([sum(each.excess for each in step) for step in steps])
                return steps[int(np.argmax(totals <= 2 * totals.min()))], False
            at = max(cuts, key=[each.excess for each in pieces].__getitem__)
            halves = pairwise([pieces[at].piece.low, cuts[at], pieces[at].piece.high])
            pieces = [*pieces[:at], *(self.fitted(*ends) for ends in halves), *pieces[at + 1 :]]
            steps.append(pieces)
        return pieces, True


def _series(x: Array, degree: int, values: Array, allowed: Array) -> tuple[float, ...]:
    """Least squares in miss / allowed, of the lowest degree that is ample or near the best.

    With V / allowed = QR, the fit of degree d is R⁻¹·Qᵀ(values / allowed) with the terms beyond d left out.
    """
    q, r = np.linalg.qr(chebvander(x, degree) / allowed[:, None])
    offset = values.mean()  # kept out of the solve, whose rounding would drown a small 1 − n
    scaled = (values - offset) / allowed
    parts = q.T @ scaled
    misses = np.abs(np.cumsum(q * parts, axis=1) - scaled[:, None]).max(axis=0)
    terms = 1 + int(np.argmax(misses <= max(1.5 * misses.min(), 0.01)))
    series = np.linalg.solve(r[:terms, :terms], parts[:terms])
    series[0] += offset
    return tuple(np.round(series, 12).tolist())  # rounded, so that any machine gives the same library key


def refined(
    coarse: Fitted, index: Callable[[Array], Array], knots: Array, resonances: Sequence[Sought] = ()
) -> Fitted:
    """A fit that meets the close goal if a few pieces can, and else the relative one; `coarse` if it does.

    Up to twice the pieces are used if they meet the data exactly, as they do a table of few rows.
    """
    near_enough = _Refiner(index, knots, [], partial(_close_goal, slack=_SLACK))
    if not any(near_enough.judged(piece).excess for piece in coarse.pieces):
        return coarse
    low, high = coarse.pieces[0].low, coarse.pieces[-1].high
    most = int(_PIECES + _PIECES_PER_OCTAVE * np.log2(high / low))
    unbroken = [
        (
            max([each.low, *(joint for joint in coarse.joints if joint < each.at)]),
            min([each.high, *(joint for joint in coarse.joints if joint > each.at)]),
        )
        for each in resonances
    ]
    for goal in (_close_goal, _relative_goal):
        refiner = _Refiner(index, knots, unbroken, goal)
        judged, is_met = refiner.divided(coarse.pieces, most)
        if is_met:
            break
    finest, is_exact = replace(refiner, goal=_exact_goal).divided(
        [each.piece for each in judged], 2 * len(judged)
    )
    if is_exact and not unbroken:
        judged = finest
    if tuple(each.piece for each in judged) == coarse.pieces:
        return coarse
    noise = GOAL * np.abs(index(np.linspace(HC / high, HC / low, 50))).max()
    # A sliver at the window's end continues as far as the table's other intervals do.
    usual = float(np.median([each.piece.high - each.piece.low for each in judged]))
    pieces = tuple(
        with_reach(each.piece, max(each.error, noise * (len(judged) > 1)), 10 * noise, usual)
        for each in judged
    )
    return replace(coarse, pieces=pieces, error=max(each.error for each in judged), smoother=coarse)
