"""Exact spectra of many stacks that share their slabs, each of which is solved once per energy.

Nothing is fitted, dropped or iterated, so this is the exact solver's answer, several times sooner. It holds
for dielectric slabs that are flipped and shifted but not turned, under the spacer's own medium.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from rmopt.base.units import HBAR_C, Array
from rmopt.fmm.layers import SlabSolver
from rmopt.fmm.matrices import as_array, between, bounce, held, plus, suits_lanes, times
from rmopt.fmm.response import Outlets, Response
from rmopt.fmm.smatrix import Quadrants, rebase
from rmopt.fmm.solver import energy_chunks
from rmopt.structure.materials import Material
from rmopt.structure.stack import Slab, Stack


def _outgoing(stacks: Sequence[Stack], outlets: Outlets, incident: Array, energy: Array) -> Array:
    """Amplitudes [stack, reflected or transmitted, energy, channel]."""
    basis, media, cases = outlets.basis, stacks[0].media, len(energy)
    in_lanes, ports = suits_lanes(cases, basis.size), cache(lambda slab: SlabSolver(basis).slab(slab, energy))
    kz = basis.kz(media.spacer, energy) * energy[:, None] / HBAR_C
    incoming = np.zeros((cases, basis.size, 1), complex)
    incoming[:, : len(incident), 0] = incident

    @cache
    def scattering(slab: Slab, flip: bool, below: Material) -> Quadrants:
        roots = np.hstack([basis.root_admittance(medium, energy) for medium in (media.spacer, below)])
        matrix = rebase((ports(slab).flipped() if flip else ports(slab)).matrix(), 1 + 0 * roots, roots)
        return Quadrants(*map(np.ascontiguousarray, Quadrants.of(matrix))).held(cases, in_lanes)

    def solved(stack: Stack) -> list[Array]:
        """From the bottom up: M ← top + up·M·(1 − bottom·M)⁻¹·down, for all that is below as a mirror M."""
        items = stack.items
        last = scattering(items[-1].slab, items[-1].orientation.flip, media.below)
        mirror, downward = last.top, [last.down]
        for upper, lower in zip(items[-2::-1], items[:0:-1]):
            slab = scattering(upper.slab, upper.orientation.flip, media.spacer)
            gap = np.exp(1j * kz * lower.gap)
            shift = basis.shift_phases(lower.shift) / basis.shift_phases(upper.shift)
            mirror = between(gap / shift, mirror, gap * shift)
            (through,) = bounce(times(slab.bottom, mirror), slab.down)
            mirror = plus(slab.top, times(slab.up, times(mirror, through)))
            downward += [gap * shift, through]
        wave = held(incoming, cases, in_lanes)
        reflected = times(mirror, wave)
        for step in downward[::-1]:
            wave = times(step, wave)
        return [as_array(each)[..., 0] for each in (reflected, wave)]

    return np.array(list(map(solved, stacks)))


def exact_spectra(stacks: Sequence[Stack], outlets: Outlets, incident: Array) -> tuple[Array, Array]:
    """R and T, [stack, energy]."""
    chunks = energy_chunks(outlets.energy, outlets.basis)
    waves = np.concatenate([_outgoing(stacks, outlets, incident, energy) for energy in chunks], axis=2)
    reflected, transmitted = (
        waves[:, 0][..., outlets.above.channels],
        waves[:, 1][..., outlets.below.channels],
    )
    response = Response(outlets, incident, reflected, transmitted, np.zeros(reflected.shape[:-1]))
    return response.efficiency("R"), response.efficiency("T")
