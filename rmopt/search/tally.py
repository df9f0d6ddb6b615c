"""Scored designs, and an evaluator that counts its calls and skips repeats."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from rmopt.base.units import Array
from rmopt.search.genome import Genome
from rmopt.search.scores import Scores

Scorer = Callable[[Array], Scores]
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

    def __init__(self, scorer: Scorer, genome: Genome, budget: int, known: Designs | None = None) -> None:
        self.genome, self.budget, self.spent = genome, budget, 0
        self._scorer, self._idle = scorer, 0
        self._parts = [known] if known else []
        self._rows = (
            {key: row for row, key in enumerate(genome.identity(known.genomes).tolist())} if known else {}
        )
        self.size = len(known) if known else 0
        # The last entry belongs to row −1: a candidate that the budget did not reach.
        self.fitness = np.full(self.size + budget + 1, -np.inf)
        self.genomes = np.zeros((self.size + budget + 1, len(genome)))
        if known:
            self.fitness[: self.size], self.genomes[: self.size] = known.scores.fitness, known.genomes

    @property
    def left(self) -> int:
        return 0 if self._idle >= _PATIENCE else self.budget - self.spent

    def __call__(self, genomes: Array) -> Array:
        """The rows of snapped `genomes`."""
        keys = self.genome.identity(genomes).tolist()
        fresh = {key: index for index, key in enumerate(keys) if key not in self._rows}
        chosen = list(fresh.values())[: self.budget - self.spent]
        self._idle = 0 if chosen else self._idle + 1
        if chosen:
            rows = range(self.size, self.size + len(chosen))
            self._parts.append(part := Designs(genomes[chosen], self._scorer(genomes[chosen])))
            self._rows.update(zip(fresh, rows))
            self.fitness[rows.start : rows.stop], self.genomes[rows.start : rows.stop] = (
                part.scores.fitness,
                part.genomes,
            )
            self.size, self.spent = rows.stop, self.spent + len(chosen)
        return np.array([self._rows.get(key, -1) for key in keys], int)

    def designs(self, rows: Array) -> Designs:
        self._parts = [Designs.join(self._parts)]
        return self._parts[0][rows[rows >= 0]]

    def goals(self, rows: Array) -> Array:
        return self.designs(rows).scores.goals

    def leaders(self, rows: Array, count: int) -> Array:
        rows = rows[rows >= 0]
        return rows[self.genome.leaders(self.genomes[rows], self.fitness[rows], count)]
