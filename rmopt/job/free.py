"""Free values in a job's raw tables, and editing those tables by key."""

import copy
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from rmopt.base.errors import InputError, located, suggest
from rmopt.job.schema import Choices, Range, key_of, parse
from rmopt.problem.expressions import expressions_in
from rmopt.problem.parameters import Parameter

KeyPath = tuple[str | int, ...]


def is_free(value: Any) -> bool:
    return isinstance(value, dict) and bool(value.keys() & {"min", "max", "steps", "choices"})


def parameter(value: Any, key: str) -> Parameter:
    """From a fixed or a free value."""
    if not is_free(value):
        return Parameter(key, (value,))
    with located(key):
        if "choices" in value:
            return Parameter(key, tuple(parse(Choices, value).choices))
        span = parse(Range, value)
        if expressions_in(ends := (span.min, span.max)):
            span.refuse(["steps"], "cannot go with an end that depends on a free parameter")
            return Parameter(key, (), 0.0, 1.0, ends)
        if span.min > span.max:
            raise InputError(f"min ({span.min:g}) is greater than max ({span.max:g})")
        if span.steps == 1 and span.min != span.max:
            raise InputError("a grid that includes both ends needs at least 2", "steps")
    if span.steps or span.min == span.max:
        return Parameter(key, tuple(dict.fromkeys(np.linspace(span.min, span.max, span.steps or 1).tolist())))
    return Parameter(key, (), span.min, span.max)


def free_values(data: Any, path: KeyPath = ()) -> Iterator[tuple[KeyPath, Parameter]]:
    if path and is_free(data):
        yield path, parameter(data, key_of(path))
    elif isinstance(data, dict | list):
        for part, value in data.items() if isinstance(data, dict) else enumerate(data):
            yield from free_values(value, (*path, part))


def trial_values(each: Parameter) -> tuple[Any, ...]:
    """Values that cover all that can be wrong with a parameter: a grid's ends, or else every choice."""
    if not each.choices:
        return each.low, each.high
    return tuple(dict.fromkeys((each.choices[0], each.choices[-1]))) if each.is_ordered else each.choices


def substituted(data: Any, values: Mapping[KeyPath, Any]) -> Any:
    """A copy of `data` with new values at some paths. Only what lies on those paths is copied."""
    data = copy.copy(data)
    for path, value in values.items():
        parent = data
        for part in path[:-1]:
            parent[part] = copy.copy(parent.get(part, {}) if isinstance(parent, dict) else parent[part])
            parent = parent[part]
        parent[path[-1]] = value
    return data


def path_of(key: str, data: Any) -> KeyPath:
    """The path of a key such as `stack.items[1].gap`. The last part need not exist yet."""
    words = re.findall(r"[^.\[\]]+", key)
    path: list[str | int] = []
    for depth, word in enumerate(words):
        if isinstance(data, list) and word.isdigit() and int(word) < len(data):
            path.append(int(word))
            data = data[int(word)]
        elif isinstance(data, dict) and (word in data or depth == len(words) - 1 or depth == 0):
            path.append(word)
            data = data.get(word, {})
        elif isinstance(data, dict):
            raise InputError(f"the job has no {word!r} there; {suggest(word, data)}", key)
        else:
            has = f"has entries 0 to {len(data) - 1}" if isinstance(data, list) else "is a single value"
            raise InputError(f"{key_of(path)} {has}", key)
    if not path:
        raise InputError("an empty key names nothing")
    return tuple(path)
