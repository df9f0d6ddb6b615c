"""Values that may be free, and the freeform layers that are made of them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from rmopt.base.errors import require
from rmopt.base.hashing import ADDED
from rmopt.base.tracing import array_of, number, value_of
from rmopt.base.units import Array
from rmopt.problem.expressions import Scope, evaluated, expressions_in

LEVELS = 1025  # of a gridless slab size, where the slab surrogate stands in for the solver
_ROUNDING = 1e-9  # so that a feature at its bound is not found to be below it


@dataclass(frozen=True)
class Parameter:
    """A value from `choices` or, with none, from `low` to `high`. One choice makes it fixed.

    A choice may be an expression. So may a range's `ends`; `low` and `high` are then 0 and 1.
    """

    key: str
    choices: tuple[Any, ...] = field(default=(), hash=False)  # they may be lists or tables
    low: float = 0.0
    high: float = 0.0
    ends: tuple[Any, ...] = field(default=(), metadata=ADDED)

    @property
    def is_free(self) -> bool:
        return len(self.choices) != 1

    @property
    def is_numeric(self) -> bool:
        return all(type(choice) in (int, float, complex) for choice in self.choices)

    @property
    def is_ordered(self) -> bool:
        if not all(type(choice) in (int, float) for choice in self.choices):
            return False
        steps = np.diff(self.choices)
        return bool((steps > 0).all() or (steps < 0).all())

    @property
    def levels(self) -> int:
        return len(self.choices) or LEVELS

    def at(self, level: int) -> Any:
        return (
            self.choices[level] if self.choices else self.low + (self.high - self.low) * level / (LEVELS - 1)
        )

    @property
    def middle(self) -> Any:
        return self.at(self.levels // 2)

    def resolved(self, drawn: Any, scope: Scope) -> Any:
        """The value that a choice, or a number from `low` to `high`, stands for."""
        if not self.ends:
            return evaluated(drawn, scope)
        low, high = evaluated(list(self.ends), scope)
        require(value_of(low) <= value_of(high), f"the range of {self.key} is empty")
        return number(low + drawn * (high - low))


def scope_of(parameters: Sequence[Parameter], drawn: Mapping[str, Any]) -> dict[str, Any]:
    """Each parameter's value, which may use those before it. One that is not `drawn` takes its middle."""
    scope: dict[str, Any] = {}
    for each in parameters:
        scope[each.key] = each.resolved(drawn.get(each.key, each.middle), scope)
    return scope


def parameters_in(value: Any, parameters: Sequence[Parameter]) -> tuple[Parameter, ...]:
    """Those that the expressions in `value` depend on, through other parameters too."""
    names = {name for expression in expressions_in(value) for name in expression.names}
    for each in reversed(parameters):
        if each.key in names:
            names.update(*(expression.names for expression in expressions_in((each.choices, each.ends))))
    return tuple(each for each in parameters if each.key in names)


def any_free(parameters: Iterable[Parameter]) -> bool:
    return any(each.is_free for each in parameters)


class Freeform(NamedTuple):
    """Any number of stripes, as a run of a family's parameters from `first`: their count, where the first
    begins, and then a share for each width and each spacing in turn.

    Every width and spacing is `feature` plus its share of what is left of the period. So a design is binary
    and keeps its feature size by construction, and a wall's limit is a bound of the search.
    """

    first: int
    most: int  # stripes
    feature: float

    @property
    def places(self) -> slice:
        return slice(self.first, self.first + 2 + 2 * self.most)

    def is_used(self, count: Array) -> Array:
        """Which of the shares play a part, [candidate, share]."""
        return np.arange(2 * self.most) < 2 * np.reshape(count, (-1, 1))

    def in_nm(self, values: Sequence[Any], period: Any) -> list[Any]:
        """The run's values with the start and the shares as lengths. Unused ones are zero."""
        count, start, *shares = values
        stripes = np.reshape(value_of(count), -1)
        used = 2 * int(stripes.max())
        is_used = self.is_used(stripes).T[:used]
        least, whole = self.feature * (1 + _ROUNDING), array_of(period).reshape(-1)
        spare = whole - 2 * stripes * least
        require(value_of(spare) >= 0, "so many stripes do not fit in the period at this feature size")
        weights = (array_of(shares[:used]).reshape(used, -1) + _ROUNDING) * is_used
        lengths = least * is_used + spare * weights / weights.sum(axis=0)
        is_batch = np.ndim(value_of(start)) > 0
        in_nm = [number(each if is_batch else each[0]) for each in (start * whole, *lengths)]
        return [count, *in_nm, *[0.0] * (len(shares) - used)]
