"""Chebyshev series in energy and one more variable t, on rectangles that are split until an error is met.

A series has the terms Tᵢ(E)·Tⱼ(t) for a staircase of pairs (i, j), which grows where its outermost terms are
still large. Term (i, j) brings the sample at the ith Leja point of E and the jth of t. Those points are
nested, so no sample is lost as the staircase grows, and it takes about half the samples of a full grid.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from rmopt.base.units import Array
from rmopt.resonance.paths import Span
from rmopt.resonance.rational import interval_nodes

Sampler = Callable[[Array, Array], Array]  # from energy and t, [case] each, to complex [case, element]
Rectangle = tuple[Span, Span]  # of energy and of t

_FIRST_DEGREES = (4, 6)
_MOST_DEGREE = 34  # beyond it a rectangle is halved
_MOST_STEP = 9  # degrees that one round adds, since the first rates of decay are rough
_AIM_BELOW = 8.0  # the accuracy, by this factor, since a further round costs more than a few samples
_ROUGH_EXCESS = 1e4  # of the error over the accuracy, above which a round aims only to come near
_LEAST_DECAY = 0.1  # per degree, of the logarithm of the terms
# On no line of nodes. The misses are largest beside the corners.
_HELD_OUT = np.array(
    [[0.93, -0.89], [-0.86, 0.95], [0.97, 0.91], [-0.96, -0.98], [-0.41, -0.57], [0.33, 0.24]]
)
_HELD_OUT_MARGIN = 3.0  # from the largest miss at those few points to the largest anywhere
_GUIDING = 0.05  # of the accuracy: the least term of a guide that a new series starts with
_SMALL = 2**15  # coefficients
MOST_SAMPLES = 20_000


def _scaled(values: Array, span: Span) -> Array:
    """To (−1, 1); a span of no width is its one node."""
    return (2 * values - span[0] - span[1]) / (span[1] - span[0]) if span[1] > span[0] else 0 * values


def _combined(weights: Array, coefficients: Array) -> Array:
    """weights·coefficients, at half the cost where the weights are real."""
    if np.iscomplexobj(weights):
        return weights @ coefficients
    return (weights @ np.ascontiguousarray(coefficients).view(float)).view(complex)


def _products(degrees: Array, x: Array, y: Array) -> Array:
    """Tᵢ(x)·Tⱼ(y), [case, term]."""
    i, j = degrees.T
    return chebvander(x, i.max())[:, i] * chebvander(y, j.max())[:, j]


def _sizes(coefficients: Array) -> Array:
    """The largest real or imaginary part in each term."""
    parts = np.ascontiguousarray(coefficients).view(float)
    return np.maximum(parts.max(axis=1), -parts.min(axis=1))


class Guide(NamedTuple):
    """The terms that a similar function took. A fit that starts with them needs fewer rounds."""

    rectangle: Rectangle
    degrees: Array
    sizes: Array


@dataclass(frozen=True, eq=False)
class Patch:
    window: Span
    span: Span  # of t
    degrees: Array  # [term, (in energy, in t)]
    coefficients: Array  # [term, element]
    error: float  # in any element

    def __call__(self, energy: Array, t: Array) -> Array:
        """[case, element]. Where the cases run through many t at each energy in turn, that is quicker."""
        run = int((energy != energy[0]).argmax()) or len(energy)
        if run > 2 * self.degrees[:, 1].max() + 2 and np.array_equal(energy, np.repeat(energy[::run], run)):
            series = self.series_in_t(energy[::run]).swapaxes(0, 1)
            weights = chebvander(_scaled(t, self.span), series.shape[1] - 1).reshape(len(series), run, -1)
            return _combined(weights, series).reshape(len(energy), -1)
        weights = _products(self.degrees, _scaled(energy, self.window), _scaled(t, self.span))
        return _combined(weights, self.coefficients)

    @cached_property
    def _grid(self) -> Array:
        """The coefficients as [degree in energy, degree in t, element]."""
        grid = np.zeros((*self.degrees.max(axis=0) + 1, self.coefficients.shape[1]), complex)
        grid[tuple(self.degrees.T)] = self.coefficients
        return grid

    def _summed_over(self, axis: int, values: Array) -> Array:
        """The series in the other variable, [degree, value, element]."""
        own, other = self.degrees[:, axis], self.degrees[:, 1 - axis]
        weights = chebvander(_scaled(values, (self.window, self.span)[axis]), own.max())
        if self.coefficients.size < _SMALL:  # one product, with its zeros, beats a call for each degree
            grid = self._grid.swapaxes(0, axis)
            summed = _combined(weights, grid.reshape(len(grid), -1))
            return summed.reshape(len(values), *grid.shape[1:]).swapaxes(0, 1)
        rows = other == np.arange(other.max() + 1)[:, None]
        return np.stack([_combined(weights[:, own[row]], self.coefficients[row]) for row in rows])

    def series_in_t(self, energy: Array) -> Array:
        """Chebyshev coefficients over the span, [degree, energy, element]."""
        return self._summed_over(0, energy)

    def series_in_energy(self, t: Array) -> Array:
        """Chebyshev coefficients over the window, [degree, t, element]."""
        return self._summed_over(1, t)

    def error_at(self, energy: Array) -> Array:
        """Off the real axis a polynomial's error grows geometrically with its degree."""
        if self.window[0] == self.window[1]:
            return np.where(energy == self.window[0], self.error, np.inf)
        x = _scaled(energy, self.window)
        if np.isrealobj(x) and np.abs(x).max(initial=0) <= 1:
            return np.full(x.shape, self.error)
        growth = np.abs(x + np.sqrt(x + 1 + 0j) * np.sqrt(x - 1 + 0j))
        return self.error * np.maximum(growth, 1 / growth) ** (self.degrees[:, 0].max() + 1)


@dataclass(frozen=True, eq=False)
class Patchwork:
    """Patches that tile a rectangle. A point outside it belongs to the nearest."""

    patches: tuple[Patch, ...]
    samples: int  # that the fit took

    @cached_property
    def _bounds(self) -> Array:
        """[patch, (energy, t), (low, high)], open at the rectangle's rim."""
        bounds = np.array([[patch.window, patch.span] for patch in self.patches], float)
        low, high = bounds[..., 0], bounds[..., 1]
        low[low == low.min(axis=0)], high[high == high.max(axis=0)] = -np.inf, np.inf
        return bounds

    @property
    def error(self) -> float:
        return max(patch.error for patch in self.patches)

    @property
    def guides(self) -> list[Guide]:
        return [
            Guide((each.window, each.span), each.degrees, _sizes(each.coefficients)) for each in self.patches
        ]

    @property
    def joints(self) -> list[float]:
        """Energies at which two patches meet."""
        return sorted({patch.window[0] for patch in self.patches})[1:]

    def with_more_error(self, error: float) -> "Patchwork":
        return replace(self, patches=tuple(replace(each, error=each.error + error) for each in self.patches))

    def holds(self, axis: int, values: Array) -> Array:
        """Whether each patch covers these energies (axis 0) or values of t (axis 1), [patch, value]."""
        low, high = self._bounds[:, axis].T[..., None]
        return (low <= values.real) & (values.real < high)

    def _cases(self, energy: Array, t: Array) -> Iterator[tuple[Patch, Array]]:
        for patch, is_inside in zip(self.patches, self.holds(0, energy) & self.holds(1, t)):
            if is_inside.any():
                yield patch, np.flatnonzero(is_inside)

    def __call__(self, energy: Array, t: Array) -> Array:
        """[case, element]."""
        if len(self.patches) == 1:
            return self.patches[0](energy, t)
        values = np.empty((len(energy), self.patches[0].coefficients.shape[1]), complex)
        for patch, cases in self._cases(energy, t):
            values[cases] = patch(energy[cases], t[cases])
        return values

    def error_at(self, energy: Array, t: Array) -> Array:
        if len(self.patches) == 1:
            return self.patches[0].error_at(energy)
        errors = np.empty(len(energy))
        for patch, cases in self._cases(energy, t):
            errors[cases] = patch.error_at(energy[cases])
        return errors

    def along_energy(self, energy: Array, t: float) -> tuple[Array, Array]:
        """The values at one t as a product: weights [energy, term], and coefficients [term, element]."""
        weights, coefficients = [], []
        for patch, is_inside in zip(self.patches, self.holds(0, energy) & self.holds(1, np.array([t]))):
            if is_inside.any():
                i, j = patch.degrees.T
                at_t = chebvander(_scaled(np.array([t]), patch.span), j.max())[:, j]
                weights.append(chebvander(_scaled(energy, patch.window), i.max()) * is_inside[:, None])
                coefficients.append(
                    _combined(at_t * (i == np.arange(i.max() + 1)[:, None]), patch.coefficients)
                )
        return np.hstack(weights), np.concatenate(coefficients) if coefficients[1:] else coefficients[0]

    def at_energies(self, energy: Array) -> Callable[[Array], Array]:
        """The function from t to [t, energy, element], with the sums over energy's terms done once."""
        rows = [np.flatnonzero(is_inside) for is_inside in self.holds(0, energy)]
        series = [
            patch.series_in_t(energy[own]) if len(own) else None for patch, own in zip(self.patches, rows)
        ]

        def values(t: Array) -> Array:
            found = np.empty((len(t), len(energy), self.patches[0].coefficients.shape[1]), complex)
            for patch, own, terms, is_inside in zip(self.patches, rows, series, self.holds(1, t)):
                if terms is not None and is_inside.any():
                    weights = chebvander(_scaled(t[is_inside], patch.span), len(terms) - 1)
                    part = _combined(weights, terms.reshape(len(terms), -1)).reshape(-1, *terms.shape[1:])
                    if part.shape == found.shape:
                        return part
                    found[np.ix_(is_inside, own)] = part
            return found

        return values


def _decay_rate(largest: Array) -> float:
    """Per degree, of the logarithm of the `largest` term of each degree, over the later half."""
    envelope = np.log(np.maximum.accumulate(largest[::-1])[::-1] + 1e-300)
    start = (len(largest) - 1) // 2
    return max((envelope[start] - envelope[-1]) / max(len(largest) - 1 - start, 1), _LEAST_DECAY)


class _Staircase:
    """The fit on one rectangle, as it grows."""

    def __init__(self, sample: Sampler, rectangle: Rectangle, first: Sequence[Array]) -> None:
        """It starts one degree beyond the `first` terms, if there are any."""
        self._sample, self.rectangle = sample, rectangle
        self.varies = np.array([high > low for low, high in rectangle])
        self._nodes = interval_nodes(_MOST_DEGREE + 1)
        self._degrees = np.zeros((0, 2), int)
        self._is_term = np.zeros((_MOST_DEGREE + 2,) * 2, bool)
        self._held_out = _HELD_OUT if self.varies.any() else _HELD_OUT[:0]
        corners, steps = np.concatenate([[(0, 0)], *first]), np.ones((1 + sum(map(len, first)), 2), int)
        steps[0] = _FIRST_DEGREES
        self.grow(corners, steps * self.varies)

    @property
    def samples(self) -> int:
        return len(self._degrees) + len(self._held_out)

    def grow(self, corners: Array, steps: Array) -> None:
        """Add the triangles with legs `steps` at the terms `corners`, [triangle, 2] each, and all below."""
        legs = [
            np.maximum(np.arange(_MOST_DEGREE + 1) - corners[:, axis, None], 0) / (steps[:, axis, None] + 0.5)
            for axis in range(2)
        ]
        is_new = (legs[0][:, :, None] + legs[1][:, None] < 1).any(axis=0) & ~self._is_term[:-1, :-1]
        self._is_term[:-1, :-1] |= is_new
        known, self._degrees = len(self._degrees), np.concatenate([self._degrees, np.argwhere(is_new)])
        points = np.concatenate([self._held_out, self._nodes[self._degrees]])
        held_out, at_nodes = np.split(_products(self._degrees, *points.T), [len(self._held_out)])
        to_series = np.linalg.solve(at_nodes, np.eye(len(at_nodes))[:, known:])
        if known:  # the series so far is right at the old nodes, so only what it lacks at the new ones counts
            values = self._sampled(self._nodes[self._degrees[known:]])
            lacking = values - _combined(at_nodes[known:, :known], self._coefficients)
            coefficients = _combined(to_series, lacking)
            coefficients[:known] += self._coefficients
        else:
            self._misses, lacking = np.split(self._sampled(points), [len(self._held_out)])
            coefficients = _combined(to_series, lacking)
        self._coefficients: Array = coefficients
        self._misses = self._misses - _combined(held_out @ to_series, lacking)
        self._sizes = _sizes(coefficients)
        self._miss = _HELD_OUT_MARGIN * float(np.abs(self._misses).max(initial=0.0))

    def _sampled(self, points: Array) -> Array:
        low, high = np.array(self.rectangle).T
        return self._sample(*((low + high) / 2 + points * (high - low) / 2).T)

    @property
    def _is_outermost(self) -> Array:
        """[term]: whether no other term has both degrees as high."""
        i, j = self._degrees.T
        return ~self._is_term[i + 1, j] & ~self._is_term[i, j + 1] & self.varies.any()

    @property
    def _rates(self) -> Array:
        """Of the terms' decay along each axis."""
        sizes, most = np.zeros(self._is_term.shape), self._degrees.max(axis=0)
        sizes[tuple(self._degrees.T)] = self._sizes
        return np.array([_decay_rate(sizes.max(axis=1 - axis)[: most[axis] + 1]) for axis in range(2)])

    @property
    def _tail(self) -> float:
        """From an outermost term to the sum of all beyond, which is larger where they fall slowly."""
        ratio = np.exp(-np.clip(self._rates[self.varies].min(initial=np.inf), 0.3, None))
        return max(1.0, float(ratio / (1 - ratio) ** 2))

    @property
    def error(self) -> float:
        """An outermost term is by how much the series without it would have missed its sample."""
        return max(self._miss, self._tail * float(self._sizes[self._is_outermost].max(initial=0.0)))

    def shortfall(self, accuracy: float) -> tuple[Array, Array]:
        """The terms beyond which more are needed, and how many degrees along each axis, [term, 2] each."""
        rates, outermost = self._rates, self._sizes[self._is_outermost].max()
        # The error will stay about as many times the outermost terms as it is now.
        ratio = self.error / max(outermost, 1e-3 * self.error)
        accuracy /= min(ratio, 2.0) if self.error > _ROUGH_EXCESS * accuracy else ratio
        i, j = self._degrees.T
        is_edge = (~self._is_term[i + 1, j] & self.varies[0]) | (~self._is_term[i, j + 1] & self.varies[1])
        excess = np.log(_AIM_BELOW * self._sizes[is_edge] / accuracy + 1e-300)
        if excess.max() <= np.log(_AIM_BELOW):  # only the held-out samples object
            return self._degrees[is_edge], np.tile(1 * self.varies, (is_edge.sum(), 1))
        steps = np.ceil(excess[excess > 0, None] / rates).astype(int)
        return self._degrees[is_edge][excess > 0], steps * self.varies

    def patch(self, accuracy: float) -> Patch:
        """Without the terms that `accuracy` does not need, and with the largest first."""
        order = np.argsort(-self._sizes, kind="stable")
        tails = np.cumsum(self._sizes[order][::-1])[::-1]
        count = max(1, int((tails > accuracy / 8).sum()))
        error = self.error + float(tails[count:].max(initial=0.0))
        return Patch(*self.rectangle, self._degrees[order[:count]], self._coefficients[order[:count]], error)


def _fit(
    sample: Sampler, rectangle: Rectangle, accuracy: float, guides: Sequence[Guide]
) -> tuple[Patch, int, int | None]:
    """The patch, its count of samples, and the axis along which it should be halved, if any."""
    first = [each.degrees[each.sizes > _GUIDING * accuracy] for each in guides if each.rectangle == rectangle]
    fit, goal, axis = _Staircase(sample, rectangle, first), 0.75 * accuracy, None
    previous = np.inf
    while fit.error > goal:
        corners, steps = fit.shortfall(goal)
        reached, wanted = corners.max(axis=0), (corners + steps).max(axis=0)
        is_noise = 0.5 * previous < fit.error < 1e-9
        is_hopeless = (wanted > 2 * _MOST_DEGREE) & (reached > _MOST_STEP)
        if is_noise or (reached >= _MOST_DEGREE).any() or is_hopeless.any():
            axis = None if is_noise else int(wanted.argmax())
            break
        previous = fit.error
        fit.grow(corners, np.minimum(steps, _MOST_STEP))
    return fit.patch(accuracy), fit.samples, axis


def fit_patches(
    sample: Sampler,
    rectangles: Sequence[Rectangle],
    accuracy: float,
    most_samples: int = MOST_SAMPLES,
    guides: Sequence[Guide] = (),
) -> Patchwork:
    """A function that is analytic on each of the `rectangles`, to `accuracy` in every element.

    After `most_samples` nothing more is split, and each patch states the error that it has.
    """
    pending, patches, samples = list(rectangles), [], 0
    while pending:
        rectangle = pending.pop(0)
        patch, used, axis = _fit(sample, rectangle, accuracy, guides)
        samples += used
        if axis is None or samples + used * (len(pending) + 2) > most_samples:
            patches.append(patch)
            continue
        low, high = rectangle[axis]
        for half in ((low, (low + high) / 2), ((low + high) / 2, high)):
            pending.append((half, rectangle[1]) if axis == 0 else (rectangle[0], half))
    return Patchwork(tuple(patches), samples)
