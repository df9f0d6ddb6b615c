"""What a Q objective makes of the poles that a spectrum shows."""

from collections.abc import Callable

import numpy as np

from rmopt.base.tracing import value_of
from rmopt.base.units import Array
from rmopt.fmm.response import Response
from rmopt.problem.linewidths import visible_poles
from rmopt.problem.objectives import Objective
from rmopt.resonance.rational import quality


def shown_poles(objective: Objective, response: Response) -> Array:
    """[candidate, pole], NaN where there is none."""
    waves = np.concatenate([value_of(response.reflected), value_of(response.transmitted)], axis=-1)
    sides = response.outlets.above, response.outlets.below
    is_carried = np.concatenate([value_of(side.power)[..., :1, :] for side in sides], axis=-1) > 1e-3
    carried = np.where(is_carried & np.isfinite(waves), waves, 0)
    return visible_poles(
        objective.light.energies, carried[..., is_carried.reshape(-1, waves.shape[-1]).any(axis=0)]
    )


def _value_of_no_pole(objective: Objective) -> float:
    return 1e3 if objective.goal == "match" else 1e-9


def _rating(objective: Objective, poles: Array) -> Array:
    q, detuning = quality(poles), np.abs(poles.real - objective.at) / objective.within
    if objective.goal == "match":
        return np.hypot(np.log(q / objective.target[1][0]), detuning)
    return q / np.maximum(detuning, 1) ** 6  # steep enough to lead the search back to within `within`


def best_rated(objective: Objective, poles: Array) -> tuple[Array, Array]:
    """Per candidate, the value of its best pole, and that pole. `poles` is NaN where there is none."""
    ratings = _rating(objective, np.where(np.isnan(poles), objective.at * (1 - 1j), poles))
    values = np.where(np.isnan(poles), _value_of_no_pole(objective), ratings)
    best = (objective.sign * values).argmax(axis=1)[:, None]
    return np.take_along_axis(values, best, 1)[:, 0], np.take_along_axis(poles, best, 1)[:, 0]


def solved_value(objective: Objective, fitted: Array, solved_poles: Callable[[Array], Array]) -> Array:
    """A fitted pole with no true one near it does not count."""
    is_missing = np.isnan(fitted)
    guess = np.where(is_missing, objective.at * (1 - 1e-3j), fitted)
    with np.errstate(all="ignore"):
        solved = solved_poles(guess)
    reach = np.maximum(0.3 * np.abs(guess.imag), 1e-3 * np.ptp(objective.bands[0]))
    is_true = ~is_missing & (np.abs(solved - guess) < reach) & (solved.imag < 0)
    return np.where(
        is_true, _rating(objective, np.where(is_true, solved, guess)), _value_of_no_pole(objective)
    )


def pole_residuals(objective: Objective, poles: Array) -> Array | None:
    """From the poles [candidate, setting] that a Q is about."""
    if objective.goal != "match" or objective.reduce == "worst":
        return None
    known = np.where(np.isnan(poles), objective.at * (1 - 1j), poles)
    terms = np.log(quality(known) / objective.target[1][0]), (known.real - objective.at) / objective.within
    return np.sqrt(objective.weight / poles.shape[1]) * np.hstack(terms)
