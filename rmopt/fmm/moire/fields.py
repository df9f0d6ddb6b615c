"""E and H in a twisted stack.

In a gap and outside, they are the sums of the plane waves that leave the runs. Inside a run they are a sum
over its blocks, each of which is an ordinary stack lit at its own wavevector.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from rmopt.base.units import HBAR_C, Array
from rmopt.fmm.basis import Basis
from rmopt.fmm.fields import Waves
from rmopt.fmm.moire.blocks import in_channels, xy_frames
from rmopt.fmm.moire.chain import MoireChain
from rmopt.fmm.moire.refinement import Solution
from rmopt.fmm.moire.scatterer import BOTTOM, TOP
from rmopt.fmm.solver import Surroundings, exact_chain
from rmopt.structure.materials import Material
from rmopt.structure.stack import Media, Stack


@dataclass(frozen=True)
class MoireWaves:
    """As `Waves`. The first source of the `solution` is the one that counts."""

    chain: MoireChain
    energy: Array
    solution: Solution
    incoming: Array  # the zero order's (s, p) that arrive from above

    @classmethod
    def lit(cls, stack: Stack, basis: Basis, energy: float, incident: Array) -> Self:
        """Under an incident wave with |E| = 1."""
        at = np.array([energy])
        chain = MoireChain(stack, basis, at)
        incoming = np.zeros((2 * chain.basis.size, 1), complex)
        incoming[:2, 0] = incident * np.sqrt(basis.kz(stack.media.above, at)[0, 0])
        return cls(chain, at, chain.solution(chain.batch(at, False), incoming), incoming[:2, 0])

    @classmethod
    def ringing(cls, chain: MoireChain, energy: complex, seed: int) -> Self:
        """The mode of the chain's pole beside `energy`, at any scale."""
        at, ports = np.array([energy]), chain.into_ports
        incoming = ports @ np.exp(2j * np.pi * np.random.default_rng(seed).random((ports.shape[1], 1)))
        return cls(chain, at, chain.solution(chain.batch(at, False), incoming), np.zeros(2))

    @cached_property
    def _spans(self) -> Array:
        """The depths of each run's top and bottom, [run, 2]."""
        layout = self.chain.layout
        steps = [
            [gap, run.stack.thickness]
            for gap, run in zip([0, *(g.thickness for g in layout.gaps)], layout.runs)
        ]
        return np.cumsum(steps).reshape(-1, 2)

    def _blocks(self, place: int) -> list[Waves]:
        """One run's blocks, in its own axes."""
        layout, arriving = self.chain.layout, self.solution.scattered[place].arriving
        run, orders = layout.runs[place], layout.orders
        own, other = orders.sides[run.side], orders.sides[1 - run.side]
        found = []
        for block in np.unique(orders.block[run.side, np.concatenate([each.orders for each in arriving])]):
            basis = layout.block_basis(run.side, other.wavevectors[block] @ own.turn)
            in_xy = np.zeros((2, len(own.lattice.orders), 2), complex)
            for face, lit, waves in arriving:
                phases = np.exp(1j * orders.wavevectors[lit] @ run.shift)[:, None]
                is_own = orders.block[run.side, lit] == block
                in_xy[face, orders.row[run.side, lit[is_own]]] = (waves[0, :, 0].reshape(-1, 2) * phases)[
                    is_own
                ] @ own.turn
            if in_xy.any():
                incoming = (xy_frames(basis, self.energy) @ in_xy[..., None]).reshape(-1, 1)
                elements = exact_chain(run.stack, basis, self.energy, by_modes=True)
                down, up, _ = Surroundings(basis, run.stack.media, self.energy).illuminate(elements, incoming)
                down_waves, up_waves = (np.array(each)[:, 0, :, 0] for each in (down, up))
                found.append(
                    Waves(run.stack, basis, self.energy, down_waves, up_waves, incoming[: basis.size, 0])
                )
        return found

    @cached_property
    def _inside(self) -> list[list[Waves]]:
        return [self._blocks(place) for place in range(len(self.chain.layout.runs))]

    def absorbed(self) -> Array:
        """Per layer, as a share of the incident power. Blocks carry their fluxes independently."""
        layout, shares = self.chain.layout, []
        admittance = layout.light.root_admittance(layout.stack.media.above, self.energy)[0, :2] ** 2
        power = (np.abs(self.incoming) ** 2 * admittance.real / np.abs(admittance)).sum()
        fluxes = [
            sum(
                (np.array([each.flux(face) for face in range(len(each.down))]) for each in blocks),
                np.zeros(faces),
            )
            for blocks, faces in zip(self._inside, (len(run.stack.items) + 1 for run in layout.runs))
        ]
        for place, flux in enumerate(fluxes):
            if place and (gap := layout.gaps[place - 1]).layer is not None:
                is_lossy = gap.medium.medium.eps(
                    self.energy
                ).imag.any()  # or the fall is only the gap's error
                shares.append((fluxes[place - 1][-1:] - flux[0]) * is_lossy)
            shares.append(-np.diff(flux))
        return np.concatenate(shares) / power

    def _leaving(self, place: int, face: int, medium: Material) -> Waves:
        """The waves that leave one face of a run, as those of an empty stack at that face."""
        layout, scattered = self.chain.layout, self.solution.scattered[place]
        orders = scattered.scatterer.reached
        basis = layout.orders.basis(layout.light, orders)
        amplitudes = in_channels(xy_frames(basis, self.energy), scattered.waves(face, orders))[0, :, 0]
        incoming = np.zeros(basis.size, complex)
        incoming[:2] = self.incoming * ((place, face) == (0, TOP))
        tangential = (amplitudes + incoming) / basis.root_admittance(medium, self.energy)
        empty = Stack(basis.lattice, (), Media(medium, medium, medium))
        return Waves(empty, basis, self.energy, tangential, 0 * tangential, incoming)

    def sample(self, points: Array, depths: Array) -> tuple[Array, Array]:
        """As `Waves.sample`."""
        layout, fields = self.chain.layout, np.zeros((2, 3, len(depths), len(points)), complex)
        edges = [-np.inf, *self._spans.ravel(), np.inf]
        for place, run in enumerate(layout.runs):
            before, top, bottom, after = edges[2 * place : 2 * place + 4]
            for face, medium, low, high, level in (
                (TOP, run.stack.media.above, before, top, top),
                (BOTTOM, run.stack.media.below, bottom, after, bottom),
            ):
                if len(rows := np.flatnonzero((low <= depths) & (depths < high))):
                    fields[:, :, rows] += self._leaving(place, face, medium).sample(
                        points, depths[rows] - level
                    )
            if len(rows := np.flatnonzero((top <= depths) & (depths < bottom))):
                fields[:, :, rows] = self._sampled_inside(place, points, depths[rows] - top)
        return fields[0], fields[1]

    def _sampled_inside(self, place: int, points: Array, depths: Array) -> Array:
        layout = self.chain.layout
        run, turn = layout.runs[place], np.eye(3)
        turn[:2, :2] = layout.orders.sides[run.side].turn
        in_own_axes = (points - run.shift) @ turn[:2, :2]
        fields = np.zeros((2, 3, len(depths), len(points)), complex)
        for block in self._inside[place]:
            fields += block.sample(in_own_axes, depths)
        k = (
            layout.incident_k(self.energy)[0] * self.energy / HBAR_C
        )  # each block's own phase starts at the shift
        return np.einsum("ij,fjdp->fidp", turn, fields) * np.exp(1j * k @ run.shift)
