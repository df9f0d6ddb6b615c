"""One stack over a scan of directions, by the coupled method."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from rmopt.api.direction_outlets import channel_key, fan_key, fan_outlets, grouped
from rmopt.base.units import Array
from rmopt.base.workers import thread_map
from rmopt.evaluator.contacts import contact_error, unjoined_distance
from rmopt.fmm.batch import Batch
from rmopt.fmm.chain import LayerChain
from rmopt.fmm.response import Outlets, Response
from rmopt.fmm.solver import cases_at_once, incoming_waves, require_finite
from rmopt.library.path_entry import Spec
from rmopt.library.plan import EntryPlan
from rmopt.resonance.fit_error import detunings, fit_effect
from rmopt.resonance.model import lowest_orders, outlets_within
from rmopt.resonance.patches import Guide
from rmopt.resonance.path_model import Model, PathModel, SolvedPath
from rmopt.resonance.scans import Cases, with_wavevectors
from rmopt.resonance.stack_model import StackModel, Waves
from rmopt.structure.stack import Stack

_HIDDEN_SHARE = 0.03  # of the hidden orders' importance, that shows in R and T away from sharp lines


def _in_chunks(
    solve: Callable[[Array, Array], Waves], energy: Array, k: Array, size: int, threads: int
) -> Waves:
    """The cases of one energy go together, since they share the sums over that variable."""
    order = np.argsort(energy, kind="stable")
    run = int((energy == energy.min()).sum())
    size = size // run * run or size
    chunks = (order[start : start + size] for start in range(0, len(energy), size))
    parts, back = thread_map(lambda own: solve(energy[own], k[own]), list(chunks), threads), np.argsort(order)
    return Waves(*(np.concatenate(each)[back] for each in zip(*parts)))


def _exact_waves(
    stack: Stack, cases: Cases, chosen: Array, channels: tuple[Array, Array], threads: int
) -> Waves:
    basis = cases.scan.basis
    chain, incoming = LayerChain(stack, basis), incoming_waves(basis, list(np.eye(len(basis.polarizations))))

    def solve(energy: Array, k: Array) -> Waves:
        waves = require_finite(chain.outgoing(Batch(basis, energy, offsets=k), incoming), energy)
        return Waves(waves[:, channels[0]], waves[:, basis.size + channels[1]], np.zeros(len(energy)))

    return _in_chunks(solve, cases.energy[chosen], cases.k[chosen], cases_at_once(chain, incoming), threads)


def mapped_responses(
    stack: Stack,
    targets: Sequence[Outlets],
    incidents: Sequence[Sequence[Array]],
    plan: EntryPlan,
    models: Mapping[Spec, Model | SolvedPath],
    tolerance: float,
    threads: int,
    guides: list[Guide],
) -> list[list[Response]]:
    """For each direction of the plan's scan, one response [1, energy] per incident wave.

    The few points whose estimate is above the tolerance lie on very sharp lines, and are solved exactly.
    `guides` gains the stack's series, for the map at another count of harmonics.
    """
    assert plan.scan is not None
    slabs = [
        (models[spec], turn)
        for spec, turn in (plan.placed(stack, index) for index in range(len(stack.items)))
    ]
    along = [(model, turn) for model, turn in slabs if isinstance(model, PathModel | SolvedPath)]
    targets = [outlets_within(each, plan.kept) for each in targets]
    fans = grouped(
        (fan_key(outlets.basis), channel_key(outlets), *(each.tobytes() for each in own))
        for outlets, own in zip(targets, incidents)
    )
    cases = Cases(plan.scan, [fan_outlets([targets[each] for each in fan]) for fan in fans], 0)
    is_lossy = bool(stack.media.below.eps(cases.energy).imag.any())
    window = plan.spec(stack.items[0].slab).window
    model = StackModel(
        stack,
        along,
        plan.scan,
        lowest_orders(plan.basis, plan.kept),
        window,
        is_lossy,
        _HIDDEN_SHARE * plan.hidden,
        plan.accuracy if isinstance(along[0][0], SolvedPath) else 0.0,
        guides,
    )
    channels, chunk = model.channels, model.cases_at_once
    guides += model.series.guides  # it is fitted here, before the threads share it
    with np.errstate(all="ignore"):
        waves = _in_chunks(model.waves, cases.energy, cases.k, chunk, threads)
        error = waves.error + contact_error(np.array(unjoined_distance(stack)), stack.lattice)
        mismatch = max(each.detuning for each, _ in along)
        zero_order = with_wavevectors(lowest_orders(plan.basis, 1), cases.k)
        if found := detunings([stack], zero_order, cases.energy, mismatch):
            detuned = _in_chunks(
                model.waves, found.energy, cases.k * (found.energy / cases.energy)[:, None], chunk, threads
            )
            sizes, changes = (
                np.linalg.norm(np.hstack(each[:2]) * _carrying(cases, channels)[..., None], axis=1).max(
                    axis=1
                )
                for each in (waves, [a - b for a, b in zip(waves, detuned)])
            )
            error = error + fit_effect(found, sizes, changes)
        waves = waves._replace(error=error)
        if len(unsure := np.flatnonzero(~(error <= tolerance))):
            for whole, part in zip(waves, _exact_waves(stack, cases, unsure, channels, threads)):
                whole[unsure] = part
    responses = {}
    for aim, fan in zip(cases.aims, fans):
        columns = np.transpose([aim.incident(each) for each in incidents[fan[0]]])
        reflected, transmitted = (  # [incident wave, direction, 1, energy, channel]
            aim.waves(np.einsum("ecs,si->iec", part[aim.cases], columns), given, outlet.channels).reshape(
                columns.shape[1], len(fan), 1, -1, len(outlet.channels)
            )
            for part, given, outlet in zip(waves, channels, (aim.outlets.above, aim.outlets.below))
        )
        errors = waves.error[aim.cases].reshape(len(fan), 1, -1)
        for at, position in enumerate(fan):
            responses[position] = [
                Response(targets[position], each, reflected[wave, at], transmitted[wave, at], errors[at])
                for wave, each in enumerate(incidents[position])
            ]
    return [responses[position] for position in range(len(targets))]


def _carrying(cases: Cases, channels: tuple[Array, Array]) -> Array:
    """The root of each wave's efficiency per |amplitude|², [case, reflected and then transmitted channel]."""
    roots = [np.zeros((len(cases.energy), len(each))) for each in channels]
    for aim in cases.aims:
        basis = aim.outlets.basis
        for root, given, outlet in zip(roots, channels, (aim.outlets.above, aim.outlets.below)):
            same_order = basis.order[outlet.channels, None] == cases.scan.basis.order[given]
            root[aim.cases] = np.sqrt(np.abs(outlet.power) @ same_order / len(basis.polarizations))
    return np.hstack(roots)
