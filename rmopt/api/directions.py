"""Where each diffraction order goes."""

from typing import NamedTuple

import numpy as np

from rmopt.base.units import HBAR_C, Array
from rmopt.fmm.basis import Basis
from rmopt.structure.lattice import Lattice
from rmopt.structure.light import Light
from rmopt.structure.stack import Media

_ZERO_ORDER = Lattice(((1.0, 0.0),), 1)


class Direction(NamedTuple):
    """Degrees. The polar angles are from the normal, in the outer media, and NaN where the order
    does not propagate. `phi` runs from x towards y, and is the same on both sides.
    """

    theta_R: Array
    theta_T: Array
    phi: Array


def directions_of(wavevectors: Array, light: Light, media: Media) -> list[Direction]:
    """Of the orders with these G, [order, xy]. Each array has the shape of the light's results."""
    energy, media = light.energies, media.outer
    incident = [Basis.of(_ZERO_ORDER, each, media.above).k_over_k0(energy)[:, 0] for each in light.directions]
    k = np.reshape(incident, (*light.shape, -1, 1, 2)) + wavevectors * (HBAR_C / energy)[:, None, None]
    length = np.linalg.norm(k, axis=-1)

    def polar(eps: Array) -> Array:
        squared = eps.real[:, None] - length**2
        return np.where(squared > 0, np.degrees(np.arctan2(length, np.sqrt(np.abs(squared)))), np.nan)

    phi = np.where(length > 1e-12, np.degrees(np.arctan2(k[..., 1], k[..., 0])), 0.0)
    angles = np.array([polar(media.above.eps(energy)), polar(media.below.eps(energy)), phi])
    return [Direction(*each) for each in np.moveaxis(angles, -1, 0)]
