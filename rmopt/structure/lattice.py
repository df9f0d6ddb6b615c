"""The lattice, and the Fourier orders kept on it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import product
from typing import Self

import numpy as np

from rmopt.base.errors import InputError
from rmopt.base.tracing import Traced, array_of, number
from rmopt.base.units import Array

Vector = tuple[float, float]
TYPED_PRECISION = 1e-4  # how far typed digits may miss an exact hexagonal or square lattice


def as_vector(values: Sequence[float] | Array) -> Vector:
    return (number(values[0]), number(values[1]))


def image_of(vector: Vector, operation: Array) -> Vector:
    """`operation`·`vector`."""
    return as_vector([sum(weight * part for weight, part in zip(row, vector)) for row in operation])


def rotation(degrees: float) -> Array:
    """Counter-clockwise about +z, from x towards y."""
    if isinstance(degrees, Traced):
        cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        return array_of([[cos, -sin], [sin, cos]])
    cos, sin = np.round([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))], 16)
    cos, sin = (0.0 if abs(value) < 1e-15 else value for value in (cos, sin))
    return np.array([[cos, -sin], [sin, cos]])


@dataclass(frozen=True)
class Lattice:
    """One vector along x (a 1D grating) or two; `harmonics` bounds the count of orders."""

    vectors: tuple[Vector, ...]
    harmonics: int

    @classmethod
    def from_vectors(cls, first: Vector, second: Vector, harmonics: int) -> Self:
        """Digits such as 866.03 snap to the hexagonal or square lattice that they stand for."""
        a, b = np.array(first), np.array(second)
        if abs(np.linalg.det([a, b])) <= 1e-6 * np.linalg.norm(a) * np.linalg.norm(b):
            raise InputError("the two vectors are parallel or zero, so the cell has no area")
        for angle in (60, 90, 120, -60, -90, -120):
            if np.linalg.norm((exact := rotation(angle) @ a) - b) < TYPED_PRECISION * np.linalg.norm(a):
                second = as_vector(exact)
        return cls((first, second), harmonics)

    @property
    def dimensions(self) -> int:
        return len(self.vectors)

    @cached_property
    def cell(self) -> Array:
        """Rows a1, a2. A 1D lattice gets a square cell, of which only x matters."""
        return np.array(self.vectors if self.dimensions == 2 else [self.vectors[0], self.vectors[0][::-1]])

    @cached_property
    def reciprocal(self) -> Array:
        """Rows b1, b2, with ai·bj = 2πδij."""
        return 2 * np.pi * np.linalg.inv(self.cell).T

    @property
    def area(self) -> float:
        return float(abs(np.linalg.det(self.cell)))

    @cached_property
    def compact_cell(self) -> Array:
        """The same lattice on its two shortest vectors (Lagrange's reduction)."""
        a, b = self.cell
        while abs(ratio := a @ b / min(a @ a, b @ b)) > 0.5 + 1e-9:
            a, b = (a, b - round(ratio) * a) if a @ a <= b @ b else (a - round(ratio) * b, b)
        return np.array([a, b])

    def indices_within(self, radius: float) -> Array:
        """Every (m, n) with |m·b1 + n·b2| ≤ radius."""
        reach = np.floor(radius * np.linalg.norm(self.compact_cell, axis=1) / (2 * np.pi) + 1e-9).astype(int)
        reach[self.dimensions :] = 0
        grid = np.mgrid[-reach[0] : reach[0] + 1, -reach[1] : reach[1] + 1].reshape(2, -1).T
        indices = np.rint(grid @ (self.cell @ np.linalg.inv(self.compact_cell)).T).astype(int)
        return indices[np.linalg.norm(indices @ self.reciprocal, axis=1) <= radius * (1 + 1e-9)]

    @cached_property
    def orders(self) -> Array:
        """(m, n) by rising |G|, in whole rings of equal |G|, which keeps every symmetry of the lattice."""
        radius = 2 * np.pi / np.linalg.norm(self.compact_cell, axis=1).max()
        while len(indices := self.indices_within(radius)) <= self.harmonics:
            radius *= 1.5
        size = np.linalg.norm(indices @ self.reciprocal, axis=1)
        by_size = np.argsort(size)
        ring = np.empty(len(size), int)
        ring[by_size] = np.concatenate([[0], np.cumsum(np.diff(size[by_size]) > 1e-9 * radius)])
        ordered = np.lexsort((indices[:, 1], indices[:, 0], ring))
        return indices[ordered[ring[ordered] < ring[ordered[self.harmonics]]]]

    @cached_property
    def wavevectors(self) -> Array:
        """G of each order, in rad/nm."""
        return self.orders @ self.reciprocal

    @lru_cache(maxsize=64)  # noqa: B019 (a few small values, which keep their orders)
    def with_harmonics(self, harmonics: int) -> Self:
        return replace(self, harmonics=harmonics)

    @lru_cache(maxsize=32)  # noqa: B019
    def refined(self, factor: float = 1.5) -> Self:
        """With about `factor` times the orders, and at least one ring more."""
        finer = replace(self, harmonics=max(int(factor * len(self.orders)) + 1, self.harmonics + 1))
        while len(finer.orders) == len(self.orders):
            finer = replace(finer, harmonics=finer.harmonics + 2)
        return finer

    @property
    def order_codes(self) -> Array:
        """A number for each order that does not depend on the count of harmonics."""
        return np.arange(len(self.orders))

    def is_order(self, order: Sequence[int]) -> Array:
        """Which of the orders is (m, n). In (m1, n1, m2, n2), both lattices are this one."""
        return (self.orders == np.reshape(order, (-1, 2)).sum(axis=0)).all(axis=1)

    def has_symmetry(self, operation: Array) -> bool:
        """Whether a 2×2 rotation or reflection maps the lattice onto itself."""
        images = self.cell[: self.dimensions] @ operation.T @ np.linalg.inv(self.cell)
        on_axis = self.dimensions == 2 or abs(images[0, 1]) < 1e-9
        return bool(on_axis and np.allclose(images, np.rint(images), rtol=0, atol=1e-9))

    @cached_property
    def point_group(self) -> list[Array]:
        """Every rotation and reflection that maps the lattice onto itself, the identity first."""
        cell = self.compact_cell.T
        images = (
            cell @ np.reshape(each, (2, 2)) @ np.linalg.inv(cell) for each in product((1, 0, -1), repeat=4)
        )
        found = [each for each in images if np.allclose(each @ each.T, np.eye(2), rtol=0, atol=1e-9)]
        return sorted(filter(self.has_symmetry, found), key=lambda each: -round(each.trace(), 6))

    def order_images(self, operation: Array) -> Array:
        """For each order G, the position of `operation`·G among the orders."""
        return _order_images(self, np.asarray(operation, float).tobytes())

    def period_along(self, axis: int) -> float | None:
        """The shortest lattice translation along x (0) or y (1), if a short one exists."""
        if self.dimensions == 1:
            return self.vectors[0][0] if axis == 0 else None
        points = np.mgrid[-4:5, -4:5].reshape(2, -1).T @ self.compact_cell
        along = points[np.abs(points[:, 1 - axis]) < 1e-9 * np.abs(points[:, axis]), axis]
        return float(np.abs(along).min()) if len(along) else None


@lru_cache(maxsize=64)
def _order_images(lattice: Lattice, operation: bytes) -> Array:
    position = {tuple(order): index for index, order in enumerate(lattice.orders.tolist())}
    moved = lattice.wavevectors @ np.frombuffer(operation).reshape(2, 2).T
    images = np.rint(moved @ lattice.cell.T / (2 * np.pi)).astype(int)
    return np.array([position[tuple(image)] for image in images.tolist()])
