"""The keys that say where a job's measured or drawn data is, and how to read it."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from rmopt.job.schema import NonNegative, Table, Unit, Whole
from rmopt.readers.sources import Inline

DATA_KEYS = ("file", "data")  # numbers may stand under either


def _name_or_numbers(value: Any) -> str | Inline:
    if not isinstance(value, str | Inline | list | dict):
        raise ValueError("must be a file's name in quotes, or a list or a table of numbers")
    return value if isinstance(value, str | Inline) else Inline(value)


def _columns(value: Any) -> Any:
    if not all(type(each) in (int, str) for each in (value if isinstance(value, list) else [value])):
        raise ValueError("must be a column's name, or its number from 1")
    return value


NameOrNumbers = Annotated[Any, BeforeValidator(_name_or_numbers)]


class ColumnKeys(Table):
    unit: Unit | None = None
    decimal: Literal[".", ","] | None = None
    column: Annotated[Any, BeforeValidator(_columns)] = None


class TargetKeys(ColumnKeys):
    holds: Literal["fraction", "absorbance", "dB", "degrees", "radians"] | None = None
    percent: bool | None = None


class MeasuredKeys(ColumnKeys):
    database: str = ""
    file: NameOrNumbers = ""
    data: NameOrNumbers = ""
    holds: Literal["nk", "eps", "delta_beta"] | None = None
    k_outside: NonNegative | None = None
    gain: bool = False


class DrawingKeys(Table):
    file: NameOrNumbers = ""
    data: NameOrNumbers = ""
    transpose: bool = False
    variable: str = ""
    cell: str = ""
    layer: Annotated[Whole, Field(ge=0)] | None = None
    datatype: Annotated[Whole, Field(ge=0)] | None = None


def user_path(folder: Path, name: str) -> Path:
    """Relative to the job file. A path typed on Windows works elsewhere too."""
    path = folder / name
    return folder / name.replace("\\", "/") if "\\" in name and not path.exists() else path


def data_at(folder: Path, given: Any) -> Path | Inline:
    """`given` is a file's name, or the numbers themselves."""
    if isinstance(given, str):
        return user_path(folder, given)
    return given if isinstance(given, Inline) else Inline(given)
