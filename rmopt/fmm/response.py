"""Outgoing waves and their efficiencies: what both the exact solver and the fast evaluator return."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rmopt.base.units import Array
from rmopt.fmm.basis import Basis
from rmopt.structure.stack import Media

Order = tuple[int, int]


@dataclass(frozen=True)
class Outlet:
    """The channels through which light leaves on one side. The zero order's come first."""

    channels: Array  # positions in the basis
    power: Array  # [energy, channel]: efficiency per |amplitude|²
    field: Array  # [energy, channel]: E amplitude, relative to the incident one, per amplitude


@dataclass(frozen=True)
class Outlets:
    basis: Basis
    energy: Array
    above: Outlet
    below: Outlet
    open_orders: Array  # positions of the orders that propagate somewhere in the range, on either side

    @classmethod
    def of(cls, basis: Basis, media: Media, energy: Array) -> Self:
        kz_in = basis.kz(media.above, energy)[:, :1]
        open_above, open_below = (basis.is_open(medium, energy) for medium in (media.above, media.below))
        backwards = basis.frames(energy)[1].real[:, basis.order] < -1e-12

        admittances = (basis.root_admittance(medium, energy) ** 2 for medium in (media.above, media.below))
        flux_above, flux_below = (admittance.real / np.abs(admittance) for admittance in admittances)
        lossy_below = (media.below.eps(energy).imag != 0)[:, None]  # it takes power from closed orders too
        sides = []
        for medium, power in (
            (media.above, flux_above * open_above),
            (media.below, flux_below * (open_below | lossy_below)),
        ):
            kept = np.flatnonzero(np.isin(basis.order, [0, *basis.order[power.any(axis=0)]]))
            field = np.where(backwards, -1, 1) * np.sqrt(kz_in) / np.sqrt(basis.kz(medium, energy))
            sides.append(Outlet(kept, (power / flux_above[:, :1])[:, kept], field[:, kept]))
        open_orders = np.union1d([0], basis.order[(open_above | open_below).any(axis=0)])
        return cls(basis, energy, sides[0], sides[1], open_orders)

    def at(self, chosen: slice | Array) -> Self:
        """The same outlets at some of the energies."""
        above, below = (
            Outlet(side.channels, side.power[chosen], side.field[chosen]) for side in (self.above, self.below)
        )
        return replace(self, energy=self.energy[chosen], above=above, below=below)


@dataclass(frozen=True)
class Response:
    """Amplitudes [..., energy, outlet channel] for one incident wave, with any leading batch axes."""

    outlets: Outlets
    incident: Array
    reflected: Array
    transmitted: Array
    error: Array  # [..., energy]: estimate for R and T; zero from the exact solver

    def __getitem__(self, index: int | slice | Array) -> Self:
        return replace(
            self,
            reflected=self.reflected[index],
            transmitted=self.transmitted[index],
            error=self.error[index],
        )

    def _side(self, side: str) -> tuple[Outlet, Array]:
        return (self.outlets.above, self.reflected) if side == "R" else (self.outlets.below, self.transmitted)

    def _in_order(self, outlet: Outlet, order: Order) -> Array:
        basis = self.outlets.basis
        return (basis.lattice.orders[basis.order[outlet.channels]] == order).all(axis=1)

    def efficiency(self, side: str, order: Order | None = None) -> Array:
        """Power on side "R" or "T", in one order or in all, [..., energy]."""
        outlet, amplitude = self._side(side)
        power = outlet.power if order is None else outlet.power * self._in_order(outlet, order)
        return np.einsum("...ec,ec->...e", amplitude.real**2 + amplitude.imag**2, power)

    def fields(self, side: str, order: Order = (0, 0)) -> Array:
        """One order's E amplitudes in the basis's (s, p), [..., energy, 2]; zero if it never leaves."""
        outlet, amplitude = self._side(side)
        chosen = np.flatnonzero(self._in_order(outlet, order))
        result = np.zeros((*amplitude.shape[:-1], 2), complex)
        result[..., self.outlets.basis.polarization[outlet.channels[chosen]]] = (
            amplitude[..., chosen] * outlet.field[:, chosen]
        )
        return result

    def copolarized(self, side: str, order: Order = (0, 0)) -> Array:
        """The part of an order's E amplitude along the incident polarisation, [..., energy]."""
        return self.fields(side, order)[..., list(self.outlets.basis.polarizations)] @ self.incident.conj()
