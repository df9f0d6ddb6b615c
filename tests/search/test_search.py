"""The search on functions with known optima, and the geometry of genomes."""

import random
from dataclasses import replace

import numpy as np
import pytest

from rmopt.library.store import Library
from rmopt.problem.genes import genome_of
from rmopt.scoring.library import FastScorer
from rmopt.search import waves
from rmopt.search.breeding import non_dominated, nsga2
from rmopt.search.descent import descend
from rmopt.search.genome import Genome
from rmopt.search.kicks import kick
from rmopt.search.least_squares import Axes, broyden_update, damped_steps
from rmopt.search.scores import Scores
from rmopt.search.tally import Tally
from tests.helpers import example, small_design


def plain_genome(levels, wraps=()):
    levels = np.array(levels)
    step = np.where(levels > 0, 1 / np.maximum(levels, 1), 0)
    none = np.zeros(len(levels), bool)
    return Genome(
        step,
        step / 2,
        np.isin(np.arange(len(levels)), wraps),
        levels == 2,
        np.arange(len(levels)) // 2,
        ~none,
        none,
    )


def scorer(function, calls=None):
    def score(genomes):
        if calls is not None:
            calls.extend(map(tuple, genomes))
        goals = np.atleast_2d(function(genomes).T).T
        zero = np.zeros(len(goals))
        return Scores(goals, 0 * goals, goals[:, :0], zero, zero > 0, goals, goals.sum(axis=1))

    return score


def optimise(function, genome, seed, calls=None):
    elite, rng = None, np.random.default_rng(seed)
    for step in range(5):
        tally = Tally(scorer(function, calls), genome, 3000, elite)
        known = np.arange(tally.size)
        rows = (
            waves.wave(tally, known, np.zeros((0, len(genome))), rng)
            if step < 4
            else waves.polish(tally, known, rng)
        )
        assert tally.spent <= 3000
        elite = tally.designs(tally.leaders(np.concatenate([known, rows]), waves.ELITE))
    return elite


def rugged(genomes):
    """Rastrigin's function about (0.31, 0.72, 0.99 on a circle, level 7 of 10), with a switch."""
    offset = (
        np.column_stack(
            [
                genomes[:, 0] - 0.31,
                genomes[:, 1] - 0.72,
                (genomes[:, 2] - 0.49) % 1 - 0.5,
                genomes[:, 3] - 0.75,
            ]
        )
        * 5
    )
    return -(offset**2 + 3 - 3 * np.cos(2 * np.pi * offset)).sum(axis=1) - (genomes[:, 4] < 0.5)


@pytest.mark.parametrize("seed", range(3))
def test_it_finds_the_optimum_of_a_rugged_mixed_function(seed):
    elite = optimise(rugged, plain_genome([0, 0, 0, 10, 2], wraps=[2]), seed)
    assert elite.genomes[0] == pytest.approx([0.31, 0.72, 0.99, 0.75, 0.75], abs=1e-3)


def test_a_seed_repeats_and_the_callers_random_state_is_kept():
    random.seed(5)
    before = random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002
    first, again, other = (
        optimise(rugged, plain_genome([0, 0, 0, 10, 2]), seed).genomes for seed in (1, 1, 2)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    assert (random.getstate(), np.random.get_state()[1].tolist()) == before  # noqa: NPY002


def test_a_wave_never_scores_a_design_twice_and_ends_when_none_is_left():
    calls, genome = [], plain_genome([5, 5, 4, 10, 2])
    waves.wave(
        Tally(scorer(rugged, calls), genome, 10**5),
        np.zeros(0, int),
        np.zeros((0, 5)),
        np.random.default_rng(0),
    )
    assert len(calls) == len(set(calls)) <= 2000


VALLEY = plain_genome([0, 0, 0, 10, 10, 2], wraps=[2])
FLOOR = np.array([0.31, 0.0, 0.99, 0.75, 0.25, 0.75])  # one gene on its bound and one at the seam


def valley(calls=None):
    """Least squares in a narrow, bent valley that runs across both grids."""
    mixing = np.random.default_rng(0).standard_normal((6, 12)) * np.geomspace(1, 0.03, 6)[:, None]
    rotation = np.linalg.qr(np.random.default_rng(1).standard_normal((6, 6)))[0]

    def residuals(genomes):
        return np.sinh(VALLEY.difference(genomes, FLOOR) @ rotation @ mixing)

    plain = scorer(lambda genomes: -np.linalg.norm(residuals(genomes), axis=1), calls)
    return lambda genomes: replace(plain(genomes), residuals=residuals(genomes))


@pytest.mark.parametrize("seed", range(3))
def test_descent_follows_a_valley_across_grids_in_few_evaluations(seed):
    tally, rng = Tally(valley(), VALLEY, 200), np.random.default_rng(seed)
    starts = tally(np.array([[0.6, 0.3, 0.1, 0.35, 0.55, 0.75], [0.1, 0.2, 0.8, 0.95, 0.05, 0.75]]))
    best = tally.leaders(descend(tally, starts, tally.left, 1, rng), 1)[0]
    assert tally.genomes[best] == pytest.approx(FLOOR, abs=1e-4)


def test_continuous_genes_make_up_for_rounding():
    axes, rng = Axes.of(plain_genome([0, 10])), np.random.default_rng(0)
    jacobian, wanted = np.array([[[1.0, 0.0], [1.0, 0.1]]]), np.array([0.0, 0.24])
    steps = damped_steps(axes, np.array([[0.5, 0.45]]), -wanted @ jacobian, jacobian, np.zeros(1), rng)[0]
    assert round(steps[1], 9) in (0.2, 0.3)
    assert steps.sum() == pytest.approx(0.24)


def test_a_broyden_update_is_exact_along_its_step_and_idle_without_one():
    jacobians, steps, change = np.ones((2, 2, 3)), np.array([[0.1, -0.2], [0, 0]]), np.ones((2, 3))
    moved, idle = broyden_update(jacobians, steps, change)
    assert steps[0] @ moved == pytest.approx(change[0])
    assert np.array_equal(idle, jacobians[1])


def test_kicks_leave_categories_and_held_genes_alone():
    tally = Tally(valley(), VALLEY.only(np.arange(6) != 3), 500)
    kicked = tally.genomes[kick(tally, tally(FLOOR[None]), 40, np.random.default_rng(0))]
    assert np.allclose(kicked[:, [3, 5]], FLOOR[[3, 5]])
    assert len(np.unique(kicked, axis=0)) > 10


@pytest.mark.parametrize("budget", [1, 7, 60, 2000])
def test_waves_with_residuals_keep_to_their_budget_and_store_none(budget):
    elite, rng, calls = None, np.random.default_rng(0), []
    for stage in ("wave", "wave", "polish"):
        tally = Tally(valley(calls), VALLEY, budget, elite)
        known = np.arange(tally.size)
        rows = (
            waves.wave(tally, known, np.zeros((0, 6)), rng)
            if stage == "wave"
            else waves.polish(tally, known, rng)
        )
        elite = tally.designs(tally.leaders(np.concatenate([known, rows]), waves.ELITE))
    assert len(calls) <= 3 * budget
    assert elite.scores.residuals is None
    assert budget < 2000 or elite.genomes[0] == pytest.approx(FLOOR, abs=1e-6)


def test_nsga2_finds_a_known_front():
    def zdt1(genomes):
        distance = 1 + 3 * genomes[:, 1:].sum(axis=1)
        return -np.column_stack([genomes[:, 0], distance * (1 - np.sqrt(genomes[:, 0] / distance))])

    tally, rng = Tally(scorer(zdt1), plain_genome([0] * 4), 5000), np.random.default_rng(0)
    first, second = -tally.goals(nsga2(tally, tally(rng.random((10, 4))), rng)).T
    assert np.ptp(first) > 0.95
    assert np.median(np.abs(second - 1 + np.sqrt(first))) < 0.01
    assert non_dominated(np.array([[1, 0], [0, 1], [0, 0]])).tolist() == [True, True, False]


FREE_SHIFT = {"min": 0, "max": 300}


@pytest.mark.parametrize(
    ("changes", "twins"),
    [
        ({}, True),
        ({"stack.items[0].shift": FREE_SHIFT}, True),
        ({"light.theta": 10}, False),
        (
            {
                "slabs.grating.layers[1].shapes": [
                    {"kind": "stripe", "material": "SiO2", "width": w, "center": w} for w in (30, 100)
                ]
            },
            False,
        ),
    ],
)
def test_only_true_twins_share_an_identity(changes, twins):
    problem = small_design(**{"stack.count": 3} | changes).problem()
    genome = genome_of(problem)
    designs = genome.snap(np.random.default_rng(0).random((20, len(genome))))
    mirrored = genome.snap(np.where(genome.wraps, 1 - designs, designs))
    score = FastScorer(problem, Library(None))
    assert np.array_equal(genome.identity(designs), genome.identity(mirrored)) == twins
    assert np.allclose(score(designs).fitness, score(mirrored).fitness, atol=1e-6) == twins


def test_absent_items_do_not_tell_designs_apart():
    genome = genome_of(example("absorber").replace({"stack.count": {"min": 2, "max": 3}}).problem())
    designs = np.tile(np.random.default_rng(0).random(len(genome)), (4, 1))
    designs[:, 0] = 0.1, 0.1, 0.9, 0.9
    designs[1::2, genome.item == 2] = 0.3
    two, two_again, three, other_three = genome.identity(genome.snap(designs))
    assert two == two_again != three != other_three
