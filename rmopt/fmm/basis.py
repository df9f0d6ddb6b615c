"""Channels: the plane waves, one per order and polarisation, in which every S-matrix is written.

A channel's amplitude is that of the tangential E, along u (the order's in-plane direction) for p and
along z × u for s, times √Y. Y is the ratio of tangential H to tangential E, so that an open channel
carries the power |amplitude|².
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from rmopt.base.hashing import ADDED
from rmopt.base.tracing import array_of, value_of
from rmopt.base.units import HBAR_C, Array
from rmopt.structure.lattice import Lattice, Vector, rotation
from rmopt.structure.light import Jones, Light
from rmopt.structure.materials import AIR, Material

S, P = 0, 1
SPACER_FLOOR = 1e-6  # the least |kz|/k0 in a gap, where the up and down waves would otherwise be one
_ZERO = 1e-14
_GRAZING = 1e-9  # the least |kz|/k0 of an outer medium; results there are off by about as much


@dataclass(frozen=True)
class Basis:
    """The in-plane wavevector is `direction` × (`fixed_k` + `sine`·n(`medium`)·k0).

    With `offsets_in`, each case of a `Batch` adds a wavevector of its own to that: one on the "line" of
    `direction`, which keeps the mirror in the plane of incidence, or any in the "plane", which keeps nothing.
    """

    lattice: Lattice
    polarizations: tuple[int, ...] = (S, P)
    direction: Vector = (1.0, 0.0)
    sine: float = 0.0
    fixed_k: float = 0.0
    medium: Material = AIR
    stretched: Array | None = field(default=None, compare=False)  # `wavevectors`, where they vary by case
    offsets_in: Literal["", "line", "plane"] = field(default="", metadata=ADDED)
    offset: Vector = field(default=(0.0, 0.0), metadata=ADDED)  # that all cases share, in the "plane"

    @classmethod
    def of(cls, lattice: Lattice, light: Light, above: Material, both_polarizations: bool = False) -> Self:
        """The smallest basis for this light: s and p decouple on a 1D lattice lit in the x-z plane."""
        fixed_k = 0.0 if light.k_parallel is None else float(np.hypot(*light.k_parallel))
        sine = float(np.sin(np.radians(light.theta))) if light.k_parallel is None else 0.0
        x, y = _heading(light).tolist() if fixed_k or sine else (1.0, 0.0)
        basis = cls(lattice, (S, P), (x, y), sine, fixed_k, above if sine else AIR)
        lit = tuple(np.flatnonzero(np.abs(basis.incident(light)) > _ZERO).tolist())
        if lattice.dimensions == 1 and y == 0 and not both_polarizations:
            return cls(lattice, lit, (x, y), sine, fixed_k, basis.medium)
        return basis

    def lit_from(self, above: Material) -> Self:
        """The same angle in another medium."""
        return replace(self, medium=above) if self.sine else self

    @property
    def size(self) -> int:
        return len(self.lattice.orders) * len(self.polarizations)

    @property
    def is_normal(self) -> bool:
        return self.sine == 0 and self.fixed_k == 0 and not self.offsets_in

    @cached_property
    def order(self) -> Array:
        """Each channel's position among the lattice's orders. The zero order's channels come first."""
        return np.arange(self.size) // len(self.polarizations)

    @cached_property
    def polarization(self) -> Array:
        return np.resize(self.polarizations, self.size)

    def incident(self, light: Light, polarization: Jones | None = None) -> Array:
        """The zero order's amplitudes for the light's polarisation, or another."""
        return (self.zero_order_frame(light) @ (polarization or light.polarization)).astype(complex)

    def zero_order_frame(self, light: Light) -> Array:
        """Takes the light's (s, p) to the zero order's channels: at normal incidence, phi turns them."""
        cos, sin = _heading(light) if self.is_normal else (1.0, 0.0)
        return np.array([[cos, sin], [-sin, cos]])[list(self.polarizations)]

    @property
    def wavevectors(self) -> Array:
        """G plus any offset, [energy or 1, order, xy]."""
        if self.stretched is not None:
            return self.stretched
        return (
            self.lattice.wavevectors[None] + self.offset
            if any(self.offset)
            else self.lattice.wavevectors[None]
        )

    def k_over_k0(self, energy: Array) -> Array:
        """In-plane wavevectors, [energy, order, xy]."""
        k0 = energy / HBAR_C
        along = self.fixed_k / k0
        if self.sine:
            index = np.sqrt(self.medium.eps(energy))
            along = along + self.sine * (index if np.iscomplexobj(energy) else index.real)
        # With x and y first in memory: NumPy is slow along an axis of two.
        by_axis = np.transpose(self.wavevectors, (2, 0, 1)) * (1 / k0)[:, None]
        return np.transpose(by_axis + array_of(self.direction)[:, None, None] * along[:, None], (1, 2, 0))

    @cached_property
    def _collinear(self) -> Array:
        if self.offsets_in == "plane":
            return np.zeros(len(self.lattice.orders), bool)
        across = self.lattice.wavevectors @ np.array([-self.direction[1], self.direction[0]])
        return np.abs(across) <= 1e-12 * np.abs(self.lattice.reciprocal).max()

    def frames(self, energy: Array) -> tuple[Array, Array]:
        """Each order's u, [energy or 1, order, xy], and its signed k·u/k0, [energy, order].

        At a fixed angle an order in the plane of incidence keeps its u when k passes through zero,
        so that the S-matrix stays analytic.
        """
        k, direction = self.k_over_k0(energy), array_of(self.direction)
        if self.sine and self._collinear.all():
            u = np.broadcast_to(direction, (1, *k.shape[1:]))
        elif self.sine:
            squared = (k**2).sum(axis=-1)
            is_normal = np.abs(squared) < np.where(self._collinear, 1e-6, 1e-24)
            signs = np.where(self._collinear & ((k @ direction).real < 0), -1, 1)
            length = signs * np.sqrt(np.where(is_normal, 1, squared))
            u = np.where(is_normal[..., None], direction, k / length[..., None])
        else:  # exact directions, whatever the energy
            wavevectors = self.wavevectors + self.fixed_k * direction
            length = np.linalg.norm(wavevectors, axis=-1)[..., None]
            is_normal = length < 1e-12 * np.abs(self.lattice.reciprocal).max()
            u = np.where(is_normal, direction, wavevectors / np.where(is_normal, 1, length))
            if self.lattice.dimensions == 1 and self.is_normal:  # nor does the period turn them
                u = value_of(u)[:1]
        return u, k[..., 0] * u[..., 0] + k[..., 1] * u[..., 1]

    def field_directions(self, u: Array) -> Array:
        """Each channel's tangential E direction, [..., channel, xy], from its order's u."""
        by_polarization = {S: (-u[..., 1], u[..., 0]), P: (u[..., 0], u[..., 1])}
        components = [each for own in self.polarizations for each in by_polarization[own]]
        return np.stack(components, axis=-1).reshape(*u.shape[:-2], self.size, 2)

    def from_xy(self, energy: Array) -> Array | None:
        """Takes each order's (x, y) to its (s, p), [energy, n, n]; None if that does not depend on energy."""
        if not self.sine or self._collinear.all():
            return None
        directions = self.field_directions(self.frames(energy)[0])
        return directions[..., self.polarization] * (self.order[:, None] == self.order)

    def _kz_squared_by_order(self, material: Material, energy: Array) -> Array:
        k = self.k_over_k0(energy)
        return material.eps(energy)[:, None] - k[..., 0] ** 2 - k[..., 1] ** 2

    def kz_squared(self, material: Material, energy: Array) -> Array:
        """(kz/k0)², [energy, channel]."""
        return self._kz_squared_by_order(material, energy)[:, self.order]

    def is_open(self, material: Material, energy: Array) -> Array:
        return (self._kz_squared_by_order(material, energy.real).real > 0)[:, self.order]

    def kz_by_order(self, material: Material, energy: Array, floor: float = _GRAZING) -> Array:
        """kz/k0, continued straight down from the real axis: each threshold's cut is vertical."""
        squared = self._kz_squared_by_order(material, energy)
        on_axis = self._kz_squared_by_order(material, energy.real) if np.iscomplexobj(energy) else squared
        is_open = on_axis.real > 0
        kz = np.where(is_open, 1, 1j) * np.sqrt(np.where(is_open, squared, -squared))
        return np.where(np.abs(kz) < floor, 1j * floor, kz)

    def kz(self, material: Material, energy: Array, floor: float = _GRAZING) -> Array:
        """The same, [energy, channel]. Complex roots are dear, so s and p share theirs."""
        return self.kz_by_order(material, energy, floor)[:, self.order]

    def root_admittance(self, material: Material, energy: Array, floor: float = _GRAZING) -> Array:
        """√Y, [energy, channel], where Y = kz for s and ε/kz for p."""
        root = np.sqrt(self.kz_by_order(material, energy, floor))[:, self.order]
        index = np.exp(0.25j * np.pi) * np.sqrt(-1j * material.eps(energy))  # no cut through metals
        return np.where(self.polarization == S, root, index[:, None] / root)

    def shift_phases(self, shift: Vector) -> Array:
        """exp(iG·shift): takes amplitudes to the frame of a shifted slab."""
        return np.exp(1j * self.lattice.wavevectors @ shift)[self.order]

    def keeps(self, operation: Array) -> bool:
        """Whether an in-plane rotation or reflection leaves both the lattice and the light's k as they
        are.
        """
        same_k = self.is_normal or np.allclose(operation @ self.direction, self.direction, rtol=0, atol=1e-12)
        return same_k and self.offsets_in != "plane" and self.lattice.has_symmetry(operation)

    def action(self, operation: Array) -> Array:
        """The orthogonal matrix by which an operation that the basis `keeps` moves channel amplitudes."""
        directions = self.field_directions(self.frames(np.array([1000.0]))[0][0])
        moved = self.lattice.order_images(operation)[self.order]
        overlap = (directions @ operation @ directions.T) * (self.order[:, None] == moved)
        return np.where(np.abs(overlap) < 1e-12, 0.0, overlap)


def _heading(light: Light) -> Array:
    if light.k_parallel is not None and any(light.k_parallel):
        return np.array(light.k_parallel) / np.hypot(*light.k_parallel)
    return rotation(light.phi)[:, 0]
