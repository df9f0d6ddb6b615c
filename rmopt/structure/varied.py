"""Structures that vary: their numbers are `Traced`, and hold a gradient or one value per candidate.

In 1D such a stack stands for a whole batch of candidates. In 2D it is one candidate, since the clipping of
shapes and the choice of orders differ from each to the next.
"""

from collections.abc import Iterator
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

from rmopt.base.tracing import Traced
from rmopt.structure.materials import Material

T = TypeVar("T")


def varied_numbers(value: Any) -> Iterator[Traced]:
    """Those in a frozen value, at any depth."""
    if isinstance(value, Traced):
        yield value
    elif isinstance(value, tuple) or is_dataclass(value):
        for part in value if isinstance(value, tuple) else vars(value).values():
            if type(part) is not float:
                yield from varied_numbers(part)


def is_varied(value: Any) -> bool:
    return next(varied_numbers(value), None) is not None


def as_drawn(value: T) -> T:
    """One candidate's geometry in plain floats. Its materials stay as they are."""
    found: Any = value
    if isinstance(value, Traced):
        found = float(value.value)
    elif type(value) is tuple:
        found = tuple(map(as_drawn, found))
    elif is_dataclass(value) and not isinstance(value, type | Material):
        found = replace(value, **{each.name: as_drawn(getattr(value, each.name)) for each in fields(value)})
    return found
