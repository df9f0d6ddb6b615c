"""A run's `Scatterer` on closed blocks. Its matrices are `Lanes`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rmopt.base.units import Array
from rmopt.evaluator.moire import kernel
from rmopt.evaluator.moire.closed_block import ClosedBlock
from rmopt.fmm.matrices import Matrices
from rmopt.fmm.moire.scatterer import PROBES, Arriving, Held, Placement, Scattered, Scatterer
from rmopt.fmm.moire.sectors import Axis, Sectors
from rmopt.packs.lanes import Lanes
from rmopt.packs.pack import LANES


class _Side(NamedTuple):
    """Some orders at one face, as `kernel.scatter` reads them."""

    face: int
    orders: Array  # [order, (block, place, row, target)]
    turns: Array  # [order, xy, xy]

    def times(self, factors: Array) -> "_Side":
        return _Side(self.face, self.orders, self.turns @ factors)


class PackedScatterer(Scatterer):
    def __init__(
        self,
        placement: Placement,
        held: Held,
        orders: Array,
        axis: Axis,
        blocks: list[ClosedBlock],
        energies: int,
    ) -> None:
        super().__init__(placement, held, orders, axis)
        self._blocks = blocks  # which keeps their memory alive
        self._energies = energies
        self._table = np.array([(each.panels.address, each.orders, each.parts) for each in blocks])

    def leaving(self, face: int, orders: Array) -> _Side:
        listed = np.zeros((len(orders), 4), np.int64)
        listed[:, kernel.BLOCK] = self.placement.blocks(orders)
        listed[:, kernel.PLACE], listed[:, kernel.ROW] = self.places(orders)
        return _Side(face, listed, self.placement.outward(orders).astype(complex))

    def arriving(self, face: int, orders: Array, targets: Array | int = 0) -> _Side:
        _, listed, outward = self.leaving(face, orders)
        listed[:, kernel.TARGET] = targets
        return _Side(face, listed, np.ascontiguousarray(outward.mT.conj()))

    def product(self, width: int, leaving: _Side, arriving: _Side, waves: Lanes | None = None) -> Lanes:
        result, groups = Lanes(self._energies, 2 * len(leaving.orders), width), -(-self._energies // LANES)
        kernel.scatter(
            result.address, width, groups, self._table, *leaving, *arriving, waves.address if waves else 0
        )
        return result

    def quadrant(
        self, out_face: int, leaving: Sectors, in_face: int, arriving: Sectors
    ) -> Sequence[Matrices]:
        leaders = self.leaving(out_face, leaving.orders[leaving.leaders])
        leaders = leaders.times(leaving.scales[:, None, None] * np.eye(2))
        lit = self.arriving(in_face, arriving.orders, arriving.leader_of)
        return [
            self.product(2 * len(arriving.leaders), leaders, lit.times(each)) for each in arriving.weights
        ]

    def scattered(self, arriving: Sequence[Arriving]) -> "PackedScattered":
        return PackedScattered(self, arriving)


@dataclass(frozen=True)
class PackedScattered(Scattered):
    scatterer: PackedScatterer

    def waves(self, face: int, orders: Array, sources: slice = slice(None)) -> Array:
        run, parts = self.scatterer, []
        leaving = run.leaving(face, orders)
        for in_face, lit, waves in self.arriving:
            packed = Lanes.of(waves[..., sources])
            parts.append(run.product(packed.shape[2], leaving, run.arriving(in_face, lit), packed))
        return sum(parts[1:], parts[0]).array()

    def _leading_intensities(self, face: int, orders: Array) -> Array:
        parts = (
            self.waves(face, orders, slice(-PROBES, None)).view(float).reshape(-1, len(orders), 4 * PROBES)
        )
        return np.einsum("erx,erx->er", parts, parts)
