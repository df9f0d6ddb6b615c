"""Scores from the exact solver, for stacks that are fixed or varied."""

from dataclasses import replace
from functools import partial

import numpy as np

from rmopt.base.tracing import value_of
from rmopt.base.units import Array
from rmopt.fmm.basis import Basis
from rmopt.fmm.chain import LayerChain
from rmopt.fmm.response import Response
from rmopt.fmm.solver import incoming_waves, outgoing_waves, require_finite, solve_varied
from rmopt.problem.problem import Measured, Problem, View
from rmopt.search.scores import Scores
from rmopt.structure.features import feature_size
from rmopt.structure.materials import analytic
from rmopt.structure.stack import Stack

_POLE_OFFSET = 3e-3  # in half-widths


def basis_for(stack: Stack, typical: Basis) -> Basis:
    """A design's lattice and medium need not be those of the typical one, for which the views were made."""
    return replace(typical.lit_from(stack.media.above), lattice=stack.lattice)


def chain_for(stack: Stack, view: View, candidates: int = 1) -> LayerChain:
    if view.is_resonance:  # Q is read from a rational fit, which a table's kinks would spoil
        stack = analytic(stack)
    return LayerChain(stack, basis_for(stack, view.outlets.basis), candidates)


def exact_responses(
    stacks: list[Stack], view: View, candidates: int = 1, compiled: bool = True
) -> list[Response]:
    """One batch per incident wave, with each candidate's copies in turn. `stacks` are those copies."""
    solved = [
        solve_varied(chain_for(stack, view, candidates), view.outlets.energy, view.incidents, compiled)
        for stack in stacks
    ]
    return [copies[0] if len(copies) == 1 else _interleaved(copies) for copies in zip(*solved)]


def _interleaved(copies: tuple[Response, ...]) -> Response:
    def joined(parts: list[Array]) -> Array:
        return np.stack(parts, axis=1).reshape(-1, *parts[0].shape[1:])

    return replace(
        copies[0],
        outlets=copies[0].outlets.changed(lambda values: joined([values] * len(copies))),
        **{
            name: joined([getattr(each, name) for each in copies])
            for name in ("reflected", "transmitted", "error")
        },
    )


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
    stack: Stack,
    candidates: int = 1,
    compiled: bool = True,
) -> Measured:
    """Traced, if the stack is."""
    copies = problem.robust.stacks(stack)
    return problem.measure(
        partial(exact_responses, copies, candidates=candidates, compiled=compiled),
        partial(size_of, stack, candidates),
        partial(_solved_poles, copies, compiled),
    )


def exact_scores(problem: Problem, stack: Stack) -> Scores:
    """Of one fixed stack."""
    measured = measure_exactly(problem, stack)
    require_finite(np.array(measured.values), np.array(problem.window))
    return problem.scores(measured)
