"""Tensors and sheets through the rest: gradients, batches, entries, poles, designs and drawings."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import rmopt
from rmopt.problem.genes import genome_of
from rmopt.report.drawing import draw_stack
from rmopt.scoring.direct import DirectScorer
from rmopt.scoring.exact import exact_scores
from rmopt.structure.lattice import rotation
from tests.fmm.berreman import berreman
from tests.fmm.tensor_helpers import random_tensor, tensor
from tests.helpers import goal, job, layer, shape, worst
from tests.scoring.test_gradients import assert_matches_differences, case

pytestmark = pytest.mark.filterwarnings("ignore::rmopt.RmoptWarning")
CRYSTAL = {"n": ["no", 1.6, "ne"], "tilt": "tilt", "azimuth": "turn"}
MATERIALS = {
    "crystal": CRYSTAL,
    "garnet": {"eps": [["4+0.2j", "g*1j", 0], ["-g*1j", "4+0.2j", 0], [0, 0, "4+0.2j"]]},
    "graphene": {"graphene": {"fermi_mev": "fermi", "damping_mev": 20, "temperature_k": "kelvin"}},
    "film": {"sheet_siemens": ["g*0.01", "0.002+0.002j"], "azimuth": "turn"},
}
VALUES = {"no": 1.5, "ne": 1.9, "tilt": 35.0, "turn": 20.0, "g": 0.1, "fermi": 660.0, "kelvin": 300.0}
VALUES |= {"a": 700.0, "w": 300.0, "h": 120.0}
STRIPE, DISC = (
    (lambda material: shape("stripe", material, width="w")),
    (lambda material: shape("circle", material, radius="w/2")),
)
STRUCTURES = {
    "films": ([layer("h", "crystal"), layer(0, "graphene"), layer(0, "film"), layer(90, "garnet")], "a"),
    "stripes": ([layer("h", "garnet", STRIPE("crystal")), layer(0, "graphene")], "a"),
    "metal": ([layer("h", "crystal", STRIPE("gold")), layer(0, "graphene")], "a"),
    "ribbons": ([layer(0, "graphene", STRIPE("film"))], "a"),
    "pillars": ([layer("h", "garnet", DISC("crystal"))], ["a", 610]),
    "discs": ([layer(0, "film", DISC("graphene")), layer("h", "crystal")], ["a", 610]),
}


def varied(name, parameters, **more):
    layers, period = STRUCTURES[name]
    used = {key: table for key, table in MATERIALS.items() if repr(key) in repr(layers)}
    light = {"wavelength_nm": {"from": 880, "to": 930, "points": 2}, "polarization": "p"} | more.pop(
        "light", {}
    )
    return case(parameters, layers, period=period, harmonics=5, materials=used, light=light, **more)


@pytest.mark.parametrize("name", STRUCTURES)
def test_gradients_match_differences(name):
    """Every value moves with one parameter or the other, each at its own rate."""
    rates = np.random.default_rng(0).uniform(0.5, 1, len(VALUES))
    tied = {
        key: f"{value} * (1 + {rate} * {'uv'[key in 'awh']})"
        for (key, value), rate in zip(VALUES.items(), rates)
    }
    fixed = varied(name, {"u": 0.0, "v": 0.0} | tied, light={"theta": 15, "phi": 30})
    found = rmopt.gradient(fixed).gradient
    for key in "uv":
        down, up = (
            exact_scores((each := fixed.replace({f"parameters.{key}": step})).problem(), each.stack()).values[
                0
            ]
            for step in (-1e-5, 1e-5)
        )
        np.testing.assert_allclose(found[key], (up - down) / 2e-5, rtol=1e-4, atol=2e-6)


def test_a_gradient_sees_a_turn_that_breaks_a_symmetry():
    materials = {"c": {"n": [1.5, 1.5, 1.9], "tilt": "tilt", "azimuth": "turn"}}
    light = {"wavelength_nm": 900, "polarization": [1, 1], "theta": 20}
    layers = [layer(200, "c", shape("stripe", "Si", width=200)), layer(300, "c")]
    for values in ({"tilt": 0.0, "turn": 40.0}, {"tilt": 90.0, "turn": 0.0}):
        found = assert_matches_differences(
            case(values, layers, period=700, harmonics=5, materials=materials, light=light), 1e-4
        )
        assert max(np.abs(each).max() for each in found.gradient.values()) > 1e-5


@pytest.mark.parametrize("name", ["films", "stripes", "metal", "ribbons"])
def test_a_batch_scores_each_candidate_as_it_would_alone(name):
    ranges = {key: {"min": 0.9 * value, "max": 1.1 * value} for key, value in VALUES.items()}
    problem = varied(name, ranges, items=[{"slab": "slab0", "flip": True}]).problem()
    genomes = np.random.default_rng(0).random((4, len(problem.space.genes)))
    alone = [exact_scores(problem, problem.space.stack(each)).values[0] for each in genomes]
    np.testing.assert_allclose(DirectScorer(problem)(genomes).values, alone, atol=1e-8)


@pytest.mark.parametrize(
    ("pattern", "period", "harmonics"),
    [
        (layer(120, "a", shape("stripe", "b", width=130)), 300, 7),
        (layer(120, "a", shape("circle", "b", radius=90)), [300, 300], 5),
        (layer(0, "air", shape("stripe", "s", width=130)), 300, 9),
        (layer(0, "s", shape("circle", "air", radius=90)), [300, 300], 9),
    ],
)
def test_fast_against_exact(pattern, period, harmonics):
    rng = np.random.default_rng(harmonics)
    materials = {
        "a": tensor(random_tensor(rng, 0.05)),
        "b": tensor(3 * random_tensor(rng)),
        "s": {"sheet_siemens": "0.001+0.003j"},
    }
    slab = [pattern, layer(60, "a")]
    items = [{}, {"gap": 250, "flip": True, "mirror": True, "shift": 40}, {"gap": 200, "rotate": 180}]
    stack = job(
        slab,
        slab,
        slab,
        period=period,
        harmonics=harmonics,
        materials=materials,
        items=items,
        media={"below": "glass"},
        polarization=[1, "1j"],
    )
    fast, exact = (rmopt.spectrum(stack, method, tolerance=1e-6) for method in ("coupled", "exact"))
    assert worst(fast, exact) < 1e-6


def test_an_exciton_splits_a_slabs_resonance():
    """Two coupled oscillators share their losses, and part as the root of the exciton's strength."""
    slab = [layer(30, "clear", shape("stripe", "air", width=30)), layer(60, "clear")]
    keys = {"period": 390, "harmonics": 5, "energy_mev": {"from": 1315, "to": 1350, "points": 2}}
    (photon,) = rmopt.poles(job(slab, **keys)).energy_mev

    def polaritons(radiative, method):
        exciton = {
            "x": {"exciton": {"energy_mev": photon.real, "radiative_mev": radiative, "damping_mev": 1}}
        }
        return rmopt.poles(job([*slab, layer(0, "x")], materials=exciton, **keys), method).energy_mev[[0, -1]]

    weak, strong = polaritons(0.25, "exact"), polaritons(1.0, "exact")
    assert np.diff(strong.real) / np.diff(weak.real) == pytest.approx(2, rel=0.01)
    np.testing.assert_allclose(strong.imag, (photon.imag - 0.5) / 2, atol=0.01)
    np.testing.assert_allclose(polaritons(1.0, "coupled"), strong, atol=1e-4)


def test_a_design_finds_a_half_wave_plates_axis_and_keeps_its_materials(tmp_path):
    """It turns s into the polarisation that a polariser at 60° passes, with its axis at 30°."""
    materials = {
        "slow": {"n": 1.02},
        "plate": {"n": ["air", "air", "slow"], "tilt": 90, "azimuth": {"min": 0, "max": 45}},
        "polariser": {"n": ["1+0.01j", 1, 1], "azimuth": 60},
    }
    layers = [layer(22500, "plate"), layer(1e5, "polariser")]
    plate = case({}, layers, period=300, harmonics=1, materials=materials, light={"wavelength_nm": 900})
    rmopt.run_design(
        plate.replace({"objectives": [goal("T")], "search": {"evaluations": 60, "seed": 1}}),
        out=tmp_path / "out",
        workers=1,
    )
    best = rmopt.Job.load(tmp_path / "out" / "best.toml")
    assert best.tables["materials"]["plate"]["azimuth"] == pytest.approx(30, abs=0.1)
    assert rmopt.spectrum(best, "exact").T[0] > 0.999


def test_the_flip_of_one_tilted_layer_is_searched():
    materials = {"c": {"n": [1.5, 1.5, 1.9], "tilt": 30}}
    items = [{"slab": "slab0", "flip": {"choices": [False, True]}}]
    for name, is_idle in (("c", False), ("glass", True)):
        problem = case({}, [layer(100, name)], period=300, materials=materials, items=items).problem()
        assert genome_of(problem).pinned.all() == is_idle


def test_a_twist_turns_the_tensor():
    eps, turn = random_tensor(np.random.default_rng(0), 0.1), np.eye(3)
    turn[:2, :2] = rotation(37)
    light = {"wavelength_nm": 900, "theta": 30, "polarization": "p"}
    films = [layer(100, "c")], [layer(150, "c")]
    twisted = job(*films, items=[{}, {"twist": 37}], harmonics=3, materials={"c": tensor(eps)}, **light)
    r, _ = berreman([(eps, 100), (turn @ eps @ turn.T, 150)], 900, 30)
    assert rmopt.spectrum(twisted, "exact").R[0] == pytest.approx(np.sum(np.abs(r[:, 1]) ** 2), abs=1e-9)


def test_a_drawing_shows_a_sheet_as_a_line_on_a_turned_tensor():
    materials = {"c": {"n": [1.5, 1.5, 1.9], "tilt": 30}, "s": {"sheet_siemens": 1e-3}}
    layers = [layer(0, "air", shape("stripe", "s", width=100)), layer(60, "c")]
    figure = Figure()
    draw_stack(figure, job(layers, items=[{"flip": True}], materials=materials).stack())
    ((x, z),) = (line.get_data() for line in figure.axes[0].lines)
    np.testing.assert_array_equal(np.where(np.abs((x + 150) % 300 - 150) < 50, 60, np.nan), z)


def test_a_batch_in_which_only_some_tensors_are_metallic():
    materials = {"c": {"eps": [3, 3, "zz + 0.5j"], "tilt": "10 * zz"}}
    layers = [layer(100, "air", shape("stripe", "c", width=120))]
    light = {"wavelength_nm": 900, "polarization": "p"}
    free = {"zz": {"min": -6, "max": 6}}
    problem = case(free, layers, period=300, harmonics=5, materials=materials, light=light).problem()
    genomes = np.array([[0.1], [0.9], [0.2], [0.8]])
    alone = [exact_scores(problem, problem.space.stack(each)).values[0] for each in genomes]
    np.testing.assert_allclose(DirectScorer(problem)(genomes).values, alone, atol=1e-8)
