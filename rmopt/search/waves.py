"""One island's share of the search. It sees the optics only as a function from genomes to scores.

A *wave* breeds founders from the elite, keeps the best of each niche, and races them by local search.
Children are so judged by the optimum that they lead to, not by where they start: in these landscapes a
changed slab is nearly always worse until its gaps and shifts are tuned again.
"""

import numpy as np

from rmopt.base.units import Array
from rmopt.search.breeding import breed
from rmopt.search.genome import Genome
from rmopt.search.race import OVERDRAW, Screen, race
from rmopt.search.tally import Tally

ELITE = 16  # niches carried from one round to the next
_FOUNDER_SHARE = 0.2  # of a wave's budget
_EVALUATIONS_PER_STARTER = 45
_NOVELTY = 0.25  # a child nearer than this to one of the elite would only find it again


def wave(
    tally: Tally, elite: Array, starts: Array, rng: np.random.Generator, screen: Screen | None = None
) -> Array:
    """Spend the tally's budget.

    `elite` holds rows and `starts` genomes to try first. Returns the finishers' rows.
    """
    genome = tally.genome
    count = max(1, int(_FOUNDER_SHARE * tally.left), min(tally.left, 10))
    founders = genome.snap(rng.random((count * (OVERDRAW if screen and len(elite) else 1), len(genome))))
    if len(elite):
        children = genome.snap(breed(genome, tally.genomes[elite], tally.fitness[elite], len(founders), rng))
        novel = genome.squared_distances(children, tally.genomes[elite]).min(axis=1) > _NOVELTY**2
        founders[novel] = children[novel]
    if screen and (predicted := screen(founders)) is not None:
        founders = founders[np.argsort(-predicted, kind="stable")]
    rows = tally(np.concatenate([genome.snap(starts), founders])[: max(count, len(starts))])
    starters = max(1, tally.budget // _EVALUATIONS_PER_STARTER)
    rows = tally.leaders(rows[np.argsort(-tally.fitness[rows], kind="stable")[: 3 * starters]], starters)
    return race(tally, rows, tally.left, min(8, 1 + starters // 12), 0.06, rng, screen) if len(rows) else rows


def polish(tally: Tally, elite: Array, rng: np.random.Generator) -> Array:
    """Spend the budget on the elite, and on the grid neighbours of the best with their gaps and shifts
    retuned.
    """
    genome = tally.genome
    rows = race(tally, elite, max(1, tally.left // 3), 2, 0.02, rng)
    stepped = np.flatnonzero(genome.free & (genome.step > 0) & ~genome.unordered)
    if len(stepped) and (genome.free & (genome.step == 0)).any():
        tally.genome = genome.only(genome.step == 0)
        moves = np.eye(len(genome))[stepped] * genome.step
        best = tally.genomes[rows[tally.fitness[rows].argmax()]]
        neighbours = np.unique(tally(genome.snap(np.concatenate([best + moves, best - moves]))))
        neighbours = neighbours[neighbours >= 0]
        if len(neighbours):
            retuned = race(
                tally, neighbours, max(1, 2 * tally.left // 3), 3, 0.05, rng, jumps=0.1, niches=False
            )
            rows = np.concatenate([rows, retuned])
        tally.genome = genome
    return np.concatenate([rows, race(tally, tally.leaders(rows, 3), max(1, tally.left), 1, 0.01, rng)])


def is_small(genome: Genome, budget: int) -> bool:
    """Whether the budget covers every design there is."""
    return bool(genome.levels.all() and np.prod(genome.levels, dtype=float) <= min(budget, 200_000))
