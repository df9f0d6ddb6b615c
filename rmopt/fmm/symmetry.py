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
from rmopt.fmm.sectors import characters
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

    @cached_property
    def _places(self) -> tuple[Array, Array]:
        """For each channel of both faces: the one member that holds it, and with what weight."""
        members = np.abs(self.vectors).argmax(axis=1)
        return np.append(members, members + len(self.channels)), np.tile(self.vectors.sum(axis=1), 2)

    @cached_property
    def _terms(self) -> tuple[Array, Array]:
        """The channels in each member's sum, and their weights, [term, member]. Zeros fill shorter sums."""
        is_absent = self.vectors == 0
        channels = np.argsort(is_absent, axis=0, kind="stable")[: (~is_absent).sum(axis=0).max()]
        return channels, np.take_along_axis(self.vectors, channels, axis=0)

    def gathered(self, waves: Array) -> Array:
        """`faces`ᵀ·waves, for `waves` [2n, source]."""
        (channels, weights), by_face = self._terms, waves.reshape(2, len(self.vectors), -1)
        total = (by_face[:, channels] * weights[..., None]).sum(axis=1)
        return total.reshape(2 * len(self.channels), -1).astype(complex)

    def scattered(self, waves: Array) -> Array:
        """`faces`·waves, for `waves` [case, member of either face, source]."""
        members, weights = self._places
        return waves[:, members] * weights[:, None]


def _operations(basis: Basis) -> dict[str, Array]:
    along = np.outer(basis.direction, basis.direction)
    return {"plane": 2 * along - np.eye(2), "across": np.eye(2) - 2 * along, "half-turn": -np.eye(2)}


def symmetry_of(slab: Slab, basis: Basis) -> Symmetry:
    """Up to two of: the mirror in the plane of incidence, the one across it, and the half-turn."""
    patterns = [pattern_of(layer, basis.lattice) for layer in slab.sliced(basis.lattice).layers]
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
    # Each element of the group takes a channel to one channel, with a sign.
    targets, factors = [np.arange(basis.size)], [np.ones(basis.size)]
    for target, factor in (_permutation(basis, generator) for generator in generators):
        factors += [own * factor[moved] for own, moved in zip(factors, targets)]
        targets += [target[moved] for moved in targets]
    firsts, blocks = np.flatnonzero(np.min(targets, axis=0) == targets[0]), []
    for signs in product((1, -1), repeat=len(generators)):
        sums = np.zeros((basis.size, len(firsts)))
        for character, target, factor in zip(characters(signs), targets, factors):
            sums[target[firsts], np.arange(len(firsts))] += character * factor[firsts]
        lengths = np.linalg.norm(sums, axis=0)
        if (survives := lengths > 0).any():
            blocks.append(Block(sums[:, survives] / lengths[survives], firsts[survives], generators, signs))
    return tuple(blocks)


def _permutation(basis: Basis, generator: Array) -> tuple[Array, Array]:
    """The channel to which it takes each one, and with which sign."""
    count = len(basis.polarizations)
    target = basis.lattice.order_images(generator)[basis.order] * count + np.arange(basis.size) % count
    directions = basis.field_directions(basis.frames(np.array([1000.0]))[0][0])
    return target, np.rint((directions @ generator.T * directions[target]).sum(axis=1))


def assemble(blocks: tuple[Block, ...], matrices: list[Array]) -> Array:
    """A slab's whole S-matrix from its blocks' S-matrices."""
    return spread(matrices, [block.faces for block in blocks])


@lru_cache(maxsize=64)
def relative_vectors(outer: Block, inner: Block) -> Array:
    """One block's members as sums of another's: all zero unless it lies within that one."""
    if outer is inner:
        return np.eye(len(outer.channels))
    (rows, row_weights), (columns, column_weights) = outer._places, inner._places
    overlap, face = np.zeros((len(outer.channels), len(inner.channels))), slice(len(outer.vectors))
    np.add.at(overlap, (rows[face], columns[face]), (row_weights * column_weights)[face])
    return np.where(np.abs(overlap) < 1e-9, 0.0, overlap)
