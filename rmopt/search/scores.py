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
    # [design, term]: fitness rises as their sum of squares falls. They guide a search and are never stored.
    residuals: Array | None = None

    def __len__(self) -> int:
        return len(self.fitness)

    @property
    def are_possible(self) -> Array:
        return np.isfinite(self.violation)

    def __getitem__(self, chosen: Array | slice | list[int]) -> Self:
        residuals = None if self.residuals is None else self.residuals[chosen]
        return type(self)(**{name: getattr(self, name)[chosen] for name in STORED}, residuals=residuals)

    @classmethod
    def join(cls, parts: "list[Scores]") -> Self:
        known = [part.residuals for part in parts if part.residuals is not None]
        residuals = np.concatenate(known) if len(known) == len(parts) else None
        stored = {name: np.concatenate([getattr(part, name) for part in parts]) for name in STORED}
        return cls(**stored, residuals=residuals)


STORED = tuple(each.name for each in fields(Scores) if each.name != "residuals")


class Slopes(NamedTuple):
    """Scores with a *merit*: the fitness made continuous, for a gradient to climb. −∞ if impossible."""

    scores: Scores
    merit: Array
    gradient: Array  # of the merit, [design, gene]
