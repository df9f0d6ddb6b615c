"""What probes read in a population, from the fluxes and fields in its gaps.

An entry knows nothing of its slab's inside, so a slab counts for a material wholly or not at all.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rmopt.base.units import Array
from rmopt.evaluator.population import Population
from rmopt.evaluator.taps import WEIGHTS, Taps
from rmopt.fmm.basis import SPACER_FLOOR
from rmopt.fmm.gauges import vertical_ratio
from rmopt.fmm.response import Outlets, Response
from rmopt.packs.pack import address, empty_packs, to_packs
from rmopt.structure.probes import COMPONENTS, Absorber, Plane, Probe, absorbs
from rmopt.structure.stack import Media

_UNTABULATED = 3.0  # what the channels beyond the tables add, relative to the outer quarter of those in them


class Probing(NamedTuple):
    probes: Sequence[Probe]
    absorbers: Callable[[int], frozenset[str]]  # the names of the materials that absorb in a member


class Tapped(NamedTuple):
    """One population's taps, and how they sum to the readings."""

    taps: Taps
    out: Array  # the packs that `taps` points to
    weights: Array  # [candidate, probe, tap and then the top face and the bottom one]


class Prober:
    """`channels` are those of the tables. `has_more` tells whether the slabs were solved with others too."""

    def __init__(
        self, probing: Probing, outlets: Outlets, media: Media, channels: Array, has_more: bool
    ) -> None:
        self.probes, self._absorbers, self._media = tuple(probing.probes), probing.absorbers, media
        self._planes = [each for each in self.probes if isinstance(each, Plane)]
        basis, energy, self._has_more = outlets.basis, outlets.energy, has_more
        self._is_spacer_lossy = absorbs(media.spacer, energy)
        self._is_below_lossy = media.below.eps(energy).imag != 0
        admittance = basis.root_admittance(media.spacer, energy, SPACER_FLOOR)[:, channels] ** 2
        incident = basis.root_admittance(media.outer.above, energy)[:, :1] ** 2
        # With E = (d + u)/√Y and h = √Y·(d − u), the flux is Re y·(|d|² − |u|²) − 2·Im y·Im(d·ū), y = Y/|Y|.
        y = admittance / np.abs(admittance) * (np.abs(incident) / incident.real)
        self._of_flux = np.stack([y.imag + y.real, y.imag - y.real, 0 * y.real, -y.imag], axis=-1)
        scale, self._of_planes = np.abs(basis.kz(media.outer.above, energy)[:, :1]), []
        of_h = np.abs(vertical_ratio(basis, energy, media.spacer)[:, channels] ** 2 * admittance)
        for in_plane, along_z in (COMPONENTS[each.component] for each in self._planes):
            of_sum, of_difference = scale * in_plane / np.abs(admittance), scale * along_z * of_h
            parts = 2 * of_difference, 2 * of_difference, of_sum - of_difference, 0 * of_sum
            self._of_planes.append(np.stack(parts, axis=-1))
        self._packs: dict[int, Array] = {}

    def needs_first_gap(self, population: Population) -> bool:
        return any((each.item % population.count == 0).any() for each in self._planes)

    def tapped(self, population: Population, first: int) -> Tapped:
        """`first` is the position of item 0, which is 1 under a bare interface."""
        gaps, rows = population.gap, np.arange(len(population))
        weights = np.array([self._of_fluxes(population, first, each) for each in self.probes]).swapaxes(0, 1)
        inner, inner_faces = weights[..., 1:-1], np.repeat(np.arange(1, gaps.shape[1]), 2)
        if not self._is_spacer_lossy:  # so that one tap serves both faces of a gap
            inner = np.stack([inner[..., ::2] + inner[..., 1::2], 0 * inner[..., ::2]], axis=-1).reshape(
                inner.shape
            )
        faces = [inner_faces * inner.any(axis=1)]
        depths = [gaps[:, inner_faces] * (np.arange(len(inner_faces)) % 2)]
        for plane in self._planes:
            faces.append(face := first + plane.item % (population.count - first))
            depths.append(gaps[rows, face] - plane.height_in(gaps[rows, face]))
        of_planes = np.array([[probe is plane for plane in self._planes] for probe in self.probes], float)
        weights = np.concatenate(
            [inner, np.tile(of_planes, (len(rows), 1, 1)), weights[..., [0, -1]]], axis=-1
        )
        if (count := len(inner_faces)) not in self._packs:
            own = [self._of_flux] * count + self._of_planes
            self._packs[count] = empty_packs(len(own), *to_packs(self._of_flux).shape[:2], WEIGHTS)
            for packs, values in zip(self._packs[count], own):
                packs[...] = to_packs(values)
        packs = self._packs[count]
        takes_all = (np.arange(len(packs)) >= count) | self._is_spacer_lossy
        out = empty_packs(len(rows), *packs.shape[:2])
        places = (
            np.ascontiguousarray(np.column_stack(faces), np.int64),
            np.ascontiguousarray(np.column_stack(depths), float),
        )
        return Tapped(Taps(*places, takes_all, address(packs), address(out)), out, weights)

    def _of_fluxes(self, population: Population, first: int, probe: Probe) -> Array:
        """The weight of the flux through the top of each slab and gap in turn, and through the bottom."""
        count, positions = population.count[:, None], np.arange(population.member.shape[1])
        if not isinstance(probe, Absorber):
            return np.zeros((len(population), 2 * len(positions)))
        members, where = np.unique(np.where(population.present, population.member, -1), return_inverse=True)
        names = (self._absorbers(each) if each >= 0 else frozenset() for each in members.tolist())
        holds = np.array([probe.material in own if probe.material else bool(own) for own in names])
        in_slabs = 1.0 * holds[where.reshape(population.member.shape)]
        if probe.item is not None:
            in_slabs *= positions == first + probe.item % (count - first)
        in_gaps = population.present * (
            self._is_spacer_lossy and probe == Absorber(None, self._media.spacer.name)
        )
        counted = np.stack([in_gaps, in_slabs], axis=-1).reshape(len(population), -1)[:, 1:]
        weights = np.diff(counted, axis=1, prepend=0, append=0)
        # A shorter stack's bottom face goes to the last column.
        rows, bottom = np.arange(len(population)), 2 * population.count - 1
        own = weights[rows, bottom]
        weights[rows, bottom] = 0
        weights[:, -1] = own
        return weights

    def with_readings(self, response: Response, tapped: Tapped, arriving: tuple[float, float]) -> Response:
        """And with an error that covers them too: that of an intensity is relative, if it passes 1.

        `arriving` are the incident powers, from above and from below.
        """
        out, energies = tapped.out, len(response.outlets.energy)
        taps = out.reshape(*out.shape[:2], out.shape[2] * 2 * out.shape[-1]).view(complex)[..., :energies]
        entering, leaving = arriving[0] - response.efficiency("R"), response.efficiency("T") - arriving[1]
        readings = (
            tapped.weights @ np.concatenate([taps.real, entering[:, None], leaving[:, None]], axis=1)
        ).mT
        is_below = [each == Absorber(None, self._media.below.name) for each in self.probes]
        readings = readings + (leaving * self._is_below_lossy)[..., None] * is_below
        missed = _UNTABULATED * self._has_more * (np.abs(tapped.weights[..., :-2]) @ np.abs(taps.imag)).mT
        error = response.error + (missed / np.maximum(readings, 1)).max(axis=-1)
        is_sound = np.isfinite(error) & np.isfinite(readings).all(axis=-1)
        readings, error = np.where(is_sound[..., None], readings, 0), np.where(is_sound, error, np.inf)
        return replace(response, error=error, probes=self.probes, readings=readings)
