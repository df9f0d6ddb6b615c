"""The fast evaluator between incoherent plates: one run of the kernel for each port."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rmopt.base.units import HBAR_C, Array
from rmopt.evaluator.evaluator import Evaluator
from rmopt.evaluator.population import Place, Population
from rmopt.evaluator.probing import Probing
from rmopt.fmm.plates import crossing_channels, plates_of
from rmopt.fmm.response import Outgoing, Outlet, Outlets, Response
from rmopt.resonance.model import outlets_within
from rmopt.resonance.path_model import Model
from rmopt.structure.materials import Material
from rmopt.structure.stack import Media, Orientation

_PORT_SHARE = 0.25  # of the tolerance, for each run: their errors add up
_CHUNK_ELEMENTS = 2**19  # of the S-matrices that are held at once


class PlatedEvaluator:
    """Takes what an `Evaluator` takes, for `media` with plates."""

    def __init__(
        self,
        outlets: Outlets,
        media: Media,
        member: Callable[[int, Place], tuple[Any, Orientation]],
        model: Callable[[Any], Model],
        tolerance: float,
        narrowest_gap: float = 0.0,
        share: float = 1.0,
        kept: int = 0,
        probing: Probing | None = None,
    ) -> None:
        self._probes = probing.probes if probing else ()
        self.outlets, inner = outlets_within(outlets, kept), _inner_outlets(outlets, media)
        self._stacks = Evaluator(
            inner, media, member, model, _PORT_SHARE * tolerance, narrowest_gap, share, kept, probing
        )
        inner, k0 = self._stacks.outlets, outlets.energy[:, None] / HBAR_C
        above, below = (k0 * (plate.thickness if plate else 0.0) for plate in media.plates)
        channels = inner.above.channels, inner.below.channels
        self._plates = plates_of(media, inner.basis, inner.energy, (above, below), channels, tolerance)

    def responses(
        self, population: Population, incidents: Sequence[Array], threads: int = 1
    ) -> list[Response]:
        plates = self._plates
        rows = len(plates.above.channels) + len(plates.below.channels)
        step = max(1, _CHUNK_ELEMENTS // (len(self.outlets.energy) * rows * len(plates.ports)))
        chunks = (population[start : start + step] for start in range(0, len(population), step))
        found = Outgoing.joined(
            [self._outgoing(each, np.transpose(incidents), threads) for each in chunks], axis=0
        )
        return found.responses(self.outlets, incidents, self._probes)

    def _outgoing(self, population: Population, incidents: Array, threads: int) -> Outgoing:
        plates, shape = self._plates.repeated(len(population)), (len(population), len(self.outlets.energy))
        runs = [self._stacks.lit_through(population, port, threads) for port in plates.ports.tolist()]
        matrix = np.stack(
            [np.concatenate([each.reflected, each.transmitted], axis=-1) for each in runs], axis=-1
        )
        errors = np.stack([each.error.ravel() for each in runs], axis=-1)
        with np.errstate(all="ignore"):
            lit = plates.illuminated(matrix.reshape(-1, *matrix.shape[2:]), incidents, errors)
            if (
                is_broken := ~np.isfinite(lit.error + lit.echoes.sum(axis=1))
            ).any():  # as the kernel marks it
                lit = lit._replace(
                    echoes=np.where(is_broken[:, None], 0.0, lit.echoes),
                    error=np.where(is_broken, np.inf, lit.error),
                )
        found = plates.in_outlets(lit, self.outlets, shape)
        if not self._probes:
            return found
        alone = np.stack([each.readings for each in runs if each.readings is not None], axis=-1)
        arriving = np.where(is_broken[..., None, None], 0, lit.arriving).reshape(
            *shape, *lit.arriving.shape[1:]
        )
        return found._replace(
            readings=self._stacks.mixed_readings(population, plates.ports, alone, arriving, threads)
        )


def _inner_outlets(outlets: Outlets, media: Media) -> Outlets:
    """Those of the stack itself: in a plate, the channels that cross it."""
    basis, energy = outlets.basis, outlets.energy

    def in_plate(material: Material) -> Outlet:
        channels = crossing_channels(basis, material, energy)
        power = 1.0 * basis.is_open(material, energy)[:, channels]
        return Outlet(channels, power, np.zeros_like(power))

    above = in_plate(media.above) if media.cover else outlets.above
    below = in_plate(media.below) if media.substrate else outlets.below
    is_open = basis.is_open(media.above, energy) | basis.is_open(media.below, energy)
    return Outlets(basis, energy, above, below, np.union1d([0], basis.order[is_open.any(axis=0)]))


def evaluator_for(media: Media) -> type[Evaluator] | type[PlatedEvaluator]:
    return PlatedEvaluator if media.has_plates else Evaluator
