"""The fast evaluator for a list of fixed stacks."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from rmopt.base.units import Array
from rmopt.evaluator.cache import TABLE_BYTES
from rmopt.evaluator.evaluator import Evaluator
from rmopt.evaluator.population import Population
from rmopt.fmm.basis import Basis
from rmopt.fmm.response import Outlets, Response
from rmopt.packs.pack import LANES
from rmopt.resonance.model import SlabModel, modelled_as
from rmopt.structure.stack import Orientation, Slab, Stack


def population_of(stacks: Sequence[Stack], basis: Basis) -> tuple[Population, list[tuple[Slab, Orientation]]]:
    """The stacks as arrays, and the slab and orientation of each member number."""
    shape = (len(stacks), max(len(stack.items) for stack in stacks))
    population = Population(
        np.zeros(shape, np.int64),
        np.zeros(shape),
        np.zeros((*shape, 2)),
        np.array([len(stack.items) for stack in stacks]),
    )
    members: dict[tuple[Slab, Orientation], int] = {}
    for row, stack in enumerate(stacks):
        for position, item in enumerate(stack.items):
            population.member[row, position] = members.setdefault(
                modelled_as(item.slab, item.orientation, basis), len(members)
            )
            population.gap[row, position], population.shift[row, position] = item.gap, item.shift
    return population, list(members)


def evaluate_stacks(
    stacks: Sequence[Stack],
    outlets: Outlets,
    incidents: Sequence[Array],
    model: Callable[[Slab], SlabModel],
    tolerance: float,
    threads: int = 1,
) -> list[Response]:
    """One batch per incident wave. The stacks share their lattice and media."""
    population, members = population_of(stacks, outlets.basis)
    media = stacks[0].media
    first = 0 if media.above != media.spacer and population.gap[:, :1].any() else 1
    narrowest = population.gap[:, first:][population.present[:, first:]].min(initial=np.inf)
    # Tables grow with the count of energies, so a long spectrum goes in pieces.
    per_energy = 64 * outlets.basis.size**2 * max(1, population.member.shape[1])
    step = LANES * max(1, TABLE_BYTES // (2 * per_energy * LANES))
    pieces = []
    for start in range(0, len(outlets.energy), step):
        evaluator = Evaluator(
            outlets.at(slice(start, start + step)),
            media,
            members.__getitem__,
            model,
            tolerance,
            narrowest,
        )
        pieces.append([evaluator(population, incident, threads) for incident in incidents])
    return [
        replace(
            each[0],
            outlets=outlets,
            reflected=np.concatenate([piece.reflected for piece in each], axis=1),
            transmitted=np.concatenate([piece.transmitted for piece in each], axis=1),
            error=np.concatenate([piece.error for piece in each], axis=1),
        )
        for each in zip(*pieces)
    ]
