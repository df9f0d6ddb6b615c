"""One island's share of the search. It sees the optics only as a function from genomes to scores.

A *wave* breeds founders from the elite, keeps the best of each niche, and races them by local search.
Children are so judged by the optimum that they lead to, not by where they start: in these landscapes a
changed slab is nearly always worse until its gaps and shifts are tuned again.

Where the scores come with residuals, least-squares descent does most of the local search.
"""

from functools import partial

import numpy as np

from rmopt.base.units import Array
from rmopt.search.breeding import breed
from rmopt.search.descent import can_descend, descend, stride_cost
from rmopt.search.genome import Genome
from rmopt.search.kicks import kick
from rmopt.search.race import OVERDRAW, Screen, race
from rmopt.search.tally import Tally

ELITE = 16  # niches carried from one round to the next
_FOUNDER_SHARE = 0.2  # of a wave's budget
_EVALUATIONS_PER_STARTER = 45
_NOVELTY = 0.25  # a child nearer than this to one of the elite would only find it again
_STRIDES_PER_STARTER = 4.5
_KICK_SHARE = 0.15  # of a descent's starters
_DESCENT_SHARE = 0.9  # of what the founders leave
_POLISH_DESCENT_SHARE = 0.8
_DESCENT_FINISHERS = 16
_FINISHERS = 8
_CALLS = 50  # a batch is at least the budget over this, where a race only rounds off a descent


def wave(
    tally: Tally, elite: Array, starts: Array, rng: np.random.Generator, screen: Screen | None = None
) -> Array:
    """Spend the tally's budget.

    `elite` holds rows and `starts` genomes to try first. Returns the finishers' rows.
    """
    genome = tally.genome
    count = max(1, int(_FOUNDER_SHARE * tally.left), min(tally.left, 10))
    founders = genome.random(count * (OVERDRAW if screen and len(elite) else 1), rng)
    if len(elite):
        children = genome.snap(breed(genome, tally.genomes[elite], tally.fitness[elite], len(founders), rng))
        novel = genome.squared_distances(children, tally.genomes[elite]).min(axis=1) > _NOVELTY**2
        founders[novel] = children[novel]
    if screen and (predicted := screen(founders)) is not None:
        founders = founders[np.argsort(-predicted, kind="stable")]
    rows = tally(np.concatenate([genome.snap(starts), founders])[: max(count, len(starts))])
    rows = rows[rows >= 0]
    if can_descend(tally):
        return _descend_and_race(tally, rows, elite, rng, screen)
    starters = max(1, tally.budget // _EVALUATIONS_PER_STARTER)
    rows, finishers = _best_of_niches(tally, rows, starters), min(_FINISHERS, 1 + starters // 12)
    return race(tally, rows, tally.left, finishers, 0.06, rng, screen) if len(rows) else rows


def _best_of_niches(tally: Tally, rows: Array, count: int) -> Array:
    return tally.leaders(rows[np.argsort(-tally.fitness[rows], kind="stable")[: 3 * count]], count)


def _descent_starters(genome: Genome, budget: float) -> int:
    return max(1, int(budget / (_STRIDES_PER_STARTER * stride_cost(genome))))


def _descend_and_race(
    tally: Tally, founders: Array, elite: Array, rng: np.random.Generator, screen: Screen | None
) -> Array:
    """The closing race jumps between categories, and follows the fitness where the residuals do not."""
    starters = _descent_starters(tally.genome, tally.budget)
    kicks = int(_KICK_SHARE * starters) if len(elite) else 0
    rows = _best_of_niches(tally, founders, starters - kicks)
    if kicks:
        rows = np.concatenate([rows, kick(tally, elite, kicks, rng)])
    finishers = min(_DESCENT_FINISHERS, 1 + starters // 4)
    rows = descend(tally, rows, max(1, int(_DESCENT_SHARE * tally.left)), finishers, rng)
    rows, batch = tally.leaders(rows, min(_FINISHERS, finishers)), tally.budget // _CALLS
    return race(tally, rows, max(1, tally.left), len(rows), 0.02, rng, screen, jumps=0.5, least_batch=batch)


def polish(tally: Tally, elite: Array, rng: np.random.Generator) -> Array:
    """Spend the budget on the elite, and on the grid neighbours of the best with their gaps and shifts
    retuned. A large budget also goes to descents from near the elite.
    """
    genome, batch = tally.genome, 1
    rows = race(tally, elite, max(1, tally.left // 3), 2, 0.02, rng)
    starters = _descent_starters(genome, _POLISH_DESCENT_SHARE * tally.left)
    if can_descend(tally) and starters > _DESCENT_FINISHERS:
        kicked = kick(tally, tally.leaders(np.concatenate([rows, elite]), ELITE), starters, rng)
        kicked = descend(tally, kicked, int(_POLISH_DESCENT_SHARE * tally.left), _FINISHERS, rng)
        rows, batch = tally.leaders(np.concatenate([rows, kicked]), _FINISHERS), tally.budget // _CALLS
    race_on = partial(race, tally, rng=rng, least_batch=batch)
    stepped = np.flatnonzero(genome.free & (genome.step > 0) & ~genome.unordered)
    if len(stepped) and (genome.free & (genome.step == 0)).any():
        tally.genome = genome.only(genome.step == 0)
        moves = np.eye(len(genome))[stepped] * genome.step
        best = tally.genomes[rows[tally.fitness[rows].argmax()]]
        neighbours = np.unique(tally(genome.snap(np.concatenate([best + moves, best - moves]))))
        neighbours = neighbours[neighbours >= 0]
        if len(neighbours):
            retuned = race_on(neighbours, max(1, 2 * tally.left // 3), 3, 0.05, jumps=0.1, niches=False)
            rows = np.concatenate([rows, retuned])
        tally.genome = genome
    return np.concatenate([rows, race_on(tally.leaders(rows, 3), max(1, tally.left), 1, 0.01)])


def is_small(genome: Genome, budget: int) -> bool:
    """Whether the budget covers every design there is."""
    return bool(genome.levels.all() and np.prod(genome.levels, dtype=float) <= min(budget, 200_000))
