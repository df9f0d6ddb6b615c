"""Raising the count of harmonics until a result is accurate enough, or too dear.

What is too dear is told by the model of costs, so that a job always gets the same count.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rmopt.base import limits
from rmopt.base.units import Array
from rmopt.fmm.basis import Basis
from rmopt.fmm.response import Outlets, Response
from rmopt.fmm.solver import solve, solve_bytes
from rmopt.fmm.truncation import Truncation, at_harmonics
from rmopt.problem.problem import Problem, View
from rmopt.problem.settings import Settings
from rmopt.scoring import costs
from rmopt.scoring.exact import basis_for
from rmopt.scoring.fans import fans_of
from rmopt.structure.stack import Stack

_PROBED_ENERGIES = 24
_PROBED_ANGLES = 4
_WORTH_COMPILING = 2e7  # channels³ × energies


class Choice(NamedTuple):
    harmonics: int
    error: float  # as estimated at that count


def raised_until(
    accuracy: float,
    truncation: Truncation,
    error_at: Callable[[int], float],
    is_affordable: Callable[[int], bool],
) -> Choice:
    """The first count, from the truncation's own upwards, that is accurate enough or the last affordable."""
    while (error := error_at(truncation.count)) > accuracy:
        if (count := truncation.next_count(error / accuracy, is_affordable)) is None:
            break
        truncation = replace(truncation, lattice=truncation.lattice.with_harmonics(count))
    return Choice(truncation.count, error)


def fits_memory(problem: Problem, count: int) -> bool:
    lattice = problem.space.lattice.with_harmonics(count)
    needed = max(
        solve_bytes(replace(each, lattice=lattice), len(problem.space.items)) for each in problem.bases
    )
    return needed < limits.memory_bytes() / 2


def solves_within(seconds: float, problem: Problem, count: int) -> bool:
    """Whether one design is solved so soon at this count."""
    return fits_memory(problem, count) and costs.solve_seconds(problem.with_harmonics(count)) < seconds


def thinned(energy: Array, most: int = _PROBED_ENERGIES) -> Array:
    return energy[np.unique(np.linspace(0, len(energy) - 1, most).round().astype(int))]


def probed_views(problem: Problem) -> list[View]:
    """A few angles of each fan, with both its ends."""
    fans = fans_of(problem.views)
    return [fan[place] for fan in fans for place in thinned(np.arange(len(fan)), _PROBED_ANGLES)]


def probed_error(stack: Stack, basis: Basis, energy: Array, incident: Array, count: int) -> Array:
    """The truncation error of one stack at this count, [energy]."""

    def respond(harmonics: int) -> Response:
        other = at_harmonics(stack, harmonics)
        outlets = Outlets.of(basis_for(other, basis), other.media, energy)
        is_long = outlets.basis.size**3 * len(energy) > _WORTH_COMPILING
        return solve(other, outlets, [incident], compiled=is_long)[0]

    stack = at_harmonics(stack, count)
    return Truncation.of([stack], basis_for(stack, basis), energy).error(respond(count), respond)


def truncation_of(problem: Problem, stacks: list[Stack]) -> Truncation:
    """Under whichever of the problem's lights converges most slowly."""
    found = (
        Truncation.of(stacks, basis_for(stacks[0], view.outlets.basis), view.outlets.energy)
        for view in probed_views(problem)
    )
    return min(found, key=lambda each: (each.law.rate if each.law else 0, -each.open_orders))


def shortfall(
    settings: Settings, harmonics: int, error: float, what: str, own_error: float | None = None
) -> str:
    """The warning for an estimate that is above the job's accuracy, or nothing.

    `error` is on the scale of R and T, and `own_error` in the unit of `what`, if that differs.
    """
    if not error > settings.accuracy:
        return ""
    finding = f"at {harmonics} harmonics {what} may be off by {own_error or error:.2g}"
    if settings.is_auto:
        return (
            f"an accuracy of {settings.accuracy:g} cannot be reached in the usual time and memory: "
            f"{finding}; give `harmonics` as a number to go further"
        )
    return f'not converged to {settings.accuracy:g}: {finding}; use more, or harmonics = "auto"'
