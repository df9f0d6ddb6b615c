"""The conductance of a patterned sheet between the channels. In 1D, most are left to `bodies`.

Laurent's rule, J = [σ]·E, gives the current, but lets its charge ρ = k·J spread beyond the edges, and so has
false plasmons at every count of harmonics. Here the charge is confined to the conducting region χ: it is
χ·g, where g is the Fourier series of the kept orders that gives it the right kept orders, [χ]·g = k·J.

Its *hidden* orders, beyond the kept ones, drive the longitudinal field E_H = −Z·ρ_H/k, where 1/Z is the
admittance of what lies above the sheet plus that of what lies below. Take an orthonormal basis χ·W of the
charges, W = [χ]^(−½), whose hidden orders are S. With D = W·k, and the energy C = S†·(Z/k²)·S,

    σ_eff = [σ] − [σ]·D†·C·(1 + D·[σ]·D†·C)⁻¹·D·[σ].

This is Galerkin's method for the potential and the charge. A current with no divergence has no charge at any
truncation, so none is lifted to a false plasmon. It eliminates part of a passive system, and so has no gain.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rmopt.base.tracing import value_of
from rmopt.base.units import Array
from rmopt.fmm.basis import P
from rmopt.fmm.batch import Batch
from rmopt.fmm.condensation import inverse_root
from rmopt.fmm.faces import admittance
from rmopt.fmm.matrices import dagger, traced_inverse
from rmopt.fmm.pattern import Pattern
from rmopt.fmm.sectors import Orbits, Sector, hidden_orders, order_table, with_hidden_orders
from rmopt.fmm.symmetry import Block
from rmopt.fmm.tensors import member_fields, member_wavenumbers, total
from rmopt.structure.lattice import Lattice
from rmopt.structure.probes import loss_tensor
from rmopt.structure.stack import Backings, Layer, Placed

# The share of σ that the whole plane is given. Without it, a Fourier series that nearly vanishes on the sheet
# would have no stiffness, and resonate. The floor under [χ] in W is far lower still.
_BACKGROUND, _FAINTEST = 1e-6, 1e-10
# What lies beyond the hidden orders sees this share of Z/k² at their reach. The spectrum of a step would give
# 0.57, but a charge that cannot be infinite at an edge has too much energy. All edges are alike on so small a
# scale, so one number takes both errors of order 1/reach out of a plasmon's energy, for any shape.
_BEYOND = 0.33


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


class _Charges:
    """All that does not depend on energy, for the charges of one symmetry block."""

    def __init__(self, pattern: Pattern, lattice: Lattice, block: Block) -> None:
        is_conducting = np.array([each.is_sheet for each in pattern.materials], float)
        region = (is_conducting[:, None] * pattern.coefficients).sum(axis=1)
        orders, count = with_hidden_orders(lattice).orders, len(lattice.orders)
        kept, hidden = (
            Orbits.of(pattern.lattice, each, block.generators) for each in np.split(orders, [count])
        )
        self.sector = Sector.of(pattern.lattice, kept, block.signs)
        convolution = self.sector.matrices(region)  # [χ], [candidate or 1, row, column]
        self.normalise = inverse_root(convolution, _FAINTEST)  # W
        self.orders = count + hidden.leaders  # one of each hidden orbit, among those `with_hidden_orders`
        reciprocal = lattice.reciprocal
        if pattern.stretch is not None:
            reciprocal = reciprocal @ np.linalg.inv(pattern.stretch).T
        reach = np.linalg.norm(hidden_orders(lattice).edge @ reciprocal, axis=1).max()
        share = np.linalg.norm(orders[self.orders] @ reciprocal, axis=1) / reach
        weights = np.maximum(
            1 - share**8, 1e-12
        )  # so that no order comes or goes abruptly as a lattice changes
        self.spectra = self.sector.matrices(region, hidden) @ self.normalise * weights[:, None] ** 0.5  # S
        in_kept = convolution @ self.normalise
        # The power of the charges in the orders that are neither kept nor hidden:
        self.beyond = np.eye(len(self.sector)) - in_kept @ in_kept - self.spectra.conj().mT @ self.spectra
        outer = share**4 * weights * hidden.sizes
        self.extrapolation = _BEYOND * share * outer / outer.sum()  # of Z/k², which falls as 1/k


def sheet_conductance(pattern: Pattern, batch: Batch, block: Block, backings: Backings | None) -> Array:
    """Z₀·σ_eff, [case, member, member]. A uniform sheet needs no `backings`."""
    laurent = _laurent_rule(pattern, batch, block)
    screened = _screening(pattern, batch, block, backings, laurent)
    return laurent if screened is None else laurent - laurent @ screened


def sheet_loss(
    pattern: Pattern, batch: Batch, block: Block, backings: Backings | None, counted: Array
) -> Array:
    """The matrix of what the `counted` materials absorb from a field E, [case, member, member].

    What the hidden orders lose in the backings vanishes with the harmonics. The materials share it equally.
    """
    laurent = _laurent_rule(pattern, batch, block)
    own = loss_tensor(_laurent_rule(pattern, batch, block, counted), is_sheet=True)
    if (screened := _screening(pattern, batch, block, backings, laurent)) is None:
        return own
    local = np.eye(len(block.channels)) - screened
    share = counted.sum() / sum(each.is_sheet for each in pattern.materials)
    hidden = loss_tensor(dagger(screened) @ laurent @ local, is_sheet=True)
    return dagger(local) @ own @ local + share * hidden


def _screening(
    pattern: Pattern, batch: Batch, block: Block, backings: Backings | None, laurent: Array
) -> Array | None:
    """Takes E to the field that the hidden charges set against it. None if there are no such charges."""
    basis = batch.fixed_basis
    if pattern.is_uniform or P not in basis.polarization[block.channels]:
        return None
    assert backings is not None
    if block not in (known := pattern.factorised):
        known[block] = _Charges(pattern, basis.lattice, block)
    charges: _Charges = known[block]
    if not len(charges.sector):
        return None
    wide, count, p = (
        batch.on_lattice(with_hidden_orders(basis.lattice)),
        len(basis.polarizations),
        basis.polarizations.index(P),
    )
    channels = charges.orders * count + p
    above, below = (admittance(backing, wide)[:, channels] for backing in backings)
    spectra, normalise = batch.per_case(charges.spectra), batch.per_case(charges.normalise)
    by_order = 1 / ((above + below) * wide.k_squared[:, channels])
    energy = (spectra.conj().mT * by_order[:, None]) @ spectra
    energy = energy + (by_order @ charges.extrapolation)[:, None, None] * batch.per_case(charges.beyond)
    scalars = charges.sector.components(block.vectors.reshape(-1, count, len(block.channels))[:, p])
    divergence = scalars * member_wavenumbers(block, batch)[1][:, None]
    # A dagger conjugates the geometry and not the wavevector, so that all stays analytic in energy.
    to_charge, adjoint = normalise @ (divergence @ laurent), divergence.mT @ normalise
    screening = traced_inverse(np.eye(len(charges.sector)) + to_charge @ adjoint @ energy, batch.compiled)
    return adjoint @ (energy @ screening) @ to_charge


def _laurent_rule(pattern: Pattern, batch: Batch, block: Block, counted: Array | None = None) -> Array:
    """[σ] between a block's members, of all the materials or of those that are `counted`."""
    fields, orders = member_fields(block, batch), batch.basis.lattice.orders
    used = [axis for axis in (0, 1) if value_of(fields[axis]).any()]
    differences, terms = order_table(pattern.lattice).place_of(orders[:, None] - orders), []
    for index, material in enumerate(pattern.materials):
        if material.is_sheet and (counted is None or counted[index]):
            sigma, region = (
                batch.tensor(material),
                batch.per_case(pattern.coefficients[:, index])[:, differences],
            )
            region = (1 - _BACKGROUND) * region + _BACKGROUND * np.eye(len(orders))
            pairs = [(a, b) for a in used for b in used if a == b or not material.is_axial]
            terms += [sigma[:, a, b, None, None] * (fields[a].mT @ (region @ fields[b])) for a, b in pairs]
    return total(terms)
