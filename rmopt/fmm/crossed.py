"""The ε of a 2D pattern between the members of one symmetry block."""

import numpy as np

from rmopt.base.tracing import value_of
from rmopt.base.units import Array
from rmopt.fmm.basis import P
from rmopt.fmm.batch import Batch
from rmopt.fmm.condensation import Condensation, Hidden, TensorCondensation, weighted_sum
from rmopt.fmm.matrices import dagger, traced_inverse
from rmopt.fmm.pattern import Pattern, real_if_exact
from rmopt.fmm.sectors import Orbits, Sector, hidden_orders
from rmopt.fmm.symmetry import Block
from rmopt.fmm.tensors import Permittivity, block_matrix
from rmopt.structure.anisotropy import in_space
from rmopt.structure.lattice import Lattice, Vector

_FEW_MATERIALS = 4  # up to so many in a layer, each has a profile of its own


class _Members:
    """A block's fields as members of the sectors of their components along and across the light's k."""

    def __init__(self, lattice: Lattice, block: Block, direction: Vector) -> None:
        x, y = direction
        self._axes = np.array([[x, y], [-y, x]])  # each mirror keeps one of them and reverses the other
        along, across = (
            tuple(sign * round(axis @ each @ axis) for sign, each in zip(block.signs, block.generators))
            for axis in self._axes
        )
        kept = Orbits.of(lattice, lattice.orders, block.generators)
        sectors = {signs: Sector.of(lattice, kept, signs) for signs in (along, across, block.signs)}
        self._sectors, self.vertical = (sectors[along], sectors[across]), sectors[block.signs]

    def _in_sectors(self, fields: tuple[Array, Array]) -> Array:
        """[case or 1, member of either sector, member of the block], from `member_fields`."""
        parts = (
            sector.components(x * fields[0] + y * fields[1])
            for sector, (x, y) in zip(self._sectors, self._axes)
        )
        return np.concatenate(list(parts), axis=1)


class CrossedBlock(_Members):
    """Keeps what does not depend on energy. ε's terms are all constant materials, and each other one."""

    def __init__(
        self, pattern: Pattern, eps: Array, block: Block, direction: Vector, counted: Array | None = None
    ) -> None:
        """`eps` is [material], at any energy. `direction` is the light's.

        For `loss`, a last term is the Im ε of the constant materials that are `counted`.
        """
        super().__init__(pattern.lattice, block, direction)
        indicators = pattern.coefficients[0]
        self._by_order = block.vectors.reshape(-1, 2, len(block.channels))
        is_dispersive = np.array([material.dispersive for material in pattern.materials])
        self._dispersive, constant = np.flatnonzero(is_dispersive), eps * ~is_dispersive
        terms = real_if_exact(np.concatenate([constant[None], np.eye(len(constant))[is_dispersive]]))
        if counted is not None:
            terms, self._counted = np.concatenate([terms, (constant.imag * counted)[None]]), counted
        profiles, hidden = _profiles(constant, is_dispersive), _hidden(pattern, block, self._axes)
        self._in_plane = Condensation(indicators, terms, profiles, self._sectors, hidden)
        self._laurent = self.vertical.matrices(terms @ indicators)
        self._unturned: tuple[Array, Array] | None = None
        self._unchanging: tuple[Array, Array] | None = None

    def operators(self, eps: Array, fields: tuple[Array, Array], batch: Batch) -> tuple[Array, Array]:
        """The in-plane ε and the [ε]⁻¹ of Ez, each [case or 1, member, member].

        `eps` is [case or 1, material]. `fields` are the block's `member_fields`.
        """
        if self._unchanging:
            return self._unchanging
        in_sectors, inverse = self._unturned or self._in_fixed_axes(eps, batch.compiled)
        members = self._in_sectors(fields)
        found = members.mT @ in_sectors @ members, inverse
        if not len(self._dispersive):
            if batch.basis.sine or batch.basis.offsets_in:  # s and p then differ from case to case
                self._unturned = in_sectors, inverse
            else:
                self._unchanging = found
        return found

    def _in_fixed_axes(self, eps: Array, compiled: bool) -> tuple[Array, Array]:
        """As `operators`, with the in-plane ε between the members of the sectors."""
        weights = np.concatenate([np.ones((len(eps), 1)), eps[:, self._dispersive]], axis=1)
        # The zero order's p wave at normal incidence is no scalar, but has k = 0 and so no Ez.
        scalars, inverse = self.vertical.components(self._by_order[:, P]), np.zeros((1, 0, 0))
        if len(self.vertical):
            inverse = traced_inverse(weighted_sum(weights, self._laurent), compiled)
        return self._in_plane.effective_eps(weights, compiled), scalars.T @ inverse @ scalars

    def loss(self, eps: Array, fields: tuple[Array, Array], k_p: Array, compiled: bool) -> Array:
        """L of `layer_loss`. `k_p` is the second of the block's `member_wavenumbers`."""
        ones, dispersive = np.ones((len(eps), 1)), eps[:, self._dispersive]
        weights = np.concatenate([ones, dispersive, 0 * ones], axis=1)
        lossy = np.concatenate([0 * ones, dispersive.imag * self._counted[self._dispersive], ones], axis=1)
        members, zero = self._in_sectors(fields), np.zeros((1, k_p.shape[1], k_p.shape[1]))
        of_e, of_h = members.mT @ self._in_plane.loss(weights, lossy, compiled) @ members, zero
        if len(self.vertical):
            minus_dz = self.vertical.components(self._by_order[:, P]) * k_p[:, None]
            vertical = traced_inverse(weighted_sum(weights, self._laurent), compiled) @ minus_dz
            of_h = dagger(vertical) @ weighted_sum(lossy, self._laurent) @ vertical
        return block_matrix([[of_e, zero], [zero, of_h]])


class CrossedTensorBlock(_Members):
    """As `CrossedBlock`, for tensors that each have the block's symmetry."""

    def __init__(self, pattern: Pattern, block: Block, direction: Vector) -> None:
        super().__init__(pattern.lattice, block, direction)
        self._condensation = TensorCondensation(
            pattern.coefficients[0], (*self._sectors, self.vertical), _hidden(pattern, block, self._axes)
        )
        self._is_constant = not any(material.dispersive for material in pattern.materials)
        self._unchanging: tuple[Array, Array] | None = None

    def permittivity(self, eps: Array, fields: tuple[Array, Array], compiled: bool) -> Permittivity:
        """`eps` is [case or 1, material, xyz, xyz]. E_z is written in the members of `vertical`."""
        size, axes = sum(map(len, self._sectors)), in_space(self._axes)
        if self._unchanging:
            whole, inverse_zz = self._unchanging
        else:
            whole = self._condensation.effective_eps(axes @ eps @ axes.T, compiled)
            inverse_zz = traced_inverse(whole[:, size:, size:], compiled and bool(len(self.vertical)))
            self._unchanging = (whole, inverse_zz) if self._is_constant else None
        members = self._in_sectors(fields)
        return Permittivity(
            members.mT @ whole[:, :size, :size] @ members,
            members.mT @ whole[:, :size, size:],
            whole[:, size:, :size] @ members,
            inverse_zz,
        )

    def loss(self, eps: Array, lossy: Array, fields: tuple[Array, Array], compiled: bool) -> Array:
        """Between E's tangential members and then those of E_z. `lossy` is a part of the loss of `eps`."""
        axes, members, count = in_space(self._axes), self._in_sectors(fields), len(self.vertical)
        rows, columns = members.shape[1:]
        whole = block_matrix(
            [[members, np.zeros((1, rows, count))], [np.zeros((1, count, columns)), np.eye(count)[None]]]
        )
        return (
            whole.mT @ self._condensation.loss(axes @ eps @ axes.T, axes @ lossy @ axes.T, compiled) @ whole
        )


def _profiles(constant: Array, is_dispersive: Array) -> Array:
    """Real functions of the material, [profile, material], of which 1/ε is a sum at every energy.

    The normal E at a wall is D/ε with a smooth D, so their hidden parts hold its jump.
    """
    own = np.eye(len(constant))
    if len(constant) <= _FEW_MATERIALS or is_dispersive.all():
        return own[1:]
    inverse = ~is_dispersive / np.where(is_dispersive, 1, constant)
    parts = [inverse.real, inverse.imag] if value_of(inverse).imag.any() else [inverse.real]
    return np.concatenate([np.stack([part / np.linalg.norm(part) for part in parts]), own[is_dispersive]])


def _hidden(pattern: Pattern, block: Block, axes: Array) -> Hidden:
    lattice = pattern.lattice
    orders, edge = hidden_orders(lattice)
    orbits, reciprocal = Orbits.of(lattice, orders, block.generators), lattice.reciprocal
    if pattern.stretch is not None:
        reciprocal = reciprocal @ np.linalg.inv(pattern.stretch).T
    g = orders[orbits.leaders] @ reciprocal
    size, reach = np.linalg.norm(g, axis=1), np.linalg.norm(edge @ reciprocal, axis=1).max()
    # A wall's power beyond |G| falls as 1/|G|. So the outer orders count for more, and stand for the rest.
    # The weight ends at zero, so that no order comes or goes abruptly as a lattice changes.
    share = size / reach
    return Hidden(orbits, axes @ g.T / size, (1 + 4 * share**2) * np.maximum(1 - share**8, 1e-12))
