import numpy as np
import pytest

import rmopt
from tests.helpers import HC, example, film, grating, job, layer, shape

SLABS = {
    "1D, conical": {"period": 300, "harmonics": 21},
    "2D": {"period": [300, 350], "harmonics": 21},
}


def bilayer(lattice):
    lower = grating() if np.ndim(lattice["period"]) == 0 else [layer(100, "Si", shape("circle", radius=90))]
    return job(
        [layer(80, "Si")],
        lower,
        items=[{}, {"gap": 40, "shift": 50}],
        media={"below": "glass"},
        theta=20,
        phi=35,
        polarization="lcp",
        **lattice,
    )


@pytest.mark.parametrize("lattice", SLABS.values(), ids=SLABS)
@pytest.mark.parametrize("mode", [None, 1])
def test_tangential_fields_are_continuous(lattice, mode):
    case = bilayer(lattice).replace({"light.energy_mev": [1100, 1900]})
    for depth in (0, 80, 120, case.stack().thickness):
        above, below = (
            rmopt.fields(case, mode=mode, plane="xy", position=depth + side * 1e-7, points=(7, 5))
            for side in (-1, 1)
        )
        scale = (
            1 if mode is None else below.H[0, 0, 0] / above.H[0, 0, 0]
        )  # each map of a mode has its own scale
        np.testing.assert_allclose(scale * above.E[:2], below.E[:2], atol=1e-5)
        np.testing.assert_allclose(scale * above.H, below.H, atol=1e-5)


def test_normal_d_is_continuous():
    above, below = (
        rmopt.fields(bilayer(SLABS["2D"]), plane="xy", position=side * 1e-8, points=(5, 5)).E[2]
        for side in (-1, 1)
    )
    np.testing.assert_allclose(above, (13.03 + 0.033j) * below, atol=1e-7)


@pytest.mark.parametrize("lattice", SLABS.values(), ids=SLABS)
def test_the_layers_absorb_what_is_neither_reflected_nor_transmitted(lattice):
    case = bilayer(lattice)
    shares = [each["A"] for each in rmopt.fields(case, 1300, points=(2, 2)).absorption]
    assert sum(shares) == pytest.approx(rmopt.spectrum(case).A[0], abs=1e-10)
    assert shares[1] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("polarization", ["s", "p"])
def test_the_heat_from_the_fields_equals_one_minus_r_minus_t(polarization):
    case = job(grating(), harmonics=61, theta=15, polarization=polarization, energy_mev=1320)
    fields = rmopt.fields(case, points=(301, 900))
    in_silicon = (fields.z > 0) & (fields.z < 300) & ((fields.z < 150) | (np.abs(fields.x) > 75))
    heat = (0.033 * in_silicon * (np.abs(fields.E) ** 2).sum(axis=0))[:, :-1].mean(axis=1).sum() * (
        fields.z[1, 0] - fields.z[0, 0]
    )
    assert heat * 2 * np.pi * 1320 / HC / np.cos(np.radians(15)) == pytest.approx(
        rmopt.spectrum(case).A[0], rel=0.02
    )


def test_fields_outside_a_film_are_its_plane_waves():
    fields = rmopt.fields(job([layer(200, "glass")], theta=40, wavelength_nm=700), points=(5, 40))
    r, t, _ = film([1, 2.25, 1], 200, 700, 40)
    kx, kz = 2 * np.pi / 700 * np.array([np.sin(np.radians(40)), np.cos(np.radians(40))])
    wave = np.where(
        fields.z < 0,
        np.exp(1j * kz * fields.z) + r * np.exp(-1j * kz * fields.z),
        t * np.exp(1j * kz * (fields.z - 200)),
    )
    outside = (fields.z < 0) | (fields.z > 200)
    np.testing.assert_allclose(fields.E[1][outside], (wave * np.exp(1j * kx * fields.x))[outside], atol=1e-10)
    np.testing.assert_allclose(fields.H[2], np.sin(np.radians(40)) * fields.E[1], atol=1e-10)


def test_the_papers_narrow_mode_is_odd_in_x():
    mode = rmopt.fields(example("paper-stack"), mode=1, slab="A", points=(21, 21))
    np.testing.assert_allclose(mode.E[1], -mode.E[1][:, ::-1], atol=1e-5)
    assert np.abs(mode.E).max() == pytest.approx(1)


@pytest.mark.filterwarnings("ignore:not converged")
def test_fields_on_the_very_face_of_a_metal_grating():
    bars = [layer(100, "gold", shape("stripe", width=150))]
    case = job(bars, wavelength_nm=900, polarization="s")
    on, below = (rmopt.fields(case, plane="xy", position=z, points=(12, 2)) for z in (0.0, 1e-6))
    np.testing.assert_allclose(on.E, below.E, atol=1e-5)
