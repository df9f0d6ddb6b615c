"""Tensors, against Berreman's equation, published gratings, and what any right answer must obey."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import rmopt
from rmopt.fmm.solver import scattering_matrix
from tests.fmm.berreman import berreman
from tests.fmm.tensor_helpers import exact, random_tensor, rows, tensor
from tests.helpers import job, layer, shape, worst

pytestmark = pytest.mark.filterwarnings("ignore::rmopt.RmoptWarning")
OBLIQUE = {"theta": 25, "phi": 40, "wavelength_nm": 700}
STRIPE = [layer(180, "a", shape("stripe", "b", width=170, center=40))]
TRIANGLE = [layer(180, "a", shape("polygon", "b", vertices=[[-120, -90], [150, -40], [10, 130]]))]
PATTERNS = [(STRIPE, 500, 11), (TRIANGLE, [500, 430], 21)]


def two_tensors(seed, loss=0.0):
    rng = np.random.default_rng(seed)
    return random_tensor(rng, loss), 2 * random_tensor(rng, loss)


@pytest.mark.parametrize(("period", "harmonics"), [(300, 1), (300, 5), ([300, 280], 5)])
@pytest.mark.parametrize(("theta", "phi"), [(0, 0), (35, 0), (50, 110)])
def test_uniform_tensors_match_berreman(period, harmonics, theta, phi):
    (a, b), hyperbolic = two_tensors(theta, loss=0.1), np.diag([3, 3, -2 + 0.1j])
    r, t = berreman([(a, 200), (hyperbolic, 50), (b, 330)], 700, theta, phi, 1.0, 2.25)
    for polarization, jones in (("s", [1, 0]), ("p", [0, 1]), ([1, "1j"], np.array([1, 1j]) / 2**0.5)):
        found = exact(
            [layer(200, "a"), layer(50, "h"), layer(330, "b")],
            period=period,
            harmonics=harmonics,
            materials={"a": tensor(a), "b": tensor(b), "h": {"eps": [3, 3, "-2+0.1j"]}},
            media={"below": "glass"},
            wavelength_nm=700,
            theta=theta,
            phi=phi,
            polarization=polarization,
        )
        expected = [np.sum(np.abs(each @ jones) ** 2) for each in (r, t)]
        np.testing.assert_allclose([found.R[0], found.T[0]], expected, atol=1e-12)


def test_principal_values_are_any_materials_at_any_orientation():
    materials = {
        "o": {"sellmeier": {"b": [1.5], "c_um2": [0.01]}},
        "crystal": {"n": ["o", {"eps": 3.1}, 2.0], "tilt": 35, "azimuth": 70, "roll": 20},
    }
    axes = Rotation.from_euler("ZYZ", [70, 35, 20], degrees=True).as_matrix()
    eps = axes @ np.diag([1 + 1.5 * 0.49 / 0.48, 3.1, 4]) @ axes.T
    found = exact([layer(900, "crystal")], harmonics=1, materials=materials, **OBLIQUE)
    assert found.R[0] == pytest.approx(
        np.sum(np.abs(berreman([(eps, 900)], 700, 25, 40)[0][:, 0]) ** 2), abs=1e-12
    )


def test_the_anisotropic_trapezoid():
    """Popov's values, with the slope as a staircase."""
    widths = 300 + 200 * (np.arange(40) + 0.5) / 40
    orders = exact(
        [layer(15, "air", shape("stripe", "t", width=width)) for width in widths.tolist()],
        period=600,
        harmonics=41,
        materials={"t": {"eps": [[2.592, 0, -0.251], [0, 2.829, 0], [-0.251, 0, 2.592]]}},
        media={"below": "glass"},
        wavelength_nm=633,
        polarization="p",
    ).orders
    np.testing.assert_allclose(
        [orders[m, 0].T[0] for m in (0, 1, -1)], [0.538165, 0.322510, 0.124722], atol=1e-3
    )


def test_lis_gyrotropic_crossed_grating():
    def gyrotropic(g):
        return tensor([[2.25, g, 0], [-g, 2.25, 0], [0, 0, 2]])

    orders = exact(
        [layer(1000, "surround", shape("rectangle", "pillar", size=[1200, 700]))],
        period=[2400, 1400],
        harmonics=101,
        materials={"pillar": gyrotropic(-0.5j), "surround": gyrotropic(0.5j), "metal": {"n": "1+5j"}},
        media={"below": "metal"},
        wavelength_nm=1000,
        polarization="p",
    ).orders
    expected = {
        (0, 0): 0.2980,
        (1, 0): 0.1195,
        (2, 0): 0.0222,
        (0, -1): 0.0619,
        (1, -1): 0.0269,
        (1, 1): 0.0137,
    }
    np.testing.assert_allclose([orders[each].R[0] for each in expected], list(expected.values()), atol=3e-4)


@pytest.mark.parametrize(("layers", "period", "harmonics"), PATTERNS)
@pytest.mark.parametrize("eps", [6.0, -20 + 1j])
def test_a_multiple_of_the_identity_is_the_isotropic_material(layers, period, harmonics, eps):
    plain, tensors = (
        exact(layers, period=period, harmonics=harmonics, materials={"a": {"eps": 2}, "b": b}, **OBLIQUE)
        for b in ({"eps": str(eps)}, tensor(eps * np.eye(3)))
    )
    assert worst(plain, tensors) < 1e-7


def test_stripes_on_a_2d_lattice_take_lis_rule():
    materials = dict(zip("ab", map(tensor, two_tensors(1, loss=0.1))))
    line, plane = (
        exact(STRIPE, period=period, harmonics=11, materials=materials, **OBLIQUE)
        for period in (500, [500, 20])
    )
    assert worst(line, plane) < 1e-6


@pytest.mark.parametrize("seed", range(2))
def test_the_mesh_of_a_metal_grating_agrees_with_fourier_orders(seed, monkeypatch):
    """A weak metal, for which both converge, between a tilted film and with a tensor in its slits."""
    materials = dict(zip("ab", map(tensor, two_tensors(seed)))) | {"m": {"eps": "0.5+3j"}}
    layers = [layer(70, "b"), layer(100, "a", shape("stripe", "m", width=200)), layer(900, "b")]
    light = OBLIQUE | {"phi": 40 * seed, "polarization": "p"}
    on_mesh = exact(layers, period=500, harmonics=21, materials=materials, **light)
    monkeypatch.setattr("rmopt.fmm.chain.bodies_of", lambda stack: [])
    assert worst(on_mesh, exact(layers, period=500, harmonics=61, materials=materials, **light)) < 3e-4


def port_matrices(layers, period, harmonics, tensors, sign=1, metal="-30", **item):
    materials = dict(zip("ab", map(tensor, tensors))) | {"m": {"eps": metal}}
    light = {"wavelength_nm": 450, "theta": 20, "phi": 30 if sign > 0 else 210}
    case = job(layers, period=period, harmonics=harmonics, materials=materials, items=[item], **light)
    basis, energy = case.basis(), case.light.energies
    is_open = np.flatnonzero(basis.is_open(case.space.media.above, energy)[0])
    is_open = is_open[np.lexsort((sign * basis.lattice.orders[basis.order[is_open]]).T)]
    both = np.concatenate([is_open, basis.size + is_open])
    return scattering_matrix(case.stack(), basis, energy)[0][both[:, None], both]


METAL_GRATING = [layer(60, "b"), layer(80, "a", shape("stripe", "m", width=200))], 500, 11


@pytest.mark.parametrize("pattern", [*PATTERNS, METAL_GRATING])
@pytest.mark.parametrize("seed", range(2))
def test_energy_balance_passivity_and_onsagers_relation(pattern, seed):
    lossless = port_matrices(*pattern, two_tensors(seed))
    np.testing.assert_allclose(np.linalg.svd(lossless)[1], 1, atol=1e-8)
    lossy = two_tensors(seed, loss=0.2)
    forward = port_matrices(*pattern, lossy)
    assert np.linalg.svd(forward)[1].max() < 1
    # S(k, ε) = S(−k, εᵀ)ᵀ, but for the signs of the channels' directions.
    reversed_field, same_field = (
        np.abs(port_matrices(*pattern, each, sign=-1)).T for each in ([eps.T for eps in lossy], lossy)
    )
    np.testing.assert_allclose(np.abs(forward), reversed_field, atol=1e-8)
    assert np.abs(np.abs(forward) - same_field).max() > 1e-3


@pytest.mark.parametrize(
    ("item", "operation"),
    [
        ({"flip": True}, np.diag([1, 1, -1])),
        ({"mirror": True}, np.diag([-1, 1, 1])),
        ({"rotate": 90}, np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]])),
    ],
)
def test_an_items_orientation_turns_its_tensors(item, operation):
    pillars, tensors = [layer(180, "a", shape("circle", "b", radius=150))], two_tensors(3)
    by_hand = port_matrices(pillars, [500, 500], 9, [operation @ each @ operation.T for each in tensors])
    np.testing.assert_allclose(port_matrices(pillars, [500, 500], 9, tensors, **item), by_hand, atol=1e-10)


@pytest.mark.parametrize(
    "orientation", [{}, {"tilt": 30}, {"tilt": 30, "azimuth": 90}, {"tilt": 90, "azimuth": 25}]
)
@pytest.mark.parametrize(
    ("pattern", "period"),
    [
        (shape("stripe", "c", width=170), 500),
        (shape("stripe", "gold", width=170), 500),
        (shape("circle", "c", radius=150), [500, 430]),
    ],
)
def test_symmetry_blocks_change_nothing(orientation, pattern, period):
    """Off the origin, the pattern has no symmetry that the solver uses."""
    materials = {"c": {"n": [1.6, 1.9, 2.3], **orientation}}
    centred, moved = (
        exact(
            [layer(150, "glass", pattern | {"center": center}), layer(120, "c")],
            period=period,
            harmonics=9,
            materials=materials,
            wavelength_nm=480,
            polarization=[1, "0.5j"],
        )
        for center in ([0, 0], [31, 17])
    )
    assert worst(centred, moved) < 1e-7


@pytest.mark.parametrize("pattern", [*PATTERNS, METAL_GRATING, ([layer(180, "a")], 500, 3)])
def test_the_vertical_field_at_a_face(pattern):
    """D_z is continuous, so ε·E in a tensor gives E_z in the air above it."""
    layers, period, harmonics = pattern
    a, b = two_tensors(4)
    materials = {"a": tensor(a), "b": tensor(b), "m": {"eps": -30}}
    case = job(
        [layer(100, "b"), *layers],
        period=period,
        harmonics=harmonics,
        materials=materials,
        items=[{"shift": 50}],
        **OBLIQUE,
    )
    above, inside = (rmopt.fields(case, plane="xy", position=z, points=(5, 3)).E for z in (-1e-7, 1e-7))
    tolerance = 2e-2 if pattern is METAL_GRATING else 1e-6
    np.testing.assert_allclose(np.tensordot(b[2], inside, 1), above[2], atol=tolerance)


def test_a_pattern_without_contrast_has_the_fields_of_the_uniform_tensor():
    a = two_tensors(5)[0]
    materials = {"a": tensor(a), "b": tensor(a + 1e-9 * np.eye(3))}
    for layers, period, harmonics in PATTERNS:
        patterned, uniform = (
            rmopt.fields(
                job(
                    each,
                    period=period,
                    harmonics=harmonics,
                    materials=materials,
                    items=[{"shift": 50}],
                    **OBLIQUE,
                ),
                points=(3, 6),
            ).E
            for each in (layers, [layer(180, "a")])
        )
        np.testing.assert_allclose(patterned, uniform, atol=1e-6)


@pytest.mark.parametrize(
    ("material", "message"),
    [
        ({"eps": [2, 2]}, r"materials.c.eps: must be a number or \[xx, yy, zz\]"),
        ({"n": rows(np.eye(3))}, "given as `eps`"),
        ({"eps": [2, 2, "-0.1j+2"]}, "gives gain"),
        ({"eps": [["2+0.1j", "0.5j", 0], ["0.5j", "2+0.1j", 0], [0, 0, 2]]}, "gives gain for some direction"),
        ({"eps": [2, 0, 2]}, r"eps\[1\]: ε is zero"),
        ({"eps": [2, True, 2]}, r"eps\[1\]: True is not a number"),
        ({"n": ["glas", 2, 2]}, r"n\[0\].*glas"),
        ({"n": ["c", 2, 2]}, r"n\[0\]: is itself a tensor"),
        ({"eps": [{"sheet_siemens": 1e-3}, 2, 2]}, "is a sheet"),
        ({"eps": 2, "tilt": 10}, "tilt: goes with a tensor"),
    ],
)
def test_bad_tensors_are_refused(material, message):
    with pytest.raises(rmopt.InputError, match=message):
        job([layer(100, "c")], materials={"c": material})


@pytest.mark.parametrize("key", ["above", "spacer", "below"])
def test_the_media_must_be_isotropic(key):
    with pytest.raises(rmopt.InputError, match=f"stack.{key}: 'c' is anisotropic"):
        job([layer(100, "glass")], materials={"c": {"n": [2, 2, 2.1]}}, media={key: "c"})
