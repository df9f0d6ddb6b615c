"""The matrices P and Q of a patterned layer, correctly factorised.

With h = (Hy, −Hx), a layer obeys dE/dz = i·k0·P·h and dh/dz = i·k0·Q·E, where P = 1 − k[ε]⁻¹k acts on
the p channels and Q = ε − k², with k² on the s channels.

The part of E normal to a wall takes the inverse rule, ε = [1/ε]⁻¹, and the rest takes Laurent's, [ε]. In 1D
this is Li's rule. In 2D each rule is sandwiched between weights from the normal-vector field, so that ε is
reciprocal and gives no gain at any truncation. The usual [ε] − Δ·N gives T > 1 for metals at some counts.
"""

from functools import cached_property

import numpy as np

from rmopt.base.tracing import value_of
from rmopt.base.units import Array
from rmopt.fmm.basis import P, S
from rmopt.fmm.batch import Batch
from rmopt.fmm.matrices import dense, traced_inverse
from rmopt.fmm.pattern import Pattern, real_if_exact
from rmopt.fmm.symmetry import Block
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

    def _sandwich(self, left: Array, rule: Array, right: Array) -> Array:
        """leftᵀ·rule·right, where each side [case or 1, order, member] takes a block to the orders."""
        if len(right) > 1:
            return left.mT @ (self._per_case(rule) @ right)
        return self._per_case(left.mT @ (rule @ right))

    def _projected(self, rule: Array, members: Array) -> Array:
        """The sandwich between equal sides. With no symmetry and one polarisation they are mere signs."""
        if isinstance(members, np.ndarray) and len(members) == 1:
            signs = members[0].diagonal()
            if np.array_equal(members[0], np.diag(signs)):
                return self._per_case(rule * np.outer(signs, signs))
        return self._sandwich(members, rule, members)

    def of_block(self, block: Block) -> tuple[Array | None, Array]:
        """P (None where it is the identity) and Q."""
        basis, (u, k) = self._batch.basis, self._batch.frames
        by_order = block.vectors.reshape(-1, len(basis.polarizations), len(block.channels))
        directions = basis.field_directions(u).reshape(len(u), *by_order.shape[:2], 2, 1)
        x, y = ((directions[:, :, :, axis] * by_order).sum(axis=2) for axis in range(2))  # each member's E
        if self._pattern.normal is None:
            parts = [self._projected(self._laurent_rule, y)] if value_of(y).any() else []
            parts += [self._projected(self._inverse_rule, x)] if value_of(x).any() else []
        else:
            field = np.concatenate([x, y], axis=1)
            parts = [
                self._sandwich(weight.conj() @ field, rule, weight @ field)
                for rule, weights in zip((self._laurent_rule, self._inverse_rule), self._pattern.weights)
                for weight in weights
            ]
        k_s, k_p = (
            k[:, basis.order[block.channels]] * (basis.polarization[block.channels] == each)
            for each in (S, P)
        )
        q = sum(parts[1:], parts[0]) - dense(k_s**2)
        if P not in basis.polarizations:
            return None, q
        inverse = self._projected(self.inverse_eps, by_order[None, :, basis.polarizations.index(P)])
        return np.eye(len(block.channels)) - (k_p[:, :, None] * k_p[:, None, :]) * inverse, q
