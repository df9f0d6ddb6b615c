"""The two layouts of Sopra's tables of n and k. TFCalc shares the first."""

import re
from pathlib import Path

import numpy as np

from rmopt.base.errors import InputError
from rmopt.readers.blocks import Block

_UNITS = {"1": "eV", "2": "um", "3": "cm-1", "4": "nm"}


def sopra_blocks(text: str, path: Path) -> list[Block]:
    """None if the text has neither layout."""
    lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), start=1) if line.strip()]
    if any(line.upper().startswith(("VERSION*", "DATA1*")) for _, line in lines[:20]):
        return [_starred(lines, path)]
    return _evenly_spaced(lines)


def _starred(lines: list[tuple[int, str]], path: Path) -> Block:
    """Rows of DATA1*count*nm*n*k*."""
    records = [(number, line.upper().replace(",", ".").split("*")) for number, line in lines]
    stated = {cells[0]: cells[1].strip() for _, cells in records if len(cells) > 1}
    if stated.get("FORMAT", "1") != "1":
        raise InputError("holds a formula's coefficients (its FORMAT is not 1); export a table", file=path)
    rows = {}
    for number, cells in records:
        if cells[0] == "DATA1":
            try:
                wavelength, n, k = map(float, cells[2:5])
            except ValueError:
                raise InputError(f"line {number} is not DATA1*count*wavelength*n*k*", file=path) from None
            rows[number] = (wavelength, n, k)
    if not rows or stated.get("POINTS", str(len(rows))) != str(len(rows)):
        raise InputError(f"has {len(rows)} rows of data, and says POINTS*{stated.get('POINTS')}*", file=path)
    return Block.of(["wavelength (nm)", "n", "k"], np.array(list(rows.values())), list(rows))


def _evenly_spaced(lines: list[tuple[int, str]]) -> list[Block]:
    """A line of the unit's code, the axis's ends and a count of steps or of points, and then n and k."""
    cells = [re.split(r"[\s,;]+", line) for _, line in lines[:2]]
    if list(map(len, cells)) != [4, 2] or cells[0][0] not in _UNITS:
        return []
    try:
        first, last, count = map(float, cells[0][1:])
        constants = np.array([re.split(r"[\s,;]+", line) for _, line in lines[1:]], float)
    except ValueError:
        return []
    if len(constants) - count not in (0, 1):
        return []
    values = np.column_stack([np.linspace(first, last, len(constants)), constants])
    return [Block.of([_UNITS[cells[0][0]], "n", "k"], values, [number for number, _ in lines[1:]])]
