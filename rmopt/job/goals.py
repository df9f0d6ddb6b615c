"""The `[light]`, `[[objectives]]` and `[[constraints]]` tables."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from rmopt.base.errors import InputError, located
from rmopt.base.units import HC, Array
from rmopt.fmm.basis import Basis
from rmopt.job.goal_tables import ConstraintTable, Grid, LightTable, Measure, ObjectiveTable, Values
from rmopt.job.job_table import JobTable
from rmopt.job.materials import user_path
from rmopt.job.schema import parse
from rmopt.problem.bands import Band, Span, inside, is_even
from rmopt.problem.linewidths import fit_energies
from rmopt.problem.objectives import Constraint, Objective
from rmopt.problem.space import Space
from rmopt.readers.curves import read_target
from rmopt.resonance.search import thresholds
from rmopt.structure.close_fit import Sought
from rmopt.structure.light import Light
from rmopt.structure.materials import coarsely_fitted
from rmopt.structure.stack import Stack

_ENERGY_RANGE = (1e-6, 1e9)  # meV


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
            raise InputError("is past the limits of {:g} to {:g} meV".format(*_ENERGY_RANGE))
    light = Light(tuple(energy.tolist()), float(table.theta), float(table.phi), table.polarization)
    if table.given("k_parallel"):
        table.refuse(["theta", "phi"], "cannot go with `k_parallel`, which sets the direction")
        light = replace(light, k_parallel=(float(table.k_parallel[0]), float(table.k_parallel[1])))
    return light, unit


def check_incidence(light: Light, space: Space) -> None:
    """Refuse light that carries no power to the stack."""
    eps = space.media.above.eps(light.energies)
    if (eps.real <= 0).any():
        raise InputError("light cannot arrive through a metal", "stack.above")
    if light.theta and (np.abs(eps.imag) > 1e-6 * eps.real).any():
        raise InputError(
            "absorbs, so `theta` has no meaning in it; use `k_parallel`, or a lossless medium", "stack.above"
        )
    basis = Basis.of(replace(space.lattice, harmonics=1), light, space.media.above)
    if not (is_open := basis.is_open(space.media.above, light.energies)[:, 0]).all():
        energy = light.energies[~is_open].max()
        key = "light.theta" if light.k_parallel is None else "light.k_parallel"
        raise InputError(f"at {energy:g} meV the incident wave does not propagate in the medium above", key)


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

    def _measure(self, table: Measure, quantity: str, goal: str) -> Objective:
        if self.light.k_parallel is not None:
            table.refuse(["theta", "phi"], "cannot go with the light's `k_parallel`")
        light = replace(
            self.light, **{key: getattr(table, key) for key in table.given("theta", "phi", "polarization")}
        )
        check_incidence(light, self.space)
        if quantity in ("A", "Q"):
            table.refuse(["order"], f"has no meaning for {quantity}")
        if quantity == "CD":
            table.refuse(["polarization"], "has no meaning for CD, which takes lcp and rcp")
        if quantity == "Q":
            return self._resonance(table, goal, light)
        bands = _bands(table, self.unit) or [light.window]
        table.refuse(["at", "within"], 'goes with `quantity = "Q"` only')
        span = self._span(bands, is_given=bool(table.band))
        light = replace(light, energy_mev=self._energies_in(bands))
        order = (table.order[0], table.order[1]) if table.order else None
        if order:
            self._check_order(order, quantity, light)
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

    def _check_order(self, order: tuple[int, int], quantity: str, light: Light) -> None:
        def is_open(stack: Stack) -> bool:
            basis = Basis.of(stack.lattice, light, stack.media.above)
            medium = stack.media.above if quantity in ("R", "phase_r") else stack.media.below
            open_orders = basis.order[basis.is_open(medium, light.energies).any(axis=0)]
            return list(order) in stack.lattice.orders[open_orders].tolist()

        if not any(map(is_open, self.space.samples)):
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
        cuts = thresholds(
            Basis.of(self.space.lattice, light, media.above), (media.above, media.below), (low, high)
        )
        slabs = [coarsely_fitted(slab) for family in self.space.used_families for slab in family.extremes]
        cuts += [joint for slab in slabs for material in slab.materials for joint in material.joints]
        low = max([low, *(at - 0.8 * (at - cut) for cut in cuts if cut < at)])
        high = min([high, *(at + 0.8 * (cut - at) for cut in cuts if cut > at)])
        nodes = replace(light, energy_mev=tuple(fit_energies(low, high).tolist()))
        return Objective("Q", goal, nodes, ((low, high),), at=at, within=_within(table, at))

    def objective(self, table: ObjectiveTable) -> Objective:
        objective = replace(self._measure(table, table.quantity, table.goal), weight=float(table.weight))
        if not isinstance(table.target, str):
            table.refuse(["unit", "decimal", "column", "percent"], "goes with a `target` file only")
        if table.goal != "match":
            table.refuse(["target"], 'goes with `goal = "match"` only')
            if objective.is_phase:
                raise InputError(
                    'a phase has no largest value; use "match" with a `target` in degrees', "goal"
                )
            return objective
        with located("target"):
            energy, values = self._target(table, objective)
        if (span := objective.span) and isinstance(table.target, str):  # it may end short of a band's edge
            low, high = objective.light.window
            covered = Span.of(span.bands, (min(energy[0], low), max(energy[-1], high)), span.in_wavelength)
            span = replace(span, bands=covered.bands)
        return replace(objective, target=(energy, values), span=span)

    def _target(
        self, table: ObjectiveTable, objective: Objective
    ) -> tuple[tuple[float, ...], tuple[float, ...]]:
        if (
            type(table.target) in (int, float)
            and np.isfinite(table.target)
            and (table.target > 0 or table.quantity != "Q")
        ):
            return (objective.light.window[0],), (float(table.target),)
        if not isinstance(table.target, str) or objective.is_resonance:
            raise InputError(
                "is needed: "
                + ("a positive number" if objective.is_resonance else "a finite number, or a file's name")
            )
        curve = read_target(
            user_path(self.folder, table.target),
            table.quantity,
            table.unit,
            table.decimal,
            table.column,
            table.percent,
        )
        low, high = objective.light.window
        if low < curve.energy[0] * (1 - 1e-5) or high > curve.energy[-1] * (1 + 1e-5):
            ends = sorted(_energies(curve.energy[[0, -1]], self.unit))
            raise InputError(
                f"{table.target} covers only {self.unit} {ends[0]:g} to {ends[1]:g}; "
                "narrow the light or set `band`"
            )
        values = np.unwrap(curve.values, period=360) if objective.is_phase else curve.values
        return tuple(curve.energy.tolist()), tuple(values.tolist())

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
