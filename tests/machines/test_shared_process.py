"""A search shares its process with other threads, as it does in a Dask worker."""

import random
import sys
import threading

import numpy as np
from deap.tools import selection

from rmopt.problem.genes import genome_of
from rmopt.search.breeding import breed
from tests.helpers import small_design


def test_another_threads_random_numbers_do_not_change_the_offspring():
    genome = genome_of(small_design().problem())
    parents = genome.random(20, np.random.default_rng(0))

    def offspring():
        return breed(genome, parents, np.arange(20.0), 2000, np.random.default_rng(1))

    def draw():
        while not stop.is_set():
            random.random()

    alone, stop, interval = offspring(), threading.Event(), sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    threading.Thread(target=draw, daemon=True).start()
    try:
        np.testing.assert_array_equal(offspring(), alone)
    finally:
        stop.set()
        sys.setswitchinterval(interval)
    assert selection.random is random  # the user's own DEAP programs still obey `random.seed`
