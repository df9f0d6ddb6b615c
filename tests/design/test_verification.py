"""Verification that can disagree with the search."""

from dataclasses import replace

import numpy as np
import pytest

import rmopt
from rmopt.evaluator.evaluator import Evaluator
from rmopt.library.store import Library
from tests.helpers import example, small_design


def test_a_wrong_library_cannot_change_the_exact_value(monkeypatch):
    honest = Library.model

    def skewed(self, spec):
        return honest(self, replace(spec, slab=spec.slab.misfabricated(0.5, 0)))

    monkeypatch.setattr(Library, "model", skewed)
    with pytest.warns(rmopt.RmoptWarning) as caught:
        result = rmopt.run_design(small_design())
    assert any("by the fast evaluator" in str(each.message) for each in caught)
    assert abs(result.exact[0] - result.fast[0]) > 1e-3
    assert result.exact[0] == pytest.approx(rmopt.spectrum(result.job()).A.mean())


def test_a_disagreement_tightens_the_tolerance_and_the_search_goes_on(monkeypatch):
    honest = Evaluator.__call__

    def optimistic(self, *arguments):
        response = honest(self, *arguments)
        return replace(response, reflected=response.reflected * (1 - 30 * self.tolerance**2 / 1e-3))

    monkeypatch.setattr(Evaluator, "__call__", optimistic)
    with pytest.warns(rmopt.RmoptWarning, match="searching on at a tolerance of 1e-04"):
        result = rmopt.run_design(small_design())
    assert result.fast[0] == pytest.approx(result.exact[0], abs=1e-3)
    assert result.to_dict()["evaluations"]["fast"] > 1500


def test_too_few_harmonics_draw_a_warning():
    with pytest.warns(rmopt.RmoptWarning, match="at 5 harmonics"):
        result = rmopt.run_design(small_design(**{"lattice.harmonics": 3}))
    finer = rmopt.spectrum(result.job().replace({"lattice.harmonics": 5}))
    assert result.to_dict()["best"]["more_harmonics"] == pytest.approx([finer.A.mean()])


def test_a_spike_between_grid_points_is_caught():
    goal = {"quantity": "T", "goal": "maximize", "reduce": "worst"}
    changes = {
        "materials.Si.eps": 13.03,
        "stack.items[1].shift": 1,
        "light.energy_mev": [1300, 1303, 1306, 1309],
        "objectives": [goal],
    }
    with pytest.warns(rmopt.RmoptWarning, match="finer grid"):
        best = rmopt.run_design(example("paper-stack").replace(changes)).to_dict()["best"]
    assert best["fine_grid"][0] < 0.1 < 0.3 < best["exact"][0]


def test_sensitivity_is_the_change_for_a_few_nm():
    result = rmopt.run_design(small_design(**{"search.sensitivity_nm": 3}))
    best, stated = result.job(), result.to_dict()["best"]["sensitivity"]
    gap = best.tables["stack"]["items"][1]["gap"]
    moved = [
        rmopt.spectrum(best.replace({"stack.items[1].gap": max(0, gap + step)})).A.mean() for step in (-3, 3)
    ]
    assert stated["gap"][0] == pytest.approx(np.abs(np.subtract(moved, result.exact)).max(), abs=1e-4)
    assert all(0 < stated[kind][0] < 1 for kind in ("shift", "thickness", "width"))
