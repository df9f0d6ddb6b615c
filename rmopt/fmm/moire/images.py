"""The symmetries of a run, which make many of its blocks images of a few *originals*."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from rmopt.base.tracing import is_recording, value_of, vanishes
from rmopt.base.units import Array
from rmopt.fmm.pattern import pattern_of
from rmopt.structure.lattice import Lattice
from rmopt.structure.stack import Layer, Stack
from rmopt.structure.varied import is_varied

_SAME_OFFSET = 1e-10  # of the longest


def symmetries_of(run: Stack) -> list[Array]:
    """The rotations and reflections that leave a run as it is, the identity first."""
    placed = run.placed_layers()
    if any(each.shift != (0, 0) for each in placed):
        return [np.eye(2)]
    layers = tuple(dict.fromkeys(replace(each.layer, thickness=0.0) for each in placed))
    if run.stretch is None and not is_varied(layers):
        return _fixed_symmetries(layers, run.lattice)
    return _symmetries(layers, run.lattice, run.stretch)


def _symmetries(layers: tuple[Layer, ...], lattice: Lattice, stretch: Array | None = None) -> list[Array]:
    pattern = cache(lambda layer: pattern_of(layer, lattice, stretch))  # the first often settles it
    strain = stretch if stretch is not None and lattice.dimensions == 2 else np.eye(2)
    return lattice.point_group[:1] + [
        operation
        for operation in lattice.point_group[1:]
        if vanishes(operation @ strain - strain @ operation, 1e-13)
        and all(pattern(layer).has_symmetry(operation) for layer in layers)
    ]


_fixed_symmetries = lru_cache(maxsize=256)(_symmetries)


class Images(NamedTuple):
    """Some wavevectors as images of fewer: wavevector = operations[`operation`] · `originals`[`original`]."""

    originals: Array
    original: Array
    operation: Array


def images_of(offsets: Array, operations: Sequence[Array]) -> Images:
    """If O is a symmetry of a run, its S-matrix at O·q is that at q with every wave moved by O."""
    values, turns = value_of(offsets), np.array(operations)
    grid = np.rint(values @ turns / (_SAME_OFFSET * np.abs(values).max(initial=1e-300)))
    candidates = grid[..., 0] + 1j * grid[..., 1]  # [operation, offset]: Oᵀ·q, as a number that sorts
    operation = candidates.argmax(axis=0)
    _, first, original = np.unique(candidates.max(axis=0), return_index=True, return_inverse=True)
    moved = (offsets[:, None] @ turns[operation])[:, 0]
    if is_recording(offsets) and not vanishes(moved - moved[first][original], 1e-9 * np.abs(values).max()):
        every = np.arange(len(values))  # they coincide now, and part as the lattice changes
        return Images(offsets, every, 0 * every)
    return Images(moved[first], original, operation)
