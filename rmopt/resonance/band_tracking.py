"""Joins the poles at successive wavevectors into bands, and finds where a band stops radiating."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rmopt.base.units import HBAR_C, Array
from rmopt.fmm.basis import Basis
from rmopt.resonance.rational import Poles, quality
from rmopt.structure.stack import Media

BOUND_Q = 1e8  # from here on a pole counts as bound
_COMPARED_ORDERS = 21
_LEAST_OVERLAP = 0.3
_FASTEST = 1.5  # times the speed of light, at which a pole may move with k
_MOST_STEPS = 10


class Modes(NamedTuple):
    """The poles at one wavevector."""

    values: Array
    fields: Array  # [pole, component]: Ex and Ey of the lowest orders at both faces, of unit length

    @classmethod
    def of(cls, poles: Poles, basis: Basis, media: Media) -> "Modes":
        """s and p turn with k, and x and y do not, so only these can be compared along a path."""
        fields = np.zeros((len(poles), 2, _COMPARED_ORDERS, 2), complex)
        if len(poles):
            chosen = np.flatnonzero(basis.order < _COMPARED_ORDERS)
            directions = basis.field_directions(basis.frames(poles.values)[0])[:, chosen]
            by_order = np.eye(_COMPARED_ORDERS)[:, basis.order[chosen]]
            for face, (medium, waves) in enumerate(
                zip((media.above, media.below), np.split(poles.outputs, 2))
            ):
                tangential = (waves.T / basis.root_admittance(medium, poles.values))[:, chosen]
                fields[:, face] = by_order @ (tangential[..., None] * directions)
        flat = fields.reshape(len(poles), 4 * _COMPARED_ORDERS)
        return cls(poles.values, flat / (np.linalg.norm(flat, axis=1, keepdims=True) + 1e-300))


class Point(NamedTuple):
    """One pole of a band."""

    distance: float
    value: complex
    field: Array

    @property
    def loss(self) -> float:
        return abs(self.value.imag)


def band_numbers(distance: Array, modes: Sequence[Modes], corners: Array) -> list[Array]:
    """For the poles at each `distance` along a path, in rad/nm, the number of each one's band, from 0.

    A pole continues the band whose field it resembles, and whose course it keeps, so bands cross.
    """
    from scipy.optimize import linear_sum_assignment

    numbers: list[Array] = []
    bands: list[list[Point]] = []
    for here, found in zip(distance.tolist(), modes):
        own, alive = np.full(len(found.values), -1), numbers[-1].tolist() if numbers else []
        costs = np.array([_costs(bands[band][-2:], here, found, corners) for band in alive])
        for row, column in zip(*linear_sum_assignment(np.minimum(costs, 1e3))) if costs.size else ():
            if np.isfinite(costs[row, column]):
                own[column] = alive[row]
        for column, (value, field) in enumerate(zip(*found)):
            if own[column] < 0:
                own[column] = len(bands)
                bands.append([])
            bands[own[column]].append(Point(here, value, field))
        numbers.append(own)
    return numbers


def _costs(last_two: list[Point], here: float, found: Modes, corners: Array) -> Array:
    """Of each pole as a band's next one; infinite where it cannot be.

    At a degeneracy the last field is any mixture, so the one before it counts too.
    """
    before, last = last_two[0], last_two[-1]
    overlap = np.max([np.abs(found.fields @ each.field.conj()) for each in last_two], axis=0)
    step, expected = here - last.distance, last.value
    if before.distance < last.distance and last.distance not in corners:
        expected += (last.value - before.value) * step / (last.distance - before.distance)
    reach = HBAR_C * step + 1e-9 * abs(last.value)
    is_near = np.abs((found.values - last.value).real) < _FASTEST * reach + last.loss
    costs = 1 - overlap**2 + np.abs(found.values - expected) / reach
    return np.where(is_near & (overlap > _LEAST_OVERLAP), costs, np.inf)


# From a distance, a range of energy and a depth below the real axis, to the poles there.
Search = Callable[[float, tuple[float, float], float], Modes]


def followed(known: Sequence[Point], here: float, search: Search) -> Point | None:
    """A band's pole at another distance, near its `known` ones."""
    nearest = sorted(known, key=lambda each: abs(each.distance - here))[:3]
    offsets, energies = [each.distance - here for each in nearest], [each.value.real for each in nearest]
    expected = float(np.polynomial.polynomial.polyfit(offsets, energies, len(nearest) - 1)[0])
    loss = max(each.loss for each in nearest)
    half = min(max(0.6 * HBAR_C * abs(offsets[0]), 2 * loss, 1e-4 * expected), expected / 10)
    found = search(here, (expected - half, expected + half), max(2 * loss, half / 4))
    costs = _costs(
        [nearest[0]._replace(distance=here - half / HBAR_C, value=expected)], here, found, np.zeros(0)
    )
    if not np.isfinite(costs).any():
        return None
    return Point(here, found.values[costs.argmin()], found.fields[costs.argmin()])


def _least_lossy(points: list[Point], search: Search) -> Point | None:
    """Between the first point and the last. None unless the loss heads for zero.

    The amplitude that a band radiates passes through zero at a bound state, so its loss is a parabola there.
    """
    low, high = points[0].distance, points[-1].distance
    for step in range(_MOST_STEPS):
        best = sorted(points, key=lambda each: each.loss)[:3]
        here = (low + high) / 2
        if len(best) == 3:
            offsets = [(each.distance - best[0].distance) / (high - low) for each in best]
            value, slope, curvature = np.polynomial.polynomial.polyfit(
                offsets, [each.loss for each in best], 2
            )
            if curvature <= 0 or (step > 1 and value - slope**2 / (4 * curvature) > 0.7 * best[0].loss):
                break
            here = best[0].distance - slope / (2 * curvature) * (high - low)
        is_new = min(abs(here - each.distance) for each in points) > 1e-6 * (high - low)
        if not (low < here < high and is_new) or (point := followed(points, here, search)) is None:
            break
        points = [*points, point]
        if point.loss == 0:
            break
    found = min(points, key=lambda each: each.loss)
    return found if quality(found.value) > BOUND_Q / 100 else None


def dark_points(band: Sequence[Point], search: Search) -> Iterator[Point]:
    """Where a band on a straight path stops radiating, at one of its points or between them."""
    for index, point in enumerate(band):
        around = list(band[max(index - 1, 0) : index + 2])
        if point.loss > min(each.loss for each in around) or all(
            quality(each.value) > BOUND_Q for each in around
        ):
            continue
        if found := point if quality(point.value) > 100 * BOUND_Q else _least_lossy(around, search):
            yield found
