"""One block of a run, from its slab model to the waves of its media."""

from dataclasses import dataclass, replace
from threading import Lock
from typing import Self

import numpy as np

from rmopt.base.units import Array
from rmopt.evaluator.moire import kernel
from rmopt.fmm.basis import Basis
from rmopt.fmm.moire.blocks import xy_frames
from rmopt.fmm.smatrix import Quadrants, junction
from rmopt.packs.pack import PACK_BYTES, Memory, address, to_packs
from rmopt.resonance.patches import Patchwork
from rmopt.resonance.path_model import PathModel
from rmopt.structure.materials import Material
from rmopt.structure.stack import Media


@dataclass(frozen=True, eq=False)
class BlockSeries:
    """A model as the kernel reads it: its elements are [part, (face, order, xy), (face, order, xy)].

    The parts are the even and the odd reflection, of one face each, if the run is its own mirror image.
    """

    series: Patchwork
    shape: tuple[int, ...]
    admittance: float

    @classmethod
    def of(cls, model: PathModel, is_mirrored: bool) -> Self:
        patches = []
        for patch in model.series.patches:
            whole = model.layout.assembled(patch.coefficients)
            in_xy = np.arange(whole.shape[1]) ^ 1  # a model's channels are y and x
            whole = whole[:, in_xy[:, None], in_xy]
            reflection, _, transmission, _ = Quadrants.of(whole)
            parts = np.stack(
                [reflection + transmission, reflection - transmission] if is_mirrored else [whole], 1
            )
            patches.append(replace(patch, coefficients=parts.reshape(len(parts), -1)))
        return cls(replace(model.series, patches=tuple(patches)), parts.shape[1:], model.admittance)

    @property
    def nbytes(self) -> int:
        return sum(patch.coefficients.nbytes for patch in self.series.patches)


class ClosedBlock:
    """At `t` on the arc of its model. `basis` holds the model's orders, at the block's own wavevector."""

    def __init__(self, model: BlockSeries, t: float, basis: Basis, media: Media, energy: Array) -> None:
        self.parts, size, _ = model.shape
        self.orders, self.error = basis.size // 2, model.series.error
        weights, coefficients = model.series.along_energy(energy, t)
        self._series, self._weights = coefficients.reshape(-1, *model.shape), to_packs(weights + 0j)
        touched = [media.above] if self.parts == 2 else [media.above, media.below]
        self._junctions = to_packs(_junctions(model.admittance, basis, touched, energy))
        groups = len(self._weights)
        self._factors, self.panels = (Memory(groups * self.parts * size**2) for _ in range(2))
        self._arguments = self._series, address(self._weights), address(self._junctions), groups
        self._is_solved, self._solving = np.zeros(self.orders, bool), Lock()  # threads share cached blocks
        self.nbytes = 2 * groups * self.parts * size**2 * PACK_BYTES + coefficients.nbytes
        kernel.factorise(self._factors.address, *self._arguments)

    def require(self, rows: Array) -> None:
        """That waves can arrive in these of its orders, at either face."""
        is_wanted = np.zeros(self.orders, bool)
        is_wanted[rows] = True
        with self._solving:
            if len(new := np.flatnonzero(is_wanted & ~self._is_solved)):
                lit = new if self.parts == 2 else np.append(new, new + self.orders)
                work, panels = Memory(2 * len(lit) * self._series.shape[-1]), self.panels.address
                kernel.solve_panels(panels, self._factors.address, *self._arguments, lit, work.address)
                self._is_solved[new] = True


def _junctions(admittance: float, basis: Basis, media: list[Material], energy: Array) -> Array:
    """[energy, (face, order), ρ or τ, xy, xy]. They are diagonal in s and p."""
    frames = xy_frames(basis, energy)
    projectors = (frames[..., :, None] * frames[..., None, :]).reshape(len(frames), -1, 2, 4)
    by_face = []
    for medium in media:
        reflection, transmission = junction(admittance**0.5, basis.root_admittance(medium, energy))
        both = np.stack([each.reshape(len(energy), -1, 2, 1) for each in (reflection, transmission)], axis=2)
        by_face.append(both[..., 0, :] * projectors[:, :, :1] + both[..., 1, :] * projectors[:, :, 1:])
    return np.concatenate(by_face, axis=1)
