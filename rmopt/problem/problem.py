"""A design task, and how responses become scores, alike for the fast and the exact solver."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np

from rmopt.base.tracing import value_of
from rmopt.base.units import Array
from rmopt.fmm.basis import Basis
from rmopt.fmm.response import Outlets, Response
from rmopt.problem.objectives import Constraint, Objective
from rmopt.problem.robust import Robust
from rmopt.problem.space import Space
from rmopt.search.scores import Scores
from rmopt.structure.light import Jones

_FLAGGED = 100.0  # fitness lost, per unit weight, by a candidate whose value cannot be trusted
_INFEASIBLE = 1e4
_IMPOSSIBLE = -1e12
_CONSTRAINT_SLOPE = (
    10.0  # merit lost per unit of violation and of weight: more than an objective can gain there
)


class Measured(NamedTuple):
    """Each array is [design], and traced if a gradient is wanted."""

    values: list[Array]  # one per objective
    errors: list[Array]  # their estimates
    bounded: list[Array]  # one per constraint
    violation: Array
    worst_error: Array  # of any response
    residuals: Array | None  # see `Scores`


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

    def measure(
        self,
        respond: Callable[[View], list[Response]],
        size: Callable[[str], Array],
        solved_poles: Callable[[View, Array], Array] | None = None,
    ) -> Measured:
        """`respond` gives a view's responses, one per incident wave, for every copy of every design.

        `size` gives each design's "thickness" or "feature" size. For `solved_poles`, see `Objective`.
        """
        measured: dict[int, tuple[Array, Array]] = {}
        terms: dict[int, Array | None] = {}
        worst: Array | float = 0.0
        for view in self.views:
            responses = respond(view)
            for response in responses:
                by_design = response.error.reshape(-1, self.robust.copies * len(view.outlets.energy))
                worst = np.maximum(worst, by_design.max(axis=1))
            for number, lit, columns in view.uses:
                measure, own_view = self.measures[number], replace(view, incidents=[view.incidents[lit[0]]])
                value, error, terms[number] = measure.measure(
                    [responses[i] for i in lit],
                    columns,
                    solved_poles and partial(solved_poles, own_view),
                )
                measured[number] = self.robust.combine(value, measure.sign), self.robust.combine(error, -1.0)
        count = len(self.objectives)
        limited = iter(range(count, len(measured)))
        bounded = [
            measured[next(limited)] if each.objective else (size(each.size), 0.0) for each in self.constraints
        ]
        return Measured(
            [measured[number][0] for number in range(count)],
            [measured[number][1] for number in range(count)],
            [value for value, _ in bounded],
            sum(
                (each.violation(*pair) for each, pair in zip(self.constraints, bounded)),
                np.zeros(np.shape(worst)),
            ),
            np.asarray(worst),
            self._joined([terms[number] for number in range(count)]),
        )

    def _joined(self, terms: list[Array | None]) -> Array | None:
        """The objectives' residuals, averaged over the copies. None with constraints, which they ignore."""
        known = [each for each in terms if each is not None]
        if self.constraints or len(known) < len(terms):
            return None
        joined = np.hstack(known)
        return joined.reshape(-1, self.robust.copies, joined.shape[1]).mean(axis=1)

    def reweighted(self, scores: Scores, weights: tuple[float, ...]) -> Scores:
        """With `weights` in place of the objectives' own. A residual scales as the root of its weight."""
        own = [each.weight for each in self.objectives]
        residuals = scores.residuals if all(own) else None
        if residuals is not None:
            ratios = np.divide(weights, own)
            residuals = residuals * np.repeat(ratios**0.5, [each.residual_count for each in self.objectives])
        return replace(scores, fitness=scores.goals @ weights, residuals=residuals)

    def scores(self, measured: Measured) -> Scores:
        values = np.column_stack([value_of(each) for each in measured.values])
        violation, worst = value_of(measured.violation), measured.worst_error
        flagged = worst > self.tolerance
        penalty = _FLAGGED * flagged * (1 + np.minimum(worst, 10))
        penalty += _INFEASIBLE * (violation > 0) * (1 + np.minimum(violation, 1e4))
        goals = np.column_stack([each.score(column) for each, column in zip(self.objectives, values.T)])
        goals -= penalty[:, None]
        bounded = np.array([value_of(each) for each in measured.bounded]).T.reshape(len(values), -1)
        return Scores(
            values,
            np.column_stack(measured.errors),
            bounded,
            violation,
            flagged,
            goals,
            self.fitness(goals),
            measured.residuals,
        )

    def merit(self, measured: Measured, weights: Sequence[float] | None = None) -> Array:
        """What a gradient climbs: the fitness, with a slope in place of the cliff at each constraint."""
        weights = weights or [each.weight for each in self.objectives]
        goals = (
            weight * each.score(value)
            for weight, each, value in zip(weights, self.objectives, measured.values)
        )
        return sum(goals) - _CONSTRAINT_SLOPE * sum(weights) * measured.violation

    def impossible(self) -> Scores:
        """The scores of one design that cannot be built or solved."""
        none = np.zeros((1, len(self.objectives)))
        goals, bounded = none + _IMPOSSIBLE, np.zeros((1, len(self.constraints)))
        return Scores(none, none, bounded, np.full(1, np.inf), np.ones(1, bool), goals, self.fitness(goals))

    @property
    def ideal_fitness(self) -> float:
        """That no design can pass."""
        return (
            sum(each.weight * each.ideal_score for each in self.objectives if each.weight)
            if self.is_passive
            else np.inf
        )

    @cached_property
    def is_passive(self) -> bool:
        """Whether R + T cannot pass 1."""
        space, ends = self.space, np.linspace(*self.window, 9)
        materials = {
            each for family in space.used_families for slab in family.extremes for each in slab.materials
        }
        materials.update(each for stack in space.samples for each in stack.materials)
        is_above_clear = not space.media.above.eps(ends).imag.any()
        return is_above_clear and all((each.eps(ends).imag > -1e-9).all() for each in materials)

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

    @cached_property
    def roughly(self) -> Self:
        return replace(self, objectives=tuple(each.roughly() for each in self.objectives))

    @property
    def is_rippled(self) -> bool:
        """Whether some objective has a rough form."""
        return self.roughly.objectives != self.objectives

    def across_bands(self) -> Self:
        return self.with_measures(Objective.across_bands)

    def with_harmonics(self, harmonics: int) -> Self:
        return replace(self, space=self.space.with_harmonics(harmonics))

    def with_measures(self, change: Callable[[Objective], Objective]) -> Self:
        constraints = (
            replace(each, objective=each.objective and change(each.objective)) for each in self.constraints
        )
        return replace(self, objectives=tuple(map(change, self.objectives)), constraints=tuple(constraints))
