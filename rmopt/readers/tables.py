"""Reads users' tables, as spectrometers, spreadsheets and refractiveindex.info write them."""

import re
from collections import Counter
from pathlib import Path

import numpy as np

from rmopt.base.errors import InputError, warn
from rmopt.base.files import read_text
from rmopt.readers.axes import angle_named, kind_in
from rmopt.readers.blocks import Block, inline_block
from rmopt.readers.cells import Row, decimal_mark, normalized, number_in, rows_of
from rmopt.readers.headers import Header, fitted, has_axis, header_in, is_setting
from rmopt.readers.jcamp import jcamp_blocks
from rmopt.readers.sopra import sopra_blocks
from rmopt.readers.sources import Inline, Source

# Lines by which instruments mark off their data from settings, peak lists and statistics.
_START = re.compile(
    r"\W*(xydata|begin [\w ]*data|data points|data list)\W*$|[\s\"]*(# ?data:?|\[data\])\W*$", re.IGNORECASE
)
_END = re.compile(
    r"\W*(end [\w ]*data|extended information|peaks?( list| table| pick)?|minima|maxima)\W*$", re.IGNORECASE
)
_SUMMARY = re.compile(
    r"mean|av(g|erage)|median|m(in|ax)|sum|total|st(d|andard)|count|n?points|end", re.IGNORECASE
)


def read_blocks(source: Source) -> list[Block]:
    if isinstance(source.data, Inline):
        return [inline_block(source.data)]
    text = normalized(read_text(source.data))
    return (
        jcamp_blocks(text, source.data)
        or sopra_blocks(text, source.data)
        or _delimited_blocks(text, source.decimal, source.data)
    )


def _marked_off(text: str) -> tuple[list[str], list[tuple[int, str]]]:
    """The lines of settings, and the numbered lines of the table itself."""
    lines = [(number, line) for number, line in enumerate(text.split("\n"), start=1) if line.strip()]
    start = next((place for place, (_, line) in enumerate(lines) if _START.match(line)), -1) + 1
    numbers = next(
        (place for place in range(start, len(lines)) if lines[place][1].strip(' \t"')[:1].isdigit()), start
    )
    end = next((place for place in range(numbers + 2, len(lines)) if _END.match(lines[place][1])), None)
    return [line for _, line in lines[:start]], lines[start:end]


def _delimited_blocks(text: str, decimal: str | None, path: Path) -> list[Block]:
    settings, lines = _marked_off(text)
    rows, delimiter = rows_of(lines)
    layouts = Counter(row.numeric for row in rows if len(row.numeric) > 1)
    if not layouts:
        raise InputError("holds no rows of two or more numbers", file=path)
    layout = layouts.most_common(1)[0][0]
    width = max(len(row.cells) for row in rows if row.numeric >= layout)

    def is_heading(row: Row) -> bool:
        return has_axis(fitted(row, layout, width, delimiter) or [])

    # A title may hold a few rows of numbers (a date, a count of points), so data starts under the heading.
    full = [index for index, row in enumerate(rows) if row.numeric >= layout]
    latest = full[min(max(2, len(full) // 3), 30, len(full) - 1)]
    start = next((index for index in range(latest) if is_heading(rows[index])), full[0])
    runs: list[tuple[list[Row], list[Row]]] = []  # each the text above it, and its rows of numbers
    texts = rows[:start]
    for place, row in enumerate(rows[start:], start):
        first = row.cells[min(layout)] if min(layout) < len(row.cells) else ""
        is_worded = min(layout) not in row.numeric and re.match(r"[^\W\d]", first) and place < full[0]
        if not row.numeric or is_worded:
            texts.append(row)
            continue
        is_broken = first and min(layout) not in row.numeric
        if runs and (texts or is_broken) and _is_footer([*texts, *rows[place:]], layout):
            _warn_if_data([*texts, *rows[place:]], layout, path)
            break
        if is_broken and not is_heading(row):
            raise InputError(f"line {row.line}: {first!r} is not a number", file=path)
        if not runs or any(map(is_heading, texts)):
            runs.append((texts, []))
        elif stray := next((text for text in texts if not text.is_comment), None):
            raise InputError(
                f"line {stray.line}: {stray.text[:60]!r} is not numbers, a header or a comment", file=path
            )
        runs[-1][1].append(row)
        texts = []
    mark = decimal_mark([row for _, data in runs for row in data], decimal, path)
    return [_block(settings, texts, data, mark, delimiter, path) for texts, data in runs]


def _is_footer(rest: list[Row], layout: frozenset[int]) -> bool:
    """Whether what follows the data is mostly words, such as an instrument's settings."""
    rest = [row for row in rest if not row.is_comment]
    worded = sum(
        min(layout) not in row.numeric and bool(re.match(r"[\W_]*[^\W\d]{2}", row.text)) for row in rest
    )
    return worded > len(rest) / 2 and min(layout) not in rest[0].numeric


def _block(
    settings: list[str], texts: list[Row], data: list[Row], mark: str, delimiter: str | None, path: Path
) -> Block:
    layout = frozenset().union(*(row.numeric for row in data))
    header = header_in(texts, layout, max(len(row.cells) for row in data), delimiter)
    if texts and not header.lines and delimiter == ",":
        _refuse_split_decimals(texts[-1], data[0], path)
    _refuse_broken_first_rows(texts, header, layout, path)
    if not header.lines:
        _warn_if_data(texts, layout, path)
    shape = (len(data), len(header.names))
    values, is_percent = np.full(shape, np.nan, complex), [False] * shape[1]
    # Between spaces an empty cell leaves no trace, so there a short row may have lost any of its cells.
    is_blank = np.full(shape, delimiter is not None)
    for place, row in enumerate(data):
        is_blank[place, : len(row.cells)] = [not cell for cell in row.cells]
        for index in row.numeric:
            values[place, index] = number_in(row.cells[index], mark)
            is_percent[index] |= row.cells[index].endswith("%")
    preamble = settings + [row.text for row in texts if row.line not in header.lines]
    return Block(
        header.names, values, [row.line for row in data], is_percent, preamble, header.labels, is_blank
    ).with_real_columns()


def _bad_cell(row: Row, layout: frozenset[int]) -> str | None:
    """If the row is one of data but for some cells, the first of them."""
    if not row.numeric & layout or is_setting(row):
        return None
    cells = [*row.cells, *[""] * max(layout)]
    return next((cells[index] for index in sorted(layout - row.numeric)), None)


def _refuse_broken_first_rows(texts: list[Row], header: Header, layout: frozenset[int], path: Path) -> None:
    """What has numbers and stands under the columns' names is no title."""
    if has_axis(header.names) or any(map(angle_named, header.names)):
        for row in texts:
            if row.line > header.lines[-1] and (cell := _bad_cell(row, layout)) is not None:
                raise InputError(f"line {row.line}: {cell!r} is not a number", file=path)


def _warn_if_data(left_out: list[Row], layout: frozenset[int], path: Path) -> None:
    """Settings come in numbers. One line alone before or after the data may be a mistyped row of it."""
    rows = [row for row in left_out if not row.is_comment]
    is_lone = len(rows) == 1 and len(rows[0].cells) == max(layout) + 1
    if is_lone and (cell := _bad_cell(rows[0], layout)) and not _SUMMARY.match(cell):
        warn(f"{path.name}: line {rows[0].line} is left out, since {cell!r} is not a number")


def _refuse_split_decimals(header: Row, first: Row, path: Path) -> None:
    is_short = 1 < len(header.cells) <= max(first.numeric) and not header.is_comment
    if is_short and has_axis(header.cells) and not (kind_in(header.cells[0]) and header.numeric):
        raise InputError(
            f"line {first.line} has more numbers than the header has names; if its commas mark decimals, "
            "save the file with semicolons or tabs between the columns",
            file=path,
        )
