"""Bound states in the continuum on a stack's bands."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rmopt.api.band_path import BandPath
from rmopt.base.units import HC, Array
from rmopt.resonance.band_tracking import BOUND_Q, Modes, Point, dark_points, followed
from rmopt.resonance.paths import Span
from rmopt.resonance.rational import quality
from rmopt.resonance.stack_poles import Resonator
from rmopt.structure.lattice import Lattice, rotation


class BoundState(NamedTuple):
    """A point of a band that does not radiate though an order is open. Its figures are the exact solver's."""

    band: int
    kx: float
    ky: float
    distance: float
    energy_mev: float
    q: float
    kind: str  # "symmetry-protected" where a rotation of the lattice keeps k, and else "accidental"

    @property
    def wavelength_nm(self) -> float:
        return HC / self.energy_mev


def _modes(resonator: Resonator, window: Span, depth: float) -> Modes:
    return Modes.of(
        resonator.poles(window, min(depth, resonator.default_depth(window))),
        resonator.basis,
        resonator.stack.media,
    )


def bound_states(path: BandPath, bands: dict[int, list[Point]], window: Span) -> Iterator[BoundState]:
    """Sought on the models, and confirmed by the exact solver. An absorbing stack has none."""
    stack, energy = path.stack, np.linspace(*window, 9)
    if any(np.abs(each.least_loss(energy)).max() > 1 / BOUND_Q for each in stack.materials):
        return

    def modelled(here: float, near: Span, depth: float) -> Modes:
        return _modes(path.modelled(here), near, depth)

    def solved(here: float, near: Span, depth: float) -> Modes:
        return _modes(path.exact(here), near, depth)

    for number, band in bands.items():
        legs = (
            [each for each in band if start <= each.distance <= end] for start, end in pairwise(path.marks)
        )
        dark = (point for leg in legs for point in dark_points(leg, modelled))
        for point in {each.distance: each for each in dark}.values():
            exact, at = path.exact(point.distance), np.array([point.value.real])
            if not any(
                exact.basis.is_open(each, at).any() for each in (stack.media.above, stack.media.below)
            ):
                continue  # a guided mode, below the light line
            true = followed([point], point.distance, solved)
            if true and quality(true.value) > BOUND_Q:
                k = path.k(point.distance)
                kind = "symmetry-protected" if _is_symmetric(k, stack.lattice) else "accidental"
                yield BoundState(
                    number,
                    float(k[0]),
                    float(k[1]),
                    float(point.distance),
                    float(true.value.real),
                    float(quality(true.value)),
                    kind,
                )


def _is_symmetric(k: Array, lattice: Lattice) -> bool:
    """Whether a half-turn keeps k, or a third of a turn on a hexagonal lattice, give or take a G."""
    in_cell = lattice.cell[: lattice.dimensions] @ k / (2 * np.pi)
    turns = (2, 3) if lattice.has_symmetry(rotation(120)) else (2,)
    is_whole = any(np.abs((count * in_cell + 0.5) % 1 - 0.5).max() < 1e-5 for count in turns)
    return is_whole and (lattice.dimensions == 2 or abs(k[1]) < 1e-9 * lattice.reciprocal[0, 0])
