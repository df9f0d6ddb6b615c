"""Poles and their vectors from a few samples of a matrix function, with no starting guess.

Barycentric weights annihilate polynomials, so weighted moments of the samples hold only the poles,
each scaled by how badly a polynomial would miss it. A block-Hankel pencil of those moments gives the
poles, degenerate ones included. On a closed contour this is the contour-integral method; on the real
axis it needs no complex energy.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from rmopt.base.units import Array

Q_LIMIT = 1e12
_PROBES = 20  # random rows and columns that stand in for a large matrix
_HELD_OUT = 3  # samples that each fit is tested on


@dataclass(frozen=True)
class Poles:
    """Σ |output⟩⟨input| / (z − pole), with the two vectors of a pole equally long."""

    values: Array  # [pole]
    outputs: Array  # [row, pole]
    inputs: Array  # [pole, column]

    def __call__(self, z: Array) -> Array:
        return (self.outputs / (z[:, None, None] - self.values)) @ self.inputs

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, chosen: Array) -> "Poles":
        return Poles(self.values[chosen], self.outputs[:, chosen], self.inputs[chosen])

    def mapped(self, values: Array, slope: Array | float) -> "Poles":
        """The same poles in another variable w, with `slope` = dw/dz at each."""
        root = np.sqrt(slope + np.zeros(len(self), complex))
        return Poles(values, self.outputs * root, self.inputs * root[:, None])

    def balanced(self) -> "Poles":
        tiny = np.finfo(float).tiny ** 0.5
        ratio = np.sqrt(
            (np.linalg.norm(self.inputs, axis=1) + tiny) / (np.linalg.norm(self.outputs, axis=0) + tiny)
        )
        return Poles(self.values, self.outputs * ratio, self.inputs / ratio[:, None])

    @property
    def strength(self) -> Array:
        return np.linalg.norm(self.outputs, axis=0) * np.linalg.norm(self.inputs, axis=1)

    @staticmethod
    def join(parts: Sequence["Poles"]) -> "Poles":
        return Poles(
            np.concatenate([part.values for part in parts]),
            np.hstack([part.outputs for part in parts]),
            np.vstack([part.inputs for part in parts]),
        )

    @staticmethod
    def none(size: int) -> "Poles":
        return Poles(np.zeros(0, complex), np.zeros((size, 0), complex), np.zeros((0, size), complex))


def quality(pole: Any) -> Array:
    """Q = Re E / (2·|Im E|). A pole on the real axis gets `Q_LIMIT`, which double precision cannot pass."""
    return 1 / np.maximum(2 * np.abs(np.imag(pole)) / np.real(pole), 1 / Q_LIMIT)


@dataclass(frozen=True)
class Fit:
    """For each matrix: its poles, and what they leave of the samples at `nodes`."""

    nodes: Array
    poles: list[Poles]
    remainders: list[Array]
    error: float  # at the held-out samples
    samples: int


def leja(candidates: Array, count: int) -> Array:
    """Points of which every leading part is good for interpolation, so that no sample is wasted."""
    chosen, distance = [0], np.zeros(len(candidates))
    while len(chosen) < count:
        distance += np.log(np.abs(candidates - candidates[chosen[-1]]) + 1e-300)
        chosen.append(int(distance.argmax()))
    return candidates[chosen]


@lru_cache(maxsize=4)
def interval_nodes(count: int) -> Array:
    """Leja points just inside (−1, 1)."""
    return leja(np.cos(np.pi * (np.arange(1000) + 0.37) / 1000), count)


def _weights(nodes: Array) -> Array:
    weights = 1 / np.prod(2 * (nodes[:, None] - nodes) + np.eye(len(nodes)), axis=1)
    return weights / np.abs(weights).sum()


def interpolation(nodes: Array, z: Array) -> Array:
    """The matrix that takes values at `nodes` to their polynomial's values at other points `z`."""
    terms = _weights(nodes) / (z[:, None] - nodes)
    return terms / terms.sum(axis=1, keepdims=True)


@lru_cache(maxsize=16)
def probes(size: int, count: int = _PROBES) -> Array:
    """Fixed, generic, orthonormal columns."""
    if size <= count:
        return np.eye(size, dtype=complex)
    real, imaginary = np.random.default_rng(size).standard_normal((2, size, count))
    return np.linalg.qr(real + 1j * imaginary)[0]


def find_poles(nodes: Array, samples: Array, tolerance: float) -> Poles:
    """The poles that a polynomial through `samples` [node, n, n] would miss by more than about
    `tolerance`.
    """
    size = samples.shape[1]
    probe = probes(size)
    width = probe.shape[1]
    depth = max(2, len(nodes) // 6)
    weights = _weights(nodes)
    polynomials = np.linalg.qr(np.vander(nodes, depth, increasing=True))[0]
    polynomials = polynomials / polynomials[0, 0]
    weighted = (weights[:, None] * polynomials).T
    tall, wide = samples @ probe, probe.T @ samples
    core = (probe.T @ tall) * (size / width)

    def hankel(factor: Array | float) -> Array:
        moments = np.tensordot(weighted[:, None] * polynomials.T * factor, core, 1)
        return moments.transpose(0, 2, 1, 3).reshape(depth * width, -1)

    left, singular, right = np.linalg.svd(hankel(1.0))
    floor = 1e-14 * np.abs(weights) @ np.abs(core).max(axis=(1, 2)) * width
    rank = int((singular > max(1e-3 * tolerance, floor)).sum())
    if rank == 0:
        return Poles.none(size)
    left, right = left[:, :rank].conj().T, right[:rank].conj().T / singular[:rank]
    values, vectors = np.linalg.eig(left @ hankel(nodes) @ right)
    outputs = np.hstack(list(np.tensordot(weighted, tall, 1))) @ right @ vectors
    inputs = np.linalg.solve(vectors, left @ np.vstack(list(np.tensordot(weighted, wide, 1)))) * (
        size / width
    )
    scale = (weights / (nodes - values[:, None])).sum(axis=1)
    # Too weak a pole is noise, and one too far off would only cancel against the polynomial.
    kept = (Poles(values, outputs, inputs).strength > 0.03 * tolerance) & (np.abs(scale) > 1e-3 * tolerance)
    return Poles(values[kept], outputs[:, kept], inputs[kept] / scale[kept, None]).balanced()


def fit_adaptively(
    sample: Callable[[Array], list[Array]],
    nodes: Callable[[int], Array],
    counts: Sequence[int],
    tolerance: float,
) -> Fit:
    """Fit on more and more nodes until the next few are predicted within `tolerance`; else the best fit.

    `sample` gives one or more matrix functions, [node, n, n] each.
    """
    points = nodes(counts[-1] + _HELD_OUT)
    samples: list[Array] = []
    fits = []
    for count in counts:
        end = count + _HELD_OUT
        new = sample(points[len(samples[0]) if samples else 0 : end])
        samples = [np.concatenate(pair) for pair in zip(samples, new)] if samples else new
        predict = interpolation(points[:count], points[count:end])
        poles = [find_poles(points[:count], values[:count], tolerance) for values in samples]
        remainders = [values - part(points[:end]) for values, part in zip(samples, poles)]
        error = max(
            # Beside a pole the error grows with the matrix; the evaluator's estimate accounts for that.
            (np.abs(np.tensordot(predict, rest[:count], 1) - rest[count:]).max(axis=(1, 2)) / size).max()
            for rest, values in zip(remainders, samples)
            for size in [np.abs(values[count:]).max(axis=(1, 2), initial=1.0)]
        )
        fits.append(Fit(points[:count], poles, [rest[:count] for rest in remainders], float(error), end))
        fits = [min(fits, key=lambda fit: fit.error)]
        if error <= tolerance:
            break
    return Fit(fits[0].nodes, fits[0].poles, fits[0].remainders, fits[0].error, end)
