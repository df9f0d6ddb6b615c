"""The *cases* that are solved together: each candidate of a stack in turn, at every energy."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rmopt.base.tracing import array_of
from rmopt.base.units import HBAR_C, Array
from rmopt.fmm.basis import Basis
from rmopt.structure.lattice import Lattice, Vector
from rmopt.structure.materials import Material
from rmopt.structure.stack import Media


@dataclass(frozen=True)
class _Sampled(Material):
    """A material whose ε is known for each case."""

    values: Array

    def eps(self, energy: Array) -> Array:
        return self.values


class Batch:
    """`energy` is [energy], or [candidate, energy]. `stretch` is that of a varied stack's lattice.

    Without `compiled`, no kernel is used, so that nothing has to be compiled or loaded.

    A basis with `offsets_in` takes `offsets`, [case or 1, xy] in rad/nm. If those lie in the "plane", a
    `direction` may stand in for the basis's own.
    """

    def __init__(
        self,
        basis: Basis,
        energy: Array,
        candidates: int = 1,
        stretch: Array | None = None,
        compiled: bool = True,
        offsets: Array | None = None,
        direction: Vector | None = None,
    ) -> None:
        self.offsets, self._direction = offsets, direction or basis.direction
        self.fixed_basis, self.stretch, self.compiled = basis, stretch, compiled
        self._grid = np.atleast_2d(energy)
        self.shape = (candidates, self._grid.shape[1])
        self.energy = np.broadcast_to(self._grid, self.shape).ravel()
        self._materials: dict[Material, Material] = {}
        self._tensors: dict[Material, Array] = {}

    def __len__(self) -> int:
        return len(self.energy)

    def on_lattice(self, lattice: Lattice) -> "Batch":
        """The same cases with other orders."""
        basis = replace(self.fixed_basis, lattice=lattice)
        other = Batch(
            basis, self._grid, self.shape[0], self.stretch, self.compiled, self.offsets, self._direction
        )
        other._materials, other._tensors = self._materials, self._tensors
        return other

    def per_case(self, values: Array) -> Array:
        """[candidate or 1, ...] to [case or 1, ...]."""
        if len(values) == 1 or self.shape[1] == 1:
            return values
        return np.broadcast_to(values[:, None], (*self.shape, *values.shape[1:])).reshape(
            -1, *values.shape[1:]
        )

    def material(self, material: Material) -> Material:
        """For use with `basis` and `energy`."""
        if material not in self._materials:
            eps = material.eps(self._grid.T).T
            self._materials[material] = _Sampled(np.broadcast_to(eps, self.shape).reshape(-1))
        return self._materials[material]

    def tensor(self, material: Material) -> Array:
        """`Material.tensor`, [case, xyz, xyz]."""
        if material not in self._tensors:
            values = np.swapaxes(material.tensor(self._grid.T), 0, 1)
            self._tensors[material] = np.broadcast_to(values, (*self.shape, 3, 3)).reshape(-1, 3, 3)
        return self._tensors[material]

    def media(self, media: Media) -> Media:
        above, spacer, below = map(self.material, (media.above, media.spacer, media.below))
        plates = (each and replace(each, outside=self.material(each.outside)) for each in media.plates)
        return Media(above, spacer, below, *plates)

    @cached_property
    def basis(self) -> Basis:
        """With each case's own lattice and medium above. Its symmetries are `fixed_basis`'s to tell."""
        basis, wavevectors = self.fixed_basis, None
        if self.stretch is not None and basis.lattice.dimensions == 1:
            wavevectors = basis.lattice.wavevectors / self.per_case(self.stretch.reshape(-1, 1, 1))
        elif self.stretch is not None:
            wavevectors = (basis.lattice.wavevectors @ np.linalg.inv(self.stretch).T)[None]
        if self.offsets is not None:
            wavevectors = (basis.wavevectors if wavevectors is None else wavevectors) + self.offsets[:, None]
        medium = self.material(basis.medium)
        return replace(basis, direction=self._direction, medium=medium, stretched=wavevectors)

    @cached_property
    def frames(self) -> tuple[Array, Array]:
        return self.basis.frames(self.energy)

    @cached_property
    def k_squared(self) -> Array:
        """Of the in-plane wavevector over k0, [case, channel]."""
        return (self.frames[1] ** 2)[:, self.basis.order]

    def depths(self, thicknesses: Sequence[Any]) -> Array:
        """k0 times each thickness, [thickness, case, 1]."""
        by_case = self.per_case(array_of(thicknesses).reshape(len(thicknesses), -1).T)
        return (self.energy / HBAR_C * by_case.T)[..., None]

    def depth(self, thickness: Any) -> Array:
        return self.depths([thickness])[0]

    def shift_phases(self, shift: Vector) -> Array:
        """exp(iG·shift), [case or 1, channel]. An offset adds one phase to all, which an S-matrix ignores."""
        by_case = self.per_case(array_of(shift).reshape(2, -1).T)
        return np.exp(1j * (self.basis.wavevectors * by_case[:, None]).sum(axis=-1))[:, self.basis.order]
