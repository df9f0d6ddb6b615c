"""Local search by gradients: quasi-Newton climbs of many designs side by side, so that each batch is full."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rmopt.base.units import Array
from rmopt.search.genome import Genome
from rmopt.search.tally import Tally

Supply = Callable[
    [int, list[int]], Array
]  # up to so many genomes to start from, given the rows reached so far
_FIRST_RUNG = 6  # steps
_SURVIVING = 0.4  # share of the climbers that go on from each rung
_LEAST_RIVALS = 8  # at a rung, before any is judged there
_LONGEST_STEP = 0.3  # in units of a gene's range
_SHORTEST_STEP = 1e-10


@dataclass
class _Climber:
    """BFGS within a trust radius, inside the unit cube. Arrays run over the genes that move."""

    genome: Array
    moving: Array  # the genes' places
    wraps: Array
    merit: float
    gradient: Array
    radius: float
    best_row: int  # by fitness, which unlike the merit ranks every infeasible design last
    steps: int = 0
    curvature: Array | None = None  # models minus the Hessian; positive definite

    def step(self) -> Array:
        """The model's maximum in the genes that no bound holds back, cut to the radius."""
        point, gradient = self.genome[self.moving], self.gradient
        loose = self.wraps | ~((point <= 0) & (gradient < 0) | (point >= 1) & (gradient > 0))
        step = np.zeros(len(point))
        if self.curvature is None:
            step[loose] = gradient[loose] * 1e12
        else:
            step[loose] = np.linalg.solve(self.curvature[np.ix_(loose, loose)], gradient[loose])
        step *= min(1.0, self.radius / max(float(np.linalg.norm(step)), 1e-300))
        return np.where(self.wraps, step, np.clip(point + step, 0, 1) - point)

    def learn(self, step: Array, trial: Array, merit: float, gradient: Array) -> None:
        """A rejected step teaches too: so the model finds the kinks of a worst case or a constraint."""
        self.steps += 1
        length = float(np.linalg.norm(step))
        if np.isfinite(merit):
            self._update_curvature(step, self.gradient - gradient)
        if merit > self.merit:
            self.genome, self.merit, self.gradient = trial, merit, gradient
            self.radius = min(max(self.radius, 2.5 * length), _LONGEST_STEP)
        else:
            self.radius = 0.4 * length

    def _update_curvature(self, s: Array, y: Array) -> None:
        """B ← B − Bs(Bs)ᵀ/sBs + yyᵀ/sy, with Powell's damping where the merit is not concave along s."""
        if self.curvature is None:
            self.curvature = np.eye(len(s)) * max(float(np.linalg.norm(y) / np.linalg.norm(s)), 1e-9)
        expected = self.curvature @ s
        modelled, found = s @ expected, s @ y
        if not modelled > 0:
            return
        if found < 0.2 * modelled:
            share = 0.8 * modelled / (modelled - found)
            y = share * y + (1 - share) * expected
        self.curvature += np.outer(y, y) / (s @ y) - np.outer(expected, expected) / modelled
        self.curvature[np.diag_indices(len(s))] *= 1 + 1e-12  # so that rounding cannot make it singular


class _Rungs:
    """Asynchronous successive halving: at 6, 12, 24, … steps a climber must be among the best seen there."""

    def __init__(self) -> None:
        self._merits: dict[int, list[float]] = {}

    def drops(self, climber: _Climber) -> bool:
        if climber.steps % _FIRST_RUNG or (climber.steps // _FIRST_RUNG).bit_count() != 1:
            return False
        rivals = self._merits.setdefault(climber.steps, [])
        rivals.append(climber.merit)
        better = sum(merit > climber.merit + 1e-6 for merit in rivals)
        return len(rivals) >= _LEAST_RIVALS and better > _SURVIVING * len(rivals)


def continuous_genes(genome: Genome) -> Array:
    return genome.free & (genome.step == 0)


def climb(
    tally: Tally, supply: Supply, width: int, reach: float, precision: float, halving: bool = False
) -> Array:
    """Climb from the genomes of `supply`, `width` at a time, until it or the budget runs out.

    The first step is `reach` long. A climb ends once its next step promises less than `precision` or, with
    `halving`, once it falls behind. Returns the best row of each climb.
    """
    genome, rungs = tally.genome, _Rungs()
    climbing: list[tuple[_Climber, Array]] = []  # each with its next step
    reached: list[int] = []
    while tally.left:
        starts = (
            supply(width - len(climbing), reached) if len(climbing) < width else np.zeros((0, len(genome)))
        )
        trials = np.array([climber.genome for climber, _ in climbing]).reshape(-1, len(genome))
        for trial, (climber, step) in zip(trials, climbing):
            trial[climber.moving] += step
        trials = genome.snap(np.concatenate([trials, starts]))[: tally.left]
        if not len(trials):
            break
        rows, merits, gradients = tally.slopes(trials)
        climbers = [climber for climber, _ in climbing]
        for (climber, step), trial, row, merit, gradient in zip(climbing, trials, rows, merits, gradients):
            climber.learn(step, trial, merit, gradient[climber.moving])
            climber.best_row = max(climber.best_row, row, key=tally.fitness.__getitem__)
        moves = continuous_genes(genome) & (
            genome.active(trials) if genome.active else np.ones(trials.shape, bool)
        )
        for at in range(len(climbing), len(trials)):
            moving = np.flatnonzero(moves[at])
            climbers.append(
                _Climber(
                    trials[at],
                    moving,
                    genome.wraps[moving],
                    merits[at],
                    gradients[at, moving],
                    reach,
                    rows[at],
                )
            )
        climbing = []
        for climber in climbers:
            step = climber.step()
            # A short radius promises little at a kink too, so then it must shrink to nothing.
            promise = abs(step @ climber.gradient) * (
                1e3 if np.linalg.norm(step) > 0.99 * climber.radius else 1
            )
            is_done = promise < precision or np.linalg.norm(step) < _SHORTEST_STEP
            if is_done or (halving and rungs.drops(climber)):
                reached.append(climber.best_row)
            else:
                climbing.append((climber, step))
    return np.array([*reached, *(climber.best_row for climber, _ in climbing)], int)


def climb_from(tally: Tally, genomes: Array, width: int, reach: float, precision: float) -> Array:
    """Climb from each of `genomes` in turn."""
    waiting = list(genomes)

    def supply(count: int, reached: list[int]) -> Array:
        taken, waiting[:] = waiting[:count], waiting[count:]
        return np.reshape(taken, (len(taken), genomes.shape[1]))

    return climb(tally, supply, width, reach, precision)
