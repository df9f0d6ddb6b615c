"""The `target` of a match: a number, a file, inline arrays or a formula."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from rmopt.base.errors import InputError, located
from rmopt.base.units import HC, Array
from rmopt.job.angles import numbers_from
from rmopt.job.goal_tables import ObjectiveTable
from rmopt.job.places import place_text
from rmopt.job.schema import Table, parse
from rmopt.job.source_tables import data_at
from rmopt.problem.bands import Span
from rmopt.problem.expressions import Expression
from rmopt.problem.objectives import Objective
from rmopt.problem.targets import FORMULA_NAMES, TargetFormula, TargetTable
from rmopt.readers.angle_targets import TargetGrid, read_angle_target
from rmopt.readers.sources import Source
from rmopt.readers.targets import read_target

_SLACK = 1e-5  # by which a target may end short of the light, as rounded numbers do


class _Inline(Table):
    theta: Any = None
    phi: Any = None
    energy_mev: Any = None
    wavelength_nm: Any = None
    values: list[Any] = Field(default_factory=list)
    formula: str = ""


def is_table(target: Any) -> bool:
    """Whether it is a file's name, or rows or named columns that stand for a file."""
    if isinstance(target, dict):
        return not target.keys() & {"values", "formula"}
    return isinstance(target, str) or (
        isinstance(target, list) and any(isinstance(row, list) for row in target)
    )


def with_target(
    objective: Objective, table: ObjectiveTable, energies: Array, unit: str, folder: Path
) -> Objective:
    """`energies` and `unit` are those of the job's light, and `folder` is the job's."""
    target = table.target
    if type(target) in (int, float) and np.isfinite(target) and (target > 0 or not objective.is_resonance):
        return replace(objective, target=((objective.light.window[0],), (float(target),)))
    if objective.is_resonance:
        raise InputError("is needed: a positive number")
    if is_table(target):
        name = target if isinstance(target, str) else "it"
        return _with_grid(objective, _from_table(table, objective, folder), name, unit)
    if isinstance(target, list):
        return _with_grid(objective, _on_own_axes(target, objective, energies), "it", unit)
    if not isinstance(target, dict):
        raise InputError(
            "is needed: a finite number, or a file's name, or `values` or a `formula` in a table"
        )
    inline = parse(_Inline, target)
    if inline.one_of("values", "formula") == "values":
        return _with_grid(objective, _from_arrays(inline), "it", unit)
    inline.refuse(FORMULA_NAMES, "goes with `values` only")
    with located("formula"):
        return _with_formula(objective, inline.formula, unit)


def _with_formula(objective: Objective, text: str, unit: str) -> Objective:
    objective = replace(objective, angle_target=TargetFormula(Expression.parse(text, FORMULA_NAMES)))
    values = objective.target_values
    if not (is_sound := np.isfinite(values) & (values.imag == 0)).all() or np.iscomplexobj(values):
        setting, column = divmod(int(is_sound.argmin()), len(objective.light.energies))
        light = objective.settings[setting].light
        raise InputError(
            f"has no finite real value at theta = {light.theta:g}, {place_text(light.energies[column], unit)}"
        )
    return objective


def _from_table(table: ObjectiveTable, objective: Objective, folder: Path) -> TargetGrid:
    data = data_at(folder, table.target)
    source = Source(data, table.unit, table.decimal, table.column, table.holds, table.percent)
    if grid := read_angle_target(source, table.quantity):
        return grid
    bands = objective.span.bands if objective.span else [objective.light.window]
    curve = read_target(source, table.quantity, bands)
    return TargetGrid("", np.zeros(1), curve.energy, curve.values[None])


def _values(data: list[Any], shape: tuple[int, ...], axes: str) -> Array:
    rows = data if data and all(isinstance(row, list) for row in data) else [data]
    numbers = [numbers_from(row) for row in rows]
    found = (len(rows), *{len(row) for row in numbers}) if rows is data else (len(data),)
    if found != shape:
        raise InputError(f"needs {' × '.join(map(str, shape))} numbers, one for each {axes}")
    return np.array(numbers)


def _on_own_axes(data: list[Any], objective: Objective, energies: Array) -> TargetGrid:
    """A bare list has one value for each of the objective's angles, or with one angle, for each energy."""
    axes = objective.light.angle_axes
    if not axes and len(data) == len(energies):
        return TargetGrid("", np.zeros(1), energies, np.array([numbers_from(data)]))
    if len(axes) != 1:
        raise InputError(
            "as a list, it needs a value for each of the light's points, or one of `theta` and `phi` to be "
            "a list too; otherwise name its axis, as in {wavelength_nm = [...], values = [...]}"
        )
    ((axis, angles),) = axes.items()
    return TargetGrid(axis, np.array(angles), None, _values(data, (len(angles),), axis).T)


def _from_arrays(inline: _Inline) -> TargetGrid:
    angle_keys, energy_keys = inline.given("theta", "phi"), inline.given("energy_mev", "wavelength_nm")
    if angle_keys[1:] or energy_keys[1:] or not angle_keys + energy_keys:
        raise InputError("needs `theta` or `phi`, or `energy_mev` or `wavelength_nm`, or one of each pair")
    axes = {}
    for key in angle_keys + energy_keys:
        with located(key):
            axes[key] = np.array(numbers_from(getattr(inline, key)))
            if key in energy_keys and axes[key].min() <= 0:
                raise InputError("must be greater than 0")
    with located("values"):
        values = _values(inline.values, tuple(map(len, axes.values())), " and then ".join(axes))
    energy = HC / axes["wavelength_nm"] if "wavelength_nm" in axes else axes.get("energy_mev")
    if not angle_keys:
        return TargetGrid("", np.zeros(1), energy, values)
    return TargetGrid(
        angle_keys[0], axes[angle_keys[0]], energy, values.reshape(len(axes[angle_keys[0]]), -1)
    )


def _with_grid(objective: Objective, grid: TargetGrid, name: str, unit: str) -> Objective:
    """`name` is the target's in a message."""
    own = grid.energy if grid.energy is not None else objective.light.energies[:1]
    rows, columns = np.argsort(grid.angles), np.argsort(own)
    angles, energy, values = grid.angles[rows], own[columns], grid.values[rows][:, columns]
    if not (np.diff(angles).all() and np.diff(energy).all()):
        raise InputError(f"{name} has two values for one angle, wavelength or energy")
    if objective.is_phase:
        values = np.unwrap(values, period=360, axis=1)
        values += (np.unwrap(values[:, 0], period=360) - values[:, 0])[:, None]
    if grid.energy is not None:
        objective = _within_energies(objective, energy, name, unit)
    if not grid.axis:
        return replace(objective, target=(tuple(energy.tolist()), tuple(values[0].tolist())))
    asked = [getattr(each, grid.axis) for each in objective.light.directions]
    if min(asked) < angles[0] - 90 * _SLACK or max(asked) > angles[-1] + 90 * _SLACK:
        raise InputError(
            f"{name} covers only {grid.axis} {angles[0]:g} to {angles[-1]:g}, "
            f"and the light comes from {min(asked):g} to {max(asked):g}"
        )
    table = TargetTable(
        grid.axis, tuple(angles.tolist()), tuple(energy.tolist()), tuple(map(tuple, values.tolist()))
    )
    return replace(objective, angle_target=table)


def _within_energies(objective: Objective, energy: Array, name: str, unit: str) -> Objective:
    """A target must cover the objective's points, and may end short of a band's edge."""
    low, high = objective.light.window
    if low < energy[0] * (1 - _SLACK) or high > energy[-1] * (1 + _SLACK):
        ends = sorted(energy[[0, -1]] if unit == "energy_mev" else HC / energy[[0, -1]])
        raise InputError(
            f"{name} covers only {unit} {ends[0]:g} to {ends[1]:g}; narrow the light or set `band`"
        )
    if not (span := objective.span):
        return objective
    covered = Span.of(span.bands, (min(energy[0], low), max(energy[-1], high)), span.in_wavelength)
    return replace(objective, span=replace(span, bands=covered.bands))
