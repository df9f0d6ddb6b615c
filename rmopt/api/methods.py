"""Fixed stacks by any of the three methods, with their truncation error."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import NamedTuple, Self

import numpy as np

from rmopt.api.accuracy import SPECTRUM_SECONDS
from rmopt.api.common import LONG_WORK, check_range, worth_compiling
from rmopt.api.coupled import checked, coupled_directions, is_worth_storing, spectrum_plans
from rmopt.api.coupled_twist import TwistedEntries
from rmopt.api.direction_outlets import channel_key, end_to_end, grouped, on_lattice, outlets_of
from rmopt.base.errors import InputError, warn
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
from rmopt.resonance.patches import Guide
from rmopt.scoring import costs
from rmopt.scoring.harmonics import fits_memory, raised_until, solves_within
from rmopt.structure.light import POLARIZATIONS
from rmopt.structure.probes import Probe
from rmopt.structure.stack import Stack

_LEAST_ALLOWANCE = 30  # times the cost at the first count, that "auto" may spend however long the spectrum
_FEW_DIRECTIONS = 4
_TWO_LATTICES = (
    "the orders between the two lattices",
    "a gap this narrow needs more of them than can be solved",
)
_MANY_TRAPPED = "the phases of the orders in the plates", "their mean needs more samples than can be solved"


class Lit(NamedTuple):
    """One direction of light. Its `incidents` begin with the light's own waves."""

    basis: Basis
    incidents: list[Array]

    @classmethod
    def of(cls, job: Job, both_polarizations: bool = False) -> list[Self]:
        """Each of the job's directions."""
        directions, waves = job.light.directions, job.light.waves
        bases = [job.basis_for(light, both_polarizations) for light in directions]
        return [
            cls(basis, [basis.incident(light, wave.polarization) for wave in waves])
            for basis, light in zip(bases, directions)
        ]

    @classmethod
    def with_jones(cls, job: Job, is_asked: bool) -> list[Self]:
        """Ending in s and p, if that is asked for or if any direction couples them."""
        plain = cls.of(job)
        if job.light.is_unpolarized or not (is_asked or any(each.basis.polarizations[1:] for each in plain)):
            return plain
        return [
            cls(basis, [*own, *(basis.incident(light, POLARIZATIONS[name]) for name in "sp")])
            for (basis, own), light in zip(cls.of(job, True), job.light.directions)
        ]


class Solution(NamedTuple):
    responses: list[list[Response]]  # [direction][incident wave], each [stack, energy]
    truncation_error: Array  # [direction, stack, energy], under the light's own polarisation
    harmonics: int
    criteria: dict[str, float] | None = None  # of the constant-background method


def coarse_library(library: Library, basis: Basis) -> Library:
    """For entries that only serve an estimate, which would clutter the user's catalogue."""
    return Library(library.folder / "coarse" if library.folder and is_worth_storing(basis) else None)


def constant_background(
    job: Job, stack: Stack, basis: Basis, background_mev: float | None, warns: bool = True
) -> tuple[ConstantBackground, dict[str, float]]:
    check_range(background_mev, *job.light.window, "background_mev")
    method = ConstantBackground(stack, basis, job.light.window, background_mev)
    criteria = method.criteria(stack)._asdict() | {"background_mev": float(method.energy[0])}
    if warns:
        warn_of_background(criteria)
    return method, criteria


def warn_of_background(criteria: dict[str, float]) -> None:
    criteria = {name: value for name, value in criteria.items() if name != "background_mev"}
    if max(criteria.values()) > 0.1:
        figures = " and ".join(f"{name.replace('_', ' ')} is {value:.2g}" for name, value in criteria.items())
        warn(
            f"the constant background is rough here: {figures}, and both should be far below 1; "
            "the coupled method has no such limit"
        )


@dataclass(frozen=True)
class Solver:
    """For `stacks` that share the job's lattice, media and light. Only the coupled method takes several."""

    job: Job
    stacks: list[Stack]
    lit: list[Lit]
    library: Library
    tolerance: float
    workers: int | None
    progress: bool
    seconds: float = field(default=SPECTRUM_SECONDS, kw_only=True)  # that "auto" may spend
    companions: TwistedEntries | None = field(default=None, kw_only=True)  # of a sweep that this is part of
    probes: Sequence[Probe] = field(default=(), kw_only=True)  # for the exact method

    @cached_property
    def _basis(self) -> Basis:
        """The one that converges most slowly."""
        return max(
            (each.basis for each in self.lit), key=lambda each: (sum(each.polarizations), abs(each.sine))
        )

    def solution(self, method: str, background_mev: float | None = None) -> Solution:
        if method == "coupled":
            return self._estimated(True)
        if method != "exact" and self.stacks[0].media.has_plates:
            cause = 'the constant-background method has no incoherent plates; use "coupled" or "exact"'
            raise InputError(cause, "stack.substrate" if self.stacks[0].media.substrate else "stack.cover")
        exact = self._estimated(False)
        if (error := max(each.error.max() for own in exact.responses for each in own)) > self.tolerance:
            cause, reason = _TWO_LATTICES if self.stacks[0].is_twisted else _MANY_TRAPPED
            warn(
                f"{cause} leave an estimated error of {error:.1e}, "
                f"above the tolerance of {self.tolerance:g}; {reason}"
            )
        if method == "exact":
            return exact
        (stack,), by_direction = self._at(exact.harmonics)
        responses, criteria = [], []
        for outlets, (_, incidents), true in zip(by_direction, self.lit, exact.responses):
            paper, own_criteria = constant_background(
                self.job, stack, outlets.basis, background_mev, warns=False
            )
            model = paper.model(stack)
            own = [paper.response(model, outlets, each).as_batch() for each in incidents]
            responses.append([_with_miss(*pair) for pair in zip(own, true)])
            criteria.append(own_criteria)
        worst = {name: max(each[name] for each in criteria) for name in criteria[0]}
        warn_of_background(worst)
        return exact._replace(responses=responses, criteria=worst)

    def _estimated(self, is_coupled: bool) -> Solution:
        """At the job's count of harmonics or, with "auto", at one that reaches its accuracy if any can."""
        energy, settings = self.job.light.energies, self.job.settings
        respond, compare = (
            (self._coupled, self._coarsely_coupled) if is_coupled else (self._exact, self._coarse)
        )
        compared = cache(compare)

        @cache
        def at(count: int) -> Solution:
            responses, stacks = respond(count), self._at(count)[0]
            truncation = Truncation.of(stacks, replace(self._basis, lattice=stacks[0].lattice), energy)

            def error(directions: list[int], wave: int) -> Array:
                """[direction, stack, energy]."""

                def together(found: list[list[Response]]) -> Response:
                    return end_to_end([found[each][wave] for each in directions])

                whole = truncation.error(together(responses), lambda other: together(compared(other)))
                return whole.reshape(len(stacks), len(directions), -1).swapaxes(0, 1)

            errors = np.empty((len(self.lit), len(stacks), len(energy)))
            for alike in grouped(channel_key(own[0].outlets) for own in responses):
                errors[alike] = np.mean([error(alike, wave) for wave in range(self._own_waves)], axis=0)
            return Solution(responses, errors, count)

        if not self.job.needs_harmonics:
            return at(len(self._basis.lattice.orders))
        first = Truncation.of(self.stacks, self._basis, energy)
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
        plans = spectrum_plans(
            self.stacks, [each.basis for each in self.lit], self.job.light.window, self.tolerance
        )
        own, finer = (
            len(slabs) * sum(build_seconds(replace(plan.basis, lattice=lattice)) for plan, _ in plans)
            for lattice in (self._basis.lattice, self._basis.lattice.with_harmonics(count))
        )
        is_quick = finer < max(self.seconds, _LEAST_ALLOWANCE * own)
        return is_quick and fits_memory(self.job.spectrum_problem(), count)

    def _at(self, count: int) -> tuple[list[Stack], list[Outlets]]:
        """With outlets for each direction."""
        if count not in self._settings:
            is_own = count == len(self._basis.lattice.orders)
            stacks = self.stacks if is_own else [at_harmonics(each, count) for each in self.stacks]
            finer = [outlets for known, (_, outlets) in self._settings.items() if known > count]
            found = on_lattice(finer[0], stacks[0].lattice) if finer and not stacks[0].is_twisted else None
            if found is None:
                bases = [
                    each.basis if is_own else replace(each.basis, lattice=stacks[0].lattice)
                    for each in self.lit
                ]
                found = outlets_of(stacks[0], bases, self.job.light.energies)
            self._settings[count] = stacks, found
        return self._settings[count]

    @cached_property
    def _settings(self) -> dict[int, tuple[list[Stack], list[Outlets]]]:
        return {}

    @cached_property
    def _own_waves(self) -> int:
        return len(self.job.light.waves)

    def _incidents(self, is_coarse: bool) -> list[list[Array]]:
        """Of each direction. An estimate needs only the light's own."""
        return [each.incidents[: self._own_waves] if is_coarse else each.incidents for each in self.lit]

    @property
    def _points(self) -> int:
        return len(self.job.light.energies) * len(self.lit)

    def _is_long(self, count: int) -> bool:
        channels = count * len(self._basis.polarizations)
        return channels**3 * self._points * len(self.stacks[0].items) > LONG_WORK

    @cached_property
    def _is_compiled(self) -> bool:
        return worth_compiling(False)

    def _exact(self, count: int, is_coarse: bool = False) -> list[list[Response]]:
        (stack,), by_direction = self._at(count)
        label = f"{'checking at' if is_coarse else 'spectrum at'} {count} harmonics"
        threads, is_compiled = core_count(self.workers), self._is_compiled or self._is_long(count)
        with reporting(label, self._points, self.progress and self._is_long(count)) as advance:
            return [
                list(
                    map(
                        Response.as_batch,
                        solve(stack, outlets, incidents, threads, advance, is_compiled, probes=self.probes),
                    )
                )
                for outlets, incidents in zip(by_direction, self._incidents(is_coarse))
            ]

    def _coarse(self, count: int) -> list[list[Response]]:
        return self._exact(count, is_coarse=True)

    def _coupled(self, count: int, is_coarse: bool = False) -> list[list[Response]]:
        stacks, by_direction = self._at(count)
        tolerance = max(self.tolerance, self.job.settings.accuracy / 3) if is_coarse else self.tolerance
        library = coarse_library(self.library, by_direction[0].basis) if is_coarse else self.library
        light, incidents, warns = self.job.light, self._incidents(is_coarse), not is_coarse
        if stacks[0].is_twisted:
            stack = (
                replace(stacks[0], tolerance=max(tolerance, stacks[0].tolerance)) if is_coarse else stacks[0]
            )
            found = [self._twisted.responses(stack, *each, library) for each in zip(by_direction, incidents)]
            return checked(found, tolerance, warns)
        needs = light, tolerance, library, self.workers, self.progress, warns, self._guides
        return coupled_directions(stacks, by_direction, incidents, *needs)

    @cached_property
    def _guides(self) -> list[Guide]:
        return []

    @cached_property
    def _twisted(self) -> TwistedEntries:
        return self.companions or TwistedEntries(
            self.stacks, self.job.light.window, self.workers, self.progress
        )

    def _coarsely_coupled(self, count: int) -> list[list[Response]]:
        is_small = len(self.stacks) == 1 and self._basis.lattice.dimensions == 1 and not self.companions
        if is_small and len(self.lit) <= _FEW_DIRECTIONS:  # that is quicker than new entries
            return self._coarse(count)
        return self._coupled(count, is_coarse=True)


def _with_miss(rough: Response, exact: Response) -> Response:
    """With its largest distance from the exact R and T as its error."""
    miss = np.abs([rough.efficiency(side) - exact.efficiency(side) for side in "RT"]).max()
    return replace(rough, error=np.full(rough.error.shape, miss))
