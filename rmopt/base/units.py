"""Units: nm, meV and degrees throughout."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

HBAR_C = 197326.9804  # meV·nm
HC = 2 * np.pi * HBAR_C  # wavelength in nm = HC / energy in meV, and the reverse
