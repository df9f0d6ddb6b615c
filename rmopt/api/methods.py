"""Fixed stacks by any of the three methods, with their truncation error."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from rmopt.api.accuracy import SPECTRUM_SECONDS
from rmopt.api.common import LONG_WORK, check_range, worth_compiling
from rmopt.api.coupled import coupled_responses
from rmopt.base.errors import warn
from rmopt.base.progress import progress as reporting
from rmopt.base.units import Array
from rmopt.base.workers import core_count
from rmopt.fmm.basis import Basis
from rmopt.fmm.response import Outlets, Response
from rmopt.fmm.solver import solve
from rmopt.fmm.truncation import Truncation, at_harmonics
from rmopt.job.job import Job
from rmopt.library.store import Library, build_seconds
from rmopt.resonance.constant_background import ConstantBackground
from rmopt.scoring import costs
from rmopt.scoring.harmonics import fits_memory, raised_until, solves_within
from rmopt.structure.stack import Stack

_LEAST_ALLOWANCE = 30  # times the cost at the first count, that "auto" may spend however long the spectrum
_WORTH_STORING = 0.05  # seconds to build an entry


class Solution(NamedTuple):
    """Arrays are [stack, energy]."""

    responses: list[Response]  # one per incident wave
    truncation_error: Array  # of the first
    harmonics: int
    criteria: dict[str, float] | None = None  # of the constant-background method


def coarse_library(library: Library, basis: Basis) -> Library:
    """For entries that only serve an estimate, which would clutter the user's catalogue."""
    is_stored = library.folder is not None and build_seconds(basis) > _WORTH_STORING
    return Library(library.folder / "coarse" if library.folder and is_stored else None)


def constant_background(
    job: Job, stack: Stack, basis: Basis, background_mev: float | None
) -> tuple[ConstantBackground, dict[str, float]]:
    check_range(background_mev, *job.light.window, "background_mev")
    method = ConstantBackground(stack, basis, job.light.window, background_mev)
    criteria = method.criteria(stack)._asdict()
    if max(criteria.values()) > 0.1:
        figures = " and ".join(f"{name.replace('_', ' ')} is {value:.2g}" for name, value in criteria.items())
        warn(
            f"the constant background is rough here: {figures}, and both should be far below 1; "
            "the coupled method has no such limit"
        )
    return method, criteria | {"background_mev": float(method.energy[0])}


@dataclass(frozen=True)
class Solver:
    """For `stacks` that share the job's lattice, media and light. Only the coupled method takes several."""

    job: Job
    stacks: list[Stack]
    basis: Basis
    incidents: Sequence[Array]
    library: Library
    tolerance: float
    workers: int | None
    progress: bool
    seconds: float = field(default=SPECTRUM_SECONDS, kw_only=True)  # that "auto" may spend

    def solution(self, method: str, background_mev: float | None = None) -> Solution:
        if method == "coupled":
            return self._estimated(True)
        exact = self._estimated(False)
        if method == "exact":
            return exact
        (stack,), outlets = self._at(exact.harmonics)
        paper, criteria = constant_background(self.job, stack, outlets.basis, background_mev)
        model = paper.model(stack)
        first, *others = (_batched(paper.response(model, outlets, each)) for each in self.incidents)
        miss = np.abs([first.efficiency(side) - exact.responses[0].efficiency(side) for side in "RT"]).max()
        first = replace(first, error=np.full(first.error.shape, miss))
        return exact._replace(responses=[first, *others], criteria=criteria)

    def _estimated(self, is_coupled: bool) -> Solution:
        """At the job's count of harmonics or, with "auto", at one that reaches its accuracy if any can."""
        energy, settings = self.job.light.energies, self.job.settings
        respond, compare = (
            (self._coupled, self._coarsely_coupled) if is_coupled else (self._exact, self._coarse)
        )
        compared = cache(compare)

        @cache
        def at(count: int) -> Solution:
            responses, (stacks, outlets) = respond(count), self._at(count)
            error = Truncation.of(stacks, outlets.basis, energy).error(responses[0], compared)
            return Solution(responses, error, count)

        if not self.job.needs_harmonics:
            return at(len(self.basis.lattice.orders))
        first = Truncation.of(self.stacks, self.basis, energy)
        is_affordable = self._has_affordable_entries if is_coupled else self._has_affordable_solves
        choice = raised_until(
            settings.accuracy, first, lambda count: at(count).truncation_error.max(), is_affordable
        )
        return at(choice.harmonics)

    def _has_affordable_solves(self, count: int) -> bool:
        problem = self.job.spectrum_problem()
        return solves_within(
            max(self.seconds, _LEAST_ALLOWANCE * costs.solve_seconds(problem)), problem, count
        )

    def _has_affordable_entries(self, count: int) -> bool:
        slabs = {item.slab for stack in self.stacks for item in stack.items}
        own, finer = (len(slabs) * build_seconds(each) for each in (self.basis, self._at(count)[1].basis))
        is_quick = finer < max(self.seconds, _LEAST_ALLOWANCE * own)
        return is_quick and fits_memory(self.job.spectrum_problem(), count)

    def _at(self, count: int) -> tuple[list[Stack], Outlets]:
        if count not in self._settings:
            is_own = count == len(self.basis.lattice.orders)
            stacks = self.stacks if is_own else [at_harmonics(each, count) for each in self.stacks]
            basis = replace(self.basis, lattice=stacks[0].lattice)
            self._settings[count] = stacks, Outlets.of(basis, stacks[0].media, self.job.light.energies)
        return self._settings[count]

    @cached_property
    def _settings(self) -> dict[int, tuple[list[Stack], Outlets]]:
        return {}

    def _is_long(self, count: int) -> bool:
        channels = count * len(self.basis.polarizations)
        return channels**3 * len(self.job.light.energies) * len(self.stacks[0].items) > LONG_WORK

    @cached_property
    def _is_compiled(self) -> bool:
        return worth_compiling(False)

    def _exact(self, count: int, is_coarse: bool = False) -> list[Response]:
        (stack,), outlets = self._at(count)
        label = f"{'checking at' if is_coarse else 'spectrum at'} {count} harmonics"
        with reporting(label, len(outlets.energy), self.progress and self._is_long(count)) as advance:
            responses = solve(
                stack,
                outlets,
                self.incidents[:1] if is_coarse else self.incidents,
                core_count(self.workers),
                advance,
                self._is_compiled or self._is_long(count),
            )
        return list(map(_batched, responses))

    def _coarse(self, count: int) -> Response:
        return self._exact(count, is_coarse=True)[0]

    def _coupled(self, count: int, is_coarse: bool = False) -> list[Response]:
        stacks, outlets = self._at(count)
        return coupled_responses(
            stacks,
            outlets,
            self.incidents[:1] if is_coarse else self.incidents,
            self.job.light,
            max(self.tolerance, self.job.settings.accuracy / 3) if is_coarse else self.tolerance,
            coarse_library(self.library, outlets.basis) if is_coarse else self.library,
            self.workers,
            self.progress,
            warns=not is_coarse,
        )

    def _coarsely_coupled(self, count: int) -> Response:
        if len(self.stacks) == 1 and self.basis.lattice.dimensions == 1:  # that is quicker than new entries
            return self._coarse(count)
        return self._coupled(count, is_coarse=True)[0]


def _batched(response: Response) -> Response:
    """One stack's response, as a batch of one."""
    return replace(
        response, **{name: getattr(response, name)[None] for name in ("reflected", "transmitted", "error")}
    )
