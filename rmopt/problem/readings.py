"""An objective's value from its waves' responses, in two steps: each is read, and the readings reduced."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rmopt.base.tracing import value_of
from rmopt.base.units import Array
from rmopt.fmm.response import Response
from rmopt.problem.objectives import Objective
from rmopt.problem.q_ratings import best_rated, pole_residuals, shown_poles, solved_value


class Reading(NamedTuple):
    """What an objective keeps of one wave's response, so that the responses need not all be held."""

    error: Array  # [candidate, energy], of R and T
    curve: Array | None = None  # [candidate, energy]; for Q, its value as [candidate, 1]
    size: Array | None = None  # [candidate, energy], of the amplitude whose phase is wanted
    pole: Array | None = None  # [candidate], that a Q is about
    response: Response | None = None  # for a user's function


def read(
    objective: Objective, response: Response, columns: Array, solved_poles: Callable[[Array], Array] | None
) -> Reading:
    """`columns` picks the objective's energies.

    `solved_poles`, if given, finds the true poles near those that a fit to the spectrum shows.
    """
    error = response.error[:, columns]
    if objective.function is not None:
        return Reading(error, response=response)
    if objective.is_resonance:
        value, fitted = best_rated(objective, shown_poles(objective, response))
        if solved_poles and not np.isnan(fitted).all():
            value = solved_value(objective, fitted, solved_poles)
        return Reading(error, value[:, None], pole=fitted)
    size = np.abs(value_of(objective.amplitude(response)))[:, columns] if objective.is_phase else None
    return Reading(error, objective.of_wave(response)[:, columns], size)


def reduced_readings(objective: Objective, readings: Sequence[Reading]) -> tuple[Array, Array, Array | None]:
    """The value, its error estimate and any residuals per candidate, from a reading of each of the waves."""
    error = objective.mixed([each.error for each in readings], as_errors=True).max(axis=1)
    if objective.function is not None:
        return objective.function([each.response for each in readings if each.response]), error, None
    curve = objective.mixed([each.curve for each in readings if each.curve is not None])
    if objective.is_resonance:
        poles = np.column_stack([each.pole for each in readings if each.pole is not None])
        return objective.reduced_as_is(curve), error, pole_residuals(objective, poles)
    if sizes := [each.size.min(axis=1) for each in readings if each.size is not None]:
        # An amplitude is off by half the error of R or T, and its phase by that over its size.
        error = np.minimum(np.degrees(error / np.maximum(2 * np.min(sizes, axis=0), 1e-12)), 180)
    error = error * (2 if objective.quantity in ("A", "intensity") else 1)
    if objective.is_intensity:
        error = error * np.maximum(value_of(curve).max(axis=1), 1)
    return objective.reduced(curve), error, objective.residuals(value_of(curve))
