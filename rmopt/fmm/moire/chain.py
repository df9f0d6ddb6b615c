"""A twisted stack, fixed or varied, between its outer media. It stands where a `LayerChain` would."""

from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rmopt.base.tracing import value_of
from rmopt.base.units import HBAR_C, Array
from rmopt.fmm.basis import Basis, P, S
from rmopt.fmm.batch import Batch
from rmopt.fmm.moire.blocks import BlockSolver, BlockStore, ExactBlocks, images_of, symmetries_of, xy_frames
from rmopt.fmm.moire.coupling import Crossing, scattered_waves
from rmopt.fmm.moire.orders import MoireOrders
from rmopt.fmm.moire.runs import Gap, runs_of
from rmopt.fmm.moire.scatterer import BOTTOM, TOP, Arriving, Placement, Scattered, Scatterer
from rmopt.fmm.moire.selection import MOST_ORDERS, Reach, first_orders, lost_waves
from rmopt.structure.stack import Stack
from rmopt.structure.twist import lattices_of

_ALLOWED = 0.3  # of the stack's tolerance
_ABSORBED_BLOCKS = 25  # whose closed orders count towards what a lossy medium below takes
_SURVEYED_ENERGIES = 9
_CHUNK_ELEMENTS = 2**21  # of the blocks and of a gap's matrix, over the energies that are solved at once
_USUAL_GAP_SIZE, _USUAL_BLOCKS = 300, 10
_PROBES = 4  # sources that choose the orders: the zero order from either side, in either polarisation


class Solution(NamedTuple):
    scattered: list[Scattered]  # by each run; the last sources are the probes
    kept: list[Array]  # the orders in each gap
    error: Array  # [energy]: the estimate for R and T


class MoireChain:
    """`light` gives the direction of incidence, and `energy` the range in which the open orders are listed.

    The gaps' orders are chosen afresh for each batch of energies. If `is_analytic`, and at complex energies,
    they are chosen once for the whole range, so that the result is an analytic function of energy.
    """

    candidates = 1

    def __init__(self, stack: Stack, light: Basis, energy: Array, is_analytic: bool = False) -> None:
        self.stack, self._is_analytic = stack, is_analytic
        self.light = replace(light, polarizations=(S, P))
        self._range = np.linspace(energy.real.min(), energy.real.max(), min(energy.size, _SURVEYED_ENERGIES))
        self.orders = MoireOrders(lattices_of(stack))
        self.runs, self.gaps = runs_of(stack, self.orders.lattices)
        self._place_runs()
        self._solvers: dict[bool, list[BlockSolver]] = {}

    def _place_runs(self) -> None:
        """At normal incidence, equal runs share their blocks, and so do blocks that a symmetry relates."""
        users: dict[object, list[int]] = {}
        for index, run in enumerate(self.runs):
            users.setdefault(
                (run.stack, id(run.stack.stretch)) if self.light.is_normal else index, []
            ).append(index)
        placements: dict[int, Placement] = {}
        self._sharing, self._originals = list(users.values()), []
        for sharing in self._sharing:
            runs, sides = [self.runs[index] for index in sharing], self.orders.sides
            offsets = [sides[1 - run.side].wavevectors @ sides[run.side].turn for run in runs]
            operations = symmetries_of(runs[0].stack) if self.light.is_normal else [np.eye(2)]
            originals, *maps = images_of(np.concatenate(offsets), operations)
            self._originals.append(originals)
            cuts = np.cumsum([len(each) for each in offsets[:-1]], dtype=int)
            for index, run, original, operation in zip(
                sharing, runs, *(np.split(each, cuts) for each in maps)
            ):
                placements[index] = Placement(
                    self.orders, run.side, run.shift, operations, original, operation
                )
        self._placements = [placements[index] for index in range(len(self.runs))]

    def _block_solvers(self, compiled: bool) -> list[BlockSolver]:
        if compiled not in self._solvers:
            self._solvers[compiled] = [
                ExactBlocks(run.stack, originals, self.light, self.orders.sides[run.side].turn, compiled)
                for sharing, originals in zip(self._sharing, self._originals)
                for run in [self.runs[sharing[0]]]
            ]
        return self._solvers[compiled]

    @cached_property
    def outlets(self) -> Array:
        """The orders of `basis`: those that can carry power away, and the first ring of each lattice."""
        orders, media, energy = self.orders, self.stack.media, self._range
        index = np.sqrt(
            np.max([value_of(each.eps(energy)).real.clip(0) for each in (media.above, media.below)], axis=0)
        )
        k = value_of(orders.basis(self.light, np.zeros(1, int)).k_over_k0(energy))[:, 0]
        radius = ((index + np.linalg.norm(k, axis=1)) * energy).max() / HBAR_C
        is_outlet = (np.linalg.norm(orders.wavevectors, axis=1) < 1.01 * radius) | orders.is_in_first_rings
        if value_of(media.below.eps(energy)).imag.any():
            is_outlet |= orders.block[self.runs[-1].side] < _ABSORBED_BLOCKS
        found = np.flatnonzero(is_outlet)
        return found[np.argsort(orders.term_lengths[found], kind="stable")]

    @cached_property
    def basis(self) -> Basis:
        return self.orders.basis(self.light, self.outlets)

    @property
    def energies_at_once(self) -> int:
        return max(1, _CHUNK_ELEMENTS // max(25 * self._block_size**2, _USUAL_GAP_SIZE**2))

    @property
    def _block_size(self) -> int:
        return 2 * max(len(side.lattice.orders) for side in self.orders.sides)

    @property
    def peak_bytes(self) -> float:
        """Of one energy: a block's solve, some thirty stored blocks, and the largest gap's matrices."""
        gap_size = 2 * min(len(self.orders), MOST_ORDERS)
        return 16.0 * (100 * self._block_size**2 + 8 * len(self.gaps) * gap_size**2)

    @property
    def record_bytes(self) -> float:
        """For the gradient at one energy, which keeps some 30 matrices for each layer of each block."""
        layers = sum(bool(item.slab.layers[0].shapes) for run in self.runs for item in run.stack.items)
        return 16.0 * (30 * layers * _USUAL_BLOCKS * self._block_size**2 + 20 * _USUAL_GAP_SIZE**2)

    def batch(self, energy: Array, compiled: bool = True) -> Batch:
        return Batch(self.basis, energy, compiled=compiled)

    def outgoing(self, batch: Batch, incoming: Array) -> Array:
        return self.outgoing_with_error(batch, incoming)[0]

    def outgoing_with_error(self, batch: Batch, incoming: Array) -> tuple[Array, Array]:
        """As `LayerChain.outgoing`, and the estimated error of R and T under the zero order, [energy]."""
        energy, frames = batch.energy, xy_frames(batch.basis, batch.energy)
        solution = self.solution(batch, incoming)
        faces = (
            solution.scattered[0].waves(TOP, self.outlets),
            solution.scattered[-1].waves(BOTTOM, self.outlets),
        )
        by_order = (
            frames @ each[..., :-_PROBES].reshape(len(energy), len(self.outlets), 2, -1) for each in faces
        )
        return np.concatenate(list(by_order), axis=1).reshape(len(energy), *incoming.shape), solution.error

    def solution(self, batch: Batch, incoming: Array) -> Solution:
        """For `incoming` [2n, source] in the channels of `basis`."""
        energy, sources = batch.energy, incoming.shape[1]
        probes = np.zeros((2, self.basis.size, _PROBES))
        probes[:, :2] = np.eye(_PROBES).reshape(2, 2, -1)
        by_order = np.concatenate([incoming.reshape(2, -1, sources), probes], axis=2).reshape(
            2, len(self.outlets), 2, -1
        )
        frames, arriving = xy_frames(batch.basis, energy), []
        for face, waves in zip((TOP, BOTTOM), by_order):
            lit = np.flatnonzero(waves.any(axis=(1, 2)))
            in_xy = np.broadcast_to(frames[:, lit].mT @ waves[lit], (len(energy), len(lit), *waves.shape[1:]))
            arriving.append(Arriving(face, self.outlets[lit], in_xy.reshape(len(energy), 2 * len(lit), -1)))
        is_frozen = self._is_analytic or np.iscomplexobj(energy)
        return self._refined(batch, arriving, self.frozen_orders if is_frozen else None)

    @cached_property
    def frozen_orders(self) -> list[Array]:
        """For each gap, those that any of some energies across the range needs."""
        free = MoireChain(self.stack, self.light, self._range)
        dark = np.zeros((2 * free.basis.size, 1))
        parts = np.array_split(self._range, -(-len(self._range) // self.energies_at_once))
        kept = [free.solution(free.batch(part), dark).kept for part in parts]
        return [np.unique(np.concatenate(each)) for each in zip(*kept)]

    def _refined(self, batch: Batch, arriving: list[Arriving], frozen: list[Array] | None) -> Solution:
        """Adds orders to the gaps until the error is small enough, unless they are `frozen`."""
        energy, allowed = batch.energy, _ALLOWED * self.stack.tolerance / max(len(self.gaps), 1)
        reaches = [Reach(self.orders, self.light, gap, energy.real) for gap in self.gaps]
        kept = (
            frozen if frozen is not None else [first_orders(self.orders, reach, allowed) for reach in reaches]
        )
        stores = {}
        for sharing, solver in zip(self._sharing, self._block_solvers(batch.compiled)):
            stores |= dict.fromkeys(sharing, BlockStore(solver, self.runs[sharing[0]].stack.lattice, energy))
        while True:
            scatterers = self._scatterers(stores, [arriving[0].orders, *kept, arriving[1].orders])
            crossings = [self._crossing(batch, gap, orders) for gap, orders in zip(self.gaps, kept)]
            scattered = scattered_waves(scatterers, crossings, *arriving)
            lost = [
                lost_waves(*sides, orders, reach, slice(-_PROBES, None))
                for *sides, orders, reach in zip(scattered, scattered[1:], kept, reaches)
            ]
            added = [
                each.worth_keeping(allowed, MOST_ORDERS - len(orders)) for each, orders in zip(lost, kept)
            ]
            if frozen is not None or not any(map(len, added)):
                return Solution(scattered, kept, sum((each.error for each in lost), np.zeros(len(energy))))
            kept = list(map(np.union1d, kept, added))

    def _scatterers(self, stores: dict[int, BlockStore], at_faces: list[Array]) -> list[Scatterer]:
        """`at_faces` are the orders in which waves arrive: from above, in each gap, and from below."""
        arriving = [np.concatenate(faces) for faces in pairwise(at_faces)]
        for sharing in self._sharing:
            needs = [(self._placements[index], arriving[index]) for index in sharing]
            stores[sharing[0]].require(
                np.concatenate([placement.original[placement.blocks(orders)] for placement, orders in needs]),
                1 + max(int(placement.rows(orders).max()) for placement, orders in needs),
            )
        return [
            Scatterer(placement, stores[index], arriving[index])
            for index, placement in enumerate(self._placements)
        ]

    def _crossing(self, batch: Batch, gap: Gap, orders: Array) -> Crossing:
        basis = self.orders.basis(replace(self.light, medium=batch.basis.medium), orders)
        kz = basis.kz(batch.material(gap.medium), batch.energy)
        return Crossing(orders, np.exp(1j * kz * batch.depth(gap.thickness)))
