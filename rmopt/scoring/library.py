"""The library route: scores from slab models, by the fast evaluator."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from rmopt.base.units import Array
from rmopt.evaluator.contacts import contact_error
from rmopt.evaluator.evaluator import Evaluator
from rmopt.evaluator.population import Place, Population
from rmopt.fmm.response import Response
from rmopt.library.plan import EntryPlan
from rmopt.library.store import Library
from rmopt.problem.problem import Problem, View
from rmopt.problem.states import AS_BUILT, State
from rmopt.resonance.model import SlabModel
from rmopt.scoring.members import Members
from rmopt.scoring.scorer import Scorer
from rmopt.scoring.sources import Source, kept_channels, narrowest_gap, plan_of, source_of, spec_of
from rmopt.search.scores import Scores
from rmopt.structure.features import feature_size
from rmopt.structure.stack import Item, Orientation, Slab, Stack

Predictor = Callable[[Source], SlabModel | None]
_MODEL_BYTES = 2**28
_ANALYTIC = 1e-9  # a pole fit needs responses without the iteration's noise
_LARGEST_EXCESS = 0.05  # of a surrogate's R + T over 1, beyond which the candidate is flagged
_BATCH_ELEMENTS = 2**20  # candidates × energies in one call


class FastScorer(Scorer):
    """Scores genomes from library entries. `predict` may stand in for members that have none."""

    def __init__(
        self,
        problem: Problem,
        library: Library,
        predict: Predictor = lambda source: None,
        kernel_tolerance: float | None = None,
        threads: int = 1,
    ) -> None:
        super().__init__(problem)
        self.members, self._library, self._predict = Members(problem.space), library, predict
        self._tuned = {state: Members(problem.space, state) for state in problem.states[1:]}
        self._tolerance = kernel_tolerance or problem.tolerance
        channels = max(kept_channels(problem, basis) for basis in problem.bases)
        # Threads pay only where a candidate takes much longer than starting one.
        self._threads = threads if problem.robust.copies * channels > 60 else 1
        # One member's places come up one by one, and each would read its entry again.
        self._model = lru_cache(max(1, _MODEL_BYTES // (640 * channels**2)))(self._load)
        self._evaluators: dict[View, Evaluator] = {}
        self._feature_sizes: dict[Slab, float] = {}

    def _load(self, source: Source) -> SlabModel:
        return self._predict(source) or self._library.model(spec_of(self.problem, source))

    def _member(self, plan: EntryPlan, number: int, place: Place) -> tuple[Source, Orientation]:
        member, variant = divmod(number, len(self.problem.robust.variants))
        family, code, orientation = self.members.member(member)
        return source_of(self.problem.space, family, code, variant, orientation, place, plan)

    def respond(self, population: Population, view: View) -> list[Response]:
        if view not in self._evaluators:
            problem, plan = self.problem, plan_of(self.problem, view.outlets.basis)
            self._evaluators[view] = Evaluator(
                view.outlets,
                problem.space.media,
                partial(self._member, plan),
                self._model,
                _ANALYTIC if view.is_resonance else self._tolerance,
                narrowest_gap(problem),
                share=1 / len(problem.views),
                kept=plan.kept,
            )
        responses = [
            self._evaluators[view](population, incident, self._threads) for incident in view.incidents
        ]
        if self.members.holds_metal_gratings:
            drawn = replace(population, member=population.member // len(self.problem.robust.variants))
            unjoined = contact_error(self.members.unjoined_distances(drawn), self.problem.space.lattice)
            responses = [replace(each, error=each.error + unjoined[:, None]) for each in responses]
        is_predicted = self.problem.space.is_gridless and self.problem.is_passive
        return list(map(_made_passive, responses)) if is_predicted else responses

    def __call__(self, genomes: Array) -> Scores:
        problem = self.problem
        size = max(
            1,
            _BATCH_ELEMENTS // problem.robust.copies // max(each.point_count for each in problem.measures),
        )
        if len(genomes) > size:
            return Scores.join(
                [self(genomes[start : start + size]) for start in range(0, len(genomes), size)]
            )
        populations = self.populations(genomes)
        rows = np.flatnonzero(np.all(list(map(self.members.are_possible, populations.values())), axis=0))
        if len(rows) < len(genomes):
            populations = {state: each[rows] for state, each in populations.items()}
        return self._gathered(len(genomes), [(rows, self.score(populations))] if len(rows) else [])

    def populations(self, genomes: Array) -> dict[State, Population]:
        """As built, and in each state of a tunable device."""
        by_state = {AS_BUILT: self.members} | self._tuned
        return {state: members.population(genomes) for state, members in by_state.items()}

    def responder(self, populations: Mapping[State, Population]) -> Callable[[View], list[Response]]:
        """Each view's responses in its own state, for every copy of every design."""
        copies = {state: self.problem.robust.spread(each) for state, each in populations.items()}
        return lambda view: self.respond(copies[view.state], view)

    def score(self, designs: Population | Mapping[State, Population]) -> Scores:
        populations = {AS_BUILT: designs} if isinstance(designs, Population) else designs
        size = partial(self._size, populations[AS_BUILT])
        return self.problem.scores(self.problem.measure(self.responder(populations), size))

    def _size(self, population: Population, quantity: str) -> Array:
        if quantity == "feature":
            return self.members.per_item(population, self._feature_size, np.inf).min(axis=1)
        slabs = self.members.per_item(population, lambda slab: slab.thickness, 0.0)
        return (slabs + population.gap * population.present).sum(axis=1)

    def _feature_size(self, slab: Slab) -> float:
        if slab not in self._feature_sizes:
            self._feature_sizes[slab] = float(
                feature_size(Stack(self.problem.space.lattice, (Item(slab),)))[0]
            )
        return self._feature_sizes[slab]


def _made_passive(response: Response) -> Response:
    """A surrogate's error can look like gain, which a search would seek out. So it is scaled away."""
    total = np.maximum(response.efficiency("R") + response.efficiency("T"), 1)
    scale = total[..., None] ** -0.5
    return replace(
        response,
        reflected=scale * response.reflected,
        transmitted=scale * response.transmitted,
        error=np.where(total - 1 > _LARGEST_EXCESS, np.maximum(response.error, total - 1), response.error),
    )
