"""The normal-vector field of a 2D pattern, and the weights by which it splits E between the two rules."""

import numpy as np

from rmopt.base.tracing import derived, placed, value_of
from rmopt.base.units import Array
from rmopt.fmm.transforms import Coefficients
from rmopt.structure.lattice import Lattice

_BLUR = 1.0  # of the boundaries, in units of the truncation's resolution 1/|G|max
_BLUR_CUTOFF = 6.0  # |G|·blur beyond which the Gaussian is dropped


def normal_field(
    transforms: Coefficients, lattice: Lattice, stretch: Array | None, origin: Array, g: Array
) -> Array:
    """Fourier coefficients of n nᵀ at `g`, [xy, xy, count].

    The structure tensor Σ ∇f ∇fᵀ of the blurred regions is spread over the cell and normalised. It
    needs no rule per shape, has the pattern's symmetry, and varies smoothly with the geometry.
    """

    def stretched(wavevectors: Array) -> Array:
        return wavevectors if stretch is None else wavevectors @ np.linalg.inv(stretch).T

    cell = lattice.compact_cell
    lengths = np.linalg.norm(cell, axis=1)
    highest = np.linalg.norm(stretched(lattice.wavevectors), axis=1).max()
    blur = _BLUR / (highest if len(lattice.orders) > 1 else 2 * np.pi / lengths.max())
    cutoff = _BLUR_CUTOFF / value_of(blur)
    source = lattice.indices_within(cutoff) @ lattice.reciprocal
    source = source[np.argsort((source**2).sum(axis=1), kind="stable")]
    size = 12 * np.ceil(cutoff * lengths / (2 * np.pi) * 4.2 / 12).astype(int)

    def slots(wavevectors: Array) -> tuple[Array, Array]:
        index = np.rint(wavevectors @ cell.T / (2 * np.pi)).astype(int) % size
        return index[:, 0], index[:, 1]

    # The grid moves with the first shape, so that moving a pattern changes nothing but phases.
    true_source = stretched(source)
    weight = np.exp(-0.5 * blur**2 * (true_source**2).sum(axis=1) + 1j * (true_source @ origin))
    structure = np.zeros((3, *size))  # xx, xy and yy
    for values in transforms(source).values():
        spectrum = placed(1j * true_source.T * (values * weight), (2, *size), (slice(None), *slots(source)))
        x, y = np.fft.ifft2(spectrum).real
        structure = structure + np.stack([x * x, x * y, y * y])
    reach = lattice.indices_within(2 * cutoff) @ lattice.reciprocal
    # A positive kernel with a long tail.
    kernel = placed(np.exp(-blur * np.linalg.norm(stretched(reach), axis=1)), tuple(size), slots(reach))
    xx, xy, yy = np.fft.ifft2(np.fft.fft2(structure) * kernel).real
    squared = np.stack([xx * xx + xy * xy, xy * (xx + yy), yy * yy + xy * xy])  # which sharpens it
    field = squared / np.maximum(squared[0] + squared[2], 1e-300)
    coefficients = np.fft.fft2(field, norm="forward")[:, *slots(g)] * np.exp(-1j * (stretched(g) @ origin))
    return coefficients[np.array([[0, 1], [1, 2]])]


def weights_of(normal: Array) -> Array:
    """cos and sin of π/2 times the Hermitian matrix of n nᵀ, [2, row, column].

    They are near-projectors onto the tangent and the normal whose squares sum to exactly 1.
    """
    values, vectors = np.linalg.eigh(value_of(normal))
    angles = np.pi / 2 * values
    weights = np.stack([(vectors * part(angles)) @ vectors.conj().T for part in (np.cos, np.sin)])

    def pullback(cotangent: Array) -> list[tuple[Array, Array]]:
        # The divided differences of cos and sin, in a form that holds for equal eigenvalues too.
        mean, half = np.add.outer(angles, angles) / 2, np.subtract.outer(angles, angles) / 2
        slopes = np.pi / 2 * np.sinc(half / np.pi) * np.stack([-np.sin(mean), np.cos(mean)])
        in_eigenbasis = (slopes * (vectors.T @ cotangent @ vectors.conj())).sum(axis=0)
        return [(normal, vectors.conj() @ in_eigenbasis @ vectors.T)]

    return derived(weights, [normal], pullback)
