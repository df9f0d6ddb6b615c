"""Reads users' tables, as spectrometers, spreadsheets and refractiveindex.info write them."""

import csv
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rmopt.base.errors import InputError
from rmopt.base.files import read_text
from rmopt.base.units import Array

HASH_COMMENT = r"#(?!N/A|[A-Z/0]+[!?])"  # a spreadsheet's #N/A or #DIV/0! is a bad cell, not a comment
_COMMENT = re.compile(rf"\s*[\"']?({HASH_COMMENT}|//|!|%\s|%$|%%|>>)")
_REMARK = re.compile(r"\s+(#|//).*")
_GROUPING = re.compile(r"(?<=\d)[ '’\u00a0\u202f\u2009](?=\d{3}(\D|$))")
_NUMBERS = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}(\{other}\d{{3}})+)(\{mark}\d+|\.)?|\{mark}\d+)([eE][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_DELIMITERS = (";", "\t", "|", None, ",")  # None is any white space


@dataclass(frozen=True)
class Block:
    """A run of numeric rows under one header."""

    names: list[str]  # one per column, empty if there is no header
    values: Array  # [row, column]; NaN where a cell is not a number
    lines: list[int]
    percent: list[bool]  # the column's cells end in %
    preamble: str


def _cells(line: str, delimiter: str | None) -> list[str]:
    line = _REMARK.sub("", line)
    if delimiter is None:
        # A unit belongs to the name before it.
        return [
            cell.strip('"')
            for cell in re.findall(
                r'"[^"]*"|\S+(?:\s+(?:[(\[][^)\]]*[)\]]|(?:in |/ )?(?:nm|[uµμ]m|m?eV)\b))?', line
            )
        ]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    while cells and not cells[-1].strip():
        cells.pop()
    return [cell.strip() for cell in cells]


def _plain(cell: str) -> str:
    return _GROUPING.sub("", cell.replace("\u2212", "-").removeprefix("'").removesuffix("%").strip())


def _marks(cell: str) -> str:
    """The decimal marks under which the cell is a number."""
    return "".join(mark for mark, pattern in _NUMBERS.items() if pattern.fullmatch(_plain(cell)))


def _numeric_columns(cells: list[str]) -> frozenset[int]:
    return frozenset(index for index, cell in enumerate(cells) if _marks(cell))


def _is_row(cells: list[str]) -> bool:
    return len(_numeric_columns(cells)) > 1 and "," not in cells


def _decimal_mark(rows: "list[_Row]", asked: str | None, path: Path) -> str:
    sure: dict[str, tuple[int, str]] = {}
    unsure: dict[str, tuple[int, str]] = {}
    for line, cells, *_ in rows:
        for cell in cells:
            if len(marks := _marks(cell)) == 1:
                sure.setdefault(marks, (line, cell))
            elif marks:
                unsure |= {mark: (line, cell) for mark in marks if mark in cell and mark not in unsure}
    if asked is None and len(sure) == 1:
        return next(iter(sure))
    if len(sure) > 1 or (asked and set(sure) - {asked}):
        line, cell = sure["," if asked in (None, ".") else "."]
        raise InputError(
            f"line {line}: {cell!r} has another decimal mark than the rest; use one throughout", file=path
        )
    if asked is None and "," in unsure:
        line, cell = unsure[","]
        raise InputError(
            f"line {line}: the comma in {cell!r} may mark decimals or thousands; "
            'set `decimal = ","` or `"."`',
            file=path,
        )
    return asked or "."


class _Row(NamedTuple):
    line: int
    cells: list[str]
    is_comment: bool
    numeric: frozenset[int]


def _rows(path: Path) -> tuple[list[_Row], str | None]:
    """The rows that are not empty, split by the delimiter that gives the most rows of numbers."""
    text = unicodedata.normalize("NFKC", read_text(path))
    lines = [(number, line) for number, line in enumerate(text.split("\n"), start=1) if line.strip()]
    sample = [line for _, line in lines[:400] + lines[400:][-100:] if not _COMMENT.match(line)]
    delimiter = max(_DELIMITERS, key=lambda each: sum(_is_row(_cells(line, each)) for line in sample))
    rows = []
    for number, line in lines:
        comment = _COMMENT.match(line)
        if cells := _cells(line[comment.end() :].strip() if comment else line, delimiter):
            rows.append(
                _Row(number, cells, bool(comment), frozenset() if comment else _numeric_columns(cells))
            )
    return rows, delimiter


def read_blocks(path: Path, decimal: str | None = None) -> list[Block]:
    rows, delimiter = _rows(path)
    layouts = Counter(row.numeric for row in rows if len(row.numeric) > 1)
    if not layouts:
        raise InputError("holds no rows of two or more numbers", file=path)
    layout = layouts.most_common(1)[0][0]

    def is_heading(row: _Row) -> bool:
        fits = not row.is_comment or len(row.cells) == max(layout) + 1
        return fits and _is_header(row.cells, layout) and _names_axis(row.cells)

    # A title may hold a row or two of numbers (a date, a count of points), so data starts under the heading.
    full = [index for index, row in enumerate(rows) if row.numeric >= layout]
    start = next((index for index in range(full[:3][-1]) if is_heading(rows[index])), full[0])
    blocks: list[tuple[list[_Row], list[_Row]]] = []
    texts = rows[:start]
    for row in rows[start:]:
        if not row.numeric & layout:
            texts.append(row)
            continue
        if min(layout) not in row.numeric:
            raise InputError(f"line {row.line}: {row.cells[min(layout)]!r} is not a number", file=path)
        if not blocks or any(map(is_heading, texts)):
            blocks.append((texts, []))
        elif stray := next((text for text in texts if not text.is_comment), None):
            text = " ".join(stray.cells)[:60]
            raise InputError(f"line {stray.line}: {text!r} is not numbers, a header or a comment", file=path)
        blocks[-1][1].append(row)
        texts = []
    mark = _decimal_mark([row for _, data in blocks for row in data], decimal, path)
    return [
        _block([row.cells for row in texts], data, layout, mark, 2 if delimiter else 0, path)
        for texts, data in blocks
    ]


def _is_header(cells: list[str], layout: frozenset[int]) -> bool:
    return len(cells) > 1 and not _numeric_columns(cells) & layout and any(cells[1:])


def _names_axis(cells: list[str]) -> bool:
    return any(AXIS_NAME.search(cell) for cell in cells)


AXIS_NAME = re.compile(
    r"wave|lambda|λ|energ|photon|(?<![a-z])(wl|nm|[uµμ]m|m?ev)(?![a-z])|micro[nm]|nanom", re.IGNORECASE
)


def _block(
    texts: list[list[str]],
    data: list[_Row],
    layout: frozenset[int],
    mark: str,
    spare: int,
    path: Path,
) -> Block:
    """A header may have `spare` names more than there are columns."""
    width = max(len(row.cells) for row in data)
    headers = [cells for cells in texts if _is_header(cells, layout) or (cells and _names_axis(cells))]
    if (
        headers
        and _names_axis(headers[-1])
        and 1 < len(headers[-1]) < max(_numeric_columns(data[0][1]), default=0) + 1
    ):
        raise InputError(
            f"line {data[0][0]} has more numbers than the header has names; if its commas mark decimals, "
            "save the file with semicolons or tabs between the columns",
            file=path,
        )
    # Names and units may stand on two rows. A header in words that were split apart names no column.
    fitting = [
        cells for cells in headers if max(layout) < len(cells) <= width + spare and _is_header(cells, layout)
    ]
    fitting = fitting[-2:] if fitting and _is_units(fitting[-1]) else fitting[-1:]
    width = max([width, *map(len, fitting)])
    names = [
        " ".join(cells[index] for cells in fitting if index < len(cells)).strip() for index in range(width)
    ]
    values, percent = np.full((len(data), width), np.nan), [False] * width
    for row, (_, cells, *_) in enumerate(data):
        for index, cell in enumerate(cells):
            if _marks(cell):
                values[row, index] = float(
                    _plain(cell).replace("," if mark == "." else ".", "").replace(",", ".")
                )
                percent[index] |= cell.endswith("%")
    return Block(
        names, values, [line for line, *_ in data], percent, "\n".join(" ".join(cells) for cells in texts)
    )


def _is_units(cells: list[str]) -> bool:
    return all(
        re.fullmatch(r"[(\[]?(nm|[uµμ]m|m?ev|%|-|1|a\.u\.|)[)\]]?", cell, re.IGNORECASE) for cell in cells
    )
