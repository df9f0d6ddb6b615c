"""What the job file's tables are made of: the types of their values, and the messages for bad ones."""

import cmath
import re
from collections.abc import Callable, Sequence
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    WrapValidator,
    model_validator,
)

from rmopt.base import limits
from rmopt.base.errors import Impossible, InputError, suggest
from rmopt.base.tracing import Traced
from rmopt.problem.expressions import Expression
from rmopt.readers.axes import UNITS, is_unit, units_in
from rmopt.readers.cells import normalized


def complex_literal(text: str) -> complex | None:
    """The number that text such as "13.03 + 0.033i" spells, if it does."""
    text = re.sub(r"\*?[ij]$", "j", "".join(text.lower().replace("\u2212", "-").split()))
    try:
        return complex(re.sub(r"\*j", "j", text))
    except ValueError:
        return None


def complex_number(value: Any) -> complex:
    try:
        if isinstance(value, bool):
            raise TypeError
        number = complex(complex_literal(value) if isinstance(value, str) else value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f'{value!r} is not a number; write a complex one as "13.03+0.033j"') from None
    if not cmath.isfinite(number):
        raise ValueError("must be a finite number")
    return number


def _each_candidate(value: Any, validate: Callable[[Any], Any]) -> Any:
    """A varied number (see `structure.varied`) passes as it is, if each candidate's value would."""
    if not isinstance(value, Traced):
        return validate(value)

    def is_valid(number: Any) -> bool:
        try:
            validate(number.item())
        except ValidationError:
            return False
        return True

    numbers = value.value
    if not numbers.ndim:
        validate(numbers.item())
    elif not (np.isfinite(numbers).all() and is_valid(numbers.min()) and is_valid(numbers.max())):
        raise Impossible(np.array(list(map(is_valid, numbers))))
    return value


def _pair(value: Any) -> Any:
    return value if isinstance(value, list) else [value, 0.0]


def listed_if_single(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _unit(value: Any) -> Any:
    """However a header might spell it."""
    spelling = normalized(value) if isinstance(value, str) else ""
    if not is_unit(spelling):
        raise ValueError(f"{value!r} is not valid; {suggest(value, UNITS)}")
    return units_in(spelling)[0]


_VARIES = WrapValidator(_each_candidate)
Complex = Annotated[Any, BeforeValidator(complex_number), _VARIES]
Whole = Annotated[int, BeforeValidator(_whole)]
Real = Annotated[float, Field(allow_inf_nan=False), _VARIES]
Positive = Annotated[float, Field(gt=0), _VARIES]
NonNegative = Annotated[float, Field(ge=0), _VARIES]
Length = Annotated[float, Field(ge=0, le=limits.LENGTH), _VARIES]
Period = Annotated[float, Field(ge=1e-6, le=limits.LENGTH), _VARIES]
Coordinate = Annotated[float, Field(ge=-limits.LENGTH, le=limits.LENGTH), _VARIES]
WallAngle = Annotated[float, Field(ge=-80, le=80), _VARIES]
TWO = Field(min_length=2, max_length=2)
Point = Annotated[list[Coordinate], TWO]
Offset = Annotated[Point, BeforeValidator(_pair)]
Sizes = Annotated[list[Length], TWO]
Unit = Annotated[str, BeforeValidator(_unit)]


class Table(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False, frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in data if isinstance(data, dict) else ():
            if key not in known:
                raise _KeyFault(key, f"unknown key; {suggest(key, known)}")
        return data

    def given(self, *names: str) -> list[str]:
        return [name for name in names if name in self.model_fields_set]

    def one_of(self, *names: str) -> str:
        if len(given := self.given(*names)) != 1:
            listed = ", ".join(f"`{name}`" for name in given or names)
            raise InputError(f"takes only one of {listed}" if given else f"needs one of {listed}")
        return given[0]

    def refuse(self, names: Sequence[str], reason: str) -> None:
        for name in self.given(*names):
            raise InputError(reason, name)


class _KeyFault(ValueError):
    def __init__(self, key: str, cause: str) -> None:
        super().__init__(cause)
        self.key = key


def _or_expression(value: Any, validate: Callable[[Any], Any]) -> Any:
    return value if isinstance(value, Expression) else validate(value)


class Range(Table):
    min: Annotated[float, WrapValidator(_or_expression)]
    max: Annotated[float, WrapValidator(_or_expression)]
    steps: Annotated[Whole, Field(ge=1, le=limits.FAMILY)] | None = None


class Choices(Table):
    choices: Annotated[list[Any], Field(min_length=1, max_length=limits.FAMILY)]


T = TypeVar("T", bound=Table)
_CAUSES = {
    "missing": "is missing",
    "model_type": "must be a table",
    "dict_type": "must be a table",
    "list_type": "must be a list",
    "float_type": "must be a number",
    "int_type": "must be a whole number",
    "bool_type": "must be true or false",
    "string_type": "must be a name in quotes",
    "finite_number": "must be a finite number",
    "greater_than": "must be greater than {gt:g}",
    "greater_than_equal": "must be at least {ge:g}",
    "less_than": "must be less than {lt:g}",
    "less_than_equal": "must be within the limit of {le:,.8g}",
    "too_short": "needs at least {min_length} entries",
    "too_long": "has {actual_length} entries, past the limit of {max_length}",
}


def key_of(path: Sequence[str | int]) -> str:
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path).removeprefix(".")


def parse(table: type[T], data: Any) -> T:
    try:
        return table.model_validate(data)
    except ValidationError as faults:
        fault = faults.errors()[0]
    path, context, given = list(fault["loc"]), fault.get("ctx", {}), fault["input"]
    if isinstance(context.get("error"), _KeyFault):
        path.append(context["error"].key)
    if "error" in context:
        cause = str(context["error"])
    elif isinstance(given, dict) and given.keys() & {"min", "choices"} and fault["type"] != "missing":
        cause = "cannot be left free; only a value of the structure can"
    elif fault["type"] == "literal_error":
        options = [option.strip("' ") for option in context["expected"].replace(" or ", ", ").split(", ")]
        cause = f"{given!r} is not valid; {suggest(given, options)}"
    else:
        cause = _CAUSES.get(fault["type"], fault["msg"]).format(**context)
        cause += "" if isinstance(given, dict | list) else f", not {given!r}"
    raise InputError(cause, key_of(path))
