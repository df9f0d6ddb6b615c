"""Linear models of many designs' residuals, r(x + δ) ≈ r + Jδ, and the steps that they suggest.

A Jacobian is held as [design, gene, term].
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rmopt.base.units import Array
from rmopt.search.genome import Genome

_PROBE = 3e-3  # of a continuous gene's range: well above the fast evaluator's noise
_GRID_DAMPING = 2.0  # a difference across a whole grid step is a rougher slope, so it is trusted less
_DITHER = 0.3  # of a grid step, so that a design which stays put does not round the same way every time
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Axes:
    """The free genes that have an order, and so a slope. Continuous genes come first."""

    genes: Array
    spacing: Array  # zero where continuous
    low: Array
    high: Array
    directions: Array  # [axis, gene]: unit vectors

    @classmethod
    def of(cls, genome: Genome) -> Self:
        genes = np.flatnonzero(genome.free & ~genome.unordered)
        genes = genes[np.lexsort((~genome.wraps[genes], genome.step[genes]))]
        low = np.where(genome.wraps, -np.inf, genome.offset)[genes]
        return cls(genes, genome.step[genes], low, 1 - low, np.eye(len(genome))[genes])

    def __len__(self) -> int:
        return len(self.genes)

    def room(self, points: Array) -> tuple[Array, Array]:
        """The least and the greatest step along each axis."""
        return self.low - points[:, self.genes], self.high - points[:, self.genes]


def probe_steps(axes: Axes, points: Array, rng: np.random.Generator) -> Array:
    """[design, axis]: the h of each difference quotient, to a random side that has room for it."""
    least, greatest = axes.room(points)
    steps = np.where(axes.spacing > 0, axes.spacing, _PROBE) * rng.choice([-1, 1], least.shape)
    return np.where((steps < least - _ROUNDING) | (steps > greatest + _ROUNDING), -steps, steps)


def damped_steps(
    axes: Axes, points: Array, residuals: Array, jacobians: Array, damping: Array, rng: np.random.Generator
) -> Array:
    """Levenberg-Marquardt steps that keep to the grids and the bounds, [design, axis].

    δ minimises |r + Jδ|² + μ|r|²|δ|², where μ is `damping`. With JᵀJ + μ|r|² = LLᵀ, that is Lᵀδ = y and
    Ly = −Jᵀr. Back substitution rounds each gene as it is found (Babai's nearest plane), so those still to
    come, and the continuous ones last of all, make up for the rounding.
    """
    count, (least, greatest) = len(axes), axes.room(points)
    downhill = -(jacobians @ residuals[..., None])[..., 0]
    blocked = np.where(downhill > 0, greatest, -least) < _ROUNDING
    # With −r as one more column of J, the last row of the Cholesky factor is y.
    columns = np.concatenate([jacobians * ~blocked[..., None], -residuals[:, None]], axis=1)
    normal = columns @ columns.transpose(0, 2, 1)
    floor = 1e-12 * np.einsum("dii->d", normal) + 1e-30  # keeps it positive definite in floating point
    weights = np.append(np.where(axes.spacing > 0, _GRID_DAMPING, 1), 1)
    normal += (damping * normal[:, -1, -1] + floor)[:, None, None] * np.diag(weights)
    lower = np.linalg.cholesky(normal)
    remainder, steps = lower[:, -1, :-1].copy(), np.empty(least.shape)
    dither = rng.uniform(-_DITHER, _DITHER, steps.shape)
    for axis in reversed(range(count)):
        step = remainder[:, axis] / lower[:, axis, axis]
        if spacing := axes.spacing[axis]:
            step = spacing * np.rint(step / spacing + dither[:, axis])
        steps[:, axis] = np.minimum(np.maximum(step, least[:, axis]), greatest[:, axis])
        remainder -= lower[:, axis, :-1] * steps[:, axis, None]
    return steps


def broyden_update(jacobians: Array, steps: Array, change: Array) -> Array:
    """The least change to J that makes it exact along a step: J + (Δr − Jδ)δᵀ / |δ|²."""
    surprise = change - (steps[:, None] @ jacobians)[:, 0]
    squared_length = np.maximum((steps**2).sum(axis=1, keepdims=True), _ROUNDING**2)
    return jacobians + (steps / squared_length)[..., None] * surprise[:, None]
