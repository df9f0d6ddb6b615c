"""E and H inside and around a stack. H is multiplied by the impedance of vacuum, so both are in E's unit."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rmopt.base.units import HBAR_C, Array
from rmopt.fmm.basis import Basis, P, S
from rmopt.fmm.batch import Batch
from rmopt.fmm.layers import SlabSolver
from rmopt.fmm.operators import Operators
from rmopt.fmm.pattern import pattern_of
from rmopt.fmm.smatrix import solve_chain
from rmopt.fmm.solver import Surroundings, exact_chain
from rmopt.structure.stack import Placed, Slab, Stack


@dataclass(frozen=True)
class Waves:
    """Port waves [face, channel] at every face of `stack.placed_layers()`, at one energy."""

    stack: Stack
    basis: Basis
    energy: Array
    down: Array
    up: Array
    incoming: Array  # the waves of the medium above that arrive, [channel]

    @classmethod
    def lit(cls, stack: Stack, basis: Basis, energy: float, incident: Array) -> Self:
        """Under an incident wave with |E| = 1."""
        at = np.array([energy])
        incoming = np.zeros((2 * basis.size, 1), complex)
        incoming[: len(incident), 0] = incident * np.sqrt(basis.kz(stack.media.above, at)[0, 0])
        down, up, _ = Surroundings(basis, stack.media, at).illuminate(
            exact_chain(stack.by_layer(), basis, at, by_modes=True), incoming
        )
        return cls(
            stack, basis, at, np.array(down)[:, 0, :, 0], np.array(up)[:, 0, :, 0], incoming[: basis.size, 0]
        )

    @classmethod
    def ringing(cls, stack: Stack, basis: Basis, energy: complex, seed: int) -> Self:
        """The mode of the pole beside `energy`, at any scale."""
        at = np.array([energy])
        down, up = Surroundings(basis, stack.media, at).ring(
            exact_chain(stack.by_layer(), basis, at, by_modes=True), seed
        )
        return cls(
            stack, basis, at, np.array(down)[:, 0, :, 0], np.array(up)[:, 0, :, 0], np.zeros(basis.size)
        )

    def absorbed(self) -> Array:
        """Per layer, as a share of the incident power: the fall of the Poynting flux across it."""
        flux = (np.abs(self.down) ** 2 - np.abs(self.up) ** 2).sum(axis=1)
        admittance = self.basis.root_admittance(self.stack.media.above, self.energy)[0] ** 2
        return -np.diff(flux) / (np.abs(self.incoming) ** 2 * admittance.real / np.abs(admittance)).sum()

    def sample(self, points: Array, depths: Array) -> tuple[Array, Array]:
        """E and H, [xyz, depth, point], at in-plane `points` [point, xy] and `depths` below the stack's
        top.
        """
        basis, layers, solver = self.basis, self.stack.placed_layers(), SlabSolver(self.basis, by_modes=True)
        (u,), (k,) = basis.frames(self.energy)
        along = basis.field_directions(u)
        by_order = basis.order == np.arange(len(k))[:, None]
        is_s, is_p = (by_order * (basis.polarization == each) for each in (S, P))
        plane_waves = np.exp(1j * self.energy / HBAR_C * basis.k_over_k0(self.energy)[0] @ points.T)
        inverses = [self._inverse_eps(layer) for layer in layers]
        tops = [layer.top for layer in layers] + [self.stack.thickness]
        fields = np.empty((6, len(depths), len(points)), complex)
        for row, depth in enumerate(depths):
            index = int(np.searchsorted(tops, depth, side="right")) - 1
            if 0 <= index < len(layers):
                (e, h), inverse = (
                    self._inside(solver, index, layers[index], depth - tops[index]),
                    inverses[index],
                )
            else:
                medium = self.stack.media.above if index < 0 else self.stack.media.below
                e, h = self._outside(index < 0, abs(depth - tops[max(index, 0)]))
                inverse = np.eye(len(k)) / medium.eps(self.energy)
            (ex, ey), (hy, minus_hx) = ((by_order @ (each[:, None] * along)).T for each in (e, h))
            fields[:, row] = (
                np.array([ex, ey, -inverse @ (k * (is_p @ h)), -minus_hx, hy, k * (is_s @ e)]) @ plane_waves
            )
        return fields[:3], fields[3:]

    def _inverse_eps(self, placed: Placed) -> Array:
        phases = np.exp(1j * self.basis.lattice.wavevectors @ placed.shift)
        operators = Operators(pattern_of(placed.layer, self.basis.lattice), Batch(self.basis, self.energy))
        return phases.conj()[:, None] * operators.inverse_eps[0] * phases

    def _inside(self, solver: SlabSolver, index: int, placed: Placed, depth: float) -> tuple[Array, Array]:
        """Cut the layer in two at `depth`, and read the waves at the cut."""
        phases = self.basis.shift_phases(placed.shift)
        halves = [
            solver.slab(Slab((replace(placed.layer, thickness=part),)), self.energy).shifted(phases)
            for part in (depth, max(0.0, placed.layer.thickness - depth))
        ]
        quiet = np.zeros((1, self.basis.size, 1))
        sources = (
            [self.down[None, index, :, None], quiet, quiet],
            [quiet, quiet, self.up[None, index + 1, :, None]],
        )
        down, up = (
            waves[1].ravel() for waves in solve_chain(halves, (quiet[..., 0], quiet[..., 0]), *sources)
        )
        return down + up, down - up

    def _outside(self, above: bool, distance: float) -> tuple[Array, Array]:
        medium, face = (self.stack.media.above, 0) if above else (self.stack.media.below, -1)
        root = self.basis.root_admittance(medium, self.energy)[0]
        phase = 1j * self.basis.kz(medium, self.energy)[0] * self.energy / HBAR_C * distance
        arriving = self.incoming / root * above
        leaving = (self.down[face] + self.up[face] - arriving) * np.exp(phase)
        arriving = arriving * np.exp(-phase * (arriving != 0))
        return arriving + leaving, root**2 * (arriving - leaving if above else leaving)
