"""The fast evaluator for a list of fixed stacks."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from rmopt.base.units import Array
from rmopt.evaluator.cache import TABLE_BYTES
from rmopt.evaluator.contacts import contact_error, unjoined_distance
from rmopt.evaluator.plated import evaluator_for
from rmopt.evaluator.population import Population
from rmopt.fmm.response import Outlets, Response
from rmopt.library.path_entry import Spec
from rmopt.library.plan import EntryPlan, narrowest_gap_of
from rmopt.packs.pack import LANES
from rmopt.resonance.model import lowest_orders, outlets_within
from rmopt.resonance.path_model import Model
from rmopt.structure.stack import Orientation, Stack


def population_of(
    stacks: Sequence[Stack], plan: EntryPlan
) -> tuple[Population, list[tuple[Spec, Orientation]]]:
    """The stacks as arrays, and the entry and orientation of each member number."""
    shape = (len(stacks), max(len(stack.items) for stack in stacks))
    population = Population(
        np.zeros(shape, np.int64),
        np.zeros(shape),
        np.zeros((*shape, 2)),
        np.array([len(stack.items) for stack in stacks]),
    )
    members: dict[tuple[Spec, Orientation], int] = {}
    for row, stack in enumerate(stacks):
        for position, item in enumerate(stack.items):
            population.member[row, position] = members.setdefault(plan.placed(stack, position), len(members))
            population.gap[row, position], population.shift[row, position] = item.gap, item.shift
    return population, list(members)


def _some_cases(outlets: Outlets, chosen: slice) -> Outlets:
    """Over a scan, each case has wavevectors of its own."""
    basis = outlets.basis
    own = basis if basis.stretched is None else replace(basis, stretched=basis.stretched[chosen])
    return replace(outlets.at(chosen), basis=own)


def evaluate_stacks(
    stacks: Sequence[Stack],
    outlets: Outlets,
    incidents: Sequence[Array],
    plan: EntryPlan,
    model: Callable[[Spec], Model],
    tolerance: float,
    threads: int = 1,
) -> list[Response]:
    """One batch per incident wave, on the channels that `plan` keeps. The stacks share lattice and media."""
    population, members = population_of(stacks, plan)
    media, narrowest, kept = stacks[0].media, narrowest_gap_of(stacks), lowest_orders(plan.basis, plan.kept)
    # Tables grow with the count of energies, so a long spectrum goes in pieces.
    per_energy = 64 * kept.size**2 * max(1, population.member.shape[1])
    step = LANES * max(1, TABLE_BYTES // (2 * per_energy * LANES))
    pieces = []
    for start in range(0, len(outlets.energy), step):
        evaluator = evaluator_for(media)(
            _some_cases(outlets, slice(start, start + step)),
            media,
            lambda number, place: members[number],
            model,
            tolerance,
            narrowest,
            kept=plan.kept,
        )
        pieces.append(evaluator.responses(population, incidents, threads))
    unjoined = contact_error(np.array(list(map(unjoined_distance, stacks))), plan.basis.lattice)
    joined = (Response.joined(each, partial(np.concatenate, axis=1)) for each in zip(*pieces))
    within = outlets_within(outlets, plan.kept)
    return [replace(each, outlets=within, error=each.error + unjoined[:, None]) for each in joined]
