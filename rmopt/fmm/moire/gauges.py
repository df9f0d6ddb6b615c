"""The gauges of a twisted stack.

In a gap they read the plane waves that leave the runs. Inside a run they are a sum over its blocks, whose
wavevectors differ, so that they do not interfere in any mean over the plane.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rmopt.base.tracing import array_of, placed
from rmopt.base.units import Array
from rmopt.fmm.basis import Basis
from rmopt.fmm.batch import Batch
from rmopt.fmm.bodies import needs_backings
from rmopt.fmm.gauges import Flux, Gauge, Intensity, flux_form, gauged, intensity_form, vertical_ratio
from rmopt.fmm.matrices import times
from rmopt.fmm.moire.blocks import ExactBlocks, in_channels, xy_frames
from rmopt.fmm.moire.layout import Layout
from rmopt.fmm.moire.scatterer import BOTTOM, PROBES, TOP, Scattered
from rmopt.structure.layer import Layer
from rmopt.structure.materials import Material
from rmopt.structure.probes import absorbers_in, absorbs

_SOURCES = slice(-PROBES)


class MoireGauges:
    """For the waves `scattered` by each run, at the energies of the `batch`."""

    def __init__(self, layout: Layout, scattered: Sequence[Scattered], batch: Batch) -> None:
        self._layout, self._scattered, self._batch = layout, scattered, batch
        self._starts = [0]  # of each run among the stack's placed layers
        for run, gap in zip(layout.runs, layout.gaps):
            self._starts.append(
                self._starts[-1] + len(run.stack.items) + Layer(gap.thickness, gap.medium).is_there
            )

    def forms(self, gauges: Sequence[Gauge]) -> Array:
        """[energy, gauge, source, source]."""
        found: dict[int, Array] = {}
        within: dict[int, dict[int, Gauge]] = {}
        for number, gauge in enumerate(gauges):
            place = int(np.searchsorted(self._starts, gauge[0], side="right")) - 1
            own, run = gauge[0] - self._starts[place], self._layout.runs[place].stack
            if isinstance(gauge, Intensity) and gauge.depth is not None and own == len(run.items):
                found[number] = self._in_gap(place, gauge)
            elif isinstance(gauge, Flux) and (face := self._outer_face_like(place, own)) is not None:
                found[number] = self._flux(place, face)
            else:
                within.setdefault(place, {})[number] = type(gauge)(own, *gauge[1:])
        for place, own_gauges in within.items():
            forms = self._inside(place, list(own_gauges.values()))
            found |= {number: forms[:, column] for column, number in enumerate(own_gauges)}
        return np.stack([found[number] for number in range(len(gauges))], axis=1)

    def _outer_face_like(self, place: int, face: int) -> int | None:
        """The face of a run whose waves carry the same flux as one of its inner faces, if any does."""
        run, energy = self._layout.runs[place].stack, self._batch.energy
        has_bodies = run.lattice.dimensions == 1 and any(
            needs_backings(each.slab, run.lattice) for each in run.items
        )
        media = [
            self._layout.stack.media.above,
            *(gap.medium.medium for gap in self._layout.gaps),
            self._layout.stack.media.below,
        ]
        for outer, between in ((TOP, run.items[:face]), (BOTTOM, run.items[face:])):
            is_clear = not any(absorbers_in([each.slab.layers[0] for each in between], energy))
            if is_clear and not (
                has_bodies and absorbs(media[place + outer], energy)
            ):  # from their near fields
                return outer
        return None

    def _reached(self, *places: int) -> tuple[Array, Basis]:
        """The orders in which waves leave some runs, and their basis."""
        orders = np.unique(np.concatenate([self._scattered[place].scatterer.reached for place in places]))
        light = replace(self._layout.light, medium=self._batch.basis.medium)
        return orders, self._layout.orders.basis(light, orders)

    def _in_channels(self, in_xy: Array, basis: Basis) -> Array:
        return in_channels(xy_frames(basis, self._batch.energy), in_xy)

    def _fields(self, down: Array, up: Array, basis: Basis, medium: Material) -> tuple[Array, Array]:
        root = basis.root_admittance(self._batch.material(medium), self._batch.energy)
        return times(1 / root, down + up), times(root, down - up)

    def _flux(self, place: int, face: int) -> Array:
        (orders, basis), run = self._reached(place), self._scattered[place]
        leaving, media = run.waves(face, orders, _SOURCES), self._layout.runs[place].stack.media
        _, lit, waves = next(each for each in run.arriving if each.face == face)
        energies, sources = leaving.shape[::2]
        by_order = waves[..., _SOURCES].reshape(energies, len(lit), 2, sources)
        arriving = placed(
            by_order, (energies, len(orders), 2, sources), (slice(None), np.searchsorted(orders, lit))
        ).reshape(*leaving.shape)
        down, up = (
            self._in_channels(each, basis) for each in (arriving, leaving)[:: 1 if face == TOP else -1]
        )
        return flux_form(*self._fields(down, up, basis, media.above if face == TOP else media.below))

    def _in_gap(self, place: int, gauge: Intensity) -> Array:
        (orders, basis), gap, batch = self._reached(place, place + 1), self._layout.gaps[place], self._batch
        medium = batch.material(gap.medium)
        down, up = (
            times(
                np.exp(1j * basis.kz(medium, batch.energy) * batch.depth(distance)),
                self._in_channels(self._scattered[run].waves(face, orders, _SOURCES), basis),
            )
            for run, face, distance in (
                (place, BOTTOM, gauge.depth),
                (place + 1, TOP, gap.thickness - gauge.depth),
            )
        )
        e, h = self._fields(down, up, basis, gap.medium)
        return intensity_form(e, times(vertical_ratio(basis, batch.energy, medium), h), gauge.component)

    def _arriving(self, place: int) -> tuple[Array, Array]:
        """A run's lit blocks, and their waves [energy, block, face, order, xy, source] in its own axes."""
        run, orders, arriving = self._layout.runs[place], self._layout.orders, self._scattered[place].arriving
        side, parts = orders.sides[run.side], []
        blocks = np.unique(orders.block[run.side, np.concatenate([each.orders for each in arriving])])
        for face, lit, waves in arriving:
            energies, sources = len(waves), waves.shape[-1] - PROBES
            phases = np.exp(1j * (orders.traced_wavevectors(lit) @ array_of(run.shift)))[:, None, None]
            turned = side.turn.T @ (phases * waves[..., _SOURCES].reshape(energies, len(lit), 2, sources))
            key = (
                slice(None),
                np.searchsorted(blocks, orders.block[run.side, lit]),
                face,
                orders.row[run.side, lit],
            )
            parts.append(
                placed(turned, (energies, len(blocks), 2, len(side.lattice.orders), 2, sources), key)
            )
        return blocks, parts[0] + parts[1]

    def _inside(self, place: int, gauges: list[Gauge]) -> Array:
        layout, energy = self._layout, self._batch.energy
        run, light, (blocks, arriving) = layout.runs[place], layout.light, self._arriving(place)
        turn = layout.orders.sides[run.side].turn
        offsets = layout.orders.sides[1 - run.side].wavevectors[blocks] @ turn
        solver = ExactBlocks(run.stack, offsets, light, turn, self._batch.compiled)
        chain, parts = solver.anywhere, []
        every_block, any_source = np.arange(len(blocks)), np.ones((2 * chain.basis.size, 1))
        for cases, batch in solver.batches(chain, every_block, energy, any_source):
            incoming = xy_frames(batch.basis, batch.energy)[:, None] @ arriving[np.divmod(cases, len(blocks))]
            parts.append(gauged(chain, batch, incoming.reshape(len(cases), len(any_source), -1), gauges)[1])
        forms = np.concatenate(parts)
        return forms.reshape(len(energy), len(blocks), *forms.shape[1:]).sum(axis=1)
