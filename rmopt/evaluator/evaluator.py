"""Spectra of whole populations from slab models alone."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations, pairwise, product
from typing import Any, NamedTuple

import numpy as np

from rmopt.base.units import Array
from rmopt.base.workers import thread_map
from rmopt.evaluator import chain, kernel
from rmopt.evaluator.cache import TableCache, Use
from rmopt.evaluator.population import Place, Population
from rmopt.evaluator.probing import Prober, Probing
from rmopt.evaluator.tables import Tabulator
from rmopt.evaluator.taps import Taps
from rmopt.fmm.response import Outlets, Response
from rmopt.packs.pack import address, empty_packs, fill_packs, to_packs
from rmopt.resonance.model import outlets_within
from rmopt.resonance.path_model import Model
from rmopt.structure.stack import Media, Orientation

_BARE = -1  # the member that stands for no slab at all: it carries an outer interface alone
_PLACES = [Place(*ends) for ends in product((False, True), repeat=2)]
_TILE, _LARGE_TILE = 32, 256  # candidates; the larger pays where tables are slow to bring into the cache
_MANY_CHANNELS = 100
_HIDDEN_FLUX = 3.0  # into a lossy medium below, relative to that of the outer half of the kept channels
_NO_TAPS = Taps(np.zeros((0, 0), np.int64), np.zeros((0, 0)), np.zeros(0, bool), 0, 0)


class _Incident(NamedTuple):
    """Amplitudes in the first channels of each side's outlet."""

    from_above: Array
    from_below: Array


class Evaluator:
    """`member` gives the slab and orientation of a population's number in a place, and `model` its model.

    Both are called only when a candidate first needs them. `share` is its part of the memory for tables.
    The models have the lowest `kept` orders, or all if that is zero, and so have the responses' outlets.
    With models over k, the outlets' basis gives each of their energies a wavevector of its own.
    """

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
        solved, outlets = outlets.basis, outlets_within(outlets, kept)
        self._has_hidden = outlets.basis.size < solved.size
        self.outlets, self.media, self.tolerance, self.narrowest_gap = (
            outlets,
            media,
            tolerance,
            narrowest_gap,
        )
        self._member = member
        self._tabulator = tabulator = Tabulator(outlets, media, narrowest_gap, tolerance, solved)
        has_more = len(tabulator.inner) < solved.size
        self._prober = probing and Prober(probing, outlets, media, tabulator.inner, has_more)
        self._cache = TableCache(tabulator, model, share)
        self._exponents = to_packs(1j * tabulator.kz)
        self._powers = to_packs(np.hstack([outlets.above.power, outlets.below.power]))
        repeats = np.append(
            False, np.isclose(tabulator.kz[:, 1:], tabulator.kz[:, :-1], rtol=1e-13, atol=0).all(axis=0)
        )
        self._kz_bound = np.abs(tabulator.kz).max(axis=0) * np.where(repeats, -1, 1)
        self._wavevectors = outlets.basis.lattice.wavevectors[outlets.basis.order]

    def __call__(self, population: Population, incident: Array, threads: int = 1) -> Response:
        """The response to one set of zero-order amplitudes.

        A candidate's result never depends on the others.
        """
        return self._response(population, _Incident(incident, np.zeros(0)), threads)

    def responses(
        self, population: Population, incidents: Sequence[Array], threads: int = 1
    ) -> list[Response]:
        return [self(population, each, threads) for each in incidents]

    def lit_through(self, population: Population, outlet: int, threads: int = 1) -> Response:
        """The response to a unit wave that comes in through one of the outlets, counted from those above."""
        return self._response(population, self._incident(np.eye(outlet + 1)[outlet]), threads)

    def mixed_readings(
        self, population: Population, ports: Array, alone: Array, coherency: Array, threads: int = 1
    ) -> Array:
        """What the probes read [candidate, energy, probe, wave] under light that comes through many outlets.

        Its `coherency` is [candidate, energy, wave, port, port], and `alone` [candidate, energy, probe, port]
        are the readings of `lit_through`. Two more runs give the interference of a pair of ports.
        """
        found = alone @ np.einsum("cewpp->cepw", coherency).real
        phases, units = self._entry_phases(population)[..., ports], np.eye(ports.max() + 1)[ports]
        for first, second in combinations(range(len(ports)), 2):
            mutual = (
                coherency[..., second, first] * (phases[..., second] * phases[..., first].conj())[..., None]
            )
            for turn in (1, 1j):
                if (weight := (mutual / turn).real).any():
                    incident = self._incident(units[first] + turn * units[second])
                    both = self._response(population, incident, threads).readings
                    found += (both - alone[..., first] - alone[..., second])[..., None] * weight[:, :, None]
        return found

    def _incident(self, amplitudes: Array) -> _Incident:
        """From those of the first outlets, counted from those above."""
        sides = np.split(amplitudes, [len(self.outlets.above.channels)])
        return _Incident(*(np.trim_zeros(each, "b") for each in sides))

    def _end_shifts(self, population: Population) -> tuple[Array, Array]:
        return population.shift[:, 0], population.shift[np.arange(len(population)), population.count - 1]

    def _entry_phases(self, population: Population) -> Array:
        """[candidate, energy, outlet]: what a unit wave has where the kernel takes it, at an end slab."""
        population, lead = self._with_top(population)
        above, below = (
            np.exp(1j * shift @ self._wavevectors[outlet.channels].T)[:, None]
            for shift, outlet in zip(self._end_shifts(population), (self.outlets.above, self.outlets.below))
        )
        above = above * np.exp(1j * lead[:, None, None] * self._tabulator.outer_kz)
        return np.concatenate([above, np.repeat(below, above.shape[1], axis=1)], axis=-1)

    def _response(self, population: Population, incident: _Incident, threads: int) -> Response:
        """The amplitudes' phases are right only if the incident waves are all in one order."""
        inner_gaps = population.gap[:, 1:][population.present[:, 1:]]
        if (inner_gaps < self.narrowest_gap).any() or not np.isfinite(inner_gaps).all():
            raise ValueError("a gap is not finite, or narrower than this evaluator was made for")
        items = population.member.shape[1]
        population, lead = self._with_top(population)
        tapped = self._prober and self._prober.tapped(population, population.member.shape[1] - items)
        above, below = self.outlets.above, self.outlets.below
        out = empty_packs(
            len(population), len(above.channels) + len(below.channels) + 1, self._tabulator.blocks
        )
        self._fill(out, population, incident, threads, tapped.taps if tapped else _NO_TAPS)
        values = self._values(out)
        reflected, transmitted = values[..., : len(above.channels)], values[..., len(above.channels) : -1]
        ends = self._end_shifts(population)
        for waves, outlet, shift, lit in zip((reflected, transmitted), (above, below), ends, incident):
            if (wavevectors := self._wavevectors[outlet.channels]).any():
                waves *= np.exp(-1j * shift @ wavevectors.T)[:, None]
            if len(lit) and wavevectors[len(lit) - 1].any():
                values[..., :-1] *= np.exp(1j * shift @ wavevectors[len(lit) - 1])[:, None, None]
        if lead.any():
            crossing = np.exp(1j * lead[:, None, None] * self._tabulator.outer_kz)
            reflected *= crossing
            if len(incident.from_above):
                values[..., :-1] *= crossing[..., len(incident.from_above) - 1, None]
        error = values[..., -1].real
        if self._has_hidden and len(below.channels) == self.outlets.basis.size:
            outer = slice(len(below.channels) // 2, None)
            flux = np.abs(transmitted[..., outer] ** 2 * below.power[:, outer]).sum(axis=-1)
            error = error + _HIDDEN_FLUX * flux
        response = Response(self.outlets, incident.from_above, reflected, transmitted, error)
        if not (self._prober and tapped):
            return response
        from_above, from_below = (float(np.vdot(each, each).real) for each in incident)
        return self._prober.with_readings(response, tapped, (from_above, from_below))

    def _values(self, out: Array) -> Array:
        """A view of the kernel's output as [candidate, energy, the outlets and then the error]."""
        return out.reshape(*out.shape[:2], -1).view(complex)[..., : len(self.outlets.energy)].mT

    def _with_top(self, population: Population) -> tuple[Population, Array]:
        """A first gap is a mere phase under the spacer's own medium, and a cavity under any other."""
        is_probed = self._prober is not None and self._prober.needs_first_gap(population)
        if (
            population.member.shape[1]
            and not is_probed
            and (self.media.above == self.media.spacer or not population.gap[:, 0].any())
        ):
            return population, population.gap[:, 0]
        if population.gap[:, :1].min(initial=np.inf) < self.narrowest_gap:
            raise ValueError("the first gap is narrower than this evaluator was made for")

        def padded(values: Array, first: int) -> Array:
            return np.concatenate(
                [np.full((len(values), 1, *values.shape[2:]), first, values.dtype), values], axis=1
            )

        bare = padded(population.member, _BARE), padded(population.gap, 0), padded(population.shift, 0)
        return Population(*bare, population.count + 1), np.zeros(len(population))

    def _use(self, key: int, share_tables: bool) -> Use:
        number, place = key // len(_PLACES), _PLACES[key % len(_PLACES)]
        slab, orientation = (None, Orientation()) if number == _BARE else self._member(number, place)
        return Use(slab, self._tabulator.form(orientation, place, share_tables), orientation.flip)

    def _fill(
        self, out: Array, population: Population, incident: _Incident, threads: int, taps: Taps
    ) -> None:
        position = np.arange(population.member.shape[1])
        is_first, is_last = position == 0, position == population.count[:, None] - 1
        # A member in a place is one integer, so that NumPy can find the distinct ones.
        keys = len(_PLACES) * population.member + np.ravel_multi_index((is_first, is_last), (2, 2))
        needed, where = np.unique(np.where(population.present, keys, keys[:, :1]), return_inverse=True)
        use_of = partial(self._use, share_tables=len(position) > 2)
        slots = self._cache.slots(needed.tolist(), use_of, divisible=len(population) > 1)
        if slots is None:
            for half in (slice(None, len(population) // 2), slice(len(population) // 2, None)):
                self._fill(
                    out[half],
                    population[half],
                    incident,
                    threads,
                    taps.of_candidates(half, self._tabulator.blocks),
                )
            return
        slots = slots[where.reshape(keys.shape)]
        setting = kernel.Setting(
            self._tabulator.blocks,
            self._tabulator.open_channels,
            len(self.outlets.above.channels),
            len(self.outlets.below.channels),
            len(incident.from_below),
            float(self.tolerance),
            address(self._exponents),
            address(self._powers),
            self._tabulator.decay_rate,
            self._tabulator.hidden_rate,
            self._kz_bound,
            self._wavevectors[self._tabulator.inner],
            self._cache.layouts,
            self._cache.couplings,
        )
        counts = np.ascontiguousarray(population.count, np.int64)
        gaps, shifts = (np.ascontiguousarray(values, float) for values in (population.gap, population.shift))

        def run(part: slice) -> None:
            scratch, memory = self._scratch(len(position), incident)
            kernel.evaluate(
                setting,
                scratch,
                slots[part],
                counts[part],
                gaps[part],
                shifts[part],
                address(out[part]),
                taps.of_candidates(part, self._tabulator.blocks),
            )
            del memory  # the kernel holds only addresses into it
            if not np.isfinite(out[part].sum()):
                values = self._values(out[part])
                broken = ~np.isfinite(values).all(axis=-1)
                values[broken] = np.append(np.zeros(values.shape[-1] - 1), np.inf)

        pieces = 1 if threads == 1 else min(24 * threads, -(-len(population) // _TILE))
        cuts = np.linspace(0, len(population), pieces + 1).astype(int)
        list(thread_map(run, [slice(*ends) for ends in pairwise(cuts)], threads))

    def _scratch(self, items: int, incident: _Incident) -> tuple[kernel.Scratch, Array]:
        n, above = len(self._tabulator.inner), len(self.outlets.above.channels)
        vector = 2 * max(n, above, len(self.outlets.below.channels))
        sizes = np.zeros((items + 1, chain.FIELDS), np.int64)
        sizes[:, chain.TO_LOWER : chain.MIRROR], sizes[1:items, chain.MIRROR :] = vector, n * n
        memory = empty_packs(sizes.sum())
        offsets = (sizes.cumsum() - sizes.ravel()).reshape(sizes.shape)
        faces = offsets + address(memory)
        faces[0, chain.STRONG], faces[0, chain.KEPT], faces[0, chain.ROWS] = (
            0,
            len(incident.from_above),
            above,
        )
        for place, waves in zip((chain.DOWN_WAVE, chain.UP_WAVE), incident):
            if len(waves):
                fill_packs(memory[None, offsets[0, place] :][:, : len(waves)], waves[None])
        tile = _TILE if n <= _MANY_CHANNELS else _LARGE_TILE
        terms, (weights, strengths) = np.empty((tile, items, 3, n)), np.ones((2, items + 1, n))
        return kernel.Scratch(faces, terms, weights, strengths), memory
