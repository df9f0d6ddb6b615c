"""Sloped walls through the rest: gradients, batches, entries, poles, twists, fields and designs."""

import numpy as np
import pytest

import rmopt
from rmopt.problem.genes import genome_of
from rmopt.scoring.direct import DirectScorer
from rmopt.scoring.exact import exact_scores
from tests.fmm.sloped import exact, sloped, staircase
from tests.helpers import goal, job, layer, shape, worst
from tests.scoring.test_gradients import case, values

pytestmark = pytest.mark.filterwarnings("ignore::rmopt.RmoptWarning")
LIGHT = {"wavelength_nm": 900, "polarization": "p", "theta": 15}
CRYSTAL = {"crystal": {"n": [1.5, 1.7, 2.1], "tilt": 30}}
BARS = sloped(12, 120, "air", shape("stripe", "Si", width=140))
NOTCHED = [[-150, -99], ["w/2", -99], ["w/2", 120], [10, 120], [0, -90], [-10, 120], [-150, 120]]
SHAPES = {
    "stripe": (shape("stripe", "Si", width="w"), "a"),
    "crystal": (shape("stripe", "crystal", width="w"), "a"),
    "metal": (shape("stripe", "gold", width="w"), "a"),
    "row": (shape("pixels", "Si", data=[[1, 0, 1, 0, 0, 1]], center="w/9"), "a"),
    "cone": (shape("circle", "Si", radius="w/2"), ["a", 610]),
    "polygon": (shape("polygon", "Si", vertices=NOTCHED), ["a", 610]),
    "map": (shape("pixels", "Si", data=[[1, 1, 1], [1, 0, 1], [0, 1, 1]], center=["w/9", 7]), ["a", 610]),
}


def varied(name, parameters, **more):
    drawn, period = SHAPES[name]
    layers = [sloped("angle", "h", "air", drawn), layer(40, "glass", shape("stripe", width=100))]
    materials = CRYSTAL if name == "crystal" else {}
    return case(parameters, layers, period=period, harmonics=5, materials=materials, light=LIGHT, **more)


@pytest.mark.parametrize(("name", "angle"), [*((name, 21) for name in SHAPES), ("stripe", 0), ("map", 0)])
def test_gradients_match_differences(name, angle):
    tied = {
        "angle": f"{angle} + 9*u",
        "a": "700 * (1 + 0.6*v)",
        "w": "300 * (1 + v)",
        "h": "400 * (1 - 0.8*v)",
    }
    fixed = varied(name, {"u": 0.0, "v": 0.0} | tied)
    found = rmopt.gradient(fixed).gradient
    for key in "uv":
        down, up = (values(fixed.replace({f"parameters.{key}": step})) for step in (-1e-5, 1e-5))
        np.testing.assert_allclose(found[key], (up - down) / 2e-5, rtol=2e-4, atol=3e-6)
        assert np.abs(found[key]).max() > 1e-3


@pytest.mark.parametrize("name", ["stripe", "crystal", "metal", "row"])
def test_a_batch_scores_each_candidate_as_it_would_alone(name):
    """The candidates differ in their counts of slices."""
    ranges = {"angle": (-40, 40), "a": (650, 700), "w": (100, 500), "h": (100, 600)}
    free = {key: {"min": low, "max": high} for key, (low, high) in ranges.items()}
    problem = (
        varied(name, free, items=[{"slab": "slab0", "flip": True}])
        .replace({"lattice.accuracy": 1e-3})
        .problem()
    )
    genomes = np.random.default_rng(1).random((3, len(problem.space.genes)))
    genomes[0] = 0.97
    stacks = list(map(problem.space.stack, genomes))
    assert len({len(each.placed_layers()) for each in stacks}) > 1
    alone = [exact_scores(problem, each).values[0] for each in stacks]
    np.testing.assert_allclose(DirectScorer(problem)(genomes).values, alone, atol=1e-8)


def test_nothing_jumps_where_a_slice_is_added():
    def at(angle):
        return varied("stripe", {"angle": angle, "a": 700, "w": 300, "h": 400})

    low, high = 0.0, 60.0
    least = len(at(1.0).stack().placed_layers())
    for _ in range(22):
        middle = (low + high) / 2
        low, high = (low, middle) if len(at(middle).stack().placed_layers()) > least else (middle, high)
    before, after = rmopt.gradient(at(low)), rmopt.gradient(at(high))
    assert high < 60
    np.testing.assert_allclose(before.values, after.values, atol=1e-5)
    np.testing.assert_allclose(before.gradient["angle"], after.gradient["angle"], rtol=1e-3, atol=1e-7)


@pytest.mark.parametrize(
    ("pattern", "keys"),
    [
        (BARS, {"harmonics": 5, "polarization": [1, "1j"]}),
        (BARS, {"harmonics": 5, "polarization": "p", "theta": [0, 10, 20]}),
        (sloped(-15, 120, "Si", shape("circle", radius=90)), {"harmonics": 9, "period": [300, 300]}),
    ],
)
def test_fast_against_exact(pattern, keys):
    items = [{}, {"gap": 200, "flip": True, "mirror": True, "shift": 40}]
    stack = job([pattern], [pattern], items=items, media={"below": "glass"}, **keys)
    fast, slow = (rmopt.spectrum(stack, method, tolerance=1e-6) for method in ("coupled", "exact"))
    assert worst(fast, slow) < 1e-6


def bar_steps(steps):
    return staircase(12, 120, "air", lambda out: [shape("stripe", "Si", width=140 + 2 * out)], steps)


def test_poles_are_those_of_a_fine_staircase():
    keys = {"period": 390, "harmonics": 5, "energy_mev": {"from": 1000, "to": 1300, "points": 2}}
    guide = layer(100, "clear")
    case = job([BARS, guide], **keys).replace({"lattice.accuracy": 1e-6})
    expected = rmopt.poles(job([*bar_steps(64), guide], **keys), "exact").energy_mev
    assert len(expected)
    for method in ("exact", "coupled"):
        np.testing.assert_allclose(rmopt.poles(case, method).energy_mev, expected, atol=0.005)


def test_a_twist_keeps_the_slope():
    keys = {"harmonics": 5, "wavelength_nm": 900, "items": [{}, {"gap": 150, "twist": 30}]}
    upright = [BARS | {"wall_angle": 0}]
    expected, found = exact(bar_steps(8), upright, **keys), exact([BARS], upright, accuracy=1e-5, **keys)
    assert worst(found, expected) < worst(exact(upright, upright, **keys), expected) / 5


def test_fields_give_one_row_per_layer():
    case = job([BARS, layer(50, "Si")], wavelength_nm=900, polarization="p", harmonics=15)
    found = rmopt.fields(case, points=(9, 9))
    assert [row["thickness_nm"] for row in found.absorption] == [120, 50]
    assert sum(row["A"] for row in found.absorption) == pytest.approx(rmopt.spectrum(case, "exact").A[0])


def test_a_design_finds_an_angle_and_keeps_it(tmp_path):
    def at(angle, **more):
        return case(
            {}, [BARS | {"wall_angle": angle}], period=300, harmonics=5, light={"wavelength_nm": 900}, **more
        )

    target = float(rmopt.spectrum(at(17.0), "exact").R[0])
    free = at(
        {"min": 0, "max": 30},
        objectives=[goal("R", "match", target=target)],
        search={"evaluations": 60, "route": "direct", "verify": 1},
    )
    rmopt.run_design(free, out=tmp_path / "out", workers=1)
    best = rmopt.Job.load(tmp_path / "out" / "best.toml")
    assert best.tables["slabs"]["slab0_1"]["layers"][0]["wall_angle"] == pytest.approx(17, abs=0.05)


def test_a_robust_error_tilts_vertical_walls():
    def at(angle, **more):
        upright = BARS | {"wall_angle": angle}
        fixed = case({}, [upright], period=300, light=LIGHT, objectives=[goal("R")], **more)
        return fixed.replace({"lattice.accuracy": 1e-3})

    expected = np.mean([values(at(angle)) for angle in (0, 4, -4)])
    robust = at(0, robust={"wall_angle": 4, "samples": 2})
    assert values(robust)[0] == pytest.approx(expected, abs=1e-12)
    assert abs(expected - values(at(0))[0]) > 1e-6


def test_the_flip_of_one_sloped_layer_is_searched():
    items = [{"slab": "slab0", "flip": {"choices": [False, True]}}]
    assert not genome_of(case({}, [BARS], period=300, items=items).problem()).pinned.all()
