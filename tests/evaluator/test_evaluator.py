import subprocess
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import rmopt
from rmopt.fmm import layers
from rmopt.library.store import Library
from rmopt.resonance.model import Segment
from rmopt.scoring.exact import exact_responses, exact_scores
from rmopt.scoring.library import FastScorer
from rmopt.scoring.members import Members
from tests.helpers import example, grating, job, layer, shape, small_design, worst


@cache
def memory_library():
    return Library(None)


def random_genomes(problem, count):
    return np.random.default_rng(0).random((count, len(problem.space.genes)))


def test_the_papers_map():
    shifts = {"stack.items[1].shift": np.linspace(0, 300, 40)}
    exact, fast = (rmopt.sweep(example("paper-stack"), shifts, method) for method in ("exact", "coupled"))
    assert (np.abs(exact.R - fast.R).max(axis=1) <= fast.error_estimate.max(axis=1)).all()
    assert fast.error_estimate.max() < 1e-3


@pytest.mark.parametrize("tolerance", [1e-2, 1e-3, 1e-6])
def test_three_slabs_within_the_tolerance_asked(tolerance):
    case = example("three-slabs-p")
    fast = rmopt.spectrum(case, "coupled", tolerance=tolerance)
    assert not fast.flagged
    assert worst(fast, rmopt.spectrum(case)) < tolerance


@pytest.mark.parametrize("polarization", ["s", "p"])
@pytest.mark.parametrize("eps", ["13.03+0.033j", 13.03])
def test_random_stacks_of_two_to_six_slabs(polarization, eps):
    light = {"energy_mev": {"from": 1250, "to": 1550, "points": 24}, "polarization": polarization}
    case = small_design(
        **{
            "light": light,
            "materials.Si.eps": eps,
            "lattice.harmonics": 15,
            "stack.count": {"min": 2, "max": 6},
        }
    )
    problem = case.spectrum_problem()
    genomes = random_genomes(problem, 25)
    (fast,) = FastScorer(problem, memory_library()).respond(
        Members(problem.space).population(genomes), problem.views[0]
    )
    for row, genome in enumerate(genomes):
        (exact,) = exact_responses([problem.space.stack(genome)], problem.views[0])
        assert max(np.abs(fast[row].efficiency(side) - exact.efficiency(side)).max() for side in "RT") < 1e-3


@pytest.mark.parametrize("gap", [100, 650])
def test_a_lossless_2d_bilayer(gap):
    case = example("bilayer-2d").replace({"lattice.harmonics": 45, "stack.items[1].gap": gap})
    assert worst(rmopt.spectrum(case, "coupled"), rmopt.spectrum(case)) < 1e-3


@pytest.mark.parametrize(
    ("period", "rotate", "light", "entries"),
    [
        ([500, 500], 90, {}, 1),
        ([[500, 0], [250, 433.01]], 60, {}, 1),
        ([[500, 0], [250, 433.01]], 180, {"theta": 20}, 1),  # with the mirror, this keeps the light's k
        ([500, 500], 90, {"theta": 20}, 2),
    ],
)
def test_a_mirrored_and_rotated_slab_needs_a_new_entry_only_if_it_turns_k(period, rotate, light, entries):
    slab = [layer(60, "Si"), layer(120, "Si", shape("polygon", vertices=[[0, 0], [200, 20], [40, 150]]))]
    turned = {"gap": 60, "shift": [70, 20], "mirror": True, "rotate": rotate, "flip": True}
    case = job(
        slab,
        slab,
        period=period,
        harmonics=19,
        items=[{}, turned],
        media={"below": "glass"},
        polarization="lcp",
        **light,
    )
    assert rmopt.build_library(case).built == entries
    exact, fast = rmopt.spectrum(case), rmopt.spectrum(case, "coupled")
    np.testing.assert_allclose(fast.jones_t, exact.jones_t, atol=1e-3)
    assert rmopt.poles(case, "coupled", depth_mev=10).energy_mev == pytest.approx(
        rmopt.poles(case, depth_mev=10).energy_mev, abs=1e-3
    )


@pytest.mark.parametrize("polarization", ["s", "p"])
def test_a_window_with_thresholds_of_all_three_media(polarization):
    media, energy = (
        {"above": "air", "spacer": "glass", "below": "clear"},
        {"from": 1000, "to": 2600, "points": 161},
    )
    case = job(
        grating(),
        grating(220),
        period=600,
        harmonics=15,
        items=[{"gap": 80}, {"gap": 130, "shift": 90}],
        media=media,
        theta=5,
        polarization=polarization,
        energy_mev=energy,
    )
    exact, fast = rmopt.spectrum(case), rmopt.spectrum(case, "coupled")
    assert len(exact.orders) >= 7
    for order, expected in exact.orders.items():
        np.testing.assert_allclose(
            [fast.orders[order].R, fast.orders[order].T], [expected.R, expected.T], atol=1e-3
        )


def test_no_layer_is_solved_once_the_library_is_built(monkeypatch):
    rmopt.build_library(example("three-slabs-p"))
    monkeypatch.delattr(layers, "LayerSolver")
    assert rmopt.spectrum(example("three-slabs-p"), "coupled").R[0] == pytest.approx(0.2133, abs=1e-3)


def test_a_result_depends_on_neither_its_neighbours_nor_threads_nor_memory(monkeypatch):
    problem = small_design(**{"stack.count": {"min": 1, "max": 4}}).problem()
    genomes = random_genomes(problem, 100)
    together = FastScorer(problem, memory_library())(genomes).fitness
    monkeypatch.setattr("rmopt.evaluator.cache.TABLE_BYTES", 100_000)
    cramped = FastScorer(problem, memory_library())
    cramped._threads = 2
    np.testing.assert_allclose(cramped(genomes[::-1]).fitness, together[::-1], rtol=1e-14)
    np.testing.assert_allclose(
        [cramped(each[None]).fitness[0] for each in genomes[:9]], together[:9], rtol=1e-14
    )


def test_a_candidate_that_misses_the_tolerance_is_flagged_and_cannot_win():
    problem, library = small_design().problem(), memory_library()
    genomes = random_genomes(problem, 200)
    best = FastScorer(problem, library)(genomes).fitness.argmax()
    plain = FastScorer(problem, library)
    tainted = plain.members.member(plain.members.population(genomes).member[best, 0])[1]

    def poor_entry(source):
        model = plain._model(source)
        return (
            replace(model, segments=tuple(replace(each, error=1e-2) for each in model.segments))
            if source.code == tainted
            else None
        )

    scores = FastScorer(problem, library, poor_entry)(genomes)
    assert scores.flagged[best]
    assert scores.fitness[scores.flagged].max() < scores.fitness[~scores.flagged].min()
    assert scores.values[best] == pytest.approx(
        exact_scores(problem, problem.space.stack(genomes[best])).values[0], abs=1e-3
    )


def test_a_resonance_too_sharp_for_the_entries_is_flagged():
    case = example("paper-stack").replace({"materials.Si.eps": 13.03, "stack.items[1].shift": 0.01})
    poles = rmopt.poles(case)
    on_the_line = case.replace({"light.energy_mev": [1300, poles.energy_mev[poles.q.argmax()].real, 1350]})
    with pytest.warns(rmopt.RmoptWarning, match="above the tolerance"):
        assert rmopt.spectrum(on_the_line, "coupled").flagged


def test_another_process_does_not_compile_the_kernel_again():
    rmopt.spectrum(example("paper-stack"), "coupled")
    script = (
        "import rmopt, sys; from rmopt.evaluator.kernel import evaluate; "
        "rmopt.spectrum(sys.argv[1], 'coupled'); print(len(evaluate.stats.cache_misses))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, example("paper-stack").path], capture_output=True, text=True
    )
    assert done.stdout == "0\n"


def test_a_result_that_is_not_finite_is_never_returned(monkeypatch):
    healthy = Segment.blocks
    monkeypatch.setattr(Segment, "blocks", lambda *arguments: [np.nan * each for each in healthy(*arguments)])
    with pytest.raises(rmopt.RmoptError, match="singular"):
        rmopt.spectrum(example("paper-stack"), "coupled")
    problem = small_design().problem()
    scores = FastScorer(problem, memory_library())(random_genomes(problem, 5))
    assert scores.flagged.all()
    assert np.isfinite(scores.fitness).all()
