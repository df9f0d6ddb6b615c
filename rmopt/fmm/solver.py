"""The exact solution of a whole stack."""

from collections.abc import Sequence

import numpy as np

from rmopt.base import limits
from rmopt.base.errors import SolverError
from rmopt.base.progress import Advance
from rmopt.base.units import Array
from rmopt.base.workers import thread_map
from rmopt.fmm.basis import Basis
from rmopt.fmm.layers import SlabSolver
from rmopt.fmm.response import Outlets, Response
from rmopt.fmm.smatrix import Quadrants, junction, solve_chain
from rmopt.structure.stack import Layer, Media, Slab, Stack

_CHUNK_ELEMENTS = 2**17  # of one quadrant over a chunk of energies


def energy_chunks(energy: Array, basis: Basis) -> list[Array]:
    size = max(1, _CHUNK_ELEMENTS // basis.size**2)
    return [energy[start : start + size] for start in range(0, len(energy), size)]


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


def exact_chain(stack: Stack, basis: Basis, energy: Array) -> list[Quadrants]:
    solver = SlabSolver(basis)
    turned = [item.slab.transformed(item.orientation.in_plane) for item in stack.items]
    solved = {slab: solver.slab(slab, energy) for slab in dict.fromkeys(turned)}
    flips = [item.orientation.flip for item in stack.items]
    return chain_of(
        stack, basis, energy, [solved[s].flipped() if flip else solved[s] for s, flip in zip(turned, flips)]
    )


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


def _outgoing(stack: Stack, basis: Basis, energy: Array, incoming: Array) -> Array:
    try:
        with np.errstate(all="ignore"):
            elements = exact_chain(stack, basis, energy)
            waves = Surroundings(basis, stack.media, energy).illuminate(elements, incoming)[2]
        if np.isfinite(waves).all():
            return waves
    except np.linalg.LinAlgError:
        pass
    raise SolverError(
        f"the exact solver met a singular matrix between {energy.real.min():g} "
        f"and {energy.real.max():g} meV; "
        "a lossless material with ε near zero or opposite to its neighbour's does this, so give it some loss"
    )


def scattering_matrix(stack: Stack, basis: Basis, energy: Array) -> Array:
    """The stack's S-matrix in the waves of its outer media, at real or complex energies."""
    limits.check_memory(
        solve_bytes(basis, len(stack.items)) + 128.0 * len(energy) * basis.size**2, "this S-matrix"
    )
    identity = np.eye(2 * basis.size)
    return np.concatenate([_outgoing(stack, basis, part, identity) for part in energy_chunks(energy, basis)])


def solve(
    stack: Stack,
    outlets: Outlets,
    incidents: Sequence[Array],
    threads: int = 1,
    advance: Advance | None = None,
) -> list[Response]:
    """One response for each set of zero-order amplitudes in `incidents`."""
    basis = outlets.basis
    needed = solve_bytes(basis, len(stack.items))
    limits.check_memory(needed, "the exact solver")
    incoming = np.zeros((2 * basis.size, len(incidents)), complex)
    incoming[: len(basis.polarizations)] = np.transpose(incidents)
    kept = np.concatenate([outlets.above.channels, basis.size + outlets.below.channels])
    parts = []
    for part in thread_map(
        lambda energy: _outgoing(stack, basis, energy, incoming)[:, kept],
        energy_chunks(outlets.energy, basis),
        max(1, int(min(threads, limits.memory_bytes() / needed))),
    ):
        parts.append(part)
        if advance:
            advance(len(part))
    reflected, transmitted = np.split(np.concatenate(parts), [len(outlets.above.channels)], axis=1)
    no_error = np.zeros(len(outlets.energy))
    return [
        Response(outlets, incident, reflected[..., index], transmitted[..., index], no_error)
        for index, incident in enumerate(incidents)
    ]
