"""Cuts one period into elements, at the walls of several 1D layers and ever more finely towards each wall.

Beside a metal's wall the field changes within a skin depth, and at its corners the field is singular.
Elements that shrink geometrically follow both, on any scale. So the mesh depends on the geometry and the
count of harmonics alone, and results stay analytic in energy. Lengths are in periods.
"""

from collections.abc import Sequence
from functools import lru_cache
from math import ceil, log
from typing import Any, NamedTuple

import numpy as np

from rmopt.base.tracing import value_of
from rmopt.base.units import Array
from rmopt.fmm.outline import Outline

_FINEST = 3e-6  # grading stops here, since rounding errors grow as the elements shrink
_RATIO = 0.07  # of the distances of two successive nodes from their wall
_MOST_LEVELS = 5
_HIGHEST_GRADED, _HIGHEST_DEGREE = 8, 24  # beside a wall, and in the middle of an interval


class Resolution(NamedTuple):
    """Of the intervals of one mesh."""

    graded: tuple[int, ...]  # the degrees of the elements beside a wall, the nearest first
    middle: float  # the degree that the rest of an interval would need if it were a period wide


@lru_cache(maxsize=256)
def resolution_for(harmonics: int, walls: int) -> Resolution:
    """Every fourth harmonic adds an unknown on each side of a wall, unless there are many walls.

    The degrees run (1), (2), (3), (1, 3), (2, 3), (2, 4), (3, 4), (1, 3, 4) and so on. Each step keeps the
    functions of the one before.
    """
    unknowns = max(1, round(harmonics / 4 * min(1.0, 4 / walls) ** 0.7))
    graded = [1]
    while sum(graded) < unknowns and min(graded) < _HIGHEST_GRADED:
        excess = [degree - level for level, degree in enumerate(graded)]  # over a rise by one to a level
        if min(excess) == 3 and len(graded) < _MOST_LEVELS:
            graded.insert(0, 1)
        else:
            growing = [level for level, degree in enumerate(graded) if degree < _HIGHEST_GRADED]
            graded[min(reversed(growing), key=excess.__getitem__)] += 1
    # Many harmonics suggest a period of many wavelengths. Odd factors keep round widths off the steps.
    return Resolution(tuple(graded), max(0.563 * harmonics, 1.013 * harmonics - 10))


class _Element(NamedTuple):
    """Its left end lies on one `side` (±1) of a `wall`, or on it (0).

    The distance is the interval's width times `_RATIO` to the `level`; the level 0 stands for the size of the
    wall's innermost elements. An element in the middle is moved on from there, by a `share` of the interval.
    """

    interval: int
    wall: int
    side: int
    level: int
    degree: int
    share: float = 0.0


def _innermost(widths: Array, previous: Array, levels: Any) -> Array:
    """The size of the two elements at each wall. Unequal ones carry false modes where ε changes sign."""
    scale = widths * previous / (widths + previous)  # about the narrower interval, and smooth
    return 2 * scale / (1 / _RATIO + 1 / (_RATIO**levels + _FINEST / scale))


def _graded(innermost: float, width: float, degrees: tuple[int, ...]) -> list[tuple[int, int]]:
    """The elements from a wall into an interval: each one's degree, and the level of its further end.

    Beside a much narrower interval there are more levels. The others stay where they are, or the error would
    change with the narrow width, and spoil the gradient.
    """
    count = max(0, int(log(max(innermost, _FINEST) / width) / log(_RATIO) - 0.55))
    return list(zip([*degrees[-count - 1 :], *degrees[-1:] * count], [0, *range(count, 0, -1)]))


def _elements(widths: Array, resolution: Resolution) -> list[_Element]:
    graded, count = resolution.graded, len(widths)
    innermost, found = _innermost(widths, np.roll(widths, 1), len(graded)), []
    for interval, width in enumerate(widths):
        if width < _FINEST:
            found.append(_Element(interval, interval, 0, 0, 1))
            continue
        side, start, following = 0, 0, (interval + 1) % count
        for degree, level in _graded(innermost[interval], width, graded):
            found.append(_Element(interval, interval, side, start, degree))
            side, start = 1, level
        # With few walls the degree ignores the width, so that results change smoothly with it.
        degree = max(graded[-1] + 1, 1 + ceil(resolution.middle * (0.5 if count <= 4 else width)))
        pieces = ceil(degree / _HIGHEST_DEGREE)
        for share in np.arange(pieces) / pieces * (1 - 2 * _RATIO):
            found.append(_Element(interval, interval, 1, start, ceil(degree / pieces), share))
        for degree, level in reversed(_graded(innermost[following], width, graded)):
            found.append(_Element(interval, following, -1, level, degree))
    return found


class Mesh(NamedTuple):
    """Each array is [candidate or 1, element]. Elements of degree 0 pad a candidate that has fewer."""

    starts: Array
    widths: Array
    degrees: Array
    labels: Array  # [layer, candidate or 1, element]: of `Outline.materials`


def _table(rows: Sequence[Any]) -> Array:
    """Each candidate's values, repeated to one length."""
    longest = max(map(len, rows))
    return np.array([np.array(each)[np.arange(longest) % len(each)] for each in rows])


def _neighbours(rows: Sequence[Any], step: int) -> tuple[Array, Array]:
    """The index that takes each entry of a `_table` of `rows` so many steps round the period."""
    counts = np.array([[len(each)] for each in rows])
    return np.arange(len(rows))[:, None], (np.arange(counts.max()) + step) % counts


def mesh_of(outline: Outline, harmonics: int) -> Mesh:
    """The elements are chosen for each candidate in plain numbers, and then placed by its traced walls."""
    sources, offsets, plain_widths, materials = zip(*outline.partitions)
    resolutions = [resolution_for(harmonics, len(each)) for each in plain_widths]
    elements = [_elements(each, own) for each, own in zip(plain_widths, resolutions)]
    candidate = np.arange(len(elements))[:, None]

    walls = outline.positions[candidate, _table(sources)] + _table(offsets)
    intervals = walls[_neighbours(sources, 1)] - walls
    intervals = intervals + np.rint(_table(plain_widths) - value_of(intervals))  # across the cell's edge
    levels = np.array([[len(each.graded)] for each in resolutions])
    innermost = _innermost(intervals, intervals[_neighbours(sources, -1)], levels)

    interval, wall, side, level, degree, share = np.moveaxis(_table(elements), 2, 0)
    interval, wall, following = interval.astype(int), wall.astype(int), _neighbours(elements, 1)
    whole = intervals[candidate, interval]
    from_wall = np.where(level > 0, whole * _RATIO**level, innermost[candidate, wall])
    left_ends = whole * (share + (side < 0)) + side * from_wall  # within the interval
    right_ends = np.where(interval[following] == interval, left_ends[following], whole)
    is_used = np.arange(degree.shape[1]) < np.array([[len(each)] for each in elements])
    return Mesh(
        walls[candidate, interval] + left_ends,
        right_ends - left_ends,
        degree.astype(int) * is_used,
        np.stack([labels[:, own] for labels, own in zip(materials, interval)], axis=1),
    )
