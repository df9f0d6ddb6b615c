"""Incoherent plates through the rest: scores on both routes, designs, sweeps, poles and fields."""

import numpy as np
import pytest

import rmopt
from rmopt.library.store import Library
from rmopt.scoring.direct import DirectScorer
from rmopt.scoring.fast import fast_scorer
from tests.fmm.test_plates import plate, slanted
from tests.helpers import goal, job, layer, shape

pytestmark = pytest.mark.filterwarnings("ignore::rmopt.RmoptWarning")


def pair(**changes):
    fixed = job(
        slanted(),
        slanted("Si"),
        period=700,
        harmonics=7,
        wavelength_nm=[990, 1000, 1010],
        media={"substrate": plate()},
    )
    free = {"stack.items[1].gap": {"min": 100, "max": 600}, "stack.items[1].shift": {"min": 0, "max": 700}}
    return fixed.replace(
        free | {"objectives": [goal("T")], "search": {"evaluations": 120, "seed": 1, "verify": 1}} | changes
    )


@pytest.mark.parametrize(
    "changes",
    [
        {"robust": {"gap": 5}},
        {"objectives": [goal("R", theta=[0, 5, 10]), goal("CD", theta=10, phi=30)]},
        {"stack.cover": plate(), "lattice.period": 500, "stack.items[0].gap": {"min": 80, "max": 200}},
    ],
)
def test_both_routes_score_alike(changes):
    problem = pair(**changes).problem()
    genomes = np.random.default_rng(0).random((5, len(problem.space.genes)))
    fast, direct = fast_scorer(problem, Library(None))(genomes), DirectScorer(problem)(genomes)
    assert fast.values == pytest.approx(direct.values, abs=1e-3)
    assert not fast.flagged.any()


def test_a_design_is_written_with_its_plate():
    changes = {
        "materials.sheet": {"n": "1.5+1e-4j"},
        "stack.substrate": plate("sheet", {"min": 2e5, "max": 2e6}),
        "lattice.period": 500,
    }
    result = rmopt.run_design(pair(**changes), out="out", workers=1, library=None)
    best = rmopt.Job.load("out/best.toml")
    assert best.tables["stack"]["substrate"] == {
        "material": "sheet",
        "thickness": pytest.approx(2e5, rel=0.05),
    }
    assert rmopt.spectrum(best, workers=1).T.mean() == pytest.approx(result.exact[0], abs=2e-3)


def test_a_sweep_of_the_thickness_follows_beers_law():
    tables = job(materials={"haze": {"n": "1+1e-5j"}}, media={"cover": plate("haze")}, wavelength_nm=1000)
    thickness = np.array([1e6, 5e6, 2e7])
    found = rmopt.sweep(tables, {"stack.cover.thickness": thickness}, "exact", workers=1)
    assert found.T.ravel() == pytest.approx(np.exp(-4e-5 * np.pi * thickness / 1000), abs=1e-9)


def test_what_needs_a_phase_is_that_of_the_stack_on_a_half_space():
    guide = [layer(60, "air", shape("stripe", "clear", width=200)), layer(100, "clear")]
    plated, on_glass = (
        job(
            guide, period=400, harmonics=7, media=media, wavelength_nm={"from": 1000, "to": 1200, "points": 5}
        )
        for media in ({"substrate": plate()}, {"below": "glass"})
    )
    own, others = (rmopt.poles(each, library=None).energy_mev for each in (plated, on_glass))
    assert len(own)
    assert own == pytest.approx(others)
    with pytest.warns(rmopt.RmoptWarning, match="half-spaces"):
        assert pytest.approx(rmopt.fields(on_glass, points=(3, 3)).E) == rmopt.fields(plated, points=(3, 3)).E
    direct, inside = (rmopt.spectrum(each, workers=1).orders[0, 0] for each in (plated, on_glass))
    assert direct.r == pytest.approx(inside.r)
    assert direct.t == pytest.approx(inside.t * 2 * 1.5 / (1.5 + 1))  # Fresnel's factor at the back face
    with pytest.raises(rmopt.InputError, match="constant-background"):
        rmopt.spectrum(plated, "constant-background")


def test_orders_leave_a_plate_in_the_directions_of_the_outer_media():
    found = rmopt.spectrum(
        job(slanted(), period=2000, harmonics=7, wavelength_nm=1000, media={"substrate": plate()}), workers=1
    )
    assert found.directions[1, 0].theta_T == pytest.approx(30)


def test_the_sketch_shows_the_plates_in_their_places():
    media = {"cover": plate("clear", 1.7e5), "substrate": plate()}
    first, *_, last = rmopt.check(job(slanted(), harmonics=5, media=media)).sketch()
    assert all(part in first for part in ("0.17 mm", "cover", "clear"))
    assert all(part in last for part in ("1 mm", "substrate", "glass"))
