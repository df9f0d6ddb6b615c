"""What all parts share, and the forms that a value can take."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from pandas import DataFrame

T_co = TypeVar("T_co", covariant=True)
_KEYS = {"start": "from"}  # which Python reserves


@dataclass(frozen=True, repr=False)
class Part:
    """One table of a job file. A key that is None is left out, so the job's schema alone holds defaults."""

    _kind: ClassVar[str | None] = None  # of a shape

    def _given(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if value is not None}

    def _table(self) -> dict[str, Any]:
        kind = {"kind": self._kind} if self._kind else {}
        return kind | {_KEYS.get(name, name): value for name, value in self._given().items()}

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({', '.join(f'{name}={each!r}' for name, each in self._given().items())})"
        )


def as_table(value: Any) -> Any:
    """A part's keys, whose values may be parts in turn. Anything else stays as it is."""
    return value._table() if isinstance(value, Part) else value


@dataclass(frozen=True, repr=False)
class Free(Part):
    """A value that the search chooses from a range.

    Args:
        min: The lower end: a number, or an expression in the job's parameters.
        max: The upper end.
        steps: Makes it an even grid, ends included. In a slab that makes a family, which a library can keep.
    """

    min: float | str
    max: float | str
    steps: int | str | None = None


@dataclass(frozen=True, repr=False)
class Choices(Part, Generic[T_co]):
    """A value that the search chooses from a list.

    Args:
        choices: Numbers or, in a slab or an item, any values.
    """

    choices: Sequence[T_co] | NDArray[Any]


@dataclass(frozen=True, repr=False)
class Grid(Part):
    """Evenly spaced energies, wavelengths or angles, ends included.

    Args:
        start: The first, which a job file calls `from`.
        to: The last.
        points: How many.
    """

    start: float
    to: float
    points: int


# Wherever a number of the structure may stand, a string is an expression in the job's parameters.
Value: TypeAlias = float | str | Free | Choices[float | str]
ComplexValue: TypeAlias = complex | str | Free | Choices[complex | str]
Name: TypeAlias = str | Choices[str]
Numbers: TypeAlias = Sequence[float] | NDArray[np.number[Any]]
Axis: TypeAlias = float | Numbers | Grid
Values: TypeAlias = Sequence[Value] | Numbers
Pair: TypeAlias = Values | Choices[Values]
Points: TypeAlias = Sequence[Values] | NDArray[Any]
File: TypeAlias = str | PathLike[str]
# Numbers in place of a file: rows, or named columns.
Data: TypeAlias = "Sequence[Any] | NDArray[Any] | Mapping[str, Any] | DataFrame"
