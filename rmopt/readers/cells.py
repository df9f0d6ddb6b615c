"""Splits lines of text into cells, and reads numbers in any locale."""

import csv
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from rmopt.base.errors import InputError

HASH_COMMENT = r"#(?!N/A|[A-Z/0]+[!?])"  # a spreadsheet's #N/A or #DIV/0! is a bad cell, not a comment
_COMMENT = rf"\s*[\"']?({HASH_COMMENT}|//|!|%\s|%$|%%|>>)"
_REMARK = re.compile(r"\s+(#|//).*")
_GROUPING = re.compile(r"(?<=\d)[ '’\u00a0\u202f\u2009](?=\d{3}(\D|$))")
_NUMBERS = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}(\{other}\d{{3}})+)(\{mark}\d+|\.)?|\{mark}\d+)([eEdD][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_UNSIGNED = r"(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"
_COMPLEX = re.compile(rf"\(?([+-]?{_UNSIGNED}[+-]{_UNSIGNED})[ij]\)?")  # as NumPy and MATLAB save it
DELIMITERS = (";", "\t", "|", None, ",")  # None is any white space
_PHRASE = (
    r"(?i:refractive index(?: n\b)?|(?:extinction|absorption) coeff\w*(?: k\b)?|photon energy|optical density"
    r"|wave (?:length|number)|(?:real|imaginary) part)"
)
_TRAILING_UNIT = r"(?:\s+(?!\S*\d[ij]\))(?:[(\[][^)\]]*[)\]]|(?:in |/ )?(?:nm|[uμ]m|[mk]?eV|THz|cm\^?-1)\b))?"
_WORD = re.compile(rf'"[^"]*"|(?:{_PHRASE}\S*|\S+){_TRAILING_UNIT}')


class Row(NamedTuple):
    line: int
    text: str  # without a comment's mark
    cells: list[str]
    is_comment: bool
    numeric: frozenset[int]


def normalized(text: str) -> str:
    text = re.sub("[⁻⁰¹²³⁴-⁹]+", r"^\g<0>", text)  # or else 10⁴ would become 104
    return unicodedata.normalize("NFKC", re.sub("¯(?=[ri])", "ε", text))  # as Horiba's files spell ε


def cells_of(line: str, delimiter: str | None) -> list[str]:
    line = _REMARK.sub("", line)
    if delimiter is None:  # a unit belongs to the name before it
        return [cell.strip('"') for cell in _WORD.findall(line)]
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
    digits = _plain(cell)
    if _COMPLEX.fullmatch(digits):
        return "." if "." in digits else ".,"
    return "".join(mark for mark, pattern in _NUMBERS.items() if pattern.fullmatch(digits))


def numeric_columns(cells: list[str]) -> frozenset[int]:
    return frozenset(index for index, cell in enumerate(cells) if _marks(cell))


def number_in(cell: str, mark: str) -> complex:
    """Of a cell among the `numeric_columns`."""
    digits = _plain(cell)
    if both_parts := _COMPLEX.fullmatch(digits):
        return complex(both_parts[1] + "j")
    digits = digits.replace("," if mark == "." else ".", "").replace(",", ".")
    return float(digits.lower().replace("d", "e"))


def decimal_mark(rows: Sequence[Row], asked: str | None, path: Path) -> str:
    sure: dict[str, tuple[int, str]] = {}
    unsure: dict[str, tuple[int, str]] = {}
    for row in rows:
        for cell in row.cells:
            if len(marks := _marks(cell)) == 1:
                sure.setdefault(marks, (row.line, cell))
            elif marks:
                unsure |= {mark: (row.line, cell) for mark in marks if mark in cell and mark not in unsure}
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


def rows_of(lines: Sequence[tuple[int, str]]) -> tuple[list[Row], str | None]:
    """Numbered lines, split by the delimiter that gives the most rows of numbers."""
    sample = [line for _, line in [*lines[:400], *lines[400:][-100:]] if not re.match(_COMMENT, line)]

    def rows_of_numbers(delimiter: str | None) -> int:
        split = (cells_of(line, delimiter) for line in sample)
        return sum(len(numeric_columns(cells)) > 1 and "," not in cells for cells in split)

    delimiter = max(DELIMITERS, key=rows_of_numbers)
    comment_mark = re.compile(_COMMENT if delimiter == ";" else rf"{_COMMENT}|\s*[;%]+(?![TRA]\b)")
    rows = []
    for number, line in lines:
        comment = comment_mark.match(line)
        text = line[comment.end() :].strip() if comment else line
        if cells := cells_of(text, delimiter):
            rows.append(
                Row(number, text, cells, bool(comment), frozenset() if comment else numeric_columns(cells))
            )
    return rows, delimiter
