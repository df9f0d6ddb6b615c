"""The resonances that a whole batch of spectra show, from their complex amplitudes at a few energies."""

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from rmopt.base.units import Array

_NODES = 32
_POLES = 8  # in and near the band
_NUMERATOR_DEGREE = 17
_VISIBLE = 0.1  # the least change of an amplitude across a resonance
_LARGEST_Q = 1e7  # the entries' accuracy says nothing of narrower lines


def fit_energies(low: float, high: float) -> Array:
    return (low + high) / 2 - (high - low) / 2 * np.cos(np.pi * (np.arange(_NODES) + 0.5) / _NODES)


def visible_poles(energy: Array, amplitudes: Array) -> Array:
    """[candidate, pole], NaN where there is none, from amplitudes [candidate, `fit_energies`, wave].

    The denominator q is the polynomial that makes q·amplitude a polynomial of low degree. A line far
    narrower than the spacing is found all the same, by its tails.
    """
    x = fit_energies(-1, 1)
    middle, half = energy.mean(), (energy[-1] - energy[0]) / (x[-1] - x[0])
    powers = np.vander(x, _POLES + 1)
    to_series = np.linalg.inv(chebvander(x, _NODES - 1))
    tails = np.einsum("ae,ek->eak", to_series[_NUMERATOR_DEGREE + 1 :], powers).reshape(_NODES, -1)
    system = (np.ascontiguousarray(amplitudes.mT) @ tails).reshape(len(amplitudes), -1, _POLES + 1)
    denominator = np.linalg.svd(system, full_matrices=False)[2][:, -1].conj()
    lead = np.where(denominator[:, :1] == 0, 1e-30, denominator[:, :1])
    companion = np.zeros((len(amplitudes), _POLES, _POLES), complex) + np.eye(_POLES, k=-1)
    companion[:, 0] = -denominator[:, 1:] / lead
    roots = np.linalg.eigvals(companion)
    inside = (np.abs(roots.real) < 1) & (roots.imag < 0) & (roots.imag > -1)
    near = np.where(inside, roots, 0)
    numerator = to_series[: _NUMERATOR_DEGREE + 1] @ (amplitudes * (denominator @ powers.T)[:, :, None])
    slope = lead * np.prod(near[:, :, None] - roots[:, None, :] + np.eye(_POLES), axis=2)
    residue = np.linalg.norm(chebvander(near, _NUMERATOR_DEGREE) @ numerator, axis=2)
    poles = middle + half * roots
    seen = (
        inside
        & (residue > _VISIBLE * np.abs(slope * roots.imag))
        & (-2 * poles.imag * _LARGEST_Q > poles.real)
    )
    return np.where(seen, poles, np.nan)
