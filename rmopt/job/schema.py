"""The job file's tables and keys, with every free value already fixed, and the messages for bad ones."""

import cmath
import re
from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal, TypeVar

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
from rmopt.problem.objectives import QUANTITIES
from rmopt.structure.light import POLARIZATIONS


def complex_literal(text: str) -> complex | None:
    """The number that text such as "13.03 + 0.033i" spells, if it does."""
    text = re.sub(r"\*?[ij]$", "j", "".join(text.lower().replace("\u2212", "-").split()))
    try:
        return complex(re.sub(r"\*j", "j", text))
    except ValueError:
        return None


def _complex(value: Any) -> complex:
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


def _polarization(value: Any) -> tuple[complex, complex]:
    if isinstance(value, str):
        name = {"te": "s", "tm": "p"}.get(value.strip().lower(), value.strip().lower())
        if name not in POLARIZATIONS:
            raise ValueError(f"{value!r} is no polarisation; {suggest(value, [*POLARIZATIONS, 'TE', 'TM'])}")
        return POLARIZATIONS[name]
    if isinstance(value, dict) and set(value) <= {"s", "p"}:
        value = [value.get("s", 0), value.get("p", 0)]
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError('must be a name, or a Jones vector such as {s = 1, p = "1j"}')
    s, p = map(_complex, value)
    if (length := (abs(s) ** 2 + abs(p) ** 2) ** 0.5) == 0:
        raise ValueError("a Jones vector cannot be zero")
    return s / length, p / length


def _pair(value: Any) -> Any:
    return value if isinstance(value, list) else [value, 0.0]


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _bands(value: Any) -> Any:
    return [value] if isinstance(value, list) and value and not isinstance(value[0], list) else value


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


_VARIES = WrapValidator(_each_candidate)
Complex = Annotated[Any, BeforeValidator(_complex), _VARIES]
Polarization = Annotated[Any, BeforeValidator(_polarization)]
Whole = Annotated[int, BeforeValidator(_whole)]
Real = Annotated[float, Field(allow_inf_nan=False), _VARIES]
Positive = Annotated[float, Field(gt=0), _VARIES]
NonNegative = Annotated[float, Field(ge=0), _VARIES]
Length = Annotated[float, Field(ge=0, le=limits.LENGTH), _VARIES]
Period = Annotated[float, Field(ge=1e-6, le=limits.LENGTH), _VARIES]
Coordinate = Annotated[float, Field(ge=-limits.LENGTH, le=limits.LENGTH), _VARIES]
Theta = Annotated[float, Field(gt=-90, lt=90)]
_TWO = Field(min_length=2, max_length=2)
Point = Annotated[list[Coordinate], _TWO]
Offset = Annotated[Point, BeforeValidator(_pair)]
Sizes = Annotated[list[Length], _TWO]
Bands = Annotated[list[Annotated[list[Positive], _TWO]], Field(min_length=1), BeforeValidator(_bands)]
Unit = Annotated[
    Literal["nm", "um", "eV", "meV"], BeforeValidator(lambda unit: "um" if unit in ("µm", "μm") else unit)
]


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


class LatticeTable(Table):
    period: Annotated[list[Period], Field(min_length=1, max_length=2), BeforeValidator(_listed)] = []
    vectors: Annotated[list[Point], _TWO] = []
    harmonics: Annotated[Whole, Field(ge=1, le=limits.HARMONICS)]
    accuracy: Annotated[float, Field(ge=1e-9, le=0.5)] = 0.01


class Grid(Table):
    start: Positive = Field(alias="from")
    to: Positive
    points: Annotated[Whole, Field(ge=1, le=limits.ENERGIES)]


class Values(Table):
    values: Annotated[list[Positive], Field(min_length=1, max_length=limits.ENERGIES)]


class Illuminated(Table):
    theta: Theta = 0.0
    phi: float = 0.0
    polarization: Polarization = POLARIZATIONS["s"]


class LightTable(Illuminated):
    energy_mev: Any = None
    wavelength_nm: Any = None
    k_parallel: Offset = [0.0, 0.0]


class Drude(Table):
    eps_inf: Complex = 1.0
    plasma_mev: NonNegative
    damping_mev: Real


class Oscillator(Table):
    strength: Real
    energy_mev: Positive
    damping_mev: Real


class Lorentz(Table):
    eps_inf: Complex = 1.0
    oscillators: list[Oscillator]


class Sellmeier(Table):
    b: list[Real]
    c_um2: list[NonNegative]
    eps_inf: Real = 1.0


class MaterialTable(Table):
    eps: Complex = None
    slope_per_mev: Complex = 0j
    at_mev: Positive = 1.0
    n: Complex = None
    drude: Drude | None = None
    lorentz: Lorentz | None = None
    sellmeier: Sellmeier | None = None
    database: str = ""
    file: str = ""
    unit: Unit | None = None
    decimal: Literal[".", ","] | None = None
    gain: bool = False


class ShapeTable(Table):
    kind: Literal["stripe", "rectangle", "circle", "ellipse", "polygon", "pixels", "freeform"]
    material: str = ""
    center: Offset = [0.0, 0.0]
    width: Length = 0.0
    size: Sizes = []
    radius: Length = 0.0
    radii: Sizes = []
    angle: Real = 0.0
    vertices: Annotated[list[Point], Field(min_length=3, max_length=limits.VERTICES)] = []
    file: str = ""
    materials: Annotated[list[str], Field(min_length=1, max_length=256)] = []


class LayerTable(Table):
    thickness: Length
    material: str
    shapes: Annotated[list[ShapeTable], Field(max_length=limits.SHAPES)] = []


class SlabTable(Table):
    layers: Annotated[list[LayerTable], Field(min_length=1, max_length=limits.LAYERS)]


class ItemTable(Table):
    slab: str
    gap: Length = 0.0
    shift: Offset = [0.0, 0.0]
    flip: bool = False
    mirror: bool = False
    rotate: float = 0.0


class StackTable(Table):
    above: str = "air"
    below: str = "air"
    spacer: str = "air"
    items: Annotated[list[dict[str, Any]], Field(max_length=limits.ITEMS)] = []
    count: Any = None


class Measure(Illuminated):
    reduce: Literal["mean", "worst"] = "mean"
    band: Bands = []
    order: Annotated[list[int], _TWO, BeforeValidator(lambda m: [m, 0] if isinstance(m, int) else m)] = []
    at: Positive = 1.0
    within: Positive = 1.0


class ObjectiveTable(Measure):
    quantity: Literal[QUANTITIES]  # type: ignore[valid-type]
    goal: Literal["maximize", "minimize", "match"]
    weight: NonNegative = 1.0
    target: Any = None
    unit: Unit | None = None
    decimal: Literal[".", ","] | None = None
    column: Any = None
    percent: bool | None = None


class ConstraintTable(Measure):
    quantity: Literal["thickness", "feature", "R", "T", "A", "CD", "Q"]
    min: float = 0.0
    max: float = 0.0


class RobustTable(Table):
    gap: Length = 0.0
    shift: Length = 0.0
    thickness: Length = 0.0
    width: Length = 0.0
    samples: Annotated[Whole, Field(ge=2, le=1000)] = 8
    reduce: Literal["mean", "worst"] = "mean"


class SearchTable(Table):
    evaluations: Annotated[Whole, Field(ge=1, le=limits.EVALUATIONS)] = 20_000
    seconds: Annotated[float, Field(gt=0, le=1e7)] | None = None
    route: Literal["auto", "library", "surrogate", "direct"] = "auto"
    seed: Annotated[Whole, Field(ge=0)] = 0
    verify: Annotated[Whole, Field(ge=1, le=1000)] = 5
    recheck: Annotated[Whole, Field(ge=0, le=1000)] | None = None
    tolerance: Annotated[float, Field(ge=1e-8, le=0.1)] = 1e-3
    islands: Annotated[Whole, Field(ge=1, le=1000)] | None = None
    pareto: bool = False
    screen: bool | None = None
    sensitivity_nm: Annotated[float, Field(gt=0, le=1000)] = 2.0


class JobTable(Table):
    """Tables that may hold expressions are checked once those have values."""

    parameters: dict[str, Any] = {}
    lattice: dict[str, Any]
    light: LightTable
    materials: dict[str, dict[str, Any]] = {}
    slabs: dict[str, dict[str, Any]] = {}
    stack: StackTable = StackTable.model_construct()
    objectives: list[ObjectiveTable] = []
    constraints: list[ConstraintTable] = []
    robust: RobustTable | None = None
    search: SearchTable = SearchTable.model_construct()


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
