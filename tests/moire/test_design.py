"""The fast evaluator, gradients and design runs of twisted stacks."""

from pathlib import Path

import numpy as np
import pytest

import rmopt
from tests.helpers import goal, layer, shape, worst
from tests.moire.stacks import SQUARE, bars, bilayer, holes, stack

pytestmark = pytest.mark.filterwarnings("ignore:not converged", "ignore:the light's grid")
BAND = np.linspace(0.6, 0.62, 5)
MIXED = [
    {"gap": 50},
    {"gap": 200, "twist": 28, "flip": True, "shift": [60, 20]},
    {"gap": 150, "twist": 28},
    {"gap": 100},
]


@pytest.mark.parametrize(
    "case",
    [
        bilayer(holes(), 23, 500, period=SQUARE, harmonics=13, f=BAND, polarization="lcp"),
        bilayer(holes(), 36.87, 400, period=SQUARE, harmonics=13, f=BAND),
        stack(
            bars("lossy"),
            [*bars("nitride"), layer(40, "glass")],
            bars("glass"),
            [layer(90, "nitride")],
            items=MIXED,
            lattices={1: {"period": 800}, 2: {"period": 800}},
            media={"above": "glass", "below": "glass"},
            harmonics=7,
            f=BAND,
            theta=12,
            phi=40,
        ),
    ],
)
def test_the_fast_evaluator_is_within_its_estimate(case):
    fast, exact = rmopt.spectrum(case, "coupled", workers=1), rmopt.spectrum(case, tolerance=1e-7)
    assert worst(fast, exact) <= fast.error_estimate.max() <= 1e-3
    np.testing.assert_allclose(fast.jones_t, exact.jones_t, atol=1e-3)


@pytest.mark.parametrize(("item", "light"), [(1, {}), (1, {"theta": 15}), (0, {"theta": 15})])
def test_a_sweep_of_the_twist_takes_entries_along_arcs(item, light):
    case = bilayer(bars("nitride"), 0 if item == 0 else 40, 450, harmonics=7, **light)
    key, twists = f"stack.items[{item}].twist", [0, 16, 21.5, 29]
    fast, exact = rmopt.sweep(case, {key: twists}, workers=1), rmopt.sweep(case, {key: twists}, "exact")
    assert np.ptp(exact.T) > 0.01
    assert worst(fast, exact) < 1e-3
    entries = set(Path("resonance_db").glob("*.h5"))
    rmopt.sweep(case, {key: [18, 23]}, workers=1)
    assert len(set(Path("resonance_db").glob("*.h5")) - entries) <= 2


def test_constant_background_is_refused():
    with pytest.raises(rmopt.InputError, match="no twist"):
        rmopt.spectrum(bilayer(bars(), f=BAND), "constant-background")


@pytest.mark.parametrize(
    ("period", "light"), [(1000, {}), (1000, {"theta": 14, "phi": 20}), (SQUARE, {"polarization": "lcp"})]
)
def test_gradients_equal_finite_differences(period, light):
    values = {"t0": 5.0, "t1": 33.0, "gap": 180.0, "size": 260.0, "a": 900.0, "x": 0.0 if light else 40.0}
    is_1d = period == 1000
    top = [layer(200, "lossy", shape("stripe", width="size") if is_1d else shape("circle", radius="size"))]
    items = [{"twist": 5}, {"twist": 33, "gap": 180}, {"twist": 5, "gap": 100}]
    case = stack(
        bars(), bars("glass"), bars("nitride"), items=items, period=period, harmonics=5, f=0.8, **light
    )
    changes = {
        "parameters": values,
        "slabs.slab0.layers": top,
        "slabs.slab1.lattice": {"period": "a" if is_1d else ["a", 950]},
        "stack.items": [
            {"slab": "slab0", "twist": "t0"},
            {"slab": "slab1", "twist": "t1", "gap": "gap"},
            {"slab": "slab2", "twist": "t0", "gap": 100, "shift": "x"},
        ],
        "objectives": [goal("T"), goal("R", order=[-1, 0, 1, 0])],
        "search.tolerance": 1e-8,
    }
    case = case.replace(changes)
    found = rmopt.gradient(case)
    for name, value in values.items():
        up, down = (rmopt.gradient(case, {name: value + step}).values for step in (1e-3, -1e-3))
        np.testing.assert_allclose(found.gradient[name], (up - down) / 2e-3, rtol=1e-4, atol=1e-9)


def test_the_gradient_keeps_to_the_symmetry_of_equal_hole_arrays():
    changes = {"parameters": {"t": 23.0, "r": 250.0}, "stack.items[1].twist": "t", "objectives": [goal("T")]}
    case = bilayer(holes(), period=SQUARE, harmonics=9, f=0.75).replace(changes | {"search.tolerance": 1e-8})
    case = case.replace({f"slabs.slab{n}.layers[0].shapes[0].radius": "r" for n in (0, 1)})
    found = rmopt.gradient(case)
    for name, value in changes["parameters"].items():
        up, down = (rmopt.gradient(case, {name: value + step}).values for step in (1e-3, -1e-3))
        np.testing.assert_allclose(found.gradient[name], (up - down) / 2e-3, rtol=1e-4)
    with pytest.warns(rmopt.RmoptWarning, match="commensurate"):
        rmopt.gradient(case, {"t": 36.87})


@pytest.mark.parametrize("route", ["library", "direct"])
def test_a_design_finds_a_hidden_twist_and_gap(route):
    hidden = bilayer(bars("nitride"), 52, 420, harmonics=5, f=0.6, polarization="lcp")
    targets = [
        goal(
            "T",
            "match",
            polarization=each,
            target=float(rmopt.spectrum(hidden.replace({"light.polarization": each})).T[0]),
        )
        for each in ("lcp", "rcp", "s")
    ]
    free = {"stack.items[1].twist": {"min": 46, "max": 59}, "stack.items[1].gap": {"min": 380, "max": 480}}
    search = {"route": route, "evaluations": 60, "verify": 1, "islands": 1}
    result = rmopt.run_design(
        hidden.replace(free | {"objectives": targets, "search": search}), out="run", workers=1
    )
    assert result.to_dict()["route"] == route
    best = rmopt.Job.load("run/best.toml")
    assert best.tables["stack"]["items"][1]["twist"] == pytest.approx(52, abs=1)
    assert worst(rmopt.spectrum(best), rmopt.spectrum(hidden)) < 2e-3
