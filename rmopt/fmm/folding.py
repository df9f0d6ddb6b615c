"""Halves the unknowns of a body that is its own mirror image about x = 0, for light that is even or odd."""

from functools import cached_property, lru_cache

import numpy as np

from rmopt.base.tracing import value_of
from rmopt.base.units import Array
from rmopt.fmm.elements import ElementSpace
from rmopt.fmm.mesh import Mesh


def mirror_images(mesh: Mesh) -> list[int] | None:
    """For each candidate, the element that mirrors its first. None unless every mesh is symmetric."""
    found = []
    widths = value_of(mesh.widths)
    for row, (centers, degrees) in enumerate(zip(value_of(mesh.starts) + widths / 2, mesh.degrees)):
        own = np.flatnonzero(degrees)
        misses = np.abs((centers[own, None] + centers[own] + 0.5) % 1.0 - 0.5)
        found.append(int(misses[0].argmin()))
        image = (found[-1] - own) % len(own)
        is_same = (degrees[image] == degrees[own]) & (mesh.labels[:, row, image] == mesh.labels[:, row, own])
        if not is_same.all() or misses[own, image].max() > 1e-10:
            return None
    return found


@lru_cache(maxsize=256)
def _vectors(degrees: tuple[int, ...], first_image: int, parity: int, size: int) -> tuple[Array, Array]:
    """Orthonormal sums of the broken unknowns with the opposite parity, and of the continuous ones with this.

    Each is [unknown, sum], padded with zeros.
    """
    used = np.array([degree for degree in degrees if degree])
    firsts, unknown = np.cumsum(used) - used, np.arange(used.sum())
    element = np.repeat(np.arange(len(used)), used)
    rank, image = unknown - firsts[element], firsts[(first_image - element) % len(used)]

    def sums(images: Array, signs: Array | int) -> Array:
        projector = np.eye(size)
        projector[images, unknown] += signs
        vectors = projector[:, unknown[(images >= unknown) & (projector[unknown, unknown] > 0)]]
        return vectors / np.linalg.norm(vectors, axis=0)

    # A Legendre polynomial has the parity of its degree, and the nodes of an element change their order.
    return sums(image + rank, -parity * (-1) ** rank), sums(
        (image + used[element] - rank) % used.sum(), parity
    )


class FoldedSpace:
    """An `ElementSpace` of those functions alone whose Ey and Ez have a `parity` of ±1."""

    def __init__(self, space: ElementSpace, images: list[int], parity: int) -> None:
        self._whole, self.orders = space, space.orders
        degrees = map(tuple, space.mesh.degrees.tolist())
        vectors = [_vectors(own, image, parity, space.size) for own, image in zip(degrees, images)]
        self.size = max(each.shape[1] for pair in vectors for each in pair)
        self._vectors = np.zeros((2, len(vectors), space.size, self.size))
        for row, pair in enumerate(vectors):
            for padded, each in zip(self._vectors[:, row], pair):
                padded[:, : each.shape[1]] = each
        broken, continuous = self._vectors
        self.projection = np.zeros((1, self.size, self.size))  # it would change the parity
        self.derivative = broken.mT @ space.derivative @ continuous
        self.tail = broken.mT @ space.tail @ broken

    def shares(self, layer: int, count: int) -> tuple[Array, Array]:
        broken, continuous = (a.mT**2 @ b for a, b in zip(self._vectors, self._whole.shares(layer, count)))
        return broken, continuous

    @cached_property
    def broken_coefficients(self) -> Array:
        return self._whole.broken_coefficients @ self._vectors[0]

    @cached_property
    def continuous_coefficients(self) -> Array:
        return self._whole.continuous_coefficients @ self._vectors[1]
