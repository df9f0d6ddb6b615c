"""Sheets, against closed forms, the method of moments, and what any right answer must obey."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.constants import elementary_charge, fine_structure, hbar
from scipy.integrate import quad
from scipy.special import expit

import rmopt
from rmopt.fmm.solver import scattering_matrix
from rmopt.structure.sheets import BOLTZMANN, Graphene
from tests.fmm.berreman import Z0, berreman
from tests.fmm.ribbons import ribbons
from tests.fmm.tensor_helpers import exact, rows
from tests.helpers import HC, job, layer, shape, worst

pytestmark = pytest.mark.filterwarnings("ignore::rmopt.RmoptWarning")
GRAPHENE = {"g": {"graphene": {"fermi_mev": 400, "damping_mev": 3}}}
RIBBONS = [layer(0, "air", shape("stripe", "g", width=100))]
PLASMON = {
    "energy_mev": {"from": 105, "to": 135, "points": 7},
    "polarization": "p",
    "media": {"below": "glass"},
}


def test_a_free_sheet_of_the_universal_conductivity():
    found = exact(
        [layer(0, "s")], harmonics=1, materials={"s": {"sheet_siemens": elementary_charge**2 / 4 / hbar}}
    )
    np.testing.assert_allclose(found.T, (1 + np.pi * fine_structure / 2) ** -2, atol=1e-10)
    np.testing.assert_allclose([found.T[0], found.A[0]], [0.977463, 0.022409], atol=1e-6)


@pytest.mark.parametrize(
    "sigma", [(1e-3 + 2e-3j) * np.eye(2), np.array([[2e-3 + 1e-3j, 7e-4], [-5e-4, 1e-3]])]
)
@pytest.mark.parametrize(("period", "phi"), [(300, 0), ([300, 280], 50)])
def test_uniform_sheets_between_films(sigma, period, phi):
    given = rows(sigma) if sigma[0, 1] else rows(sigma)[0][0]
    r, t = berreman([(sigma, 0), (12 * np.eye(3), 80), (sigma, 0), (sigma, 0)], 700, 40, phi, 1.0, 2.25)
    for index, polarization in enumerate("sp"):
        found = exact(
            [layer(0, "s"), layer(80, "clear"), layer(0, "s")],
            [layer(0, "s")],
            period=period,
            harmonics=5,
            materials={"s": {"sheet_siemens": given}},
            media={"below": "glass"},
            wavelength_nm=700,
            theta=40,
            phi=phi,
            polarization=polarization,
        )
        expected = [np.sum(np.abs(each[:, index]) ** 2) for each in (r, t)]
        np.testing.assert_allclose([found.R[0], found.T[0]], expected, atol=1e-10)


@pytest.mark.parametrize(
    ("fermi", "damping", "kelvin", "energy"),
    [(400, 3, 300, 700), (0, 1, 300, 20), (-30, 10, 77, 70), (10, 2, 300, 1)],
)
def test_graphene_is_the_kubo_integral(fermi, damping, kelvin, energy):
    thermal, w = BOLTZMANN * kelvin, energy + 1j * damping

    def integrand(level):
        return (
            (expit((level + fermi) / thermal) - expit((fermi - level) / thermal)) * w / (w**2 - 4 * level**2)
        )

    ends = sorted({0, abs(fermi), energy / 2, 3000, np.inf})
    between = sum(quad(integrand, *each, complex_func=True, epsabs=1e-12)[0] for each in pairwise(ends))
    within = 2 * thermal * np.log(2 * np.cosh(fermi / 2 / thermal)) / w
    found = Graphene(fermi, damping, kelvin).conductance(np.array([energy]))
    assert found[0] == pytest.approx(4j * fine_structure * (within + between), rel=1e-9)


def test_graphene_is_analytic_across_the_real_axis_and_has_its_cold_limit():
    circle = 600 - 20j + 80 * np.exp(2j * np.pi * np.arange(64) / 64)
    warm = Graphene(310, 5, 300)
    assert warm.conductance(circle).mean() == pytest.approx(
        warm.conductance(np.array([600 - 20j]))[0], rel=1e-10
    )
    w = np.array([200, 900]) + 5j
    cold = 1 + 1j / np.pi * (np.log((w - 620) / (w + 620)) + 1240 / w)
    np.testing.assert_allclose(
        Graphene(310, 5, 0).conductance(w.real), np.pi * fine_structure * cold, rtol=1e-8
    )


def test_a_free_exciton_has_its_radiative_width():
    exciton = {"x": {"exciton": {"energy_mev": 1325, "radiative_mev": 3, "damping_mev": 1}}}
    case = job([layer(0, "x")], harmonics=1, materials=exciton)
    assert rmopt.spectrum(case, "exact").R[5] == pytest.approx((3 / 4) ** 2, abs=1e-12)
    np.testing.assert_allclose(rmopt.poles(case).energy_mev, [np.sqrt(1325**2 - 4) - 2j], atol=1e-7)


@pytest.fixture(scope="module")
def by_moments():
    energy = np.linspace(105, 135, 7)
    return (
        np.abs(
            ribbons(Graphene(400, 3, 300).conductance(energy), 100, 200, HC / energy, 1, 2.25, orders=3000)[1]
        )
        ** 2
    )


@pytest.mark.parametrize(
    ("period", "harmonics", "bound"), [(200, 21, 6e-3), (200, 51, 3e-4), ([200, 4], 31, 0.04)]
)
def test_a_ribbons_plasmon_converges_within_its_estimate(by_moments, period, harmonics, bound):
    found = exact(RIBBONS, period=period, harmonics=harmonics, materials=GRAPHENE, **PLASMON)
    assert by_moments.min() < 0.4
    assert np.abs(found.T - by_moments).max() < min(bound, found.truncation_error.max())


def test_a_discs_plasmon():
    """A lone disc has k·R = 1.0977, where k = 2·k0 / Im Z₀σ. Its neighbours lower that by 3%."""
    radius, wavelength = 50, 1e5

    def absorbed(k_radius):
        sigma = (0.05 + 1j) * 4 * np.pi * radius / (wavelength * k_radius * Z0)
        discs = [layer(0, "air", shape("circle", "s", radius=radius))]
        materials = {"s": {"sheet_siemens": str(sigma).strip("()")}}
        return exact(discs, period=[200, 200], harmonics=69, materials=materials, wavelength_nm=wavelength).A[
            0
        ]

    trials = np.array([1.02, 1.06, 1.10])
    curvature, slope, _ = np.polyfit(trials, [trial / absorbed(trial) for trial in trials], 2)
    assert -slope / (2 * curvature) == pytest.approx(0.97 * 1.0977, rel=0.005)


def test_ribbons_beside_a_metal_grating_and_on_a_uniaxial_film(monkeypatch):
    """The mesh and the currents in Fourier orders are two methods. A broad line lets both converge."""
    materials = {"g": {"sheet_siemens": "1e-3+1e-3j"}, "m": {"eps": "0.5+3j"}, "u": {"eps": [6, 6, 2]}}
    layers = [
        layer(50, "air", shape("stripe", "m", width=60)),
        layer(0, "g"),
        layer(20, "u"),
        *RIBBONS,
        layer(90, "u"),
    ]
    keys = {
        "period": 200,
        "materials": materials,
        "wavelength_nm": 900,
        "theta": 20,
        "phi": 30,
        "polarization": "p",
    }
    on_mesh = exact(layers, harmonics=21, **keys)
    monkeypatch.setattr("rmopt.fmm.chain.bodies_of", lambda stack: [])
    assert worst(on_mesh, exact(layers, harmonics=61, **keys)) < 3e-4


HOLES = [
    layer(
        0,
        "a",
        shape("polygon", "air", vertices=[[-120, -90], [150, -40], [10, 130]]),
        shape("circle", "b", radius=60, center=[200, 200]),
    )
]
STRIPES = [layer(0, "a", shape("stripe", "air", width=150), shape("stripe", "b", width=90, center=120))]


@pytest.mark.parametrize(("layers", "period"), [(STRIPES, 500), (HOLES, [500, 430])])
@pytest.mark.parametrize("seed", range(2))
def test_energy_balance_passivity_and_onsagers_relation(layers, period, seed):
    rng = np.random.default_rng(seed)
    part = (rng.normal(size=(2, 2)) + 1j * rng.normal(size=(2, 2))) / Z0
    lossless = 1j * (part @ part.conj().T * Z0)

    def open_part(sigma, loss, sign=1):
        materials = {
            "a": {"sheet_siemens": rows(sigma + loss * np.eye(2))},
            "b": {"sheet_siemens": f"{loss}+0.004j"},
        }
        light = {"wavelength_nm": 700, "theta": 10, "phi": 30 if sign > 0 else 210}
        case = job([*layers, layer(40, "glass")], period=period, harmonics=13, materials=materials, **light)
        zero_order = np.add.outer([0, case.basis().size], [0, 1]).ravel()
        return scattering_matrix(case.stack(), case.basis(), case.light.energies)[0][
            zero_order[:, None], zero_order
        ]

    np.testing.assert_allclose(np.linalg.svd(open_part(lossless, 0))[1], 1, atol=1e-7)
    forward = open_part(lossless, 1e-3)
    gains = np.linalg.svd(forward)[1]  # light with a node in the sheet keeps all its power
    assert gains.max() < 1 + 1e-9
    assert gains.min() < 0.99
    np.testing.assert_allclose(np.abs(forward), np.abs(open_part(lossless.T, 1e-3, -1)).T, atol=1e-7)


@pytest.mark.parametrize(
    ("pattern", "period"),
    [(shape("stripe", "g", width=100), 200), (shape("ellipse", "g", radii=[50, 70]), [200, 200])],
)
def test_symmetry_blocks_change_nothing(pattern, period):
    centred, moved = (
        exact(
            [layer(0, "air", pattern | {"center": center})],
            period=period,
            harmonics=21,
            materials=GRAPHENE,
            **PLASMON,
        )
        for center in ([0, 0], [31, 17])
    )
    assert worst(centred, moved) < 1e-6


@pytest.mark.parametrize("period", [200, [200, 200]])
def test_a_full_or_empty_pattern_is_the_uniform_sheet(period):
    keys = {"period": period, "harmonics": 9, "materials": GRAPHENE, **PLASMON}
    for width, uniform in ((200, "g"), (0, "air")):
        patterned = exact([layer(0, "air", shape("stripe", "g", width=width))], **keys)
        assert worst(patterned, exact([layer(0, uniform)], **keys)) < 1e-12


@pytest.mark.parametrize(
    ("layers", "period"),
    [
        ([layer(0, "g")], 200),
        (RIBBONS, 200),
        ([layer(0, "air", shape("circle", "g", radius=70))], [200, 200]),
        ([layer(30, "air", shape("stripe", "pec", width=100)), layer(0, "g")], 200),
    ],
)
def test_a_sheet_has_its_row_in_the_absorption_table(layers, period):
    keys = PLASMON | {"energy_mev": 120, "period": period, "materials": GRAPHENE}
    case = job([layer(50, "glass"), *layers, layer(50, "clear")], **keys)
    table = rmopt.fields(case, points=(3, 9)).absorption
    (sheet,) = [row for row in table if row["thickness_nm"] == 0]
    assert sheet["A"] == pytest.approx(rmopt.spectrum(case, "exact").A[0], abs=1e-7)
    assert sheet["A"] > 1e-4


@pytest.mark.parametrize(
    ("material", "thickness", "message"),
    [
        ({"sheet_siemens": 1e-3}, 0.34, r"layers\[0\].thickness: must be 0, since 's' is a sheet"),
        ({"sheet_siemens": 1e-3}, {"min": 0, "max": 1}, "thickness: must be 0"),
        ({"sheet_siemens": -1e-3}, 0, "sheet_siemens: gives gain"),
        ({"sheet_siemens": [[1e-4, 1e-3], [1e-3, 1e-4]]}, 0, "gives gain"),
        ({"sheet_siemens": 5e7}, 0, "not in S/m"),
        ({"sheet_siemens": 1e-3, "eps": 2}, 0, "only one of"),
        ({"sheet_siemens": [1e-3, 2e-3], "tilt": 3}, 0, "tilt: does not go with"),
        ({"graphene": {"fermi_mev": 300}}, 0, "graphene.damping_mev: is missing"),
        ({"exciton": {"energy_mev": 1320, "radiative_mev": 1, "damping_mev": 0}}, 0, "give it some damping"),
        ({"exciton": [{"energy_mev": 1320}]}, 0, r"exciton\[0\].radiative_mev: is missing"),
    ],
)
def test_bad_sheets_are_refused(material, thickness, message):
    with pytest.raises(rmopt.InputError, match=message):
        job([layer(thickness, "s")], materials={"s": material})


def test_no_medium_is_a_sheet():
    with pytest.raises(rmopt.InputError, match=r"stack\.below: 'g' is a sheet"):
        job([layer(10, "glass")], materials=GRAPHENE, media={"below": "g"})
