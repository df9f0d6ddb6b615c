"""The library route of twisted stacks: each design is built, and solved on blocks from slab models."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from rmopt.base.errors import InputError
from rmopt.base.units import Array
from rmopt.evaluator.twisted import ArcModels, ModelChain
from rmopt.fmm.response import Response
from rmopt.fmm.solver import solve_varied
from rmopt.library.arcs import ArcPlan
from rmopt.library.path_entry import PathSpec
from rmopt.library.store import Library
from rmopt.problem.problem import Measured, Problem, View
from rmopt.problem.states import Device
from rmopt.scoring.direct import DirectScorer
from rmopt.scoring.exact import basis_for, interleaved, size_of
from rmopt.scoring.members import Members

_SAMPLES = 24  # designs that stand for the space


@lru_cache(maxsize=4)
def sample_devices(problem: Problem) -> list[Device]:
    """Possible designs in which each value runs evenly over its range."""
    rng, genes = np.random.default_rng(0), len(problem.space.genes)
    genomes = rng.permuted(np.tile(np.linspace(0, 1, _SAMPLES)[:, None], genes), axis=0)
    devices = []
    for genome in genomes[: _SAMPLES if genes else 1]:
        with suppress(InputError):
            devices.append(problem.device(genome))
    return devices or [problem.typical_device]


def arc_plan(problem: Problem) -> ArcPlan:
    stacks = [stack for device in sample_devices(problem) for stack in device.stacks.values()]
    gaps = (Members(problem.space, state).narrowest_gap for state in problem.states)
    return ArcPlan.of(stacks, problem.window, problem.tolerance, max(0.0, min(gaps) - problem.robust.gap))


def twisted_obstacle(problem: Problem) -> str:
    """Why slab models cannot serve a twisted space that has no other obstacle, or nothing if they can."""
    if problem.space.is_gridless:
        return "a slab of a twisted stack has a value with no `steps`"
    if not all(map(arc_plan(problem).has_arcs, problem.bases)):
        return "both lattices turn under oblique light"
    for device in sample_devices(problem):
        parts = {(stack.media, *(item.slab for item in stack.items)) for stack in device.stacks.values()}
        if len(parts) > 1:
            return "the `parameters` of an objective change more than gaps, shifts and twists"
    return ""


def sample_chains(problem: Problem, count: int = _SAMPLES) -> list[tuple[ModelChain, View]]:
    models = ArcModels(arc_plan(problem), Library(None))
    return [
        (models.chain(device[view.state], view.outlets.basis, view.outlets.energy), view)
        for device in sample_devices(problem)[:count]
        for view in problem.views
    ]


@lru_cache(maxsize=4)
def likely_specs(problem: Problem) -> list[PathSpec]:
    """Most of the entries that a search needs. It builds any other when it first meets it."""
    return list(dict.fromkeys(spec for chain, _ in sample_chains(problem) for spec in chain.likely_specs()))


class TwistedScorer(DirectScorer):
    def __init__(self, problem: Problem, library: Library, tolerance: float | None = None) -> None:
        super().__init__(problem)
        self._models, self._tolerance = ArcModels(arc_plan(problem), library), tolerance

    @property
    def has_slopes(self) -> bool:
        return False

    def responder(self, device: Device) -> Callable[[View], list[Response]]:
        def respond(view: View) -> list[Response]:
            stack, energy = device[view.state], view.outlets.energy
            stack = replace(stack, tolerance=self._tolerance or stack.tolerance)
            chains = (
                self._models.chain(copy, basis_for(copy, view.outlets.basis), energy, view.is_resonance)
                for copy in self.problem.robust.stacks(stack)
            )
            return list(
                map(
                    interleaved,
                    zip(*(solve_varied(each, energy, view.incidents, probes=view.probes) for each in chains)),
                )
            )

        return respond

    def _measured(self, device: Device, candidates: int) -> Measured:
        return self.problem.measure(self.responder(device), partial(size_of, device.as_built, 1))

    def curves(self, genome: Array) -> list[Array]:
        return self.problem.curves(self.responder(self.problem.device(genome)))
