"""Where a design's spectrum has sharp features."""

import warnings
from dataclasses import replace

import numpy as np

from rmopt.base.units import Array
from rmopt.problem.problem import View
from rmopt.resonance.rational import interval_nodes
from rmopt.resonance.stack_poles import Resonator
from rmopt.scoring.exact import basis_for, exact_responses
from rmopt.structure.materials import analytic
from rmopt.structure.stack import Stack

MOST_SEARCHED = (
    150  # channels; a pole search solves the whole S-matrix, with no help from the light's symmetry
)
_NODE_COUNTS = (16, 24, 36, 54)
_FIT_TOLERANCE = 1e-8
_VISIBLE = 0.01  # the least change of an amplitude across a line


def lines_of(stack: Stack, view: View, window: tuple[float, float], depth: float) -> Array:
    """The poles down to `depth` meV: all of them or, where that is dear, those that the light shows."""
    basis = basis_for(stack, view.outlets.basis)
    if basis.size <= MOST_SEARCHED:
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
        responses = exact_responses([stack], replace(view, outlets=outlets))
        waves = np.concatenate([each.fields(side)[0] for each in responses for side in "RT"], axis=1)
        values = np.append(
            values, waves @ np.exp(2j * np.pi * np.random.default_rng(0).random(waves.shape[1]))
        )
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of a fit that is cut short
            fit = AAA(nodes[:count], values, rtol=_FIT_TOLERANCE, max_terms=count // 2)
        if len(fit.support_points) < count // 2 - 1:  # so some nodes are left over to confirm it
            break
    poles = fit.poles()
    is_shown = (np.abs(poles.real) < 1) & (poles.imag < 0) & (np.abs(fit.residues()) > -_VISIBLE * poles.imag)
    return np.sort_complex(middle + half * poles[is_shown])
