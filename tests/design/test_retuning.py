"""Design runs with `harmonics = "auto"`, and the truncation error of a design."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

import rmopt
from rmopt.design import lines
from rmopt.resonance.stack_poles import Resonator
from tests.helpers import goal, job, layer, shape


def narrow_mirror(items, harmonics="auto", thickness=200, **search):
    """A guided-mode line a few nm wide, which the first counts of harmonics misplace by more than that."""
    bars = [layer(thickness, "clear", shape("stripe", width=6))]
    light = {"wavelength_nm": {"from": 1549.9, "to": 1550.1, "points": 3}, "polarization": "p"}
    return job(bars, period=800, harmonics=harmonics, **light).replace(
        {"stack.items": items, "objectives": [goal("R")], "search": {"verify": 2} | search}
    )


def converged(result):
    return rmopt.spectrum(result.job().replace({"lattice.harmonics": 301})).R.mean()


def test_a_narrow_line_lands_where_it_was_asked_for(monkeypatch):
    monkeypatch.setattr("rmopt.design.harmonics._DIRECT_SECONDS", 0)  # as in 2D, a search affords few
    free = {
        "items": [{"slab": "slab0"}],
        "thickness": {"min": 240, "max": 300},
        "evaluations": 400,
        "route": "direct",
    }
    result = rmopt.run_design(narrow_mirror(**free), "run", workers=1)
    data = result.to_dict()
    assert result.warnings == []
    assert converged(result) > 0.9
    assert abs(converged(result) - result.exact[0]) < result.truncation_error[0] <= 0.01
    assert tomllib.loads(Path("run/best.toml").read_text())["lattice"]["harmonics"] == data["harmonics"]
    assert tomllib.loads(Path("run/job.toml").read_text())["lattice"]["harmonics"] == "auto"
    assert rmopt.run_design("run/job.toml", "run", resume=True, workers=1).exact == result.exact

    with pytest.warns(rmopt.RmoptWarning, match="the best design"):
        fixed = rmopt.run_design(narrow_mirror(**free, harmonics=data["search_harmonics"]), workers=1)
    assert "not converged to 0.01" in fixed.warnings[0]
    assert converged(fixed) < converged(result) - 0.015


def test_the_library_route_retunes_its_gaps_on_finer_entries():
    """The pair is a cavity, whose pass line moves with the phase of its mirrors."""
    pair = [{"slab": "slab0"}, {"slab": "slab0", "gap": {"min": 600, "max": 1400}}]
    case = narrow_mirror(pair, thickness=268, evaluations=1500, route="library").replace(
        {"objectives": [goal("T")], "slabs.slab0.layers[0].shapes[0].width": 20, "lattice.accuracy": 1e-3}
    )
    result = rmopt.run_design(case, library=None, workers=1)
    data = result.to_dict()
    assert data["harmonics"] > data["search_harmonics"]
    assert result.fast == pytest.approx(result.exact, abs=1e-3)
    best = result.job().replace({"lattice.harmonics": 201})
    gaps = best.tables["stack"]["items"][1]["gap"] + np.linspace(-3, 3, 13)
    true = rmopt.sweep(best, {"stack.items[1].gap": gaps}, "exact").T.mean(axis=1)
    assert true[6] > true.max() - 1e-3


def test_designs_that_are_not_rechecked_have_an_estimate_too():
    case = narrow_mirror([{"slab": "slab0"}], 21, {"min": 100, "max": 150, "steps": 3}, recheck=0)
    result = rmopt.run_design(case, library=None, workers=1)
    assert abs(converged(result) - result.exact[0]) < result.truncation_error[0] < 0.1
    assert result.to_frame()["truncation_error"].notna().all()


def test_lines_from_the_lit_waves_are_those_of_a_pole_search(monkeypatch):
    holes = job(
        [layer(200, "glass", shape("circle", radius=120))],
        period=[900, 900],
        harmonics=21,
        wavelength_nm={"from": 910, "to": 1100, "points": 5},
    )
    (view,), stack = holes.spectrum_problem().views, holes.stack()
    every = Resonator(stack, view.outlets.basis).lines(holes.light.window, 20)
    monkeypatch.setattr(lines, "MOST_SEARCHED", 0)
    shown = lines.lines_of(stack, view, holes.light.window, 20)
    bright = every[every.imag < -1e-6]  # each is a pair, of which the light meets one
    assert 2 * len(shown) == len(bright) > 0
    assert np.abs(bright[:, None] - shown).min(axis=1) == pytest.approx(0, abs=1e-4)
