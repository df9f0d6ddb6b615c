"""Permittivities. Each is analytic in energy, or has an analytic stand-in for poles and library entries."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, is_dataclass, replace
from operator import is_
from typing import Any, TypeVar

import numpy as np
from numpy.polynomial.chebyshev import chebval

from rmopt.base.hashing import ADDED
from rmopt.base.tracing import value_of
from rmopt.base.units import HC, Array

T = TypeVar("T")


@dataclass(frozen=True)
class Material:
    name: str = field(default="", compare=False, kw_only=True)
    # 1 if it is a metal anywhere in the job's range (see `metals`), which decides how a grating is solved.
    metallic: float = field(default=0.0, compare=False, kw_only=True)
    tag: str = field(default="", metadata=ADDED, kw_only=True)  # tells it from an equal one; see `probes`

    def eps(self, energy: Array) -> Array:
        """ε at each energy in meV; loss is Im ε > 0.

        For what is not isotropic, or is a sheet, it is only a rough stand-in: see `tensor`.
        """
        raise NotImplementedError

    def tensor(self, energy: Array) -> Array:
        """ε, or the conductance Z₀σ of a sheet, [..., xyz, xyz]."""
        return self.eps(energy)[..., None, None] * np.eye(3)

    @property
    def is_isotropic(self) -> bool:
        return True

    @property
    def is_axial(self) -> bool:
        """Whether it is the same along every direction in the plane, so that it keeps s and p apart."""
        return True

    @property
    def is_sheet(self) -> bool:
        return False

    @property
    def parts(self) -> tuple["Material", ...]:
        """The isotropic materials that it is made of."""
        return (self,)

    def has_symmetry(self, operation: Array) -> bool:
        """Whether a rotation or reflection, of the plane or of space, leaves it as it is at every energy."""
        return True

    def turned(self, operation: Array) -> "Material":
        """Rotated or reflected along with its slab."""
        return self

    @property
    def unturned(self) -> "Material":
        """As the job defines it."""
        return self

    def least_loss(self, energy: Array) -> Array:
        """Im ε for the field that is absorbed least, or Re Z₀σ in a sheet. It is negative for gain."""
        if self.is_isotropic and not self.is_sheet:
            return value_of(self.eps(energy)).imag
        response = value_of(self.tensor(energy))
        response = response[..., :2, :2] if self.is_sheet else -1j * response
        least = np.linalg.eigvalsh((response + response.conj().mT) / 2)[..., 0]
        return np.where(np.abs(least) < 1e-14 * np.abs(response).max(), 0.0, least)  # the rounding of a turn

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

    @property
    def fit_error(self) -> float | None:
        """The largest |Δ(n + ik)| of `analytic` from measured data, if there is any."""
        return None

    def analytic(self, depth: float = 0.0) -> "Material":
        """The closest analytic stand-in that holds beyond `depth` meV from the real axis, if any does."""
        return self

    def smoothed(self) -> "Material":
        """The analytic stand-in that reaches furthest."""
        return self.analytic(np.inf)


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
    smoother: "Fitted | None" = field(default=None, compare=False)  # less close, and may reach further

    def eps(self, energy: Array) -> Array:
        energy = np.asarray(energy, complex)
        which = np.searchsorted(self.joints, energy.real)
        index = np.empty(energy.shape, complex)
        for number in np.unique(which):
            index[which == number] = self.pieces[number].index(energy[which == number])
        return index**2

    @property
    def joints(self) -> tuple[float, ...]:
        return tuple(piece.high for piece in self.pieces[:-1])

    @property
    def reach(self) -> float:
        return min(piece.reach for piece in self.pieces)

    @property
    def fit_error(self) -> float:
        return self.error

    def analytic(self, depth: float = 0.0) -> Material:
        if self.smoother is None or self.reach > depth:
            return self
        return max(self, self.smoother.analytic(depth), key=lambda fit: fit.reach)


@dataclass(frozen=True)
class Measured(Material):
    """Measured data: itself at a real energy, and its `fit` at any other."""

    digest: str  # of the data and of the range fitted; it stands for the other fields in comparisons
    index: Callable[[Array], Array] = field(compare=False, repr=False)  # n + ik at wavelengths in nm
    fit: Fitted = field(compare=False, repr=False)
    coarse_fit: Fitted = field(compare=False, repr=False)  # that `fit` was refined from

    def eps(self, energy: Array) -> Array:
        energy = np.asarray(energy)
        measured = self.index(HC / energy.real) ** 2
        return np.where(energy.imag == 0, measured, self.fit.eps(energy)) if energy.imag.any() else measured

    @property
    def joints(self) -> tuple[float, ...]:
        return self.fit.joints

    @property
    def reach(self) -> float:
        return self.fit.reach

    @property
    def fit_error(self) -> float:
        return self.fit.error

    def analytic(self, depth: float = 0.0) -> Material:
        return self.fit.analytic(depth)


def with_materials(value: Any, change: Callable[[Material], Material]) -> Any:
    """A frozen value with every material in it changed. Parts that do not change stay the same objects."""
    if isinstance(value, Material):
        return change(value)
    if type(value) is tuple:
        parts = tuple(with_materials(part, change) for part in value)
        return value if all(map(is_, parts, value)) else parts
    if is_dataclass(value) and not isinstance(value, type):
        old = {each.name: getattr(value, each.name) for each in fields(value) if each.compare}
        new = {name: with_materials(part, change) for name, part in old.items()}
        return value if all(map(is_, new.values(), old.values())) else replace(value, **new)
    return value


def analytic(value: T, depth: float = 0.0) -> T:
    """A frozen value with each material's `analytic` stand-in; the same object if nothing changes."""
    return with_materials(value, lambda material: material.analytic(depth))


def coarsely_fitted(value: T) -> T:
    """With each measured material replaced by its coarse fit, by which release 0.1.0's hashes know it."""
    return with_materials(value, lambda each: each.coarse_fit if isinstance(each, Measured) else each)


def turned(value: T, operation: Array) -> T:
    """A frozen value with each material `turned`."""
    return with_materials(value, lambda material: material.turned(operation))


AIR = Linear(1, name="air")
