"""S-matrix algebra.

An S-matrix is one array [energy, 2n, 2n]. Columns are the waves that come in at the top face and then
at the bottom face, and rows those that go out there, so reflections lie on the diagonal.

Inside the solver, waves are *ports*: (E ± H)/2, as if Y were 1 in every channel. A passive layer's
port S-matrix is bounded and has no branch point, whatever the thresholds of the media around it.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rmopt.base.units import Array
from rmopt.fmm.matrices import as_array, between, bounce, dense, held, plus, suits_lanes, times, transposed


class Quadrants(NamedTuple):
    """Each [energy, n, n], or [energy, n] if diagonal; see `matrices`."""

    top: Array  # reflection of light from above
    up: Array  # transmission from below
    down: Array
    bottom: Array

    @classmethod
    def of(cls, matrix: Array) -> "Quadrants":
        n = matrix.shape[-1] // 2
        return cls(matrix[..., :n, :n], matrix[..., :n, n:], matrix[..., n:, :n], matrix[..., n:, n:])

    def flipped(self) -> "Quadrants":
        return Quadrants(self.bottom, self.down, self.up, self.top)

    def shifted(self, phases: Array) -> "Quadrants":
        if self.top.ndim == 2 or (phases == 1).all():
            return self
        right = np.atleast_2d(phases)
        return self._each(lambda part: between(right.conj(), part, right))

    def transposed(self) -> "Quadrants":
        top, up, down, bottom = self._each(transposed)
        return Quadrants(top, down, up, bottom)

    def held(self, cases: int, in_lanes: bool) -> "Quadrants":
        return self._each(lambda part: held(part, cases, in_lanes))

    def on_channels(self, channels: Array) -> "Quadrants":
        """Of a diagonal S-matrix."""
        return self if len(channels) == self.top.shape[1] else self._each(lambda part: part[:, channels])

    def _each(self, change: Callable[[Array], Array]) -> "Quadrants":
        """A layer's quadrants are two arrays, each twice, and stay so."""
        distinct = {id(part): part for part in self}
        changed = {key: change(part) for key, part in distinct.items()}
        return Quadrants(*(changed[id(part)] for part in self))

    def matrix(self) -> Array:
        top, up, down, bottom = map(dense, self)
        return np.block([[top, up], [down, bottom]])


def star(upper: Quadrants, lower: Quadrants) -> Quadrants:
    """Redheffer's product: `upper` lying on `lower`."""
    from_above, from_below = bounce(times(upper.bottom, lower.top), upper.down, times(upper.bottom, lower.up))
    return Quadrants(
        plus(upper.top, times(upper.up, times(lower.top, from_above))),
        times(upper.up, plus(lower.up, times(lower.top, from_below))),
        times(lower.down, from_above),
        plus(lower.bottom, times(lower.down, from_below)),
    )


def junction(inner: Array | float, outer: Array | float) -> tuple[Array, Array]:
    """Reflection back into the waves with √Y = `inner`, and transmission, where they meet `outer`."""
    inner_admittance, outer_admittance = np.square(inner), np.square(outer)
    scale = 1 / (inner_admittance + outer_admittance)
    return (inner_admittance - outer_admittance) * scale, 2 * scale * np.multiply(inner, outer)


def interface(upper: Array | float, lower: Array | float, shape: tuple[int, ...]) -> Quadrants:
    """Between waves with these √Y, which broadcast to the `shape`, [case, channel]."""
    reflection, transmission = (np.broadcast_to(each, shape) for each in junction(upper, lower))
    return Quadrants(reflection, transmission, transmission, -reflection)


def rebase(matrix: Array, inner: Array, outer: Array) -> Array:
    """An S-matrix in waves with √Y = `inner`, [energy, 2n], rewritten in waves with √Y = `outer`."""
    changed = np.flatnonzero((inner != outer).any(axis=0))
    if not len(changed):
        return matrix
    reflection, transmission = junction(inner, outer)
    if len(changed) == matrix.shape[1] and suits_lanes(len(matrix) // 2, len(changed)):
        own = held(matrix, len(matrix), True)  # S ← τ·(1 − S·ρ)⁻¹·S·τ − ρ
        result = as_array(between(transmission, bounce(times(own, reflection), own)[0], transmission))
    else:
        rows = reflection[:, changed, None] * matrix[:, changed]
        result = matrix + matrix[:, :, changed] @ bounce(rows[:, :, changed], rows)[0]
        result *= transmission[:, :, None] * transmission[:, None, :]
    result[:, changed, changed] -= reflection[:, changed]
    return result


def solve_chain(
    elements: Sequence[Quadrants], ends: tuple[Array, Array], down: Sequence[Array], up: Sequence[Array]
) -> tuple[list[Array], list[Array]]:
    """The downward and upward waves at every face of a chain, [energy, n, source] each.

    `ends` are the diagonal reflections that close the chain above and below. `down[j]` and `up[j]` are
    launched at face j, of len(elements) + 1.
    """
    # Going up, all that lies below face j acts as: up wave = mirrors[j]·down wave + offsets[j].
    mirrors, offsets = [ends[1]], [up[-1]]
    steps: list[tuple[Array, Array]] = []
    for j, element in reversed(list(enumerate(elements))):
        launched = times(element.bottom, offsets[0]) + down[j + 1]
        through, extra = bounce(times(element.bottom, mirrors[0]), element.down, launched)
        steps.insert(0, (through, extra))
        offsets.insert(0, times(element.up, times(mirrors[0], extra) + offsets[0]) + up[j])
        mirrors.insert(0, plus(element.top, times(element.up, times(mirrors[0], through))))
    waves = bounce(times(ends[0], mirrors[0]), times(ends[0], offsets[0]) + down[0])
    for through, extra in steps:
        waves.append(times(through, waves[-1]) + extra)
    return waves, [times(mirror, wave) + offset for mirror, wave, offset in zip(mirrors, waves, offsets)]
