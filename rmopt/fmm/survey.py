"""What some probes read in one stack, as sums of `gauges`."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from rmopt.base.tracing import number, value_of
from rmopt.base.units import Array
from rmopt.fmm.batch import Batch
from rmopt.fmm.chain import LayerChain
from rmopt.fmm.gauges import Flux, Gauge, Intensity, Share, gauged
from rmopt.fmm.moire.chain import MoireChain
from rmopt.fmm.response import Response
from rmopt.structure.materials import Material
from rmopt.structure.probes import Absorber, Plane, Probe, absorbers_in, absorbs
from rmopt.structure.stack import Stack

_SHARE_COST = 14.0  # solves, for a material that shares a layer with another absorber


class Survey:
    """For any of the energies given. If a layer holds two absorbers, they must have been `told_apart`.

    A layer absorbs the fall of the flux across it. Faces with nothing lossy between them count as one, so
    a lossless part absorbs exactly nothing.
    """

    def __init__(self, stack: Stack, probes: Sequence[Probe], energy: Array) -> None:
        self.probes, self._stack, self._energy = tuple(probes), stack, energy
        self._placed = stack.placed_layers()
        self._absorbers = absorbers_in([each.layer for each in self._placed], energy)
        self._fluxes = [Flux(0)]
        for face, own in enumerate(self._absorbers, start=1):
            self._fluxes.append(Flux(face) if own else self._fluxes[-1])
        weights: dict[Gauge, Array] = defaultdict(lambda: np.zeros(len(self.probes)))
        for place, probe in enumerate(self.probes):
            terms = [(self._on_plane(probe), 1)] if isinstance(probe, Plane) else self._absorbed(probe)
            for gauge, weight in terms:
                weights[gauge][place] += weight
        # The last gauge is the flux into the medium below, which absorbs at some energies only.
        needed = [gauge for gauge, own in weights.items() if own.any()]
        self.gauges = [*needed, self._fluxes[-1]]
        self._weights = np.array([weights[gauge] for gauge in needed]).reshape(-1, len(self.probes)).T

    @property
    def cost(self) -> float:
        """Roughly, in time and memory, relative to a solve with no probe."""
        return 1.0 + _SHARE_COST * len({each.tag for each in self.gauges if isinstance(each, Share)})

    def lit(
        self, chain: LayerChain | MoireChain, batch: Batch, incoming: Array
    ) -> tuple[Array, Array, Array]:
        """As `MoireChain.outgoing_with_error`, and the `readings`. A singular matrix makes them NaN."""
        error = np.zeros(len(batch))
        with np.errstate(all="ignore"):
            try:
                if isinstance(chain, MoireChain):
                    waves, error, find_forms = chain.gauged(batch, incoming, self.gauges)
                    forms = find_forms()
                else:
                    waves, forms = gauged(chain, batch, incoming, self.gauges)
            except np.linalg.LinAlgError:
                waves = np.full((len(batch), *incoming.shape), np.nan + 0j)
                forms = np.full((len(batch), len(self.gauges), *incoming.shape[1:] * 2), np.nan)
            return waves, error, self.readings(batch, forms)

    def _on_plane(self, plane: Plane) -> Intensity:
        item, placed = plane.item % len(self._stack.items), self._placed
        face = sum(each.item < item for each in placed)
        if face == len(placed) or not (placed[face].is_gap and placed[face].item == item):
            return Intensity(face, None, plane.component)
        gap = placed[face].layer.thickness
        return Intensity(face, number(gap - plane.height_in(gap)), plane.component)

    def _absorbed(self, probe: Absorber) -> Iterator[tuple[Gauge, int]]:
        for index, (each, absorbers) in enumerate(zip(self._placed, self._absorbers)):
            if probe.item is not None and (each.is_gap or each.item != probe.item % len(self._stack.items)):
                continue
            are_counted = [not probe.material or own.name == probe.material for own in absorbers]
            if all(are_counted):
                yield from ((self._fluxes[index], 1), (self._fluxes[index + 1], -1))
            elif any(are_counted):
                yield Share(index, probe.material), 1
        media = self._stack.media
        if media.cover and self._counts(probe, media.above):
            yield self._fluxes[0], -1
        if media.substrate and self._counts(probe, media.below):
            yield self._fluxes[-1], 1

    def _counts(self, probe: Probe, medium: Material) -> bool:
        """Of a plate or an outer medium."""
        return probe == Absorber(None, medium.name) and absorbs(medium, self._energy)

    def _into_medium_below(self, batch: Batch) -> Array:
        """[case, probe]: 1 where a probe counts what enters that medium."""
        medium = self._stack.media.outer.below
        is_lossy = value_of(batch.material(medium).eps(batch.energy)).imag != 0
        return 1.0 * np.outer(is_lossy, [self._counts(probe, medium) for probe in self.probes])

    def readings(self, batch: Batch, forms: Array, coherency: Array | None = None) -> Array:
        """[case, probe, wave], from the gauges' `forms`.

        Each wave is one of their sources, or a mixture with the `coherency` [case, wave, source, source].
        """
        if coherency is None:
            diagonal = np.arange(forms.shape[-1])
            values = forms[..., diagonal, diagonal].real
        else:
            values = (
                forms.reshape(*forms.shape[:2], -1) @ coherency.mT.reshape(*coherency.shape[:2], -1).mT
            ).real
        found = self._weights @ values[:, :-1]
        if not self._stack.media.substrate:
            found = found + self._into_medium_below(batch)[..., None] * values[:, -1:]
        # A wave of unit amplitude has |E|² = k0/|kz|, and carries the power Re Y/|Y|.
        above = batch.material(self._stack.media.outer.above)
        admittance = batch.basis.root_admittance(above, batch.energy)[:, :1] ** 2
        of_fields = np.abs(batch.basis.kz(above, batch.energy)[:, :1])
        are_planes = np.array([isinstance(probe, Plane) for probe in self.probes])
        return found * np.where(are_planes, of_fields, np.abs(admittance) / admittance.real)[..., None]

    def with_plates(self, batch: Batch, response: Response) -> Response:
        """The flux through a plate's outer face is T, or 1 − R. The `response` is [candidate, energy]."""
        media = self._stack.media
        if not media.has_plates:
            return response
        in_cover, in_substrate = (
            np.array([plate is not None and self._counts(probe, medium) for probe in self.probes], float)
            for plate, medium in zip(media.plates, (media.above, media.below))
        )
        beyond = self._into_medium_below(batch).reshape(*batch.shape, -1) * (media.substrate is not None)
        entering, leaving = 1 - response.efficiency("R")[..., None], response.efficiency("T")[..., None]
        assert response.readings is not None
        return replace(
            response, readings=response.readings + in_cover * entering + (beyond - in_substrate) * leaving
        )
