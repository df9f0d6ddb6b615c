"""A run's `Scatterer` on exact blocks, which may be traced."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rmopt.base.tracing import accumulated, placed, value_of
from rmopt.base.units import Array
from rmopt.fmm.matrices import Matrices
from rmopt.fmm.moire.scatterer import PROBES, Arriving, Held, Placement, Scattered, Scatterer
from rmopt.fmm.moire.sectors import Axis, Sectors


class DenseScatterer(Scatterer):
    """`matrices` are [energy, place, (face, row, xy), (face, row, xy)], with fewer columns than rows."""

    def __init__(self, placement: Placement, held: Held, orders: Array, axis: Axis, matrices: Array) -> None:
        super().__init__(placement, held, orders, axis)
        self.matrices, self.lit = matrices, np.flatnonzero(self.place_of_block >= 0)

    def lit_places(self, orders: Array) -> Array:
        return np.searchsorted(self.lit, self.placement.blocks(orders))

    def quadrant(
        self, out_face: int, leaving: Sectors, in_face: int, arriving: Sectors
    ) -> Sequence[Matrices]:
        placement, (energies, originals, rows, columns) = self.placement, self.matrices.shape
        out_orders, in_orders = leaving.orders[leaving.leaders], arriving.orders
        out, into = np.nonzero(placement.blocks(out_orders)[:, None] == placement.blocks(in_orders))
        by_order = self.matrices.reshape(energies, originals, 2, rows // 4, 2, 2, columns // 4, 2)
        (place, row), column = self.places(out_orders), self.places(in_orders)[1]
        elements = by_order[:, place[out], out_face, row[out], :, in_face, column[into], :]
        # U·S·V of each 2 × 2 element, as one product with Uᵀ ⊗ V for all energies.
        left = (placement.outward(out_orders) * leaving.scales[:, None, None]).mT[out]
        right = np.transpose(placement.outward(in_orders).mT.conj() @ arriving.weights, (1, 2, 0, 3))[into]
        turns = left[:, :, None, None, :, None] * right[:, None, :, :, None, :]
        sectors, shape = len(arriving.weights), (len(out_orders), len(arriving.leaders))
        turned = elements.reshape(-1, energies, 4) @ turns.reshape(-1, 4, 4 * sectors)
        summed = accumulated(
            turned, np.ravel_multi_index((out, arriving.leader_of[into]), shape), np.prod(shape)
        )
        matrix = np.transpose(summed.reshape(*shape, energies, sectors, 2, 2), (3, 2, 0, 4, 1, 5))
        return list(matrix.reshape(sectors, energies, 2 * shape[0], 2 * shape[1]))

    def scattered(self, arriving: Sequence[Arriving]) -> "DenseScattered":
        energies, _, _, columns = self.matrices.shape
        sources, parts = arriving[0].waves.shape[-1], []
        for face, orders, waves in arriving:
            by_order = np.swapaxes(waves.reshape(energies, len(orders), 2, sources), 0, 1)
            in_originals = self.placement.outward(orders).mT.conj()[:, None] @ by_order + 0j
            key = self.lit_places(orders), slice(None), face, self.places(orders)[1]
            parts.append(placed(in_originals, (len(self.lit), energies, 2, columns // 4, 2, sources), key))
        return DenseScattered(
            self, arriving, sum(parts[1:], parts[0]).reshape(len(self.lit), energies, columns, sources)
        )


@dataclass(frozen=True)
class DenseScattered(Scattered):
    scatterer: DenseScatterer
    _incoming: Array  # [lit block, energy, column of its original, source]

    def waves(self, face: int, orders: Array, sources: slice = slice(None)) -> Array:
        run, incoming = self.scatterer, self._incoming[..., sources]
        _, energies, columns, count = incoming.shape
        blocks = run.placement.blocks(np.concatenate([each.orders for each in self.arriving]))
        reached = np.flatnonzero(np.isin(run.placement.blocks(orders), blocks))
        place, row = run.places(orders[reached])
        rows = run.matrices.reshape(energies, run.matrices.shape[1], 2, -1, 2, columns)[:, place, face, row]
        in_originals = rows @ np.swapaxes(incoming[run.lit_places(orders[reached])], 0, 1)
        turned = run.placement.outward(orders[reached]) @ in_originals
        if len(reached) < len(orders):
            turned = placed(turned, (energies, len(orders), 2, count), (slice(None), reached))
        return turned.reshape(energies, -1, count)

    def _leading_intensities(self, face: int, orders: Array) -> Array:
        run, incoming = self.scatterer, value_of(self._incoming)[..., -PROBES:]
        energies, _, rows, columns = run.matrices.shape
        by_face = value_of(run.matrices).reshape(energies, -1, 2, rows // 2, 2, columns // 2)
        lit = run.lit_places(orders)
        found = np.zeros((len(run.lit), energies, rows // 4))
        for block in np.unique(lit).tolist():
            matrix, waves = (
                by_face[:, run.place_of_block[run.lit[block]], face],
                np.split(incoming[block], 2, axis=1),
            )
            leaving = sum(
                matrix[:, :, side] @ own for side, own in enumerate(waves) if own.any() or side == face
            )
            parts = np.asarray(leaving).view(float).reshape(energies, rows // 4, -1)
            found[block] = np.einsum("erx,erx->er", parts, parts)
        return found[lit, :, run.places(orders)[1]].T
