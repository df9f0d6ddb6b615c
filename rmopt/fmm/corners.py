"""The corners of a pattern, which make the intensity on a plane near them converge slowly.

At a distance r from a corner the field grows as r^(ν − 1), unless it runs along the edge. So an order adds
about |G|^(−2ν)·exp(−2·|G|·d) to the mean |E|² on a plane at the distance d. On the face itself, the orders
beyond |G| then hold a share that falls only as |G|^(1 − 2ν).
"""

from typing import NamedTuple

import numpy as np

from rmopt.base.units import Array
from rmopt.fmm.basis import Basis, S
from rmopt.fmm.bodies import holds_metal
from rmopt.structure.lattice import Lattice
from rmopt.structure.materials import Material
from rmopt.structure.probes import Plane
from rmopt.structure.stack import Layer, Stack, own_lattice

# At a metal's corner ν may be 1/2 or less, as it is at a sheet's edge, and then the mean has no limit at all.
_METAL_EXPONENT = 0.55
_TOUCHING = 1e-6  # nm
_LOG_SIZES = np.linspace(0, 10, 200) ** 2  # of |G| over the least that is left out


class Corners(NamedTuple):
    """Those of one patterned layer, as seen from a plane."""

    distance: float
    exponent: float  # ν
    lattice: Lattice

    @property
    def are_touched(self) -> bool:
        return self.distance < _TOUCHING

    @property
    def may_diverge(self) -> bool:
        return self.are_touched and self.exponent <= _METAL_EXPONENT

    def log_tail(self, count: int) -> float:
        """The logarithm of what the orders beyond this `count` add to an intensity, up to a constant."""
        sizes = np.linalg.norm(self.lattice.with_harmonics(count).wavevectors, axis=1)
        least = sizes[-1] + np.linalg.norm(self.lattice.reciprocal, axis=1).min() / 2
        size = least * np.exp(_LOG_SIZES)
        terms = size ** (1 - 2 * self.exponent) * np.exp(-2 * (size - least) * self.distance)
        return float(np.log(np.trapezoid(terms, _LOG_SIZES)) - 2 * least * self.distance)


def _exponent(layer: Layer, spacer: Material, energy: Array) -> float:
    """Of a right angle between the layer's most different materials: cos(νπ/2) = |ε₁ − ε₂| / 2(ε₁ + ε₂)."""
    if holds_metal(layer):
        return _METAL_EXPONENT
    eps = np.abs([part.eps(energy) for each in (*layer.materials, spacer) for part in each.parts])
    contrast = (np.ptp(eps, axis=0) / (eps.max(axis=0) + eps.min(axis=0))).max()
    return float(np.arccos(contrast / 2) * 2 / np.pi)


def corners_of(stack: Stack, plane: Plane, basis: Basis, energy: Array) -> list[Corners]:
    """Of the nearest patterned layer on each side of the plane. Under s light a grating has none."""
    if basis.polarizations == (S,) and not stack.is_twisted:
        return []
    index, placed = plane.item % len(stack.items), stack.written_layers()
    face = sum(each.layer.thickness for each in placed if (each.item, not each.is_gap) < (index, True))
    depth = face - float(plane.height_in(stack.items[index].gap))
    patterned = [each for each in placed if each.layer.shapes]
    above, below = ([each for each in patterned if (each.item >= index) == side] for side in (False, True))
    return [
        Corners(
            max(each.top - depth, depth - each.top - each.layer.thickness, 0.0),
            _exponent(each.layer, stack.media.spacer, energy),
            own_lattice(stack.items[each.item].slab, stack.lattice),
        )
        for each in above[-1:] + below[:1]
    ]
