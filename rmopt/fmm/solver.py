"""The exact solution of a whole stack."""

from collections.abc import Callable, Sequence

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
from rmopt.structure.stack import Item, Layer, Media, Slab, Stack

_CHUNK_ELEMENTS = 2**15  # of one quadrant over a chunk of energies: the work stays in cache


def energy_chunks(energy: Array, basis: Basis) -> list[Array]:
    size = max(1, _CHUNK_ELEMENTS // basis.size**2)
    return [energy[start : start + size] for start in range(0, len(energy), size)]


def solve_bytes(basis: Basis, slabs: int) -> float:
    """Peak memory of one exact solve."""
    return 16.0 * basis.size**2 * (28 + 12 * slabs)


def chain_of(stack: Stack, solver: SlabSolver, energy: Array, slab: Callable[[Item], Quadrants]) -> list[Quadrants]:
    """Gaps and slabs in turn, two elements per item. `slab` gives an item's S-matrix before its shift."""
    elements = []
    for item in stack.items:
        elements.append(solver.slab(Slab((Layer(item.gap, stack.media.spacer),)), energy))
        elements.append(slab(item).shifted(solver.basis.shift_phases(item.shift)))
    return elements


def _exact_chain(stack: Stack, basis: Basis, energy: Array) -> list[Quadrants]:
    solver = SlabSolver(basis)
    solved: dict[Slab, Quadrants] = {}

    def slab(item: Item) -> Quadrants:
        turned = item.slab.transformed(item.orientation.in_plane)
        if turned not in solved:
            solved[turned] = solver.slab(turned, energy)
        return solved[turned].flipped() if item.orientation.flip else solved[turned]

    present = [flag for item in stack.items for flag in (item.gap > 0, True)]
    return [element for element, kept in zip(chain_of(stack, solver, energy, slab), present) if kept]


class Surroundings:
    """The outer media as seen from the ports at a chain's two ends."""

    def __init__(self, basis: Basis, media: Media, energy: Array) -> None:
        above, below = (junction(1.0, basis.root_admittance(m, energy)) for m in (media.above, media.below))
        self.reflections, self.transmissions = (above[0], below[0]), (above[1], below[1])

    def illuminate(self, elements: Sequence[Quadrants], incoming: Array) -> tuple[list[Array], list[Array], Array]:
        """Port waves at every face, and the outgoing waves, for `incoming` [2n, source] as in an S-matrix."""
        from_above, from_below = np.split(incoming, 2)
        top, bottom = (part[..., None] for part in self.transmissions)
        quiet = [np.zeros_like(top * from_above)] * len(elements)
        down, up = solve_chain(elements, self.reflections, [top * from_above, *quiet], [*quiet, bottom * from_below])
        direct = np.concatenate(self.reflections, axis=1)[..., None] * incoming
        return down, up, np.concatenate([top * up[0], bottom * down[-1]], axis=1) - direct


def _outgoing(stack: Stack, basis: Basis, energy: Array, incoming: Array) -> Array:
    try:
        with np.errstate(all="ignore"):
            elements = _exact_chain(stack, basis, energy)
            waves = Surroundings(basis, stack.media, energy).illuminate(elements, incoming)[2]
        if np.isfinite(waves).all():
            return waves
    except np.linalg.LinAlgError:
        pass
    raise SolverError(
        f"the exact solver met a singular matrix between {energy.real.min():g} and {energy.real.max():g} meV; "
        "a lossless material with ε near zero or opposite to its neighbour's does this, so give it some loss"
    )


def scattering_matrix(stack: Stack, basis: Basis, energy: Array) -> Array:
    """The stack's S-matrix in the waves of its outer media, at real or complex energies."""
    limits.check_memory(solve_bytes(basis, len(stack.items)) + 128.0 * len(energy) * basis.size**2, "this S-matrix")
    identity = np.eye(2 * basis.size)
    return np.concatenate([_outgoing(stack, basis, part, identity) for part in energy_chunks(energy, basis)])


def solve(
    stack: Stack, outlets: Outlets, incidents: Sequence[Array], threads: int = 1, advance: Advance | None = None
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
