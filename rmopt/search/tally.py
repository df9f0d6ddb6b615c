"""Scored designs, and an evaluator that counts its calls and skips repeats."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rmopt.base.units import Array
from rmopt.search.genome import Genome
from rmopt.search.scores import Scores, Slopes

Scorer = Callable[[Array], Scores]
_BETWEEN_LOOKS = 128  # candidates scored between two looks at the clock
_PATIENCE = 30  # batches in a row with nothing new: the space is as good as used up


@dataclass(frozen=True)
class Designs:
    genomes: Array
    scores: Scores

    def __len__(self) -> int:
        return len(self.genomes)

    def __getitem__(self, chosen: Array | slice | list[int]) -> Self:
        return type(self)(self.genomes[chosen], self.scores[chosen])

    @classmethod
    def join(cls, parts: "list[Designs]") -> Self:
        return cls(
            np.concatenate([part.genomes for part in parts]), Scores.join([part.scores for part in parts])
        )


class Tally:
    """Every design scored so far has a *row*. Known designs and their twins cost nothing."""

    def __init__(
        self,
        scorer: Scorer,
        genome: Genome,
        budget: int,
        known: Designs | None = None,
        slopes: Callable[[Array], Slopes] | None = None,
        deadline: float = np.inf,
    ) -> None:
        """Once something is spent, nothing is `left` after the `deadline`, by `time.perf_counter`."""
        self.genome, self.budget, self.spent = genome, budget, 0
        self._scorer, self._slopes, self._deadline, self._idle = scorer, slopes, deadline, 0
        self._parts = [known] if known else []
        self._rows = (
            {key: row for row, key in enumerate(genome.identity(known.genomes).tolist())} if known else {}
        )
        self.size = len(known) if known else 0
        # The last entry belongs to row −1: a candidate that the budget did not reach.
        self.fitness = np.full(self.size + budget + 1, -np.inf)
        self.genomes = np.zeros((self.size + budget + 1, len(genome)))
        # New rows have residuals, if the scorer gives any. Checkpoints keep none.
        self.residuals, self._has_residuals = (
            np.zeros((len(self.fitness), 0)),
            np.zeros(len(self.fitness), bool),
        )
        if known:
            self.fitness[: self.size], self.genomes[: self.size] = known.scores.fitness, known.genomes

    @property
    def left(self) -> int:
        is_late = self.spent > 0 and time.perf_counter() > self._deadline
        return 0 if is_late or self._idle >= _PATIENCE else self.budget - self.spent

    def __call__(self, genomes: Array) -> Array:
        """The rows of snapped `genomes`."""
        keys = self.genome.identity(genomes).tolist()
        fresh = {key: index for index, key in enumerate(keys) if key not in self._rows}
        chosen = list(fresh.values())[: self.budget - self.spent]
        self._idle = 0 if chosen else self._idle + 1
        size = _BETWEEN_LOOKS if np.isfinite(self._deadline) else max(1, len(chosen))
        for start in range(0, len(chosen), size):
            if start == 0 or self.left:
                part = chosen[start : start + size]
                self._add(Designs(genomes[part], self._scorer(genomes[part])), [keys[at] for at in part])
        return np.array([self._rows.get(key, -1) for key in keys], int)

    def slopes(self, genomes: Array) -> tuple[Array, Array, Array]:
        """The rows, merits and gradients of `genomes`, all of which are scored anew."""
        assert self._slopes is not None
        scores, merit, gradient = self._slopes(genomes)
        return (
            self._add(Designs(genomes, scores), self.genome.identity(genomes).tolist()),
            merit,
            _rounded(gradient),
        )

    def _add(self, part: Designs, keys: Iterable[int]) -> Array:
        rows = np.arange(self.size, self.size + len(part))
        if (residuals := part.scores.residuals) is not None:
            if not self.residuals.size:
                self.residuals = np.zeros((len(self.fitness), residuals.shape[1]))
            self.residuals[rows] = _rounded(np.nan_to_num(residuals, posinf=0, neginf=0))
            self._has_residuals[rows] = part.scores.are_possible
        self._parts.append(Designs(part.genomes, replace(part.scores, residuals=None)))
        self._rows.update(zip(keys, rows.tolist()))
        self.fitness[rows], self.genomes[rows] = part.scores.fitness, part.genomes
        self.size, self.spent = self.size + len(part), self.spent + len(part)
        return rows

    def has_residuals(self, rows: Array) -> Array:
        return self._has_residuals[rows]

    def designs(self, rows: Array) -> Designs:
        self._parts = [Designs.join(self._parts)]
        return self._parts[0][rows[rows >= 0]]

    def goals(self, rows: Array) -> Array:
        return self.designs(rows).scores.goals

    def leaders(self, rows: Array, count: int) -> Array:
        rows = rows[rows >= 0]
        return rows[self.genome.leaders(self.genomes[rows], self.fitness[rows], count)]


def _rounded(values: Array) -> Array:
    """To nine decimals. A score's last digit can differ between processes, and steps would magnify that."""
    return np.round(values, 9)
