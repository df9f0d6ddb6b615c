"""The slab surrogate's part in a run: the entries that it learns from, and its measured error."""

import numpy as np

from rmopt.base.errors import warn
from rmopt.base.units import Array
from rmopt.design.run import Run
from rmopt.design.verify import differences
from rmopt.problem.genes import genome_of
from rmopt.scoring import costs
from rmopt.scoring.direct import DirectScorer
from rmopt.scoring.library import FastScorer
from rmopt.scoring.sources import member_specs
from rmopt.search.scores import Scores
from rmopt.search.waves import ELITE
from rmopt.surrogates.gridless import next_members
from rmopt.surrogates.saved import Surrogates
from rmopt.surrogates.slab import SlabSurrogates, starting_members

_LARGEST_ERROR = 0.05  # the median over some designs, on the scale of R and T
_CHECK_SECONDS = 2.0  # by the model, for the exact solves of one round


class SurrogateRoute:
    def __init__(self, run: Run, saved: Surrogates) -> None:
        self._run, self.samples = run, dict(saved.samples)
        problem, state = run.problem, run.state
        self.checked_per_round = int(np.clip(_CHECK_SECONDS / costs.solve_seconds(problem), 4, ELITE))
        self.checked_per_round = max(self.checked_per_round, run.settings.verify)
        if not state.members:
            covered = {name for name, _ in saved.members}
            first = starting_members(problem, on_grids=False)
            state.members = saved.members + [(name, code) for name, code in first if name not in covered]
        self._sample()

    def _surrogates(self) -> SlabSurrogates:
        return SlabSurrogates(self._run.problem, self._run.library, self._run.state.members, self.samples)

    def _sample(self) -> None:
        specs = member_specs(self._run.problem, self._run.state.members, skip=self.samples)
        self._run.build(specs)
        for spec in specs:
            self._surrogates().sample(spec)

    def passes_trial(self) -> bool:
        """On random designs, before any search rests on it."""
        run = self._run
        genomes = genome_of(run.problem).random(self.checked_per_round, np.random.default_rng(0))
        run.state.exact_solves += len(genomes) * run.problem.robust.copies
        predicted = FastScorer(run.problem, run.library, self._surrogates())(genomes)
        return self.holds(predicted, DirectScorer(run.problem)(genomes))

    def holds(self, predicted: Scores, exact: Scores) -> bool:
        """Measures the error on these designs, and says whether it is small enough to go on."""
        run, possible = self._run, exact.are_possible
        errors = differences(run.problem, predicted[possible], exact[possible]).max(axis=1)
        run.state.surrogate_error = error = float(np.median(errors)) if len(errors) else 1.0
        if error > _LARGEST_ERROR and run.settings.route == "surrogate":
            warn(f"the slab surrogate is off by {error:.2g}, so the search goes on by the direct route")
        return error <= _LARGEST_ERROR

    def learn_near(self, elite: Array) -> bool:
        """Adds entries where they help most, and says whether there were any."""
        state = self._run.state
        new = next_members(self._surrogates(), elite, np.random.default_rng([state.seed, state.round]))
        state.members = state.members + new
        self._sample()
        return bool(new)
