"""`theta` and `phi`: each a number, a list or a range."""

from math import prod
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from rmopt.base import limits
from rmopt.base.errors import InputError, located
from rmopt.job.goal_tables import Illuminated
from rmopt.job.schema import Table, Whole, parse
from rmopt.structure.light import Angles, Light

MOST_DIRECTIONS = 20_000


class _Range(Table):
    start: float = Field(alias="from")
    to: float
    points: Annotated[Whole, Field(ge=1, le=MOST_DIRECTIONS)]


class _Numbers(Table):
    values: Annotated[list[float], Field(min_length=1, max_length=limits.ENERGIES)]


def numbers_from(data: Any) -> tuple[float, ...]:
    """From a number, a list or `{from, to, points}`."""
    if isinstance(data, dict) and not data.keys() & {"min", "choices"}:
        span = parse(_Range, data)
        if span.points == 1 and span.start != span.to:
            raise InputError("a grid that includes both ends needs at least 2", "points")
        values = np.linspace(span.start, span.to, span.points)
        # A range through zero must meet it exactly, since normal incidence has a basis of its own.
        return tuple(np.where(np.abs(values) < 1e-12 * np.abs(values).max(), 0.0, values).tolist())
    try:
        return tuple(
            map(float, parse(_Numbers, {"values": data if isinstance(data, list) else [data]}).values)
        )
    except InputError as error:
        raise InputError(error.cause) from None


def _angles(table: Illuminated, key: str) -> Angles | None:
    if not table.given(key):
        return None
    with located(key):
        values = numbers_from(data := getattr(table, key))
        if key == "theta" and abs(steepest := max(values, key=abs)) >= 90:
            bound = "less than 90" if steepest > 0 else "greater than -90"
            raise InputError(f"must be {bound}, not {steepest:g}")
    return values if isinstance(data, list | dict) else values[0]


def aimed_by(table: Illuminated, light: Light) -> Light:
    """With the angles that the table gives."""
    light = light.aimed(_angles(table, "theta"), _angles(table, "phi"))
    limits.check(prod(light.shape), MOST_DIRECTIONS, "pairs of theta and phi", "phi")
    return light
