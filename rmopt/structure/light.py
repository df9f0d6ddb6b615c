"""The incident light."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np

from rmopt.base.hashing import ADDED
from rmopt.base.units import Array
from rmopt.structure.lattice import Vector

Jones = tuple[complex, complex]  # (s, p), of unit length
Angles = float | tuple[float, ...]  # degrees; a tuple is an axis of the results
_HALF = 0.5**0.5
POLARIZATIONS: dict[str, Jones] = {
    "s": (1, 0),
    "p": (0, 1),
    "lcp": (1j * _HALF, _HALF),
    "rcp": (-1j * _HALF, _HALF),
}


@dataclass(frozen=True)
class Light:
    """Plane waves from above, at fixed angles or, with `k_parallel` (rad/nm), a fixed in-plane wavevector.

    A solver takes one of its `directions`, and of that one of the `waves`. Where `thetas` or `phis` list
    several angles, `theta` and `phi` are the most demanding of them, and serve to judge sizes and costs.
    """

    energy_mev: tuple[float, ...]
    theta: float = 0.0
    phi: float = 0.0
    polarization: Jones = POLARIZATIONS["s"]
    k_parallel: Vector | None = None
    thetas: tuple[float, ...] = field(default=(), metadata=ADDED)
    phis: tuple[float, ...] = field(default=(), metadata=ADDED)
    is_unpolarized: bool = field(default=False, metadata=ADDED)

    @cached_property
    def energies(self) -> Array:
        return np.array(self.energy_mev)

    @property
    def window(self) -> tuple[float, float]:
        return float(self.energies.min()), float(self.energies.max())

    def aimed(self, theta: Angles | None = None, phi: Angles | None = None) -> Self:
        """With other angles. One that is None stays as it is."""
        light = self
        if isinstance(theta, tuple):
            light = replace(light, theta=max(theta, key=abs), thetas=theta)
        elif theta is not None:
            light = replace(light, theta=theta, thetas=())
        if isinstance(phi, tuple):  # the farthest from the x-z plane, in which s and p decouple
            light = replace(light, phi=max(phi, key=lambda each: abs((each + 90) % 180 - 90)), phis=phi)
        elif phi is not None:
            light = replace(light, phi=phi, phis=())
        return light

    def polarized(self, jones: Jones | None) -> Self:
        """With another polarisation. None is unpolarised."""
        return replace(self, polarization=jones or POLARIZATIONS["s"], is_unpolarized=jones is None)

    @property
    def polarization_name(self) -> str:
        names = (name for name, jones in POLARIZATIONS.items() if jones == self.polarization)
        return (
            "unpolarized"
            if self.is_unpolarized
            else next(names, "s = {:.2g}, p = {:.2g}".format(*self.polarization))
        )

    @property
    def angle_axes(self) -> dict[str, tuple[float, ...]]:
        """The angles that are lists, in the order of the results' leading axes."""
        return {name: values for name, values in (("theta", self.thetas), ("phi", self.phis)) if values}

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the results' leading axes."""
        return tuple(map(len, self.angle_axes.values()))

    @property
    def directions(self) -> list[Self]:
        """One light for each pair of angles, with phi changing fastest."""
        if not self.angle_axes:
            return [self]
        pairs = product(self.thetas or (self.theta,), self.phis or (self.phi,))
        return [replace(self, theta=theta, phi=phi, thetas=(), phis=()) for theta, phi in pairs]

    @property
    def waves(self) -> list[Self]:
        """The polarised lights whose powers are averaged: this one, or s and p."""
        return [self.polarized(POLARIZATIONS[each]) for each in "sp"] if self.is_unpolarized else [self]
