"""A design task, and how responses become scores, alike for the fast and the exact solver."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from rmopt.base.units import Array
from rmopt.fmm.basis import Basis
from rmopt.fmm.response import Outlets, Response
from rmopt.library.store import build_seconds
from rmopt.problem.objectives import Constraint, Objective
from rmopt.problem.robust import Robust
from rmopt.problem.space import Space
from rmopt.search.scores import Scores
from rmopt.structure.light import Jones

_FLAGGED = 100.0  # fitness lost, per unit weight, by a candidate whose value cannot be trusted
_INFEASIBLE = 1e4


@dataclass(frozen=True, eq=False)
class View:
    """One direction of light and one set of energies, solved once for all the objectives that share them."""

    outlets: Outlets
    incidents: list[Array]
    is_resonance: bool
    uses: list[tuple[int, list[int], Array]]  # a measure's number, its incidents, its energies' columns


@dataclass(frozen=True)
class Problem:
    space: Space
    window: tuple[float, float]  # of the library entries
    objectives: tuple[Objective, ...]
    constraints: tuple[Constraint, ...] = ()
    robust: Robust = field(default_factory=Robust)
    tolerance: float = 1e-3

    @property
    def measures(self) -> list[Objective]:
        return [*self.objectives, *(each.objective for each in self.constraints if each.objective)]

    @cached_property
    def views(self) -> list[View]:
        space = self.space
        groups: dict[tuple[Basis, object], list[int]] = {}
        for number, measure in enumerate(self.measures):
            both = len(measure.polarizations) > 1
            own_energies = measure.light.energy_mev if measure.is_resonance or measure.function else None
            basis = Basis.of(space.lattice, measure.light, space.media.above, both)
            groups.setdefault((basis, (own_energies, measure.is_resonance)), []).append(number)
        return [self._view(basis, numbers) for (basis, _), numbers in groups.items()]

    @property
    def bases(self) -> list[Basis]:
        return list(dict.fromkeys(view.outlets.basis for view in self.views))

    def _view(self, basis: Basis, numbers: list[int]) -> View:
        measures = [self.measures[number] for number in numbers]
        energy = measures[0].light.energies
        if any(measure.light.energy_mev != measures[0].light.energy_mev for measure in measures):
            energy = np.unique(np.concatenate([measure.light.energies for measure in measures]))
        incidents: dict[Jones, int] = {}
        uses, by_energy = [], np.argsort(energy)
        for number, measure in zip(numbers, measures):
            waves = [tuple(basis.incident(measure.light, jones)) for jones in measure.polarizations]
            columns = by_energy[np.searchsorted(energy, measure.light.energies, sorter=by_energy)]
            uses.append((number, [incidents.setdefault(wave, len(incidents)) for wave in waves], columns))
        outlets = Outlets.of(basis, self.space.media, energy)
        return View(outlets, [np.array(wave) for wave in incidents], measures[0].is_resonance, uses)

    def score(
        self,
        respond: Callable[[View], list[Response]],
        thickness: Callable[[], Array],
        weights: list[Array] | None = None,
    ) -> Scores:
        """`respond` gives a view's responses, one per incident wave, for every copy of every design."""
        measured: dict[int, tuple[Array, Array]] = {}
        worst: Array | float = 0.0
        for view in self.views:
            responses = respond(view)
            for response in responses:
                worst = np.maximum(
                    worst,
                    response.error.reshape(-1, self.robust.copies * len(view.outlets.energy)).max(axis=1),
                )
            for number, lit, columns in view.uses:
                measure = self.measures[number]
                value, error = measure.measure(
                    [responses[i] for i in lit], columns, weights[number] if weights else None
                )
                measured[number] = self.robust.combine(value, measure.sign), self.robust.combine(error, -1.0)
        count = len(self.objectives)
        values, errors = (
            np.column_stack(part) for part in zip(*(measured[number] for number in range(count)))
        )
        limited = iter(range(count, len(measured)))
        bounded = [
            measured[next(limited)] if each.objective else (thickness(), 0.0) for each in self.constraints
        ]
        violation = sum(
            (each.violation(*pair) for each, pair in zip(self.constraints, bounded)), np.zeros(len(values))
        )
        flagged = np.asarray(worst) > self.tolerance
        penalty = _FLAGGED * flagged * (1 + np.minimum(worst, 10)) + _INFEASIBLE * (violation > 0) * (
            1 + violation
        )
        goals = (
            np.column_stack([each.score(column) for each, column in zip(self.objectives, values.T)])
            - penalty[:, None]
        )
        limits = np.array([value for value, _ in bounded]).T.reshape(len(values), -1)
        return Scores(values, errors, limits, violation, flagged, goals, self.fitness(goals))

    def fitness(self, goals: Array) -> Array:
        return (goals * [each.weight for each in self.objectives]).sum(axis=1)

    def curves(self, respond: Callable[[View], list[Response]]) -> list[Array]:
        """Each measure's quantity, [design, its own energies]."""
        found = {}
        for view in self.views:
            responses = respond(view)
            for number, lit, columns in view.uses:
                found[number] = self.measures[number].curve([responses[index] for index in lit])[:, columns]
        return [found[number] for number in range(len(found))]

    @property
    def affordable_tables(self) -> float:
        """How many members can be tabulated from a surrogate in some ten seconds."""
        elements = sum(len(view.outlets.energy) * view.outlets.basis.size**2 for view in self.views)
        return 2e7 / (elements * len(self.robust.variants))

    def exact_seconds(self) -> float:
        """A rough time for the exact scores of one design.

        Building an entry takes about 20 solves of one slab.
        """
        per_copy = sum(
            len(view.outlets.energy) * build_seconds(view.outlets.basis) / 20 for view in self.views
        )
        return per_copy * self.robust.copies * len(self.space.items)

    def with_measures(self, change: Callable[[Objective], Objective]) -> Self:
        constraints = (
            replace(each, objective=each.objective and change(each.objective)) for each in self.constraints
        )
        return replace(self, objectives=tuple(map(change, self.objectives)), constraints=tuple(constraints))
