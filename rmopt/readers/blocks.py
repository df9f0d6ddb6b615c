"""A table's numbers under their names, whatever they were read from."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from rmopt.base.errors import InputError
from rmopt.base.units import Array
from rmopt.readers.sources import Inline


@dataclass(frozen=True)
class Block:
    """A run of numeric rows under one header."""

    names: list[str]  # one per column, empty if there is no header
    values: Array  # [row, column]; NaN where a cell is not a number
    lines: list[int]
    is_percent: list[bool]  # the column's cells end in %
    preamble: list[str]  # the other lines of text above
    labels: list[str]  # of the sample that each column belongs to
    is_blank: Array  # [row, column]

    @classmethod
    def of(cls, names: list[str], values: Array, lines: list[int], preamble: list[str] | None = None) -> Self:
        """With no blank cells."""
        width = len(names)
        return cls(
            names, values, lines, [False] * width, preamble or [], [""] * width, np.zeros(values.shape, bool)
        )

    def with_real_columns(self) -> Self:
        """Each complex column becomes two, its real and its imaginary part."""
        indices, names = [], []
        columns: list[Array] = []
        for index, (name, values) in enumerate(zip(self.names, self.values.T)):
            imaginary = np.where(np.isnan(values), np.nan, values.imag)
            parts = {"Re ": values.real, "Im ": imaginary} if values.imag.any() else {"": values.real}
            indices += [index] * len(parts)
            names += [name and prefix + name for prefix in parts]
            columns += parts.values()
        return replace(
            self,
            names=names,
            values=np.column_stack(columns),
            is_percent=[self.is_percent[index] for index in indices],
            labels=[self.labels[index] for index in indices],
            is_blank=self.is_blank[:, indices],
        )


def inline_block(data: Inline) -> Block:
    """From a table of named columns, or from rows with no header. A complex column counts as two."""
    if isinstance(data.written, dict):
        named = [(str(name), _numbers(values, 1, str(name))) for name, values in data.written.items()]
        longest = max((values.size for _, values in named), default=1)
        for name, values in named:
            if values.size != longest and values.ndim:
                raise InputError(f"has {len(values)} values, and another column has {longest}", name)
    else:
        rows = _numbers(data.written, 2)
        if 1 < len(rows) <= 3 < rows.shape[1]:  # given as (axis, values), and not as rows
            rows = rows.T
        named = [("", column) for column in rows.T]
    if len(named) < 2:
        raise InputError("needs a column of wavelengths or energies, and one of values")
    table = np.column_stack(np.broadcast_arrays(*(values for _, values in named)))
    return Block.of([name for name, _ in named], table, list(range(1, len(table) + 1))).with_real_columns()


def _numbers(written: Any, dimensions: int, key: str = "") -> Array:
    """One number may stand for a whole column."""
    try:
        values = np.array(written, complex)
    except (TypeError, ValueError, OverflowError):
        values = np.empty(0)
    if not values.size or values.ndim not in ((0, 1) if dimensions == 1 else (2,)):
        form = "a list of numbers" if dimensions == 1 else "equally long rows of numbers, or named columns"
        raise InputError(f"must be {form}", key)
    return values
