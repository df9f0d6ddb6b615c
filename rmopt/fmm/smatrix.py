"""S-matrix algebra.

An S-matrix is one array [energy, 2n, 2n]. Columns are the waves that come in at the top face and then
at the bottom face, and rows those that go out there, so reflections lie on the diagonal.

Inside the solver, waves are *ports*: (E ± H)/2, as if Y were 1 in every channel. A passive layer's
port S-matrix is bounded and has no branch point, whatever the thresholds of the media around it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rmopt.base.units import Array


class Quadrants(NamedTuple):
    """Each [energy, n, n], or [energy, n] if diagonal."""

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
        factor = phases.conj()[:, None] * phases
        return Quadrants(*(part * factor for part in self))

    def matrix(self) -> Array:
        top, up, down, bottom = map(dense, self)
        return np.block([[top, up], [down, bottom]])


def dense(operator: Array) -> Array:
    return operator[..., None] * np.eye(operator.shape[-1]) if operator.ndim == 2 else operator


def _times(a: Array, b: Array) -> Array:
    if a.ndim == 2:
        return a * b if b.ndim == 2 else a[..., None] * b
    return a * b[:, None, :] if b.ndim == 2 else a @ b


def _plus(a: Array, b: Array) -> Array:
    return a + b if a.ndim == b.ndim else dense(a) + dense(b)


def _bounce(loop: Array, *operators: Array) -> list[Array]:
    """(1 − loop)⁻¹ times each operator: all round trips."""
    if loop.ndim == 2:
        return [_times(1 / (1 - loop), operator) for operator in operators]
    columns = [dense(operator) for operator in operators]
    solved = np.linalg.solve(np.eye(loop.shape[-1]) - loop, np.concatenate(columns, axis=-1))
    return np.split(solved, np.cumsum([part.shape[-1] for part in columns[:-1]]), axis=-1)


def star(upper: Quadrants, lower: Quadrants) -> Quadrants:
    """Redheffer's product: `upper` lying on `lower`."""
    from_above, from_below = _bounce(
        _times(upper.bottom, lower.top), upper.down, _times(upper.bottom, lower.up)
    )
    return Quadrants(
        _plus(upper.top, _times(upper.up, _times(lower.top, from_above))),
        _times(upper.up, _plus(lower.up, _times(lower.top, from_below))),
        _times(lower.down, from_above),
        _plus(lower.bottom, _times(lower.down, from_below)),
    )


def junction(inner: Array | float, outer: Array | float) -> tuple[Array, Array]:
    """Reflection back into the waves with √Y = `inner`, and transmission, where they meet `outer`."""
    total = np.square(inner) + np.square(outer)
    return (np.square(inner) - np.square(outer)) / total, 2 * np.multiply(inner, outer) / total


def rebase(matrix: Array, inner: Array, outer: Array) -> Array:
    """An S-matrix in waves with √Y = `inner`, [energy, 2n], rewritten in waves with √Y = `outer`."""
    changed = np.flatnonzero((inner != outer).any(axis=0))
    if not len(changed):
        return matrix
    reflection, transmission = junction(inner, outer)
    rows = reflection[:, changed, None] * matrix[:, changed]
    result = matrix + matrix[:, :, changed] @ _bounce(rows[:, :, changed], rows)[0]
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
        launched = _times(element.bottom, offsets[0]) + down[j + 1]
        through, extra = _bounce(_times(element.bottom, mirrors[0]), element.down, launched)
        steps.insert(0, (through, extra))
        offsets.insert(0, _times(element.up, _times(mirrors[0], extra) + offsets[0]) + up[j])
        mirrors.insert(0, _plus(element.top, _times(element.up, _times(mirrors[0], through))))
    waves = _bounce(_times(ends[0], mirrors[0]), _times(ends[0], offsets[0]) + down[0])
    for through, extra in steps:
        waves.append(_times(through, waves[-1]) + extra)
    return waves, [_times(mirror, wave) + offset for mirror, wave, offset in zip(mirrors, waves, offsets)]
