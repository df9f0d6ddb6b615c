"""Maxwell's equations in a layer whose ε is a tensor, in any basis for the fields.

With t for the tangential components, D_z = −g†·h, where g takes E_z to its gradient in the plane over i·k0.
That gives E_z = ε_zz⁻¹·(−g†·h − ε_zt·E), and with z in units of 1/k0,

    d/dz (E, h) = i·[[A, P], [Q, B]]·(E, h),
    P = 1 − g·ε_zz⁻¹·g†,    Q = ε_tt − ε_tz·ε_zz⁻¹·ε_zt − c†·c,    A = −g·ε_zz⁻¹·ε_zt,    B = −ε_tz·ε_zz⁻¹·g†,

where c takes E to H_z. For one plane wave this is Berreman's equation.
"""

from collections.abc import Iterable, Sequence
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from rmopt.base.tracing import value_of
from rmopt.base.units import Array
from rmopt.fmm.basis import P, S
from rmopt.fmm.batch import Batch
from rmopt.fmm.symmetry import Block
from rmopt.structure.materials import Material


class System(NamedTuple):
    """Each [case, member, member]. P is None for the identity, and A and B for no xz or yz terms."""

    p: Array | None
    q: Array
    a: Array | None = None
    b: Array | None = None


class Permittivity(NamedTuple):
    """Between the members for tangential fields (t) and those for E_z, [case or 1, row, column]."""

    tt: Array
    tz: Array | None  # None without xz and yz terms
    zt: Array | None
    inverse_zz: Array

    def system(self, gradient: Array, dagger: Array, curl_squared: Array) -> System:
        to_e = gradient @ self.inverse_zz
        p, q = np.eye(gradient.shape[1]) - to_e @ dagger, self.tt - curl_squared
        if self.tz is None or self.zt is None:
            return System(p, q)
        to_h = self.tz @ self.inverse_zz
        return System(p, q - to_h @ self.zt, -to_e @ self.zt, -to_h @ dagger)

    def electric_field(self, dagger: Array) -> Array:
        """Takes ψ = (E, h) to E's tangential members and then those of E_z. `dagger` is g†."""
        size = dagger.shape[2]
        zt = np.zeros((1, *dagger.shape[1:])) if self.zt is None else self.zt
        vertical = -self.inverse_zz @ block_matrix([[zt, dagger]])
        return block_matrix([[np.eye(size, 2 * size)[None]], [vertical]])

    def vertical_field(self, e: Array, minus_dz: Array) -> Array:
        """E_z in each case, from E and g†·h, each [case, member, 1]."""
        return -self.inverse_zz @ (minus_dz if self.zt is None else minus_dz + self.zt @ e)


def tensors_of(materials: Sequence[Material], batch: Batch, are_sheets: bool = False) -> Array:
    """[case, material, xyz, xyz]. In a layer that is a sheet, other materials carry no current."""
    found = [
        batch.tensor(each) if each.is_sheet == are_sheets else np.zeros((len(batch), 3, 3))
        for each in materials
    ]
    return np.stack(found, axis=1)


def block_matrix(rows: Sequence[Sequence[Array]]) -> Array:
    """As `np.block` for matrices [case or 1, row, column], which may be traced."""
    cases = max(len(each) for row in rows for each in row)
    whole = [
        [each if len(each) == cases else np.broadcast_to(each, (cases, *each.shape[1:])) for each in row]
        for row in rows
    ]
    joined = [np.concatenate(row, axis=2) if len(row) > 1 else row[0] for row in whole]
    return np.concatenate(joined, axis=1) if len(joined) > 1 else joined[0]


def total(terms: Iterable[Array]) -> Array:
    return reduce(add, terms)


def member_fields(block: Block, batch: Batch) -> tuple[Array, Array]:
    """Ex and Ey of each member of a block, [case or 1, order, member]."""
    basis, u = batch.basis, batch.frames[0]
    by_order = block.vectors.reshape(-1, len(basis.polarizations), len(block.channels))
    directions = basis.field_directions(u).reshape(len(u), *by_order.shape[:2], 2)
    fields = directions.mT @ by_order
    return fields[:, :, 0], fields[:, :, 1]


def member_wavenumbers(block: Block, batch: Batch) -> tuple[Array, Array]:
    """k/k0 of a block's s members and of its p members, with zero for the others; [case, member]."""
    basis, k = batch.basis, batch.frames[1]
    k_s, k_p = (
        k[:, basis.order[block.channels]] * (basis.polarization[block.channels] == each) for each in (S, P)
    )
    return k_s, k_p


def axial_part(tensor: Array) -> tuple[Array, Array]:
    """Of `tensor` [case, xyz, xyz]: the mean in the plane where D_z = 0, and the zz term; each [case, 1]."""
    vertical = tensor[:, 2, 2:]
    through_z = (tensor[:, :2, 2] * tensor[:, 2, :2]).sum(axis=1)[:, None]
    through_z = through_z / np.where(value_of(vertical) == 0, 1, vertical)  # a sheet has neither
    return (tensor[:, 0, :1] + tensor[:, 1, 1:2] - through_z) / 2, vertical
