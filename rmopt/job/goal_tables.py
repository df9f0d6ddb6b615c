"""The keys of `[light]`, `[[objectives]]` and `[[constraints]]`."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from rmopt.base import limits
from rmopt.base.errors import suggest
from rmopt.job.probe_keys import ProbeKeys
from rmopt.job.schema import (
    TWO,
    NonNegative,
    Offset,
    Positive,
    Table,
    Whole,
    complex_literal,
    complex_number,
)
from rmopt.job.source_tables import TargetKeys
from rmopt.problem.objectives import QUANTITIES
from rmopt.structure.light import POLARIZATIONS, Jones


def _polarization(value: Any) -> Jones | None:
    """None is unpolarised."""
    if isinstance(value, str):
        name = {"te": "s", "tm": "p"}.get(value.strip().lower(), value.strip().lower())
        if name in ("unpolarized", "unpolarised"):
            return None
        if name not in POLARIZATIONS:
            known = [*POLARIZATIONS, "unpolarized", "TE", "TM"]
            raise ValueError(f"{value!r} is no polarisation; {suggest(value, known)}")
        return POLARIZATIONS[name]
    if isinstance(value, dict) and set(value) <= {"s", "p"}:
        value = [value.get("s", 0), value.get("p", 0)]
    if _lists_polarizations(value):
        raise ValueError(
            'can be a list only in an objective or a constraint; "unpolarized" is the mean of s and p'
        )
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError('must be a name, or a Jones vector such as {s = 1, p = "1j"}')
    s, p = map(complex_number, value)
    if (length := (abs(s) ** 2 + abs(p) ** 2) ** 0.5) == 0:
        raise ValueError("a Jones vector cannot be zero")
    return s / length, p / length


def _lists_polarizations(value: Any) -> bool:
    """A list of numbers is a Jones vector."""

    def is_polarization(each: Any) -> bool:
        return isinstance(each, list | dict) or (isinstance(each, str) and complex_literal(each) is None)

    return isinstance(value, list) and any(map(is_polarization, value))


def _polarizations(value: Any) -> list[Jones | None]:
    return list(map(_polarization, value if _lists_polarizations(value) else [value]))


def _bands(value: Any) -> Any:
    return [value] if isinstance(value, list) and value and not isinstance(value[0], list) else value


Polarization = Annotated[Any, BeforeValidator(_polarization)]
Bands = Annotated[list[Annotated[list[Positive], TWO]], Field(min_length=1), BeforeValidator(_bands)]


class Grid(Table):
    start: Positive = Field(alias="from")
    to: Positive
    points: Annotated[Whole, Field(ge=1, le=limits.ENERGIES)]


class Values(Table):
    values: Annotated[list[Positive], Field(min_length=1, max_length=limits.ENERGIES)]


class Illuminated(Table):
    theta: Any = 0.0
    phi: Any = 0.0


class LightTable(Illuminated):
    polarization: Polarization = POLARIZATIONS["s"]
    energy_mev: Any = None
    wavelength_nm: Any = None
    k_parallel: Offset = [0.0, 0.0]


def _order(value: Any) -> Any:
    if isinstance(value, list) and len(value) not in (2, 4):
        raise ValueError("must be m or [m, n]; on two lattices, [m1, n1, m2, n2]")
    return [value, 0] if isinstance(value, int) else value


class Measure(Illuminated, ProbeKeys):
    polarization: Annotated[Any, BeforeValidator(_polarizations)] = []
    parameters: dict[str, Any] = {}
    reduce: Literal["mean", "worst"] = "mean"
    band: Bands = []
    order: Annotated[list[int], BeforeValidator(_order)] = []
    at: Positive = 1.0
    within: Positive = 1.0


class ObjectiveTable(Measure, TargetKeys):
    quantity: Literal[QUANTITIES]  # type: ignore[valid-type]
    goal: Literal["maximize", "minimize", "match"]
    weight: NonNegative = 1.0
    target: Any = None
    up_to: Literal["constant", "constant per energy"] | None = None


class ConstraintTable(Measure):
    quantity: Literal[
        "thickness", "feature", "R", "T", "A", "CD", "amplitude_r", "amplitude_t", "Q", "intensity"
    ]
    min: float = 0.0
    max: float = 0.0
