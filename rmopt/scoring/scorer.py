"""What every route offers the search."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rmopt.base.units import Array
from rmopt.problem.problem import Problem
from rmopt.search.scores import Scores, Slopes


class Scorer(ABC):
    """Genomes [candidate, gene] to scores. An impossible design ranks below all others and raises nothing."""

    batch = 128  # candidates in a call that make good use of it

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @abstractmethod
    def __call__(self, genomes: Array) -> Scores: ...

    @property
    def has_slopes(self) -> bool:
        return False

    def slopes(self, genomes: Array, weights: Sequence[float] | None = None) -> Slopes:
        """The scores with their gradients, under other `weights` if given."""
        raise NotImplementedError

    def _gathered(self, count: int, parts: list[tuple[Array, Scores]]) -> Scores:
        """The scores of `count` genomes, from those of some rows. The rest are impossible."""
        if len(parts) == 1 and np.array_equal(parts[0][0], np.arange(count)):
            return parts[0][1]
        rows = np.concatenate([np.zeros(0, int), *(own for own, _ in parts)])
        source = np.full(count, len(rows))
        source[rows] = np.arange(len(rows))
        impossible = self.problem.impossible()
        if parts and (residuals := parts[0][1].residuals) is not None:
            impossible = replace(impossible, residuals=np.zeros((1, residuals.shape[1])))
        return Scores.join([*(scores for _, scores in parts), impossible])[source]
