"""The library route: scores from slab models, by the fast evaluator."""

from collections.abc import Callable
from functools import lru_cache, partial

from rmopt.base.units import Array
from rmopt.evaluator.evaluator import Evaluator
from rmopt.evaluator.population import Population
from rmopt.fmm.basis import Basis
from rmopt.fmm.response import Response
from rmopt.library.store import Library
from rmopt.problem.problem import Problem, View
from rmopt.resonance.model import SlabModel
from rmopt.scoring.sources import Source, source_of, spec_of
from rmopt.search.scores import Scores
from rmopt.structure.stack import Orientation

Predictor = Callable[[Source], SlabModel | None]
_MODEL_BYTES = 2**28
_ANALYTIC = 1e-9  # a pole fit needs responses without the iteration's noise
_BATCH_ELEMENTS = 2**20  # candidates × energies in one call


class FastScorer:
    """Scores genomes from library entries. `predict` may stand in for members that have none."""

    def __init__(
        self,
        problem: Problem,
        library: Library,
        predict: Predictor = lambda source: None,
        kernel_tolerance: float | None = None,
        threads: int = 1,
    ) -> None:
        self.problem, self._library, self._predict = problem, library, predict
        self._tolerance = kernel_tolerance or problem.tolerance
        # Threads pay only where a candidate takes much longer than starting one.
        self._threads = (
            threads if problem.robust.copies * max(basis.size for basis in problem.bases) > 60 else 1
        )
        # One member's places come up one by one, and each would read its entry again.
        self._model = lru_cache(
            max(1, _MODEL_BYTES // (640 * max(basis.size for basis in problem.bases) ** 2))
        )(self._load)
        self._evaluators: dict[View, Evaluator] = {}

    def _load(self, source: Source) -> SlabModel:
        return self._predict(source) or self._library.model(spec_of(self.problem, source))

    def _member(self, basis: Basis, number: int) -> tuple[Source, Orientation]:
        member, variant = divmod(number, len(self.problem.robust.variants))
        family, code, orientation = self.problem.space.member(member)
        return source_of(family, code, variant, orientation, basis)

    def respond(self, population: Population, view: View) -> list[Response]:
        if view not in self._evaluators:
            problem = self.problem
            self._evaluators[view] = Evaluator(
                view.outlets,
                problem.space.media,
                partial(self._member, view.outlets.basis),
                self._model,
                _ANALYTIC if view.is_resonance else self._tolerance,
                max(0.0, problem.space.narrowest_gap - problem.robust.gap),
                share=1 / len(problem.views),
            )
        return [self._evaluators[view](population, incident, self._threads) for incident in view.incidents]

    def __call__(self, genomes: Array) -> Scores:
        problem = self.problem
        size = max(
            1,
            _BATCH_ELEMENTS
            // problem.robust.copies
            // max(len(view.outlets.energy) for view in problem.views),
        )
        if len(genomes) > size:
            return Scores.join(
                [self(genomes[start : start + size]) for start in range(0, len(genomes), size)]
            )
        return self.score(problem.space.population(genomes))

    def score(self, population: Population) -> Scores:
        problem = self.problem
        return problem.score(
            partial(self.respond, problem.robust.spread(population)),
            partial(problem.space.thickness, population),
        )
