"""Targets over the angle of incidence: tables with a column of angles, or with a column for each angle."""

import re
from typing import NamedTuple

import numpy as np

from rmopt.base.units import Array
from rmopt.readers.axes import ANGLES, DEGREES, angle_named, names_axis, plain
from rmopt.readers.columns import Column, columns_in
from rmopt.readers.sources import Reading, Source, record
from rmopt.readers.tables import read_blocks
from rmopt.readers.targets import check_bounds, scale_of, target_column

_NAMED_BY_ANGLE = re.compile(rf"(?<![\d.,])(-?\d+([.,]\d+)?) ?({DEGREES})(?! ?[a-z])")


class TargetGrid(NamedTuple):
    axis: str  # theta or phi; empty where there is only energy
    angles: Array  # degrees
    energy: Array | None  # meV; None if the target is the same at all
    values: Array  # [angle, energy or 1]


class _Part(NamedTuple):
    """A column of values, with each row's angle in degrees."""

    axis: str
    angles: Array
    column: Column


def _axis_named(column: Column, source: Source) -> str:
    """Nothing for the column that the user chose as the values."""
    is_chosen = source.column is not None and column.answers_to(source.column)
    return "" if is_chosen else angle_named(column.name)


def _in_degrees(column: Column) -> Array:
    return np.degrees(column.values) if "rad" in plain(column.name) else column.values


def _by_rows(blocks: list[list[Column]], quantity: str, source: Source) -> list[_Part]:
    """Where a column of angles varies. `blocks` has every column of each."""
    named = [{axis: each for each in own if (axis := _axis_named(each, source))} for own in blocks]
    varying = [
        axis
        for axis in ANGLES
        if all(axis in own for own in named)
        and len(np.unique(np.concatenate([own[axis].values for own in named]))) > 1
    ]
    parts = []
    for columns, angles in zip(blocks, named) if varying else ():
        if any(names_axis(each.name) for each in columns):
            columns = columns_in(columns[0].block, source)
        if not (others := [each for each in columns if not _axis_named(each, source)]):
            return []  # a spectrum's phase may be headed `phi` or `angle`
        if varying[1:]:
            raise source.fault("both theta and phi vary in it; a table takes one, and a `formula` both")
        parts.append(
            _Part(varying[0], _in_degrees(angles[varying[0]]), target_column(others, quantity, source))
        )
    return parts


def _by_columns(blocks: list[list[Column]], source: Source) -> list[_Part]:
    """Where every column beside the wavelength is headed by its theta, as in "T 10°"."""

    def angle_of(column: Column) -> float | None:
        found = _NAMED_BY_ANGLE.search(plain(column.title))
        return found and float(found[1].replace(",", "."))

    if source.column is not None or len({angle_of(each) for own in blocks for each in own} - {None}) < 2:
        return []
    columns = [each for own in blocks for each in columns_in(own[0].block, source)]
    if any(angle_of(each) is None for each in columns):
        return []
    return [_Part("theta", np.full(len(each.values), angle_of(each)), each) for each in columns]


def _gridded(axis: str, points: Array, has_energy: bool, source: Source) -> TargetGrid:
    """`points` has the angles, the energies, the values and the line numbers as its rows."""
    angle, energy, values, lines = points
    if (is_bad := ~np.isfinite(points).all(axis=0)).any():
        raise source.fault(f"line {lines[is_bad].min():.0f} lacks a finite number")
    (angles, rows), (energies, columns) = (np.unique(each, return_inverse=True) for each in (angle, energy))
    if len(angles) * len(energies) > len(values):
        short = angles[np.bincount(rows).argmin()]
        raise source.fault(
            f"{axis} = {short:g} lacks some wavelengths or energies; every angle needs the same"
        )
    grid = np.full((len(angles), len(energies)), np.nan)
    grid[rows, columns] = values
    if (clash := grid[rows, columns] != values).any() or np.isnan(grid).any():
        raise source.fault(f"line {lines[clash.argmax()]:.0f}: a point is given twice, or another is missing")
    return TargetGrid(axis, angles, energies if has_energy else None, grid)


def read_angle_target(source: Source, quantity: str) -> TargetGrid | None:
    """As fractions or degrees. None if the table is a plain spectrum."""
    blocks = [[Column.of(block, index) for index in range(len(block.names))] for block in read_blocks(source)]
    if not (parts := _by_rows(blocks, quantity, source) or _by_columns(blocks, source)):
        return None
    scales, points = [scale_of(each.column, quantity, source) for each in parts], []
    for (_, angles, column), scale in zip(parts, scales):
        energy = np.zeros(len(angles)) if column.energy is None else column.energy
        points.append(np.stack([angles, energy, scale(column.values), column.block.lines]))
    axis, _, first = parts[0]
    grid = _gridded(axis, np.hstack(points), first.energy is not None, source)
    check_bounds(grid.values, quantity, scales[0], source)
    notes = [
        *scales[0].notes,
        f"{len(grid.angles)} values of {axis}, from {grid.angles[0]:g}° to {grid.angles[-1]:g}°",
    ]
    record(Reading(source.name, f"a target for {quantity} over {axis}", notes, {quantity: first.title}))
    return grid
