"""Chooses the method for a layer that couples channels."""

from functools import cached_property

from rmopt.base.errors import SolverError
from rmopt.base.units import Array
from rmopt.fmm.basis import P
from rmopt.fmm.batch import Batch
from rmopt.fmm.dense_layer import DenseBlock, general_layer, sheet_layer
from rmopt.fmm.operators import Operators
from rmopt.fmm.pattern import Pattern
from rmopt.fmm.sheet_currents import sheet_conductance
from rmopt.fmm.single_layer import PatternedBlock, suits_modes
from rmopt.fmm.symmetry import Block
from rmopt.fmm.tensor_operators import TensorOperators, UniformTensor
from rmopt.fmm.tensors import System
from rmopt.structure.stack import Backings

SolvedBlock = PatternedBlock | DenseBlock


class LayerSolver:
    """One pattern at the cases of one batch, for any thickness and any of its symmetry blocks."""

    def __init__(self, pattern: Pattern, batch: Batch) -> None:
        if len(batch.basis.polarizations) == 1 and pattern.mixes_polarizations:
            raise SolverError("a tensor couples s and p, and the basis holds only one of them")
        self._pattern, self._batch = pattern, batch

    @property
    def takes_tensors(self) -> bool:
        """A tilted wall makes ε a tensor for any field that is not along it."""
        is_tilted = self._pattern.tilt is not None and P in self._batch.basis.polarizations
        return is_tilted or not self._pattern.is_isotropic

    @cached_property
    def operators(self) -> Operators | TensorOperators | UniformTensor:
        """Of a layer that is no sheet."""
        if not self.takes_tensors:
            return Operators(self._pattern, self._batch)
        return (UniformTensor if self._pattern.is_uniform else TensorOperators)(self._pattern, self._batch)

    def solved(self, block: Block, depth: Array, backings: Backings | None = None) -> SolvedBlock:
        """`depth` is k0 times the thickness, [case, 1]. Only a patterned sheet needs `backings`."""
        batch = self._batch
        if self._pattern.is_sheet:
            conductance = sheet_conductance(self._pattern, batch, block, backings)
            return DenseBlock(sheet_layer(conductance, batch.compiled))
        if isinstance(operators := self.operators, UniformTensor):
            return DenseBlock(operators.quadrants(block, depth))
        system, index = operators.system(block), operators.largest_index
        return solved_system(system, depth, batch, index, suits_modes(system.q, depth, index))


def solved_system(
    system: System, depth: Array, batch: Batch, largest_index: float = float("inf"), by_modes: bool = False
) -> SolvedBlock:
    """A layer that is its own mirror image in z takes the faster way of `PatternedBlock`."""
    if system.a is None:
        return PatternedBlock(system.p, system.q, depth, batch, largest_index, by_modes)
    return DenseBlock(general_layer(system, depth, batch.compiled))
