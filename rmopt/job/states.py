"""The `parameters` of an objective or a constraint: the states in which a tunable device is measured."""

import re
from collections.abc import Iterator
from itertools import product
from math import prod
from typing import Any

from rmopt.base import limits
from rmopt.base.errors import InputError, located, suggest
from rmopt.job.angles import numbers_from
from rmopt.job.blueprint import TableBlueprint
from rmopt.problem.expressions import NAME, Expression
from rmopt.problem.parameters import Parameter, parameters_in
from rmopt.problem.space import Space
from rmopt.problem.states import State

_MOST_STATES = 1_000  # of one objective
_READ_ONCE = ("harmonics", "count", "rotate")  # their expressions are numbers once the job is read


def states_from(table: dict[str, Any], space: Space, tables: dict[str, Any]) -> tuple[State, ...]:
    """Every combination of the values in `table`. `tables` are the job's, as written."""
    if not table:
        return ()
    names = [each.key for each in space.parameters if each.key in tables.get("parameters", {})]
    placing, shaping = _uses(space)
    values = []
    for name, data in table.items():
        if name not in names:
            hint = suggest(name, names) if names else "name it in [parameters], and use the name in the stack"
            raise InputError(f"there is no parameter {name!r}; {hint}", name)
        with located(name):
            _check_settable(name, space, tables)
            if name not in placing | shaping:
                raise InputError("changes nothing: no value of the stack depends on it")
            values.append([(name, each) for each in _values(data, names)])
    limits.check(prod(map(len, values)), _MOST_STATES, "states")
    only_places = not shaping & table.keys()
    return tuple(State(tuple(sorted(pairs)), only_places) for pairs in product(*values))


def _values(data: Any, names: list[str]) -> list[Any]:
    """Numbers, or expressions in the design's own values."""
    if isinstance(data, dict) and data.keys() & {"min", "choices"}:
        raise InputError("cannot be left free here; free a parameter of its own, and give its name in quotes")
    if isinstance(data, dict) or data == []:
        return list(numbers_from(data))
    listed = data if isinstance(data, list) else [data]
    return [
        Expression.parse(each, names) if isinstance(each, str) else numbers_from([each])[0] for each in listed
    ]


def _uses(space: Space) -> tuple[set[str], set[str]]:
    """The parameters that gaps and shifts depend on, and those that anything else does."""
    assert isinstance(space.blueprint, TableBlueprint)
    placing: list[Any] = []
    shaping: list[Any] = [space.surroundings]
    shaping += [space.blueprint.recipes[family.name].data for family in space.used_families]
    for item in space.items:
        for key, value in vars(item).items():
            own = [
                each
                for each in (value if isinstance(value, tuple) else (value,))
                if isinstance(each, Parameter)
            ]
            (placing if key in ("gap", "shift") else shaping).extend(each.choices for each in own)
    first, second = (
        {each.key for each in parameters_in(used, space.parameters)} for used in (placing, shaping)
    )
    return first, second


def _check_settable(name: str, space: Space, tables: dict[str, Any]) -> None:
    """All states must be one fabricated design, of one layout."""
    for gene in space.genes:
        if any(each.key == name for each in parameters_in(gene.parameter.ends, space.parameters)):
            raise InputError(f"cannot be set, since the range of {gene.job_key} depends on it")
    known = [each.key for each in space.parameters]
    for key, text in _texts_read_once([tables.get("lattice"), tables.get("stack")]):
        named = [Expression.of_parameter(word) for word in re.findall(NAME, text) if word in known]
        if any(each.key == name for each in parameters_in(named, space.parameters)):
            raise InputError(
                f"cannot be set, since a `{key}` depends on it, and that is the same in all states"
            )


def _texts_read_once(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        for name, each in value.items():
            yield from _texts_read_once(each, key if key in _READ_ONCE else name)
    elif isinstance(value, list):
        for each in value:
            yield from _texts_read_once(each, key)
    elif isinstance(value, str) and key in _READ_ONCE:
        yield key, value
