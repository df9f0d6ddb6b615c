"""Objectives that set parameters: one design in several states."""

from pathlib import Path

import numpy as np
import pytest

import rmopt
from tests.helpers import goal, small_design

pytestmark = pytest.mark.filterwarnings("ignore::rmopt.RmoptWarning")


def tunable(*objectives, **changes):
    return small_design(
        **{
            "parameters": {"rest": 200, "travel": 0, "opening": "rest - travel", "loss": 0.03, "idle": 1},
            "light.energy_mev": [1310, 1320, 1345],
            "materials.Si": {"eps": "13 + loss * 1j"},
            "stack.items[1].gap": "opening",
            "objectives": list(objectives),
        }
        | changes
    )


def fixed(*objectives):
    sizes = {"slabs.grating.layers[0].thickness": 150, "slabs.grating.layers[1].shapes[0].width": 170}
    items = [{"slab": "grating"}, {"slab": "grating", "gap": "opening", "shift": 40}]
    return tunable(*objectives, **sizes, **{"stack.items": items})


def test_a_state_is_the_job_with_those_parameters_and_has_its_gradient():
    states = {"travel": [30, "rest / 2"], "loss": 0.5}
    case = fixed(
        goal("R", parameters=states, theta=[5, 15]), goal("R", parameters=states, reduce="worst"), goal("R")
    )

    def reflected(**changes):
        jobs = (
            case.replace({"parameters.travel": each, "parameters.loss": 0.5} | changes) for each in (30, 100)
        )
        return np.array([rmopt.spectrum(each).R for each in jobs])

    found = rmopt.gradient(case)
    expected = [
        reflected(**{"light.theta": [5, 15]}).mean(),
        reflected().min(),
        rmopt.spectrum(case).R.mean(),
    ]
    assert found.values == pytest.approx(expected)
    above, below = (rmopt.gradient(case, {"rest": 200 + step}).values for step in (1e-3, -1e-3))
    assert found.gradient["rest"] == pytest.approx((above - below) / 2e-3, rel=1e-5)
    assert (found.gradient["loss"] != 0).tolist() == [False, False, True]


@pytest.mark.parametrize("route", ["library", "direct"])
def test_a_switch_is_designed_and_each_state_is_a_job(route):
    case = tunable(
        goal("T", parameters={"travel": 0}),
        goal(
            "T",
            "minimize",
            parameters={"travel": [120, 150]},
            reduce="worst",
            theta=[0, 4] if route == "direct" else 0,
        ),
        **{"parameters.rest": {"min": 100, "max": 400}},  # in part of this range the gap closes
        search={"evaluations": 200, "verify": 1, "route": route},
    )
    result = rmopt.run_design(case, "out" if route == "direct" else None, workers=1, library=None)
    assert result.states == [{"travel": 0}, {"travel": 120}, {"travel": 150}]
    jobs = [
        rmopt.Job.load(f"out/best-state-{n}.toml") if route == "direct" else result.job(state=n)
        for n in (1, 2, 3)
    ]
    theta = case.tables["objectives"][1]["theta"]
    closed = max(rmopt.spectrum(each.replace({"light.theta": theta})).T.max() for each in jobs[1:])
    assert result.exact == pytest.approx([rmopt.spectrum(jobs[0]).T.mean(), closed])
    assert result.fast == pytest.approx(result.exact, abs=1e-3)
    assert route == "library" or "best-state-3.toml" in Path("out/report.html").read_text(encoding="utf-8")


def test_a_state_that_changes_a_material_cannot_use_slab_models():
    case = tunable(goal("T", parameters={"loss": [0, 1]}), **{"search.route": "library"})
    with pytest.raises(rmopt.InputError, match="more than gaps and shifts"):
        rmopt.run_design(case, workers=1, library=None)


@pytest.mark.parametrize(
    ("parameters", "changes", "cause"),
    [
        ({"travle": 1}, {}, "travel"),
        ({"idle": 2}, {}, "changes nothing"),
        ({"travel": []}, {}, "at least 1"),
        ({"travel": True}, {}, "must be a number"),
        ({"travel": {"min": 0, "max": 9}}, {}, "cannot be left free"),
        ({"travel": 300}, {}, "gap"),
        ({"travel": 180}, {"stack.items[1].rotate": "travel"}, "`rotate` depends on it"),
    ],
)
def test_a_bad_state_is_refused(parameters, changes, cause):
    with pytest.raises(rmopt.InputError, match=cause) as refusal:
        tunable(goal("T", parameters=parameters), **changes)
    assert refusal.value.key.startswith("objectives[0].parameters")


@pytest.mark.parametrize(
    ("gaps", "is_interval"), [(775.0 * np.arange(1, 6), True), ([775, 1550, 3100], False)]
)
def test_verification_looks_between_evenly_spaced_states(gaps, is_interval):
    """An etalon is clear at each multiple of half a wavelength, and a mirror half-way between them."""
    mirror = {"thickness": {"min": 110, "max": 112}, "material": "Si"}
    job = rmopt.Job(
        {
            "parameters": {"opening": 775},
            "lattice": {"period": 300, "harmonics": 1},
            "light": {"wavelength_nm": 1550},
            "materials": {"Si": {"n": 3.48}},
            "slabs": {"mirror": {"layers": [mirror]}},
            "stack": {"items": [{"slab": "mirror"}, {"slab": "mirror", "gap": "opening"}]},
            "objectives": [goal("T", reduce="worst", parameters={"opening": gaps})],
            "search": {"evaluations": 30, "route": "direct", "verify": 1},
        }
    )
    best = rmopt.run_design(job, workers=1)
    assert best.exact[0] > 0.99
    reflectance = ((3.48**2 - 1) / (3.48**2 + 1)) ** 2
    least = ((1 - reflectance) / (1 + reflectance)) ** 2
    found = [float(each.split("but ")[1].split()[0]) for each in best.warnings if "between its own" in each]
    assert found == pytest.approx([least] * is_interval, abs=2e-4)
