"""Which materials the solver treats as metals, and the perfect conductor."""

import numpy as np

from rmopt.base.tracing import number, value_of
from rmopt.structure.materials import Linear, Material

# The limit of ε. Its skin depth is 2e-7 wavelengths, and it absorbs nothing.
PEC = Linear(-1e12, name="pec", metallic=1.0)
_LARGEST_DIELECTRIC = 1e4  # |ε|


def metallic_in(material: Material, window: tuple[float, float]) -> float:
    """1 if it is a metal anywhere between two energies, else 0. Each candidate has its own answer."""
    eps = value_of(material.eps(np.linspace(*window, 257)[:, None]))  # [energy, candidate]
    found = ((eps.real < np.abs(eps.imag) / 2) | (np.abs(eps) > _LARGEST_DIELECTRIC)).any(axis=0) * 1.0
    return number(found if np.ptp(found) else found[0])
