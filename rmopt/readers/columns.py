"""Pairs each column of a user's table with its axis of wavelength or energy."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from rmopt.base.errors import suggest, warn
from rmopt.base.units import Array
from rmopt.readers.axes import (
    ANY_UNIT,
    UNITS,
    energy_of,
    in_unit,
    is_unit,
    kind_in,
    names_axis,
    plain,
    units_in,
    without_factor,
)
from rmopt.readers.blocks import Block
from rmopt.readers.sources import Inline, Reading, Source, record

_NO_SPECTRAL_AXIS = r"angle|theta|θ|aoi|time|temperature|pixels?|thickness|depth|position|voltage"
# These have a unit that an axis might have, or would be taken to have the job's `unit`.
_UNREAD_AXIS = (
    r"\b(k_?0|wave ?vector|rad ?/ ?(\w?m|[fp]s)|detuning|shift|log(10)?|ln"
    r"|ha(rtree)?|ry(dberg)?|[pk]hz|c/a)\b"
    r"|[x×*/] ?10+\b|\b10+ ?(/|[nuμ]m[)\]])"
)
_MENTION = rf"(?:wave\w*|lambda|λ|energy|frequency|units?|vs|x-?axis)\W+(?:in\W+)?(?:{ANY_UNIT})(?![a-z])"


class Curve(NamedTuple):
    energy: Array  # meV, rising
    values: Array


@dataclass(frozen=True)
class Column:
    """A column of values. Each array has one entry for each row of its block."""

    number: int  # from 1
    name: str
    label: str  # of the sample
    values: Array
    is_blank: Array
    is_percent: bool
    block: Block
    unit: str = ""  # of its axis
    energy: Array | None = None  # meV; NaN where the axis is blank

    @classmethod
    def of(cls, block: Block, index: int) -> Self:
        """With no axis."""
        name = block.names[index]
        is_percent = block.is_percent[index] or bool(re.search(r"%|per ?cent|pct", name, re.IGNORECASE))
        return cls(
            index + 1,
            name,
            block.labels[index],
            block.values[:, index],
            block.is_blank[:, index],
            is_percent,
            block,
        )

    @property
    def title(self) -> str:
        """For a message."""
        return f"{self.label} {self.name}".strip() or str(self.number)

    def answers_to(self, asked: object) -> bool:
        """`asked` is its number, its name, or its sample's."""
        return asked in (
            self.number,
            self.title,
            self.name or None,
            self.label or None,
            self.name.partition(" (")[0] or None,
        )


def columns_in(block: Block, source: Source) -> list[Column]:
    """Not the axes themselves, nor a spreadsheet's row numbers. Empty columns count if they have a name."""
    numeric = np.flatnonzero(~np.isnan(block.values).all(axis=0)).tolist()
    if not numeric:
        raise source.fault("holds no finite numbers")
    axes = [index for index in numeric if names_axis(block.names[index], index == numeric[0])]
    if not axes:
        has_counter = (
            len(numeric) > 2 and _counts(block, numeric[0]) and block.values[0, numeric[0]] in (0, 1)
        )
        axes = [numeric[has_counter and not block.names[numeric[0]] and bool(block.names[numeric[1]])]]
    data = [
        index
        for index, name in enumerate(block.names)
        if (index in numeric or (name and block.is_blank[:, index].all()))
        and index not in axes
        and not (index < axes[0] and _counts(block, index))
    ]
    owners = _axes_of(data, axes)
    if len(set(owners)) == 1:  # any others are the same axis in other units
        owners = [tuple(axes)] * len(data)
    read = {twins: _axis(block, twins, source) for twins in dict.fromkeys(owners)}
    columns = []
    for index, twins in zip(data, owners):
        column, (unit, energy) = Column.of(block, index), read[twins]
        label = column.label or (block.labels[twins[0]] if len(read) > 1 else "")
        columns.append(replace(column, unit=unit, energy=energy, label=label))
    return columns


def _counts(block: Block, index: int) -> bool:
    return bool((np.diff(block.values[:, index]) == 1).all())


def _axes_of(data: list[int], axes: list[int]) -> list[tuple[int, ...]]:
    """For each column, the run of axes on its left; or on its right, where the table ends with an axis."""
    runs = [tuple(run.tolist()) for run in np.split(axes, np.flatnonzero(np.diff(axes) > 1) + 1)]
    if data and data[0] < axes[0] and data[-1] < axes[-1]:
        return [next(run for run in runs if run[0] > index) for index in data]
    return [next((run for run in reversed(runs) if run[0] < index), runs[0]) for index in data]


def _axis(block: Block, twins: tuple[int, ...], source: Source) -> tuple[str, Array]:
    """The unit, and each row's energy."""
    with_unit = [index for index in twins if units_in(block.names[index])]
    index = next(
        (index for index in with_unit if source.unit in units_in(block.names[index])), [*with_unit, *twins][0]
    )
    name, factor = without_factor(block.names[index])
    if factor != 1 and source.unit and _is_scaled_unit(source.unit, units_in(name), factor):
        unit, values = source.unit, block.values[:, index]
    else:
        unit, values = _unit(block, name, source), factor * block.values[:, index]
    if (is_bad := (values <= 0) | np.isinf(values)).any():
        raise source.fault(f"line {block.lines[is_bad.argmax()]}: a wavelength or energy must be positive")
    return unit, energy_of(values, unit)


def _is_scaled_unit(unit: str, others: list[str], factor: float) -> bool:
    """As µm is 10⁻⁶ m."""
    _, kind, size = UNITS[unit]
    return any(
        UNITS[each].kind == kind and np.isclose(factor * UNITS[each].size / size, 1) for each in others
    )


def _refuse_unread(name: str, units: list[str], source: Source) -> None:
    text, kinds = plain(name), {UNITS[each].kind for each in units}
    if not kind_in(name) and re.search(rf"\b({_NO_SPECTRAL_AXIS})\b", text):
        raise source.fault(f"its first column is {name!r}, which is no wavelength or energy")
    if re.search(_UNREAD_AXIS, text) or (text.startswith("1/") and "wavelength" in kinds):
        raise source.fault(f"its axis is {name!r}, which rmopt does not convert; save it in nm, eV or THz")
    is_in_hertz = "frequency" in kinds and "rad/s" not in units
    if is_in_hertz and source.unit is None and re.search(r"angular|omega|ω", text):
        raise source.fault(
            f'its axis {name!r} may be ω or ω/2π; set `unit = "{units[0]}"` for ω/2π, '
            "or head it as in `omega (1e12 rad/s)`"
        )


def _unit(block: Block, name: str, source: Source) -> str:
    said, units = name, units_in(name)
    _refuse_unread(name, units, source)
    if not units:
        said, units = _stated_units(block.preamble)
    if not units and source.unit is None and name.lower() == "wl":  # refractiveindex.info's own header
        units = ["um"]
    kind = kind_in(name)
    if source.unit and not units and kind and kind != UNITS[source.unit].kind:
        raise source.fault(f'the header {name!r} contradicts `unit = "{source.unit}"`')
    if source.unit and units and source.unit not in units:
        raise source.fault(f'the header {said!r} contradicts `unit = "{source.unit}"`')
    if source.unit is None and (
        len(units) != 1 or (said != name and kind not in (None, UNITS[units[0]].kind))
    ):
        cause = (
            'its axis has no unit; name the column or pandas\' index, as in "wavelength_nm" or "theta"'
            if isinstance(source.data, Inline)
            else "its first column has no unit; name one in the header"
        )
        raise source.fault(f'{cause}, or set `unit` to "nm", "um", "eV", "meV", "cm-1", "THz" or another')
    return source.unit or units[0]


def _stated_units(preamble: list[str]) -> tuple[str, list[str]]:
    """A line that states the axis's unit, or else those that mention it. A film's thickness is no mention."""
    for line in reversed(preamble):
        value = re.sub(r"^\W*x[ _-]?(axis)?[ _]?units?\W*", "", line, flags=re.IGNORECASE).strip(' \t,;"')
        if is_unit(value) or re.fullmatch(r"wavenumbers?", value.lower()):
            return line.strip(), units_in(value) or ["cm-1"]
        if value != line.strip(' \t,;"') and units_in(value):
            return line.strip(), units_in(value)
    mentions = " ".join(found[0] for line in preamble for found in re.finditer(_MENTION, plain(line)))
    return mentions, units_in(mentions)


def asked_for(columns: list[Column], asked: object, source: Source) -> list[Column]:
    """The columns that the key `column` names."""
    if not (found := [column for column in columns if column.answers_to(asked)]):
        raise source.fault(f"has no column {asked!r}; {suggest(asked, [column.title for column in columns])}")
    return found


def curve_of(parts: Sequence[Column], source: Source, bands: Sequence[tuple[float, float]] = ()) -> Curve:
    """One curve from a column of each block. With `bands` (meV), a bad row outside them is left out."""
    rows = []
    for column in parts:
        assert column.energy is not None
        is_used = ~column.is_blank
        # A blank is a missing reading, but a row or a column with nothing else in it is a fault.
        if not bands:
            is_used |= (column.block.is_blank.sum(axis=1) >= len(column.block.names) - 1) & ~np.isnan(
                column.energy
            )
            _warn_of_gaps(column, source)
        rows.append(np.stack([column.energy, column.values, column.block.lines])[:, is_used | ~is_used.any()])
    _refuse_overlaps(parts, source)
    energy, values, lines = (table := np.hstack(rows))[:, np.argsort(table[0], kind="stable")]
    is_judged = np.any([~((energy < low) | (energy > high)) for low, high in bands or [(0, np.inf)]], axis=0)
    is_finite = np.isfinite(energy) & np.isfinite(values)
    if (is_bad := ~is_finite & (is_judged | ~is_finite.any())).any():
        which = parts[0].title if np.isfinite(energy[is_bad]).all() else f"{parts[0].title}, or its axis,"
        raise source.fault(f"line {lines[is_bad].min():.0f}: column {which} holds no finite number")
    energy, values, lines, is_judged = (each[is_finite] for each in (energy, values, lines, is_judged))
    repeats = np.diff(energy) == 0
    if (clash := repeats & (np.diff(values) != 0) & is_judged[1:]).any():
        first, second = lines[clash.argmax() :][:2]
        raise source.fault(f"lines {first:.0f} and {second:.0f} give two values for one wavelength or energy")
    distinct = np.append(True, ~repeats)
    return Curve(energy[distinct], values[distinct])


def _refuse_overlaps(parts: Sequence[Column], source: Source) -> None:
    """Blocks may continue each other. Those over much the same range are different samples, unless equal."""
    spans = [
        (np.nanmin(each.energy), np.nanmax(each.energy), each) for each in parts if each.energy is not None
    ]
    for (low, high, first), (start, end, second) in pairwise(sorted(spans, key=lambda span: span[:2])):
        is_shared = min(high, end) - start > 0.5 * min(high - low, end - start)
        if is_shared and not np.array_equal(first.values, second.values):
            raise source.fault(
                f"the blocks at lines {first.block.lines[0]} and {second.block.lines[0]} give "
                f"{first.title!r} and {second.title!r} over the same range; set `column`, or keep one"
            )


def _warn_of_gaps(column: Column, source: Source) -> None:
    """Some tables leave k blank where it is negligible, which a line across the gap would not be."""
    filled = np.flatnonzero(~column.is_blank)
    if (is_gap := np.diff(filled) > 1).any():
        line = column.block.lines[filled[is_gap.argmax()] + 1]
        warn(
            f"{source.name}: column {column.title} has blank cells, from line {line}, and is interpolated "
            "across them; write 0 where that is meant"
        )


def record_curves(
    source: Source, read_as: str, used: dict[str, Column], curves: dict[str, Curve], notes: list[str]
) -> None:
    """`used` are the columns, by what each stands for. The range is the one that all curves cover."""
    unit = next(iter(used.values())).unit
    ends = np.array([curve.energy[[0, -1]] for curve in curves.values()])
    low, high = sorted(
        float(f"{end:.12g}") for end in in_unit(np.array([ends[:, 0].max(), ends[:, 1].min()]), unit)
    )
    record(
        Reading(
            source.name,
            read_as,
            notes,
            {meaning: column.name or f"column {column.number}" for meaning, column in used.items()},
            unit,
            (low, high),
            {name: (in_unit(curve.energy, unit), curve.values) for name, curve in curves.items()},
        )
    )
