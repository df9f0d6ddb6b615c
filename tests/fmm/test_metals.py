"""Metal gratings, which spectral elements solve."""

from dataclasses import replace

import numpy as np
import pytest

import rmopt
from rmopt.fmm.bodies import bodies_of
from rmopt.fmm.chain import LayerChain
from rmopt.fmm.fields import Waves
from rmopt.fmm.response import Outlets
from rmopt.fmm.solver import Surroundings, exact_chain, scattering_matrix, solve
from rmopt.problem.genes import genome_of
from rmopt.scoring.direct import DirectScorer
from tests.helpers import film, goal, job, layer, shape
from tests.scoring.test_gradients import assert_matches_differences, case

METALS = {"lossless": {"eps": -100}, "poor": {"eps": "-2+6j"}, "au": {"n": "0.22+6.71j"}}
CONICAL = {"theta": 25, "phi": 40, "polarization": "lcp"}


def stripe(material, width, center=0):
    return shape("stripe", material, width=width, center=center)


def response(case):
    stack, basis = case.stack(), case.basis()
    outlets = Outlets.of(basis, stack.media, case.light.energies)
    return solve(stack, outlets, [basis.incident(case.light)], compiled=False)[0]


def powers(case):
    return np.array([response(case).efficiency(side) for side in "RT"])


def ridges(metal, fill, size, wavelength, harmonics=21):
    return job(
        [layer(size, "air", stripe(metal, fill * size))],
        period=size,
        harmonics=harmonics,
        materials=METALS,
        media={"below": metal},
        wavelength_nm=[wavelength],
        theta=30,
        polarization="p",
    )


def test_published_gratings():
    gold = response(ridges("au", 0.5, 1000, 1000))
    assert gold.efficiency("R", (0, 0)) == pytest.approx(0.848482, abs=1e-4)
    assert gold.efficiency("R", (-1, 0)) == pytest.approx(0.101556, abs=1e-4)
    for fill, expected in zip((0.3, 0.302, 0.304, 0.306), (0.17454, 0.17822, 0.18189, 0.18556)):
        found = response(ridges("lossless", fill, 500, 632.8)).efficiency("R", (0, 0))
        assert found == pytest.approx(expected, abs=3e-5)


def test_the_error_falls_as_the_harmonics_rise():
    found = [response(ridges("au", 0.5, 1000, 1000, n)).efficiency("R", (0, 0))[0] for n in (5, 11, 21, 41)]
    errors = np.abs(np.array(found) - 0.848482)
    assert (errors[1:] < errors[:-1] / 4).all()


def wires(material, thickness, polarization="p"):
    return job(
        [layer(thickness, "air", stripe(material, 5e4))],
        period=1e5,
        harmonics=21,
        materials={"real": {"eps": -1e10}, "lossy": {"eps": "1+1e10j"}},
        wavelength_nm=[299792.458],
        polarization=polarization,
    )


@pytest.mark.parametrize("material", ["pec", "real", "lossy"])
def test_a_terahertz_wire_grid(material):
    (reflected,), (transmitted,) = powers(wires(material, 300))
    assert transmitted == pytest.approx(0.9411, abs=2e-4)
    assert -1e-9 < 1 - reflected - transmitted < 2e-5


def test_thin_perfect_strips_follow_weinsteins_exact_solution():
    n, x = np.arange(1, 200_000), 1e5 / (2 * 299792.458)
    expected = np.sin((np.arcsin(x / (n - 0.5)) - np.arcsin(x / n)).sum()) ** 2
    across, along = (powers(wires("pec", 3, each).replace({"lattice.harmonics": 41})) for each in "ps")
    assert across[0] == pytest.approx(expected, abs=1e-4)
    assert along[1] == pytest.approx(expected, abs=1e-4)  # by Babinet's principle


@pytest.mark.parametrize("period", [400, [400, 500]])
def test_uniform_pec_is_a_mirror(period):
    pattern = layer(100, "glass", shape("stripe", width=150))
    as_medium = job([pattern], period=period, media={"below": "pec"}, **CONICAL)
    as_film = job([pattern, layer(10, "pec")], period=period, **CONICAL)
    assert powers(as_medium) == pytest.approx(np.array([[1] * 11, [0] * 11]), abs=1e-8)
    assert response(as_film).fields("R") == pytest.approx(response(as_medium).fields("R"), abs=1e-8)


def test_patterned_pec_is_refused_in_2d():
    with pytest.raises(rmopt.InputError, match=r"slab0\.layers\[0\].*1D lattice only"):
        job([layer(50, "pec", shape("circle", radius=80))], period=[400, 400]).stack()


def sandwich(harmonics=15, metal="poor", **light):
    """Two gratings that a thin film joins into one body, and a dielectric one far below."""
    return job(
        [layer(60, "air", stripe(metal, 200)), layer(15, "glass")],
        [layer(40, "glass", stripe(metal, 260, 30)), layer(30, "Si")],
        [layer(80, "glass", stripe("air", 100))],
        items=[{}, {"shift": 70}, {"gap": 400, "shift": -45}],
        period=600,
        harmonics=harmonics,
        materials=METALS,
        media={"below": "glass"},
        wavelength_nm=[820],
        **light,
    )


@pytest.mark.parametrize("light", [{"polarization": "s"}, {"polarization": "p", "theta": 10}, CONICAL])
def test_a_poor_metal_agrees_with_the_fourier_method(light, monkeypatch):
    found = response(sandwich(21, **light))
    assert [len(body.layers) for body in bodies_of(sandwich(21).stack())] == [3]
    monkeypatch.setattr("rmopt.fmm.bodies._spans", lambda *_: [])
    expected = response(sandwich(121, **light))
    for side in "RT":
        assert found.fields(side) == pytest.approx(expected.fields(side), abs=2e-3)


@pytest.mark.parametrize("light", [{"polarization": "lcp"}, CONICAL])
def test_the_chain_of_items_is_the_same_stack(light):
    case, energy = sandwich(9, "au", **light), np.array([1500, 1600 - 40j])
    stack, basis = case.stack(), case.basis()
    expected = scattering_matrix(stack, basis, energy)
    for same in (stack, stack.by_layer()):
        chain = exact_chain(same, basis, energy)
        found = Surroundings(basis, stack.media, energy).illuminate(chain, np.eye(2 * basis.size))[2]
        assert found == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("seed", range(8))
def test_random_lossless_stacks_keep_energy_and_reciprocity(seed):
    rng = np.random.default_rng(seed)

    def grating():
        metal, other = rng.choice(["lossless", "pec"]), rng.choice(["clear", "air"])
        stripes = (stripe(str(each), *rng.uniform(0, 400, 2)) for each in (metal, other))
        return layer(rng.uniform(5, 200), "glass", *stripes)

    case = job(
        [grating(), layer(rng.uniform(0, 80), "glass")],
        [grating()],
        period=700,
        harmonics=int(rng.integers(5, 12)),
        materials=METALS,
        wavelength_nm=[rng.uniform(600, 1500)],
        theta=rng.uniform(0, 50),
        phi=rng.choice([0.0, 35.0]),
        polarization="lcp",
    )
    assert powers(case).sum() == pytest.approx(1, abs=1e-7)
    stack, basis, energy = case.stack(), case.basis(), case.light.energies
    backwards = replace(basis, direction=tuple(-each for each in basis.direction))
    opposite = np.tile(2 * basis.lattice.order_images(-np.eye(2))[basis.order] + basis.polarization, 2)
    opposite[basis.size :] += basis.size
    there, back = (np.abs(scattering_matrix(stack, each, energy)[0]) for each in (basis, backwards))
    assert there == pytest.approx(back[opposite][:, opposite].T, abs=1e-6)


def test_ways_to_draw_one_grating_agree():
    def spectrum(*slabs, **keys):
        return powers(job(*slabs, period=500, wavelength_nm=[700, 900], **CONICAL, **keys))

    expected = spectrum([layer(90, "air", stripe("gold", 200))])
    overlapping = stripe("gold", 150, 225), stripe("gold", 100, 300), stripe("gold", 0, 40), stripe("air", 9)
    for found in (
        spectrum([layer(90, "gold", stripe("air", 300, 77))]),
        spectrum([layer(90, "air", *overlapping)]),
        spectrum(
            [layer(30, "air", stripe("gold", 200))],
            [layer(60, "air", stripe("gold", 200, 130))],
            items=[{"shift": 600}, {"shift": -30}],
        ),
    ):
        assert found == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("light", [{}, {"theta": 30, "phi": 90}])
@pytest.mark.parametrize("harmonics", [9, 13])
def test_a_mirror_halves_the_unknowns_and_changes_nothing(light, harmonics):
    layers = [layer(50, "air", stripe("gold", 120)), layer(20, "gold", stripe("glass", 70, 150))]
    centred, shifted = (
        job(layers, items=[{"shift": shift}], harmonics=harmonics, polarization="lcp", **light)
        for shift in (0, 31)
    )
    half, whole = (LayerChain(each.stack(), each.basis()) for each in (centred, shifted))
    assert half.body_sizes(half.blocks[0])[0] < 0.55 * whole.body_sizes(whole.blocks[0])[0]
    assert response(centred).fields("T") == pytest.approx(response(shifted).fields("T"), abs=1e-9)
    energy = centred.light.energies[:1]
    matrices = [exact_chain(each.stack(), each.basis(), energy)[0].matrix() for each in (centred, shifted)]
    assert np.abs(matrices[0]) == pytest.approx(np.abs(matrices[1]), abs=1e-8)


@pytest.mark.parametrize(("width", "eps"), [(0, 2.25), (300, -25 + 1.6j)])
def test_an_empty_or_full_stripe_is_a_film(width, eps):
    case = job([layer(30, "glass", stripe("gold", width))], wavelength_nm=[800], theta=20, polarization="p")
    assert response(case).copolarized("R") == pytest.approx(film([1, eps, 1], 30, 800, 20, "p")[0])


def test_walls_that_nearly_meet_do_no_harm():
    def step(by):
        layers = [layer(50, "air", stripe("gold", 200)), layer(50, "air", stripe("gold", 200 + by))]
        return powers(job(layers, period=500, harmonics=17, wavelength_nm=[800], polarization="p"))

    for by in (1e-5, 1e-3, 1e-2, 0.1):
        assert step(by) == pytest.approx(step(0), abs=1e-3)


def test_a_pattern_far_finer_than_the_harmonics_is_left_to_them():
    stripes = [stripe("gold", 1, 3 * number) for number in range(100)]
    assert not bodies_of(job([layer(50, "air", *stripes)]).stack())


@pytest.mark.parametrize("light", [{"polarization": "p"}, {"polarization": "s", "theta": 12}, CONICAL])
def test_gradients(light):
    parameters = {"a": 900, "w": 310, "x": 120, "h": 60, "t": 25, "e": -30, "k": 3, "g": 12, "s": 47}
    assert_matches_differences(
        case(
            parameters,
            [layer("h", "air", stripe("metal", "w")), layer("h / 2", "air", stripe("glass", "w"))],
            [layer(40, "glass", stripe("metal", 200, "x")), layer("t", "glass")],
            items=[{"slab": "slab0"}, {"slab": "slab1", "gap": "g", "shift": "s"}],
            harmonics=5,
            materials={"metal": {"eps": "e + k * 1j"}},
            media={"below": "metal"},
            light={"wavelength_nm": [1000]} | light,
            objectives=[goal("R"), goal("T"), goal("phase_r", "match", target=40)],
        )
    )


@pytest.mark.parametrize("polarization", ["s", "p"])
@pytest.mark.parametrize("breaking", [{}, {"x": 0.0}])
def test_gradients_at_a_symmetric_point(polarization, breaking):
    assert_matches_differences(
        case(
            {"a": 1000, "w": 500, "h": 80} | breaking,
            [layer("h", "air", stripe("gold", "w", "x" if breaking else 0))],
            light={"wavelength_nm": [900], "polarization": polarization},
            objectives=[goal("A"), goal("phase_t", "match", target=10, order=[1, 0])],
        )
    )


def test_walls_that_meet_but_could_part_each_have_their_gradient():
    job = case(
        {"upper": 300, "lower": 300},
        [layer(100, "air", stripe("glass", "upper")), layer(50, "air", stripe("gold", "lower"))],
        period=700,
        harmonics=21,
        light={"wavelength_nm": [900], "polarization": "s"},
    )
    found = rmopt.gradient(job).gradient
    for name in ("upper", "lower"):
        down, up = (powers(job.replace({f"parameters.{name}": 300 + step}))[0, 0] for step in (-2, 2))
        assert found[name][0] == pytest.approx((up - down) / 4, rel=0.05)


def test_a_candidates_score_and_slope_do_not_depend_on_its_batch():
    """The candidates differ in their walls, in whether a gap joins two bodies, and in being metal at all."""
    free = {"a": (600, 700), "e": (-20, 12), "g": (0, 300)}
    job = case(
        {name: {"min": low, "max": high} for name, (low, high) in free.items()},
        [layer(60, "air", shape("freeform", "core"))],
        [layer(40, "air", stripe("gold", {"min": 100, "max": 400}))],
        items=[{"slab": "slab0"}, {"slab": "slab1", "gap": "g"}],
        harmonics=7,
        materials={"core": {"eps": "e + 2j"}},
        light={"wavelength_nm": [900, 950], "polarization": "p"},
        objectives=[goal("A")],
        constraints=[{"quantity": "feature", "min": 90}],
    )
    scorer = DirectScorer(job.problem())
    genomes = genome_of(scorer.problem, exact=True).random(12, np.random.default_rng(1))
    rows, stack, _ = next(scorer.stacks(genomes))
    groups = LayerChain(stack, job.problem().bases[0], len(rows)).groups
    assert sum(len(chain.groups) or 1 for _, chain in groups) > 2
    together, alone = scorer.slopes(genomes), [scorer.slopes(each[None]) for each in genomes]
    assert scorer(genomes).values == pytest.approx(together.scores.values, abs=1e-8)
    assert together.merit == pytest.approx([each.merit[0] for each in alone], abs=1e-8)
    assert together.gradient == pytest.approx(np.array([each.gradient[0] for each in alone]), abs=1e-6)


@pytest.mark.parametrize("light", [{"polarization": "p"}, CONICAL])
def test_fields_carry_the_absorbed_power(light):
    """Each layer absorbs k0·Im ε·∫|E|² / cos θ, a film beside the grating by its near field too."""
    case = job(
        [layer(40, "air", stripe("gold", 200)), layer(20, "poor")],
        period=400,
        harmonics=15,
        materials=METALS,
        wavelength_nm=[800],
        **light,
    )
    stack, basis = case.stack(), case.basis()
    waves = Waves.lit(stack, basis, case.light.energies[0], basis.incident(case.light))
    nodes, weights = np.polynomial.legendre.leggauss(24)
    x = 100 * np.sin(np.pi / 2 * nodes)  # crowds the points at the walls
    in_ridge = x, weights * 50 * np.pi * np.cos(np.pi / 2 * nodes) / 400
    in_film = np.arange(200) * 2.0, np.full(200, 1 / 200)
    found = []
    for (x, across), top, thickness, loss in ((in_ridge, 0, 40, 1.6), (in_film, 40, 20, 6)):
        e, _ = waves.sample(np.column_stack([x, 0 * x]), top + thickness * (nodes + 1) / 2)
        mean = weights / 2 @ (np.abs(e) ** 2).sum(axis=0) @ across
        found.append(2 * np.pi / 800 * loss * thickness * mean / np.cos(np.radians(case.light.theta)))
    assert waves.absorbed() == pytest.approx(found, rel=0.01)
    assert waves.absorbed().sum() == pytest.approx(1 - powers(case).sum(), abs=1e-8)


def test_tangential_fields_are_continuous_through_a_bodys_faces():
    case = sandwich(31, "au", **CONICAL)
    stack, basis = case.stack(), case.basis()
    waves = Waves.lit(stack, basis, case.light.energies[0], basis.incident(case.light))
    points = np.array([[30.0, 10.0], [165.0, -70.0], [-230.0, 0.0]])  # away from the corners
    for face in (0, 60, 115, 145):
        e, h = waves.sample(points, face + np.array([-1e-6, 1e-6]))
        for field in (e[:2], h):
            assert field[:, 0] == pytest.approx(field[:, 1], abs=0.05)
