"""Lines that fall between the points of a computed spectrum, found from its amplitudes with no more solves.

Near a line each amplitude is a = b(x) + ρ/(x − p), where x counts the points and b is smooth. Then
(x − p)·a is smooth too, so a high difference Δ removes it: p = Δ(x·a) / Δa. Thus a line shows by its tails,
even if no point is on it.
"""

from math import factorial

import numpy as np

from rmopt.base.units import Array
from rmopt.fmm.response import Response

_ORDERS = (6, 3)  # of Δ: a high one sees faint tails, and a low one tells close lines apart
_AGREEMENT = 0.3  # steps, between the poles that three runs of points in a row give
_NARROW = 0.7  # steps: the largest half-width of a line that counts as missed
_VISIBLE = 0.1  # the least change of the amplitudes across it
_DOUBT = (
    0.1  # of that drift is added to a half-width: the kink of a material's table mimics a faint, sharp line
)
_JAGGED = 0.35  # how far R or T may lie from the cubic through a point's four neighbours


def missed_lines(response: Response) -> Array:
    """Which steps of one stack's spectrum, on an even grid, hold a line too narrow for them."""
    above, below = response.outlets.above, response.outlets.below
    power = np.hstack([above.power, below.power])
    # Where an order opens, the amplitudes have a branch point, which is no line.
    is_open = power > 0.5
    amplitudes = np.hstack([response.reflected, response.transmitted]) * is_open
    return steps_with_lines(amplitudes, is_open, np.array([response.efficiency(side) for side in "RT"]))


def steps_with_lines(amplitudes: Array, is_open: Array, curves: Array) -> Array:
    """Along any even grid. `amplitudes` and `is_open` are [point, channel], and `curves` [R or T, point]."""
    thresholds = np.append(0, np.cumsum((is_open[1:] != is_open[:-1]).any(axis=1)))
    missed = np.zeros(len(amplitudes) - 1, bool)
    for order in _ORDERS:
        if len(amplitudes) >= order + 3:
            missed[_steps_with_poles(amplitudes, thresholds, order)] = True
    # Lines that crowd fit no single pole, but leave the curves jagged.
    is_jagged = np.abs(np.diff(curves, 4)).max(axis=0, initial=0) / 6 > _JAGGED
    missed[2:-1] |= is_jagged & (thresholds[4:] == thresholds[:-4])
    return missed


def _steps_with_poles(amplitudes: Array, thresholds: Array, order: int) -> Array:
    """`thresholds` counts those up to each point. Run j is the points from j to j + order."""
    lower = np.diff(amplitudes, order - 1, axis=0)
    high = lower[1:] - lower[:-1]
    size = np.maximum((high.real**2 + high.imag**2).sum(axis=1), 1e-300)
    # Δⁿ(x·a) = j·Δⁿa + n·Δⁿ⁻¹a(j + 1); least squares over the channels gives p − j.
    offset = order * (high.conj() * lower[1:]).sum(axis=1) / size
    drift = np.abs(np.diff(offset) + 1)
    own, drift = offset[1:-1], np.maximum(drift[1:], drift[:-1])
    runs = 1 + np.flatnonzero(
        (drift < _AGREEMENT)
        & (np.abs(own.imag) < _NARROW)
        & (np.abs(own.real - order / 2) < order / 2 + 1)
        & (thresholds[order + 2 :] == thresholds[: -order - 2])
    )
    # |Δⁿ[ρ/(x − p)]| = n!·|ρ| / Π|x − p|, and across the line the amplitudes change by |ρ / Im p|.
    distances = np.abs(offset[runs, None] - np.arange(order + 1))
    residue = np.sqrt(size[runs]) * distances.prod(axis=1) / factorial(order)
    runs = runs[residue > _VISIBLE * (np.abs(offset[runs].imag) + _DOUBT * drift[runs - 1])]
    return (runs + offset[runs].real).astype(int)
