"""Splits the channels into blocks that a slab's mirrors or half-turn keep apart."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product

import numpy as np

from rmopt.base.tracing import vanishes
from rmopt.base.units import Array
from rmopt.fmm.basis import Basis
from rmopt.fmm.matrices import spread
from rmopt.fmm.pattern import pattern_of
from rmopt.structure.stack import Slab

Symmetry = tuple[str, ...]  # the generators' names


@dataclass(frozen=True, eq=False)
class Block:
    vectors: Array  # [channel, member]: orthonormal sums of channels with equal kz
    channels: Array  # [member]: one channel of each sum
    generators: tuple[Array, ...] = ()  # of the symmetry, as 2 × 2 matrices
    signs: tuple[int, ...] = ()  # by which each multiplies this block's fields

    @cached_property
    def faces(self) -> Array:
        """`vectors` for both faces of a slab."""
        return np.kron(np.eye(2), self.vectors)


def _operations(basis: Basis) -> dict[str, Array]:
    along = np.outer(basis.direction, basis.direction)
    return {"plane": 2 * along - np.eye(2), "across": np.eye(2) - 2 * along, "half-turn": -np.eye(2)}


def symmetry_of(slab: Slab, basis: Basis) -> Symmetry:
    """Up to two of: the mirror in the plane of incidence, the one across it, and the half-turn."""
    patterns = [pattern_of(layer, basis.lattice) for layer in slab.layers]
    operations = kept_operations(basis)
    return tuple(
        name for name in operations if all(each.has_symmetry(operations[name]) for each in patterns)
    )[:2]


def kept_operations(basis: Basis, stretch: Array | None = None) -> dict[str, Array]:
    """Those that leave the light and the lattice as they are, even as a 2D lattice varies."""
    operations = _operations(basis)
    if stretch is None or basis.lattice.dimensions == 1:
        return {name: operations[name] for name in _kept(basis)}
    commutators = {name: operations[name] @ stretch - stretch @ operations[name] for name in _kept(basis)}
    return {name: operations[name] for name, commutator in commutators.items() if vanishes(commutator, 1e-13)}


@lru_cache(maxsize=32)
def _kept(basis: Basis) -> list[str]:
    return [name for name, operation in _operations(basis).items() if basis.keeps(operation)]


@lru_cache(maxsize=32)
def blocks_of(basis: Basis, symmetry: Symmetry) -> tuple[Block, ...]:
    generators = tuple(_operations(basis)[name] for name in symmetry)
    actions = [np.rint(basis.action(generator)) for generator in generators]
    blocks = []
    for signs in product((1, -1), repeat=len(actions)):
        projector = np.eye(basis.size)
        for sign, action in zip(signs, actions):
            projector = (projector + sign * action @ projector) / 2
        leads = (np.diag(projector) > 0) & ((projector != 0).argmax(axis=0) == np.arange(basis.size))
        if leads.any():
            vectors = projector[:, leads]
            blocks.append(
                Block(vectors / np.linalg.norm(vectors, axis=0), np.flatnonzero(leads), generators, signs)
            )
    return tuple(blocks)


def assemble(blocks: tuple[Block, ...], matrices: list[Array]) -> Array:
    """A slab's whole S-matrix from its blocks' S-matrices."""
    return spread(matrices, [block.faces for block in blocks])


@lru_cache(maxsize=64)
def relative_vectors(outer: Block, inner: Block) -> Array:
    """One block's members as sums of another's: all zero unless it lies within that one."""
    overlap = outer.vectors.T @ inner.vectors
    return np.eye(len(overlap)) if outer is inner else np.where(np.abs(overlap) < 1e-9, 0.0, overlap)
