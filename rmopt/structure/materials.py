"""Permittivities that are analytic in energy, so that they hold at a pole's complex energy too."""

from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebval

from rmopt.base.units import HC, Array


@dataclass(frozen=True)
class Material:
    name: str = field(default="", compare=False, kw_only=True)

    def eps(self, energy: Array) -> Array:
        """ε at each energy in meV; loss is Im ε > 0."""
        raise NotImplementedError

    @property
    def dispersive(self) -> bool:
        return True

    @property
    def joints(self) -> tuple[float, ...]:
        """Energies where one analytic piece of ε ends and the next begins."""
        return ()

    @property
    def reach(self) -> float:
        """How far from the real axis ε can be trusted, in meV."""
        return np.inf

    def smoothed(self) -> "Material":
        """A stand-in that may be less close, but reaches further."""
        return self


@dataclass(frozen=True)
class Linear(Material):
    """ε = value + slope·(E − at)."""

    value: complex
    slope: complex = 0
    at: float = 0

    def eps(self, energy: Array) -> Array:
        return self.value + self.slope * (np.asarray(energy, complex) - self.at)

    @property
    def dispersive(self) -> bool:
        return self.slope != 0


@dataclass(frozen=True)
class Oscillators(Material):
    """ε = ε∞ + Σ weight / (centre² − E² − i·damping·E): Drude, Lorentz and Sellmeier terms alike."""

    eps_inf: complex
    terms: tuple[tuple[float, float, float], ...]  # (weight in meV², centre, damping)

    def eps(self, energy: Array) -> Array:
        energy = np.asarray(energy, complex)
        total = self.eps_inf + np.zeros(energy.shape, complex)
        for weight, centre, damping in self.terms:
            total = total + weight / (centre**2 - energy**2 - 1j * damping * energy)
        return total


@dataclass(frozen=True)
class IndexPiece:
    """n and k as Chebyshev series in wavelength between two energies."""

    low: float
    high: float
    n: tuple[float, ...]
    k: tuple[float, ...]
    k_is_root: bool = False  # the series is √k, so that a fit near zero cannot turn into gain
    reach: float = field(default=0.0, compare=False)  # see `Material.reach`

    def position(self, energy: Array) -> Array:
        short, long = HC / self.high, HC / self.low
        return (2 * HC / energy - short - long) / (long - short)

    def index(self, energy: Array) -> Array:
        x = self.position(energy)
        return chebval(x, self.n) + 1j * chebval(x, self.k) ** (2 if self.k_is_root else 1)


@dataclass(frozen=True)
class Fitted(Material):
    """Measured data, fitted over a window. `error` is the largest |Δ(n + ik)| from the data."""

    pieces: tuple[IndexPiece, ...]
    error: float = field(default=0.0, compare=False)
    overall: IndexPiece | None = field(default=None, compare=False)  # one piece of low degree

    def eps(self, energy: Array) -> Array:
        energy = np.asarray(energy, complex)
        which = np.searchsorted(self.joints, energy.real)
        index = np.empty(energy.shape, complex)
        for number, piece in enumerate(self.pieces):
            index[which == number] = piece.index(energy[which == number])
        return index**2

    @property
    def joints(self) -> tuple[float, ...]:
        return tuple(piece.high for piece in self.pieces[:-1])

    @property
    def reach(self) -> float:
        return min(piece.reach for piece in self.pieces)

    def smoothed(self) -> Material:
        return (
            Fitted((self.overall,), name=self.name)
            if self.overall and self.overall.reach > self.reach
            else self
        )


def smoothed(value: Any) -> Any:
    """A frozen value with every material in it smoothed."""
    if isinstance(value, Material):
        return value.smoothed()
    if is_dataclass(value) and not isinstance(value, type):
        return replace(value, **{each.name: smoothed(getattr(value, each.name)) for each in fields(value)})
    return tuple(map(smoothed, value)) if type(value) is tuple else value


AIR = Linear(1, name="air")
