"""Conducting ribbons between two media, by the method of moments, with nothing taken from the solver."""

import numpy as np
from scipy.special import jv


def ribbons(conductance, width, period, wavelength, above=1.0, below=1.0, terms=16, orders=20000):
    """r and t of E across the ribbons at normal incidence. `conductance` is Z₀σ.

    The current is a sum of √(1 − u²)·Uₙ(u), u = 2x/width, each of which has the right form at the edges.
    """
    m, n = np.arange(1, orders + 1)[:, None], 2 * np.arange(terms)
    x, half = np.pi * m * width / period, width / period / 2
    spectra = np.pi * half * (n + 1) * (-1) ** (n // 2) * jv(n + 1, x) / x
    mean = np.pi * half / 2 * (n == 0)
    angle = np.pi * (np.arange(2000) + 0.5) / 2000
    functions = np.sin(np.outer(angle, n + 1))
    gram = half * np.pi / 2000 * functions.T @ (np.sin(angle)[:, None] * functions)
    direct, found = np.sqrt(above) + np.sqrt(below), []
    for sigma, length in zip(*np.broadcast_arrays(conductance, np.atleast_1d(wavelength))):
        admittance = sum(eps / np.sqrt(eps - (m * length / period) ** 2 + 0j) for eps in (above, below))
        # The sum's tail falls as 1/orders, so its second half is counted twice.
        field = (
            2 * spectra.T @ (spectra * (1 + (m > orders / 2)) / admittance) + np.outer(mean, mean) / direct
        )
        current = np.linalg.solve(gram / sigma + field, mean * 2 * np.sqrt(above) / direct)
        found.append((2 * np.sqrt(above) - mean @ current) / direct)
    return np.array(found) - 1, np.array(found) * (below / above) ** 0.25
