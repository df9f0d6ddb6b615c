"""How far poles are from their converged places."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from rmopt.base.errors import RmoptWarning
from rmopt.base.units import Array
from rmopt.fmm.basis import Basis
from rmopt.fmm.truncation import Truncation, at_harmonics
from rmopt.resonance.stack_poles import Resonator
from rmopt.resonance.twisted_poles import resonator_for
from rmopt.structure.stack import Stack

_SAFETY = 2.0  # a pole search is dear, so one other count must do
_MARGIN = 0.1  # of the range, on each side: a pole may lie outside it at the other count


def pole_truncation_errors(
    poles: Array,
    stack: Stack,
    basis: Basis,
    window: tuple[float, float],
    resonator_of: Callable[[Stack, Basis], Resonator] | None = None,
) -> Array:
    """In meV, from where each pole lies at another count of harmonics."""
    truncation, width = Truncation.of([stack], basis, np.array(window)), window[1] - window[0]
    if not len(poles) or not truncation.other_counts:
        return np.zeros(len(poles))
    other = at_harmonics(stack, count := truncation.other_counts[0])
    margin = min(_MARGIN * width, window[0] / 10)
    depth = min(max(-1.3 * poles.imag.min(), margin), window[0] / 2)
    with warnings.catch_warnings(action="ignore", category=RmoptWarning):
        resonator = (resonator_of or partial(resonator_for, window=window))(
            other, replace(basis, lattice=other.lattice)
        )
        moved = resonator.poles((window[0] - margin, window[1] + margin), depth).values
    shifts = np.abs(poles[:, None] - moved).min(axis=1, initial=width)
    return _SAFETY * truncation.factor(count) * shifts
