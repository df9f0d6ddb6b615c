"""Spectra in JCAMP-DX, plain or compressed."""

import re
from pathlib import Path

import numpy as np

from rmopt.base import limits
from rmopt.base.errors import InputError
from rmopt.readers.blocks import Block

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)"
_PLAIN = re.compile(rf"{_NUMBER}(?:[eE][+-]?\d+)?|\?")
_COMPRESSED = re.compile(rf"[@%A-Za-s]\d*\.?\d*|{_NUMBER}|\?")
# In compressed data a letter stands for a number's sign and first digit, and says what kind of number it is.
_VALUES, _DIFFERENCES, _REPEATS = "ihgfedcba@ABCDEFGHI", "rqponmlkj%JKLMNOPQR", "STUVWXYZs"
_MOST_POINTS = 10**6

Lines = list[tuple[int, str]]


def jcamp_blocks(text: str, path: Path) -> list[Block]:
    """One for each spectrum; none if the text is not JCAMP-DX."""
    if not re.search(r"^\s*## ?(xydata|xypoints) ?=", text, re.IGNORECASE | re.MULTILINE):
        return []
    labels: dict[str, str] = {}
    spectra: list[tuple[dict[str, str], Lines]] = []
    is_data = False
    for number, line in enumerate(text.split("\n"), start=1):
        line = line.partition("$$")[0].strip()
        if line.startswith("##"):
            name, _, value = line[2:].partition("=")
            name = re.sub(r"[\s_/-]", "", name).upper()
            labels = ({} if name == "TITLE" else labels) | {name: value.strip()}
            if is_data := name in ("XYDATA", "XYPOINTS"):
                spectra.append((labels | {"FORM": value}, []))
        elif is_data and line:
            spectra[-1][1].append((number, line))
    try:
        return [_spectrum(labels, lines) for labels, lines in spectra]
    except KeyError as missing:
        raise InputError(f"is JCAMP-DX without ##{missing.args[0]}", file=path) from None
    except (ValueError, InputError) as error:
        raise InputError(f"is damaged JCAMP-DX: {error}", file=path) from None


def _spectrum(labels: dict[str, str], lines: Lines) -> Block:
    def stated(name: str, default: str | None = None) -> float:
        return float((labels.get(name, default) or labels[name]).replace(",", "."))

    if "++" in labels["FORM"]:
        ordinates = _ordinates(lines)
        y, numbers = np.array([value for value, _ in ordinates]), [number for _, number in ordinates]
        x = np.linspace(stated("FIRSTX"), stated("LASTX"), len(y))
    else:
        cells = [(_number(cell), number) for number, line in lines for cell in _PLAIN.findall(line)]
        if len(cells) % 2:
            raise ValueError("its numbers are not pairs")
        x, y = np.reshape([value for value, _ in cells], (-1, 2)).T
        x, numbers = x * stated("XFACTOR", "1"), [number for _, number in cells[::2]]
    if not len(y) or len(y) != stated("NPOINTS", str(len(y))):
        raise ValueError(f"it has {len(y)} points, and NPOINTS is {labels.get('NPOINTS')}")
    preamble = [f"##{name}={labels[name]}" for name in ("XUNITS", "YUNITS") if name in labels]
    block = Block.of(["", ""], np.column_stack([x, y * stated("YFACTOR", "1")]), numbers, preamble)
    block.labels[1] = labels.get("TITLE", "")
    return block


def _number(cell: str) -> float:
    return np.nan if cell == "?" else float(cell)


def _ordinates(lines: Lines) -> list[tuple[float, int]]:
    """Each y with its line. A line starts with an x, which is only a check."""
    text = " ".join(line for _, line in lines)
    # E is an exponent only where a sign follows it, or where all else is plain numbers.
    is_compressed = bool(re.search(r"[@%A-DF-Za-df-s]|[eE](?![+-]\d)", text)) and not all(
        _PLAIN.fullmatch(cell) for cell in text.replace(",", " ").split()
    )
    found: list[tuple[float, int]] = []
    ends_in_difference = False
    for number, line in lines:
        values: list[float] = []
        step = None
        for cell in (_COMPRESSED if is_compressed else _PLAIN).findall(line)[1:]:
            if cell[0] in _VALUES or cell[0] in "+-.?0123456789":
                values.append(_expanded(cell, _VALUES) if cell[0] in _VALUES else _number(cell))
                step = None
            elif not values:
                raise ValueError(f"line {number} does not start with a value")
            elif cell[0] in _DIFFERENCES:
                values.append(values[-1] + (step := _expanded(cell, _DIFFERENCES)))
            else:
                count = int(f"{_REPEATS.index(cell[0]) + 1}{cell[1:]}")
                limits.check(len(found) + len(values) + count, _MOST_POINTS, "points")
                values += [values[-1] + (step or 0) * times for times in range(1, count)]
        if ends_in_difference and values and not np.isclose(values.pop(0), found[-1][0]):
            raise ValueError(f"line {number} does not repeat the value that the line before ends with")
        found += [(value, number) for value in values]
        ends_in_difference = step is not None
    return found


def _expanded(cell: str, letters: str) -> float:
    return float(f"{letters.index(cell[0]) - 9}{cell[1:]}")
