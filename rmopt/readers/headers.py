"""Finds the columns' names in the text above a table's numbers."""

import re
from typing import NamedTuple

from rmopt.readers.axes import is_unit, names_axis, plain
from rmopt.readers.cells import DELIMITERS, Row, cells_of, numeric_columns
from rmopt.readers.meanings import constant_named
from rmopt.readers.spectrum_names import spectrum_named

_SETTING = re.compile(
    r"\W*([xy][ _-]?(axis)?[ _]?)?(units?|mode)\b|[^\t,;]*?[:=]\"?([\s,;]|$)", re.IGNORECASE
)
_INTRODUCTION = re.compile(r"^\s*(col(umn)?s|format|data|variables|fields)\s*[:=]\s*", re.IGNORECASE)
_OTHER_UNITS = r"[(\[].*[)\]]|%|-+|1|a\.? ?u\.?|arb.*|db|deg\w*|°|rad\w*|counts|(db|1)/\w?m|none|\w+less|"


class Header(NamedTuple):
    names: list[str]
    labels: list[str]  # of the sample that each column belongs to, from a row above the names
    lines: list[int]  # that it takes up


def has_axis(cells: list[str]) -> bool:
    return any(names_axis(cell, is_first=not index) for index, cell in enumerate(cells))


def is_setting(row: Row) -> bool:
    return bool(_SETTING.match(row.text))


def _is_units(cells: list[str]) -> bool:
    return all(is_unit(cell) or re.fullmatch(_OTHER_UNITS, plain(cell)) for cell in cells)


def fitted(row: Row, layout: frozenset[int], width: int, delimiter: str | None) -> list[str] | None:
    """The row as one name for each column, if it can be that. It may have another delimiter than the data."""
    row = row._replace(text=_INTRODUCTION.sub("", row.text))
    if is_setting(row):
        return None
    splits = [(each, cells_of(row.text, each)) for each in dict.fromkeys((delimiter, *DELIMITERS))]
    aligned = re.split(r"\s{2,}", row.text.strip())
    splits.append((None, aligned))
    splits += [(None, row.text.split())] * (" in " not in row.text)
    if delimiter is None and '"' not in row.text:  # "a, b, c" is better split at its commas
        splits.sort(key=lambda split: split[0] is None)
        if not any(name.endswith((",", ";", "|")) for name in aligned):  # but aligned names may hold commas
            splits.insert(0, (None, aligned))
    for used, cells in splits:
        is_as_data = used is not None and used == delimiter and not row.is_comment
        if not max(layout) < len(cells) <= width + 2 * is_as_data or not any(cells[1:]):
            continue
        if numeric_columns(cells) & layout and not _heads_samples(cells):
            continue
        # A title may happen to have one word for each column, so it must also name something.
        names_something = (
            has_axis(cells) or any(map(constant_named, cells)) or any(map(spectrum_named, cells))
        )
        if is_as_data or names_something or _is_units(cells):
            return cells
    return None


def _heads_samples(cells: list[str]) -> bool:
    """Whether numbers in the row are names, such as angles or temperatures, beside that of the axis."""
    return len(cells) > 2 and names_axis(cells[0]) and min(numeric_columns(cells)) > 0


def header_in(texts: list[Row], layout: frozenset[int], width: int, delimiter: str | None) -> Header:
    """Names, units and remarks may each have a row, as may the names of samples above them all."""
    fitting = [(row, cells) for row in texts if (cells := fitted(row, layout, width, delimiter))]
    if not fitting:
        return _short_header(texts, width, delimiter)
    named = [place for place, (_, cells) in enumerate(fitting) if has_axis(cells)]
    first = named[-1] if named else len(fitting) - 1
    row, cells = fitting[first]
    if first and fitting[first - 1][0].line == row.line - 1:
        names_above = has_axis(fitting[first - 1][1])
        first -= (is_unit(cells[0]) and names_above) or (not named and _is_units(cells))
    rows = [fitting[first]]
    rows += [(row, cells) for row, cells in fitting[first + 1 :] if not row.is_comment or _is_units(cells)]
    later = texts[texts.index(rows[-1][0]) + 1 :]
    rows += [(row, row.cells) for row in later[:1] if _is_units(row.cells)]  # one that ends early
    width = max(width, *(len(cells) for _, cells in rows))
    names = [_joined([cells[index] for _, cells in rows if index < len(cells)]) for index in range(width)]
    above = [
        row.cells for row in texts if row.line == rows[0][0].line - 1 and len(row.cells) > 1 and delimiter
    ]
    labels = [*(above[0] if above else []), *[""] * width][:width]
    return Header(names, labels, [row.line for row, _ in rows])


def _short_header(texts: list[Row], width: int, delimiter: str | None) -> Header:
    """Two columns under "Wavelength (nm) Optical density of the film" can be split in one way only."""
    if texts and width == 2:
        axis, *words = cells_of(texts[-1].text, None)
        if names_axis(axis) and (constant_named(rest := " ".join(words)) or spectrum_named(rest)):
            return Header([axis, rest], ["", ""], [texts[-1].line])
    return Header([""] * width, [""] * width, [])


def _joined(parts: list[str]) -> str:
    name, *others = [part for part in parts if part.strip("-")] or [""]  # a dash stands for no unit
    is_bare_unit = [_is_units([part]) and part[0] not in "([" for part in others]
    return " ".join(
        [name, *(f"({part})" if is_bare else part for part, is_bare in zip(others, is_bare_unit))]
    )
