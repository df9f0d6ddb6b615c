"""Port S-matrices of single layers and of slabs."""

from collections import OrderedDict
from collections.abc import Sequence
from functools import reduce

import numpy as np

from rmopt.base.tracing import is_recording, value_of
from rmopt.base.units import Array
from rmopt.fmm.basis import Basis, S
from rmopt.fmm.batch import Batch
from rmopt.fmm.doubling import DoubledLayer, Excitation
from rmopt.fmm.matrices import LARGEST_IN_LANES, as_array, held, is_lanes, suits_lanes
from rmopt.fmm.modes import Modes, decaying
from rmopt.fmm.operators import Operators
from rmopt.fmm.pattern import Pattern, pattern_of
from rmopt.fmm.smatrix import Quadrants, star
from rmopt.fmm.symmetry import Block, Symmetry, assemble, blocks_of, symmetry_of
from rmopt.structure.materials import Material
from rmopt.structure.stack import Backings, Layer, Slab

_CACHE_BYTES = 2**27
_DEEPEST = 1000.0  # k0·thickness·|√Q|; the rounding error of doubling grows in proportion to it


def _from_parities(even: Array, odd: Array) -> Quadrants:
    """A layer is its own mirror image in z, so two half-size reflections give all of it."""
    reflection, transmission = (even + odd) / 2, (even - odd) / 2
    return Quadrants(reflection, transmission, transmission, reflection)


def uniform_layers(batch: Batch, layers: Sequence[tuple[Material, float]]) -> Quadrants:
    """The diagonal S-matrix of some (material, thickness) laid one on another, in closed form."""
    basis, materials = batch.basis, list(dict.fromkeys(material for material, _ in layers))
    which = np.array([materials.index(material) for material, _ in layers])
    eps = np.stack([batch.material(each).eps(batch.energy) for each in materials])[which][..., None]
    squared, depth = eps - batch.k_squared, batch.depths([thickness for _, thickness in layers])
    # At kz = 0 the layer is smooth in kz², but its closed form is 0/0.
    kz = decaying(np.sqrt(squared + 1e-18 * np.equal(squared, 0)), depth)
    change = np.expm1(1j * kz * depth)
    cosine, sine = 2 + change, -change / kz
    is_s = basis.polarization == S
    even_h, odd_e = np.where(is_s, squared, eps) * sine, np.where(is_s, 1, squared / eps) * sine
    even, odd = (cosine - even_h) / (cosine + even_h), (odd_e - cosine) / (odd_e + cosine)
    # Each layer is one row. Neighbours are joined in pairs, so that a thousand layers take ten steps.
    rows = _from_parities(even.reshape(len(layers), -1), odd.reshape(len(layers), -1))
    while (count := len(rows.top)) > 1:
        pairs = star(
            *(Quadrants(*(part[first : count - count % 2 : 2] for part in rows)) for first in (0, 1))
        )
        rows = Quadrants(*(np.concatenate([a, b[-1:]]) for a, b in zip(pairs, rows))) if count % 2 else pairs
    return Quadrants(*(part.reshape(len(batch), -1) for part in rows))


class PatternedBlock:
    """One symmetry block of a patterned layer, by doubling or by its modes, whichever is faster."""

    def __init__(self, operators: Operators, block: Block, depth: Array, batch: Batch) -> None:
        p, q = operators.of_block(block)
        self.is_differentiable = is_recording(p, q, depth)
        self.inputs: tuple[Array, ...] = ()
        cases, size = q.shape[:2]
        if not self.is_differentiable and _suits_modes(q, depth):
            self.quadrants = _from_parities(*Modes.of(p, q).parities(depth))
            return
        half = depth[..., None] / 2
        self.inputs = (half[:, 0] * np.ones(size) if p is None else half * p, half * q)
        in_lanes = batch.compiled and suits_lanes(cases, size)
        scaled_p, scaled_q = (held(value_of(each), cases, in_lanes) for each in self.inputs)
        oscillation = operators.largest_index * np.abs(value_of(half)).max()
        self._layer = DoubledLayer(scaled_p, scaled_q, oscillation, self.is_differentiable)
        reflection, transmission = self._layer.reflection, self._layer.transmission
        self.quadrants = Quadrants(reflection, transmission, transmission, reflection)

    def pullback(self, even: Excitation, odd: Excitation) -> list[tuple[Array, Array]]:
        cases, in_lanes = len(even.incoming), is_lanes(self.quadrants.top)
        even, odd = (Excitation(*(held(each, cases, in_lanes) for each in light)) for light in (even, odd))
        (p, q), (of_p, of_q) = self.inputs, self._layer.pullback(even, odd)
        return [(p, of_p.diagonal(axis1=1, axis2=2) if p.ndim == 2 else of_p), (q, of_q)]


def _suits_modes(q: Array, depth: Array) -> bool:
    is_large_and_real = q.shape[1] > LARGEST_IN_LANES and not np.iscomplexobj(q)
    largest = np.abs(q.diagonal(axis1=1, axis2=2)).max()
    return is_large_and_real or bool(np.abs(depth).max() * np.sqrt(largest) > _DEEPEST)


class SlabSolver:
    """Whole S-matrices of fixed slabs in one basis.

    `by_modes` takes the eigenmode path, where layers that differ only in thickness share their modes.
    """

    def __init__(self, basis: Basis, by_modes: bool = False) -> None:
        self.basis, self._by_modes = basis, by_modes
        self._modes: OrderedDict[tuple[Pattern, Symmetry, bytes], list[Modes]] = OrderedDict()

    def slab(self, slab: Slab, energy: Array, backings: Backings | None = None) -> Quadrants:
        symmetry = symmetry_of(slab, self.basis)
        if all(pattern_of(layer, self.basis.lattice).is_uniform for layer in slab.layers):
            return self.blocks(slab, (), energy)[0]
        matrices = [part.matrix() for part in self.blocks(slab, symmetry, energy, backings)]
        return Quadrants.of(assemble(blocks_of(self.basis, symmetry), matrices))

    def blocks(
        self, slab: Slab, symmetry: Symmetry, energy: Array, backings: Backings | None = None
    ) -> list[Quadrants]:
        """The slab's S-matrix in each block of a symmetry that it has."""
        layers = [layer for layer in slab.layers if layer.thickness > 0] or [Layer(0.0, self.basis.medium)]
        batch, found = Batch(self.basis, energy, compiled=not self._by_modes), []
        solved = {layer: self._layer(layer, symmetry, batch) for layer in dict.fromkeys(layers)}
        for parts in zip(*(solved[layer] for layer in layers)):
            in_lanes = any(is_lanes(part.top) for part in parts)
            whole = reduce(star, (part.held(len(batch), in_lanes) for part in parts))
            found.append(Quadrants(*map(as_array, whole)))
        return found

    def _layer(self, layer: Layer, symmetry: Symmetry, batch: Batch) -> list[Quadrants]:
        pattern, blocks = pattern_of(layer, self.basis.lattice), blocks_of(self.basis, symmetry)
        if pattern.is_uniform:
            whole = uniform_layers(batch, [(pattern.materials[0], layer.thickness)])
            return [whole.on_channels(block.channels) for block in blocks]
        operators, depth = Operators(pattern, batch), batch.depth(layer.thickness)
        if not self._by_modes:
            return [PatternedBlock(operators, block, depth, batch).quadrants for block in blocks]
        key = (pattern, symmetry, batch.energy.tobytes())
        modes = self._modes.pop(key, None) or [Modes.of(*operators.of_block(block)) for block in blocks]
        self._modes[key] = modes
        entry_bytes = sum(2 * each.electric.nbytes for each in modes)
        while len(self._modes) > max(1, _CACHE_BYTES // entry_bytes):
            self._modes.popitem(last=False)
        return [_from_parities(*block.parities(depth)) for block in modes]
