"""The equations of an anisotropic layer in Fourier orders, correctly factorised.

At a wall normal to x, the fields Dx, Ey and Ez are continuous. In 1D each material's relation is solved for
Ex, Dy and Dz, its coefficients take Laurent's rule, and the matrices are solved back (Li 1998). With a and b
for y or z,

    ε_xx = [1/εxx]⁻¹,                  ε_xb = ε_xx·[εxb/εxx],
    ε_ax = [εax/εxx]·ε_xx,             ε_ab = [εab − εax·εxb/εxx] + [εax/εxx]·ε_xb.

In 2D the hidden orders of `condensation` do the same for walls of any direction. Both keep a passive tensor
passive, and a symmetric one reciprocal, at any count of harmonics.
"""

from functools import cached_property, partial

import numpy as np

from rmopt.base.tracing import value_of
from rmopt.base.units import Array
from rmopt.fmm.basis import P, S
from rmopt.fmm.batch import Batch
from rmopt.fmm.crossed import CrossedTensorBlock
from rmopt.fmm.dense_layer import general_layer
from rmopt.fmm.matrices import dagger, dense, traced_inverse
from rmopt.fmm.pattern import Pattern, real_if_exact
from rmopt.fmm.smatrix import Quadrants
from rmopt.fmm.symmetry import Block, blocks_of
from rmopt.fmm.tensors import (
    Permittivity,
    System,
    block_matrix,
    member_fields,
    member_wavenumbers,
    tensors_of,
    total,
)
from rmopt.fmm.tilted_walls import Tilt, tilted_scalar, tilted_tensor
from rmopt.structure.anisotropy import UP_DOWN
from rmopt.structure.probes import loss_tensor
from rmopt.structure.varied import is_varied

_X, _Y, _Z = range(3)


class TensorOperators:
    """Of a patterned layer, as `Operators` is for an isotropic one."""

    def __init__(self, pattern: Pattern, batch: Batch) -> None:
        self._pattern, self._batch = pattern, batch
        eps = tensors_of(pattern.materials, batch)
        # Where nothing depends on energy, a candidate's matrices are made and inverted once.
        self._is_constant = not any(each.dispersive for each in pattern.materials)
        if self._is_constant:
            eps = eps[:: batch.shape[1]] if is_varied(pattern.materials) else eps[:1]
        self._eps = real_if_exact(eps)
        self._is_tilted = not all(each.has_symmetry(UP_DOWN) for each in pattern.materials)

    @property
    def largest_index(self) -> float:
        """As in `Operators`."""
        eps = value_of(self._eps)
        lossless, loss = (eps + eps.conj().mT) / 2, np.linalg.norm(eps - eps.conj().mT, axis=(2, 3)) / 2
        is_dielectric = (np.linalg.eigvalsh(lossless)[..., 0] > loss).all()
        return float(np.linalg.norm(eps, 2, axis=(2, 3)).max() ** 0.5) if is_dielectric else np.inf

    def _laurent(self, values: Array, coefficients: Array | None = None) -> Array:
        coefficients = self._pattern.coefficients if coefficients is None else coefficients
        return self._pattern.convolution(values, self._like_eps(coefficients))

    def _like_eps(self, values: Array) -> Array:
        """From [candidate or 1, ...] to the first axis of `_eps`."""
        return values if self._is_constant else self._batch.per_case(values)

    def _li_rule(self, eps: Array) -> list[list[Array]]:
        """Li's matrices for walls normal to x, by row and column; each [case or 1, order, order]."""
        laurent, xx = self._laurent, eps[..., _X, _X]
        normal = traced_inverse(laurent(1 / xx), self._batch.compiled)
        rows = [[normal, *(normal @ laurent(eps[..., _X, b] / xx) for b in (_Y, _Z))]]
        for a in (_Y, _Z):
            ratio = eps[..., a, _X] / xx
            through_x = [laurent(ratio) @ each for each in rows[_X]]
            direct = [laurent(eps[..., a, b] - ratio * eps[..., _X, b]) for b in (_Y, _Z)]
            rows.append([through_x[_X], direct[0] + through_x[_Y], direct[1] + through_x[_Z]])
        return rows

    def _walls(self, tilt: Tilt) -> tuple[Array, Array]:
        return self._like_eps(tilt.angle), self._laurent(np.ones((1, 1)), tilt.sides[:, None])

    def _tilted_rule(self, tilt: Tilt) -> list[list[Array]]:
        angle, sides = self._walls(tilt)
        if not self._pattern.is_isotropic:
            return tilted_tensor(self._li_rule, self._eps, angle, sides)
        eps = self._eps[..., _X, _X]
        inverse_rule = traced_inverse(self._laurent(1 / eps), self._batch.compiled)
        return tilted_scalar(self._laurent(eps), inverse_rule, angle, sides)

    @cached_property
    def _of_stripes(self) -> tuple[list[list[Array]], Array]:
        """ε's matrices by row and column, and the inverse of the zz one; each [case or 1, order, order]."""
        tilt, batch = self._pattern.tilt, self._batch
        rows = self._tilted_rule(tilt) if tilt else self._li_rule(self._eps)
        inverse_zz = traced_inverse(rows[_Z][_Z], batch.compiled)
        per_case = batch.per_case if self._is_constant else lambda matrices: matrices
        return [[per_case(each) for each in row] for row in rows], per_case(inverse_zz)

    def _permittivity(self, block: Block) -> tuple[Permittivity, Array]:
        """And what takes the block's p members to those that hold E_z, [z member, member]."""
        basis, fields = self._batch.basis, member_fields(block, self._batch)
        by_order = block.vectors.reshape(-1, len(basis.polarizations), len(block.channels))
        scalars = (
            by_order[:, basis.polarizations.index(P)] if P in basis.polarizations else 0 * by_order[:, 0]
        )
        if basis.lattice.dimensions == 2:
            if block not in (known := self._pattern.factorised):
                known[block] = CrossedTensorBlock(self._pattern, block, self._batch.fixed_basis.direction)
            found = known[block].permittivity(self._eps, fields, self._batch.compiled)
            scalars = known[block].vertical.components(scalars)
        else:
            eps, inverse_zz = self._of_stripes
            used = [axis for axis in (_X, _Y) if value_of(fields[axis]).any()]
            to_d = [total(row[b] @ fields[b] for b in used) for row in eps]  # from a member's E
            found = Permittivity(
                total(fields[a].mT @ to_d[a] for a in used),
                total(fields[a].mT @ eps[a][_Z] for a in used),
                to_d[_Z],
                inverse_zz,
            )
        is_tilted = self._is_tilted or (self._pattern.tilt and scalars.any())
        return found if is_tilted else found._replace(tz=None, zt=None), scalars

    def system(self, block: Block) -> System:
        (eps, scalars), (k_s, k_p) = self._permittivity(block), member_wavenumbers(block, self._batch)
        gradient = k_p[:, :, None] * scalars.T
        return eps.system(gradient, gradient.mT, dense(k_s**2))

    def loss(self, block: Block, counted: Array) -> Array:
        """L of `layer_loss`, for the materials that are `counted`."""
        batch, (eps, scalars) = self._batch, self._permittivity(block)
        fields = member_fields(block, batch)
        field = eps.electric_field(scalars * member_wavenumbers(block, batch)[1][:, None])
        if batch.basis.lattice.dimensions == 2:
            lossy = loss_tensor(self._eps, is_sheet=False) * counted[:, None, None]
            matrix = self._pattern.factorised[block].loss(self._eps, lossy, fields, batch.compiled)
            return dagger(field) @ matrix @ field
        rule = partial(self._li_loss, counted)
        if tilt := self._pattern.tilt:
            rows = tilted_tensor(rule, self._eps, *self._walls(tilt))
        else:
            rows = rule(self._eps)
        size, matrix = len(block.channels), block_matrix(rows)
        in_orders = block_matrix([*([each @ field[:, :size]] for each in fields), [field[:, size:]]])
        return dagger(in_orders) @ (batch.per_case(matrix) if self._is_constant else matrix) @ in_orders

    def _li_loss(self, counted: Array, eps: Array) -> list[list[Array]]:
        """The `counted` materials' part in the loss of Li's matrices, from the continuous Dx, Ey and Ez."""
        normal = self._li_rule(eps)[_X]
        size, xx = normal[_X].shape[1], eps[..., :1, :1]
        continuous = block_matrix([[block_matrix([normal])], [np.eye(2 * size, 3 * size, size)[None]]])
        to_ex = np.concatenate([1 / xx, -eps[..., :1, 1:] / xx], axis=-1)
        to_e = np.concatenate([to_ex, np.broadcast_to(np.eye(3)[1:], (*eps.shape[:2], 2, 3))], axis=-2)
        lossy = dagger(to_e) @ loss_tensor(eps, is_sheet=False) @ to_e * counted[:, None, None]
        laurent = block_matrix([[self._laurent(lossy[..., a, b]) for b in range(3)] for a in range(3)])
        whole, axes = (
            dagger(continuous) @ laurent @ continuous,
            [slice(a * size, (a + 1) * size) for a in range(3)],
        )
        return [[whole[:, rows, columns] for columns in axes] for rows in axes]

    def vertical_field(self, e: Array, minus_dz: Array) -> Array:
        """E_z by order in the first case, from E by channel and −D_z by order."""
        (block,) = blocks_of(self._batch.fixed_basis, ())
        return self._permittivity(block)[0].vertical_field(e[:, None], minus_dz[:, None])[0, :, 0]


class UniformTensor:
    """A uniform layer couples only the s and p waves of each order, so each order is a case of its own."""

    def __init__(self, pattern: Pattern, batch: Batch) -> None:
        self._batch, self._eps = batch, batch.tensor(pattern.materials[0])[:, None]

    def _permittivity(self, orders: Array) -> Permittivity:
        """Each matrix is [case × order, row, column], between the basis's polarisations and z."""
        basis, u, eps = self._batch.basis, self._batch.frames[0], self._eps
        directions = basis.field_directions(u).reshape(len(u), u.shape[1], -1, 2)[:, orders]
        parts = (
            directions @ eps[..., :2, :2] @ directions.mT,
            directions @ eps[..., :2, 2:],
            eps[..., 2:, :2] @ directions.mT,
            np.ones((len(orders), 1, 1)) / eps[..., 2:, 2:],
        )
        return Permittivity(*(each.reshape(-1, *each.shape[2:]) for each in parts))

    def quadrants(self, block: Block, depth: Array) -> Quadrants:
        """One order of each of the block's sums of channels stands for the others."""
        basis = self._batch.basis
        orders, place = np.unique(basis.order[block.channels], return_inverse=True)
        k = self._batch.frames[1][:, orders].reshape(-1, 1)
        k_s, k_p = (k * np.equal(basis.polarizations, each) for each in (S, P))
        system = self._permittivity(orders).system(k_p[:, :, None], k_p[:, None, :], dense(k_s**2))
        by_order = general_layer(system, (depth * np.ones(len(orders))).reshape(-1, 1), compiled=False)
        count = len(basis.polarizations)
        own, is_coupled = block.channels % count, place[:, None] == place
        elements = (place[:, None] * count + own[:, None]) * count + own
        return Quadrants(*(part.reshape(len(depth), -1)[:, elements] * is_coupled for part in by_order))

    def vertical_field(self, e: Array, minus_dz: Array) -> Array:
        """As in `TensorOperators`, for a batch of one case."""
        eps = self._permittivity(np.arange(len(minus_dz)))
        return eps.vertical_field(e.reshape(len(minus_dz), -1, 1), minus_dz[:, None, None]).ravel()
