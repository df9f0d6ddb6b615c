"""Adjoint gradients against central differences of the plain solver's values."""

import numpy as np
import pytest
from scipy.optimize import minimize

import rmopt
from rmopt.fmm import solver
from rmopt.problem.genes import genome_of
from rmopt.scoring.direct import DirectScorer
from rmopt.scoring.exact import exact_scores
from tests.helpers import MATERIALS, film, goal, layer, run_json, shape, write

POWERS = [goal("R"), goal("T", reduce="worst"), goal("A")]
EVERY_KIND = [
    *POWERS,
    goal("CD"),
    goal("T", order=[-1, 0]),
    goal("phase_r", "match", target=40),
    goal("phase_t", "match", target=-100, reduce="worst"),
    goal("T", "match", target=0.3),
]


def case(parameters, *slabs, period="a", harmonics=11, items=None, media=None, materials=None, **more):
    light = {"wavelength_nm": {"from": 880, "to": 930, "points": 8}} | more.pop("light", {})
    return rmopt.Job(
        {
            "parameters": parameters,
            "lattice": {"vectors" if np.ndim(period) == 2 else "period": period, "harmonics": harmonics},
            "light": light,
            "materials": MATERIALS | (materials or {}),
            "slabs": {f"slab{n}": {"layers": layers} for n, layers in enumerate(slabs)},
            "stack": {"items": items or [{"slab": f"slab{n}"} for n in range(len(slabs))], **(media or {})},
            "objectives": POWERS,
            **more,
        }
    )


def values(job):
    return exact_scores(job.problem(), job.stack()).values[0]


def assert_matches_differences(job, relative_step=1e-6):
    found = rmopt.gradient(job)
    assert found.values == pytest.approx(values(job), abs=1e-9)
    for name, value in job.tables["parameters"].items():
        step = relative_step * max(abs(value), 1)
        far_down, down, up, far_up = (
            values(job.replace({f"parameters.{name}": value + n * step})) for n in (-2, -1, 1, 2)
        )
        expected = (8 * (up - down) - (far_up - far_down)) / (12 * step)
        noise = 1e-11 * np.maximum(np.abs(up), 1) / step
        assert (np.abs(found.gradient[name] - expected) <= 1e-5 * np.abs(expected) + noise).all(), name
    return found


@pytest.mark.parametrize(
    "light",
    [
        {"polarization": "s"},
        {"polarization": "p", "theta": 12},
        {"polarization": "lcp", "theta": 25, "phi": 40},
        {"polarization": "p", "k_parallel": [0.001, 0.002]},
    ],
    ids=["s", "p, oblique", "conical", "fixed k"],
)
def test_every_quantity_by_every_kind_of_value_in_1d(light):
    parameters = {"a": 1100, "w": 310, "x": 420, "h": 230, "e": 11.5, "k": 0.2, "n": 1.4, "g": 90, "s": 170}
    stripes = shape("stripe", "core", width="w"), shape("stripe", "gold", width="w / 6", center="x")
    job = case(
        parameters,
        [layer("h", "air", *stripes), layer("h / 4", "core")],
        items=[{"slab": "slab0"}, {"slab": "slab0", "gap": "g", "shift": "s", "flip": True, "mirror": True}],
        materials={"core": {"eps": "e + k * 1j"}, "host": {"n": "n"}, "base": {"n": "n + 0.3 + k * j / 9"}},
        media={"above": "host", "spacer": "host", "below": "base"},
        light=light,
        objectives=EVERY_KIND,
    )
    found = assert_matches_differences(job)
    assert all(np.abs(slopes).max() > 1e-6 for slopes in found.gradient.values())


@pytest.mark.parametrize("polarization", ["s", "p"])
@pytest.mark.parametrize("breaking", [{}, {"x": 0.0}, {"s": 0.0}], ids=["kept", "centre", "shift"])
def test_at_a_symmetric_point(polarization, breaking):
    """An order's efficiency changes to first order when the mirror symmetry breaks."""
    job = case(
        {"a": 1000, "w": 400, "h": 200} | breaking,
        [layer("h", "Si", shape("stripe", width="w"))],
        [layer(150, "Si", shape("stripe", width=600, center="x" if "x" in breaking else 0))],
        items=[{"slab": "slab0"}, {"slab": "slab1", "shift": "s" if "s" in breaking else 0}],
        light={"polarization": polarization},
        objectives=[goal("T", order=[1, 0]), goal("A")],
    )
    found = assert_matches_differences(job, 1e-5)
    assert all(abs(found.gradient[name][0]) > 1e-5 for name in breaking)


SHAPES_2D = {
    "circle, with degenerate modes": ({"r": 190}, [shape("circle", radius="r")]),
    "ellipse at a circle": ({"r": 190, "q": 190}, [shape("ellipse", radii=["r", "q"], angle=20)]),
    "turned and moved": (
        {"u": 300, "v": 170, "t": 25, "x": 60, "y": -35},
        [
            shape("rectangle", size=["u", "v"], angle="t", center=["x", "y"]),
            shape("ellipse", "glass", radii=[50, "v / 2"], angle="2 * t", center=[330, 300]),
        ],
    ),
    "vertices": (
        {"x": 210, "y": 160},
        [shape("polygon", vertices=[[-150, -120], ["x", -90], [40, "y"], [-60, 30]])],
    ),
    "overlapping": (
        {"r": 200, "x": 190, "t": 15},
        [
            shape("circle", radius="r"),
            shape("rectangle", "glass", size=[420, 130], center=["x", 70], angle="t"),
        ],
    ),
    "its own images": ({"r": 400}, [shape("circle", radius="r", center=[20, 10])]),
    "stripe": (
        {"w": 210, "x": 40},
        [shape("stripe", width="w", center="x"), shape("circle", radius=70, center=[330, 0])],
    ),
}


@pytest.mark.parametrize(("parameters", "shapes"), SHAPES_2D.values(), ids=SHAPES_2D)
def test_shapes_in_2d(parameters, shapes):
    job = case(
        {"a": 700, "h": 210, "e": 6.0} | parameters,
        [layer("h", "core", *shapes)],
        period=["a", "a"],
        harmonics=13,
        materials={"core": {"eps": "e + 0.1j"}},
        light={"wavelength_nm": [900, 1000], "polarization": "lcp"},
        objectives=[*POWERS, goal("CD")],
    )
    assert_matches_differences(job, 1e-5)


@pytest.mark.parametrize("light", [{}, {"theta": 20, "phi": 30}], ids=["normal", "oblique"])
def test_a_sheared_lattice_with_a_shifted_mirrored_bilayer(light):
    np.save("map.npy", np.array([[0, 1, 1], [0, 0, 1]]))
    job = case(
        {"a": 700, "b": 120, "c": 610, "x": 45, "s": 130, "t": 30},
        [layer(150, "Si", shape("ellipse", radii=[200, 120], angle="t"))],
        [layer(100, "glass", shape("pixels", "Si", file="map.npy", center=["x", 0]))],
        period=[["a", 0], ["b", "c"]],
        harmonics=9,
        items=[{"slab": "slab0", "rotate": 180}, {"slab": "slab1", "gap": 50, "shift": ["s", "s / 2"]}],
        light={"wavelength_nm": 1000, "polarization": "p"} | light,
    )
    assert_matches_differences(job, 1e-5)


@pytest.mark.parametrize(
    "objective", [goal("Q", at=1327, within=9), goal("Q", "match", target=300, at=1325, within=2)]
)
def test_a_poles_q_and_energy(objective):
    job = case(
        {"a": 300, "w": 150, "h": 150, "g": 60, "s": 70},
        [layer("h", "Si"), layer(150, "Si", shape("stripe", "glass", width="w"))],
        items=[{"slab": "slab0"}, {"slab": "slab0", "gap": "g", "shift": "s"}],
        objectives=[goal("A")],
    )
    assert_matches_differences(
        job.replace({"light": {"energy_mev": [1300, 1350]}, "objectives": [objective]}), 1e-5
    )


@pytest.mark.parametrize("reduce", ["mean", "worst"])
def test_a_robust_value(reduce):
    triangle = shape("polygon", vertices=[[-150, -120], ["x", -90], [40, 160]])
    job = case(
        {"x": 200, "h": 200, "g": 80},
        [layer("h", "Si", triangle)],
        period=[600, 600],
        harmonics=5,
        items=[{"slab": "slab0"}, {"slab": "slab0", "gap": "g"}],
        light={"wavelength_nm": 1000},
        robust={"gap": 5, "shift": 5, "thickness": 3, "width": 6, "samples": 2, "reduce": reduce},
    )
    assert_matches_differences(job)


def test_dispersive_models():
    materials = {
        "metal": {"drude": {"plasma_mev": "p", "damping_mev": "d", "eps_inf": "e"}},
        "dye": {"lorentz": {"oscillators": [{"strength": "f", "energy_mev": "c", "damping_mev": "d"}]}},
        "crown": {"sellmeier": {"b": ["f"], "c_um2": ["f / 90"]}},
    }
    job = case(
        {"p": 8000, "d": 70, "e": 4, "f": 1.1, "c": 1500},
        [layer(40, "dye", shape("stripe", "metal", width=100))],
        period=400,
        materials=materials,
        media={"below": "crown"},
        light={"polarization": "p"},
    )
    assert_matches_differences(job)


def test_a_thick_layer_and_a_stripe_with_no_contrast():
    slab = [layer("h", "glass", shape("stripe", "core", width=200))]
    assert_matches_differences(
        case({"a": 500, "h": 9000, "e": 2.25}, slab, materials={"core": {"eps": "e"}}), 1e-7
    )


def test_a_record_too_large_to_keep_gives_the_same_gradient(monkeypatch):
    job = case({"a": 700, "w": 300}, [layer(200, "Si", shape("stripe", width="w"))])
    kept = rmopt.gradient(job := job.replace({"light.wavelength_nm.points": 40})).gradient
    monkeypatch.setattr(solver, "_RECORD_BYTES", 0)
    monkeypatch.setattr("rmopt.fmm.pieces._CHUNK_ELEMENTS", 100)
    for name, slopes in rmopt.gradient(job).gradient.items():
        assert slopes == pytest.approx(kept[name], rel=1e-8, abs=1e-14)


def test_a_film_against_airys_formula_and_scipy_finds_the_quarter_wave_coating():
    job = case(
        {"h": 100, "n": {"min": 1.1, "max": 1.4}, "twice": "2 * h"},
        [layer("twice / 2", "film")],
        period=300,
        harmonics=1,
        materials={"film": {"n": "n"}},
        media={"below": "glass"},
        light={"wavelength_nm": 600},
        objectives=[goal("R", "minimize")],
    )
    printed = run_json("gradient", write(job), "--set", "n=1.3")
    airy = [abs(film([1, 1.69, 2.25], 100 + step, 600)[0]) ** 2 for step in (0, -1e-3, 1e-3)]
    assert printed["values"] == pytest.approx(airy[:1])
    assert printed["gradient"]["h"] == pytest.approx([(airy[2] - airy[1]) / 2e-3])
    assert list(printed["gradient"]) == ["h", "n"]

    def loss(x):
        found = rmopt.gradient(job, {"h": 100 * x[0], "n": x[1]})
        return found.values[0], [100 * found.gradient["h"][0], found.gradient["n"][0]]

    best = minimize(loss, [1.0, 1.3], jac=True, tol=1e-10).x
    assert best == pytest.approx([1.5 / 1.5**0.5, 1.5**0.5], rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "at", "message"),
    [
        ({"parameters.w": {"min": 100, "max": 200}}, {}, r"parameters\.w: is left free"),
        ({"stack.items[0].gap": {"min": 0, "max": 9}}, {}, r"stack\.items\[0\]\.gap: is left free"),
        ({"objectives": []}, {}, "objectives: is missing"),
        ({}, {"W": 1}, "did you mean 'w'"),
        ({}, {"w": float("nan")}, "finite"),
        ({}, {"w": -5}, r"shapes\[0\]\.width: must be at least 0"),
    ],
)
def test_what_has_no_gradient_is_refused(changes, at, message):
    job = case({"a": 700, "w": 300}, [layer(200, "Si", shape("stripe", width="w"))])
    with pytest.raises(rmopt.InputError, match=message):
        rmopt.gradient(job.replace(changes), at)


@pytest.mark.parametrize(
    "period", [{"min": 900, "max": 1300}, [{"min": 600, "max": 700}, 650]], ids=["1D", "2D"]
)
def test_the_searchs_merit_with_constraints_in_a_mixed_batch(period):
    free, is_1d = {"min": 100, "max": 300}, isinstance(period, dict)
    pattern = {"kind": "freeform", "material": "Si"} if is_1d else shape("rectangle", "Si", size=[free, free])
    second = shape("stripe", "Si", width=free) if is_1d else shape("circle", "Si", radius=free)
    job = case(
        {},
        [layer(free, "air", pattern), layer(50, "glass", second)],
        period=period,
        harmonics=11 if is_1d else 5,
        items=[{"slab": "slab0"}, {"slab": "slab0", "gap": free, "flip": {"choices": [False, True]}}],
        light={"wavelength_nm": [900, 950], "polarization": "p"},
        constraints=[
            {"quantity": "feature", "min": 140 if is_1d else 290},
            {"quantity": "thickness", "max": 650},
            {"quantity": "T", "min": 0.7},
        ],
    )
    scorer, rng = DirectScorer(job.problem()), np.random.default_rng(1)
    genome = genome_of(scorer.problem, exact=True)
    genomes = genome.random(12 if is_1d else 3, rng)
    direction = rng.standard_normal(genomes.shape) * (genome.step == 0)
    found = scorer.slopes(genomes)
    up, down = (
        scorer.slopes(genomes + step * direction).merit[found.scores.are_possible] for step in (1e-6, -1e-6)
    )
    assert len(up) > len(genomes) / 2
    slope = (found.gradient * direction).sum(axis=1)[found.scores.are_possible]
    assert slope == pytest.approx((up - down) / 2e-6, rel=1e-4)
    for row in np.flatnonzero(found.scores.are_possible):
        alone = exact_scores(scorer.problem, job.space.stack(genomes[row]))
        assert found.scores.fitness[row] == pytest.approx(alone.fitness[0], rel=1e-9)


def test_a_threshold_that_a_parameter_moves_draws_a_warning(recwarn):
    bars = [layer("h", "air", shape("stripe", "glass", width=300))]
    light = {"wavelength_nm": [880, 900, 930]}
    rmopt.gradient(case({"h": 200}, bars, period=900, light=light))
    rmopt.gradient(case({"h": 200, "a": 900.1}, bars, light=light))
    assert not recwarn
    with pytest.warns(rmopt.RmoptWarning, match="an order grazes at 900 nm"):
        rmopt.gradient(case({"h": 200, "a": 900}, bars, light=light))
