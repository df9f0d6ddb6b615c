"""What the search learns of a design."""

from dataclasses import dataclass, fields
from typing import NamedTuple, Self

import numpy as np

from rmopt.base.units import Array


@dataclass(frozen=True)
class Scores:
    """One row per design."""

    values: Array  # [design, objective]
    errors: Array  # their estimates
    bounded: Array  # [design, constraint]: the values that the constraints bound
    violation: Array  # zero if all constraints hold; infinite if the design is impossible
    flagged: Array  # the fast evaluator missed its tolerance
    goals: Array  # [design, objective]: higher is better; penalised if infeasible or flagged
    fitness: Array  # the weighted sum of `goals`

    def __len__(self) -> int:
        return len(self.fitness)

    @property
    def are_possible(self) -> Array:
        return np.isfinite(self.violation)

    def __getitem__(self, chosen: Array | slice | list[int]) -> Self:
        return type(self)(*(getattr(self, each.name)[chosen] for each in fields(self)))

    @classmethod
    def join(cls, parts: "list[Scores]") -> Self:
        return cls(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(cls)))


class Slopes(NamedTuple):
    """Scores with a *merit*: the fitness made continuous, for a gradient to climb. −∞ if impossible."""

    scores: Scores
    merit: Array
    gradient: Array  # of the merit, [design, gene]
