"""Tensors as a job writes them."""

import numpy as np

import rmopt
from tests.helpers import job


def rows(matrix):
    return [[str(complex(each)).strip("()") for each in row] for row in matrix]


def tensor(matrix):
    return {"eps": rows(matrix)}


def random_tensor(rng, loss=0.0):
    """Passive, with every term, and not reciprocal."""
    a, b = rng.normal(size=(2, 3, 3)) + 1j * rng.normal(size=(2, 3, 3))
    return 3 * np.eye(3) + 0.2 * (a + a.conj().T) + 1j * loss * b @ b.conj().T / 6


def exact(*slabs, **keys):
    return rmopt.spectrum(job(*slabs, **keys), "exact")
