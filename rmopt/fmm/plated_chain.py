"""A chain between incoherent plates: it is lit through every port, and `plates` does the rest."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rmopt.base.tracing import value_of
from rmopt.base.units import Array
from rmopt.fmm.batch import Batch
from rmopt.fmm.chain import LayerChain
from rmopt.fmm.gauges import gauged
from rmopt.fmm.moire.chain import MoireChain
from rmopt.fmm.plates import Lit, Plates, crossing_channels, plates_of
from rmopt.fmm.response import Outgoing, Outlets
from rmopt.fmm.survey import Survey

_MOST_MOIRE_PORTS = 160
_PER_BLOCK_ERROR = 8  # the error of R and T under one port, over that of one element of a slab's model
_STRAY = 0.2  # of the tolerance: the power that may go into moiré orders which are not followed
_PORT_MARGIN = 0.5  # of that, since the orders that are added send out light of their own


class PlatedChain:
    """For the zero-order waves `incident` [2n, wave], at any of the energies of the `outlets`."""

    def __init__(
        self, chain: LayerChain | MoireChain, outlets: Outlets, incident: Array, survey: Survey | None = None
    ) -> None:
        self._survey = survey
        self._chain, self._outlets, self._incident = chain, outlets, incident
        self._lit = len(chain.basis.polarizations)
        batch, media = chain.batch(outlets.energy), chain.stack.media
        above, below = (
            crossing_channels(batch.basis, batch.material(medium), batch.energy) if plate else outlet.channels
            for plate, medium, outlet in zip(
                media.plates, (media.above, media.below), (outlets.above, outlets.below)
            )
        )
        self._channels = above, below

    @property
    def incoming(self) -> Array:
        """The chain's sources, to judge its work by."""
        return self._sources(self._plates(self._chain.batch(self._outlets.energy[:1]), self._channels))

    def _plates(self, batch: Batch, channels: tuple[Array, Array]) -> Plates:
        stack = self._chain.stack
        above, below = (batch.depth(plate.thickness if plate else 0.0) for plate in stack.media.plates)
        return plates_of(
            batch.media(stack.media), batch.basis, batch.energy, (above, below), channels, stack.tolerance
        )

    def _rows(self, plates: Plates) -> Array:
        return np.append(plates.above.channels, self._chain.basis.size + plates.below.channels)

    def _sources(self, plates: Plates) -> Array:
        """A unit wave in each port. The plates keep every symmetry, so blocks that are dark stay dark."""
        chain = self._chain
        units = 1.0 * (np.arange(2 * chain.basis.size)[:, None] == self._rows(plates)[plates.ports])
        if isinstance(chain, MoireChain) or len(chain.blocks) == 1:
            return units
        return np.sum(
            [each.scattered(each.gathered(units)[None])[0] for each in chain.lit_blocks(self._incident)],
            axis=0,
        )

    def outgoing(self, energy: Array, compiled: bool) -> Outgoing:
        """A singular matrix makes all of it NaN."""
        chain, batch, survey = self._chain, self._chain.batch(energy, compiled), self._survey
        with np.errstate(all="ignore"):
            plates = self._plates(batch, self._channels)
            try:
                if isinstance(chain, MoireChain):
                    plates, lit, find_forms = self._on_two_lattices(chain, batch)
                    forms = find_forms() if survey else None
                else:
                    sources = self._sources(plates)
                    waves, forms = (
                        gauged(chain, batch, sources, survey.gauges)
                        if survey
                        else (chain.outgoing(batch, sources), None)
                    )
                    lit = self._illuminated(plates, waves[:, self._rows(plates)])
            except np.linalg.LinAlgError:
                unknown = np.full((len(batch), len(self._rows(plates)), self._incident.shape[1]), np.nan)
                lit = Lit(unknown + 0j, unknown, unknown, np.zeros_like(unknown[:, 0]))
                forms = None
            found = plates.in_outlets(lit, self._outlets, batch.shape)
            if survey is None:
                return found
            shape = (*batch.shape, len(survey.probes), self._incident.shape[1])
            readings = (
                np.full(shape, np.nan) if forms is None else survey.readings(batch, forms, lit.arriving)
            )
            return found._replace(readings=readings.reshape(*shape))

    def _illuminated(self, plates: Plates, matrix: Array, error: Array | float = 0.0) -> Lit:
        """`error` [case] is that of R and T, whichever port is lit."""
        errors = np.reshape(error, (-1, 1)) * np.ones((len(matrix), len(plates.ports)))
        return plates.illuminated(matrix, self._incident[: self._lit], errors)

    def _on_two_lattices(self, chain: MoireChain, batch: Batch) -> tuple[Plates, Lit, Callable[[], Array]]:
        """A moiré has endless open orders. So the ports grow, from the zero order to those that get light."""
        media, size, allowed = chain.stack.media, chain.basis.size, _STRAY * chain.stack.tolerance
        is_in_plate = np.repeat([plate is not None for plate in media.plates], size)
        is_open = np.hstack(
            [batch.basis.is_open(batch.material(each), batch.energy) for each in (media.above, media.below)]
        )
        followed = np.tile(chain.basis.order == 0, 2) | ~is_in_plate
        strengths, gauges = np.zeros(2 * size), self._survey.gauges if self._survey else ()
        while True:
            above, below = (own[kept[own]] for own, kept in zip(self._channels, np.split(followed, 2)))
            plates = self._plates(batch, (above, below))
            rows = self._rows(plates)
            waves, error, forms = chain.gauged(batch, self._sources(plates), gauges, strengths)
            modelled = _PER_BLOCK_ERROR * chain.block_errors(batch.energy)
            rough = self._illuminated(replace(plates, tolerance=np.inf), value_of(waves)[:, rows], modelled)
            arriving = np.abs(np.einsum("cwpp->cwp", value_of(rough.arriving))).max(axis=1)
            stray = (np.abs(value_of(waves)) ** 2 @ arriving[..., None])[..., 0] * is_open * ~followed
            room = (_MOST_MOIRE_PORTS - len(plates.ports)) // 2
            if not stray.sum(axis=1).max() > allowed or room < 1:
                lit = self._illuminated(plates, waves[:, rows], modelled)
                return plates, lit._replace(error=lit.error + (error + stray.sum(axis=1))[:, None]), forms
            by_order = stray.reshape(len(batch), -1, 2).sum(axis=-1)
            rising = np.argsort(by_order.max(axis=0))
            is_needed = np.cumsum(by_order[:, rising], axis=1).max(axis=0) > _PORT_MARGIN * allowed
            added = np.isin(np.arange(2 * size) // 2, rising[is_needed][-room:])
            # A trapped order builds up, so a new port is taken to get back more than was sent there.
            strengths[rows[plates.ports]] = arriving.max(axis=0)
            strengths[added] = np.sqrt(stray.max(axis=0)[added])
            followed |= added
