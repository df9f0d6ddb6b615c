"""The conductance of a patterned sheet between the channels. In 1D, most are left to `bodies`.

The current normal to an edge falls to zero there, and E is infinite beside it. Laurent's rule, J = [σ]·E,
ignores the charge that any other current would pile up, and gives false plasmons at every count of harmonics.
So the current is the unknown. In the region χ of each material it is J = χ·f, where f is a Fourier series of
the kept orders, so no current flows outside. Its *hidden* orders, beyond the kept ones, drive the field
E_H = −Z·J_H, where 1/Z is the admittance of what lies above the sheet plus that of what lies below. Ohm's law
J = σ·(E_K + E_H) is tested with the same functions (Galerkin's method). With an orthonormal basis of them,
whose Fourier coefficients are F in the kept orders and S in the hidden ones,

    σ_eff = F·(1 + σ·S†·Z·S)⁻¹·σ·F†.

That is the elimination of part of a passive system, so it has no gain at any truncation.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rmopt.base.tracing import value_of
from rmopt.base.units import Array
from rmopt.fmm.batch import Batch
from rmopt.fmm.condensation import inverse_root
from rmopt.fmm.faces import admittance
from rmopt.fmm.matrices import traced_inverse
from rmopt.fmm.pattern import Pattern
from rmopt.fmm.sectors import Orbits, hidden_orders, order_table, with_hidden_orders
from rmopt.fmm.symmetry import Block
from rmopt.fmm.tensors import block_matrix, member_fields, tensors_of, total
from rmopt.structure.stack import Backings, Layer, Placed

_FAINTEST = 1e-6  # a Fourier series with less of its power inside the region fades out of the basis
# At an edge, the energy in the orders beyond |G| falls as 1/|G|. So the outer hidden orders count for more,
# and stand for the rest. All edges are alike on so small a scale, and with this weight a straight one leaves
# a plasmon's energy unbiased.
_TAIL = 7.0


@dataclass(frozen=True)
class _Currents:
    """The orthonormal functions χ·f of each conducting material, [candidate or 1, order, function]."""

    kept: list[Array]  # F, which is Hermitian
    hidden: list[Array]  # S
    weights: Array  # of the hidden orders in sums over them


def _currents(pattern: Pattern, batch: Batch, conducting: list[int], hidden: Array) -> _Currents:
    lattice, table = batch.fixed_basis.lattice, order_table(pattern.lattice)
    among_kept, to_hidden = (
        table.place_of(rows[:, None] - lattice.orders) for rows in (lattice.orders, hidden)
    )
    kept, spectra = [], []
    for region in (pattern.coefficients[:, index] for index in conducting):
        normalise = inverse_root(region[:, among_kept], _FAINTEST)
        kept.append(region[:, among_kept] @ normalise)
        spectra.append(region[:, to_hidden] @ normalise)
    reciprocal = lattice.reciprocal
    if pattern.stretch is not None:
        reciprocal = reciprocal @ np.linalg.inv(pattern.stretch).T
    reach = np.linalg.norm(hidden_orders(lattice).edge @ reciprocal, axis=1).max()
    share = np.linalg.norm(hidden @ reciprocal, axis=1) / reach
    return _Currents(kept, spectra, (1 + _TAIL * share**2) * np.maximum(1 - share**8, 1e-12))


def sheet_backings(placed: Sequence[Placed], part: object, beyond: Backings) -> Backings | None:
    """None unless `part` is one of `placed`, and a patterned sheet. `beyond` lies above and below them all.

    A patterned layer that touches the sheet counts as its background material.
    """
    if not (isinstance(part, Placed) and part.layer.shapes and part.layer.is_sheet):
        return None

    def seen(outwards: Sequence[Placed]) -> list[Layer]:
        layers = [each.layer for each in outwards]
        first = next((at for at, each in enumerate(layers) if not each.is_sheet), len(layers))
        touching = [replace(each, shapes=()) for each in layers[first : first + 1]]
        return [*(each for each in layers[:first] if not each.shapes), *touching, *layers[first + 1 :]]

    index = next(index for index, each in enumerate(placed) if each is part)
    return beyond[0].behind(seen(placed[:index][::-1])), beyond[1].behind(seen(placed[index + 1 :]))


class SheetCurrents:
    def __init__(self, pattern: Pattern, batch: Batch) -> None:
        self._pattern, self._batch = pattern, batch
        self._conducting = [index for index, each in enumerate(pattern.materials) if each.is_sheet]

    def _ohmic(self, fields: tuple[Array, Array]) -> list[Array]:
        """Each material's σ between the members, as if it filled the plane."""
        materials = [self._pattern.materials[index] for index in self._conducting]
        tensors = tensors_of(materials, self._batch, are_sheets=True)[..., None, None]
        return [
            tensors[:, number, 0, 0] * np.eye(fields[0].shape[-1])
            if material.is_axial
            else total(tensors[:, number, a, b] * (fields[a].mT @ fields[b]) for a in (0, 1) for b in (0, 1))
            for number, material in enumerate(materials)
        ]

    def conductance(self, block: Block, backings: Backings | None) -> Array:
        """Z₀·σ_eff, [case, member, member]."""
        pattern, batch, fields = self._pattern, self._batch, member_fields(block, self._batch)
        ohmic = self._ohmic(fields)
        if pattern.is_uniform:
            return ohmic[0]
        assert backings is not None
        wide = batch.on_lattice(with_hidden_orders(batch.fixed_basis.lattice))
        first, polarizations = len(batch.basis.lattice.orders), len(batch.basis.polarizations)
        # A symmetric current is the same in all the images of an order, so one of them stands for all.
        orbits = Orbits.of(pattern.lattice, wide.basis.lattice.orders[first:], block.generators)
        if block not in (known := pattern.factorised):
            known[block] = _currents(
                pattern, batch, self._conducting, wide.basis.lattice.orders[first + orbits.leaders]
            )
        currents: _Currents = known[block]
        channels = (first + orbits.leaders)[:, None] * polarizations + np.arange(polarizations)
        above, below = (admittance(backing, wide)[:, channels] for backing in backings)
        impedance = ((currents.weights * orbits.sizes)[:, None] / (above + below)).reshape(len(batch), -1, 1)
        directions = wide.basis.field_directions(wide.frames[0])[
            :, channels
        ]  # [case or 1, order, s or p, xy]
        used = [axis for axis in (0, 1) if value_of(fields[axis]).any()]

        def in_hidden_channels(spectra: Array) -> Array:
            spectra = batch.per_case(spectra)
            found = total(directions[..., axis, None] * (spectra @ fields[axis])[:, :, None] for axis in used)
            return found.reshape(len(found), -1, len(block.channels))

        # A dagger conjugates the geometry and not the wavevector, so that all stays analytic in energy.
        hidden = [in_hidden_channels(each) for each in currents.hidden]
        daggers = [in_hidden_channels(each.conj()).mT for each in currents.hidden]
        kept = [
            total(fields[a].mT @ (batch.per_case(each) @ fields[a]) for a in used) for each in currents.kept
        ]
        loaded = block_matrix([[impedance * each for each in hidden]])
        system = block_matrix([[sigma @ (dagger @ loaded)] for sigma, dagger in zip(ohmic, daggers)])
        driven = block_matrix([[sigma @ each] for sigma, each in zip(ohmic, kept)])
        return block_matrix([kept]) @ (
            traced_inverse(np.eye(system.shape[1]) + system, batch.compiled) @ driven
        )
