"""Where the light goes, against `tmm`, closed forms, integrals of the fields, and invariances."""

import numpy as np
import pytest
import tmm

import rmopt
from tests.fmm.test_plates import plate
from tests.helpers import job, layer, shape
from tests.moire.stacks import SQUARE, bars, bilayer, holes, stack, supercell

pytestmark = pytest.mark.filterwarnings("ignore::rmopt.RmoptWarning")

MATERIALS = {
    "a": {"eps": "6+0.8j"},
    "b": {"eps": "3+0.4j"},
    "twin": {"eps": "6+0.8j"},
    "haze": {"n": "1.5+4e-5j"},
    "mist": {"eps": "1.5+0.1j"},
    "crystal": {"eps": ["4+0.5j", "5+0.1j", "3+0.3j"], "tilt": 35, "azimuth": 20},
    "gyro": {"eps": [["4+0.2j", "0.5j", 0], ["-0.5j", "4+0.2j", 0], [0, 0, "4+0.2j"]]},
    "skin": {"sheet_siemens": "4e-4+2e-4j"},
    "film": {"sheet_siemens": "2e-4+5e-4j"},
}
CELL = [[500, 0], [0, 450]]


def stripes(host, guest, thickness=120, **keys):
    return [layer(thickness, host, shape("stripe", guest, width=190, center=40)) | keys]


def discs(host, guest, thickness=120, **keys):
    return [layer(thickness, host, shape("circle", guest, radius=130)) | keys]


def pair(upper, lower, period=500, harmonics=9, item=None, **keys):
    shift = 70 if np.ndim(period) == 0 else [70, 30]
    return job(
        upper,
        lower,
        period=period,
        harmonics=harmonics,
        items=[{"gap": 50}, {"gap": 160, "shift": shift} | (item or {})],
        materials=MATERIALS,
        **{"wavelength_nm": [900.0], "theta": 20, "phi": 30, "polarization": "lcp"} | keys,
    )


def absorbed(case):
    return rmopt.absorption(case, workers=1)


def intensity(case, item=2, **keys):
    return rmopt.intensity(case, item, workers=1, **keys).intensity


# Each has two absorbers in one layer. The last name is that of one of them.
KINDS = {
    "1D": (pair(stripes("a", "b"), stripes("b", "air"), media={"below": "glass"}), "a"),
    "2D": (pair(discs("a", "b"), discs("b", "air"), CELL), "a"),
    "symmetric": (pair(discs("a", "b"), discs("b", "air"), CELL, item={"shift": 0}, theta=0, phi=0), "a"),
    "lossy spacer": (pair(stripes("a", "b"), stripes("b", "air"), media={"spacer": "mist"}), "a"),
    "metal": (pair(stripes("a", "gold", 40), stripes("a", "air"), phi=0, polarization="p"), "a"),
    "conical metal": (pair(stripes("a", "gold", 40), stripes("a", "air"), media={"spacer": "mist"}), "a"),
    "sloped": (pair(stripes("a", "b", wall_angle=15), stripes("b", "air")), "a"),
    "sloped 2D": (pair(discs("a", "b", wall_angle=10), discs("b", "air"), CELL, 5), "a"),
    "tensors": (pair(stripes("crystal", "gyro"), stripes("gyro", "air"), item={"flip": True}), "gyro"),
    "tensors 2D": (pair(discs("crystal", "gyro"), discs("gyro", "air"), CELL), "gyro"),
    "sheets": (pair(stripes("skin", "film", 0), stripes("a", "air")), "film"),
    "sheets 2D": (pair(discs("skin", "film", 0), discs("a", "air"), CELL), "film"),
    "plates": (
        pair(
            stripes("a", "b"), stripes("b", "air"), media={"cover": plate("haze"), "substrate": plate("haze")}
        ),
        "a",
    ),
    "twist": (pair(stripes("a", "b"), stripes("b", "air"), harmonics=5, item={"twist": 25}), "a"),
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_parts_sum_to_a(kind):
    case, _ = KINDS[kind]
    found, spectrum = absorbed(case), rmopt.spectrum(case, workers=1)
    assert pytest.approx(spectrum.A, abs=1e-9) == found.A
    assert sum(found.by_material.values()) == pytest.approx(spectrum.A, abs=1e-3 if kind == "twist" else 1e-8)
    assert min(each.min() for each in found.by_material.values()) > 1e-4


@pytest.mark.parametrize("seed", range(6))
def test_films_absorb_as_in_tmm(seed):
    rng = np.random.default_rng(seed)
    index = np.array([1.2, *rng.uniform(1.3, 3.5, 4) + 0.3j * rng.random(4)])
    thickness, theta, polarization = rng.uniform(20, 200, 3), rng.uniform(0, 75), "sp"[seed % 2]
    layers = [layer(each, f"m{at + 1}") for at, each in enumerate(thickness)]
    found = absorbed(
        job(
            layers[:2],
            layers[2:],
            materials={f"m{at}": {"n": str(complex(each))} for at, each in enumerate(index)},
            media={"above": "m0", "below": "m4"},
            wavelength_nm=700,
            theta=theta,
            polarization=polarization,
        )
    )
    solved = tmm.coh_tmm(polarization, index, [np.inf, *thickness, np.inf], np.radians(theta), 700)
    wanted = tmm.absorp_in_each_layer(solved)
    assert np.ravel([found.by_material[f"m{at}"] for at in range(1, 5)]) == pytest.approx(
        wanted[1:], abs=1e-9
    )
    assert np.ravel(found.by_item) == pytest.approx([wanted[1] + wanted[2], wanted[3]], abs=1e-9)


@pytest.mark.parametrize("polarization", "sp")
def test_films_between_plates_absorb_as_in_tmm(polarization):
    index, thickness = (
        [1, 1.5 + 2e-5j, 2 + 0.1j, 3 + 0.2j, 1.7 + 3e-5j, 1],
        [np.inf, 1e6, 80, 60, 2e6, np.inf],
    )
    found = absorbed(
        job(
            [layer(80, "m2"), layer(60, "m3")],
            materials={f"m{at}": {"n": str(complex(each))} for at, each in enumerate(index)},
            media={"cover": plate("m1", 1e6), "substrate": plate("m4", 2e6)},
            wavelength_nm=700,
            theta=40,
            polarization=polarization,
        )
    )
    solved = tmm.inc_tmm(polarization, index, thickness, list("iiccii"), np.radians(40), 700)
    parts = np.ravel([found.by_material[f"m{at}"] for at in range(1, 5)])
    assert parts == pytest.approx(tmm.inc_absorp_in_each_layer(solved)[1:-1], abs=1e-5)


@pytest.mark.parametrize("height", [0, 90, 400])
def test_the_standing_wave_over_a_perfect_mirror(height):
    theta = np.array([0, 35, 70])
    case = job(
        [layer(100, "pec")],
        items=[{"gap": 400}],
        media={"above": "glass", "spacer": "glass"},
        wavelength_nm=800,
        theta=theta.tolist(),
    )
    cos = np.cos(np.radians(theta))[:, None]
    sine_squared = np.sin(2 * np.pi * 1.5 / 800 * cos * height) ** 2
    in_plane, vertical = 4 * cos**2 * sine_squared, 4 * (1 - cos**2) * (1 - sine_squared)
    for polarization, component, wanted in [
        ("s", "all", 4 * sine_squared),
        ("p", "xy", in_plane),
        ("p", "z", vertical),
        ("unpolarized", "all", (4 * sine_squared + in_plane + vertical) / 2),
    ]:
        lit = case.replace({"light.polarization": polarization})
        assert intensity(lit, 1, height=height, component=component) == pytest.approx(wanted, abs=1e-4)


@pytest.mark.parametrize("kind", ["1D", "2D", "lossy spacer", "tensors"])
def test_an_intensity_is_the_mean_of_the_fields(kind):
    case = KINDS[kind][0]
    field = rmopt.fields(case, plane="xy", position=50 + 120 + 160 - 40, points=(25, 25)).E[:, :-1, :-1]
    squares = (np.abs(field) ** 2).mean(axis=(1, 2))
    assert intensity(case, height=40) == pytest.approx(squares.sum(), rel=1e-8)
    assert intensity(case, fraction=0.25, component="z") == pytest.approx(squares[2], rel=1e-8)


def emission(case, height):
    """Of incoherent dipoles along y on a plane between two slabs in air, relative to that with no slabs.

    Their current has every order's wavevector, and each is sent out through the two slabs' S-matrices.
    """
    upper, lower = case.tables["stack"]["items"]
    parts = (case.replace({"stack.items": [each | {"gap": 0}]}) for each in (upper, lower))
    (above, channels), (below, _) = map(rmopt.s_matrix, parts)
    own = [at for at, each in enumerate(channels) if each[2] == "s"]
    top, bottom, orders = own, np.add(own, len(channels)), np.array([channels[at][0] for at in own])
    light, period = case.tables["light"], case.tables["lattice"]["period"]
    (wavelength,) = light["wavelength_nm"]
    kz = np.sqrt(1 - (np.sin(np.radians(light["theta"])) + orders * wavelength / period) ** 2 + 0j)
    to_upper, to_lower = (
        np.exp(2j * np.pi * kz * each / wavelength) for each in (lower["gap"] - height, height)
    )
    ceiling = to_upper[:, None] * above[0][np.ix_(bottom, bottom)] * to_upper
    floor, one = to_lower[:, None] * below[0][np.ix_(top, top)] * to_lower, np.eye(len(own))
    rising = np.linalg.solve(one - floor @ ceiling, (one + floor) / np.sqrt(kz))
    leaving = (above[0][np.ix_(top, bottom)] * to_upper @ rising)[orders == 0]
    return (np.abs(leaving) ** 2).sum() * kz[orders == 0].real


@pytest.mark.parametrize("theta", [12, -50])
def test_an_intensity_is_the_emission_back_along_the_incident_ray(theta):
    case = pair(stripes("a", "air"), stripes("b", "Si"), theta=theta, phi=0, polarization="s")
    backwards = case.replace({"light.theta": -theta})
    assert intensity(case, height=30) == pytest.approx(emission(backwards, 30), rel=1e-9)
    assert intensity(case, height=30) != pytest.approx(emission(case, 30), rel=1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_random_stacks_absorb_by_item_what_their_fields_say(seed):
    """`fields` takes eigenmodes, where the probes take S-matrices found by doubling."""
    rng, pattern = np.random.default_rng(seed), discs if seed % 2 else stripes

    def layers():
        hosts = rng.choice(["a", "b", "glass", "crystal", "gyro"], 3).tolist()
        sheet = [layer(0, "skin")] * rng.integers(2)
        return [*pattern(*hosts[:2], rng.uniform(30, 150)), *sheet, layer(rng.uniform(10, 80), hosts[2])]

    item, angles = {"flip": bool(rng.integers(2))}, {"theta": rng.uniform(0, 60), "phi": rng.uniform(0, 360)}
    case = pair(layers(), layers(), CELL if seed % 2 else 500, item=item, media={"below": "a"}, **angles)
    found, rows = absorbed(case), rmopt.fields(case, points=(2, 2)).absorption
    by_item = [sum(row["A"] for row in rows if row["item"] == item) for item in (1, 2)]
    assert np.ravel(found.by_item) == pytest.approx(by_item, abs=1e-8)
    assert sum(found.by_material.values()) == pytest.approx(1 - found.R, abs=1e-8)
    assert min(each.min() for each in found.by_material.values()) > 0


def test_a_share_is_the_integral_of_the_loss():
    case = pair(stripes("a", "b"), stripes("air", "clear"), harmonics=31, theta=20, phi=0, polarization="s")
    cut = rmopt.fields(case, points=(500, 1200))
    cell = np.diff(cut.x[0, :2]) * np.diff(cut.z[:2, 0]) / 500
    in_layer, in_stripe = (cut.z > 50) & (cut.z < 170), np.abs(cut.x - 40) < 95
    loss = (np.abs(cut.E) ** 2).sum(axis=0) * cell * 2 * np.pi / 900 / np.cos(np.radians(20)) * in_layer
    found = absorbed(case).by_material
    assert found["b"] == pytest.approx(0.4 * loss[in_stripe].sum(), rel=0.015)
    assert found["a"] == pytest.approx(0.8 * loss[~in_stripe].sum(), rel=0.015)


@pytest.mark.parametrize("kind", ["1D", "2D", "metal", "sloped"])
def test_a_weak_absorber_takes_what_the_rest_lose(kind):
    """With no other loss, the whole stack's A is an independent measure of that material's."""
    faint = {"materials.a.eps": "6+1e-5j", "materials.b.eps": "3+1e-5j", "materials.gold.eps": "-25+1e-5j"}
    case = KINDS[kind][0].replace(faint)
    alone = case.replace({"materials.b.eps": 3, "materials.gold.eps": -25})
    assert absorbed(case).by_material["a"] == pytest.approx(rmopt.spectrum(alone, workers=1).A, rel=2e-3)


def test_equal_materials_are_told_apart():
    found = absorbed(pair(stripes("a", "twin"), [layer(50, "glass")])).by_material
    assert found["twin"] / found["a"] == pytest.approx(190 / 310, rel=1e-6)


def test_an_intensity_is_what_a_faint_sheet_absorbs():
    """A sheet takes Z₀σ·|E_xy|² per unit of incident |E|²·cos θ. That holds with plates and twists too."""
    for kind in ("plates", "twist", "metal"):
        case = KINDS[kind][0]
        upper, lower = case.tables["stack"]["items"]
        with_sheet = case.replace(
            {
                "materials.faint": {"sheet_siemens": 1e-9},
                "slabs.faint": {"layers": [layer(0, "faint")]},
                "stack.items": [upper, {"slab": "faint", "gap": 100}, lower | {"gap": 60}],
            }
        )
        wanted = absorbed(with_sheet).by_item[1] * np.cos(np.radians(20)) / 376.730313e-9
        assert intensity(case, height=60, component="xy") == pytest.approx(wanted, rel=2e-3), kind


def test_a_commensurate_twist_is_its_supercell():
    twist, keys = np.degrees(np.arctan2(4, 3)), {"f": 0.45, "materials": {"nitride": {"eps": "2+0.1j"}}}
    twisted = bilayer(holes(), twist, period=SQUARE, harmonics=21, **keys)
    whole = supercell(np.array(SQUARE), [[2, 1], [-1, 2]], twist, harmonics=101, **keys)
    assert np.ravel(absorbed(twisted).by_item) == pytest.approx(np.ravel(absorbed(whole).by_item), rel=3e-3)
    assert intensity(twisted) == pytest.approx(intensity(whole), rel=3e-3)


def test_a_gap_inside_a_twisted_stack_is_that_of_its_own_lattice():
    """The third grating is too faint to matter."""
    items = [{}, {"gap": 200, "shift": 100}, {"gap": 300, "twist": 30}]
    slabs, keys = [bars("lossy"), bars("Si"), bars("faint")], {"materials": {"faint": {"eps": 1 + 1e-7}}}
    twisted, plain = (stack(*slabs[:n], items=items[:n], theta=10, phi=25, **keys) for n in (3, 2))
    assert intensity(twisted) == pytest.approx(intensity(plain), rel=1e-5)
    assert np.ravel(absorbed(twisted).by_item[:2]) == pytest.approx(
        np.ravel(absorbed(plain).by_item), rel=1e-5
    )


def silicon_bars(harmonics=21, polarization="p"):
    keys = {"wavelength_nm": [900.0], "theta": 10, "polarization": polarization}
    return job(stripes("Si", "air"), period=500, harmonics=harmonics, items=[{"gap": 100}], **keys)


@pytest.mark.parametrize("height", [0, 1])
def test_the_estimate_of_an_intensity_allows_for_corners_near_its_plane(height):
    coarse, fine = (rmopt.intensity(silicon_bars(n), 1, height=height, workers=1) for n in (21, 321))
    error = abs(coarse.intensity[0] - fine.intensity[0]) / max(coarse.intensity[0], 1)
    assert error < coarse.truncation_error[0] < 6 * error


@pytest.mark.parametrize(
    ("height", "polarization", "warns"), [(0, "p", True), (5, "p", False), (0, "s", False)]
)
def test_a_plane_through_singular_corners_is_pointed_out(height, polarization, warns, recwarn):
    intensity(silicon_bars(polarization=polarization), 1, height=height)
    assert any("patterned face" in str(each.message) for each in recwarn) == warns
