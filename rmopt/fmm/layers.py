"""Port S-matrices of slabs, from those of their layers."""

from collections import OrderedDict
from functools import reduce

from rmopt.base.units import Array
from rmopt.fmm.any_layer import LayerSolver
from rmopt.fmm.basis import Basis
from rmopt.fmm.batch import Batch
from rmopt.fmm.bodies import Body, bodies_in, with_bodies
from rmopt.fmm.matrices import as_array, is_lanes
from rmopt.fmm.modes import Modes
from rmopt.fmm.operators import Operators
from rmopt.fmm.pattern import Pattern, pattern_of
from rmopt.fmm.sheet_currents import sheet_backings
from rmopt.fmm.single_layer import from_quotients, uniform_layers
from rmopt.fmm.smatrix import Quadrants, star
from rmopt.fmm.symmetry import Symmetry, assemble, blocks_of, symmetry_of
from rmopt.structure.materials import AIR
from rmopt.structure.stack import Backing, Backings, Layer, Placed, Slab

_CACHE_BYTES = 2**27
_IN_AIR = Backing(AIR), Backing(AIR)


class SlabSolver:
    """Whole S-matrices of fixed slabs in one basis.

    `by_modes` takes the eigenmode path, where layers that differ only in thickness share their modes.
    `in_orders` takes the Fourier method for metals too, so that no slab has `bodies`.
    """

    def __init__(self, basis: Basis, by_modes: bool = False, in_orders: bool = False) -> None:
        self.basis, self._by_modes, self._in_orders = basis, by_modes, in_orders
        self._modes: OrderedDict[tuple[Pattern, Symmetry, bytes], list[Modes]] = OrderedDict()

    def slab(self, slab: Slab, energy: Array, backings: Backings | None = None) -> Quadrants:
        slab = slab.sliced(self.basis.lattice)
        symmetry = symmetry_of(slab, self.basis)
        if all(pattern_of(layer, self.basis.lattice).is_film for layer in slab.layers):
            return self.blocks(slab, (), energy)[0]
        matrices = [part.matrix() for part in self.blocks(slab, symmetry, energy, backings)]
        return Quadrants.of(assemble(blocks_of(self.basis, symmetry), matrices))

    def blocks(
        self,
        slab: Slab,
        symmetry: Symmetry,
        energy: Array,
        backings: Backings | None = None,
        offsets: Array | None = None,
    ) -> list[Quadrants]:
        """The slab's S-matrix in each block of a symmetry that it has.

        Only a slab that `needs_backings` depends on them. They are air unless given.
        For `offsets`, see `Batch`.
        """
        sliced = slab.sliced(self.basis.lattice)
        layers = [layer for layer in sliced.layers if layer.is_there] or [Layer(0.0, self.basis.medium)]
        batch, found = Batch(self.basis, energy, compiled=not self._by_modes, offsets=offsets), []
        beyond = backings or _IN_AIR
        placed = [Placed(layer) for layer in layers]
        bodies = [] if self._in_orders else bodies_in(placed, beyond, self.basis.lattice)
        pieces = [(each, sheet_backings(placed, each, beyond)) for each in with_bodies(placed, bodies)]
        solved = {
            (each, around): [each.in_block(batch, block) for block in blocks_of(self.basis, symmetry)]
            if isinstance(each, Body)
            else self._layer(each.layer, symmetry, batch, around)
            for each, around in dict.fromkeys(pieces)
        }
        for parts in zip(*(solved[each] for each in pieces)):
            in_lanes = any(is_lanes(part.top) for part in parts)
            whole = reduce(star, (part.held(len(batch), in_lanes) for part in parts))
            found.append(Quadrants(*map(as_array, whole)))
        return found

    def _layer(
        self, layer: Layer, symmetry: Symmetry, batch: Batch, backings: Backings | None
    ) -> list[Quadrants]:
        pattern, blocks = pattern_of(layer, self.basis.lattice), blocks_of(self.basis, symmetry)
        if pattern.is_film:
            whole = uniform_layers(batch, [(pattern.materials[0], layer.thickness)])
            return [whole.on_channels(block.channels) for block in blocks]
        solver, depth = LayerSolver(pattern, batch), batch.depth(layer.thickness)
        if not self._by_modes or pattern.is_sheet or solver.takes_tensors:
            return [solver.solved(block, depth, backings).quadrants for block in blocks]
        operators = Operators(pattern, batch)
        offsets = b"" if batch.offsets is None else batch.offsets.tobytes()
        key = (pattern, symmetry, batch.energy.tobytes() + offsets)
        modes = self._modes.pop(key, None) or [Modes.of(*operators.system(block)[:2]) for block in blocks]
        self._modes[key] = modes
        entry_bytes = sum(2 * each.electric.nbytes for each in modes)
        while len(self._modes) > max(1, _CACHE_BYTES // entry_bytes):
            self._modes.popitem(last=False)
        return [from_quotients(block.parities(depth)) for block in modes]
