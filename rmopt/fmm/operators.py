"""The matrices P and Q of a patterned layer, correctly factorised.

With h = (Hy, −Hx), a layer obeys dE/dz = i·k0·P·h and dh/dz = i·k0·Q·E, where P = 1 − k[ε]⁻¹k acts on
the p channels and Q = ε − k², with k² on the s channels.

In 1D the part of E normal to the walls takes the inverse rule, ε = [1/ε]⁻¹, and the rest takes Laurent's,
[ε]: this is Li's rule. `crossed` has its counterpart in 2D.
"""

from functools import cached_property

import numpy as np

from rmopt.base.tracing import value_of
from rmopt.base.units import Array
from rmopt.fmm.basis import P
from rmopt.fmm.batch import Batch
from rmopt.fmm.crossed import CrossedBlock
from rmopt.fmm.matrices import dense, traced_inverse
from rmopt.fmm.pattern import Pattern, real_if_exact
from rmopt.fmm.symmetry import Block
from rmopt.fmm.tensor_operators import TensorOperators
from rmopt.fmm.tensors import System, member_fields, member_wavenumbers
from rmopt.structure.varied import is_varied


class Operators:
    """Each matrix is [case, row, column], or [1, row, column] if all cases share it."""

    def __init__(self, pattern: Pattern, batch: Batch) -> None:
        self._pattern, self._batch = pattern, batch
        eps = np.stack([batch.material(each).eps(batch.energy) for each in pattern.materials], axis=1)
        # Where nothing depends on energy, a candidate's matrices are made and inverted once.
        self._is_constant = not any(each.dispersive for each in pattern.materials)
        if self._is_constant:
            eps = eps[:: batch.shape[1]] if is_varied(pattern.materials) else eps[:1]
        self._coefficients = (
            pattern.coefficients if self._is_constant else batch.per_case(pattern.coefficients)
        )
        self._eps = real_if_exact(eps)

    @cached_property
    def _laurent_rule(self) -> Array:
        return self._pattern.convolution(self._eps, self._coefficients)

    @cached_property
    def _inverse_rule(self) -> Array:
        reciprocal = self._pattern.convolution(1 / self._eps, self._coefficients)
        return traced_inverse(reciprocal, self._batch.compiled)

    @cached_property
    def inverse_eps(self) -> Array:
        """[ε]⁻¹, which gives Ez."""
        return traced_inverse(self._laurent_rule, self._batch.compiled)

    @property
    def largest_index(self) -> float:
        """No mode of a dielectric has a larger Re kz/k0. Those of a metal can have any."""
        eps = value_of(self._eps)
        return float(np.abs(eps).max() ** 0.5) if (eps.real > np.abs(eps.imag)).all() else np.inf

    def _per_case(self, matrices: Array) -> Array:
        return self._batch.per_case(matrices) if self._is_constant else matrices

    def _projected(self, rule: Array, members: Array) -> Array:
        """membersᵀ·rule·members, where `members` [case or 1, order, member] takes a block to the orders."""
        if len(members) > 1:
            return members.mT @ (self._per_case(rule) @ members)
        if isinstance(members, np.ndarray):  # with no symmetry and one polarisation they are mere signs
            signs = members[0].diagonal()
            if np.array_equal(members[0], np.diag(signs)):
                return self._per_case(rule * np.outer(signs, signs))
        return self._per_case(members.mT @ (rule @ members))

    def _of_stripes(self, x: Array, y: Array, z: Array | None) -> tuple[Array, Array | None]:
        """The in-plane ε, and the [ε]⁻¹ of Ez, between members with these components."""
        parts = [self._projected(self._laurent_rule, y)] if value_of(y).any() else []
        parts += [self._projected(self._inverse_rule, x)] if value_of(x).any() else []
        return sum(parts[1:], parts[0]), None if z is None else self._projected(self.inverse_eps, z)

    def system(self, block: Block) -> System:
        basis, fields = self._batch.basis, member_fields(block, self._batch)
        if basis.lattice.dimensions == 1:
            by_order = block.vectors.reshape(-1, len(basis.polarizations), len(block.channels))
            z = by_order[None, :, basis.polarizations.index(P)] if P in basis.polarizations else None
            eps, inverse = self._of_stripes(*fields, z)
        else:
            if block not in (known := self._pattern.factorised):
                known[block] = CrossedBlock(
                    self._pattern, self._eps[0], block, self._batch.fixed_basis.direction
                )
            eps, inverse = known[block].operators(self._eps, fields, self._batch)
        k_s, k_p = member_wavenumbers(block, self._batch)
        q = eps - dense(k_s**2)
        if inverse is None:
            return System(None, q)
        return System(np.eye(len(block.channels)) - (k_p[:, :, None] * k_p[:, None, :]) * inverse, q)

    def loss(self, block: Block, counted: Array) -> Array:
        """L of `layer_loss`, for the materials that are `counted`."""
        pattern, batch = self._pattern, self._batch
        if batch.basis.lattice.dimensions == 1:
            return TensorOperators(pattern, batch).loss(block, counted)
        if (key := (block, counted.tobytes())) not in (known := pattern.factorised):
            known[key] = CrossedBlock(pattern, self._eps[0], block, batch.fixed_basis.direction, counted)
        k_p = member_wavenumbers(block, batch)[1]
        return known[key].loss(self._eps, member_fields(block, batch), k_p, batch.compiled)

    def vertical_field(self, e: Array, minus_dz: Array) -> Array:
        """E_z by order in the first case, from E by channel and −D_z by order."""
        return -self.inverse_eps[0] @ minus_dz
