"""Paths k(E, t) of the in-plane wavevector, along which a slab is modelled."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from rmopt.base.units import HBAR_C, Array
from rmopt.fmm.basis import Basis
from rmopt.structure.lattice import Lattice, Vector
from rmopt.structure.materials import AIR, Material

Span = tuple[float, float]


@dataclass(frozen=True)
class Wavevector:
    """`fixed` + `sine`·n·k0 in rad/nm, where n is the index of the path's medium."""

    fixed: Vector = (0.0, 0.0)
    sine: Vector = (0.0, 0.0)

    def at(self, wavenumber: Array) -> Array:
        """[case, xy], from n·k0 [case]."""
        return np.transpose([fixed + sine * wavenumber for fixed, sine in zip(self.fixed, self.sine)])


@dataclass(frozen=True)
class KPath:
    """A "line", k = `origin` + t·`arm`, or an "arc", k = `origin` + (`arm` turned by t degrees)."""

    shape: Literal["line", "arc"]
    origin: Wavevector
    arm: Wavevector
    medium: Material = AIR

    @classmethod
    def of_theta(cls, direction: Vector) -> Self:
        """t is n·sin θ, so that the path is the same under any medium."""
        return cls("line", Wavevector(), Wavevector(sine=direction))

    @classmethod
    def of_phi(cls, sine: float, medium: Material) -> Self:
        """t is phi."""
        return cls("arc", Wavevector(), Wavevector(sine=(sine, 0.0)), medium)

    def _vectors(self, energy: Array) -> tuple[Array, Array]:
        index = np.sqrt(self.medium.eps(energy))
        wavenumber = (index if np.iscomplexobj(energy) else index.real) * energy / HBAR_C
        return self.origin.at(wavenumber), self.arm.at(wavenumber)

    def k(self, energy: Array, t: Array) -> Array:
        """[case, xy] in rad/nm, from `energy` and `t` [case]."""
        origin, arm = self._vectors(energy)
        if self.shape == "line":
            return origin + t[:, None] * arm
        angle = np.radians(t)[:, None]
        return origin + np.cos(angle) * arm + np.sin(angle) * arm[:, ::-1] * [-1, 1]

    def position(self, energy: Array, k: Array, span: Span) -> Array:
        """The t that comes nearest to each `k` [case, xy]. On an arc, it is the one nearest to the `span`."""
        origin, arm = self._vectors(energy)
        (x, y), (arm_x, arm_y) = k.T - origin.T, arm.T
        along = x * arm_x + y * arm_y
        if self.shape == "line":
            return along / np.maximum(arm_x**2 + arm_y**2, 1e-300)
        across = y * arm_x - x * arm_y
        middle = (span[0] + span[1]) / 2
        return middle + (np.degrees(np.arctan2(across, along)) - middle + 180) % 360 - 180

    @property
    def direction(self) -> Vector | None:
        """Of the line through k = 0 on which the whole path lies, if there is one."""
        parts = np.array([self.arm.sine, self.arm.fixed, self.origin.sine, self.origin.fixed], float)
        units = [part / np.hypot(*part) for part in parts if part.any()] or [np.array([1.0, 0.0])]
        x, y = units[0].tolist()
        is_straight = all(abs(x * each[1] - y * each[0]) < 1e-12 for each in units)
        return (x, y) if self.shape == "line" and is_straight else None

    def basis(self, lattice: Lattice, polarizations: tuple[int, ...]) -> Basis:
        """In which the exact solver takes this path's wavevectors as offsets."""
        if direction := self.direction:
            return Basis(lattice, polarizations, direction, offsets_in="line")
        return Basis(lattice, polarizations, offsets_in="plane")
