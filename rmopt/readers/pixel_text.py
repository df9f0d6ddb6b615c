"""Pixel maps as text, from NumPy, MATLAB, pandas or a spreadsheet."""

import operator
import re
from itertools import takewhile

import numpy as np

from rmopt.base import limits
from rmopt.base.errors import warn
from rmopt.base.units import Array
from rmopt.readers.cells import HASH_COMMENT

_NUMBER = re.compile(r"[-+]?([.\d][-+.\deE]*|nan?|inf)|#.*")  # or a failed one, which makes no title
_BLANKS = "write 0 in each, since a spreadsheet leaves out the empty rows and columns at its edges"


def text_pixels(text: str, name: str, materials: int, notes: list[str]) -> Array:
    """Raises ValueError for what is no grid. A row or column that counts past the `materials` is a header."""
    lines = _lines(text)
    if not lines:
        return np.empty((0, 0))
    middle = lines[len(lines) // 2][1]
    sample = middle + "".join(line for _, line in lines[:50] if not re.search("[a-df-z]", line))
    delimiter = next((mark for mark in ";\t|," if mark in sample), None)
    # A header and row numbers may take up a row and a column.
    limits.check((len(lines) - 1) * (len(_cells(middle, delimiter)) - 1), limits.PIXELS, "or more pixels")
    names: list[str] = []
    while lines and _is_title(_cells(lines[0][1], delimiter)):
        names = _cells(lines[0][1], delimiter)
        notes.append(f"line {lines.pop(0)[0]} is taken as a title")
    top = [_cells(line, delimiter) for _, line in lines[:2]]
    if has_header := len(top) == 2 and _is_header(top[0], top[1], materials):
        names = top[0]
        notes.append(f"line {lines.pop(0)[0]} numbers the columns")
    rows: list[Array] = []
    filled = (cells for _, line in lines if (cells := _cells(line, delimiter)))
    indent = len(list(takewhile(operator.not_, next(filled, []))))  # empty columns beside the grid
    has_margin, width = indent > 0, 0
    for number, line in lines:
        if not (cells := _cells(line, delimiter)):
            has_margin = True
            continue
        margin, cells = cells[:indent], cells[indent:]
        if "" in cells or any(margin):
            raise ValueError(f"line {number} has empty cells; {_BLANKS}")
        if rows and len(cells) != len(rows[0]):
            raise ValueError(f"line {number} is not a full row of numbers; if it has empty cells, {_BLANKS}")
        try:
            rows.append(np.array(cells, float))
        except ValueError:
            raise ValueError(f"line {number} is not a full row of numbers") from None
        has_margin |= line.rstrip(" ")[-1] == delimiter
        width = max(width, line.count(delimiter) + 1 if delimiter else 0)
    if not (pixels := np.array(rows, ndmin=2)).size:
        return pixels
    if indent + pixels.shape[1] < len(names) <= width:
        raise ValueError(f"its column {names[-1]!r} has only empty cells; {_BLANKS}")
    if pixels.shape[1] == 1:  # a lone column's empty cell is an empty line
        has_margin |= any(not line.strip() for line in text.split("\n")[lines[0][0] : lines[-1][0]])
    if pixels.shape[1] > 1 and _counts(pixels[:, 0], 0 if has_header and not top[0][0] else materials):
        notes.append("the first column numbers the rows")
        pixels = pixels[:, 1:]
    _judge_blanks(pixels, has_margin, name)
    return pixels


def _judge_blanks(pixels: Array, has_margin: bool, name: str) -> None:
    """Empty rows and columns were left out. That is likely right only where 0 is written elsewhere."""
    if has_margin and pixels.all():
        raise ValueError(f"it has empty cells and no 0; {_BLANKS}")
    size = "{} by {} pixels".format(*pixels.shape[::-1])
    if has_margin:
        warn(f"{name} is read as {size}, without its empty rows and columns; if they stand for 0, write that")
    elif pixels.size > 1 and pixels.all() and not np.ptp(pixels):
        warn(f"{name} is read as {size} of one material; if it had empty cells around them, {_BLANKS}")


def _lines(text: str) -> list[tuple[int, str]]:
    lines = []
    for number, line in enumerate(text.split("\n"), start=1):
        line = re.sub(f"{HASH_COMMENT}.*", "", line) if "#" in line else line
        if line.strip(" "):
            lines.append((number, line.replace('"', "").lower().replace("true", "1").replace("false", "0")))
    return lines


def _cells(line: str, delimiter: str | None) -> list[str]:
    """Without the empty ones at its end."""
    if delimiter is None:
        return line.split()
    line = line.rstrip(f"{delimiter} \t")
    cells = (line if delimiter == "," else line.replace(",", ".")).split(delimiter) if line else []
    return [cell.strip() for cell in cells] if " " in line else cells


def _is_title(cells: list[str]) -> bool:
    filled = list(filter(None, cells))
    return bool(filled) and sum(bool(_NUMBER.fullmatch(cell)) for cell in filled) <= len(filled) / 2


def _counts(values: Array, materials: int) -> bool:
    return bool(values[0] in (0, 1) and (np.diff(values) == 1).all() and values[-1] >= materials)


def _is_header(cells: list[str], next_cells: list[str], materials: int) -> bool:
    """As pandas writes it: 0, 1, 2, …, after an empty cell if the rows are numbered too."""
    has_corner = cells[:1] == [""] and next_cells[:1] in (["0"], ["1"])
    names = cells[has_corner:]
    if not names or not all(map(str.isdigit, names)):
        return False
    is_unlike_data = (has_corner and names[0] == "0") or any("." in cell for cell in next_cells)
    return _counts(np.array(names, float), 0 if is_unlike_data else materials)
