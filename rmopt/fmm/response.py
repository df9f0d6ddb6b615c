"""Outgoing waves and their efficiencies: what both the exact solver and the fast evaluator return."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from rmopt.base.tracing import is_recording, placed, vanishes
from rmopt.base.units import Array
from rmopt.fmm.basis import Basis, S
from rmopt.structure.materials import Material
from rmopt.structure.probes import Probe
from rmopt.structure.stack import Media

Order = tuple[int, ...]  # (m, n), or (m1, n1, m2, n2) on two lattices
_OVER_CASES = ("reflected", "transmitted", "error", "echoes", "readings")  # the fields of a `Response`


@dataclass(frozen=True)
class Outlet:
    """The channels through which light leaves on one side. The zero order's come first."""

    channels: Array  # positions in the basis
    power: Array  # [..., energy, channel]: efficiency per |amplitude|²
    field: Array  # [..., energy, channel]: E amplitude, relative to the incident one, per amplitude

    def changed(self, change: Callable[[Array], Array]) -> "Outlet":
        return Outlet(self.channels, change(self.power), change(self.field))


@dataclass(frozen=True)
class Outlets:
    basis: Basis
    energy: Array
    above: Outlet
    below: Outlet
    open_orders: Array  # positions of the orders that propagate somewhere in the range, on either side

    @classmethod
    def of(cls, basis: Basis, media: Media, energy: Array) -> Self:
        """In the outer media, beyond any plates."""
        media = media.outer
        is_one_medium = media.below is media.above
        open_above = basis.is_open(media.above, energy)
        open_below = open_above if is_one_medium else basis.is_open(media.below, energy)
        # A lossy medium takes power from closed orders too, and so does one whose loss is about to change.
        loss = media.below.eps(energy).imag
        lossy_below = np.not_equal(loss, 0)[:, None]
        lossy_below |= not lossy_below.any() and not vanishes(loss, 0)
        sign = np.where(basis.frames(energy)[1].real < -1e-12, -1, 1)
        sign = (sign * sign[:, :1])[:, basis.order]  # at a negative theta the incident u is reversed too

        def side(medium: Material, is_outlet: Array) -> tuple[Array, Array, Array]:
            """The channels kept, and each one's flux per |amplitude|² and √kz."""
            kept = np.flatnonzero(is_outlet.any(axis=0) | (basis.order == 0))
            orders, order_of = np.unique(basis.order[kept], return_inverse=True)
            by_order = basis.kz_by_order(medium, energy)[:, orders]
            kz = by_order[:, order_of]
            admittance = np.where(basis.polarization[kept] == S, kz, medium.eps(energy)[:, None] / kz)
            return kept, admittance.real / np.abs(admittance), np.sqrt(by_order)[:, order_of]

        are_outlets = open_above, open_below | lossy_below
        above, are_alike = side(media.above, open_above), is_one_medium and not lossy_below.any()
        found = above, above if are_alike else side(media.below, are_outlets[1])
        flux_in, root_in = (values[:, :1] for values in above[1:])
        sides = [
            Outlet(kept, flux * is_outlet[:, kept] / flux_in, sign[:, kept] * root_in / root)
            for (kept, flux, root), is_outlet in zip(found, are_outlets)
        ]
        open_orders = np.union1d([0], basis.order[(open_above | open_below).any(axis=0)])
        return cls(basis, energy, sides[0], sides[1], open_orders)

    def at(self, chosen: slice | Array) -> Self:
        """The same outlets at some of the energies."""
        return replace(self.changed(lambda values: values[chosen]), energy=self.energy[chosen])

    def changed(self, change: Callable[[Array], Array]) -> Self:
        return replace(self, above=self.above.changed(change), below=self.below.changed(change))


@dataclass(frozen=True)
class Response:
    """Amplitudes [..., energy, outlet channel] for one incident wave, with any leading batch axes.

    With incoherent plates they are those of the direct beams, which have met the stack once. The rest of the
    light has no amplitude, and `echoes` are its efficiencies in the channels above and then below. Only their
    sum over an order's channels has a meaning.
    """

    outlets: Outlets
    incident: Array
    reflected: Array
    transmitted: Array
    error: Array  # [..., energy]: estimate for R and T; zero from the exact solver
    echoes: Array | None = None
    probes: tuple[Probe, ...] = ()
    readings: Array | None = None  # [..., energy, probe]

    @classmethod
    def joined(cls, parts: Sequence[Self], join: Callable[[list[Array]], Array]) -> Self:
        """The first of `parts`, with each of its arrays over the cases made by `join` from those of all."""
        names = (name for name in _OVER_CASES if getattr(parts[0], name) is not None)
        changed: dict[str, Any] = {name: join([getattr(each, name) for each in parts]) for name in names}
        return replace(parts[0], **changed)

    def mapped(self, change: Callable[[Array], Array]) -> Self:
        return self.joined([self], lambda parts: change(parts[0]))

    def __getitem__(self, index: int | slice | Array) -> Self:
        are_shared = self.outlets.above.power.ndim == 2  # unless the lattice or the media vary
        return replace(
            self.mapped(lambda values: values[index]),
            outlets=self.outlets if are_shared else self.outlets.changed(lambda values: values[index]),
        )

    def as_batch(self) -> Self:
        """One stack's response, as a batch of one."""
        return self.mapped(lambda values: values[None])

    def reading(self, probe: Probe) -> Array:
        """Of one of the `probes`, [..., energy]."""
        assert self.readings is not None
        return self.readings[..., self.probes.index(probe)]

    def _side(self, side: str) -> tuple[Outlet, Array]:
        return (self.outlets.above, self.reflected) if side == "R" else (self.outlets.below, self.transmitted)

    def _in_order(self, outlet: Outlet, order: Order) -> Array:
        basis = self.outlets.basis
        return basis.lattice.is_order(order)[basis.order[outlet.channels]]

    def efficiency(self, side: str, order: Order | None = None) -> Array:
        """Power on side "R" or "T", in one order or in all, [..., energy]."""
        direct = self._direct_efficiency(side, order)
        if self.echoes is None:
            return direct
        above, outlet = len(self.outlets.above.channels), self._side(side)[0]
        echoes = self.echoes[..., :above] if side == "R" else self.echoes[..., above:]
        return direct + (echoes if order is None else echoes * self._in_order(outlet, order)).sum(axis=-1)

    def _direct_efficiency(self, side: str, order: Order | None) -> Array:
        outlet, amplitude = self._side(side)
        power = outlet.power if order is None else outlet.power * self._in_order(outlet, order)
        intensity = amplitude.real**2 + amplitude.imag**2
        if is_recording(intensity, power):
            return (intensity * power).sum(axis=-1)
        return np.einsum("...c,...c->...", intensity, power)  # several times faster on so short an axis

    def fields(self, side: str, order: Order = (0, 0)) -> Array:
        """One order's E amplitudes in the basis's (s, p), [..., energy, 2]; zero if it never leaves."""
        outlet, amplitude = self._side(side)
        chosen = np.flatnonzero(self._in_order(outlet, order))
        places = (..., self.outlets.basis.polarization[outlet.channels[chosen]])
        return placed(amplitude[..., chosen] * outlet.field[..., chosen], (*amplitude.shape[:-1], 2), places)

    def copolarized(self, side: str, order: Order = (0, 0)) -> Array:
        """The part of an order's E amplitude along the incident polarisation, [..., energy]."""
        return self.fields(side, order)[..., list(self.outlets.basis.polarizations)] @ self.incident.conj()


class Outgoing(NamedTuple):
    """What leaves a stack in its outlets, those above first: each [..., energy, outlet channel, wave]."""

    waves: Array
    error: Array  # [..., energy, wave]
    echoes: Array | None = None  # the |amplitude|² of the light that has no amplitude; see `Response`
    readings: Array | None = None  # [..., energy, probe, wave]

    def responses(
        self, outlets: Outlets, incidents: Sequence[Array], probes: Sequence[Probe] = ()
    ) -> list[Response]:
        above, echoes = len(outlets.above.channels), self.echoes
        if echoes is not None:
            echoes = echoes * np.concatenate([outlets.above.power, outlets.below.power], axis=-1)[..., None]
        return [
            Response(
                outlets,
                incident,
                self.waves[..., :above, index],
                self.waves[..., above:, index],
                self.error[..., index],
                None if echoes is None else echoes[..., index],
                tuple(probes),
                None if self.readings is None else self.readings[..., index],
            )
            for index, incident in enumerate(incidents)
        ]

    @classmethod
    def joined(cls, pieces: Sequence[Self], axis: int) -> Self:
        parts: list[Any] = [
            None if own[0] is None else np.concatenate(own, axis=axis) for own in zip(*pieces)
        ]
        return cls(*parts)
