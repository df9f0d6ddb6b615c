"""The exact solution of a whole stack."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial, reduce

import numpy as np

from rmopt.base import limits
from rmopt.base.errors import SolverError
from rmopt.base.progress import Advance
from rmopt.base.tracing import recomputed, value_of
from rmopt.base.units import Array, in_both_units
from rmopt.base.workers import thread_map
from rmopt.fmm.basis import Basis
from rmopt.fmm.batch import Batch
from rmopt.fmm.bodies import Body, bodies_of, needs_backings, with_bodies
from rmopt.fmm.chain import LayerChain
from rmopt.fmm.layers import SlabSolver
from rmopt.fmm.moire.chain import MoireChain
from rmopt.fmm.pieces import cases_at_once, energy_chunks, pieces
from rmopt.fmm.plated_chain import PlatedChain
from rmopt.fmm.response import Outgoing, Outlets, Response
from rmopt.fmm.sheet_currents import sheet_backings
from rmopt.fmm.smatrix import Quadrants, junction, solve_chain, star
from rmopt.fmm.survey import Survey
from rmopt.structure.probes import Probe, told_apart
from rmopt.structure.sections import added_slices
from rmopt.structure.stack import Backing, Layer, Media, Slab, Stack

Chain = LayerChain | MoireChain
_RECORD_BYTES = 2**29


def solve_bytes(basis: Basis, slabs: int) -> float:
    """Peak memory of one exact solve."""
    return 16.0 * basis.size**2 * (28 + 12 * slabs)


def chain_of(stack: Stack, basis: Basis, energy: Array, slabs: Sequence[Quadrants]) -> list[Quadrants]:
    """Gaps of non-zero width and shifted slabs in turn, from each item's oriented port S-matrix."""
    elements = []
    for item, slab in zip(stack.items, slabs):
        if item.gap > 0:
            elements.append(SlabSolver(basis).slab(Slab((Layer(item.gap, stack.media.spacer),)), energy))
        elements.append(slab.shifted(basis.shift_phases(item.shift)))
    return elements


def exact_chain(stack: Stack, basis: Basis, energy: Array, by_modes: bool = False) -> list[Quadrants]:
    """As `chain_of`. A body that spans several elements is all in the first, and the rest let waves pass."""
    solver = SlabSolver(basis, by_modes, in_orders=True)
    if any(needs_backings(item.slab, stack.lattice) for item in stack.items):
        return _chain_with_near_fields(stack, solver, Batch(basis, energy, compiled=not by_modes))
    turned = [item.slab.transformed(item.orientation.in_plane) for item in stack.items]
    solved = {slab: solver.slab(slab, energy) for slab in dict.fromkeys(turned)}
    flips = [item.orientation.flip for item in stack.items]
    return chain_of(
        stack, basis, energy, [solved[s].flipped() if flip else solved[s] for s, flip in zip(turned, flips)]
    )


def _chain_with_near_fields(stack: Stack, solver: SlabSolver, batch: Batch) -> list[Quadrants]:
    basis, energy = solver.basis, batch.energy
    solved = cache(lambda layer, backings=None: solver.slab(Slab((layer,)), energy, backings))
    placed, media = stack.placed_layers(), (Backing(stack.media.above), Backing(stack.media.below))
    parts: dict[tuple[int, bool], list[Quadrants]] = {
        (index, is_gap): []
        for index, item in enumerate(stack.items)
        for is_gap in ((True, False) if item.gap > 0 else (False,))
    }
    for each in with_bodies(placed, bodies_of(stack)):
        if isinstance(each, Body):
            parts[each.layers[0].item, False].append(each.quadrants(batch))
        else:
            layer = solved(each.layer, sheet_backings(placed, each, media))
            parts[each.item, each.is_gap].append(layer.shifted(basis.shift_phases(each.shift)))
    return [reduce(star, own) if own else solved(Layer(0.0, basis.medium)) for own in parts.values()]


class Surroundings:
    """The outer media as seen from the ports at a chain's two ends."""

    def __init__(self, basis: Basis, media: Media, energy: Array) -> None:
        above, below = (junction(1.0, basis.root_admittance(m, energy)) for m in (media.above, media.below))
        self.reflections, self.transmissions = (above[0], below[0]), (above[1], below[1])

    def ring(self, elements: Sequence[Quadrants], seed: int = 0) -> tuple[list[Array], list[Array]]:
        """Port waves at every face under sources at all of them: beside a pole, that pole's mode."""
        shape = (2, len(elements) + 1, *self.reflections[0].shape, 1)
        down, up = np.exp(2j * np.pi * np.random.default_rng(seed).random(shape))
        return solve_chain(elements, self.reflections, list(down), list(up))

    def illuminate(
        self, elements: Sequence[Quadrants], incoming: Array
    ) -> tuple[list[Array], list[Array], Array]:
        """Port waves at every face, and the outgoing waves, for `incoming` [2n, source] as in an S-matrix."""
        from_above, from_below = np.split(incoming, 2)
        top, bottom = (part[..., None] for part in self.transmissions)
        quiet = [np.zeros_like(top * from_above)] * len(elements)
        down, up = solve_chain(
            elements, self.reflections, [top * from_above, *quiet], [*quiet, bottom * from_below]
        )
        direct = np.concatenate(self.reflections, axis=1)[..., None] * incoming
        return down, up, np.concatenate([top * up[0], bottom * down[-1]], axis=1) - direct


def exact_chain_for(
    stack: Stack, basis: Basis, energy: Array, candidates: int = 1, is_analytic: bool = False
) -> Chain:
    """For use within the range of `energy`. A twisted stack is one candidate, and has a `basis` of its own.

    `is_analytic` asks that the result be an analytic function of energy, as a rational fit needs.
    """
    if stack.is_twisted:
        return MoireChain(stack, basis, energy, is_analytic)
    return LayerChain(stack, basis, candidates)


def outgoing_waves(chain: Chain, energy: Array, incoming: Array, compiled: bool = True) -> Array:
    """`LayerChain.outgoing` as [candidate, energy, 2n, source]. A singular matrix makes them all NaN."""
    return outgoing_with_error(chain, energy, incoming, compiled)[0]


def outgoing_with_error(chain: Chain, energy: Array, incoming: Array, compiled: bool) -> tuple[Array, Array]:
    """And the error of R and T [candidate, energy] that the choice of orders between two lattices leaves."""
    batch = chain.batch(energy, compiled)
    error = np.zeros(len(batch))
    try:
        with np.errstate(all="ignore"):
            if isinstance(chain, MoireChain):
                waves, error = chain.outgoing_with_error(batch, incoming)
            else:
                waves = chain.outgoing(batch, incoming)
    except np.linalg.LinAlgError:
        waves = np.full((len(batch), *incoming.shape), np.nan + 0j)
    return waves.reshape(*batch.shape, *incoming.shape), error.reshape(batch.shape)


def _energy_pieces(chain: Chain, energy: Array, incoming: Array) -> list[Array]:
    at_once = chain.energies_at_once if isinstance(chain, MoireChain) else cases_at_once(chain, incoming)
    return pieces(energy, max(1, at_once // chain.candidates))


def require_finite(waves: Array, energy: Array) -> Array:
    if np.isfinite(waves).all():
        return waves
    span = in_both_units(energy.real.min(), energy.real.max())
    raise SolverError(
        f"the exact solver met a singular matrix between {span}; "
        "a lossless material with ε near zero or opposite to its neighbour's does this, so give it some loss"
    )


def incoming_waves(basis: Basis, incidents: Sequence[Array]) -> Array:
    """Sets of zero-order amplitudes from above as columns, [2n, source]."""
    incoming = np.zeros((2 * basis.size, len(incidents)), complex)
    incoming[: len(basis.polarizations)] = np.transpose(incidents)
    return incoming


def scattering_matrix(stack: Stack, basis: Basis, energy: Array) -> Array:
    """The stack's S-matrix in the waves of its outer media, at real or complex energies.

    It is over the `scattering_channels`.
    """
    limits.check_memory(
        solve_bytes(basis, len(stack.items)) + 128.0 * len(energy) * basis.size**2, "this S-matrix"
    )
    chain = exact_chain_for(stack, basis, energy)
    if isinstance(chain, MoireChain):
        incoming, chunks = chain.into_ports, pieces(energy, chain.energies_at_once)
    else:
        incoming, chunks = np.eye(2 * basis.size), energy_chunks(energy, basis)
    rows = incoming.any(axis=1)
    parts = [require_finite(outgoing_waves(chain, part, incoming)[0][:, rows], part) for part in chunks]
    return np.concatenate(parts)


def scattering_channels(stack: Stack, basis: Basis, energy: Array) -> Basis:
    """A twisted stack has too many to give them all."""
    return MoireChain(stack, basis, energy).port_basis if stack.is_twisted else basis


def _outlet_rows(outlets: Outlets) -> Array:
    return np.concatenate([outlets.above.channels, outlets.basis.size + outlets.below.channels])


def _lighting(
    chain: Chain, outlets: Outlets, incidents: Sequence[Array], survey: Survey | None
) -> tuple[Array, Callable[[Array, bool], Outgoing]]:
    """The sources of the chain, and what gives the outgoing light at some energies, compiled or not."""
    incoming, rows = incoming_waves(chain.basis, incidents), _outlet_rows(outlets)
    if chain.stack.media.has_plates:
        plated = PlatedChain(chain, outlets, incoming, survey)
        return plated.incoming, plated.outgoing

    def outgoing(energy: Array, compiled: bool) -> Outgoing:
        waves, error = outgoing_with_error(chain, energy, incoming, compiled)
        return Outgoing(waves[:, :, rows], np.repeat(error[..., None], len(incidents), axis=-1))

    return incoming, partial(_surveyed, chain, survey, incoming, rows) if survey else outgoing


def _surveyed(
    chain: Chain, survey: Survey, incoming: Array, rows: Array, energy: Array, compiled: bool
) -> Outgoing:
    batch = chain.batch(energy, compiled)
    found = survey.lit(chain, batch, incoming)
    waves, error, readings = (each.reshape(*batch.shape, *each.shape[1:]) for each in found)
    return Outgoing(
        waves[:, :, rows], np.repeat(error[..., None], incoming.shape[1], axis=-1), None, readings
    )


def _responses(
    found: Outgoing, chain: Chain, outlets: Outlets, incidents: Sequence[Array], survey: Survey | None
) -> list[Response]:
    if survey is None:
        return found.responses(outlets, incidents)
    batch = chain.batch(outlets.energy)
    return [survey.with_plates(batch, each) for each in found.responses(outlets, incidents, survey.probes)]


def solve(
    stack: Stack,
    outlets: Outlets,
    incidents: Sequence[Array],
    threads: int = 1,
    advance: Advance | None = None,
    compiled: bool = True,
    chain: Chain | None = None,
    probes: Sequence[Probe] = (),
) -> list[Response]:
    """One response of a fixed stack for each set of zero-order amplitudes in `incidents`.

    Those of a twisted stack have other outlets: its moiré orders. A `chain` stands in for the exact one.
    """
    chain = chain or exact_chain_for(told_apart(stack, probes), outlets.basis, outlets.energy)
    survey = Survey(chain.stack, probes, outlets.energy) if probes else None
    if isinstance(chain, MoireChain):
        outlets, needed = Outlets.of(chain.basis, stack.media, outlets.energy), chain.peak_bytes
    else:
        needed = solve_bytes(outlets.basis, len(stack.items) + added_slices(stack) // 2)
    limits.check_memory(needed, "the exact solver")
    incoming, outgoing = _lighting(chain, outlets, incidents, survey)

    def part(energy: Array) -> Outgoing:
        found = outgoing(energy, compiled)
        require_finite(found.waves, energy)
        if found.readings is not None and found.echoes is None:
            require_finite(found.readings, energy)
        if found.echoes is not None and not np.isfinite(found.echoes).all():
            raise SolverError(
                "the gain outweighs the losses of a round trip in a plate, so the stack would lase"
            )
        return found

    parts = []
    threads = max(1, int(min(threads, limits.memory_bytes() / needed)))
    for found in thread_map(part, _energy_pieces(chain, outlets.energy, incoming), threads):
        parts.append(found)
        if advance:
            advance(found.error.shape[1])
    return [each[0] for each in _responses(Outgoing.joined(parts, axis=1), chain, outlets, incidents, survey)]


def solve_varied(
    chain: Chain,
    energy: Array,
    incidents: Sequence[Array],
    compiled: bool = True,
    probes: Sequence[Probe] = (),
) -> list[Response]:
    """As `solve`, for a varied stack: responses [candidate, energy], traced if its numbers are.

    A candidate with no solution gets NaN. The stack must have been `told_apart` for any `probes`.
    """
    batch = chain.batch(energy)
    with np.errstate(all="ignore"):
        by_case = Outlets.of(batch.basis, batch.media(chain.stack.media), batch.energy)
    outlets = by_case.changed(lambda values: values.reshape(*batch.shape, -1))
    outlets = replace(outlets, basis=chain.basis, energy=energy)

    survey = Survey(chain.stack, probes, energy) if probes else None
    incoming, outgoing = _lighting(chain, outlets, incidents, survey)
    parts = [partial(outgoing, chunk, compiled) for chunk in _energy_pieces(chain, energy, incoming)]
    # Beyond a budget, the record of each piece is dropped, and the piece is solved again for the gradient.
    allowed = _RECORD_BYTES / (survey.cost if survey else 1)
    is_large = len(parts) > 1 and len(batch) * _record_bytes(chain, incoming) > allowed
    found = Outgoing.joined([_unrecorded(part) if is_large else part() for part in parts], axis=1)
    return _responses(found, chain, outlets, incidents, survey)


def _unrecorded(compute: Callable[[], Outgoing]) -> Outgoing:
    """`recomputed`, which takes one array: so the waves, and any echoes and readings, travel together."""
    firsts: list[Outgoing] = []

    def together() -> Array:
        found = compute()
        firsts.append(Outgoing(*map(value_of, found)))
        parts = (found.waves, found.echoes, found.readings)
        return np.concatenate([each for each in parts if each is not None], axis=2)

    whole, first = recomputed(together), firsts[0]
    rows = first.waves.shape[2]
    echoes = None if first.echoes is None else whole[:, :, rows : 2 * rows].real
    readings = None if first.readings is None else whole[:, :, -first.readings.shape[2] :].real
    return Outgoing(whole[:, :, :rows], first.error, echoes, readings)


def _record_bytes(chain: Chain, incoming: Array) -> float:
    """Of one case, which holds some 30 matrices per layer."""
    if isinstance(chain, MoireChain):
        return chain.record_bytes
    blocks = chain.lit_blocks(incoming)
    sizes = [len(block.channels) ** 2 * len(chain.layer_blocks(block)) for block in blocks]
    sizes += [3 * size**2 for block in blocks for size in chain.body_sizes(block)]
    return 30 * 16 * sum(sizes)
