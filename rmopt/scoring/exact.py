"""Scores from the exact solver, for stacks that are fixed or varied."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from rmopt.base.tracing import value_of
from rmopt.base.units import Array
from rmopt.fmm.basis import Basis
from rmopt.fmm.chain import LayerChain
from rmopt.fmm.response import Response
from rmopt.fmm.solver import (
    Chain,
    exact_chain_for,
    incoming_waves,
    outgoing_waves,
    require_finite,
    solve_varied,
)
from rmopt.problem.problem import Measured, Problem, View
from rmopt.problem.states import Device
from rmopt.scoring.fans import fanned, fans_of, solve_fan
from rmopt.search.scores import Scores
from rmopt.structure.features import feature_size
from rmopt.structure.materials import analytic
from rmopt.structure.probes import told_apart
from rmopt.structure.stack import Stack

_POLE_OFFSET = 3e-3  # in half-widths


def basis_for(stack: Stack, typical: Basis) -> Basis:
    """A design's lattice and medium need not be those of the typical one, for which the views were made."""
    return replace(typical.lit_from(stack.media.outer.above), lattice=stack.lattice)


def chain_for(stack: Stack, view: View, candidates: int = 1) -> Chain:
    if view.is_resonance:  # Q is read from a rational fit, which a table's kinks would spoil
        stack = analytic(stack)
    basis = basis_for(stack, view.outlets.basis)
    return exact_chain_for(
        told_apart(stack, view.probes), basis, view.outlets.energy, candidates, view.is_resonance
    )


def exact_responses(
    stacks: list[Stack], view: View, candidates: int = 1, compiled: bool = True
) -> list[Response]:
    """One batch per incident wave, with each candidate's copies in turn. `stacks` are those copies."""
    solved = [
        solve_varied(
            chain_for(stack, view, candidates), view.outlets.energy, view.incidents, compiled, view.probes
        )
        for stack in stacks
    ]
    return list(map(interleaved, zip(*solved)))


def takes_fans(chain: Chain) -> bool:
    """Whether its cases may each have their own angle."""
    return type(chain) is LayerChain and not (chain.bodies or chain.groups or chain.stack.media.has_plates)


def exact_responder(
    problem: Problem, design: Stack | Device, candidates: int = 1, compiled: bool = True
) -> Callable[[View], list[Response]]:
    """`exact_responses` for each of the problem's views, once. Those of one fan are solved together."""
    copies = {state: problem.robust.stacks(stack) for state, stack in Device.of(design).stacks.items()}
    fan_of = (
        {view: fan for fan in fans_of(problem.views) for view in fan if fan[1:]}
        if problem.views[1:] and not problem.space.is_twisted
        else {}
    )
    waiting: dict[View, list[Response]] = {}

    def respond(view: View) -> list[Response]:
        if fan := fan_of.get(view):
            for each in fan:
                del fan_of[each]
            chains = [chain_for(stack, fanned(view), candidates) for stack in copies[view.state]]
            if all(map(takes_fans, chains)):
                by_view = zip(*(solve_fan(cast(LayerChain, chain), fan, compiled) for chain in chains))
                waiting.update((each, list(map(interleaved, zip(*own)))) for each, own in zip(fan, by_view))
        return waiting.pop(view, None) or exact_responses(copies[view.state], view, candidates, compiled)

    return respond


def interleaved(copies: tuple[Response, ...]) -> Response:
    if len(copies) == 1:
        return copies[0]

    def joined(parts: list[Array]) -> Array:
        return np.stack(parts, axis=1).reshape(-1, *parts[0].shape[1:])

    outlets = copies[0].outlets.changed(lambda values: joined([values] * len(copies)))
    return replace(Response.joined(copies, joined), outlets=outlets)


def _solved_poles(stacks: list[Stack], compiled: bool, view: View, fitted: Array) -> Array:
    """The poles [candidate and copy] near the `fitted` ones, from three solves around each.

    There an amplitude is f = b + ρ/(E − p), so (f₁ − f₂)/(f₁ − f₃) = (E₂ − E₁)(E₃ − p) / (E₃ − E₁)(E₂ − p).
    """
    found = []
    for stack, own in zip(stacks, fitted.reshape(-1, len(stacks)).T):
        chain = chain_for(stack, view, len(own))
        offsets = _POLE_OFFSET * own.imag[:, None] * np.exp(2j * np.pi / 3 * np.arange(3))
        waves = outgoing_waves(
            chain, own[:, None] + offsets, incoming_waves(chain.basis, view.incidents), compiled
        )
        strongest = np.argmax(np.abs(value_of(waves)[:, 0, :, 0] - value_of(waves)[:, 1, :, 0]), axis=1)
        (f1, f2, f3), (e1, e2, e3) = waves[np.arange(len(own)), :, strongest, 0].T, offsets.T
        second, third = (f1 - f2) * (e3 - e1), (f1 - f3) * (e2 - e1)
        found.append(own + (second * e2 - third * e3) / (second - third))
    return np.stack(found, axis=1).reshape(-1)


def size_of(stack: Stack, candidates: int, quantity: str) -> Array:
    """The "thickness" or the "feature" size of each candidate."""
    return (stack.thickness if quantity == "thickness" else feature_size(stack)) + np.zeros(candidates)


def measure_exactly(
    problem: Problem,
    design: Stack | Device,
    candidates: int = 1,
    compiled: bool = True,
) -> Measured:
    """Traced, if the design is. A problem with states needs a `Device`."""
    device = Device.of(design)
    return problem.measure(
        exact_responder(problem, device, candidates, compiled),
        partial(size_of, device.as_built, candidates),
        lambda view, fitted: _solved_poles(problem.robust.stacks(device[view.state]), compiled, view, fitted),
    )


def exact_scores(problem: Problem, design: Stack | Device) -> Scores:
    """Of one fixed design."""
    measured = measure_exactly(problem, design)
    require_finite(np.array(measured.values), np.array(problem.window))
    return problem.scores(measured)
