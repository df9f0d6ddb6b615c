"""Where a design's spectrum has sharp features."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rmopt.base.units import Array
from rmopt.fmm.response import Response
from rmopt.problem.problem import View
from rmopt.resonance.rational import interval_nodes
from rmopt.resonance.stack_poles import Resonator
from rmopt.scoring.exact import basis_for, exact_responses
from rmopt.structure.materials import analytic
from rmopt.structure.stack import Stack

MOST_SEARCHED = (
    150  # channels; a pole search solves the whole S-matrix, with no help from the light's symmetry
)
ACROSS_A_LINE = np.array([-8, -4, -2, -1, -0.5, 0, 0.5, 1, 2, 4, 8])  # in half-widths
MOST_HALVINGS = 16
_BEND = 3e-3  # that a step may have at its middle; once halved, its trapezoids are off by a sixth of that
_LEAST_FITTED, _MOST_TERMS = 6, 40  # points and terms of a fit to given samples
_NODE_COUNTS = (16, 24, 36, 54)
_FIT_TOLERANCE = 1e-8
_VISIBLE = 0.01  # the least change of an amplitude across a line


def lines_of(stack: Stack, view: View, window: tuple[float, float], depth: float) -> Array:
    """The poles down to `depth` meV: all of them or, where that is dear, those that the light shows."""
    basis = basis_for(stack, view.outlets.basis)
    if basis.size <= MOST_SEARCHED and not stack.is_twisted:
        return Resonator(stack, basis).lines(window, depth)
    poles = _shown_poles(analytic(stack), view, window) if window[1] > window[0] else np.zeros(0, complex)
    return poles[poles.imag > -depth]


def _shown_poles(stack: Stack, view: View, window: tuple[float, float]) -> Array:
    """From a rational fit to a random sum of the outgoing waves. A narrow line shows by its tails."""
    from scipy.interpolate import AAA

    middle, half = (window[0] + window[1]) / 2, (window[1] - window[0]) / 2
    nodes, values = interval_nodes(_NODE_COUNTS[-1]), np.zeros(0, complex)
    for count in _NODE_COUNTS:
        outlets = replace(view.outlets, energy=middle + half * nodes[len(values) : count])
        values = np.append(values, mixed_waves(exact_responses([stack], replace(view, outlets=outlets)))[0])
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of a fit that is cut short
            fit = AAA(nodes[:count], values, rtol=_FIT_TOLERANCE, max_terms=count // 2)
        if len(fit.support_points) < count // 2 - 1:  # so some nodes are left over to confirm it
            break
    poles = fit.poles()
    is_shown = (np.abs(poles.real) < 1) & (poles.imag < 0) & (np.abs(fit.residues()) > -_VISIBLE * poles.imag)
    return np.sort_complex(middle + half * poles[is_shown])


def mixed_waves(responses: Sequence[Response]) -> Array:
    """A random sum of the zero order's outgoing waves, [..., energy]: it has the poles of them all."""
    waves = np.concatenate([each.fields(side) for each in responses for side in "RT"], axis=-1)
    return waves @ np.exp(2j * np.pi * np.random.default_rng(0).random(waves.shape[-1]))


def narrow_poles(x: Array, values: Array, depth: float) -> Array:
    """Those within `depth` of the rising `x`, on either side, by a rational fit to the `values`."""
    from scipy.interpolate import AAA

    if len(x) < _LEAST_FITTED or np.ptp(np.abs(values - values[0])) < _FIT_TOLERANCE:
        return np.zeros(0, complex)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning), np.errstate(all="ignore"):
        fit = AAA(
            x, values, rtol=_FIT_TOLERANCE / 100, max_terms=min(len(x) // 2, _MOST_TERMS), clean_up=False
        )
        poles, residues = fit.poles(), fit.residues()
    is_near = (x[0] - depth < poles.real) & (poles.real < x[-1] + depth) & (np.abs(poles.imag) < depth)
    return poles[is_near & (np.abs(residues) > _VISIBLE * np.abs(poles.imag) + _FIT_TOLERANCE * depth)]


def bent_steps(x: Array, merit: Array, middles: Array, seeks_worst: bool) -> Array:
    """The steps beside those `middles` at which `merit` [copy, curve, x] is far from a straight line."""
    left, middle, right = (merit[..., middles + offset] for offset in (-1, 0, 1))
    width = x[middles + 1] - x[middles - 1]
    bend = np.abs(middle - left - (right - left) * (x[middles] - x[middles - 1]) / width)
    if seeks_worst:  # only a step that could hold the worst point matters
        least = np.minimum(np.minimum(left, right), middle)
        bend *= least - 2 * bend <= merit.min(axis=(1, 2), keepdims=True)
    else:  # a step far below the usual size adds little to the mean
        bend *= np.minimum(np.sqrt(width * len(x) / np.ptp(x)), 1)
    bent = middles[bend.max(axis=(0, 1)) > _BEND]
    return np.union1d(bent - 1, bent)
