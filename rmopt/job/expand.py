"""The `[parameters]` table, and finding the expressions and free values in the other tables."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from rmopt.base import limits
from rmopt.base.errors import InputError, located
from rmopt.job.free import KeyPath, is_free, parameter
from rmopt.job.schema import complex_literal, key_of
from rmopt.job.source_tables import DATA_KEYS
from rmopt.job.tensor_materials import is_component, with_components_inlined
from rmopt.problem.expressions import NAME, Expression, evaluated, expressions_in
from rmopt.problem.parameters import Parameter, any_free, parameters_in, scope_of
from rmopt.readers.sources import Inline

_COMPLEX_KEYS = {"eps", "n", "slope_per_mev", "eps_inf", "sheet_siemens"}
_CONSTANT_KEYS = {"harmonics", "count", "rotate", "steps"}  # they set a job's size or its symmetry
_NUMERIC_KEYS = {
    *_COMPLEX_KEYS,
    *_CONSTANT_KEYS,
    *(
        "period",
        "vectors",
        "gap",
        "shift",
        "thickness",
        "center",
        "width",
        "size",
        "radius",
        "radii",
        "angle",
        "twist",
    ),
    *("vertices", "at_mev", "plasma_mev", "damping_mev", "strength", "energy_mev", "b", "c_um2"),
    *("tilt", "azimuth", "roll", "fermi_mev", "temperature_k", "radiative_mev", "wall_angle"),
}
_FREE_KEYS = ("min", "max", "choices")


class Expander:
    """Puts an `Expression` wherever a string stands for a number.

    A free value in a lattice, a material or a plate is one value for the whole stack, so it becomes a
    parameter, named by its key.
    """

    def __init__(self, table: Any) -> None:
        """`table` is the job's `[parameters]`."""
        self.parameters: list[Parameter] = []
        self._names: set[str] = set()
        self._materials: set[str] = set()
        self._free_values = self._grid_values = 0
        if not isinstance(table, dict):
            raise InputError("must be a table", "parameters")
        limits.check(len(table), limits.FREE_VALUES, "parameters", "parameters")
        for name, value in table.items():
            if not re.fullmatch(NAME, name):
                raise InputError(
                    "a name is letters, digits and _, and starts with a letter", f"parameters.{name}"
                )
            self._declare(name, self._expanded(value, ("parameters", name), "gap"), f"parameters.{name}")

    def _declare(self, name: str, value: Any, key: str, kinds: tuple[type, ...] = (int, float)) -> None:
        declared = replace(parameter(value, key), key=name)
        allowed = kinds if declared.is_free else (*kinds, Expression)
        for choice in declared.choices:
            if type(choice) not in allowed or not (isinstance(choice, Expression) or np.isfinite(choice)):
                raise InputError("must be a finite number, or a free value of plain numbers", key)
        self.parameters.append(declared)
        self._names.add(name)

    def tables(self, tables: dict[str, Any]) -> dict[str, Any]:
        found = {key: value for key, value in tables.items() if key != "parameters"}
        for name in ("lattice", "stack"):
            if name in tables:
                found[name] = self._expanded(tables[name], (name,), "")
        if isinstance(tables.get("materials"), dict):
            self._materials = {"air", *tables["materials"]}
        for name in ("materials", "slabs"):  # their own keys are names, whatever they spell
            if isinstance(tables.get(name), dict):
                found[name] = {
                    key: self._expanded(each, (name, key), "") for key, each in tables[name].items()
                }
        if self._materials:
            found["materials"] = with_components_inlined(found["materials"])
        return found

    def _expanded(self, value: Any, path: KeyPath, key: str) -> Any:
        """`key` is the one that tells what kind of value this is."""
        if isinstance(value, str) and is_component(path) and value in self._materials - self._names:
            return value
        if isinstance(value, str):
            return self._expression(value, path, key) if key in _NUMERIC_KEYS else value
        if (
            key in DATA_KEYS
            and path[-1] != "choices"
            and isinstance(value, list | dict)
            and not is_free(value)
        ):
            return Inline(value, key_of(path))
        if isinstance(value, list):
            return [self._expanded(each, (*path, index), key) for index, each in enumerate(value)]
        if not isinstance(value, dict):
            return value
        table = {
            name: self._expanded(each, (*path, name), key if name in _FREE_KEYS else name)
            for name, each in value.items()
        }
        if not is_free(table):
            return table
        self._count(table, key_of(path))
        # Fixed ends are numbers from here on, so that they can bear a grid.
        table |= {name: self._fixed(table[name]) for name in table.keys() & {"min", "max"}}
        is_shared = path[0] in ("lattice", "materials") or (path[0] == "slabs" and path[2:3] == ("lattice",))
        is_shared |= path[:2] in (("stack", "cover"), ("stack", "substrate"))
        if not is_shared or key not in _NUMERIC_KEYS - _CONSTANT_KEYS:
            return table
        if key in _COMPLEX_KEYS and isinstance(choices := table.get("choices"), list):
            table["choices"] = [
                complex_literal(each) or each if isinstance(each, str) else each for each in choices
            ]
        self._declare(name := key_of(path), table, name, (int, float, complex))
        return Expression.of_parameter(name)

    def _count(self, free: dict[str, Any], key: str) -> None:
        """Refuse too many free values, or too many steps in all, before their grids are laid out."""
        steps = free.get("steps", 0)
        self._free_values += 1
        if (
            type(steps) in (int, float) and 0 < steps <= limits.FAMILY
        ):  # any other is refused where it is read
            self._grid_values += steps
        limits.check(self._free_values, limits.FREE_VALUES, "free values up to here", key)
        limits.check(self._grid_values, limits.JOB_VALUES, "steps in the grids up to here", key)

    def _expression(self, text: str, path: KeyPath, key: str) -> Any:
        if (
            key in _COMPLEX_KEYS
            and complex_literal(text) is not None
            and not self._names & set(re.findall(NAME, text))
        ):
            return text
        with located(key_of(path)):
            expression = Expression.parse(text, self._names)
            if key in _CONSTANT_KEYS and isinstance(self._fixed(expression), Expression):
                raise InputError("cannot depend on a free parameter")
        return self._fixed(expression) if key in _CONSTANT_KEYS or not expression.names else expression

    def _fixed(self, value: Any) -> Any:
        """Its number, unless it depends on a free parameter."""
        if not expressions_in(value) or any_free(used := parameters_in(value, self.parameters)):
            return value
        return evaluated(value, scope_of(used, {}))
