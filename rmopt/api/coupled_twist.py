"""Fixed twisted stacks by the coupled method."""

from collections.abc import Sequence
from dataclasses import replace

from rmopt.base.units import Array
from rmopt.base.workers import Workers, core_count
from rmopt.evaluator.twisted import ArcModels, ModelChain
from rmopt.fmm.basis import Basis
from rmopt.fmm.response import Outlets, Response
from rmopt.fmm.solver import solve
from rmopt.library.arcs import ArcPlan
from rmopt.library.store import Library
from rmopt.resonance.fit_error import with_fit_errors
from rmopt.structure.stack import Stack


class TwistedEntries:
    """The entries of some `stacks`, such as those of a sweep. They are built as each stack comes up."""

    def __init__(
        self, stacks: Sequence[Stack], window: tuple[float, float], workers: int | None, progress: bool
    ) -> None:
        self._plan = ArcPlan.of(stacks, window, stacks[0].tolerance)
        self._workers, self._progress = workers, progress
        self._models: dict[tuple[object, float], ArcModels] = {}

    def chain(self, stack: Stack, basis: Basis, energy: Array, library: Library) -> ModelChain:
        """With its likely entries built."""
        plan = replace(self._plan, tolerance=stack.tolerance)
        models = self._models.setdefault((library.folder, stack.tolerance), ArcModels(plan, library))
        chain = models.chain(stack, basis, energy)
        with Workers(self._workers) as pool:
            models.build(chain.likely_specs(), pool, self._progress)
        return chain

    def responses(
        self, stack: Stack, outlets: Outlets, incidents: Sequence[Array], library: Library
    ) -> list[Response]:
        """One for each incident wave, as a batch of one."""
        chain, threads = self.chain(stack, outlets.basis, outlets.energy, library), core_count(self._workers)

        def evaluated(at: Outlets) -> list[Response]:
            return [each.as_batch() for each in solve(stack, at, incidents, threads, chain=chain)]

        return with_fit_errors([stack], outlets, evaluated)
