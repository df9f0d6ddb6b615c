"""Finds every pole of a matrix function in a rectangle of the complex energy plane."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from rmopt.base.errors import SolverError, warn
from rmopt.base.units import Array, in_both_units
from rmopt.fmm.basis import Basis
from rmopt.resonance.rational import Poles, fit_adaptively, leja
from rmopt.structure.materials import Material

_TOLERANCE = 1e-8
_NOISE = 1e-6  # a weaker residue, in units of the tile, is an artefact of the fit
_NODE_COUNTS = (16, 24, 34, 46)
_MAX_SPLITS = 12


def thresholds(basis: Basis, media: Sequence[Material], window: tuple[float, float]) -> list[float]:
    """Energies in the window at which an order opens in one of the media."""
    grid = np.linspace(*window, 257)
    found: list[float] = []
    for medium in dict.fromkeys(media):
        is_open = basis.is_open(medium, grid)
        step, channel = np.nonzero(is_open[1:] != is_open[:-1])
        low, high = grid[step], grid[step + 1]
        for _ in range(50 if len(step) else 0):
            middle = (low + high) / 2
            same = basis.is_open(medium, middle)[np.arange(len(step)), channel] == is_open[step, channel]
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        found += high.tolist()
    ordered = np.sort(found)
    return ordered[np.diff(ordered, prepend=-np.inf) > 1e-10 * window[1]].tolist()


@dataclass(frozen=True)
class _Tile:
    left: float
    right: float
    bottom: float
    top: float
    splits: int = 0

    def halves(self, across: bool = False) -> list["_Tile"]:
        tile = replace(self, splits=self.splits + 1)
        if across or self.right - self.left >= self.top - self.bottom:
            cut = 0.513 * self.left + 0.487 * self.right  # off centre, where users put their resonance
            return [replace(tile, right=cut), replace(tile, left=cut)]
        cut = (self.bottom + self.top) / 2
        return [replace(tile, top=cut), replace(tile, bottom=cut)]

    def holds(self, z: Array) -> Array:
        return (z.real >= self.left) & (z.real < self.right) & (z.imag >= self.bottom) & (z.imag < self.top)

    def rim(self) -> Array:
        corners = [
            complex(x, y)
            for x, y in zip(
                [self.left, self.right, self.right, self.left], [self.top] * 2 + [self.bottom] * 2
            )
        ]
        rim = np.concatenate(
            [np.linspace(a, b, 150, endpoint=False) for a, b in pairwise([*corners, corners[0]])]
        )
        return rim.mean() + (rim - rim.mean()) * (1 - 1e-4)  # just inside, so on this side of any cut

    def distance(self, energy: float) -> float:
        sideways = max(self.left - energy, energy - self.right, 0)
        return float(np.hypot(sideways, max(-self.top, 0)))


def search_poles(
    function: Callable[[Array], Array],
    window: tuple[float, float],
    depths: tuple[float, float],
    branch_points: Sequence[float],
    joints: Sequence[float],
    most_tiles: int,
) -> Poles:
    """Poles with Re E in `window` and −Im E between the `depths`; from depth 0, the real axis included.

    `function` is analytic between the vertical lines at the `branch_points` (where it goes as a square
    root) and the `joints` (where it may jump).
    """
    cuts = sorted({*window, *(cut for cut in (*branch_points, *joints) if window[0] < cut < window[1])})
    pending = [
        _Tile(left, right, -depths[1], -depths[0] or 0.061 * min(depths[1], right - left))
        for left, right in pairwise(cuts)
    ]
    found: list[Poles] = []
    unresolved: list[float] = []
    while pending:
        tile = pending.pop(0)
        size = max(tile.right - tile.left, tile.top - tile.bottom)
        nearest = min(branch_points, key=tile.distance, default=None)
        branch = nearest if nearest is not None and tile.distance(nearest) < size else None
        try:
            with np.errstate(all="ignore"):
                poles, error = _search_tile(function, tile, branch)
        except np.linalg.LinAlgError:
            raise SolverError(
                f"the pole search overflowed {-tile.bottom:g} meV below the real axis"
            ) from None
        if (
            error > _TOLERANCE
            and tile.splits < _MAX_SPLITS
            and len(found) + len(pending) < most_tiles + len(cuts)
        ):
            pending += tile.halves(across=sum(tile.distance(point) == 0 for point in branch_points) > 1)
            continue
        if error > 100 * _TOLERANCE:
            unresolved += [tile.left, tile.right]
            poles = poles[
                np.array(
                    [_is_real(function, poles[np.array([k])], 1e-3 * size) for k in range(len(poles))], bool
                )
            ]
        found.append(poles)
    if unresolved:
        warn(f"poles between {in_both_units(min(unresolved), max(unresolved))} may be missing or inexact")
    return Poles.join(found)


def _is_real(function: Callable[[Array], Array], pole: Poles, step: float) -> bool:
    """A poor fit invents poles. Across a real one, the function jumps as its residue says."""
    beside = pole.values + np.array([1j, -1j]) * step
    jump, expected = (np.diff(each(beside), axis=0) for each in (function, pole))
    return bool(abs(np.vdot(expected, jump) / np.vdot(expected, expected) - 1) < 0.5)


def _search_tile(
    function: Callable[[Array], Array], tile: _Tile, branch: float | None
) -> tuple[Poles, float]:
    """Beside a branch point, the variable is w = √(±(E − branch)), in which the function is analytic."""
    rim = tile.rim()
    side = 1 if branch is None or branch <= tile.left else -1
    w = rim if branch is None else np.sqrt(side * (rim - branch))
    centre, radius = w.mean(), np.abs(w - w.mean()).max()

    def energy(z: Array) -> Array:
        return centre + radius * z if branch is None else branch + side * (centre + radius * z) ** 2

    fit = fit_adaptively(
        lambda z: [function(energy(z))],
        lambda count: leja((w - centre) / radius, count),
        _NODE_COUNTS,
        _TOLERANCE,
    )
    poles = fit.poles[0]
    w = centre + radius * poles.values
    kept = tile.holds(energy(poles.values)) & (poles.strength > max(_NOISE, 30 * fit.error))
    if branch is None:
        return poles.mapped(w, radius)[kept], fit.error
    return poles.mapped(energy(poles.values), 2 * side * w * radius)[kept & (w.real > 0)], fit.error
