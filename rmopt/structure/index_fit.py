"""The coarse analytic fit of measured n and k over a window, which `close_fit` refines.

Stored files know a material by this fit's coefficients, so they must not change.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.polynomial.chebyshev import chebfit, chebval

from rmopt.base.units import HC, Array
from rmopt.structure.materials import Fitted, IndexPiece, Material

MAX_DEGREE = 8
_MAX_PIECES = 12  # each piece is one more segment in every library entry
GOAL = 1e-4  # of |n + ik|: about the last digit of a good table
_EXACT = 1e-9


def fit_index(
    index: Callable[[Array], Array], knots: Array, low: float, high: float, like: Material
) -> Fitted:
    """`index` gives n + ik at wavelengths in nm, and may have kinks at `knots`; `low`, `high` are in meV.

    The fit is labelled `like` the material that it stands for.
    """
    high = max(high, low * (1 + 1e-6))
    fits = [_fit_piece(index, knots, low, high)]
    goal = GOAL * np.abs(index(np.linspace(HC / high, HC / low, 50))).max()
    while len(fits) < _MAX_PIECES and max(error for _, error in fits) > goal:
        worst = int(np.argmax([error for _, error in fits]))
        piece = fits[worst][0]
        cut = cut_between(HC / knots, piece.low, piece.high)
        fits[worst : worst + 1] = [
            _fit_piece(index, knots, *ends) for ends in ((piece.low, cut), (cut, piece.high))
        ]
    noise = goal if len(fits) > 1 else 0.0  # a piece between two knots fits exactly, noise and all
    pieces = tuple(with_reach(piece, max(error, noise), 10 * goal) for piece, error in fits)
    overall, overall_error = _fit_piece(index, knots, low, high, 10 * goal)
    smooth = Fitted(
        (with_reach(overall, overall_error, 100 * goal),),
        overall_error,
        name=like.name,
        metallic=like.metallic,
    )
    return replace(smooth, pieces=pieces, error=max(error for _, error in fits), smoother=smooth)


def with_reach(piece: IndexPiece, error: float, allowed: float, least_width: float = 0.0) -> IndexPiece:
    """Off the real axis a polynomial's error grows geometrically with its degree, until it passes
    `allowed`.
    """
    degree, width = max(len(piece.n), len(piece.k)) - 1, max(piece.high - piece.low, least_width)
    growth = max((allowed / max(error, _EXACT)) ** (1 / degree), 1.1) if degree else np.inf
    return replace(piece, reach=float(width * (growth - 1 / growth) / 4))


def cut_between(knot_energies: Array, low: float, high: float) -> float:
    """The knot nearest the middle: a cut there removes its kink."""
    margin, middle = 1e-3 * (high - low), (low + high) / 2
    inside = knot_energies[(knot_energies > low + margin) & (knot_energies < high - margin)]
    return float(inside[np.abs(inside - middle).argmin()]) if len(inside) else middle


def fitted_wavelengths(knots: Array, low: float, high: float) -> Array:
    """Where a fit between two energies is held against the data."""
    short, long = HC / high, HC / low
    return np.union1d(np.linspace(short, long, 201), knots[(knots > short) & (knots < long)])


def _fit_piece(
    index: Callable[[Array], Array], knots: Array, low: float, high: float, enough: float = _EXACT
) -> tuple[IndexPiece, float]:
    wavelength = fitted_wavelengths(knots, low, high)
    data, energy = index(wavelength), HC / wavelength
    blank = IndexPiece(low, high, (), ())
    x = blank.position(energy)

    def series(values: Array, degree: int) -> tuple[float, ...]:
        # Rounded, so that the same data gives the same library key on any machine.
        return tuple(np.round(chebfit(x, values, degree), 12).tolist())

    fits = []
    for degree in range(MAX_DEGREE + 1):
        piece = replace(blank, n=series(data.real, degree), k=series(data.imag, degree))
        if data.imag.min() >= 0 and chebval(x, piece.k).min() < -_EXACT:
            piece = replace(piece, k=series(np.sqrt(data.imag), degree), k_is_root=True)
        fits.append((piece, float(np.abs(piece.index(energy) - data).max())))
    # The lowest degree near the best: higher ones follow noise, and go wild off the real axis.
    good_enough = max(1.5 * min(error for _, error in fits), enough)
    return next(fit for fit in fits if fit[1] <= good_enough)
