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

from rmopt.base.tracing import array_of, is_recording, value_of, vanishes
from rmopt.base.units import Array
from rmopt.structure.materials import Material
from rmopt.structure.regions import walls_of
from rmopt.structure.stack import Placed

_SAME_PLACE = 1e-7  # walls nearer than this are one
_PARTED = 3e-5  # unless a gradient could part them; across less, it would drown in rounding errors
_FINEST = 3e-6  # grading stops here, since rounding errors grow as the elements shrink
_RATIO = 0.07  # of the distances of two successive nodes from their wall
_MOST_LEVELS = 5
_HIGHEST_GRADED, _HIGHEST_DEGREE = 8, 24  # beside a wall, and in the middle of an interval


class Partition(NamedTuple):
    """One candidate's walls, from left to right. Each has an interval on its right."""

    sources: Array  # [wall]: which of `Outline.positions` it moves with
    offsets: Array  # [wall]: from that position
    widths: Array  # [interval]
    labels: Array  # [layer, interval]: of `Outline.materials`


class Outline:
    """The walls at which any of some layers changes its material."""

    def __init__(self, layers: Sequence[Placed], period: float, stretch: Any = None) -> None:
        stretch = 1.0 if stretch is None else array_of(stretch)
        walls = [walls_of(each.layer, period, stretch) for each in layers]
        self.materials: list[Material] = list(dict.fromkeys(m for each in walls for m in each.materials))
        shifts = [np.reshape(array_of(each.shift[0]) / (period * stretch), (-1, 1)) for each in layers]
        moved = [(each.positions + shift) % 1.0 for each, shift in zip(walls, shifts)]
        count = max(len(each) for each in moved)
        self.positions = np.concatenate(  # [candidate or 1, wall]
            [np.broadcast_to(each, (count, each.shape[1])) for each in moved], axis=1
        )
        self._owners = np.repeat(np.arange(len(layers)), [each.shape[1] for each in moved])
        self._ties: dict[tuple[int, int], bool] = {}
        values = value_of(self.positions)
        order = np.argsort(values, axis=1, kind="stable")
        ordered = np.take_along_axis(values, order, axis=1)
        middles = ordered + _to_next(ordered) / 2
        labels, changes = [], []
        for own, shift in zip(walls, shifts):
            local = (middles - value_of(shift)) % 1.0
            passed = (value_of(own.positions)[:, None, :] <= local[:, :, None]).sum(axis=2)
            numbers = np.array([self.materials.index(each) for each in own.materials])[own.labels]
            labels.append(np.take_along_axis(numbers, (passed - 1) % numbers.shape[1], axis=1))
            changes.append(np.broadcast_to(numbers != np.roll(numbers, 1, axis=1), (count, numbers.shape[1])))
        by_candidate = zip(order, ordered, np.stack(labels, axis=1), np.hstack(changes))
        self.partitions = [self._partition(*each) for each in by_candidate]

    def _partition(self, order: Array, ordered: Array, labels: Array, changes: Array) -> Partition:
        """Leaves out the intervals that have no width, and the walls where nothing changes."""
        widths = _to_next(ordered)
        wide = np.flatnonzero(widths > _SAME_PLACE)
        sources, places, found = [], [], []
        for before, after in zip(np.roll(wide, 1), wide):
            between = np.arange(after, before - len(order) * (before >= after), -1)  # walls in one place
            current, last, place = labels[:, before], None, ordered[after]
            for wall in order[between]:
                layer = self._owners[wall]
                if not changes[wall] or current[layer] == labels[layer, after]:
                    continue
                current = np.where(np.arange(len(current)) == layer, labels[:, after], current)
                if last is not None and self._move_together(last, wall):
                    found[-1] = current
                    continue
                # Walls that could part need an element between them, or that would have no gradient.
                sources.append(last := wall)
                places.append(place)
                found.append(current)
                place = place + min(_PARTED, widths[after] / (2 * len(between)))
        if not sources:
            return Partition(order[:0], ordered[:0], ordered[:0], labels[:, :0])
        offsets = np.array(places) - ordered[np.argsort(order)[sources]]
        return Partition(np.array(sources), offsets, _to_next(np.array(places)), np.transpose(found))

    def _move_together(self, first: int, second: int) -> bool:
        if is_recording(self.positions) and (first, second) not in self._ties:
            distance = self.positions[:, first] - self.positions[:, second]
            self._ties[first, second] = vanishes(distance, np.inf)
        return self._ties.get((first, second), True)


def _to_next(positions: Array) -> Array:
    return np.concatenate([positions[..., 1:], positions[..., :1] + 1], axis=-1) - positions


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


def mesh_of(outline: Outline, harmonics: int) -> Mesh:
    partitions = outline.partitions
    resolutions = [resolution_for(harmonics, len(each.widths)) for each in partitions]
    elements = [_elements(each.widths, own) for each, own in zip(partitions, resolutions)]
    rows = np.arange(len(partitions))[:, None]

    def table(values: Sequence[Any]) -> Array:
        """Each candidate's values, repeated to one length."""
        longest = max(map(len, values))
        return np.array([np.array(each)[np.arange(longest) % len(each)] for each in values])

    def neighbours(counts: Array, step: int) -> tuple[Array, Array]:
        return rows, (np.arange(counts.max()) + step) % counts

    def cyclic(distances: Array, plain: Array) -> Array:
        """Whole periods are added, so that they have their `plain` values."""
        return distances + np.rint(plain - value_of(distances))

    wall_counts, counts = (
        np.array([[len(x)] for x in each]) for each in ([p.widths for p in partitions], elements)
    )
    walls = outline.positions[rows, table([p.sources for p in partitions])] + table(
        [p.offsets for p in partitions]
    )
    intervals = cyclic(walls[neighbours(wall_counts, 1)] - walls, table([p.widths for p in partitions]))
    levels = np.array([[len(each.graded)] for each in resolutions])
    innermost = _innermost(intervals, intervals[neighbours(wall_counts, -1)], levels)

    interval, wall, side, level, degree, share = np.moveaxis(table(elements), 2, 0)
    interval, wall = interval.astype(int), wall.astype(int)
    own, nearest = intervals[rows, interval], innermost[rows, wall]
    distance = np.where(level > 0, own * _RATIO**level, nearest)
    within = own * (share + (side < 0)) + side * distance  # from the interval's left wall
    is_last = neighbours(counts, 1)[1] == 0
    is_last = is_last | (interval[neighbours(counts, 1)] != interval)
    widths = np.where(is_last, own, within[neighbours(counts, 1)]) - within
    labels = np.stack([each.labels[:, own] for each, own in zip(partitions, interval)], axis=1)
    degrees = degree.astype(int) * (np.arange(counts.max()) < counts)
    return Mesh(walls[rows, interval] + within, widths, degrees, labels)
