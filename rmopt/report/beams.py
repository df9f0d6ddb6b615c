"""Diffraction orders for plots and printed tables, which have room for the strongest only."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rmopt.base.units import Array

MOST_SHOWN = 8
_DARK = 1e-9  # an order with less power is closed, or forbidden by symmetry


class Beam(NamedTuple):
    """One order on one side, such as "T(1,0)". Angles are in degrees; theta is NaN if closed or unknown."""

    name: str
    efficiency: Array
    theta: Array
    phi: Array

    @classmethod
    def undirected(cls, name: str, efficiency: Array) -> "Beam":
        unknown = np.broadcast_to(np.nan, efficiency.shape)
        return cls(name, efficiency, unknown, unknown)

    @property
    def is_reflected(self) -> bool:
        return self.name.startswith("R")

    @property
    def sines(self) -> Array:
        """Its direction seen from above, [xy, ...]."""
        phi = np.radians(self.phi)
        return np.sin(np.radians(self.theta)) * np.array([np.cos(phi), np.sin(phi)])

    @property
    def signed_theta(self) -> Array:
        """Positive towards +x."""
        return np.where(self.sines[0] < 0, -self.theta, self.theta)


def strongest(beams: Sequence[Beam], count: int = MOST_SHOWN) -> tuple[list[Beam], list[Beam]]:
    """Those with the highest peaks, and the others that carry any power."""
    lit = [each for each in beams if each.efficiency.max() > _DARK]
    lit.sort(key=lambda each: -round(float(each.efficiency.max()), 9))
    return lit[:count], lit[count:]


def rest_name(rest: Sequence[Beam]) -> str:
    return rest[0].name if len(rest) == 1 else f"{len(rest)} others"
