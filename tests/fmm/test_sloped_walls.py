"""Sloped walls in the exact solver."""

import gdstk
import numpy as np
import pytest
import shapely

import rmopt
from rmopt.structure.regions import visible_regions
from rmopt.structure.slopes import cut_at
from tests.fmm.sloped import exact, sloped, staircase
from tests.fmm.tensor_helpers import random_tensor, tensor
from tests.helpers import job, layer, shape, worst

pytestmark = pytest.mark.filterwarnings("ignore::rmopt.RmoptWarning")
LIGHT = {"wavelength_nm": 900, "period": 600, "media": {"below": "glass"}}
CONICAL = LIGHT | {"theta": 20, "phi": 35, "polarization": [1, "1j"]}
CROSSED = CONICAL | {"period": [600, 600], "harmonics": 9}


def stripe(width, material="clear", center=0.0):
    return shape("stripe", material, width=max(width, 0.0), center=center)


def trapezoid(eps, **keys):
    """From Popov's book, as gyptis quotes it: 300 nm wide at the top and 500 nm at the bottom."""
    bars = sloped(np.degrees(np.arctan(1 / 6)), 600, "air", stripe(400, "bar"))
    return exact([bars], materials={"bar": {"eps": eps}}, **LIGHT | {"wavelength_nm": 633}, **keys)


@pytest.mark.parametrize("keys", [{"harmonics": 31}, {"harmonics": "auto", "accuracy": 2e-4}])
def test_the_trapezoid_in_s_light(keys):
    found = trapezoid(2.829, theta=[0, 20], **keys)
    np.testing.assert_allclose(found.orders[0, 0].T[:, 0], [0.585235, 0.575625], atol=2e-4)


def test_the_anisotropic_trapezoid_in_p_light():
    eps = [[2.592, 0, -0.251], [0, 2.829, 0], [-0.251, 0, 2.592]]
    orders = trapezoid(eps, polarization="p", harmonics=31, accuracy=1e-3).orders
    found = [orders[m, 0].T[0] for m in (0, 1, -1)]
    np.testing.assert_allclose(found, [0.538165, 0.322510, 0.124722], atol=6e-4)


def test_the_true_normal_gives_what_a_staircase_tends_to():
    """A staircase's error falls as 1/harmonics, so two counts give its limit."""
    keys = LIGHT | {"polarization": "p", "theta": 10, "materials": {"m": {"eps": 6}}}
    few, many = (
        exact(staircase(25, 200, "air", lambda out: [stripe(250 + 2 * out, "m")], n), harmonics=n, **keys).R[
            0
        ]
        for n in (21, 41)
    )
    limit = (41 * many - 21 * few) / 20
    found = exact([sloped(25, 200, "air", stripe(250, "m"))], harmonics=21, accuracy=1e-3, **keys).R[0]
    assert abs(found - limit) < abs(few - limit) / 3


@pytest.mark.parametrize(
    ("material", "polarization"), [("Si", "s"), ("Si", "p"), ("gold", "p"), ("pec", "p")]
)
def test_the_estimate_covers_the_slices(material, polarization):
    slab, keys = [sloped(20, 150, "air", stripe(280, material))], LIGHT | {"polarization": polarization}
    coarse, fine = exact(slab, harmonics=15, **keys), exact(slab, harmonics=27, accuracy=3e-3, **keys)
    assert worst(coarse, fine) < coarse.truncation_error[0] < 40 * worst(coarse, fine)


def test_a_finer_accuracy_gives_more_slices():
    slab, keys = [sloped(20, 300, "air", stripe(280))], LIGHT | {"harmonics": 15}
    reference = exact(staircase(20, 300, "air", lambda out: [stripe(280 + 2 * out)], 120), **keys)
    errors = [worst(exact(slab, accuracy=each, **keys), reference) for each in (1e-2, 1e-4)]
    assert errors[1] < min(errors[0] / 5, 1e-4)


@pytest.mark.parametrize(
    ("shapes", "keys"), [([stripe(250)], CONICAL), ([shape("rectangle", "Si", size=[200, 300])], CROSSED)]
)
def test_a_vanishing_slope_is_a_vertical_wall(shapes, keys):
    upright = exact([layer(200, "air", *shapes)], **keys)
    assert worst(exact([sloped(1e-9, 200, "air", *shapes)], **keys), upright) < 1e-9


@pytest.mark.parametrize("seed", range(4))
def test_energy_flips_and_reciprocity(seed):
    """The stripes overlap, close up and merge. Odd seeds have tensors, whose transpose Onsager asks for."""
    rng = np.random.default_rng(seed)
    eps = random_tensor(rng) if seed % 2 else 5 * np.eye(3)
    angle = rng.uniform(-40, 40)
    shapes = [stripe(rng.uniform(40, 300), name, rng.uniform(0, 600)) for name in ("m", "clear", "m")]

    def solved(angle, eps, **keys):
        material = tensor(eps) if seed % 2 else {"eps": eps[0, 0]}
        return exact([sloped(angle, 250, "air", *shapes)], materials={"m": material}, harmonics=9, **keys)

    keys = CONICAL | {"polarization": "unpolarized"}
    found, mirror = solved(angle, eps, **keys), np.diag([1, 1, -1])
    assert abs(found.A[0]) < 1e-10
    assert worst(solved(-angle, mirror @ eps @ mirror, items=[{"flip": True}], **keys), found) < 1e-10
    backwards = solved(angle, eps.T, **keys | {"phi": 215})
    assert backwards.orders[0, 0].R[0] == pytest.approx(found.orders[0, 0].R[0], abs=1e-10)
    assert solved(angle, eps + 0.05j * np.eye(3), **keys).A[0] > 0


def test_one_wall_written_in_two_ways():
    """A groove is the ridge beside it with the opposite angle, and two stripes that overlap are one."""
    ridge = exact([sloped(15, 200, "air", stripe(250))], **CONICAL)
    groove = exact([sloped(-15, 200, "clear", stripe(350, "air", 300))], **CONICAL)
    halves = exact([sloped(15, 200, "air", stripe(200, center=-25), stripe(200, center=25))], **CONICAL)
    assert max(worst(ridge, groove), worst(ridge, halves)) < 1e-10


@pytest.mark.parametrize("width", [60, 560], ids=["closes", "merges"])
def test_a_stripe_that_ends_inside_its_layer(width):
    keys = LIGHT | {"harmonics": 11}
    reference = exact(staircase(30, 300, "air", lambda out: [stripe(width + 2 * out)], 150), **keys)
    assert worst(exact([sloped(30, 300, "air", stripe(width))], accuracy=1e-5, **keys), reference) < 5e-4


def test_cones_and_pyramids():
    def shapes_at(out):
        size = [max(each + 2 * out, 0) for each in (60, 300)]
        return [
            shape("circle", "glass", radius=150 + out),
            shape("rectangle", "glass", size=size, center=[260, 0]),
        ]

    reference = exact(staircase(20, 250, "air", shapes_at, 24), **CROSSED)
    found = exact([sloped(20, 250, "air", *shapes_at(0))], accuracy=1e-4, **CROSSED)
    assert (
        worst(found, reference)
        < 2e-4
        < worst(exact([layer(250, "air", *shapes_at(0))], **CROSSED), reference)
    )


def area_at(drawn, out):
    """Of the shapes in one cell, with their walls `out` nm further out."""
    stack = job([sloped(45, 100, "air", drawn)], period=[600, 600], harmonics=1).stack()
    section = cut_at(stack.items[0].slab.layers[0], out / 100, stack.lattice)
    return shapely.union_all([region for _, region in visible_regions(section, stack.lattice)[0]]).area


def test_a_polygon_splits_and_closes_round_a_hole():
    half = [[-200, -100], [-50, -100], [-50, -10], [50, -10], [50, -100], [200, -100]]
    dumbbell = shape("polygon", "Si", vertices=half + [[-x, -y] for x, y in half])
    assert area_at(dumbbell, -20) == pytest.approx(2 * 110 * 160)
    upper = [[200, 10], [100, 10], [100, 100], [-100, 100]], [[-200, 200], [200, 200]]
    ring = upper[0] + [[x, -y] for x, y in upper[0][::-1]] + [[x, -y] for x, y in upper[1][::-1]] + upper[1]
    assert area_at(shape("polygon", "Si", vertices=ring), 20) == pytest.approx(440**2 - 160**2)


@pytest.mark.parametrize("out", [-20, 30])
def test_drawings_have_no_walls_at_their_seams(out, tmp_path):
    """Each is a membrane with a square hole, which reaches the cell's edges and is stored in pieces."""
    pixels = np.ones((6, 6), int)
    pixels[1:3, 2:4] = 0
    library = gdstk.Library(unit=1e-9, precision=1e-12)
    membrane = gdstk.boolean(
        gdstk.rectangle((0, 0), (600, 600)), gdstk.rectangle((50, 90), (250, 290)), "not"
    )
    library.new_cell("CELL").add(*membrane)
    library.write_gds(path := tmp_path / "membrane.gds")
    for drawn in (shape("pixels", "Si", data=pixels.tolist()), shape("gds", "Si", file=str(path))):
        assert area_at(drawn, out) == pytest.approx(600**2 - (200 - 2 * out) ** 2, rel=1e-6)


def test_a_row_of_pixels_is_its_stripes():
    """The first stripe lies across the cell's edge. It covers the glass, which is listed before it."""
    pixels = {"kind": "pixels", "materials": ["glass", "clear", "air"], "data": [[1, 0, 0, 2, 2, 1]]}
    stripes = [stripe(400, "glass", -200), stripe(200, "clear", 300)]
    found, expected = (exact([sloped(-25, 200, "air", *each)], **CONICAL) for each in ([pixels], stripes))
    assert worst(found, expected) < 1e-10


def test_bad_angles_are_refused():
    with pytest.raises(rmopt.InputError, match=r"layers\[0\]\.wall_angle.*80"):
        job([sloped(88, 100, "air", stripe(100))])
    with pytest.raises(rmopt.InputError, match=r"wall_angle.*no walls"):
        job([sloped(5, 0, "air", stripe(100, "s"))], materials={"s": {"sheet_siemens": 1e-4}})
