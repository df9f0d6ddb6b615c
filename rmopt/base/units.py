"""Units: nm, meV and degrees throughout."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

HBAR_C = 197326.9804  # meV·nm
HC = 2 * np.pi * HBAR_C  # wavelength in nm = HC / energy in meV, and the reverse


def wavelength_of(energy: Array) -> Array:
    """For output: rounded in the last digits, so that a job's 1700 nm comes back as 1700."""
    return np.array([float(f"{value:.14g}") for value in HC / energy])


def in_both_units(*energies_mev: float) -> str:
    """An energy or the ends of a range, for a message that cannot speak in the light's unit alone."""
    in_mev = " and ".join(f"{each:g}" for each in energies_mev) + " meV"
    if min(energies_mev) <= 0:
        return in_mev
    in_nm = " and ".join(f"{HC / each:g}" for each in reversed(energies_mev))
    return f"{in_mev} ({in_nm} nm)"
