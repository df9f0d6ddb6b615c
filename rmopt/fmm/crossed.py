"""The ε of a 2D pattern between the members of one symmetry block."""

from typing import NamedTuple

import numpy as np

from rmopt.base.tracing import is_recording, value_of
from rmopt.base.units import Array
from rmopt.fmm.basis import P
from rmopt.fmm.batch import Batch
from rmopt.fmm.condensation import Condensation, Hidden, weighted_sum
from rmopt.fmm.matrices import traced_inverse
from rmopt.fmm.pattern import Pattern
from rmopt.fmm.sectors import Orbits, Sector, hidden_orders
from rmopt.fmm.symmetry import Block

_FEW_MATERIALS = 4  # up to so many in a layer, each has a profile of its own


class _Factorised(NamedTuple):
    """What does not depend on energy."""

    sectors: tuple[Sector, Sector]  # of E along the light's direction, and across it
    in_plane: Condensation
    vertical: Sector  # of Ez
    laurent: Array  # [ε] in that sector, for each term of ε


def crossed_operators(
    pattern: Pattern, eps: Array, block: Block, directions: Array, batch: Batch
) -> tuple[Array, Array]:
    """The in-plane ε and the [ε]⁻¹ of Ez, each [case or 1, member, member].

    `eps` is [case or 1, material]. `directions` are those of E, [case or 1, order, polarisation, xy, 1].
    """
    x, y = batch.basis.direction
    axes = np.array([[x, y], [-y, x]])  # each mirror keeps one of them and reverses the other
    is_dispersive = np.array([material.dispersive for material in pattern.materials])
    if block not in pattern.factorised:
        pattern.factorised[block] = _factorised(pattern, eps[0] * ~is_dispersive, is_dispersive, block, axes)
    sectors, in_plane, vertical, laurent = pattern.factorised[block]
    weights = np.concatenate([np.ones((len(eps), 1)), eps[:, np.flatnonzero(is_dispersive)]], axis=1)

    by_order = block.vectors.reshape(-1, 2, len(block.channels))
    fields = [((directions * axis[:, None]).sum(axis=3) * by_order).sum(axis=2) for axis in axes]
    members = np.concatenate([sector.components(each) for sector, each in zip(sectors, fields)], axis=1)
    in_channels = members.mT @ in_plane.effective_eps(weights, batch.compiled) @ members
    if not len(vertical):
        return in_channels, np.zeros((1, *in_channels.shape[1:]))
    eps_zz = weighted_sum(weights, laurent)
    # The zero order's p wave at normal incidence is no scalar, but has k = 0 and so no Ez.
    scalars = vertical.components(by_order[:, P])
    return in_channels, scalars.T @ traced_inverse(eps_zz, batch.compiled) @ scalars


def _factorised(
    pattern: Pattern, constant: Array, is_dispersive: Array, block: Block, axes: Array
) -> _Factorised:
    """ε's terms are the `constant` materials together, and then each dispersive one."""
    lattice, indicators = pattern.lattice, pattern.coefficients[0]
    terms = np.concatenate([constant[None], np.eye(len(constant))[is_dispersive]])
    if not is_recording(terms) and not terms.imag.any():
        terms = terms.real
    kept = Orbits.of(lattice, lattice.orders, block.generators)
    signs = [
        tuple(sign * round(axis @ generator @ axis) for sign, generator in zip(block.signs, block.generators))
        for axis in axes
    ]
    by_signs = {each: Sector.of(lattice, kept, each) for each in (*signs, block.signs)}
    sectors, vertical = (by_signs[signs[0]], by_signs[signs[1]]), by_signs[block.signs]
    in_plane = Condensation(
        indicators, terms, _profiles(constant, is_dispersive), sectors, _hidden(pattern, block, axes)
    )
    return _Factorised(sectors, in_plane, vertical, vertical.matrices(terms @ indicators))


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
