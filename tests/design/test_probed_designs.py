"""Objectives on where the light goes: gradients, both routes, designs, commands and refusals."""

from pathlib import Path

import numpy as np
import pytest

import rmopt
from rmopt.library.store import Library
from rmopt.scoring.direct import DirectScorer
from rmopt.scoring.fast import fast_scorer
from rmopt.surrogates.slab import model_obstacle
from tests.fmm.test_plates import plate
from tests.fmm.test_probes import CELL, KINDS, absorbed, discs, intensity, pair, stripes
from tests.helpers import goal, layer, run, run_json, write
from tests.scoring.test_gradients import assert_matches_differences

pytestmark = pytest.mark.filterwarnings("ignore::rmopt.RmoptWarning")


@pytest.mark.parametrize("kind", KINDS)
def test_gradients_match_differences(kind):
    case, material = KINDS[kind]
    drawn = case.tables["slabs"]["slab0"]["layers"][0]["shapes"][0]
    size = "width" if "width" in drawn else "radius"
    changes = {
        "parameters": {"g": 160, "w": drawn[size]},
        "stack.items[1].gap": "g",
        f"slabs.slab0.layers[0].shapes[0].{size}": "w",
        "objectives": [
            goal("A", material=material, item=1),
            goal("A", item=-1),
            goal("intensity", item=2, fraction=0.3),
        ],
    }
    found = assert_matches_differences(case.replace(changes))
    assert all(np.abs(slopes).min() > 1e-9 for slopes in found.gradient.values())


EVERY_PROBE = [
    goal("A", item=1),
    goal("A", item=-1),
    goal("A", material="a"),
    goal("intensity", item=2),
    goal("intensity", item=2, height=40, component="z"),
    goal("intensity", item=1, fraction=0.4),
]


def free_pair(upper=None, lower=None, changes=(), **keys):
    fixed = pair(
        upper or stripes("a", "air"),
        lower or stripes("b", "air"),
        **{"wavelength_nm": [880, 900, 920]} | keys,
    )
    free = {
        "stack.items[1].gap": {"min": 100, "max": 500},
        "objectives": EVERY_PROBE,
        "search": {"evaluations": 150, "seed": 1, "verify": 1},
    }
    return fixed.replace(free | dict(changes))


THIRD = {"slab": {"choices": ["slab0", "slab1"]}, "gap": 130, "flip": {"choices": [False, True]}}
METAL = {"lower": stripes("air", "gold", 40), "phi": 0, "polarization": "p", "harmonics": 15}
ON_BOTH_ROUTES = {
    "conical": free_pair(),
    "2D": free_pair(discs("a", "air"), discs("b", "air"), period=CELL),
    "outer media": free_pair(media={"above": "glass", "below": "a"}),
    "lossy spacer": free_pair(
        media={"spacer": "mist"}, changes={"objectives": [*EVERY_PROBE, goal("A", material="mist")]}
    ),
    "angles": free_pair(theta=np.linspace(0, 12, 9).tolist(), phi=0, polarization="unpolarized"),
    "angles, circular": free_pair(theta=np.linspace(-6, 12, 10).tolist()),
    "substrate": free_pair(media={"substrate": plate()}, theta=5, phi=0, polarization="p"),
    "plates": free_pair(media={"cover": plate(), "substrate": plate()}, theta=10),
    "orders in plates": free_pair(
        media={"cover": plate(), "substrate": plate(), "spacer": "glass"},
        changes={"stack.items[0].shift": 120, "objectives": EVERY_PROBE[:3]},
        wavelength_nm=[700, 740],
        theta=0,
        phi=0,
        polarization="p",
    ),
    "angles on a plate": free_pair(media={"substrate": plate()}, theta=np.linspace(0, 12, 9).tolist()),
    "robust": free_pair(changes={"robust": {"gap": 5, "width": 3, "samples": 3}}),
    "tensors": free_pair(lower=stripes("gyro", "air")),
    "metal": free_pair(
        changes={"objectives": EVERY_PROBE[:4], "stack.items[1].gap": {"min": 250, "max": 500}}, **METAL
    ),
    "free count": free_pair(
        changes={
            "stack.items": [{"slab": "slab0", "gap": 50}, {"slab": "slab1", "gap": 110}, THIRD],
            "stack.count": {"min": 2, "max": 3},
        }
    ),
    "states": free_pair(
        changes={
            "parameters": {"g": 60},
            "stack.items[0].gap": "g",
            "objectives": [each | {"parameters": {"g": [40, 200]}} for each in EVERY_PROBE],
        },
        media={"above": "glass"},
    ),
    "twist": free_pair(item={"twist": 25}, harmonics=5, changes={"objectives": EVERY_PROBE[:3]}),
}


@pytest.mark.parametrize("kind", ON_BOTH_ROUTES)
def test_both_routes_score_alike(kind):
    problem = ON_BOTH_ROUTES[kind].problem()
    assert not model_obstacle(problem)
    genomes = np.random.default_rng(0).random((6, len(problem.space.genes)))
    fast, direct = fast_scorer(problem, Library(None))(genomes), DirectScorer(problem)(genomes)
    assert fast.values == pytest.approx(direct.values, abs=1e-3, rel=1e-3)
    assert not fast.flagged.any()


@pytest.mark.parametrize(
    ("case", "reason"),
    [
        (free_pair(stripes("a", "b")), "absorbs in b too"),
        (free_pair(media={"substrate": plate("haze")}), "a plate or the medium above absorbs"),
        (free_pair(media={"substrate": plate(), "below": "a"}), "in a plate or beyond"),
        (free_pair(item={"twist": 25}), "near field"),
        (free_pair(media={"substrate": plate()}, wavelength_nm=700), "build up in a plate"),
        (free_pair(**METAL), "near field of a metal"),
    ],
)
def test_what_an_entry_cannot_tell_takes_the_direct_route(case, reason):
    assert reason in model_obstacle(case.problem())
    with pytest.raises(rmopt.InputError, match=reason):
        rmopt.run_design(case.replace({"search.route": "library"}), out="out", workers=1, library=None)


@pytest.mark.parametrize("route", ["library", "direct"])
def test_a_design_finds_the_antinode_over_a_mirror(route):
    changes = {
        "objectives": [goal("A", material="skin")],
        "constraints": [{"quantity": "intensity", "item": 2, "fraction": 1, "min": 2}],
        "search.route": route,
    }
    case = free_pair([layer(0, "skin")], [layer(100, "pec")], changes, wavelength_nm=900, theta=0, phi=0)
    case = case.replace({"materials.skin.sheet_siemens": 0.2 / 376.730313})
    result = rmopt.run_design(case, out="out", workers=1, library=None)
    best = rmopt.Job.load("out/best.toml")
    assert best.tables["stack"]["items"][1]["gap"] == pytest.approx(900 / 4, abs=2)
    assert result.exact[0] == pytest.approx(4 * 0.2 / 1.2**2, abs=1e-4)  # a Salisbury screen
    assert "A in skin" in Path("out/report.html").read_text(encoding="utf-8")


def test_the_commands_give_what_the_functions_do():
    case = KINDS["1D"][0].replace({"light.theta": [0, 20], "light.wavelength_nm": [880, 900]})
    path = write(case)
    found = run_json("absorption", path, "--workers", 1, "--plot", "a.png")
    assert found["by_material"]["a"] == pytest.approx(absorbed(case).by_material["a"])
    found = run_json("intensity", path, "--item", -1, "--height", 30, "--workers", 1, "--csv", "i.csv")
    assert found["intensity"] == pytest.approx(intensity(case, height=30))
    assert np.loadtxt("i.csv", delimiter=",", skiprows=1).shape[0] == 4
    assert "no item 3" in run("intensity", path, "--item", 3).stderr


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        (goal("A", item=3), r"\.item.*has 2 items"),
        (goal("A", item=0), r"\.item.*count from 1"),
        (goal("A", material="aa"), r"\.material.*holds no 'aa'"),
        (goal("A", material="a", item=2), r"\.material.*item 2 holds no"),
        (goal("A", material="air"), r"\.material.*absorbs nothing"),
        (goal("A", height=3), r"\.height.*intensity"),
        (goal("R", item=1), r"\.item.*goes with"),
        (goal("intensity"), r"\.item.*is missing"),
        (goal("intensity", item=2, height=150), r"\.height.*as narrow as 100"),
        (goal("intensity", item=2, height=50, fraction=0.5), r"\.fraction.*cannot go with"),
        (goal("intensity", item=2, fraction=1.5), r"\.fraction"),
        (goal("intensity", item=2, order=[0, 0]), r"\.order.*no meaning"),
    ],
)
def test_bad_keys_are_refused(objective, message):
    with pytest.raises(rmopt.InputError, match=r"objectives\[0\]" + message):
        free_pair(changes={"objectives": [objective]}).problem()
