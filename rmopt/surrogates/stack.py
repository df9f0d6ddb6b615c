"""The stack surrogate: a design to its fitness, to pick which offspring are worth scoring."""

from typing import Any

import numpy as np

from rmopt.base.units import Array
from rmopt.search.genome import Genome
from rmopt.search.tally import Tally

_LEAST_DATA = 60
_MOST_DATA = 3000
_REFIT_GROWTH = 1.25


def ranks(fitness: Array) -> Array:
    """From 0 to 1. Only the order matters to a screen, and ranks tame the penalties."""
    return np.argsort(np.argsort(fitness, kind="stable")) / len(fitness)


def fit_forest(genome: Genome, genomes: Array, fitness: Array) -> Any:
    from sklearn.ensemble import ExtraTreesRegressor

    forest = ExtraTreesRegressor(n_estimators=16, min_samples_leaf=2, max_features=0.7, random_state=0)
    return forest.fit(genome.features(genomes), ranks(fitness))


class StackScreen:
    """Learns from a tally as it fills, and from `earlier` genomes and fitness."""

    def __init__(self, tally: Tally, earlier: tuple[Array, Array] | None = None) -> None:
        self._tally = tally
        self._earlier = earlier or (tally.genomes[:0], tally.fitness[:0])
        self._forest: Any = None
        self._fitted_at = -1

    def __call__(self, genomes: Array) -> Array | None:
        tally = self._tally
        if tally.size + len(self._earlier[1]) < _LEAST_DATA:
            return None
        if tally.size > _REFIT_GROWTH * self._fitted_at:
            own = tally.genomes[: tally.size], tally.fitness[: tally.size]
            known = (np.concatenate(pair)[-_MOST_DATA:] for pair in zip(self._earlier, own))
            self._forest, self._fitted_at = fit_forest(tally.genome, *known), tally.size
        return self._forest.predict(tally.genome.features(genomes))
