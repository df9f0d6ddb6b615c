"""The in-plane ε of a 2D pattern, with the orders beyond the truncation solved as electrostatics.

At a wall the normal E jumps, which takes orders far beyond those that are kept. Such *hidden* orders vary so
fast that their field is static: it is longitudinal, along G, and has div D = 0. Eliminating it leaves

    ε_eff = [ε] − ε_KH·ε_HH⁻¹·ε_HK,

where K stands for the kept orders and H for the hidden longitudinal fields. For stripes this is exactly Li's
inverse rule, and for any other shape it needs no normal vectors.

The hidden fields that matter are those which the walls make: the hidden part of f·E, for a kept field E and
a *profile* f that is constant in each material. Their overlaps follow from the matrices [f], [f²], [εf] and
[εf²]. With an orthonormal basis of them, C = ε_KH, D = ε_HH − ε̄, and M the projector on longitudinal fields,

    ε_eff = [ε] − C·M·(ε̄ + D·M)⁻¹·C′,

where the part of a longitudinal field that lies outside that basis is taken to see the mean ε̄ at the walls.
That is the elimination of part of a passive system, so it is reciprocal and has no gain at any truncation.
"""

from typing import NamedTuple

import numpy as np

from rmopt.base.tracing import derived, value_of
from rmopt.base.units import Array
from rmopt.fmm.matrices import dagger, traced_inverse
from rmopt.fmm.sectors import Orbits, Sector
from rmopt.fmm.tensors import block_matrix

# Shares of a kept field's power. A fainter hidden field is mostly rounding noise: below the first share it is
# taken to be longitudinal as far as the walls are on average, and below the second it fades out.
_FAINT, _FAINTEST = 1e-6, 1e-13


class Hidden(NamedTuple):
    """The hidden orders, as orbits of the pattern's symmetry."""

    orbits: Orbits
    directions: Array  # of G, [axis, orbit]
    weights: Array  # in sums over them


class _Overlaps(NamedTuple):
    """For one component of E. The matrices that hold ε are [term, row, column]; see `Condensation`."""

    laurent: Array  # [ε]
    from_hidden: Array  # C
    to_hidden: Array  # C′
    among_hidden: Array  # D
    spectra: Array  # the hidden basis's Fourier series, [hidden orbit, member]
    faintness: Array  # what the overlaps of those series lack of the identity


class Condensation:
    """All of ε_eff that does not depend on energy, for the field's two components in their `sectors`.

    `indicators` are the coefficients of each material's region, [material, order]. ε is a weighted sum of
    `terms`; these and the `profiles` give a value to each material, [term or profile, material].
    """

    def __init__(
        self,
        indicators: Array,
        terms: Array,
        profiles: Array,
        sectors: tuple[Sector, Sector],
        hidden: Hidden,
    ) -> None:
        wall_power = _wall_power(indicators, sectors[0], hidden)
        wall_lengths = wall_power.sum(axis=1)
        self._wall_mean = terms @ wall_lengths / wall_lengths.sum()
        contrasts = terms - self._wall_mean[:, None]
        by_sector = {
            sector: _overlaps(indicators, contrasts, profiles, sector, hidden)
            for sector in dict.fromkeys(sectors)
        }
        parts = [by_sector[sector] for sector in sectors]
        longitudinal = _longitudinal(parts, hidden.directions, wall_power.sum(axis=0))
        laurent, from_hidden, to_hidden, among_hidden = map(_block_diagonal, *(part[:4] for part in parts))
        self._longitudinal = longitudinal
        self._laurent = laurent + self._wall_mean[:, None, None] * np.eye(laurent.shape[-1])
        self._from_hidden, self._to_hidden = from_hidden @ longitudinal, to_hidden
        self._system = among_hidden @ longitudinal + self._wall_mean[:, None, None] * np.eye(
            len(longitudinal)
        )

    def effective_eps(self, weights: Array, compiled: bool) -> Array:
        """[case, member, member], over one sector and then the other, for `weights` [case, term]."""
        laurent, from_hidden, system, to_hidden = (
            weighted_sum(weights, each)
            for each in (self._laurent, self._from_hidden, self._system, self._to_hidden)
        )
        return laurent - from_hidden @ traced_inverse(system, compiled) @ to_hidden

    def loss(self, weights: Array, lossy: Array, compiled: bool) -> Array:
        """The part of Im ε_eff that is due to one part of Im ε, which has the weights `lossy`."""
        system, to_hidden = (weighted_sum(weights, each) for each in (self._system, self._to_hidden))
        parts = (weighted_sum(lossy, each) for each in (self._laurent, self._from_hidden, self._system))
        return _loss(-traced_inverse(system, compiled) @ to_hidden, self._longitudinal, *parts)


class TensorCondensation:
    """The same for tensors, with E_z among the kept fields. The hidden ones stay in the plane.

    ε̄ is the mean of (εxx + εyy)/2. Every overlap is linear in ε, so it is kept for each material's region.
    """

    def __init__(self, indicators: Array, sectors: tuple[Sector, Sector, Sector], hidden: Hidden) -> None:
        self._sectors, wall_power = sectors, _wall_power(indicators, sectors[0], hidden)
        self._wall_shares, regions = wall_power.sum(axis=1) / wall_power.sum(), np.eye(len(indicators))
        by_sector = {
            sector: _overlaps(indicators, regions, regions[1:], sector, hidden)
            for sector in dict.fromkeys(sectors)
        }
        self._parts = [by_sector[sector] for sector in sectors]
        self._longitudinal = _longitudinal(self._parts[:2], hidden.directions, wall_power.sum(axis=0))

    def effective_eps(self, eps: Array, compiled: bool) -> Array:
        """[case, member, member], over the three sectors in turn, for `eps` [case, material, xyz, xyz]."""
        laurent, from_hidden, system, to_hidden = self._matrices(eps)
        return laurent - from_hidden @ (self._longitudinal @ (traced_inverse(system, compiled) @ to_hidden))

    def loss(self, eps: Array, lossy: Array, compiled: bool) -> Array:
        """The part of ε_eff's loss that is due to `lossy`, a part of that of `eps`."""
        (*_, system, to_hidden), (laurent, from_hidden, among, _) = map(self._matrices, (eps, lossy))
        hidden_field = -traced_inverse(system, compiled) @ to_hidden
        return _loss(hidden_field, self._longitudinal, laurent, from_hidden @ self._longitudinal, among)

    def _matrices(self, eps: Array) -> tuple[Array, Array, Array, Array]:
        """[ε], C, ε̄ + D·M and C′."""
        mean = ((eps[..., 0, 0] + eps[..., 1, 1]) / 2 @ self._wall_shares)[:, None, None]
        contrast = eps - mean[..., None] * np.eye(3)

        def assembled(name: str, rows: int, columns: int) -> Array:
            """A symmetry that gives two components different sectors leaves no term between them."""
            overlaps = [getattr(part, name) for part in self._parts]

            def between(a: int, b: int) -> Array:
                if self._sectors[a] is self._sectors[b]:
                    return weighted_sum(contrast[..., a, b], overlaps[a])
                return np.zeros((1, overlaps[a].shape[1], overlaps[b].shape[2]))

            return block_matrix([[between(a, b) for b in range(columns)] for a in range(rows)])

        laurent, longitudinal = assembled("laurent", 3, 3), self._longitudinal
        system = assembled("among_hidden", 2, 2) @ longitudinal + mean * np.eye(len(longitudinal))
        laurent = laurent + mean * np.eye(laurent.shape[1])
        return laurent, assembled("from_hidden", 3, 2), system, assembled("to_hidden", 2, 3)


def _loss(
    hidden_field: Array, longitudinal: Array, laurent: Array, from_hidden: Array, system: Array
) -> Array:
    """[ε″] + C″·M·Y + its † + Y†·M·(ε̄″ + D″·M)·Y, where Y = −(ε̄ + D·M)⁻¹·C′ and ″ marks the loss."""
    mixed = from_hidden @ hidden_field
    return laurent + mixed + dagger(mixed) + dagger(longitudinal @ hidden_field) @ (system @ hidden_field)


def _wall_power(indicators: Array, sector: Sector, hidden: Hidden) -> Array:
    """Of each material's region in each hidden orbit. Its sum is in proportion to the length of the walls."""
    at_hidden = indicators[:, sector.table.places[hidden.orbits.codes[0]]]
    return (at_hidden * at_hidden.conj()).real * (hidden.orbits.sizes * hidden.weights) + 1e-30


def weighted_sum(weights: Array, matrices: Array) -> Array:
    """[case, term] and [term, row, column] to [case, row, column]."""
    return (weights @ matrices.reshape(len(matrices), -1)).reshape(len(weights), *matrices.shape[1:])


def _overlaps(indicators: Array, eps: Array, profiles: Array, sector: Sector, hidden: Hidden) -> _Overlaps:
    """The hidden part of f·E is f·E − [f]E. Each overlap is that difference, multiplied out."""
    size, width = len(sector), len(profiles) * len(sector)

    def matrices(values: Array) -> Array:
        """[f] for each f in `values` [..., material]."""
        found = sector.matrices(values.reshape(-1, values.shape[-1]) @ indicators)
        return found.reshape(*values.shape[:-1], size, size)

    def blocks(values: Array) -> Array:
        """One matrix of such blocks, for `values` [..., block row, block column, material]."""
        *leading, rows, columns, _ = values.shape
        return np.swapaxes(matrices(values), -2, -3).reshape(*leading, rows * size, columns * size)

    squares = profiles[:, None] * profiles
    f_row, f_column = blocks(profiles[None]), blocks(profiles[:, None])
    eps_f = eps[:, None] * profiles
    laurent, eps_f_row, eps_f_column = matrices(eps), blocks(eps_f[:, None]), blocks(eps_f[:, :, None])
    from_hidden, to_hidden = eps_f_row - laurent @ f_row, eps_f_column - f_column @ laurent
    among_hidden = blocks(eps[:, None, None] * squares) - eps_f_column @ f_row - f_column @ from_hidden
    normalise = inverse_root(blocks(squares) - f_column @ f_row, _FAINTEST)
    # The sums over hidden orders end at some reach, so they get a norm of their own, which keeps 0 ≤ M ≤ 1.
    spectra = sector.matrices(profiles @ indicators, hidden.orbits) * hidden.weights[:, None] ** 0.5
    spectra = np.swapaxes(spectra, 0, 1).reshape(len(hidden.weights), width)
    own_norm = inverse_root(spectra.conj().T @ spectra, _FAINT)
    return _Overlaps(
        laurent,
        from_hidden @ normalise,
        normalise @ to_hidden,
        normalise @ among_hidden @ normalise,
        spectra @ own_norm,
        _FAINT * own_norm @ own_norm,
    )


def _longitudinal(parts: list[_Overlaps], directions: Array, wall_power: Array) -> Array:
    """M: the overlaps of the hidden basis, counting only each order's component along its G."""
    along_g = np.concatenate([axis[:, None] * part.spectra for axis, part in zip(directions, parts)], axis=1)
    normal = (directions * wall_power) @ directions.T / wall_power.sum()  # the walls' mean n·nᵀ
    first, second = parts
    if first is second:
        faint = np.concatenate([np.concatenate([x * first.faintness for x in row], axis=1) for row in normal])
    else:  # a mirror keeps the two components apart
        faint = _block_diagonal(normal[0, 0] * first.faintness, normal[1, 1] * second.faintness)
    return along_g.conj().T @ along_g + faint


def _block_diagonal(first: Array, second: Array) -> Array:
    upper = np.concatenate([first, np.zeros((*first.shape[:-1], second.shape[-1]))], axis=-1)
    lower = np.concatenate([np.zeros((*second.shape[:-1], first.shape[-1])), second], axis=-1)
    return np.concatenate([upper, lower], axis=-2)


def inverse_root(gram: Array, floor: float) -> Array:
    """(gram + floor)^(−½), for Hermitian matrices of overlaps, [..., row, column]."""
    values, vectors = np.linalg.eigh(value_of(gram))
    roots = np.sqrt(np.abs(values) + floor)

    def pullback(cotangent: Array) -> list[tuple[Array, Array]]:
        # The divided differences of x^(−½), in a form that holds for equal eigenvalues too.
        rows, columns = roots[..., :, None], roots[..., None, :]
        in_eigenbasis = -(vectors.mT @ cotangent @ vectors.conj()) / (rows * columns * (rows + columns))
        return [(gram, vectors.conj() @ in_eigenbasis @ vectors.mT)]

    return derived((vectors / roots[..., None, :]) @ vectors.conj().mT, [gram], pullback)
