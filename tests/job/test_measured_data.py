"""Measured data is used as it is at real energies. Where a fit stands in, its error is small and stated."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import rmopt
from rmopt.base.hashing import content_hash
from rmopt.readers import database
from rmopt.resonance.fit_error import pole_fit_errors
from rmopt.structure.materials import coarsely_fitted
from tests.helpers import HC, film, goal, grating, job, layer, shape, worst

pytestmark = pytest.mark.filterwarnings("ignore::rmopt.RmoptWarning")
GREEN = {"database": "main/Si/Green-2008"}


def table(nm, n, k, name="nk.csv"):
    np.savetxt(name, np.c_[nm, n + 0 * nm, k + 0 * nm], delimiter=",", header="nm,n,k", comments="")
    return {"file": name}


def noisy_table(seed, noise):
    nm = np.arange(850, 1050, 0.2)
    return table(nm, 3.6 + noise * np.random.default_rng(seed).normal(size=len(nm)), 0.001)


def x_ray_table():
    nm = np.geomspace(0.05, 0.5, 400)
    return table(nm, 1 - 3.2e-4 * nm**2, 3e-5 * nm**3.5 * (1 + 8 * (nm < 0.17)))  # with an absorption edge


def index_in(name, wavelength):
    nm, n, k = np.loadtxt(name, delimiter=",", skiprows=1).T
    return np.interp(wavelength, nm, n + 1j * k)


@pytest.mark.parametrize("others", [[], [1000, 1100], [400, 1400]])
def test_a_wafer_absorbs_what_its_data_says_whatever_the_range(others):
    wafer = job(
        [layer(500_000, "it")], harmonics=1, materials={"it": GREEN}, wavelength_nm=[1060, 1063.7, *others]
    )
    found, (n, k) = rmopt.spectrum(wafer), database.lookup(GREEN["database"])
    for place, nm in enumerate([1060, 1063.7]):
        r, _, transmittance = film([1, (n.at(nm) + 1j * k.at(nm)) ** 2, 1], 500_000, nm)
        assert (found.R[place], found.T[place]) == pytest.approx((abs(r) ** 2, transmittance), abs=1e-9)
        assert abs(rmopt.s_matrix(wafer, [HC / nm, HC / nm - 0.1j]).matrix[0, 0, 0]) == pytest.approx(abs(r))
    assert rmopt.spectrum(wafer.replace({"stack.below": "it"})).A[0] == pytest.approx(0.292, abs=1e-3)


@pytest.mark.parametrize("method", ["exact", "coupled"])
def test_a_grazing_x_ray_mirror(method):
    nm = np.linspace(0.06, 0.4, 35)
    mirror = job(
        [layer(30, "it")], harmonics=1, materials={"it": x_ray_table()}, wavelength_nm=nm, theta=89.75
    )
    found = rmopt.spectrum(mirror, method)
    true = [abs(film([1, index_in("nk.csv", each) ** 2, 1], 30, each, 89.75)[0]) ** 2 for each in nm]
    assert np.ptp(true) > 0.8
    assert (np.abs(found.R - true) <= found.error_estimate + 1e-5).all()
    assert pytest.approx(true, abs=1e-3) == found.R


def test_the_fit_keeps_the_leading_digits_of_small_k_and_of_small_1_minus_n():
    for material, window in ((GREEN, [400, 1400]), (x_ray_table(), [0.06, 0.4])):
        measured = job(materials={"it": material}, wavelength_nm=window).materials["it"]
        energy = HC / np.linspace(*window, 5001)
        data, fit = (np.sqrt(each.eps(energy)) for each in (measured, measured.analytic()))
        assert fit.imag == pytest.approx(data.imag, rel=0.011, abs=2e-10)
        assert 1 - fit.real == pytest.approx(1 - data.real, rel=1.1e-3)


def test_absorption_limits_a_q_as_the_data_says():
    """A wafer's line decays by k and its faces: Im E / Re E = −(k + λ·ln(1/r) / 2πd) / n_group."""
    thickness, nm = 2e6, 1065
    wafer = job(
        [layer(thickness, "it")], harmonics=1, materials={"it": GREEN}, wavelength_nm=[nm - 0.1, nm + 0.1]
    )
    pole, (n, k) = rmopt.poles(wafer).energy_mev[0], database.lookup(GREEN["database"])
    group = n.at(nm) - nm * (n.at(nm + 1) - n.at(nm))
    mirrors = nm * np.log((n.at(nm) + 1) / (n.at(nm) - 1)) / (2 * np.pi * thickness)
    assert -pole.imag / pole.real == pytest.approx((k.at(nm) + mirrors) / group, rel=0.01)


@pytest.mark.parametrize(("seed", "noise"), [(0, 1e-3), (1, 1e-4)])
def test_a_fit_that_cannot_follow_the_data_counts_in_the_estimate(seed, noise):
    case = job(
        grating(),
        materials={"Si": noisy_table(seed, noise)},
        energy_mev={"from": 1290, "to": 1350, "points": 150},
    )
    exact, fast = rmopt.spectrum(case), rmopt.spectrum(case, "coupled")
    miss = np.maximum(np.abs(exact.R - fast.R), np.abs(exact.T - fast.T))
    assert worst(exact, fast) > 2e-3
    assert fast.flagged
    assert (miss <= fast.error_estimate).all()
    assert np.median(fast.error_estimate / miss) < 50


def test_a_poles_error_covers_that_of_the_fit():
    def poles(material):
        case = job(grating(), materials={"Si": material}, energy_mev=[1290, 1350])
        found = rmopt.poles(case, depth_mev=10).energy_mev
        return found, pole_fit_errors(case.stack(), case.basis(), found)

    (true, no_errors), (found, errors) = poles({"n": "3.6+0.001j"}), poles(noisy_table(2, 1e-3))
    assert len(found) >= len(true) == 2
    assert not no_errors.any()
    for pole, error in zip(found, errors):
        assert np.abs(true - pole).min() < error < 3


@pytest.mark.parametrize("route", ["library", "direct"])
def test_a_q_is_found_on_a_row_of_a_table(route):
    """The data has a kink there, which a rational fit of the spectrum must not meet."""
    layers = [
        layer(10, "air", shape("stripe", "it", width=200)),
        layer({"min": 145, "max": 165, "steps": 11}, "it"),
    ]
    case = job(layers, period=380, harmonics=7, materials={"it": GREEN}, wavelength_nm=[1060, 1140])
    search = {"route": route, "verify": 1, "evaluations": 60}
    result = rmopt.run_design(
        case.replace({"objectives": [goal("Q", at=1100, within=3)], "search": search}), workers=1
    )
    poles = rmopt.poles(result.job().replace({"objectives": []}), depth_mev=5)
    nearest = np.where(
        poles.q < 1e9, np.abs(poles.energy_mev - HC / 1100), np.inf
    ).argmin()  # not the dark one
    assert HC / poles.energy_mev[nearest].real == pytest.approx(1100, abs=3)
    assert result.exact[0] == pytest.approx(poles.q[nearest], rel=0.03)
    assert result.fast[0] == pytest.approx(result.exact[0], rel=0.01)


def test_tables_that_differ_never_pass_for_each_other():
    nm = np.array([900.0, 950, 1000])
    cases = [
        job([layer(50, "it")], materials={"it": table(nm, 2, k)}, wavelength_nm=[900, 1000])
        for k in (1e-14, 2e-14, 1e-14)
    ]
    first, second, same = (each.materials["it"] for each in cases)
    assert first.analytic() == second.analytic()
    assert first != second
    assert first == same
    assert len({content_hash(each.spectrum_problem()) for each in cases}) == 2
    Path("nk.csv").unlink()
    for material in (first, job(materials={"it": {"database": "main/SiO2/Malitson"}}).materials["it"]):
        copy, energy = pickle.loads(pickle.dumps(material)), np.array([1310.0])
        assert (copy, copy.eps(energy)) == (material, material.eps(energy))


def test_the_first_releases_hashes_are_still_known():
    """Its checkpoints and surrogates hold these. An entry's key holds where the fit is unchanged."""
    materials = {"Si": GREEN, "glass": {"database": "main/SiO2/Malitson"}}
    goals = [goal("T", band=[1312, 1318]), goal("Q", at=1325)]
    case = job(grating(), materials=materials, media={"below": "Si"}).replace({"objectives": goals})
    assert content_hash(coarsely_fitted(case.written_problem())) == "75e96dcef25edfa760841186d3b939e5"
    assert content_hash(case.materials["glass"].analytic()) == "0079df6c78d2b208a6f0453894cef699"
