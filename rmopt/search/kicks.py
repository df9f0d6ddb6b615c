"""Starts near good designs, far enough off for a descent to end at a neighbouring optimum."""

import numpy as np

from rmopt.base.units import Array
from rmopt.search.genome import Genome
from rmopt.search.tally import Tally

_DRAWS = 5  # scored for each start
_SUBSTITUTIONS = 0.65  # share of kicks that put another slab in one place; the others shake every gene
_NEW_SHIFTS = 0.3  # chance that a substitution also redraws a shift
_SHAKE, _GRID_SHAKE = 0.06, 0.8  # standard deviations: of a gene's range, and of a grid step


def kick(tally: Tally, elite: Array, count: int, rng: np.random.Generator) -> Array:
    """The rows of up to `count` starts, each the best of a few draws. `elite` comes best first."""
    genome = tally.genome
    ranks = (len(elite) * rng.random(count) ** 3).astype(int)  # half go to the best eighth
    points = np.repeat(tally.genomes[elite[ranks], None], _DRAWS, axis=1)
    substituted = rng.random((count, 1, 1)) < _SUBSTITUTIONS * _sizes(genome).any()
    trials = np.where(substituted, _substitute(genome, points, rng), _shake(genome, points, rng))
    rows = tally(genome.snap(trials).reshape(-1, len(genome))).reshape(count, _DRAWS)
    rows = rows[np.arange(count), tally.fitness[rows].argmax(axis=1)]
    return rows[rows >= 0]


def _sizes(genome: Genome) -> Array:
    return genome.free & (genome.step > 0) & ~genome.unordered


def _substitute(genome: Genome, points: Array, rng: np.random.Generator) -> Array:
    """Redraw one item's sizes, the same item in all draws of a start. The tuned gaps stay."""
    sizes = _sizes(genome)
    if not sizes.any():
        return points
    item = rng.choice(genome.item[sizes], (len(points), 1, 1))
    shifts = genome.free & genome.wraps & (rng.random(points.shape) < _NEW_SHIFTS)
    return np.where(sizes & (genome.item == item) | shifts, rng.random(points.shape), points)


def _shake(genome: Genome, points: Array, rng: np.random.Generator) -> Array:
    deviation = np.maximum(_GRID_SHAKE * genome.step, _SHAKE) * (genome.free & ~genome.unordered)
    return points + deviation * rng.standard_normal(points.shape)
