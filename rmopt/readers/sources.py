"""Where a user's numbers come from, and the record of how they were understood."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rmopt.base.errors import InputError
from rmopt.base.units import Array


@dataclass(frozen=True, eq=False)
class Inline:
    """Numbers that stand in a job in place of a file.

    Wrapped, so that the walks over a job's tables take them as one value, however many they are.
    """

    written: Any = field(repr=False)  # a list of rows, or a table of named columns
    key: str = "the inline data"

    def __str__(self) -> str:
        return self.key


@dataclass(frozen=True)
class Source:
    """A table, and the job's keys that say how to read it."""

    data: Path | Inline
    unit: str | None = None
    decimal: str | None = None
    column: Any = None
    holds: str | None = None
    percent: bool | None = None

    @property
    def name(self) -> str:
        return name_of(self.data)

    def fault(self, cause: str) -> InputError:
        return fault_in(self.data, cause)


def name_of(data: Path | Inline) -> str:
    return data.name if isinstance(data, Path) else data.key


def fault_in(data: Path | Inline, cause: str) -> InputError:
    return InputError(cause, file=data if isinstance(data, Path) else "")


@dataclass(frozen=True)
class Reading:
    """How one file was read, for `rmopt check` to say and draw."""

    file: str
    read_as: str
    notes: list[str]
    columns: dict[str, str] = field(default_factory=dict)  # what each column that was used stands for
    unit: str | None = None  # of the axis
    range: tuple[float, float] | None = None  # in that unit
    curves: dict[str, tuple[Array, Array]] = field(default_factory=dict)  # over the axis, after conversion
    pixels: Array | None = None  # [y, x]
    outlines: list[Array] = field(default_factory=list)  # each [corner, xy], in nm

    @property
    def digest(self) -> int:
        """Of its numbers, since files in different folders may share a name."""
        arrays = [*(values for _, values in self.curves.values()), self.pixels, *self.outlines]
        return hash(tuple(each.tobytes() for each in arrays if each is not None))


_readings: ContextVar[list[Reading] | None] = ContextVar("readings", default=None)


@contextmanager
def recorded() -> Iterator[list[Reading]]:
    """Collects the readings of every file that is read inside."""
    readings: list[Reading] = []
    token = _readings.set(readings)
    try:
        yield readings
    finally:
        _readings.reset(token)


def record(reading: Reading) -> None:
    if (readings := _readings.get()) is not None:
        readings.append(reading)
