"""The library route: scores from slab models, by the fast evaluator."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from rmopt.base.units import Array
from rmopt.evaluator.contacts import contact_error
from rmopt.evaluator.evaluator import Evaluator
from rmopt.evaluator.plated import PlatedEvaluator, evaluator_for
from rmopt.evaluator.population import Place, Population
from rmopt.evaluator.probing import Probing
from rmopt.fmm.response import Outlets, Response
from rmopt.library.plan import EntryPlan
from rmopt.library.store import Library
from rmopt.problem.problem import Problem, View
from rmopt.problem.states import AS_BUILT, State
from rmopt.resonance.path_model import Model
from rmopt.resonance.scans import Cases, Scan
from rmopt.scoring.members import Members
from rmopt.scoring.probed import absorber_names
from rmopt.scoring.scorer import Scorer
from rmopt.scoring.sources import (
    Source,
    kept_channels,
    lights_of,
    narrowest_gap,
    plan_of,
    plans_of,
    source_of,
    spec_of,
)
from rmopt.search.scores import Scores
from rmopt.structure.features import feature_size
from rmopt.structure.stack import Item, Orientation, Slab, Stack

Predictor = Callable[[Source], Model | None]
_Responder = Callable[[Population], dict[View, list[Response]]]
_ENERGY_TERMS, _PATH_TERMS = 10, 150  # in the series of a typical model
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
        channels, self._lights = max(map(kept_channels, plans_of(problem))), lights_of(problem)
        # Threads pay only where a candidate takes much longer than starting one.
        self._threads = threads if problem.robust.copies * channels > 60 else 1
        # One member's places come up one by one, and each would read its entry again.
        terms = (
            _PATH_TERMS if any(isinstance(each, Scan) for each in self._lights.values()) else _ENERGY_TERMS
        )
        self._model = lru_cache(max(1, _MODEL_BYTES // (64 * terms * channels**2)))(self._load)
        self._responders: dict[View, _Responder] = {}
        self._waiting: dict[View, tuple[Population, list[Response]]] = {}  # made along with another view's
        self._feature_sizes: dict[Slab, float] = {}
        self._absorber_names: dict[str, frozenset[str]] = {}

    def _load(self, source: Source) -> Model:
        model = self._predict(source) or self._library.model(spec_of(self.problem, source))
        return model.on_polarizations(source.plan.basis.polarizations)

    def _member(self, plan: EntryPlan, number: int, place: Place) -> tuple[Source, Orientation]:
        member, variant = divmod(number, len(self.problem.robust.variants))
        family, code, orientation = self.members.member(member)
        return source_of(self.problem.space, family, code, variant, orientation, place, plan)

    def _absorbers(self, number: int) -> frozenset[str]:
        family = self.members.member(number // len(self.problem.robust.variants))[0]
        if family.name not in self._absorber_names:
            self._absorber_names[family.name] = absorber_names(family, self.problem)
        return self._absorber_names[family.name]

    def _evaluator(self, outlets: Outlets, plan: EntryPlan, views: list[View]) -> Evaluator | PlatedEvaluator:
        problem = self.problem
        probes = tuple(dict.fromkeys(probe for view in views for probe in view.probes))
        return evaluator_for(problem.space.media)(
            outlets,
            problem.space.media,
            partial(self._member, plan),
            self._model,
            _ANALYTIC if views[0].is_resonance else self._tolerance,
            narrowest_gap(problem),
            share=len(views) / len(problem.views),
            kept=plan.kept,
            probing=Probing(probes, self._absorbers) if probes else None,
        )

    def _responder_for(self, view: View) -> _Responder:
        """The views of a scan are evaluated together, so that their angles fill the lanes as energies do."""
        light = self._lights[view.outlets.basis]
        plan = plan_of(self.problem, light)
        if plan.scan is None:
            alone = self._evaluator(view.outlets, plan, [view])
            return lambda population: {view: alone.responses(population, view.incidents, self._threads)}
        in_state = (each for each in self.problem.views if each.state == view.state)
        views = [each for each in in_state if self._lights[each.outlets.basis] == light]
        cases = Cases(plan.scan, [each.outlets for each in views], plan.kept)
        evaluator = self._evaluator(cases.outlets(self.problem.space.media), plan, views)
        incidents = [each.incidents for each in views]

        def respond(population: Population) -> dict[View, list[Response]]:
            found = cases.responses(
                incidents, lambda waves: evaluator.responses(population, waves, self._threads)
            )
            return dict(zip(views, found))

        self._responders |= dict.fromkeys(views, respond)
        return respond

    def respond(self, population: Population, view: View) -> list[Response]:
        if view not in self._responders:
            self._responders[view] = self._responder_for(view)
        if view not in self._waiting or self._waiting[view][0] is not population:
            found = self._responders[view](population)
            self._waiting |= {each: (population, responses) for each, responses in found.items()}
        responses = self._waiting.pop(view)[1]
        if self.members.holds_metal_gratings:
            drawn = replace(population, member=population.member // len(self.problem.robust.variants))
            unjoined = contact_error(self.members.unjoined_distances(drawn), self.problem.space.lattice)
            responses = [replace(each, error=each.error + unjoined[:, None]) for each in responses]
        is_predicted = self.problem.space.is_gridless and self.problem.is_passive
        return list(map(_made_passive, responses)) if is_predicted else responses

    def curves(self, genome: Array) -> list[Array]:
        """`Problem.curves` of one design."""
        return self.problem.curves(self.responder(self.populations(genome[None])))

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
        echoes=None if response.echoes is None else scale**2 * response.echoes,
        error=np.where(total - 1 > _LARGEST_EXCESS, np.maximum(response.error, total - 1), response.error),
    )
