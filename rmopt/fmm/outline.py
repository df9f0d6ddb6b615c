"""The walls of several 1D layers, taken together. Lengths are in periods."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rmopt.base.tracing import array_of, is_recording, value_of, vanishes
from rmopt.base.units import Array
from rmopt.structure.materials import Material
from rmopt.structure.regions import walls_of
from rmopt.structure.stack import Placed

_SAME_PLACE = 1e-7  # walls nearer than this are one
_PARTED = 3e-5  # unless a gradient could part them; across less, it would drown in rounding errors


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
        labels, changes = [], []  # each layer's material in every interval, and which of its walls are real
        for own, shift in zip(walls, shifts):
            local = (middles - value_of(shift)) % 1.0
            passed = (value_of(own.positions)[:, None, :] <= local[:, :, None]).sum(axis=2)
            numbers = np.array([self.materials.index(each) for each in own.materials])[own.labels]
            labels.append(np.take_along_axis(numbers, (passed - 1) % numbers.shape[1], axis=1))
            changes.append(np.broadcast_to(numbers != np.roll(numbers, 1, axis=1), (count, numbers.shape[1])))
        by_candidate = zip(order, ordered, np.stack(labels, axis=1), np.hstack(changes))
        self.partitions = [self._partition(*each) for each in by_candidate]

    def _partition(self, order: Array, ordered: Array, labels: Array, changes: Array) -> Partition:
        """Leaves out the intervals that have no width, and the walls where nothing changes.

        `ordered` are the positions in their `order`, and `labels` [layer, interval] follow them.
        """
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
