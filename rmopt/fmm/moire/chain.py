"""A twisted stack, fixed or varied, between its outer media. It stands where a `LayerChain` would."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rmopt.base.tracing import value_of
from rmopt.base.units import Array
from rmopt.fmm.basis import Basis, P, S
from rmopt.fmm.batch import Batch
from rmopt.fmm.gauges import Gauge
from rmopt.fmm.moire.blocks import ExactBlocks, in_channels, xy_frames
from rmopt.fmm.moire.gauges import MoireGauges
from rmopt.fmm.moire.layout import EqualRuns, Layout
from rmopt.fmm.moire.refinement import Refinement, Solution
from rmopt.fmm.moire.runs import Gap, Run, runs_of
from rmopt.fmm.moire.scatterer import BOTTOM, PROBES, TOP, Arriving, BlockSolver
from rmopt.fmm.moire.selection import MOST_ORDERS
from rmopt.structure.stack import Stack
from rmopt.structure.twist import Lattices

_ABSORBED_BLOCKS = 25  # whose closed orders count towards what a lossy medium below takes
_SURVEYED_ENERGIES = 9
_CHUNK_ELEMENTS = 2**21  # of the blocks or of a gap's matrix, over the energies that are solved at once
_USUAL_GAP_SIZE, _USUAL_BLOCKS = 300, 10
_GAP_PRODUCTS, _GROWTH = 3, 1.5


class Work(NamedTuple):
    """At one energy."""

    blocks: list[
        tuple[tuple[int, int], float]
    ]  # their channels and patterned layers, and how many are solved
    in_gaps: float  # multiply-adds


class MoireChain:
    """`light` gives the direction of incidence, and `energy` the range in which the open orders are listed.

    The gaps' orders are chosen afresh for each batch of energies. If `is_analytic`, and at complex energies,
    they are chosen once for the whole range, so that the result is an analytic function of energy.
    """

    candidates = 1

    def __init__(self, stack: Stack, light: Basis, energy: Array, is_analytic: bool = False) -> None:
        self.stack, self._is_analytic = stack, is_analytic
        self.range = np.linspace(energy.real.min(), energy.real.max(), min(energy.size, _SURVEYED_ENERGIES))
        self.layout = Layout(stack, replace(light, polarizations=(S, P)), self._cut)
        self._solvers: dict[bool, list[BlockSolver]] = {}

    def _cut(self, stack: Stack, lattices: Lattices) -> tuple[list[Run], list[Gap]]:
        return runs_of(stack, lattices)

    def _solver(self, runs: EqualRuns, compiled: bool) -> BlockSolver:
        turn = self.layout.orders.sides[runs.first.side].turn
        return ExactBlocks(runs.first.stack, runs.originals, self.layout.light, turn, compiled)

    def refinement(self, batch: Batch) -> Refinement:
        if batch.compiled not in self._solvers:
            self._solvers[batch.compiled] = [
                self._solver(runs, batch.compiled) for runs in self.layout.equal_runs
            ]
        return Refinement(self.layout, self._solvers[batch.compiled], batch)

    @cached_property
    def outlets(self) -> Array:
        """The orders of `basis`: those that can carry power away, and the first ring of each lattice."""
        orders, media, energy = self.layout.orders, self.stack.media, self.range
        is_outlet = self.layout.may_open((media.above, media.below), energy)
        if value_of(media.below.eps(energy)).imag.any():
            is_outlet |= orders.block[self.layout.runs[-1].side] < _ABSORBED_BLOCKS
        return orders.shortest_first(np.flatnonzero(is_outlet | orders.sums.is_in_first_rings))

    @cached_property
    def basis(self) -> Basis:
        return self.layout.orders.basis(self.layout.light, self.outlets)

    @cached_property
    def ports(self) -> Array:
        """Those of the `outlets` between which the S-matrix and the poles are given: the first rings."""
        return np.flatnonzero(self.layout.orders.sums.is_in_first_rings[self.outlets])

    @cached_property
    def port_basis(self) -> Basis:
        return self.layout.orders.basis(self.layout.light, self.outlets[self.ports])

    @cached_property
    def into_ports(self) -> Array:
        """`incoming` with one source in each channel of the ports, above and then below."""
        channels = np.flatnonzero(np.tile(np.isin(self.basis.order, self.ports), 2))
        return 1.0 * (np.arange(2 * self.basis.size)[:, None] == channels)

    def block_errors(self, energy: Array) -> Array:
        """In any element of the blocks that were used, at real or complex energies."""
        return np.zeros(len(energy))

    @property
    def depth(self) -> float:
        """How far below the real axis the blocks hold, in meV."""
        return np.inf

    @property
    def _block_size(self) -> int:
        return 2 * max(len(side.lattice.orders) for side in self.layout.orders.sides)

    @property
    def energies_at_once(self) -> int:
        return max(1, _CHUNK_ELEMENTS // max(25 * self._block_size**2, _USUAL_GAP_SIZE**2))

    def likely_work(self) -> Work:
        """From the first guess of the gaps' orders, with a margin for what refinement adds."""
        layout, kept = self.layout, self.refinement(self.batch(self.range)).first_orders()
        orders, blocks = np.concatenate([[0], *kept]).astype(int), []
        for runs in layout.equal_runs:
            run = runs.first.stack
            originals = {each for place in runs.places for each in layout.placements[place].originals(orders)}
            layers = sum(bool(item.slab.layers[0].shapes) for item in run.items)
            blocks.append(((2 * len(run.lattice.orders), layers), _GROWTH * len(originals)))
        sizes = (2 * min(_GROWTH * len(each), len(layout.orders)) / layout.axis.fold for each in kept)
        return Work(blocks, _GAP_PRODUCTS * len(layout.axis.phases(True)) * sum(size**3 for size in sizes))

    @property
    def peak_bytes(self) -> float:
        """Of one energy: a block's solve, some thirty stored blocks, and the largest gaps' matrices."""
        gap_size = 2 * min(len(self.layout.orders), MOST_ORDERS)
        return 16.0 * (100 * self._block_size**2 + 8 * len(self.layout.gaps) * gap_size**2)

    @property
    def record_bytes(self) -> float:
        """For the gradient at one energy, which keeps some 30 matrices for each layer of each block."""
        layers = sum(bool(each.layer.shapes) for each in self.stack.placed_layers())
        return 16.0 * (30 * layers * _USUAL_BLOCKS * self._block_size**2 + 20 * _USUAL_GAP_SIZE**2)

    def batch(self, energy: Array, compiled: bool = True) -> Batch:
        return Batch(self.basis, energy, compiled=compiled)

    def outgoing(self, batch: Batch, incoming: Array) -> Array:
        return self.outgoing_with_error(batch, incoming)[0]

    def outgoing_with_error(
        self, batch: Batch, incoming: Array, returned: Array | None = None
    ) -> tuple[Array, Array]:
        """As `LayerChain.outgoing`, and the estimated error of R and T under the zero order, [energy]."""
        return self.gauged(batch, incoming, (), returned)[:2]

    def gauged(
        self, batch: Batch, incoming: Array, gauges: Sequence[Gauge], returned: Array | None = None
    ) -> tuple[Array, Array, Callable[[], Array]]:
        """And what gives the forms of some `gauges`, [energy, gauge, source, source]."""
        solution = self.solution(batch, incoming, returned=returned)
        frames = xy_frames(batch.basis, batch.energy)
        faces = [
            in_channels(frames, run.waves(face, self.outlets, slice(-PROBES)))
            for run, face in ((solution.scattered[0], TOP), (solution.scattered[-1], BOTTOM))
        ]
        return (
            np.concatenate(faces, axis=1),
            solution.error,
            lambda: MoireGauges(self.layout, solution.scattered, batch).forms(gauges),
        )

    def solution(
        self, batch: Batch, incoming: Array, is_frozen: bool | None = None, returned: Array | None = None
    ) -> Solution:
        """For `incoming` [2n, source] in the channels of `basis`.

        The gaps' orders serve the zero order's light, and the intensities [2n] `returned` by any plates.
        """
        probes = np.zeros((2, self.basis.size, PROBES), complex)
        if returned is not None:
            phases = np.exp(2j * np.pi * np.random.default_rng(0).random(probes.shape))
            probes = phases * np.sqrt(returned.reshape(2, -1, 1) / PROBES)
        probes[:, :2] = np.eye(PROBES).reshape(2, 2, -1)
        sources = np.concatenate([incoming.reshape(2, self.basis.size, -1), probes], axis=2)
        frames, arriving = xy_frames(batch.basis, batch.energy), []
        for face, waves in zip((TOP, BOTTOM), sources.reshape(2, len(self.outlets), 2, -1)):
            lit = np.flatnonzero(waves.any(axis=(1, 2)))
            in_xy = np.broadcast_to(frames[:, lit].mT @ waves[lit], (len(batch), *waves[lit].shape))
            arriving.append(Arriving(face, self.outlets[lit], in_xy.reshape(len(batch), 2 * len(lit), -1)))
        if is_frozen is None:
            is_frozen = self._is_analytic or np.iscomplexobj(batch.energy)
        return self.refinement(batch).solution(
            arriving[0], arriving[1], self.frozen_orders if is_frozen else None
        )

    @cached_property
    def frozen_orders(self) -> list[Array]:
        """For each gap, those that any of some energies across the range needs."""
        dark = np.zeros((2 * self.basis.size, 1))
        parts = np.array_split(self.range, -(-len(self.range) // self.energies_at_once))
        kept = [self.solution(self.batch(part), dark, is_frozen=False).kept for part in parts]
        return [np.unique(np.concatenate(each)) for each in zip(*kept)]
