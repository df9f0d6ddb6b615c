"""The kernels of twisted stacks against the exact solver, at a tolerance that hides no slip."""

import numpy as np
import pytest

import rmopt
from tests.helpers import layer, shape
from tests.moire.stacks import HEXAGONAL, SQUARE, bars, bilayer, holes, stack

pytestmark = pytest.mark.filterwarnings("ignore:not converged", "ignore:the light's grid")
NARROW, WIDE = np.linspace(0.6, 0.61, 11), np.linspace(0.3, 1.5, 19)
LOPSIDED = [
    layer(120, "lossy", shape("polygon", vertices=[[0, 0], [400, 50], [100, 300]])),
    layer(30, "glass"),
]
THREE = [{}, {"twist": 33, "gap": 250, "shift": [80, 10]}, {"gap": 300, "flip": True}]
CASES = {
    "a fourfold axis": bilayer(holes(), 27, period=SQUARE, harmonics=5, f=NARROW, polarization="lcp"),
    "a sixfold axis": bilayer(holes(), 14, period=HEXAGONAL, harmonics=7, f=NARROW[:4]),
    "no symmetry": bilayer(LOPSIDED, 50, period=SQUARE, harmonics=5, f=0.6, media={"below": "glass"}),
    "oblique, over thresholds": bilayer(bars("nitride"), 40, harmonics=5, f=WIDE, theta=20, phi=10),
    "two gaps": stack(*[bars("nitride")] * 3, items=THREE, harmonics=5, f=NARROW, polarization="p"),
}


@pytest.mark.parametrize("name", CASES)
def test_amplitudes_equal_the_exact_ones(name):
    fast, exact = (
        rmopt.spectrum(CASES[name], method, tolerance=1e-6, library=None, workers=1)
        for method in ("coupled", "exact")
    )
    assert 0 < np.abs(fast.jones_t - exact.jones_t).max() < 3e-6
    assert np.abs(fast.jones_r - exact.jones_r).max() < 3e-6
