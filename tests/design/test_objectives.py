"""Each kind of goal, with its reported value recomputed from the winner's own spectrum."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rmopt
from rmopt.scoring import exact as scoring
from tests.helpers import example, film, goal, job, layer, small_design


def test_the_absorber():
    result = rmopt.run_design(example("absorber"), "out", workers=1)
    assert result.exact[0] >= 0.92
    assert rmopt.spectrum("out/best.toml").A.mean() == pytest.approx(result.exact[0], abs=1e-12)
    table = pd.read_csv("out/designs.csv")
    assert len(table) == 10
    assert table["exact"].is_monotonic_decreasing
    assert (table["exact"] - table["fast"]).abs().max() < 1e-3
    assert not table["exact"].round(7).duplicated().any()
    assert result.to_dict()["evaluations"]["fast"] <= 40_000


def test_a_quarter_wave_coating_is_found():
    coating = job(
        [layer({"min": 20, "max": 200, "steps": 37}, "film")],
        harmonics=1,
        media={"below": "glass"},
        materials={"film": {"n": 1.25}},
        wavelength_nm=600,
    )
    result = rmopt.run_design(coating.replace({"objectives": [goal("R", "minimize")]}))
    assert result.job().stack().thickness == 120
    assert result.exact[0] == pytest.approx(abs(film([1, 1.5625, 2.25], 120, 600)[0]) ** 2)
    assert result.to_dict()["evaluations"]["fast"] == 37


@pytest.mark.filterwarnings("ignore::rmopt.RmoptWarning")
def test_bands_angles_polarisations_and_weights():
    grid = np.linspace(1315, 1335, 8)
    objectives = [
        goal("T", band=[[each, each] for each in grid[[0, 1, -2, -1]]], weight=2),
        goal("R", "minimize", reduce="worst", theta=10, polarization="TM"),
        goal("phase_t", "match", target=170, band=[1315, 1315]),
    ]
    result = rmopt.run_design(small_design(objectives=objectives))
    own, oblique = (
        rmopt.spectrum(result.job()),
        rmopt.spectrum(result.job().replace({"light.theta": 10, "light.polarization": "p"})),
    )
    miss = abs(np.angle(own.orders[0, 0].t[0, 0] * np.exp(-1j * np.radians(170)), deg=True))
    assert result.exact == pytest.approx([own.T[[0, 1, -2, -1]].mean(), oblique.R.max(), miss], abs=1e-9)
    scores = [
        2 * t - r - phase / 180 for t, r, phase in (each["exact"] for each in result.to_dict()["designs"])
    ]
    assert scores == sorted(scores, reverse=True)


@pytest.mark.filterwarnings("ignore::rmopt.RmoptWarning")
def test_one_diffraction_order():
    case = small_design(
        objectives=[goal("T", order=[1, 0])],
        **{"lattice.period": 1000, "lattice.harmonics": 21, "stack.items[1].shift.max": 1000},
    )
    result = rmopt.run_design(case)
    orders = rmopt.spectrum(result.job()).orders
    assert result.exact[0] == pytest.approx(orders[1, 0].T.mean())
    assert orders[1, 0].T.mean() > orders[-1, 0].T.mean()


def test_match_finds_a_hidden_stack():
    hidden = rmopt.dataset(small_design(), 1, seed=3)
    np.savetxt(
        "target.csv",
        np.c_[hidden.energy_mev, 100 * hidden.T[0]],
        delimiter=",",
        header="Energy (meV),T (%)",
        comments="",
    )
    result = rmopt.run_design(
        small_design(objectives=[goal("T", "match", target="target.csv")], **{"search.evaluations": 6000})
    )
    assert result.exact[0] < 0.005
    assert result.exact[0] == pytest.approx(
        np.sqrt(np.mean((rmopt.spectrum(result.job()).T - hidden.T[0]) ** 2))
    )


@pytest.mark.filterwarnings("ignore::rmopt.RmoptWarning")
def test_a_resonance_at_a_given_energy_and_q():
    result = rmopt.run_design(
        example("high-q").replace({"lattice.harmonics": 11, "search.verify": 1, "light.energy_mev.points": 9})
    )
    poles = rmopt.poles(result.job())
    nearest = np.abs(poles.energy_mev - 1325).argmin()
    assert poles.energy_mev[nearest].real == pytest.approx(1325, abs=0.01)
    assert poles.q[nearest] == pytest.approx(50_000, rel=0.1)
    assert result.to_dict()["designs"][0]["resonances"][0]["q"] == pytest.approx(poles.q[nearest], rel=1e-3)


@pytest.mark.filterwarnings("ignore::rmopt.RmoptWarning")
def test_the_highest_q_is_a_true_poles():
    result = rmopt.run_design(small_design(objectives=[goal("Q", at=1325, within=5)]))
    assert np.abs(rmopt.poles(result.job()).q - result.exact[0]).min() < 0.1
    assert result.exact[0] > 350


@pytest.mark.filterwarnings("ignore::rmopt.RmoptWarning")
def test_circular_dichroism_in_2d():
    sizes = {
        "slabs.membrane.layers[0].thickness.steps": 3,
        "slabs.membrane.layers[0].shapes[0].radii": [340, 160],
    }
    result = rmopt.run_design(
        example("dichroism").replace(
            sizes | {"lattice.harmonics": 21, "search": {"evaluations": 3000, "verify": 1}}
        )
    )
    left, right = (
        rmopt.spectrum(result.job().replace({"light.polarization": hand})).T for hand in ("lcp", "rcp")
    )
    assert result.exact[0] == pytest.approx((left - right).mean())
    assert result.exact[0] > 0.3


@pytest.mark.filterwarnings("ignore::rmopt.RmoptWarning")
def test_a_band_that_holds_one_point_is_measured_across_its_width():
    result = rmopt.run_design(small_design(objectives=[goal("T", band=[1322, 1325])]))
    across = rmopt.spectrum(result.job().replace({"light.energy_mev": np.linspace(1322, 1325, 601)}))
    assert result.exact[0] == pytest.approx(across.T.mean(), abs=5e-3)
    assert result.to_dict()["best"]["fine_grid"][0] == pytest.approx(across.T.mean(), abs=1e-3)


def test_any_python_function():
    def contrast(spectrum):
        return spectrum.T[0] - spectrum.T[-1]

    result = rmopt.run_design(small_design(objectives=[]), objective=contrast)
    assert result.exact[0] == pytest.approx(contrast(rmopt.spectrum(result.job())))
    assert result.exact[0] > 0.2
    with pytest.raises(rmopt.InputError, match="not finite"):
        rmopt.run_design(small_design(objectives=[]), objective=lambda spectrum: np.nan)


def test_constraints_and_a_free_slab_count():
    free = small_design(**{"stack.count": {"min": 1, "max": 4}, "search.evaluations": 4000})
    bounded = rmopt.run_design(
        free.replace(
            {
                "constraints": [
                    {"quantity": "thickness", "max": 700},
                    {"quantity": "T", "min": 0.2, "reduce": "worst"},
                ]
            }
        )
    )
    assert bounded.job().stack().thickness <= 700
    assert rmopt.spectrum(bounded.job()).T.min() >= 0.2
    assert len(rmopt.run_design(free).job().stack().items) > 2
    with pytest.warns(rmopt.RmoptWarning, match="breaks the constraint thickness"):
        rmopt.run_design(small_design(constraints=[{"quantity": "thickness", "max": 100}]))


@pytest.mark.filterwarnings("ignore::rmopt.RmoptWarning")
def test_a_pareto_front_is_verified_and_spread():
    case = small_design(
        objectives=[goal("A"), goal("T")], search={"evaluations": 6000, "verify": 6, "pareto": True}
    )
    result = rmopt.run_design(case, "out")
    designs = result.to_dict()["designs"]
    absorbed, transmitted = np.array(sorted(each["exact"] for each in designs if each["on_front"])).T
    assert len(absorbed) >= 5
    assert (np.diff(transmitted) < 0).all()
    assert absorbed[-1] == pytest.approx(rmopt.run_design(small_design()).exact[0], abs=0.02)
    assert designs[-1]["exact"][1] == pytest.approx(rmopt.spectrum(result.job(6)).T.mean())
    assert "Pareto front" in Path("out/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("reduce", ["mean", "worst"])
def test_a_robust_design_is_judged_by_its_perturbed_copies(reduce):
    case = small_design(
        robust={"gap": 10, "shift": 10, "thickness": 2, "width": 4, "samples": 4, "reduce": reduce}
    )
    result = rmopt.run_design(case)
    copies = case.robust.stacks(result.job().stack())
    values = [scoring.exact_scores(small_design().problem(), copy).values[0, 0] for copy in copies]
    assert len(set(values)) == 5
    assert {abs(copy.items[0].slab.thickness - copies[0].items[0].slab.thickness) for copy in copies[1:]} == {
        4
    }
    assert result.exact[0] == pytest.approx(np.mean(values) if reduce == "mean" else min(values))
    assert result.fast[0] == pytest.approx(result.exact[0], abs=1e-3)


@pytest.mark.filterwarnings("ignore::rmopt.RmoptWarning")
@pytest.mark.parametrize(
    "changes",
    [
        {"search.evaluations": 1},
        {"search.evaluations": 1, "search.route": "direct"},
        {"search.evaluations": 9, "search.route": "direct", "search.islands": 12},
        {
            "search": {"evaluations": 200, "pareto": True, "route": "direct"},
            "objectives": [goal("A"), goal("T")],
        },
        {"search.route": "direct", "stack.items[1]": {"slab": "grating"}},
        {"search.evaluations": 7, "search.islands": 12},
        {"search.evaluations": 5, "search.pareto": True, "objectives": [goal("A"), goal("T")]},
        {"search.evaluations": 300, "search.pareto": True, "objectives": [goal("A"), goal("A", "minimize")]},
        {"search.evaluations": 40, "slabs.grating.layers[0].thickness": {"min": 100, "max": 200}},
        {"stack.items[1].gap": {"choices": [0, 90, 30]}, "stack.items[1].shift": {"choices": [0, [40, 0]]}},
        {"stack.items[1].gap.steps": 60, "stack.items[1].shift.steps": 60},
        {
            "stack.above": "SiO2",
            "stack.below": "Si",
            "stack.items[0].gap": {"min": 0, "max": 100},
            "light.theta": 20,
        },
        {
            "slabs.grating.layers[0].material": {"choices": ["Si", "air"]},
            "slabs.grating.layers[1].thickness": {"min": 0, "max": 90},
            "search.evaluations": 300,
        },
        {
            "slabs.grating.layers[1].shapes[0].center": {"choices": [[0, 0], [40, 0]]},
            "stack.items[1].mirror": {"choices": [False, True]},
            "light.theta": 9,
        },
        {
            "slabs.film": {"layers": [layer({"min": 9, "max": 300}, "SiO2")]},
            "stack.items[1].slab": {"choices": ["film", "grating"]},
            "search.evaluations": 300,
        },
        {"light.energy_mev": 1325, "stack.count": 1},
    ],
)
def test_unusual_spaces_and_budgets_give_a_true_design(changes):
    result = rmopt.run_design(small_design(**changes), "out")
    assert rmopt.spectrum("out/best.toml").A.mean() == pytest.approx(result.exact[0], abs=1e-9)
    assert result.fast == pytest.approx(result.exact, abs=1e-3)
