"""Tunable devices: one design, in several states that differ in some of the job's parameters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from rmopt.problem.expressions import Expression, Scope, evaluated
from rmopt.problem.parameters import Parameter, any_free, parameters_in
from rmopt.problem.space import Space
from rmopt.structure.stack import Stack


@dataclass(frozen=True)
class State:
    """Parameters by name, each set to a number or to an expression in the design's own values."""

    values: tuple[tuple[str, Any], ...] = ()
    only_places: bool = field(default=True, compare=False)  # it changes nothing but gaps and shifts

    def scope(self, parameters: Sequence[Parameter], as_built: Scope) -> Scope:
        """Each parameter's value in this state. One that is an expression follows those that are set."""
        given, scope = dict(self.values), dict(as_built)
        for each in parameters if given else ():
            if each.key in given:
                scope[each.key] = evaluated(given[each.key], as_built)
            elif not each.is_free and isinstance(each.choices[0], Expression):
                scope[each.key] = each.choices[0](scope)
        return scope

    @property
    def label(self) -> str:
        return label_of([self])


AS_BUILT = State()


def label_of(states: Sequence[State]) -> str:
    """Such as "gap = 100, 250; n = 3.4"."""
    texts: dict[str, list[str]] = {}
    for name, value in (pair for state in states for pair in state.values):
        texts.setdefault(name, []).append(value.text if isinstance(value, Expression) else f"{value:g}")
    distinct = {name: list(dict.fromkeys(own)) for name, own in texts.items()}
    return "; ".join(
        f"{name} = {', '.join(own) if len(own) < 5 else f'{own[0]} … {own[-1]}'}"
        for name, own in distinct.items()
    )


@dataclass(frozen=True)
class Device:
    """One design's stack, fixed or varied, as built and in each state that is measured."""

    stacks: Mapping[State, Stack]

    @classmethod
    def of(cls, design: "Stack | Device") -> "Device":
        """A stack by itself is a device with no other state."""
        return design if isinstance(design, Device) else cls({AS_BUILT: design})

    def __getitem__(self, state: State) -> Stack:
        return self.stacks[state]

    @property
    def as_built(self) -> Stack:
        return self.stacks[AS_BUILT]

    def changed(self, change: Callable[[Stack], Stack]) -> Self:
        return type(self)({state: change(stack) for state, stack in self.stacks.items()})


def least_gap(space: Space, state: State, item: int) -> float | None:
    """The narrowest that the gap above an item can be. None if it depends on a free parameter."""
    gap = space.items[item].gap
    if gap.ends or any_free(parameters_in([state.values, gap.choices], space.parameters)):
        return None
    scope = state.scope(space.parameters, space.typical_scope)
    return float(min(evaluated(list(gap.choices), scope), default=gap.low))
