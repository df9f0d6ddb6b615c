"""Splits the channels into blocks that a slab's mirrors or half-turn keep apart."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product

import numpy as np

from rmopt.base.units import Array
from rmopt.fmm.basis import Basis
from rmopt.fmm.pattern import pattern_of
from rmopt.structure.stack import Slab

Symmetry = tuple[str, ...]  # the generators' names


@dataclass(frozen=True, eq=False)
class Block:
    vectors: Array  # [channel, member]: orthonormal sums of channels with equal kz
    channels: Array  # [member]: one channel of each sum

    def project(self, matrix: Array) -> Array:
        """This block of a [..., channel, channel] matrix that has the symmetry."""
        if self.vectors.shape[0] == self.vectors.shape[1]:
            return matrix
        own = self.vectors[self.channels, np.arange(len(self.channels))]
        return matrix[..., self.channels, :] @ self.vectors / own[:, None]

    @cached_property
    def spreading(self) -> tuple[Array, Array]:
        """Each channel of both faces lies in at most one member: which, and with what weight."""
        return np.abs(self.faces).argmax(axis=1), self.faces.sum(axis=1)

    @property
    def faces(self) -> Array:
        """`vectors` for both faces of a slab."""
        return np.kron(np.eye(2), self.vectors)


def _operations(basis: Basis) -> dict[str, Array]:
    along = np.outer(basis.direction, basis.direction)
    return {"plane": 2 * along - np.eye(2), "across": np.eye(2) - 2 * along, "half-turn": -np.eye(2)}


def symmetry_of(slab: Slab, basis: Basis) -> Symmetry:
    """Up to two of: the mirror in the plane of incidence, the one across it, and the half-turn."""
    patterns = [pattern_of(layer, basis.lattice) for layer in slab.layers]
    found = [
        name
        for name in _kept(basis)
        if all(pattern.has_symmetry(_operations(basis)[name]) for pattern in patterns)
    ]
    return tuple(found[:2])


@lru_cache(maxsize=32)
def _kept(basis: Basis) -> list[str]:
    return [name for name, operation in _operations(basis).items() if basis.keeps(operation)]


@lru_cache(maxsize=32)
def blocks_of(basis: Basis, symmetry: Symmetry) -> tuple[Block, ...]:
    actions = [np.rint(basis.action(_operations(basis)[name])) for name in symmetry]
    blocks = []
    for signs in product((1, -1), repeat=len(actions)):
        projector = np.eye(basis.size)
        for sign, action in zip(signs, actions):
            projector = (projector + sign * action @ projector) / 2
        leads = (np.diag(projector) > 0) & ((projector != 0).argmax(axis=0) == np.arange(basis.size))
        if leads.any():
            vectors = projector[:, leads]
            blocks.append(Block(vectors / np.linalg.norm(vectors, axis=0), np.flatnonzero(leads)))
    return tuple(blocks)


def assemble(blocks: tuple[Block, ...], matrices: list[Array]) -> Array:
    """A slab's whole S-matrix from its blocks' S-matrices."""
    if len(blocks) == 1:
        return matrices[0]
    count, n = len(matrices[0]), len(blocks[0].vectors)
    rows, start = np.empty((count, 2, n, 2 * n), complex), 0
    for block, matrix in zip(blocks, matrices):
        members, weights = block.spreading
        size = len(block.channels)
        np.multiply(
            matrix.reshape(count, 2, size, -1).take(members, axis=-1),
            weights,
            out=rows[:, :, start : start + size],
        )
        start += size
    vectors = np.hstack([block.vectors for block in blocks])
    return (vectors @ rows.view(float)).view(complex).reshape(count, 2 * n, 2 * n)
