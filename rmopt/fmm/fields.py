"""E and H inside and around a stack. H is multiplied by the impedance of vacuum, so both are in E's unit."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Self

import numpy as np

from rmopt.base.units import HBAR_C, Array
from rmopt.fmm.any_layer import LayerSolver
from rmopt.fmm.basis import Basis, P, S
from rmopt.fmm.batch import Batch
from rmopt.fmm.bodies import bodies_of, can_join
from rmopt.fmm.body_fields import BodyField, waves_between
from rmopt.fmm.layers import SlabSolver
from rmopt.fmm.pattern import pattern_of
from rmopt.fmm.solver import Surroundings, exact_chain
from rmopt.structure.materials import Material
from rmopt.structure.stack import Placed, Slab, Stack

VerticalField = Callable[[Array, Array], Array]  # E_z by order, from E by channel and −D_z by order


class _PlaneWaves:
    """Sums the orders of a basis at some in-plane `points`."""

    def __init__(self, basis: Basis, energy: Array, points: Array) -> None:
        (u,), (self._k,) = basis.frames(energy)
        self._along = basis.field_directions(u)
        self._by_order = basis.order == np.arange(len(self._k))[:, None]
        self._is_s, self._is_p = (self._by_order * (basis.polarization == each) for each in (S, P))
        self._waves = np.exp(1j * energy / HBAR_C * basis.k_over_k0(energy)[0] @ points.T)

    def fields(self, e: Array, h: Array, vertical_field: VerticalField) -> Array:
        """E and H, [6, point], from the channels' tangential fields."""
        (ex, ey), (hy, minus_hx) = ((self._by_order @ (each[:, None] * self._along)).T for each in (e, h))
        ez = vertical_field(e, self._k * (self._is_p @ h))
        return np.array([ex, ey, ez, -minus_hx, hy, self._k * (self._is_s @ e)]) @ self._waves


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

    @cached_property
    def _bodies(self) -> list[BodyField]:
        """Inside a body, `down` and `up` say nothing."""
        batch = Batch(self.basis, self.energy, compiled=False)
        return [
            BodyField(body, batch, self.down[body.span.start], self.up[body.span.stop])
            for body in bodies_of(self.stack)
        ]

    @cached_property
    def _tops(self) -> list[float]:
        return [layer.top for layer in self.stack.placed_layers()] + [self.stack.thickness]

    def _near_fields(self, index: int, depth: float) -> Iterator[tuple[Basis, Array, Array]]:
        """E and h of the bodies' orders beyond the channels, at a depth in layer `index` (or outside)."""
        layers = self.stack.placed_layers()
        for each in self._bodies:
            span = each.body.span
            is_above = index < span.start
            crossed = layers[max(index, 0) : span.start] if is_above else layers[span.stop : index + 1]
            if not any(can_join(placed.layer) for placed in crossed):
                distance = abs(depth - self._tops[span.start if is_above else span.stop])
                yield each.wide.fixed_basis, *each.beyond_channels(is_above, distance)

    def flux(self, face: int) -> float:
        """The power that flows down through a face."""
        for each in self._bodies:
            if each.body.span.start <= face <= each.body.span.stop:
                return each.flux(face - each.body.span.start)
        near = sum(np.vdot(e, h).real for _, e, h in self._near_fields(face, self._tops[face]))
        return float((np.abs(self.down[face]) ** 2 - np.abs(self.up[face]) ** 2).sum() + near)

    def absorbed(self) -> Array:
        """Per layer, as a share of the incident power: the fall of the Poynting flux across it."""
        flux = [self.flux(face) for face in range(len(self.down))]
        admittance = self.basis.root_admittance(self.stack.media.above, self.energy)[0] ** 2
        return -np.diff(flux) / (np.abs(self.incoming) ** 2 * admittance.real / np.abs(admittance)).sum()

    def sample(self, points: Array, depths: Array) -> tuple[Array, Array]:
        """E and H, [xyz, depth, point], at in-plane `points` [point, xy] and `depths` below the stack's
        top.
        """
        layers, tops, media = self.stack.placed_layers(), self._tops, self.stack.media
        solver = SlabSolver(self.basis, by_modes=True, in_orders=True)
        summed = cache(lambda basis: _PlaneWaves(basis, self.energy, points))
        vertical_field = cache(self._vertical_field)
        body_at = {index: each for each in self._bodies for index in each.body.span}
        fields = np.empty((6, len(depths), len(points)), complex)
        for row, depth in enumerate(depths):
            index = int(np.searchsorted(tops, depth, side="right")) - 1
            if body := body_at.get(index):
                fields[:, row] = body.inside(index - body.body.span.start, depth - tops[index], points)
                continue
            if 0 <= index < len(layers):
                material, vertical = layers[index].layer.material, vertical_field(layers[index])
                e, h = self._inside(solver, index, layers[index], depth - tops[index])
            else:
                material = media.above if index < 0 else media.below
                vertical = self._in_film(material)
                e, h = self._outside(index < 0, abs(depth - tops[max(index, 0)]))
            fields[:, row] = summed(self.basis).fields(e, h, vertical)
            for basis, e, h in self._near_fields(index, depth):
                fields[:, row] += summed(basis).fields(e, h, self._in_film(material))
        return fields[:3], fields[3:]

    def _in_film(self, material: Material) -> VerticalField:
        return lambda e, minus_dz: -minus_dz / material.tensor(self.energy)[0, 2, 2]

    def _vertical_field(self, placed: Placed) -> VerticalField:
        if placed.layer.is_film:
            return self._in_film(placed.layer.material)
        phases = np.exp(1j * self.basis.lattice.wavevectors @ placed.shift)
        pattern, batch = (
            pattern_of(placed.layer, self.basis.lattice),
            Batch(self.basis, self.energy, compiled=False),
        )
        unshifted = LayerSolver(pattern, batch).operators.vertical_field
        return lambda e, minus_dz: unshifted(e * phases[self.basis.order], minus_dz * phases) / phases

    def _inside(self, solver: SlabSolver, index: int, placed: Placed, depth: float) -> tuple[Array, Array]:
        """Cut the layer in two at `depth`, and read the waves at the cut."""
        phases = self.basis.shift_phases(placed.shift)
        halves = [
            solver.slab(Slab((replace(placed.layer, thickness=part),)), self.energy).shifted(phases)
            for part in (depth, max(0.0, placed.layer.thickness - depth))
        ]
        return waves_between(halves, self.down[index], self.up[index + 1])[1]

    def _outside(self, above: bool, distance: float) -> tuple[Array, Array]:
        medium, face = (self.stack.media.above, 0) if above else (self.stack.media.below, -1)
        root = self.basis.root_admittance(medium, self.energy)[0]
        phase = 1j * self.basis.kz(medium, self.energy)[0] * self.energy / HBAR_C * distance
        arriving = self.incoming / root * above
        leaving = (self.down[face] + self.up[face] - arriving) * np.exp(phase)
        arriving = arriving * np.exp(-phase * (arriving != 0))
        return arriving + leaving, root**2 * (arriving - leaving if above else leaving)
