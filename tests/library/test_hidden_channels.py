"""Entries that store fewer channels than they were solved with, and those of metal gratings."""

from pathlib import Path

import numpy as np
import pytest

import rmopt
from rmopt.api.coupled_poles import coupled_resonator
from rmopt.evaluator.stacks import evaluate_stacks
from rmopt.fmm.response import Outlets
from rmopt.fmm.solver import solve
from rmopt.library.plan import EntryPlan
from rmopt.library.store import Library
from rmopt.scoring.exact import exact_scores
from rmopt.scoring.library import FastScorer
from rmopt.scoring.members import obstacle
from tests.helpers import example, goal, grating, job, layer, shape, worst

ENERGIES = {"from": 1300, "to": 1400, "points": 5}
PILLARS = [layer(180, "air", shape("ellipse", "Si", radii=[130, 100])), layer(20, "glass")]
WIRES = [layer(40, "air", shape("stripe", "gold", width=120))]


def pillars(*items, harmonics=61, **media):
    slabs = [PILLARS] * len(items)
    return job(*slabs, period=[400, 400], harmonics=harmonics, items=items, media=media, energy_mev=ENERGIES)


def kept_harmonics():
    return sorted(rmopt.catalogue().to_frame().drop_duplicates("key")["kept_harmonics"])


def fast_and_exact(case, kept):
    """With as many orders kept as asked, whether or not that is enough."""
    stack, basis = case.stack(), case.basis()
    outlets, incidents = Outlets.of(basis, stack.media, case.light.energies), [basis.incident(case.light)]
    plan = EntryPlan(basis, stack.media.spacer, case.light.window, 1e-8, kept)
    (fast,) = evaluate_stacks([stack], outlets, incidents, plan, Library(None).model, 1e-7)
    return fast[0], solve(stack, outlets, incidents)[0]


@pytest.mark.parametrize("flip", [False, True])
def test_hidden_orders_end_in_the_media_that_touch_the_slab(flip):
    case = pillars({"flip": flip}, above="glass", spacer="air", below="clear")
    assert worst(rmopt.spectrum(case, "coupled"), rmopt.spectrum(case)) < 1e-7
    assert kept_harmonics() == [29]


def test_a_turned_and_shifted_pair_on_a_substrate():
    case = pillars({}, {"gap": 400, "shift": [70, 30], "rotate": 90, "flip": True}, below="clear")
    assert rmopt.build_library(case) == (2, 0)
    assert worst(rmopt.spectrum(case, "coupled", tolerance=1e-3), rmopt.spectrum(case)) < 1e-4
    assert kept_harmonics() == [29, 29]


def test_the_channels_kept_follow_the_gap_and_not_the_harmonics():
    def kept(harmonics, gap):
        case = example("bilayer-2d").replace({"lattice.harmonics": harmonics, "stack.items[1].gap": gap})
        return EntryPlan.for_stacks([case.stack()], case.basis(), case.light.window, 1e-3).kept

    assert kept(441, 100) == kept(901, 100) == kept(901, 130) == 121
    assert 0 < kept(901, 1000) < 121 < kept(901, 50)
    assert kept(901, 0) == 0  # all


@pytest.mark.parametrize(("gap", "below"), [(15, "air"), (40, "glass"), (400, "gold")])
def test_the_estimate_counts_what_is_hidden(gap, below):
    fast, exact = fast_and_exact(
        pillars({"flip": True}, {"gap": gap, "flip": below == "gold"}, below=below), 29
    )
    error = max(np.abs(fast.efficiency(side) - exact.efficiency(side)).max() for side in "RT")
    assert 1e-6 < error < fast.error.max() < 100 * error


def test_a_strongly_absorbing_substrate_keeps_every_order():
    case = pillars({"flip": True}, below="gold")
    assert worst(rmopt.spectrum(case, "coupled"), rmopt.spectrum(case)) < 1e-6
    assert kept_harmonics() == [61]


def test_an_entry_with_every_channel_keeps_its_first_key_and_serves_any_gap_and_substrate():
    case = job(grating(), harmonics=121, media={"below": "glass"})
    assert rmopt.build_library(case.replace({"stack": {}})) == (1, 0)
    assert [path.stem for path in Path("resonance_db").glob("*.h5")] == ["a74119957667c645786a76eec288e3e7"]
    assert rmopt.build_library(case) == (0, 1)
    assert rmopt.check(case).missing == 0
    assert set(rmopt.catalogue(job=case).to_frame()["kept_harmonics"]) == {121}
    lit_in_p = case.replace({"light.polarization": "p"})
    rmopt.build_library(lit_in_p.replace({"stack": {}}))
    assert worst(rmopt.spectrum(lit_in_p, "coupled"), rmopt.spectrum(lit_in_p)) < 1e-7
    assert kept_harmonics() == [121, 121]


def test_poles_and_their_vectors_are_those_of_the_exact_solver():
    items, energy = [{}, {"gap": 40, "shift": 40}], [1480, 1500]
    case = job(
        grating(),
        grating(),
        harmonics=105,
        items=items,
        media={"below": "glass"},
        polarization="p",
        energy_mev=energy,
    )
    resonator = coupled_resonator(case.stack(), case.basis(), case.light, 1e-3, Library(None), 1, False)
    fast, exact = resonator.poles(case.light.window, 5), rmopt.poles(case, depth_mev=5)
    assert resonator.plan.kept == 63
    assert len(fast) == len(exact.energy_mev) > 0
    assert (np.abs(fast.values - exact.energy_mev) < resonator.errors(fast, case.light.window)).all()
    assert fast.values == pytest.approx(exact.energy_mev, abs=1e-5)
    for face in (0, 105):  # the zero order, above and below
        residues = [each.outputs[face] * each.inputs[:, 0] for each in (fast, exact)]
        assert residues[0] == pytest.approx(residues[1], abs=1e-5)


def test_a_design_builds_an_entry_for_each_place_that_a_slab_can_take():
    second = {"flip": {"choices": [False, True]}, "gap": {"min": 400, "max": 600}}
    case = pillars({}, second, below="clear").replace(
        {"stack.count": {"min": 1, "max": 2}, "objectives": [goal("T")]}
    )
    assert rmopt.build_library(case) == (3, 0)
    problem = case.problem()
    genomes = np.array([[0.2, 0.2, 0.5], [0.8, 0.2, 0.0], [0.8, 0.8, 0.5]])
    scores = FastScorer(problem, Library(Path("resonance_db")))(genomes)
    exact = [exact_scores(problem, problem.space.stack(genome)).values[0] for genome in genomes]
    assert scores.values == pytest.approx(np.array(exact), abs=2e-5)
    assert kept_harmonics() == [29] * 3


def wires(*slabs, items, **media):
    return job(*slabs, harmonics=15, items=items, media=media, polarization="p", energy_mev=ENERGIES)


@pytest.mark.parametrize(
    "case",
    [
        wires(WIRES, items=[{}], below="gold"),
        wires(WIRES, [layer(10, "glass")], items=[{}, {}], below="gold"),
        wires(WIRES, WIRES, items=[{"gap": 6}, {"gap": 80, "shift": 50}], above="glass"),
    ],
    ids=["on a metal", "on a film", "under a cover"],
)
def test_a_metal_grating_knows_what_lies_against_it(case):
    fast = rmopt.spectrum(case, "coupled", tolerance=1e-4)
    assert not fast.flagged
    assert worst(fast, rmopt.spectrum(case)) < 1e-4


def test_metal_gratings_that_nearly_touch_are_flagged():
    case = wires(WIRES, WIRES, items=[{}, {"gap": 5, "shift": 50}])
    with pytest.warns(rmopt.RmoptWarning, match="above the tolerance"):
        assert rmopt.spectrum(case, "coupled").flagged
    free = case.replace({"stack.items[1].gap": {"min": 0, "max": 200}, "objectives": [goal("A")]}).problem()
    assert FastScorer(free, Library(None))(np.array([[0.02], [0.5]])).flagged.tolist() == [True, False]
    assert not obstacle(free.space)
    assert "metal" in obstacle(case.replace({"stack.items[1].gap": {"min": 0, "max": 10}}).space)
