"""The incident light."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rmopt.base.units import Array
from rmopt.structure.lattice import Vector

Jones = tuple[complex, complex]  # (s, p), of unit length
_HALF = 0.5**0.5
POLARIZATIONS: dict[str, Jones] = {
    "s": (1, 0),
    "p": (0, 1),
    "lcp": (1j * _HALF, _HALF),
    "rcp": (-1j * _HALF, _HALF),
}


@dataclass(frozen=True)
class Light:
    """Plane waves from above, at a fixed angle or, with `k_parallel` (rad/nm), a fixed in-plane
    wavevector.
    """

    energy_mev: tuple[float, ...]
    theta: float = 0.0
    phi: float = 0.0
    polarization: Jones = POLARIZATIONS["s"]
    k_parallel: Vector | None = None

    @cached_property
    def energies(self) -> Array:
        return np.array(self.energy_mev)

    @property
    def window(self) -> tuple[float, float]:
        return float(self.energies.min()), float(self.energies.max())
