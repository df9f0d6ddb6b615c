"""Local search of many designs side by side, dropping the slowest as it goes."""

from collections.abc import Callable

import numpy as np

from rmopt.base.units import Array
from rmopt.search.genome import NICHE_RADIUS, Genome
from rmopt.search.tally import Tally

Screen = Callable[[Array], Array | None]  # predicted fitness, or None while there is too little to learn from
OVERDRAW = 3  # candidates drawn per candidate scored, when a screen picks among them
_BATCH = 128
_JUMPS = 0.25  # share of trials that redraw a gene or two
_MOMENTUM = 0.3  # share that go on along the recent path, which follows curved ridges


def race(
    tally: Tally,
    rows: Array,
    budget: int,
    finishers: int,
    reach: float,
    rng: np.random.Generator,
    screen: Screen | None = None,
    jumps: float = _JUMPS,
    niches: bool = True,
    least_batch: int = 1,
) -> Array:
    """Improve each design in `rows` by its own evolution strategy, from a step size of `reach`.

    The field shrinks geometrically to `finishers`, one per niche if `niches`. Returns their last rows.
    A short race may ask for a `least_batch`, since every call of the scorer has a fixed cost.
    """
    genome, starters, end = tally.genome, len(rows), tally.spent + min(budget, tally.left)
    points, fitness, rows = tally.genomes[rows], tally.fitness[rows], rows.copy()
    size, path = np.full(starters, reach), np.zeros(points.shape)
    while tally.spent < end and tally.left and genome.free.any():
        field = int(starters * min(1, finishers / starters) ** (1 - (end - tally.spent) / budget))
        if field < 0.85 * len(rows):
            kept = genome.leaders(points, fitness, max(1, field), NICHE_RADIUS * niches)
            points, fitness, rows, size, path = (each[kept] for each in (points, fitness, rows, size, path))
        tries = max(1, min(_BATCH, max(budget // 25, least_batch)) // len(rows))
        draws = tries * (OVERDRAW if screen else 1)
        parent = np.repeat(np.arange(len(rows)), draws)
        trials, jumped = _trials(genome, points[parent], size[parent], path[parent], jumps, rng)
        if screen:
            predicted = screen(trials)
            rank = np.zeros(len(trials)) if predicted is None else -predicted
            kept = np.argsort(rank.reshape(-1, tries, OVERDRAW), kind="stable")[..., 0].ravel()
            kept += OVERDRAW * np.arange(len(kept))
            trials, jumped, parent = trials[kept], jumped[kept], parent[kept]
        tried = tally(trials)
        gain = tally.fitness[tried] - fitness[parent]
        # The one-fifth rule: steps grow after a success and shrink after a failure.
        change = np.bincount(parent, ~jumped * np.where(gain > 0, 0.4, -0.1))
        size = np.clip(size * np.exp(change / np.sqrt(tries)), 1e-5, 0.2)
        best = gain.reshape(-1, tries).argmax(axis=1) + tries * np.arange(len(rows))
        won = np.flatnonzero(gain[best] > 0)
        best = best[won]
        path[won] = ~jumped[best, None] * (0.7 * path[won] + genome.difference(trials[best], points[won]))
        size[won] = np.maximum(size[won], 0.05 * jumped[best])
        points[won], fitness[won], rows[won] = trials[best], tally.fitness[tried[best]], tried[best]
    return rows


def _trials(
    genome: Genome, points: Array, size: Array, path: Array, jumps: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    count, genes = points.shape
    moved = (rng.random((count, genes)) < 0.5) & ~genome.unordered
    step = (
        rng.standard_normal((count, genes))
        * moved
        * (size * np.exp(0.7 * rng.standard_normal(count)))[:, None]
    )
    step += path * (rng.random((count, 1)) < _MOMENTUM) * rng.uniform(0, 1.5, (count, 1))
    # Dither, so that a step shorter than a grid's spacing still moves along it now and then.
    step += genome.step * rng.uniform(-0.499, 0.499, (count, genes))
    jumped = np.asarray(rng.random(count) < jumps)
    redrawn = rng.random((count, genes)) < 0.5 / genes
    redrawn[np.arange(count), rng.choice(np.flatnonzero(genome.free), count)] = True
    fresh = rng.random((count, genes))
    other = np.where(
        genome.unordered, (points + genome.step * (0.5 + fresh * (genome.levels - 1))) % 1, fresh
    )
    trials = np.where(jumped[:, None], np.where(redrawn, other, points), points + step)
    return np.where(genome.free, genome.snap(trials), points), jumped
