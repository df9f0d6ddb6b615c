"""Least-squares descent of many designs side by side, dropping the slowest as it goes.

Residuals say much more than the fitness that sums them: one probe per gene gives the slope and the
curvature, and so the joint moves of gaps, shifts and sizes that keep a resonance in its place.
"""

import numpy as np

from rmopt.base.units import Array
from rmopt.search.genome import Genome
from rmopt.search.least_squares import Axes, broyden_update, damped_steps, probe_steps
from rmopt.search.tally import Tally

_STEPS = 4  # taken on one Jacobian
_DAMPING = 10.0  # at first
_EASING, _STIFFENING = 0.6, 2.5  # of the damping, after a step that gains and after one that does not
_SPREAD = 0.5  # of the logarithm of the damping, from one step to the next
_UPHILL = 3.0  # a step is kept unless it multiplies |r| by more
_PROGRESS = 0.01  # a smaller share off |r|² is a stall
_STALLS = 2  # in a row: the design has reached its optimum
_ALIKE = 0.3  # residuals that differ by less, relative to their own variation, mark one optimum


def stride_cost(genome: Genome) -> int:
    """Evaluations for one design's Jacobian and the steps on it."""
    return len(Axes.of(genome)) + _STEPS


def can_descend(tally: Tally) -> bool:
    """Whether the scorer has given residuals, and some gene has a slope."""
    return bool(tally.residuals.size and len(Axes.of(tally.genome)))


def descend(tally: Tally, rows: Array, budget: int, finishers: int, rng: np.random.Generator) -> Array:
    """Improve each design in `rows` by Levenberg-Marquardt steps, for about `budget` evaluations.

    The field shrinks geometrically to `finishers`. Returns the last rows of all designs.
    """
    axes, end = Axes.of(tally.genome), tally.spent + min(budget, tally.left)
    rows = rows.copy()
    damping, stalls = np.full(len(rows), _DAMPING), np.zeros(len(rows), int)
    field = np.flatnonzero(tally.has_residuals(rows))
    starters = len(field)
    while len(field) and tally.spent < end and tally.left:
        places = int(starters * min(1, finishers / starters) ** (1 - (end - tally.spent) / budget))
        places = max(1, min(places, (end - tally.spent) // (len(axes) + _STEPS) + 1))
        if places < len(field):
            field = field[_unalike_first(tally, rows[field])[:places]]
        before = _squared(tally.residuals[rows[field]])
        rows[field], damping[field] = _stride(tally, axes, rows[field], damping[field], rng)
        progressed = _squared(tally.residuals[rows[field]]) < (1 - _PROGRESS) * before
        stalls[field] = np.where(progressed, 0, stalls[field] + 1)
        field = field[stalls[field] < _STALLS]
    return rows


def _unalike_first(tally: Tally, rows: Array) -> Array:
    """An order by falling fitness, with those last whose residuals are like a fitter design's.

    Distant genomes often give one spectrum, as when a shift acts across a wide gap.
    """
    order = np.argsort(-tally.fitness[rows], kind="stable")
    residuals = tally.residuals[rows[order]]
    squares = _squared(residuals)
    squared_distances = squares[:, None] + squares - 2 * residuals @ residuals.T
    variation = _squared(residuals - residuals.mean(axis=1, keepdims=True))
    crowded = np.tril(squared_distances < _ALIKE**2 * variation[:, None], -1).any(axis=1)
    return order[np.argsort(crowded, kind="stable")]


def _stride(
    tally: Tally, axes: Axes, rows: Array, damping: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """A fresh Jacobian and a few steps on it. Returns the best row that each design met, and its damping.

    The steps may go uphill: one along a grid usually does, until the next has retuned the other genes.
    """
    snap, points, residuals = tally.genome.snap, tally.genomes[rows], tally.residuals[rows]
    widths = probe_steps(axes, points, rng)[..., None]
    probes = snap(points[:, None] + widths * axes.directions)
    probed = tally(probes.reshape(-1, points.shape[1])).reshape(len(rows), -1)
    # Jᵢ = (r(x + h·eᵢ) − r(x)) / h
    jacobians = (tally.residuals[probed] - residuals[:, None]) / widths
    jacobians[~tally.has_residuals(probed)] = 0
    met, fitness = [rows, probed], tally.fitness[rows]
    for _ in range(_STEPS):
        damping = damping * np.exp(_SPREAD * rng.standard_normal(len(rows)))
        steps = damped_steps(axes, points, residuals, jacobians, damping, rng)
        trials = snap(points + steps @ axes.directions)
        met.append(tried := tally(trials))
        known, reached = tally.has_residuals(tried), tally.residuals[tried]
        jacobians = broyden_update(jacobians, steps * known[:, None], reached - residuals)
        gained = tally.fitness[tried] > fitness
        damping = np.clip(damping * np.where(gained, _EASING, _STIFFENING), 1e-2, 1e5)
        kept = known & (gained | (_squared(reached) < _UPHILL**2 * _squared(residuals)))
        points[kept], residuals[kept], fitness[kept] = trials[kept], reached[kept], tally.fitness[tried[kept]]
    candidates = np.column_stack(met)
    best = np.where(tally.has_residuals(candidates), tally.fitness[candidates], -np.inf).argmax(axis=1)
    return candidates[np.arange(len(rows)), best], damping


def _squared(residuals: Array) -> Array:
    return (residuals**2).sum(axis=1)
