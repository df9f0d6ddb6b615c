"""Takes some candidates out of a varied 1D stack."""

from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

from rmopt.base.tracing import Traced, array_of, number
from rmopt.base.units import Array
from rmopt.structure.stack import Stack
from rmopt.structure.varied import is_varied

T = TypeVar("T")


def of_candidates(value: T, rows: Array) -> T:
    """A frozen value with those `rows` of each number that has one per candidate."""
    chosen: dict[Traced, Any] = {}  # a number that stands in two places stays one number

    def part(each: Any) -> Any:
        if isinstance(each, Traced):
            return chosen.setdefault(each, number(each[rows]) if each.ndim and len(each) > 1 else each)
        if type(each) is tuple:
            return tuple(map(part, each))
        if isinstance(each, Stack) and each.stretch is not None:
            return replace(part(replace(each, stretch=None)), stretch=array_of(part(number(each.stretch))))
        if is_dataclass(each) and not isinstance(each, type) and is_varied(each):
            return replace(each, **{field.name: part(getattr(each, field.name)) for field in fields(each)})
        return each

    return part(value)
