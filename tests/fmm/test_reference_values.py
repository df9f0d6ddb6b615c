"""The exact solver against values from other solvers and papers."""

import numpy as np
import pytest

import rmopt
from tests.helpers import DATA, example, job, layer, shape


@pytest.mark.parametrize("name", ["paper-stack", "paper-stack-dispersive", "three-slabs-p"])
def test_matches_meent(name):
    """The expected files were computed with meent 0.13.2 at the same harmonics."""
    energy, r, t = np.loadtxt(DATA / f"{name}.expected.csv", delimiter=",", skiprows=1).T
    spectrum = rmopt.spectrum(example(name))
    np.testing.assert_allclose(
        [spectrum.energy_mev, spectrum.R, spectrum.T], [energy, r, t], rtol=0, atol=1e-9
    )


@pytest.mark.parametrize(
    ("frequency", "order", "expected", "tolerance"),
    [
        (0.25, 0, 0.46107872459, 1e-9),
        (0.5, 0, 0.48290691859, 1e-9),
        (1.0, 0, 0.38537912, 1e-6),
        (1.25, 0, 0.02081026617, 1e-9),
        (1.25, 1, 0.18318411853, 1e-9),
        (2.5, 0, 0.25034197132, 1e-9),
        (2.5, 1, 0.08903838383, 1e-9),
    ],
)
def test_bars_match_s4(frequency, order, expected, tolerance):
    bars = job(
        [layer(500, "air", shape("stripe", "clear", width=500))],
        period=1000,
        harmonics=27,
        wavelength_nm=1000 / frequency,
    )
    assert rmopt.spectrum(bars).orders[order, 0].T[0] == pytest.approx(expected, abs=tolerance)


def test_p_light_converges_by_the_inverse_rule():
    bars = [layer(300, "air", shape("stripe", "bar", width=200))]
    case = job(
        bars, period=400, harmonics=41, materials={"bar": {"n": 3.5}}, wavelength_nm=700, polarization="p"
    )
    assert rmopt.spectrum(case).R[0] == pytest.approx(0.100, abs=1e-3)


@pytest.mark.parametrize("primitive", [False, True])
def test_checkerboard_of_li_1997(primitive):
    squares = [
        shape("rectangle", "glass", size=[1250, 1250], center=[at, at])
        for at in ((0,) if primitive else (625, -625))
    ]
    period, harmonics = ([[1250, 1250], [1250, -1250]], 150) if primitive else ([2500, 2500], 300)
    case = job(
        [layer(1000, "air", *squares)],
        period=period,
        harmonics=harmonics,
        media={"above": "glass"},
        wavelength_nm=1000,
    )
    orders = rmopt.spectrum(case).orders
    wanted = [(0, 0), (1, 0), (1, 1), (1, -1)] if primitive else [(0, 0), (1, 1), (2, 0), (0, 2)]
    assert [orders[order].T[0] for order in wanted] == pytest.approx(
        [0.17486, 0.12860, 0.04308, 0.06196], abs=1e-3
    )


def test_membrane_of_fan_and_joannopoulos():
    """S4's values use Laurent's rule, so they are a loose check."""
    membrane = [layer(500, "clear", shape("circle", radius=200))]
    case = job(
        membrane, period=[1000, 1000], harmonics=101, wavelength_nm=[1000 / f for f in (0.25, 0.28, 0.30)]
    )
    np.testing.assert_allclose(rmopt.spectrum(case).T, [0.587, 0.840, 0.982], atol=0.01)
