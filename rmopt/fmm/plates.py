"""Incoherent plates around a coherent stack: one implementation, whichever solver gives the stack's S-matrix.

That S-matrix is in the waves of the media that the stack touches, and is needed between its *ports*: the
channels that cross a plate, and the zero order above. Their amplitudes are all taken at the stack's faces.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from rmopt.base.tracing import placed, value_of
from rmopt.base.units import Array
from rmopt.fmm.basis import Basis
from rmopt.fmm.response import Outgoing, Outlets
from rmopt.fmm.round_trips import adjoint, phase_mean, summed_intensities
from rmopt.fmm.smatrix import junction
from rmopt.structure.materials import Material
from rmopt.structure.stack import Media

_EQUAL_KZ = 1e-10  # relative
_UNDIFFRACTED = 1e-24  # a share of the power that only rounding sends into other orders
_ACCURACY = 0.1  # of the mean over phases, in units of the tolerance


class Side(NamedTuple):
    """What lies between one face of the stack and the outer medium. The arrays are [case, channel]."""

    channels: Array  # in which the stack's outgoing waves are needed; the zero order's come first
    passing: Array  # amplitude through the plate and its outer face, either way, without the plate's phase
    returning: Array | None  # amplitude across the plate, off its outer face and back; None with no plate
    rejected: Array | None  # amplitude of light from outside, off the outer face
    kz: Array | None  # over k0; zero where the channel is closed

    @classmethod
    def of_plate(
        cls, basis: Basis, energy: Array, media: tuple[Material, Material], depth: Array, channels: Array
    ) -> Self:
        """`media` are the plate's and that beyond it, and `depth` [case, 1] is k0 times its thickness."""
        kz, is_open = basis.kz(media[0], energy)[:, channels], basis.is_open(media[0], energy)[:, channels]
        crossing = np.exp(-np.where(is_open, kz.imag, 0) * depth) * is_open
        reflection, transmission = junction(*(basis.root_admittance(m, energy)[:, channels] for m in media))
        return cls(
            channels, crossing * transmission, crossing**2 * reflection, -reflection, value_of(kz) * is_open
        )

    @classmethod
    def bare(cls, channels: Array, cases: int) -> Self:
        return cls(channels, np.ones((cases, len(channels))), None, None, None)


class Lit(NamedTuple):
    """What the plates make of some incident waves. The *rows* are the `channels` above and then below."""

    direct: Array  # [case, row, wave]: outer amplitudes of the light that has met the stack once
    echoes: Array  # [case, row, wave]: the outer |amplitude|² of all the other light
    arriving: Array  # [case, wave, port, port]: the coherency ⟨a·a†⟩ of all that arrives at the stack
    error: Array  # [case, wave], of R and T


@dataclass(frozen=True)
class Plates:
    above: Side
    below: Side
    lit: int  # how many channels the zero order has
    tolerance: float

    @property
    def ports(self) -> Array:
        """Positions among the rows."""
        above, below = len(self.above.channels), len(self.below.channels)
        top = self.lit if self.above.returning is None else above
        return np.append(np.arange(top), above + np.arange(0 if self.below.returning is None else below))

    def repeated(self, count: int) -> Self:
        """For so many candidates in turn."""
        above, below = (
            Side(side.channels, *(None if each is None else np.tile(each, (count, 1)) for each in side[1:]))  # type: ignore[arg-type]
            for side in (self.above, self.below)
        )
        return replace(self, above=above, below=below)

    def illuminated(self, matrix: Array, incidents: Array, errors: Array) -> Lit:
        """`matrix` is the stack's [case, row, port], and `incidents` [zero-order channel, wave] lie outside.

        `errors` [case, port] are those of R and T for the stack alone, lit through each port.
        """
        plates = [side for side in (self.above, self.below) if side.returning is not None]
        inside = slice(self.lit if self.above.returning is None else 0, None)  # the ports in the plates
        rows, count = self.ports[inside], len(self.ports)
        passing = np.concatenate([self.above.passing, self.below.passing], axis=1)[..., None]
        returning = np.concatenate([side.returning for side in plates], axis=1)[..., None]

        entering = passing[:, : self.lit] * incidents
        leaving = matrix[..., : self.lit] @ entering
        exits = passing * matrix[..., inside]
        returned, error = self._returned(
            plates,
            returning * matrix[:, rows, inside],
            (returning * leaving[:, rows]).mT,
            value_of(exits),
            errors[:, inside],
        )
        echoes = _intensities(exits, returned).mT
        if self.above.rejected is not None:
            glare = np.abs(self.above.rejected[:, : self.lit, None] * incidents) ** 2
            echoes = echoes + placed(glare, echoes.shape, (slice(None), slice(self.lit)))

        first, shape, zero = (
            entering.mT[..., None],
            (len(matrix), incidents.shape[1], count, count),
            slice(self.lit),
        )
        arriving = placed(first * adjoint(first), shape, (..., zero, zero))
        arriving = arriving + placed(returned, shape, (..., inside, inside))
        # A port's error grows with the amplitude there, and with the intensity if that builds up.
        intensity = np.abs(np.einsum("cwpp->cwp", value_of(arriving)))
        error = error[:, None] + (np.maximum(intensity, intensity**0.5) * errors[:, None]).sum(axis=-1)
        return Lit(passing * leaving, echoes, arriving, error)

    def in_outlets(self, lit: Lit, outlets: Outlets, shape: tuple[int, int]) -> Outgoing:
        """With the cases as `shape`, [candidate, energy]. An outlet closed in its plate stays dark."""
        size = outlets.basis.size
        rows = np.append(self.above.channels, size + self.below.channels)
        wanted = np.append(outlets.above.channels, size + outlets.below.channels)
        places, is_reached = (
            np.searchsorted(rows, wanted).clip(max=len(rows) - 1),
            np.isin(wanted, rows)[:, None],
        )
        waves, echoes = (
            (each[:, places] * is_reached).reshape(*shape, len(wanted), -1)
            for each in (lit.direct, lit.echoes)
        )
        return Outgoing(waves, lit.error.reshape(*shape, -1), echoes)

    def _returned(
        self, plates: list[Side], trip: Array, echo: Array, exits: Array, errors: Array
    ) -> tuple[Array, Array]:
        """The coherency [case, wave, n, n] of the light that the plates send back, and its error [case]."""
        sizes, shape = [len(side.channels) for side in plates], (*echo.shape, echo.shape[-1])
        plate = np.repeat(np.arange(len(plates)), sizes)
        is_zero = np.concatenate([np.arange(size) < self.lit for size in sizes])
        zero, error = np.flatnonzero(is_zero), np.zeros(len(trip))
        if is_zero.all():
            return summed_intensities(trip, echo, plate), error
        into_others = np.concatenate([value_of(trip)[..., zero], value_of(echo).mT], axis=-1)[:, ~is_zero]
        diffracts = (np.abs(into_others) ** 2).sum(axis=(1, 2)) > _UNDIFFRACTED
        parts = []
        if len(plain := np.flatnonzero(~diffracts)):
            summed = summed_intensities(
                trip[plain][:, zero[:, None], zero], echo[plain][..., zero], plate[zero]
            )
            parts.append(placed(summed, shape, np.ix_(plain, np.arange(shape[1]), zero, zero)))
        if len(others := np.flatnonzero(diffracts)):
            # A fast solver's error could give a trapped order gain, so as much loss is added.
            damping = 1 - np.minimum(errors[others, None] / 2, 1)
            mean, error[others] = phase_mean(
                trip[others] * damping,
                echo[others],
                _classes(np.hstack([side.kz for side in plates if side.kz is not None])[others], plate),
                lambda cases, coherency: _intensities(exits[others[cases]], coherency),
                _ACCURACY * self.tolerance,
            )
            parts.append(placed(mean, shape, others))
        return sum(parts[1:], parts[0]), error


def _intensities(matrix: Array, coherency: Array) -> Array:
    """The diagonal of S·X·S†, [case, wave, row]."""
    own = matrix[:, None]
    product = own * coherency if coherency.shape[-1] == 1 else own @ coherency
    return (product * own.conj()).real.sum(axis=-1)


def _classes(kz: Array, plate: Array) -> Array:
    """Numbers from zero up, [case, channel], equal for the open channels of one plate that have one kz."""
    is_like = (np.abs(kz[:, :, None] - kz[:, None]) <= _EQUAL_KZ * np.abs(kz[:, None])) & (
        plate[:, None] == plate
    )
    first = is_like.argmax(axis=-1)
    numbers = np.cumsum((first == np.arange(len(plate))) & (kz != 0), axis=1) - 1
    return np.take_along_axis(numbers, first, axis=1).clip(0)


def crossing_channels(basis: Basis, plate: Material, energy: Array) -> Array:
    """Those of the zero order, and of each order that is open in the plate in some case."""
    return np.flatnonzero(basis.is_open(plate, energy).any(axis=0) | (basis.order == 0))


def plates_of(
    media: Media,
    basis: Basis,
    energy: Array,
    depths: tuple[Array, Array],
    channels: tuple[Array, Array],
    tolerance: float,
) -> Plates:
    """For the cases of `energy`. Each pair is for above and below; for those, see `Side`."""
    sides = (
        Side.of_plate(basis, energy, (medium, plate.outside), depth, own)
        if plate
        else Side.bare(own, len(energy))
        for plate, medium, depth, own in zip(media.plates, (media.above, media.below), depths, channels)
    )
    return Plates(next(sides), next(sides), len(basis.polarizations), tolerance)
