"""Gradient climbs on functions with known optima."""

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

from rmopt.search.climb import climb_from
from rmopt.search.genome import Genome
from rmopt.search.gradient_waves import gradient_polish, gradient_wave
from rmopt.search.scores import Scores, Slopes
from rmopt.search.tally import Tally


def tally_of(function, size, budget, wraps=()):
    """`function` gives a genome's value and gradient."""

    def slopes(genomes):
        values, gradients = map(np.array, zip(*map(function, genomes)))
        goals, zero = np.nan_to_num(values, neginf=-1e12)[:, None], np.zeros(len(genomes))
        return Slopes(
            Scores(goals, 0 * goals, goals[:, :0], zero, zero > 0, goals, goals[:, 0]), values, gradients
        )

    none, places = np.zeros(size, bool), np.arange(size)
    genome = Genome(0.0 * none, 0.0 * none, np.isin(places, wraps), none, places // 2, ~none, none)
    return Tally(lambda genomes: slopes(genomes).scores, genome, budget, None, slopes)


def summits(function, size, budget=4000, wraps=(), starts=None):
    tally = tally_of(function, size, budget, wraps)
    starts = np.random.default_rng(0).random((4, size)) if starts is None else starts
    rows = climb_from(tally, starts, 4, 0.05, 1e-13)
    assert tally.spent <= budget
    return tally.genomes[rows]


def test_a_curved_valley():
    found = summits(lambda x: (-rosen(1.5 * x), -1.5 * rosen_der(1.5 * x)), 6, budget=600)
    np.testing.assert_allclose(found, 2 / 3, atol=1e-5)


def test_a_bound_a_wrap_and_a_kink():
    def function(x):
        value = 3 * x[0] + np.cos(2 * np.pi * (x[1] - 0.99)) - abs(x[2] - x[3]) - (x[2] - 0.3 * x[0]) ** 2
        ridge, pull = np.sign(x[2] - x[3]), 2 * (x[2] - 0.3 * x[0])
        return value, [3 + 0.3 * pull, -2 * np.pi * np.sin(2 * np.pi * (x[1] - 0.99)), -ridge - pull, ridge]

    np.testing.assert_allclose(summits(function, 4, wraps=[1]), [[1, 0.99, 0.3, 0.3]] * 4, atol=1e-4)


def test_a_climb_stops_short_of_impossible_designs():
    found = summits(lambda x: (x[0], [1.0]) if x[0] < 0.7 else (-np.inf, [0.0]), 1, starts=np.array([[0.2]]))
    assert 0.7 - 1e-6 < found[0, 0] < 0.7


@pytest.mark.parametrize("seed", range(3))
def test_waves_find_the_best_of_many_summits(seed):
    def rastrigin(x):
        offset = 5 * (x - [0.31, 0.72, 0.13, 0.55])
        value = -(offset**2 + 3 - 3 * np.cos(2 * np.pi * offset)).sum()
        return value, -5 * (2 * offset + 6 * np.pi * np.sin(2 * np.pi * offset))

    tally = tally_of(rastrigin, 4, 5000)
    rows = gradient_wave(tally, np.zeros(0, int), np.zeros((0, 4)), 16, np.random.default_rng(seed))
    assert tally.spent > 4500
    best = tally.genomes[rows[tally.fitness[rows].argmax()]]
    polishing = tally_of(rastrigin, 4, 100)
    polished = gradient_polish(polishing, polishing(best[None]), 1)
    assert polishing.genomes[polished[0]] == pytest.approx([0.31, 0.72, 0.13, 0.55], abs=1e-5)
