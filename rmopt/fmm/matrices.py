"""The few operations that the solver needs on batches of matrices, whichever way they are held.

A batch is a NumPy array [case, row, column], which goes to BLAS and LAPACK one matrix at a time, or
`Lanes`, whose compiled kernels take eight at once. An array [case, row] is a batch of diagonal matrices.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rmopt.base.tracing import Traced, derived, value_of
from rmopt.base.units import Array

Matrices = Any  # an array or `Lanes`, whose module is imported only when needed since numba is slow to load
LARGEST_IN_LANES = 100  # rows; larger matrices leave the cache, and BLAS is as fast
_LEAST_CASES = 4  # of eight lanes
_LEAST_WORK = 2e4  # cases × rows³; for less, the calls cost more than the arithmetic
_WORTH_GROUPING = 120  # rows

# Freeing one large block raises glibc's threshold for handing memory back to the system. Without that,
# every temporary matrix would be paged in afresh, which takes as long as computing it.
np.empty(30 * 2**20, np.uint8)


def suits_lanes(cases: int, size: int) -> bool:
    return size <= LARGEST_IN_LANES and cases >= _LEAST_CASES and cases * size**3 >= _LEAST_WORK


def is_lanes(matrices: Matrices) -> bool:
    return not isinstance(matrices, np.ndarray | Traced)


def held(matrices: Matrices, cases: int, in_lanes: bool) -> Matrices:
    """The same matrices, held one way or the other. Diagonals are always arrays."""
    if not in_lanes or is_lanes(matrices) or matrices.ndim == 2:
        return matrices if in_lanes else as_array(matrices)
    from rmopt.packs.lanes import Lanes

    return Lanes.of(matrices, cases)


def as_array(matrices: Matrices) -> Array:
    return matrices.array() if is_lanes(matrices) else matrices


def dense(operator: Array) -> Array:
    return operator[..., None] * np.eye(operator.shape[-1]) if operator.ndim == 2 else operator


def transposed(a: Matrices) -> Matrices:
    return a if a.ndim == 2 else a.mT


def dagger(a: Array) -> Array:
    return a.conj().mT


def times(a: Matrices, b: Matrices) -> Matrices:
    if a.ndim == b.ndim:
        return a * b if a.ndim == 2 else a @ b
    if a.ndim == 2:
        return b.scaled(left=a) if is_lanes(b) else a[..., None] * b
    return a.scaled(right=b) if is_lanes(a) else a * b[:, None, :]


def between(left: Array, a: Matrices, right: Array) -> Matrices:
    """diag(left)·a·diag(right)."""
    return a.scaled(left, right) if is_lanes(a) else times(left, times(a, right))


def plus(a: Matrices, b: Matrices) -> Matrices:
    if a.ndim == b.ndim:
        return a + b
    diagonal, full = (a, b) if a.ndim == 2 else (b, a)
    return full.plus_diagonal(diagonal) if is_lanes(full) else dense(diagonal) + full


def combination(weights: Sequence[complex], terms: Sequence[Matrices], identity: float = 0.0) -> Matrices:
    """identity·1 + Σ weight·term."""
    if is_lanes(terms[0]):
        return terms[0].combination(weights, terms, identity)
    total = sum((weight * term for weight, term in zip(weights[1:], terms[1:])), weights[0] * terms[0])
    if identity:
        diagonal = np.arange(total.shape[-1])
        total[:, diagonal, diagonal] += identity
    return total


def inverse(a: Matrices) -> Matrices:
    return a.inverse() if is_lanes(a) else np.linalg.inv(a)


def traced_inverse(a: Array, compiled: bool) -> Array:
    """The inverse of an array, found in lanes if that is faster: δ(A⁻¹) = −A⁻¹·δA·A⁻¹."""
    cases, size, _ = a.shape
    in_lanes = compiled and suits_lanes(cases, size) and (np.iscomplexobj(a) or size <= LARGEST_IN_LANES / 2)
    result = inverse(held(value_of(a), cases, in_lanes))
    values = as_array(result) if np.iscomplexobj(a) else np.ascontiguousarray(as_array(result).real)

    def pullback(cotangent: Array) -> list[tuple[Array, Array]]:
        return [(a, -(values @ cotangent.mT @ values).mT)]

    return derived(values, [a], pullback)


def traced_solve(a: Array, b: Array) -> Array:
    """x = A⁻¹·b, with δx = A⁻¹·(δb − δA·x)."""
    x = np.linalg.solve(value_of(a), value_of(b))

    def pullback(cotangent: Array) -> list[tuple[Array, Array]]:
        of_b = np.linalg.solve(value_of(a).mT, cotangent)
        return [(a, -of_b @ x.mT), (b, of_b)]

    return derived(x, [a, b], pullback)


def grouped_product(a: Array, group: Array, b: Array) -> Array:
    """A·B, where A couples only rows with the same number in `group`."""
    if a.shape[-1] < _WORTH_GROUPING:
        return a @ b
    left, right = value_of(a), value_of(b)
    groups = [np.flatnonzero(group == each) for each in np.unique(group)]

    def by_groups(blocks: Array, other: Array) -> Array:
        result = np.empty(other.shape, complex)
        for rows in groups:
            result[..., rows, :] = blocks[..., rows[:, None], rows] @ other[..., rows, :]
        return result

    def pullback(cotangent: Array) -> list[tuple[Array, Array]]:
        of_a = np.zeros(left.shape, complex)
        for rows in groups:
            of_a[..., rows[:, None], rows] = cotangent[..., rows, :] @ right[..., rows, :].mT
        return [(a, of_a), (b, by_groups(left.mT, cotangent))]

    return derived(by_groups(left, right), [a, b], pullback)


def bounce(loop: Matrices, *operators: Matrices) -> list[Matrices]:
    """(1 − loop)⁻¹ times each operator: all round trips."""
    if loop.ndim == 2 or is_lanes(loop):
        round_trips = 1 / (1 - loop) if loop.ndim == 2 else inverse(combination([-1], [loop], 1))
        return [times(round_trips, operator) for operator in operators]
    cases = max(len(each) for each in (loop, *operators))
    columns = [np.broadcast_to(each, (cases, *each.shape[1:])) for each in map(dense, operators)]
    solved = np.linalg.solve(np.eye(loop.shape[-1]) - loop, np.concatenate(columns, axis=-1))
    return np.split(solved, np.cumsum([part.shape[-1] for part in columns[:-1]], dtype=int), axis=-1)


def joined(parts: Sequence[Matrices], axis: int) -> Matrices:
    """One below another (axis 1), or side by side (axis 2)."""
    return parts[0].concatenate(parts, axis) if is_lanes(parts[0]) else np.concatenate(parts, axis)


def largest_row_norm(a: Matrices) -> float:
    """Over the whole batch. Cases that are not finite are passed over."""
    if is_lanes(a):
        return a.largest_row_norm()
    return float(np.fmax.reduce(np.linalg.norm(a, axis=-1), axis=None, initial=0.0))


def spread(parts: Sequence[Matrices], vectors: Sequence[Array]) -> Matrices:
    """Σ V·part·Vᵀ, for matrices V of `vectors` that have at most one entry in each row."""
    if len(parts) == 1 and np.array_equal(vectors[0], np.eye(len(vectors[0]))):
        return parts[0]
    places = [(np.abs(each).argmax(axis=1), each.sum(axis=1)) for each in vectors]
    if is_lanes(parts[0]):
        return parts[0].spread(parts, places)
    rows = [part.take(members, axis=-1) * weights for part, (members, weights) in zip(parts, places)]
    return (np.hstack(vectors) @ np.concatenate(rows, axis=1, dtype=complex).view(float)).view(complex)
