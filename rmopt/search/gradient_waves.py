"""Waves for routes that give gradients: the genetic search supplies the founders, and each of them climbs."""

import numpy as np

from rmopt.base.units import Array
from rmopt.search.breeding import breed
from rmopt.search.climb import climb, climb_from, continuous_genes
from rmopt.search.race import OVERDRAW, Screen
from rmopt.search.tally import Tally
from rmopt.search.waves import ELITE

_DRAWS = 4  # founders scored for each that climbs
_CONTENDERS = 100  # the best so many of the designs reached are sorted into niches, to give the parents
_RANDOM_SHARE, _BRED_SHARE = 0.4, 0.3  # of the founders; the rest are parents with every gene disturbed
_STEPS_PER_CLIMBER = 60  # the least that a budget must allow each place in a batch
_SHORTEST_CLIMB = 10  # steps, for which founders are still worth drawing
WAVE_PRECISION, FINAL_PRECISION = 1e-5, 1e-9
NEAR_IDEAL = 1e-6  # a fitness this near to the best conceivable needs no more search


class _Founders:
    """A `Supply` that breeds from the best designs known so far, this wave's included."""

    def __init__(
        self,
        tally: Tally,
        elite: Array,
        starts: Array,
        width: int,
        rng: np.random.Generator,
        screen: Screen | None,
    ) -> None:
        self._tally, self._elite, self._width, self._rng, self._screen = tally, elite, width, rng, screen
        self._waiting = starts

    def __call__(self, count: int, reached: list[int]) -> Array:
        tally = self._tally
        can_afford_more = tally.left > _DRAWS * self._width + _SHORTEST_CLIMB * count
        has_nothing = not tally.spent and not len(self._waiting)
        if has_nothing or (len(self._waiting) < count and can_afford_more):
            rows = np.unique(tally(self._drawn(np.array([*self._elite, *reached], int))))
            rows = rows[np.argsort(-tally.fitness[rows], kind="stable")[: self._width]]
            self._waiting = np.concatenate([self._waiting, tally.genomes[rows[rows >= 0]]])
        taken, self._waiting = self._waiting[:count], self._waiting[count:]
        return taken

    def _drawn(self, known: Array) -> Array:
        tally, genome, rng, wanted = self._tally, self._tally.genome, self._rng, _DRAWS * self._width
        count = wanted * (OVERDRAW if self._screen else 1)
        founders = genome.random(count, rng)
        # Offspring outscore random designs at first, so each batch is of one kind.
        kind = rng.random()
        if len(known) >= ELITE / 2 and kind > _RANDOM_SHARE:
            parents = tally.leaders(
                known[np.argsort(-tally.fitness[known], kind="stable")[:_CONTENDERS]], ELITE
            )
            if kind < _RANDOM_SHARE + _BRED_SHARE:
                children = breed(genome, tally.genomes[parents], tally.fitness[parents], count, rng)
            else:
                chosen = parents[(len(parents) * rng.random(count) ** 2).astype(int)]  # the best most often
                size = np.exp(rng.uniform(np.log(0.01), np.log(0.3)))
                children = tally.genomes[chosen] + size * rng.standard_normal((count, len(genome)))
            children = genome.snap(children)
            is_new = ~np.isin(genome.identity(children), genome.identity(tally.genomes[parents]))
            founders[is_new] = children[is_new]
        if self._screen and (predicted := self._screen(founders)) is not None:
            founders = founders[np.argsort(-predicted, kind="stable")]
        return founders[:wanted]


def climb_width(budget: int, widest: int) -> int:
    """How many climbs run side by side."""
    return max(1, min(widest, budget // _STEPS_PER_CLIMBER))


def gradient_wave(
    tally: Tally,
    elite: Array,
    starts: Array,
    widest: int,
    rng: np.random.Generator,
    screen: Screen | None = None,
) -> Array:
    """Spend the tally's budget, with up to `widest` climbs at a time. Returns the row that each reached."""
    width = climb_width(tally.left, widest)
    founders = _Founders(tally, elite, starts, width, rng, screen)
    rows = climb(tally, founders, width, 0.05, WAVE_PRECISION, halving=True)
    return rows if len(rows) else np.arange(tally.size)  # the budget ended among the founders


def gradient_polish(tally: Tally, elite: Array, widest: int) -> Array:
    """Take the elite to their summits, best first, and then the best design's grid neighbours."""
    genome = tally.genome
    best_first = elite[np.argsort(-tally.fitness[elite], kind="stable")]
    rows = climb_from(
        tally, tally.genomes[best_first], min(widest, max(1, tally.left // 30)), 0.003, FINAL_PRECISION
    )
    stepped = np.flatnonzero(genome.free & (genome.step > 0) & ~genome.unordered)
    best = -np.inf
    while len(stepped) and len(rows) and tally.left and tally.fitness[rows].max() > best + WAVE_PRECISION:
        best, centre = tally.fitness[rows].max(), tally.genomes[rows[tally.fitness[rows].argmax()]]
        moves = np.eye(len(genome))[stepped] * genome.step
        neighbours = genome.snap(np.concatenate([centre + moves, centre - moves]))
        rows = np.concatenate(
            [rows, climb_from(tally, neighbours, climb_width(tally.left, widest), 0.02, FINAL_PRECISION)]
        )
    return rows


def hop(tally: Tally, rows: Array, ideal: float, widest: int, rng: np.random.Generator) -> Array:
    """Spend the budget on climbs from beside the best design, which get past ripples near its summit."""
    genome = tally.genome

    def beside_the_best(count: int, reached: list[int]) -> Array:
        best = tally.fitness[: tally.size].argmax()
        if tally.fitness[best] > ideal - NEAR_IDEAL:
            return np.zeros((0, len(genome)))
        size = np.exp(rng.uniform(np.log(0.003), np.log(0.1), (count, 1)))
        steps = size * rng.standard_normal((count, len(genome)))
        return tally.genomes[best] + steps * continuous_genes(genome)

    hopped = climb(
        tally, beside_the_best, climb_width(tally.left, widest), 0.01, FINAL_PRECISION, halving=True
    )
    return np.concatenate([rows, hopped])
