"""Finds the axis, its unit and the wanted columns in a user's table."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rmopt.base.errors import InputError, suggest
from rmopt.base.units import HC, Array
from rmopt.readers.tables import AXIS_NAME, Block, read_blocks

_UNITS = {
    "nm": r"nm|nanomet\w+",
    "um": r"[uµμ\ufffd]m|microns?|micromet\w+",
    "meV": r"mev",
    "eV": r"ev",
}
_COLUMNS = {
    "n": r"n|n[_ ]?(re|real)|re\W*n|(real |refractive[ _])index.*",
    "k": r"k|κ|kappa|[nk][_ ]?(im|imag)|im\W*n|extinction.*",
    "R": r"r|refl\w*.*",
    "T": r"t|trans\w*.*",
    "A": r"a|abs\w*.*",
    "CD": r"cd|.*dichroism.*",
    "phase_r": r"phase(.r)?",
    "phase_t": r"phase(.t)?",
}


class Curve(NamedTuple):
    energy: Array  # meV, rising
    values: Array
    is_percent: bool = False


def _units_in(text: str) -> list[str]:
    return [
        unit
        for unit, words in _UNITS.items()
        if re.search(rf"(?<![a-z])({words})(?![a-z])", text, re.IGNORECASE)
    ]


def _axis(block: Block, asked: str | None, path: Path) -> tuple[int, Array]:
    numeric = _numeric(block)
    named = [index for index in numeric if AXIS_NAME.search(block.names[index])]
    column = next((index for index in named if asked in _units_in(block.names[index])), [*named, *numeric][0])
    name = block.names[column]
    units = _units_in(name)
    if not units and asked is None and name.lower() == "wl":  # refractiveindex.info's own header
        units = ["um"]
    if not units and asked is None:  # a title may say it, but one that gives a film's thickness does not
        mentions = re.findall(
            r"(?:wavelength|lambda|energy|units?)\W+(?:in\W+)?\w+", block.preamble, re.IGNORECASE
        )
        units = _units_in(" ".join(mentions))
    if asked and units and asked not in units:
        raise InputError(f'the header {name!r} contradicts `unit = "{asked}"`', file=path)
    if asked is None and len(units) != 1:
        raise InputError(
            'its first column has no unit; name one in the header, or set `unit` to "nm", "um", '
            '"eV" or "meV"',
            file=path,
        )
    unit, x = asked or units[0], _column(block, column, path)
    if (x <= 0).any():
        raise InputError(
            f"line {block.lines[int((x <= 0).argmax())]}: a wavelength or energy must be positive", file=path
        )
    return column, {"nm": HC / x, "um": HC / (1000 * x), "meV": x, "eV": 1000 * x}[unit]


def _numeric(block: Block) -> list[int]:
    return np.flatnonzero(~np.isnan(block.values).all(axis=0)).tolist()


def _column(block: Block, column: int, path: Path) -> Array:
    values = block.values[:, column]
    if not np.isfinite(values).all():
        line = block.lines[int((~np.isfinite(values)).argmax())]
        raise InputError(
            f"line {line}: column {block.names[column] or column + 1} holds no finite number", file=path
        )
    return values


def _named(block: Block, quantity: str, candidates: list[int]) -> list[int]:
    bare = [
        re.sub(r"\s[(\[].*|[(\[]%[)\]]|%|[()\[\]]", " ", name.lower()).strip(" _/,-") for name in block.names
    ]
    return [index for index in candidates if re.fullmatch(_COLUMNS[quantity], bare[index])]


def _curve(parts: list[tuple[Block, int, Array]], path: Path) -> Curve:
    energy = np.concatenate([axis for _, _, axis in parts])
    values = np.concatenate([_column(block, column, path) for block, column, _ in parts])
    lines = np.concatenate([block.lines for block, _, _ in parts])
    order = np.argsort(energy, kind="stable")
    energy, values, lines = energy[order], values[order], lines[order]
    repeats = np.diff(energy) == 0
    if (clash := repeats & (np.diff(values) != 0)).any():
        first, second = lines[clash.argmax() :][:2]
        raise InputError(
            f"lines {first} and {second} give two values for one wavelength or energy", file=path
        )
    block, column, _ = parts[0]
    is_percent = block.percent[column] or bool(
        re.search(r"%|per ?cent|pct", block.names[column], re.IGNORECASE)
    )
    distinct = np.append(True, ~repeats)
    return Curve(energy[distinct], values[distinct], is_percent)


def _data_columns(block: Block, axis: int) -> list[int]:
    """Not the axis, its twin in another unit, or a spreadsheet's row numbers."""
    counter = [
        index for index in _numeric(block) if index < axis and (np.diff(block.values[:, index]) == 1).all()
    ]
    return [i for i in _numeric(block) if i != axis and i not in counter and not _units_in(block.names[i])]


def read_index(path: Path, unit: str | None = None, decimal: str | None = None) -> tuple[Curve, Curve | None]:
    """n and, if the file has it, k: side by side, or as an n block followed by a k block."""
    parts: dict[str, list[tuple[Block, int, Array]]] = {"n": [], "k": []}
    for block in read_blocks(path, decimal):
        axis, energy = _axis(block, unit, path)
        free = _data_columns(block, axis)
        every = list(range(len(block.names)))  # so that an empty column of k is an error, and not zero
        named = {name: found[0] for name in parts if (found := _named(block, name, every))}
        others = [index for index in free if index not in named.values()]
        if len(named) < 2 and others:
            if len(free) > 2 or any(
                re.search(r"eps|ε|permitt|alpha|absor|\be[12]\b", block.names[i], re.I) for i in others
            ):
                raise InputError("cannot tell which columns are n and k; head them `n` and `k`", file=path)
            named |= dict(zip((name for name in parts if name not in named), others))
        for name, column in named.items():
            parts[name].append((block, column, energy))
    if not parts["n"]:
        raise InputError("has no column of n", file=path)
    return _curve(parts["n"], path), _curve(parts["k"], path) if parts["k"] else None


def read_target(
    path: Path,
    quantity: str,
    unit: str | None = None,
    decimal: str | None = None,
    column: str | int | None = None,
    percent: bool | None = None,
) -> Curve:
    """A target spectrum, as fractions (or degrees)."""
    parts = []
    for block in read_blocks(path, decimal):
        axis, energy = _axis(block, unit, path)
        free = _data_columns(block, axis)
        if column is None:
            chosen = _named(block, quantity, free) or free
        else:
            chosen = [index for index in free if column in (index + 1, block.names[index])]
        if len(chosen) != 1:
            names = [block.names[index] or str(index + 1) for index in free]
            hint = suggest(column, names) if column else f"set `column` to one of {', '.join(names)}"
            raise InputError(f"cannot tell which column is {quantity}; {hint}", file=path)
        parts.append((block, chosen[0], energy))
    curve = _curve(parts, path)
    values = curve.values / (100 if (curve.is_percent if percent is None else percent) else 1)
    if not quantity.startswith("phase") and np.abs(values).max() > 1.2:
        raise InputError(
            f"{quantity} reaches {np.abs(values).max():g}; if the file is in per cent, set `percent = true`",
            file=path,
        )
    return Curve(curve.energy, values)
