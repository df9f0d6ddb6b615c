"""Slabs solved straight between ports of any one admittance Y.

The exact solver's ports have Y = 1, and changing them afterwards costs half as much again as solving a
grating. But a layer obeys dE/dz = i·P·h and dh/dz = i·Q·E, so with h in units of Y it is a layer with
Q/Y² that is Y times as thick, between ports with Y = 1.
"""

from rmopt.fmm.any_layer import solved_system
from rmopt.fmm.basis import Basis
from rmopt.fmm.batch import Batch
from rmopt.fmm.bodies import needs_backings
from rmopt.fmm.layers import SlabSolver
from rmopt.fmm.operators import Operators
from rmopt.fmm.pattern import pattern_of
from rmopt.fmm.single_layer import suits_modes
from rmopt.fmm.smatrix import Quadrants, interface, star
from rmopt.fmm.symmetry import Symmetry, blocks_of
from rmopt.fmm.tensors import System
from rmopt.structure.stack import Backings, Layer, Slab


class PortSolver(SlabSolver):
    """For the slabs that it `serves`."""

    def __init__(self, basis: Basis, admittance: float) -> None:
        super().__init__(basis)
        self._admittance = admittance

    @staticmethod
    def serves(slab: Slab, basis: Basis) -> bool:
        """Whether each layer is a film, or an isotropic pattern that is solved in Fourier orders."""
        patterns = [pattern_of(layer, basis.lattice) for layer in slab.sliced(basis.lattice).layers]
        are_plain = (each.is_film or (each.is_isotropic and each.tilt is None) for each in patterns)
        return all(are_plain) and not needs_backings(slab, basis.lattice)

    def _layer(
        self, layer: Layer, symmetry: Symmetry, batch: Batch, backings: Backings | None
    ) -> list[Quadrants]:
        pattern, y, found = pattern_of(layer, self.basis.lattice), self._admittance, []
        if pattern.is_film:
            for film in super()._layer(layer, symmetry, batch, backings):
                top = interface(y**0.5, 1.0, film.top.shape)
                found.append(star(star(top, film), top.flipped()))
            return found
        operators, depth = Operators(pattern, batch), y * batch.depth(layer.thickness)
        for block in blocks_of(self.basis, symmetry):
            p, q = operators.system(block)[:2]
            system, index = System(p, q * y**-2), operators.largest_index / y
            by_modes = suits_modes(system.q, depth, index)
            found.append(solved_system(system, depth, batch, index, by_modes).quadrants)
        return found
