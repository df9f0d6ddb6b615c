"""A batch of matrices with one in each SIMD lane, behind the operators of a NumPy array."""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np

from rmopt.base.units import Array
from rmopt.packs import kernels
from rmopt.packs.pack import LANES, Memory

_LARGEST_RESIDUAL = 1e-11  # of an inverse found without pivoting


class Lanes:
    """Complex matrices [matrix, row, column]. They are never changed once made."""

    ndim = 3
    __array_ufunc__ = None  # an array on the left of an operator must not take this for an object

    def __init__(self, count: int, rows: int, columns: int) -> None:
        """With undefined content."""
        self.shape, self._blocks = (count, rows, columns), -(-count // LANES)
        self._memory = Memory(self._blocks * rows * columns)
        self._address = self._memory.address

    @property
    def _packs(self) -> Array:
        return self._memory.view(self._blocks, self.shape[1] * self.shape[2])

    @property
    def address(self) -> int:
        """Of its packs [block, row, column], for a kernel outside this package."""
        return self._address

    @classmethod
    def of(cls, matrices: Array, count: int | None = None) -> Self:
        """A single matrix is repeated `count` times."""
        result = cls(count or len(matrices), *matrices.shape[1:])
        if len(matrices) not in (1, result.shape[0]):
            raise ValueError(f"{len(matrices)} matrices do not fill {result.shape[0]} lanes")
        values = np.ascontiguousarray(matrices, complex).reshape(len(matrices), -1)
        kernels.pack(
            result._packs, values if values.flags.writeable else values.copy()
        )  # or it compiles anew
        return result

    def array(self) -> Array:
        values = np.empty(self.shape, complex)
        kernels.unpack(values.reshape(len(values), -1), self._packs)
        return values

    def __matmul__(self, other: "Lanes") -> "Lanes":
        count, rows, inner = self.shape
        columns = other.shape[2]
        _require(other.shape, (count, inner, columns))
        result = Lanes(count, rows, columns)
        kernels.multiply(result._address, self._address, other._address, self._blocks, rows, inner, columns)
        return result

    def fed_back(self, returned: "Lanes", arriving: "Lanes", rows: Array) -> tuple[Array, Array]:
        """y = (1 − S·Γ)⁻¹·S·b as [matrix, n, source], and the squared norm of some `rows` of that inverse.

        These matrices are Sᵀ. `returned` holds the square blocks of a block-diagonal Γᵀ, one below another,
        and `arriving` the first rows of b. S and Γ should be passive: see `factor_loop`.
        """
        count, size, _ = self.shape
        (_, lit, sources), width, rows = arriving.shape, returned.shape[2], np.arange(size)[rows]
        found = (*self.shape[1:], *returned.shape[:2], size % width, arriving.shape[0], min(lit, size))
        _require(found, (size, size, count, size, 0, count, lit))
        waves, norms, work = Lanes(count, size, sources), Lanes(count, 1, 1), Memory(size * (size + 1))
        y, totals, s, gamma, b = (each._address for each in (waves, norms, self, returned, arriving))
        kernels.feed_back(y, totals, s, gamma, b, work.address, rows, self._blocks, size, width, lit, sources)
        return waves.array(), norms.array().real.ravel()

    def part(self, rows: Array, columns: Array) -> "Lanes":
        """The submatrices with these rows and columns."""
        result = Lanes(self.shape[0], len(rows), len(columns))
        elements = np.ravel_multi_index(np.ix_(rows, columns), self.shape[1:]).ravel()
        self._packs.take(elements, axis=1, out=result._packs, mode="clip")  # "raise" would take a buffer
        return result

    def __add__(self, other: "Lanes") -> "Lanes":
        return Lanes.combination((1, 1), (self, other))

    def __sub__(self, other: "Lanes") -> "Lanes":
        return Lanes.combination((1, -1), (self, other))

    @staticmethod
    def combination(weights: Sequence[complex], terms: Sequence["Lanes"], identity: float = 0.0) -> "Lanes":
        """identity·1 + Σ weight·term."""
        count, rows, columns = shape = terms[0].shape
        for term in terms:
            _require(term.shape, (count, rows, rows) if identity else shape)
        _require((len(weights),), (len(terms),))
        result, addresses = Lanes(*shape), np.array([term._address for term in terms])
        kernels.combine(
            result._address,
            addresses,
            np.array(weights, complex),
            float(identity),
            result._blocks,
            rows,
            columns,
        )
        return result

    def _diagonal(self, values: Array, size: int) -> "Lanes":
        _require(values.shape[1:], (size,))
        return Lanes.of(values[:, :, None], self.shape[0])

    def scaled(self, left: Array | None = None, right: Array | None = None) -> "Lanes":
        """diag(left)·self·diag(right), with each diagonal [matrix or 1, size]."""
        result, (_, rows, columns) = Lanes(*self.shape), self.shape
        sides = [
            None if side is None else self._diagonal(side, size)
            for side, size in ((left, rows), (right, columns))
        ]
        on_left, on_right = (side._address if side else 0 for side in sides)
        kernels.scale(result._address, self._address, on_left, on_right, self._blocks, rows, columns)
        return result

    def plus_diagonal(self, values: Array) -> "Lanes":
        size = self.shape[1]
        _require(self.shape[1:], (size, size))
        result, diagonal = Lanes.combination((1,), (self,)), self._diagonal(values, size)
        kernels.add_diagonal(result._address, diagonal._address, self._blocks, size)
        return result

    @cached_property
    def mT(self) -> "Lanes":
        count, rows, columns = self.shape
        result = Lanes(count, columns, rows)
        kernels.transpose(result._address, self._address, self._blocks, rows, columns)
        return result

    def inverse(self) -> "Lanes":
        """LAPACK redoes the few matrices that needed pivoting."""
        size = self.shape[1]
        _require(self.shape[1:], (size, size))
        result, checks = Lanes(*self.shape), Memory(self._blocks + 3 * size)
        start = checks.address
        kernels.invert(result._address, self._address, start, start + self._blocks, self._blocks, size)
        is_good = checks.view(self._blocks)[:, 0] < size * _LARGEST_RESIDUAL**2
        if not is_good.all():
            blocks, lanes = np.nonzero(~is_good)
            parts = self._packs[blocks, :, :, lanes]
            inverses = np.linalg.inv((parts[..., 0] + 1j * parts[..., 1]).reshape(-1, size, size))
            result._packs[blocks, :, :, lanes] = inverses.view(float).reshape(parts.shape)
        return result

    def grouped_product(self, group: Array, other: "Lanes") -> "Lanes":
        """self·other, where self couples only rows of one `group`. Rows 2i and 2i + 1 share theirs."""
        count, size, _ = self.shape
        _require((*self.shape, *other.shape[:2], size % 2), (count, len(group), size, count, size, 0))
        result = Lanes(*other.shape)
        kernels.multiply_grouped(
            result._address, self._address, other._address, self._blocks, group, other.shape[2]
        )
        return result

    def round_trips(self, *launched: "Lanes") -> list["Lanes"]:
        """(1 − self)⁻¹ times each. Nothing pivots, so the loop should be passive: see `factor_loop`."""
        count, size, _ = self.shape
        factors, solved = (
            Lanes.combination((1,), (self,)),
            [Lanes.combination((1,), (each,)) for each in launched],
        )
        for number, each in enumerate(solved):
            _require((*self.shape, *each.shape[:2]), (count, size, size, count, size))
            kernels.round_trips(
                each._address, factors._address, self._blocks, size, each.shape[2], number == 0
            )
        return solved

    def largest_row_norm(self) -> float:
        return kernels.largest_row_norm(self._address, self._blocks * self.shape[1], self.shape[2])

    @staticmethod
    def concatenate(parts: Sequence["Lanes"], axis: int) -> "Lanes":
        shape = list(parts[0].shape)
        shape[axis] = sum(part.shape[axis] for part in parts)
        result = Lanes(*shape)
        grids = [each._packs.reshape(each._blocks, *each.shape[1:], -1) for each in (result, *parts)]
        np.concatenate(grids[1:], axis, out=grids[0])
        return result

    @staticmethod
    def spread(parts: Sequence["Lanes"], places: Sequence[tuple[Array, Array]]) -> "Lanes":
        """Σ V·part·Vᵀ, where row i of each V has the one entry weights[i], in the column members[i]."""
        count, size = parts[0].shape[0], len(places[0][0])
        result = Lanes(count, size, size)
        for index, (part, (members, weights)) in enumerate(zip(parts, places, strict=True)):
            own = max(part.shape[1], members.max() + 1)
            _require((*part.shape, len(members), len(weights)), (count, own, own, size, size))
            kernels.spread(result._address, part._address, members, weights, result._blocks, own, index == 0)
        return result


def _require(shape: tuple[int, ...], wanted: tuple[int, ...]) -> None:
    """The kernels trust their sizes, so this is where a mismatch is caught."""
    if shape != wanted:
        raise ValueError(f"a batch of shape {shape} stands where {wanted} is needed")


def compile_kernels() -> None:
    """Those of the exact solver now, and not when they are first needed."""
    one, ones = Lanes.of(np.ones((1, 1, 1))), np.ones((1, 1))
    used = (one @ one.mT).scaled(ones).plus_diagonal(ones).inverse()
    Lanes.spread([used], [(np.zeros(1, np.intp), ones[0])]).array()
    used.largest_row_norm()
