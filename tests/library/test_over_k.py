"""Entries over energy and k. The truth is the exact solver, one direction at a time."""

import shutil
from dataclasses import astuple
from pathlib import Path

import numpy as np
import pytest

import rmopt
from rmopt.api.direction_outlets import outlets_of
from rmopt.fmm.layers import SlabSolver
from rmopt.fmm.response import Outlets
from rmopt.fmm.smatrix import rebase
from rmopt.library.path_entry import PathSpec
from rmopt.library.store import Library
from rmopt.problem.genes import genome_of
from rmopt.resonance.patches import fit_patches
from rmopt.resonance.path_model import turned_axes
from rmopt.resonance.paths import KPath, Wavevector
from rmopt.scoring.direct import DirectScorer
from rmopt.scoring.library import FastScorer
from rmopt.surrogates.slab import SlabSurrogates, starting_members
from tests.helpers import DATA, goal, grating, job, layer, shape, small_design, worst

pytestmark = pytest.mark.filterwarnings("ignore::rmopt.RmoptWarning")
BARS = [
    layer(220, "air", shape("stripe", "clear", width=300), shape("stripe", "glass", width=90, center=260))
]
HOLES = [layer(150, "glass", shape("circle", radius=120))]
ACROSS_A_THRESHOLD = {"period": 700, "harmonics": 7, "wavelength_nm": [950, 975, 1000]}


def test_a_series_states_its_error_and_splits_at_a_sharp_feature():
    def ridge(energy, t):
        return (1 / (energy - 2 * t + 0.3j))[:, None]

    series = fit_patches(ridge, [((0.0, 1.0), (-1.0, 1.0))], 1e-7)
    energy, t = np.random.default_rng(0).uniform([[0], [-1]], 1, (2, 500))
    assert len(series.patches) > 1
    assert np.abs(series(energy, t) - ridge(energy, t)).max() < 2 * series.error < 2e-7
    on_a_grid = series.at_energies(energy[:5])(t[:7])
    np.testing.assert_allclose(on_a_grid[..., 0], 1 / (energy[:5] - 2 * t[:7, None] + 0.3j), atol=2e-7)


@pytest.mark.parametrize(("span", "most_solves"), [((-20, 20), 60), ((7, 7), 1)])
def test_an_arc_holds_where_an_order_passes_through_normal(span, most_solves):
    case = job(BARS, **ACROSS_A_THRESHOLD)
    slab, lattice, energy = case.stack().items[0].slab, case.stack().lattice, case.light.energies[:1]
    path = KPath("arc", Wavevector(), Wavevector((2 * np.pi / 700, 0.0)))
    model = Library(None).model(PathSpec(slab, lattice, path, (energy[0],) * 2, span, 1e-6))
    assert model.series.samples <= most_solves
    for t in np.linspace(*span, 5)[:, None]:
        basis = case.replace({"light.k_parallel": path.k(energy, t)[0].tolist()}).basis(True)
        exact = SlabSolver(basis).slab(slab, energy).matrix()
        exact = rebase(exact, np.ones((1, 28)), np.full((1, 28), model.admittance**0.5))
        exact = turned_axes(exact, basis.frames(energy)[0], np.array([[[1.0, 0.0]]]))
        assert np.abs(model.scattering(energy, t) - exact).max() < model.error < 1e-6


PAIR = {"items": [{"gap": 80}, {"gap": 200, "shift": 130, "flip": True, "mirror": True}]}
MAPS = {
    "through normal": job(
        BARS,
        BARS,
        theta=[-25, -3, 0, 12, 25],
        polarization="p",
        media={"above": "glass"},
        **PAIR,
        **ACROSS_A_THRESHOLD,
    ),
    "conical, on a lossy medium": job(
        grating(), harmonics=5, theta=[0, 10, 20], phi=30, media={"below": "Si"}
    ),
    "touching": job(
        grating(), grating(120), harmonics=5, theta=[0, 10, 20], items=[{}, {"shift": 70, "flip": True}]
    ),
    "phi": job(BARS, theta=20, phi=[-30, 0, 15], polarization="lcp", **ACROSS_A_THRESHOLD),
    "2D": job(HOLES, period=[500, 500], harmonics=9, theta=[0, 8, 15], phi=45, wavelength_nm=[640, 660]),
    "metal": job(
        [layer(40, "air", shape("stripe", "gold", width=150))], harmonics=5, theta=[0, 5, 9], polarization="p"
    ),
}


@pytest.mark.parametrize("name", MAPS)
def test_a_map_is_within_its_estimate_of_the_exact_amplitudes(name):
    fast, exact = (rmopt.spectrum(MAPS[name], method, workers=1) for method in ("coupled", "exact"))
    assert 0 < fast.error_estimate.min() <= fast.error_estimate.max() < 1e-3
    assert (np.maximum(np.abs(fast.R - exact.R), np.abs(fast.T - exact.T)) <= fast.error_estimate).all()
    for order, own in exact.orders.items():
        for found, true in zip(fast.orders[order], own):
            np.testing.assert_allclose(found, true, atol=1e-4)
    assert rmopt.build_library(MAPS[name]).built == 0
    assert set(rmopt.catalogue().to_frame()["path"]) == {"arc" if name == "phi" else "line"}


def test_a_line_too_sharp_for_the_entries_is_solved_exactly():
    case = job([layer(220, "air", shape("stripe", "clear", width=300))], period=700, harmonics=7, theta=0.02)
    poles = rmopt.poles(case.replace({"light.energy_mev": [700, 1200]}), depth_mev=1)
    sharp = poles.energy_mev[poles.q.argmax()]
    energy = [sharp.real - 5, sharp.real + sharp.imag, sharp.real + 5]
    case = case.replace({"light.energy_mev": energy, "light.theta": [0.02, 1, 2]})
    fast = rmopt.spectrum(case, "coupled", workers=1)
    assert np.argwhere(fast.error_estimate == 0).tolist() == [[0, 1]]
    np.testing.assert_allclose(fast.R, rmopt.spectrum(case).R, atol=1e-4)


def test_a_design_over_angles_takes_one_entry_a_slab_and_scores_as_the_exact_solver():
    case = small_design(
        **{
            "lattice.harmonics": 5,
            "light.energy_mev.points": 2,
            "slabs.grating.layers[0].thickness": 150,
            "objectives": [goal("R", theta=[-4, 0, 5, 10], polarization=["s", "p"], reduce="worst")],
        }
    )
    assert rmopt.build_library(case, workers=1) == (3, 0)
    problem, library = case.problem(), Library(Path("resonance_db"))
    genomes = genome_of(problem).random(6, np.random.default_rng(0))
    fast = FastScorer(problem, library)(genomes)
    np.testing.assert_allclose(fast.values, DirectScorer(problem)(genomes).values, atol=1e-3)
    assert not fast.flagged.any()
    assert len(list(Path("resonance_db").glob("*.h5"))) == 3


def test_the_outlets_of_a_map_are_those_of_each_direction():
    case = MAPS["through normal"]
    stack, energy = case.stack(), case.light.energies
    for found, basis in zip(outlets_of(stack, case.bases(), energy), case.bases()):
        own = Outlets.of(basis, stack.media, energy)
        assert found.open_orders.tolist() == own.open_orders.tolist()
        for pair in zip(astuple(found.above) + astuple(found.below), astuple(own.above) + astuple(own.below)):
            np.testing.assert_allclose(*pair, rtol=1e-12)


def test_a_slab_surrogate_learns_entries_over_k():
    case = small_design(
        **{
            "lattice.harmonics": 3,
            "light.energy_mev.points": 2,
            "slabs.grating.layers[0].thickness": {"min": 145, "max": 155},
            "slabs.grating.layers[1].shapes[0].width": 150,
            "objectives": [goal("R", theta=[0, 2, 4], polarization=["s", "p"])],
        }
    )
    problem, library = case.problem(), Library(None)
    surrogates = SlabSurrogates(problem, library, starting_members(problem), {})
    genomes = genome_of(problem).random(3, np.random.default_rng(0))
    fast = FastScorer(problem, library, surrogates)(genomes)
    np.testing.assert_allclose(fast.values, DirectScorer(problem)(genomes).values, atol=2e-3)
    assert len(library.memory) == len(surrogates.members)


def test_a_stored_entry_of_format_2_opens_and_serves():
    shutil.copytree(DATA / "formats" / "2" / "library", "library")
    case = rmopt.Job.load(DATA / "formats" / "1" / "fixed.toml").replace({"light.theta": [0, 1, 2]})
    assert rmopt.build_library(case, library="library") == (0, 1)
    assert worst(rmopt.spectrum(case, "coupled", library="library"), rmopt.spectrum(case)) < 1e-4
