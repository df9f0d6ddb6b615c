"""The `[light]`, `[[objectives]]` and `[[constraints]]` tables."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from rmopt.base import limits
from rmopt.base.errors import InputError, located
from rmopt.base.units import HC, Array
from rmopt.fmm.basis import Basis
from rmopt.fmm.solver import exact_chain_for
from rmopt.job.angles import aimed_by
from rmopt.job.goal_tables import ConstraintTable, Grid, LightTable, Measure, ObjectiveTable, Values
from rmopt.job.job_table import JobTable
from rmopt.job.places import place_text
from rmopt.job.probe_keys import probe_from
from rmopt.job.schema import parse
from rmopt.job.source_tables import TargetKeys
from rmopt.job.states import states_from
from rmopt.job.targets import is_table, with_target
from rmopt.problem.bands import Band, Span, inside, is_even
from rmopt.problem.linewidths import fit_energies
from rmopt.problem.objectives import Constraint, Objective
from rmopt.problem.problem import Problem
from rmopt.problem.space import Space
from rmopt.resonance.search import thresholds
from rmopt.structure.close_fit import Sought
from rmopt.structure.light import Light
from rmopt.structure.materials import coarsely_fitted
from rmopt.structure.stack import Stack
from rmopt.structure.twist import lattices_of

_TRIED_TWISTS = 30
_ENERGY_RANGE = (1e-6, 1e9)  # meV
_NEED_POLARIZED = {
    "phase_r": "phase",
    "phase_t": "phase",
    "amplitude_r": "amplitude",
    "amplitude_t": "amplitude",
    "Q": "Q",
}


def light_from(table: LightTable) -> tuple[Light, str]:
    """The light, and the key that gave its unit."""
    unit = table.one_of("energy_mev", "wavelength_nm")
    data = getattr(table, unit)
    with located(unit):
        if isinstance(data, dict):
            grid = parse(Grid, data)
            if grid.points == 1 and grid.start != grid.to:
                raise InputError("a grid that includes both ends needs at least 2", "points")
            values = np.linspace(grid.start, grid.to, grid.points)
        else:
            try:
                values = np.array(
                    parse(Values, {"values": data if isinstance(data, list) else [data]}).values, float
                )
            except InputError as error:
                raise InputError(error.cause) from None
        energy = values if unit == "energy_mev" else HC / values
        if energy.min() < _ENERGY_RANGE[0] or energy.max() > _ENERGY_RANGE[1]:
            ends = sorted(_ENERGY_RANGE, reverse=unit == "wavelength_nm")
            raise InputError("is past the limits of " + " to ".join(place_text(end, unit, 3) for end in ends))
    light = aimed_by(table, Light(tuple(energy.tolist())).polarized(table.polarization))
    if table.given("k_parallel"):
        table.refuse(["theta", "phi"], "cannot go with `k_parallel`, which sets the direction")
        light = replace(light, k_parallel=(float(table.k_parallel[0]), float(table.k_parallel[1])))
    return light, unit


def check_incidence(light: Light, space: Space, unit: str) -> None:
    """Refuse light that carries no power to the stack. Its steepest direction tells for all."""
    eps = space.media.outer.above.eps(light.energies)
    if (eps.real <= 0).any():
        raise InputError("light cannot arrive through a metal", "stack.above")
    if light.theta and (np.abs(eps.imag) > 1e-6 * eps.real).any():
        raise InputError(
            "absorbs, so `theta` has no meaning in it; use `k_parallel`, or a lossless medium", "stack.above"
        )
    basis = Basis.of(replace(space.lattice, harmonics=1), light, space.media.outer.above)
    if not (is_open := basis.is_open(space.media.outer.above, light.energies)[:, 0]).all():
        place = place_text(light.energies[~is_open].max(), unit)
        key = "light.theta" if light.k_parallel is None else "light.k_parallel"
        raise InputError(f"at {place} the incident wave does not propagate in the medium above", key)


def _energies(values: Any, unit: str) -> Array:
    return np.array(values, float) if unit == "energy_mev" else HC / np.array(values, float)


def _bands(table: Measure, unit: str) -> list[Band]:
    return [(float(ends.min()), float(ends.max())) for ends in (_energies(each, unit) for each in table.band)]


def _within(table: Measure, at: float) -> float:
    return at * (table.within / table.at if table.given("within") else 5e-4)


def _sought(table: Measure, unit: str) -> Sought:
    at = float(_energies(table.at, unit))
    reach = max(0.01 * at, 3 * _within(table, at))
    return Sought(at, *(_bands(table, unit)[0] if table.band else (at - reach, at + reach)))


def resonances_sought(table: JobTable) -> tuple[Sought, ...]:
    """Where the job's objectives and constraints look for a Q."""
    unit = table.light.one_of("energy_mev", "wavelength_nm")
    measures: list[ObjectiveTable | ConstraintTable] = [*table.objectives, *table.constraints]
    return tuple(_sought(each, unit) for each in measures if each.quantity == "Q")


@dataclass(frozen=True)
class GoalReader:
    light: Light
    unit: str
    space: Space
    folder: Path
    tables: dict[str, Any]  # the job's, as written

    def _measure(self, table: Measure, quantity: str, goal: str) -> Objective:
        if self.light.k_parallel is not None:
            table.refuse(["theta", "phi"], "cannot go with the light's `k_parallel`")
        light, listed = aimed_by(table, self.light), tuple(table.polarization)
        if len(listed) == 1:
            light, listed = light.polarized(listed[0]), ()
        check_incidence(light, self.space, self.unit)
        if quantity in _NEED_POLARIZED and (None in listed if listed else light.is_unpolarized):
            raise InputError(
                f'unpolarised light has no one {_NEED_POLARIZED[quantity]}; use ["s", "p"] to ask for both',
                "polarization",
            )
        with located("parameters"):
            states = states_from(table.parameters, self.space, self.tables)
        waves = len(light.directions) * max(len(listed), 1) * max(len(states), 1)
        limits.check(waves, limits.SWEEP, "combinations of angle, polarisation and state")
        measure = replace(self._under(light, table, quantity, goal), states=states, polarizations=listed)
        measure = replace(
            measure, probe=probe_from(table, quantity, self.space, measure.light.window, states)
        )
        stacks = [*self.space.samples, *self._in_states(measure)]
        if measure.order:
            self._check_order(measure.order, measure, stacks)
        return replace(measure, reduce=table.reduce) if waves > 1 else measure

    def _in_states(self, measure: Objective) -> list[Stack]:
        """A typical design in each state. If no design is possible in all of them, they are refused."""
        if not measure.states:
            return []
        try:
            return list(Problem(self.space, self.light.window, (measure,)).typical_device.stacks.values())
        except InputError as fault:
            raise InputError(f"make the stack impossible: {fault.key} {fault.cause}", "parameters") from None

    def _under(self, light: Light, table: Measure, quantity: str, goal: str) -> Objective:
        if quantity in ("A", "Q", "intensity"):
            table.refuse(["order"], f"has no meaning for {quantity}")
        if quantity == "CD":
            table.refuse(["polarization"], "has no meaning for CD, which takes lcp and rcp")
        if quantity == "Q":
            return self._resonance(table, goal, light)
        bands = _bands(table, self.unit) or [light.window]
        table.refuse(["at", "within"], 'goes with `quantity = "Q"` only')
        span = self._span(bands, is_given=bool(table.band))
        light = replace(light, energy_mev=self._energies_in(bands))
        order = tuple(table.order) or None
        return Objective(quantity, goal, light, tuple(bands), table.reduce, order=order, span=span)

    def _span(self, bands: list[Band], is_given: bool) -> Span | None:
        """With no `band`, only an even grid is an interval. Any other list is one of separate lines."""
        in_wavelength = self.unit == "wavelength_nm"
        for span in (Span.of(bands, self.light.window, each) for each in (in_wavelength, not in_wavelength)):
            if is_even(span.axis(self.light.energies)):
                return replace(span, is_whole_grid=not is_given)
        return Span.of(bands, self.light.window, in_wavelength) if is_given else None

    def _energies_in(self, bands: list[Band]) -> tuple[float, ...]:
        """The light's own, and the edges of each band that holds none of them."""
        energy, (low, high) = self.light.energies, self.light.window
        edges: list[float] = []
        for band in bands:
            if inside(energy, band).any():
                continue
            if not low < band[0] < high:
                ends = sorted(_energies([low, high], self.unit))
                raise InputError(
                    f"holds none of the light's points, and lies outside their range, "
                    f"{ends[0]:g} to {ends[1]:g}; it is in the light's unit, {self.unit}",
                    "band",
                )
            edges += dict.fromkeys(band)
        return (*energy[np.any([inside(energy, band) for band in bands], axis=0)].tolist(), *edges)

    def _check_order(self, order: tuple[int, ...], measure: Objective, stacks: list[Stack]) -> None:
        def is_open(stack: Stack, light: Light) -> bool:
            basis = exact_chain_for(
                stack, Basis.of(stack.lattice, light, stack.media.outer.above), light.energies
            ).basis
            medium = (
                stack.media.outer.above
                if measure.quantity in ("R", "phase_r", "amplitude_r")
                else stack.media.outer.below
            )
            open_orders = basis.order[basis.is_open(medium, light.energies).any(axis=0)]
            return bool(basis.lattice.is_order(order)[open_orders].any())

        if self.space.is_twisted:  # a free twist opens an order in only a part of its range
            stacks = [*stacks, *self.space.random_stacks(_TRIED_TWISTS)]
            if len(order) == 2 and any(order) and any(lattices_of(stack).distinct[1:] for stack in stacks):
                raise InputError(
                    "on two lattices an order is [m1, n1, m2, n2]; the first is the top slab's", "order"
                )

        if not any(is_open(stack, light) for stack in stacks for light in measure.light.directions):
            raise InputError(
                f"{list(order)} does not propagate at any of these energies, or lies beyond `harmonics`",
                "order",
            )

    def _resonance(self, table: Measure, goal: str, light: Light) -> Objective:
        if not table.given("at"):
            raise InputError(f"is missing; give the resonance's place in the light's unit, {self.unit}", "at")
        if goal == "minimize":
            raise InputError("Q can be maximised, matched or given a `min`")
        at, low, high = _sought(table, self.unit)
        low, high = max(low, light.window[0]), min(high, light.window[1])
        if not low < at < high:
            raise InputError("must lie inside the light's range and the band", "at")
        # The fit needs an analytic response, so it stops short of thresholds and of joints in the materials.
        # Their close fits add no joint in between.
        media = coarsely_fitted(self.space.media)
        bases = (Basis.of(self.space.lattice, each, media.outer.above) for each in light.directions)
        cuts = [cut for basis in bases for cut in thresholds(basis, (media.above, media.below), (low, high))]
        slabs = [coarsely_fitted(slab) for family in self.space.used_families for slab in family.extremes]
        cuts += [joint for slab in slabs for material in slab.materials for joint in material.joints]
        low = max([low, *(at - 0.8 * (at - cut) for cut in cuts if cut < at)])
        high = min([high, *(at + 0.8 * (cut - at) for cut in cuts if cut > at)])
        nodes = replace(light, energy_mev=tuple(fit_energies(low, high).tolist()))
        return Objective("Q", goal, nodes, ((low, high),), at=at, within=_within(table, at))

    def objective(self, table: ObjectiveTable) -> Objective:
        objective = replace(self._measure(table, table.quantity, table.goal), weight=float(table.weight))
        if not is_table(table.target):
            table.refuse(list(TargetKeys.model_fields), "goes with a `target` file only")
        if table.goal != "match":
            table.refuse(["target", "up_to"], 'goes with `goal = "match"` only')
            if objective.is_phase:
                raise InputError(
                    'a phase has no largest value; use "match" with a `target` in degrees', "goal"
                )
            return objective
        if not objective.is_phase:
            table.refuse(["up_to"], "goes with a phase only")
        objective = replace(objective, up_to=table.up_to or "")
        if (
            table.up_to
            and len(objective.light.directions) == 1
            and (table.up_to != "constant" or len(objective.light.energies) == 1)
        ):
            raise InputError(
                "leaves nothing to match with one angle; give `theta` as a list or a range", "up_to"
            )
        with located("target"):
            return with_target(objective, table, self.light.energies, self.unit, self.folder)

    def constraints(self, table: ConstraintTable) -> list[Constraint]:
        if not (bounds := table.given("min", "max")):
            raise InputError("needs `min`, `max` or both")
        if len(bounds) == 2 and table.min > table.max:
            raise InputError(f"min ({table.min:g}) is greater than max ({table.max:g})")
        if is_size := table.quantity in ("thickness", "feature"):
            table.refuse(list(Measure.model_fields), f"has no meaning for the {table.quantity}")
        if table.quantity == "feature":
            table.refuse(["max"], "has no meaning for the feature size, which takes a `min`")
        return [
            Constraint(
                None
                if is_size
                else self._measure(table, table.quantity, f"{'max' if bound == 'min' else 'min'}imize"),
                float(getattr(table, bound)),
                bound == "min",
                "feature" if table.quantity == "feature" else "thickness",
            )
            for bound in bounds
        ]
