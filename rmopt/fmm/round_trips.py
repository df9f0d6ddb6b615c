"""The light that has been back and forth in incoherent plates, as a coherency matrix X = ⟨a·a†⟩.

The waves a that return to the stack obey a = D·(b + M·a). Here b is the first echo, M is one round trip, and
the diagonal D holds the phases exp(2i·kz·d), which are unknown. Channels of one plate with equal kz (s and p
of one order, or ±1 at normal incidence) share their phase, and form a *class*.
"""

from collections.abc import Callable, Iterator
from functools import cache
from math import prod

import numpy as np

from rmopt.base.tracing import derived, placed, value_of
from rmopt.base.units import Array
from rmopt.fmm.matrices import as_array, held, largest_row_norm

_LEAK = 1e-14  # per round trip, so that a wave that can neither enter nor leave is no singularity
_RULE_SIZES = (3, 7, 13, 29, 59, 127, 251, 509, 1021, 2039, 4093)  # primes
_PATH_DECAY = 0.6  # of the interference between two paths, per visit by which they differ; shapes the rules
_SPENT = 1e-10  # the last doubling adds less intensity than this
_MOST_DOUBLINGS = 32  # a wave that outlasts so many round trips took in under 1e-9 of the light
_RUNAWAY = 1e12  # an intensity that only gain reaches
_CHUNK_ELEMENTS = 2**14
_WORTH_COMPILING = 200  # samples


def adjoint(matrix: Array) -> Array:
    return matrix.conj().mT


def summed_intensities(trip: Array, echo: Array, classes: Array) -> Array:
    """X = b·b† + M·X·M† within each class, and zero between classes: the usual sum of an incoherent film.

    With one class this is the exact mean over its phase. `trip` is M [case, n, n], `echo` is
    b [case, wave, n] and `classes` is [n]. Gives [case, wave, n, n].
    """
    size = len(classes)
    rows, columns = np.nonzero(classes[:, None] == classes)
    loop = trip[:, rows[:, None], rows] * trip[:, columns[:, None], columns].conj()
    source, system = echo[..., rows] * echo[..., columns].conj(), (1 + _LEAK) * np.eye(len(rows)) - loop
    solved = source / system if size == 1 else source @ np.linalg.inv(system).mT
    # Past the threshold of lasing the sum diverges, and its closed form is negative.
    diverges = (value_of(solved)[..., rows == columns].real < -1e-6).any(axis=-1, keepdims=True)
    return placed(np.where(diverges, np.nan, solved), (*echo.shape, size), (..., rows, columns))


def phase_mean(
    trip: Array, echo: Array, classes: Array, outputs: Callable[[Array, Array], Array], accuracy: float
) -> tuple[Array, Array]:
    """The mean of a·a† over independent phases of the classes [case, n], counted from zero; and its error.

    A sum of intensities would miss that paths which visit the same classes in another sequence interfere.
    The phase that all classes share is integrated exactly, which takes in every narrow resonance of a trapped
    order. The differences are sampled by ever larger lattice rules, until two in a row agree to `accuracy` in
    the `outputs(cases, X)`, [case, wave, output].
    """
    cases, error = np.arange(len(classes)), np.zeros(len(classes))
    shape, settled, previous = (*echo.shape, echo.shape[-1]), [], None
    for size in _RULE_SIZES:
        steps = _generator(size, int(classes.max()) + 1)[classes[cases]]
        mean = _sampled_mean(trip[cases], echo[cases], steps, size)
        values = outputs(cases, value_of(mean))
        # Two small rules may agree by chance, so the change before the last counts too.
        change = np.inf if previous is None else np.abs(values - previous).sum(axis=-1).max(axis=-1)
        error[cases] = change if size <= _RULE_SIZES[1] else np.maximum(change, error[cases] / 8)
        is_open = (error[cases] > accuracy) | (size <= _RULE_SIZES[1])
        is_open &= (size != _RULE_SIZES[-1]) & np.isfinite(values).all(axis=(1, 2))
        settled.append(placed(mean[~is_open], shape, cases[~is_open]))
        cases, previous = cases[is_open], values[is_open]
        if not len(cases):
            break
    return sum(settled[1:], settled[0]), error


@cache
def _generator(size: int, count: int) -> Array:
    """Sample k gives class j the phase 2π·k·g[j]/`size`. Each g[j] in turn is the one that aliases least.

    The test function is a product of Poisson kernels, whose Fourier coefficients are all positive.
    """
    if count <= 2:
        return np.arange(count)
    earlier, points = _generator(size, count - 1), np.arange(size)
    kernel = (1 - _PATH_DECAY**2) / np.abs(1 - _PATH_DECAY * np.exp(2j * np.pi * points / size)) ** 2
    so_far = kernel[np.outer(earlier[1:], points) % size].prod(axis=0)
    aliased = np.array([kernel[step * points % size] @ so_far for step in points[1:]])
    return np.append(earlier, 1 + np.argmin(np.round(aliased / aliased.min(), 9)))


def _power_series(step: Array, source: Array, in_lanes: bool, doublings: int = 0) -> tuple[Array, int]:
    """Σ Aⁿ·B·A†ⁿ, with twice as many terms in each step; and the count of steps. NaN if it diverges."""
    shape, count = source.shape, 0
    forth, back, total = (
        held(np.broadcast_to(part, shape).reshape(-1, *shape[-2:]), prod(shape[:-2]), in_lanes)
        for part in (step, adjoint(step), source)
    )
    while count < (doublings or _MOST_DOUBLINGS):
        added = forth @ total @ back
        total, count = total + added, count + 1
        if not doublings and largest_row_norm(added) < _SPENT:
            break
        forth, back = forth @ forth, back @ back
    total = as_array(total).reshape(shape)
    is_bounded = np.abs(np.einsum("...ii", total)) < _RUNAWAY
    return np.where(is_bounded[..., None, None], total, np.nan), count


def _sampled_mean(trip: Array, echo: Array, steps: Array, size: int) -> Array:
    """The mean of X = B + A·X·A†, with A = D·M and B = D·b·b†·D†, over a lattice rule of `size` samples.

    Sample k has D = exp(2πi·k·`steps`/`size`), where `steps` is [case, n].
    """
    at_once = max(1, _CHUNK_ELEMENTS // (value_of(echo)[0].size * echo.shape[-1]))
    few, in_lanes = max(1, at_once // size), len(steps) * size >= _WORTH_COMPILING
    chunks = [
        (slice(first, first + few), samples)
        for first in range(0, len(steps), few)
        for samples in np.array_split(np.arange(size), -(-size // at_once))
    ]
    roots = np.exp(2j * np.pi / size * np.arange(size))

    def solved(cases: slice, samples: Array) -> tuple[Array, Array, Array, Array, int]:
        """D as a column, A, D·b and X, each [case, sample, wave or 1, ...]; and the count of doublings."""
        turns = roots[samples[:, None] * steps[cases, None] % size][:, :, None, :, None]
        step, first = (
            turns * value_of(trip)[cases, None, None],
            turns * value_of(echo)[cases, None, :, :, None],
        )
        return turns, step, first, *_power_series(step, first * adjoint(first), in_lanes)

    def pullback(cotangent: Array) -> Iterator[tuple[Array, Array]]:
        """With Y = W + A†·Y·A for the weights W of X, the change is Re tr Y·(δB + 2·δA·X·A†)."""
        weights = (cotangent.mT + cotangent.conj())[:, None] / (2 * size)
        of_trip, of_echo = np.zeros(trip.shape, complex), np.zeros(echo.shape, complex)
        for cases, samples in chunks:
            turns, step, first, coherency, doublings = solved(cases, samples)
            sources = np.broadcast_to(weights[cases], coherency.shape)
            back = _power_series(adjoint(step), sources, in_lanes, doublings)[0]
            of_trip[cases] += 2 * (turns * (coherency @ adjoint(step) @ back).mT).sum(axis=(1, 2))
            of_echo[cases] += 2 * (turns * (adjoint(first) @ back).mT).sum(axis=(1, 4))
        yield from zip((trip, echo), (of_trip, of_echo))

    total = np.zeros((*echo.shape, echo.shape[-1]), complex)
    for cases, samples in chunks:
        total[cases] += solved(cases, samples)[3].sum(axis=1)
    return derived(total / size, [trip, echo], pullback)
