"""A design task, and how responses become scores, alike for the fast and the exact solver."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np

from rmopt.base.errors import InputError
from rmopt.base.tracing import value_of
from rmopt.base.units import Array
from rmopt.fmm.basis import Basis
from rmopt.fmm.response import Outlets, Response
from rmopt.problem.expressions import Scope
from rmopt.problem.objectives import Constraint, Objective
from rmopt.problem.readings import Reading, read, reduced_readings
from rmopt.problem.robust import Robust
from rmopt.problem.space import Space
from rmopt.problem.states import AS_BUILT, Device, State
from rmopt.search.scores import Scores
from rmopt.structure.light import Jones, Light
from rmopt.structure.probes import Probe

_FLAGGED = 100.0  # fitness lost, per unit weight, by a candidate whose value cannot be trusted
_INFEASIBLE = 1e4
_IMPOSSIBLE = -1e12
_DEVICE_DRAWS = 200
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


class Use(NamedTuple):
    """Where in a view one wave of a measure is found."""

    measure: int  # among the problem's `measures`
    wave: int  # among that measure's `waves`
    incident: int
    columns: Array  # of the measure's energies


@dataclass(frozen=True, eq=False)
class View:
    """One state, direction of light and set of energies, solved once for all the measures that share them."""

    outlets: Outlets
    incidents: list[Array]
    is_resonance: bool
    uses: list[Use]
    state: State = AS_BUILT
    probes: tuple[Probe, ...] = ()


def _probes_of(measures: Sequence[Objective]) -> tuple[Probe, ...]:
    return tuple(dict.fromkeys(each.probe for each in measures if each.probe))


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
    def states(self) -> list[State]:
        """As built, and then each that a measure sets."""
        return list(dict.fromkeys([AS_BUILT, *(state for each in self.measures for state in each.states)]))

    @cached_property
    def probes(self) -> tuple[Probe, ...]:
        return _probes_of(self.measures)

    def device(self, genome: Sequence[float] | Array) -> Device:
        return self.device_of(self.space.drawn(np.array(genome, float)))

    def device_of(self, drawn: Sequence[Any], scope: Scope | None = None) -> Device:
        """From what the genes drew; see `Space.draft`."""
        space = self.space
        drafts = {AS_BUILT: (as_built := space.draft(drawn, scope))}
        for state in self.states[1:]:
            drafts[state] = space.draft(drawn, state.scope(space.parameters, as_built.scope))
        return Device({state: space.blueprint.stack(draft) for state, draft in drafts.items()})

    @cached_property
    def typical_device(self) -> Device:
        """The middle design or, if that is impossible in some state, a random one."""
        size, rng = len(self.space.genes), np.random.default_rng(0)
        faults = []
        for genome in (np.full(size, 0.5), *rng.random((_DEVICE_DRAWS if size else 0, size))):
            try:
                return self.device(genome)
            except InputError as fault:
                faults.append(fault)
        raise faults[0]

    @cached_property
    def views(self) -> list[View]:
        space = self.space
        groups: dict[tuple[Basis, State, object], list[tuple[int, int, Light]]] = {}
        for number, measure in enumerate(self.measures):
            own_energies = measure.light.energy_mev if measure.is_resonance or measure.function else None
            for wave, (state, light) in enumerate(measure.waves):
                basis = Basis.of(space.lattice, light, space.media.outer.above, space.mixes_polarizations)
                key = basis, state, (own_energies, measure.is_resonance)
                groups.setdefault(key, []).append((number, wave, light))
        return [self._view(basis, state, waves) for (basis, state, _), waves in groups.items()]

    @property
    def bases(self) -> list[Basis]:
        return list(dict.fromkeys(view.outlets.basis for view in self.views))

    def _view(self, basis: Basis, state: State, waves: list[tuple[int, int, Light]]) -> View:
        """`waves` has each one's measure, its number there, and its light."""
        first_measure, _, first = waves[0]
        energy = first.energies
        if any(light.energy_mev != first.energy_mev for _, _, light in waves):
            energy = np.unique(np.concatenate([light.energies for _, _, light in waves]))
        incidents: dict[Jones, int] = {}
        uses, by_energy = [], np.argsort(energy)
        for number, wave, light in waves:
            incident = incidents.setdefault(tuple(basis.incident(light)), len(incidents))
            columns = by_energy[np.searchsorted(energy, light.energies, sorter=by_energy)]
            uses.append(Use(number, wave, incident, columns))
        outlets, is_resonance = (
            Outlets.of(basis, self.space.media, energy),
            self.measures[first_measure].is_resonance,
        )
        probes = _probes_of([self.measures[use.measure] for use in uses])
        return View(outlets, [np.array(wave) for wave in incidents], is_resonance, uses, state, probes)

    def measure(
        self,
        respond: Callable[[View], list[Response]],
        size: Callable[[str], Array],
        solved_poles: Callable[[View, Array], Array] | None = None,
    ) -> Measured:
        """`respond` gives a view's responses, one per incident wave, for every copy of every design.

        `size` gives each design's "thickness" or "feature" size. For `solved_poles`, see `read`.
        """
        measures = self.measures
        readings: dict[tuple[int, int], Reading] = {}
        worst: Array | float = 0.0
        for view in self.views:
            responses = respond(view)
            for response in responses:
                by_design = response.error.reshape(-1, self.robust.copies * len(view.outlets.energy))
                worst = np.maximum(worst, by_design.max(axis=1))
            for number, wave, incident, columns in view.uses:
                solved = None
                if solved_poles and view.is_resonance:
                    solved = partial(solved_poles, replace(view, incidents=[view.incidents[incident]]))
                readings[number, wave] = read(measures[number], responses[incident], columns, solved)
        measured: list[tuple[Array, Array]] = []
        terms: list[Array | None] = []
        for number, measure in enumerate(measures):
            own = [readings[number, wave] for wave in range(len(measure.waves))]
            value, error, residuals = reduced_readings(measure, own)
            measured.append((self.robust.combine(value, measure.sign), self.robust.combine(error, -1.0)))
            terms.append(residuals)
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
            self._joined(terms[:count]),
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
        if not all(state.only_places for state in self.states):  # a state may bring gain
            materials.update(
                each for stack in self.typical_device.stacks.values() for each in stack.materials
            )
        is_above_clear = not space.media.outer.above.eps(ends).imag.any()
        return is_above_clear and all((each.least_loss(ends) > -1e-9).all() for each in materials)

    def fitness(self, goals: Array) -> Array:
        return (goals * [each.weight for each in self.objectives]).sum(axis=1)

    def curves(self, respond: Callable[[View], list[Response]]) -> list[Array]:
        """Each measure's quantity, [design, its own points]."""
        measures, found = self.measures, {}
        for view in self.views:
            responses = respond(view)
            for number, wave, incident, columns in view.uses:
                found[number, wave] = measures[number].of_wave(responses[incident])[:, columns]
        return [
            measure.mixed([found[number, wave] for wave in range(len(measure.waves))])
            for number, measure in enumerate(measures)
        ]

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
