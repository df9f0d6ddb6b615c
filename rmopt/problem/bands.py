"""Bands as intervals: where to sample them, and what each sample weighs in a mean."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from rmopt.base.units import HC, Array

Band = tuple[float, float]  # meV; one of no width is a single line

BAND_EDGE = 1e-9  # a grid point this near a band's edge is on it
_LEAST_SAMPLES = 9  # they give the mean to 0.01 over a line that is a fifth as wide as the band
_LEAST_STEPS = 6  # a list of energies may leave no larger part of a band unsampled
_LEAST_GRID = 3  # points: two have nothing between them, and are evenly spaced whatever they are
_EVEN = 0.05  # of a step: a grid may have been rounded


def inside(energy: Array, band: Band) -> Array:
    return (energy >= band[0] * (1 - BAND_EDGE)) & (energy <= band[1] * (1 + BAND_EDGE))


def is_even(values: Array) -> bool:
    steps = np.diff(np.sort(values))
    return len(values) >= _LEAST_GRID and bool(np.ptp(steps) < _EVEN * steps.mean())


@dataclass(frozen=True)
class Span:
    """Separate bands, by rising energy. A mean over them is an integral over energy, or over wavelength."""

    bands: tuple[Band, ...]
    in_wavelength: bool
    is_whole_grid: bool = False  # no band was written, and the light's points stand for its range

    @classmethod
    def of(cls, bands: Iterable[Band], window: Band, in_wavelength: bool) -> Self:
        """The parts of `bands` within the `window`. Those that overlap become one."""
        joined: list[Band] = []
        for low, high in np.clip(sorted(bands), *window).tolist():
            if joined and low <= joined[-1][1] * (1 + BAND_EDGE):
                low, high = joined[-1][0], max(high, joined.pop()[1])
            joined.append((low, high if high > low * (1 + BAND_EDGE) else low))
        return cls(tuple(joined), in_wavelength)

    def axis(self, values: Array) -> Array:
        """From energies to the axis of the integral, or back."""
        return HC / values if self.in_wavelength else values

    def divided(self, low: float, high: float, steps: int) -> Array:
        """The energies that lie between two others and divide that part of the axis evenly."""
        start, end = self.axis(np.array([low, high]))
        return self.axis(np.linspace(start, end, steps + 1)[1:-1])

    def is_spanned_by(self, energy: Array) -> bool:
        """Whether enough of the energies run from edge to edge of every band, in steps of one size."""
        if self.is_whole_grid:
            return True
        steps = []
        for low, high in self.bands:
            own = np.sort(energy[inside(energy, (low, high))])
            if len(own) < _LEAST_SAMPLES or not np.allclose(
                own[[0, -1]], [low, high], rtol=BAND_EDGE, atol=0
            ):
                return False
            steps += np.abs(np.diff(self.axis(own))).tolist()
        return bool(np.ptp(steps) < _EVEN * np.mean(steps))

    def samples(self, energy: Array) -> list[Array]:
        """Rising energies across each band: its edges and those given or, if these are few, even steps."""
        return [self._samples(np.unique(energy), *band) for band in self.bands]

    def _samples(self, energy: Array, low: float, high: float) -> Array:
        # A given energy stands for the edge that it is on, so that objectives share their solves.
        low, high = (next(iter(energy[inside(energy, (edge, edge))]), edge) for edge in (low, high))
        points = np.unique([low, *energy[(energy > low) & (energy < high)], high])
        if len(points) == 1:
            return points
        if len(points) < _LEAST_SAMPLES:
            return np.array([low, *self.divided(low, high, _LEAST_SAMPLES - 1), high])
        steps = np.ceil(_LEAST_STEPS * np.abs(np.diff(self.axis(points))) / np.ptp(self.axis(points)))
        fillers = (
            self.divided(*ends, int(count)) for ends, count in zip(pairwise(points), steps) if count > 1
        )
        return np.sort(np.concatenate([points, *fillers]))

    def weights(self, samples: Sequence[Array]) -> Array:
        """By the trapezoid rule, for each band's samples in turn. A line counts as the narrowest band."""
        steps = [np.abs(np.diff(self.axis(each))) for each in samples]
        narrowest = min((each.sum() for each in steps if len(each)), default=1.0)
        weights = np.concatenate(
            [np.convolve(each, [0.5, 0.5]) if len(each) else [narrowest] for each in steps]
        )
        return weights / weights.sum()
