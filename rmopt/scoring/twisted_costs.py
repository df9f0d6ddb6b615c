"""The model of costs (see `costs`) for twisted stacks."""

from functools import lru_cache

import numpy as np

from rmopt.fmm.moire.chain import MoireChain
from rmopt.library.path_entry import PathSpec
from rmopt.problem.problem import Problem
from rmopt.scoring.exact import basis_for
from rmopt.scoring.twisted import likely_specs, sample_chains

_MULTIPLY_ADD = 2.3e-10  # seconds
_CALLS, _CALLS_PER_LAYER = 8e-3, 2e-3  # seconds, for one stack under one light
_LAYER_PRODUCTS, _MODEL_PRODUCTS = 20, 8  # of one block: in its channels, and in those of a model's faces
_PER_ELEMENT = 2e-7  # seconds, for making and moving one element of a layer's matrices
_NODES_IN_ENERGY, _NODES_ON_ARC = 6, 9


def _block_seconds(channels: int, layers: int) -> float:
    return layers * (_LAYER_PRODUCTS * _MULTIPLY_ADD * channels**3 + _PER_ELEMENT * channels**2)


@lru_cache(maxsize=64)
def solve_seconds(problem: Problem) -> float:
    """One design by the direct route."""
    total, device = 0.0, problem.typical_device
    for view in problem.views:
        stack, energy = (
            device[view.state] if view.state.values else problem.space.generic_stack,
            view.outlets.energy,
        )
        work = MoireChain(stack, basis_for(stack, view.outlets.basis), energy).likely_work()
        blocks = sum(count * _block_seconds(*size) for size, count in work.blocks)
        total += _CALLS + _CALLS_PER_LAYER * len(stack.placed_layers())
        total += len(energy) * (blocks + _MULTIPLY_ADD * work.in_gaps)
    return total * problem.robust.copies


@lru_cache(maxsize=16)
def evaluation_seconds(problem: Problem) -> float:
    """One design from slab models."""
    seconds = []
    for chain, view in sample_chains(problem, 4):
        work, sizes = chain.likely_work(), [4 * len(spec.orders) for spec in chain.likely_specs()]
        in_blocks = sum(count for _, count in work.blocks) * _MODEL_PRODUCTS * np.mean([0, *sizes]) ** 3
        seconds.append(_CALLS + len(view.outlets.energy) * _MULTIPLY_ADD * (in_blocks + work.in_gaps))
    return float(np.mean(seconds)) * len(problem.views) * problem.robust.copies


def entry_seconds(spec: PathSpec) -> float:
    nodes = (_NODES_IN_ENERGY if np.ptp(spec.window) else 1) * (_NODES_ON_ARC if np.ptp(spec.span) else 1)
    return 0.02 + nodes * _block_seconds(spec.basis.size, sum(bool(each.shapes) for each in spec.slab.layers))


def set_up_seconds(problem: Problem) -> float:
    """From an empty library. The sample of designs shows only some members of a large family."""
    specs = likely_specs(problem)
    members = sum(family.size for family in problem.space.used_families) * len(problem.robust.variants)
    return sum(map(entry_seconds, specs)) * max(1.0, members / max(1, len({spec.slab for spec in specs})))
