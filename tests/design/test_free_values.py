"""Design runs with the slabs themselves free, each checked from its `best.toml`."""

import time
import tomllib
from pathlib import Path

import numpy as np
import pytest

import rmopt
from rmopt.design import surrogate_route
from rmopt.library.store import Library
from rmopt.problem.genes import genome_of
from rmopt.scoring.direct import DirectScorer
from rmopt.scoring.library import FastScorer
from tests.helpers import example, goal, job, layer, run_json, shape, small_design, write

pytestmark = pytest.mark.filterwarnings("ignore:the best design")
THICKNESS, WIDTH = "slabs.grating.layers[0].thickness", "slabs.grating.layers[1].shapes[0].width"


def free(low, high, **more):
    return {"min": low, "max": high, **more}


def test_three_free_stripes_deflect():
    result = rmopt.run_design(example("deflector-stripes").replace({"search.evaluations": 5000}), "out")
    doubled = rmopt.spectrum(rmopt.Job.load("out/best.toml").replace({"lattice.harmonics": 83}))
    assert doubled.orders[1, 0].T[0] >= 0.869
    assert result.to_dict()["route"] == "direct"
    assert result.to_dict()["evaluations"]["fast"] <= 5000


def test_a_freeform_layer_keeps_its_feature_size_and_is_written_as_stripes():
    search = {"evaluations": 4000, "verify": 3}
    result = rmopt.run_design(
        example("deflector-freeform").replace({"search": search, "lattice.harmonics": 31}), "out"
    )
    shapes = tomllib.loads(Path("out/best.toml").read_text())["slabs"]["grating_1"]["layers"][0]["shapes"]
    walls = np.sort([each["center"] + side * each["width"] / 2 for each in shapes for side in (-1, 1)])
    assert {each["kind"] for each in shapes} == {"stripe"}
    assert np.diff([*walls, walls[0] + 1370.68]).min() >= 50
    assert rmopt.spectrum("out/best.toml").orders[1, 0].T[0] == pytest.approx(result.exact[0])
    assert result.exact[0] > 0.88
    assert np.diff([each["exact"][0] for each in result.to_dict()["designs"]]).max() < -1e-6  # no twins


def pair(parameters):
    return job(
        [layer(1, "clear")], harmonics=9, wavelength_nm={"from": 1300, "to": 1700, "points": 16}
    ).replace(
        {
            "parameters": parameters,
            "lattice.period": "a",
            "slabs.slab0.layers": [layer("h", "air", shape("stripe", "clear", width="fill * a"))],
            "stack.items": [{"slab": "slab0"}, {"slab": "slab0", "gap": "g", "shift": "s"}],
        }
    )


def test_a_hidden_pair_of_identical_gratings_is_found():
    hidden = {"a": 717.0, "fill": 0.43, "h": 212.0, "g": 333.0, "s": 150.0}
    spectrum = rmopt.spectrum(pair(hidden))
    np.savetxt(
        "target.csv", np.c_[spectrum.wavelength_nm, spectrum.T], delimiter=",", header="nm,T", comments=""
    )
    ranges = {
        "a": free(650, 800),
        "fill": free(0.3, 0.6),
        "h": free(150, 300),
        "g": free(200, 500),
        "s": free(0, "a / 2"),
    }
    changes = {
        "objectives": [goal("T", "match", target="target.csv")],
        "search": {"evaluations": 3000, "verify": 1},
    }
    # With the default seed the budget ends during the last climb, so rounding decides how near that comes.
    result = rmopt.run_design(pair(ranges).replace(changes), "out", seed=2)
    assert result.exact[0] < 1e-4
    assert result.to_dict()["designs"][0]["free"] == pytest.approx(hidden, rel=1e-3)
    best = tomllib.loads(Path("out/best.toml").read_text())
    assert "parameters" not in best
    assert list(best["slabs"]) == ["slab0"]
    assert best["lattice"]["period"] == pytest.approx(717, rel=1e-3)


def test_a_free_index_and_thickness_give_the_quarter_wave_coating_and_the_search_ends_there():
    materials = {"film": {"n": free(1.1, 1.45)}}
    coating = job(
        [layer(free(20, 200), "film")],
        harmonics=1,
        media={"below": "glass"},
        materials=materials,
        wavelength_nm=600,
    )
    data = rmopt.run_design(
        coating.replace({"objectives": [goal("R", "minimize")], "search.verify": 1})
    ).to_dict()
    assert list(data["designs"][0]["free"].values()) == pytest.approx([1.5**0.5, 150 / 1.5**0.5], rel=1e-3)
    assert data["converged"]
    assert data["evaluations"]["fast"] < 15_000


def test_two_hundred_free_values():
    layers = [layer(free(20, 200), ("high", "glass")[n % 2]) for n in range(200)]
    mirror = job(
        layers,
        harmonics=1,
        materials={"high": {"n": 1.52}},
        media={"above": "glass", "below": "glass"},
        wavelength_nm=600,
    )
    search = {"evaluations": 1000, "verify": 1, "recheck": 0}
    result = rmopt.run_design(mirror.replace({"objectives": [goal("R")], "search": search}))
    assert result.exact[0] == pytest.approx(
        np.tanh(100 * np.log(1.52 / 1.5)) ** 2, abs=0.1
    )  # a Bragg mirror's


def test_a_free_period_and_radius_in_2d_under_a_feature_size():
    holes = job([layer(200, "Si")], period=[600, 600], harmonics=9, wavelength_nm=1000).replace(
        {
            "parameters": {"a": free(500, 700)},
            "lattice.period": ["a", "a"],
            "slabs.slab0.layers[0].shapes": [shape("circle", radius=free(60, "a / 2"))],
            "objectives": [goal("A", "minimize")],
            "constraints": [{"quantity": "feature", "min": 150}],
            "search": {"evaluations": 120, "verify": 1, "recheck": 0},
        }
    )
    result = rmopt.run_design(holes)
    period, radius = result.to_dict()["designs"][0]["free"].values()
    assert min(2 * radius, period - 2 * radius) >= 150 - 0.1
    assert result.exact[0] == pytest.approx(rmopt.spectrum(result.job()).A[0])
    assert result.exact[0] < np.quantile(1 - (data := rmopt.dataset(holes, 20)).R - data.T, 0.3)


TIED = {"parameters": {"w": free(50, 250, steps=5), "g": free(0, 200)}, THICKNESS: 150, WIDTH: "w - 100"}
TIED |= {"stack.items[1].gap": "g - 50", "stack.items[1].shift": "w / 3"}


def test_both_routes_score_tied_slabs_alike_and_agree_on_what_is_impossible():
    problem = small_design(**TIED, constraints=[{"quantity": "feature", "min": 70}]).problem()
    genomes = genome_of(problem).random(60, np.random.default_rng(0))
    fast, direct = FastScorer(problem, Library(None))(genomes), DirectScorer(problem)(genomes)
    is_possible = (genomes[:, 0] > 0.2) & (genomes[:, 1] >= 0.25)
    assert fast.are_possible.tolist() == direct.are_possible.tolist() == is_possible.tolist()
    np.testing.assert_allclose(fast.values, direct.values, atol=1e-3)
    np.testing.assert_allclose(fast.bounded, direct.bounded)
    assert direct.fitness[~is_possible].max() < direct.fitness[is_possible].min()


@pytest.mark.parametrize("route", ["library", "direct"])
def test_impossible_values_cost_candidates_and_not_the_run(route):
    result = rmopt.run_design(small_design(**TIED, search={"evaluations": 400, "route": route, "verify": 2}))
    assert result.to_dict()["route"] == route
    assert len({item.slab for item in result.job().stack().items}) == 1
    assert result.exact[0] == pytest.approx(rmopt.spectrum(result.job()).A.mean())


def test_a_polygon_that_crosses_itself_in_part_of_its_range():
    bow = shape("polygon", vertices=[[0, 0], [200, 0], [free(-200, 200), 200], [0, 200]])
    case = job([layer(100, "Si", bow)], period=[500, 500], harmonics=5, wavelength_nm=900)
    search = {"evaluations": 40, "verify": 1, "recheck": 0}
    result = rmopt.run_design(case.replace({"objectives": [goal("T")], "search": search}))
    assert next(iter(result.to_dict()["designs"][0]["free"].values())) > 0
    assert next(iter(rmopt.dataset(case, 10).designs.values())).min() > 0


def test_continuous_values_lie_on_no_grid():
    case = small_design(**{THICKNESS: free(120, 180), WIDTH: free(100, 200)})
    widths = rmopt.dataset(case, 200).designs["item1.grating.layers[1].shapes[0].width"]
    assert len(np.unique(widths)) == 200
    assert np.abs((widths - 100) * 10.24 % 1 - 0.5).min() < 0.1


def test_a_python_objective_leaves_the_surrogates_steps_too():
    search = {"evaluations": 600, "route": "surrogate", "verify": 1, "recheck": 0}
    case = small_design(
        **{THICKNESS: free(120, 180), WIDTH: 150, "stack.count": 1}, objectives=[], search=search
    )
    result = rmopt.run_design(case, objective=lambda spectrum: -abs(spectrum.T[2] - 0.4123))
    found = [value for key, value in result.to_dict()["designs"][0]["free"].items() if "thickness" in key]
    assert np.abs(((np.array(found) - 120) * 1024 / 60 + 0.5) % 1 - 0.5).max() > 1e-6
    assert result.exact[0] == pytest.approx(-abs(rmopt.spectrum(result.job()).T[2] - 0.4123), abs=1e-9)


def test_seconds_replace_the_budget():
    case = example("deflector-stripes").replace({"search": {"seconds": 1.5, "verify": 1, "recheck": 0}})
    assert case.settings.evaluations > 10**8
    bounded = rmopt.run_design(case.replace({"search.evaluations": 90, "search.seconds": 600}), workers=1)
    assert bounded.to_dict()["evaluations"]["fast"] <= 90


@pytest.mark.parametrize("case", [example("deflector-stripes"), small_design()], ids=["direct", "library"])
def test_the_search_stops_when_its_seconds_are_up(case, monkeypatch):
    """On a clock that goes by the designs scored: a millisecond each."""
    now = [0.0]
    for scorer, method in ((DirectScorer, "__call__"), (DirectScorer, "slopes"), (FastScorer, "__call__")):

        def ticking(self, genomes, *more, honest=getattr(scorer, method)):  # noqa: B008
            now[0] += 1e-3 * len(genomes)
            return honest(self, genomes, *more)

        monkeypatch.setattr(scorer, method, ticking)
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    search = {"seconds": 2, "verify": 1, "recheck": 0}
    data = rmopt.run_design(case.replace({"search": search}), workers=1).to_dict()
    assert 1300 < data["evaluations"]["fast"] < 2100


@pytest.mark.parametrize(
    ("case", "route", "reason"),
    [
        (example("absorber"), "library", "cost less"),
        (example("absorber-gridless"), "surrogate", "off by"),
        (example("deflector-stripes"), "direct", "costs less"),
        (example("deflector-freeform"), "direct", "freeform"),
        (small_design(**{"materials.Si.eps": free(11, 13)}), "direct", "material is free"),
        (small_design(**{"search.route": "direct"}), "direct", "asks for it"),
    ],
)
def test_check_names_the_route(case, route, reason):
    printed = run_json("check", write(case))
    assert printed["route"] == route
    assert reason in printed["route_reason"]
    assert (printed["entries"] > 0) == (route != "direct")
    assert not Path("resonance_db").exists()


def test_a_route_that_cannot_serve_is_refused():
    for case, route in ((example("deflector-freeform"), "library"), (small_design(), "surrogate")):
        with pytest.raises(rmopt.InputError, match=f"search.route: cannot be '{route}', since"):
            rmopt.run_design(case.replace({"search.route": route}))
    for use in (rmopt.build_library, rmopt.train_surrogate):
        with pytest.raises(rmopt.InputError, match="freeform"):
            use(example("deflector-freeform"))


def test_a_poor_surrogate_is_dropped_and_never_leads_on_an_impossible_value(monkeypatch):
    changes = {"lattice.harmonics": 15, "search": {"evaluations": 1500, "route": "surrogate", "verify": 1}}
    case = example("deflector-stripes").replace(changes)
    with pytest.warns(rmopt.RmoptWarning, match="surrogate is off by"):
        data = rmopt.run_design(case).to_dict()
    assert (data["route"], data["surrogate_error"] > 0.05) == ("direct", True)
    monkeypatch.setattr(surrogate_route, "_LARGEST_ERROR", np.inf)
    kept = rmopt.run_design(case, "out")
    assert kept.fast == pytest.approx(kept.exact)
    assert max(row[2] for row in kept._data["history"]) <= 1
