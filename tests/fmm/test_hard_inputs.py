"""Inputs that have broken other solvers."""

import numpy as np
import pytest

import rmopt
from tests.helpers import film, grating, job, layer, shape, worst

HOLES = [layer(200, "clear", shape("circle", radius=120))]
BOTH = pytest.mark.parametrize("polarization", ["s", "p"])
METHODS = pytest.mark.parametrize("method", ["exact", "coupled"])


@BOTH
@METHODS
@pytest.mark.parametrize("wavelength", [800, 400, 100])
def test_an_order_at_grazing_gives_the_limit(wavelength, polarization, method):
    bars = [layer(100, "air", shape("stripe", "glass", width=300))]
    case = job(
        bars,
        bars,
        period=800,
        harmonics=31,
        items=[{}, {"gap": 90, "shift": 100}],
        polarization=polarization,
        wavelength_nm=wavelength,
    )
    on = rmopt.spectrum(case, method)
    beside = rmopt.spectrum(
        case.replace({"light.wavelength_nm": [wavelength * (1 + side * 1e-13) for side in (-1, 1)]})
    )
    assert worst(on, beside) < (1e-5 if method == "exact" else 1e-3)
    assert on.A[0] == pytest.approx(0, abs=1e-7 if method == "exact" else 1e-3)


def test_a_2d_threshold_gives_the_limit():
    case = job(
        HOLES, period=[500, 500], harmonics=45, wavelength_nm=[500, 500 * (1 + 1e-13), 500 * (1 - 1e-13)]
    )
    assert np.ptp(rmopt.spectrum(case).T) < 1e-5


@BOTH
def test_a_mode_at_cutoff_inside_a_patterned_layer(polarization):
    faint = {"faint": {"eps": 2.25 + 1e-12}}
    case = job(
        [layer(300, "glass", shape("stripe", "faint", width=100))],
        period=400,
        materials=faint,
        wavelength_nm=600,
        polarization=polarization,
    )
    assert rmopt.spectrum(case).T[0] == pytest.approx(film([1, 2.25, 1], 300, 600)[2], abs=1e-7)


@BOTH
def test_normal_incidence_is_the_limit_of_oblique(polarization):
    case = job(grating(), polarization=polarization)
    assert worst(rmopt.spectrum(case), rmopt.spectrum(case.replace({"light.theta": 1e-7}))) < 1e-6


@BOTH
@pytest.mark.parametrize("method", ["exact", "coupled", "constant-background"])
@pytest.mark.parametrize("theta", [0, 30, 60, 89])
def test_no_slabs_is_fresnel(theta, polarization, method):
    spectrum = rmopt.spectrum(
        job(media={"above": "glass"}, theta=theta, polarization=polarization, wavelength_nm=900), method
    )
    r, _, transmittance = film([2.25, 1, 1], 0, 900, theta, polarization)
    assert spectrum.orders[0, 0].r[0, "sp".index(polarization)] == pytest.approx(r, abs=1e-9)
    assert spectrum.T[0] == pytest.approx(transmittance, abs=1e-9)


@pytest.mark.parametrize("theta", [90, 120, -90])
def test_grazing_light_is_refused(theta):
    with pytest.raises(rmopt.InputError, match=r"light\.theta"):
        job(theta=theta)


@pytest.mark.parametrize(
    "material", [{"n": "3.5-0.01j"}, {"eps": "12-0.1j"}, {"drude": {"plasma_mev": 9000, "damping_mev": -70}}]
)
def test_the_other_sign_convention_is_refused_unless_gain_is_asked_for(material):
    with pytest.raises(rmopt.InputError, match=r"materials\.odd.*gain.*exp\(-iωt\)"):
        job([layer(20, "odd")], materials={"odd": material})
    assert (rmopt.spectrum(job([layer(20, "odd")], materials={"odd": material | {"gain": True}})).A < 0).all()


@BOTH
@pytest.mark.parametrize(
    ("period", "host", "inclusion"),
    [
        (300, "Si", shape("stripe", width=0)),
        (300, "air", shape("stripe", "Si", width=300)),
        (300, "air", shape("stripe", "Si", width=1000, center=40)),
        (300, "Si", shape("stripe", "Si", width=120)),
        ([300, 300], "Si", shape("circle", radius=0)),
        ([300, 300], "Si", shape("rectangle", size=[0, 100])),
        ([300, 300], "Si", shape("polygon", vertices=[[0, 0], [50, 50], [100, 100]])),
        ([300, 300], "air", shape("rectangle", "Si", size=[300, 300], center=[70, 20])),
        ([300, 300], "air", shape("circle", "Si", radius=500)),
    ],
)
def test_a_shape_that_is_not_there_gives_the_uniform_layer(period, host, inclusion, polarization):
    spectrum = rmopt.spectrum(
        job([layer(170, host, inclusion)], period=period, theta=20, polarization=polarization)
    )
    expected = film([1, 13.03 + 0.033j, 1], 170, spectrum.wavelength_nm, 20, polarization)[2]
    np.testing.assert_allclose(spectrum.T, expected, atol=1e-9)


@BOTH
def test_thick_and_opaque_layers(polarization):
    tungsten = {"W": {"n": "3.2+3.5j"}}
    bulk = rmopt.spectrum(job([layer(1000, "W")], materials=tungsten, polarization=polarization))
    np.testing.assert_allclose(bulk.R, abs((2.2 + 3.5j) / (4.2 + 3.5j)) ** 2, atol=1e-9)
    slits = rmopt.spectrum(
        job([layer(1000, "W", shape("stripe", width=100))], materials=tungsten, polarization=polarization)
    )
    assert ((slits.A > 0) & (slits.A < 1)).all()
    deep = rmopt.spectrum(job([layer(1e5, "clear", shape("stripe", width=100))], polarization=polarization))
    np.testing.assert_allclose(deep.A, 0, atol=1e-8)


@BOTH
def test_a_layer_of_the_substrate_changes_nothing(polarization):
    plain, padded = (
        job(layers, media={"below": "glass"}, theta=10, polarization=polarization)
        for layers in (grating(), [*grating(), layer(1e5, "glass")])
    )
    assert worst(rmopt.spectrum(plain), rmopt.spectrum(padded)) < 1e-9


def test_rotating_structure_and_source_together_changes_nothing():
    def turned(angle):
        cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
        vectors = (np.array([[500, 0], [120, 430]]) @ [[cos, sin], [-sin, cos]]).tolist()
        hole = shape("ellipse", radii=[170, 90], angle=20 + angle)
        return job(
            [layer(200, "Si", hole)],
            period=vectors,
            harmonics=45,
            theta=25,
            phi=10 + angle,
            polarization="lcp",
            energy_mev=1300,
        )

    assert worst(rmopt.spectrum(turned(0)), rmopt.spectrum(turned(37))) < 1e-9


@pytest.mark.parametrize("scale", [1e-3, 1e4])
def test_scaling_all_lengths_changes_nothing(scale):
    def scaled(by):
        holes = [layer(200 * by, "Si", shape("circle", radius=120 * by))]
        return job(holes, period=[400 * by, 450 * by], harmonics=31, theta=15, phi=30, wavelength_nm=700 * by)

    assert worst(rmopt.spectrum(scaled(1)), rmopt.spectrum(scaled(scale))) < 1e-9


def test_cylinders_on_a_square_lattice_do_not_tell_s_from_p():
    s, p = (rmopt.spectrum(job(HOLES, period=[500, 500], harmonics=45, polarization=each)) for each in "sp")
    assert worst(s, p) < 1e-10


@BOTH
@METHODS
@pytest.mark.parametrize("below", ["glass", "gold"])
def test_amplitudes_follow_the_thin_film_formulas(polarization, method, below):
    case = job([layer(210, "Si")], media={"below": below}, theta=35, polarization=polarization)
    spectrum = rmopt.spectrum(case, method)
    r, t, transmittance = film(
        [1, 13.03 + 0.033j, 2.25 if below == "glass" else -25 + 1.6j],
        210,
        spectrum.wavelength_nm,
        35,
        polarization,
    )
    zero, own = spectrum.orders[0, 0], "sp".index(polarization)
    np.testing.assert_allclose([zero.r[:, own], zero.t[:, own], spectrum.T], [r, t, transmittance], atol=1e-7)
