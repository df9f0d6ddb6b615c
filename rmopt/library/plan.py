"""Which entries a job uses: how many channels they store, and what closes the others."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from rmopt.base.units import HBAR_C
from rmopt.fmm.basis import Basis
from rmopt.fmm.bodies import joining_distance, needs_backings
from rmopt.library.entry import EntrySpec, accuracy_for, kept_steps
from rmopt.library.path_entry import PathSpec, Spec
from rmopt.resonance.model import modelled_as, padded
from rmopt.resonance.scans import Scan
from rmopt.structure.materials import Material
from rmopt.structure.stack import Backing, Backings, Media, Orientation, Slab, Stack

_SPECTRUM_SLACK = 100.0
_ROUGH_TOLERANCE, _ROUGH_ACCURACY = 3e-3, 1e-4  # as for a map that only judges the truncation
_CHEAP_CHANNELS = 256  # up to here an entry is small, so it keeps a margin for sharp lines
_SHARP_LINE_MARGIN = 1e-3
_GUIDED_MARGIN = 1.5  # a hidden order's |k| is this far beyond that of any wave in the densest material
_ABSORPTION = 3.0


@dataclass(frozen=True)
class EntryPlan:
    """All that the entries of one job and one direction of light, or one `scan` of directions, share."""

    basis: Basis
    spacer: Material
    window: tuple[float, float]
    accuracy: float
    kept: int = 0  # orders; zero for all
    scan: Scan | None = None
    slack: float = 1.0  # see `EntrySpec`
    hidden: float = field(default=0.0, compare=False)  # the importance of the orders that are not kept

    @classmethod
    def of(
        cls,
        light: Basis | Scan,
        media: Media,
        slabs: Iterable[Slab],
        window: tuple[float, float],
        tolerance: float,
        narrowest_gap: float,
    ) -> Self:
        basis, scan = (light.basis, light) if isinstance(light, Scan) else (light, None)
        stored, kept, hidden = replace(basis, polarizations=scan.stored) if scan else basis, 0, 0.0
        if kept_steps(stored):
            materials = frozenset(material for slab in slabs for material in slab.materials)
            scanned = scan and replace(scan, basis=stored)
            kept, hidden = _kept_orders(scanned or basis, media, materials, window, tolerance, narrowest_gap)
        return cls(basis, media.spacer, window, accuracy_for(tolerance), kept, scan, hidden=hidden)

    @classmethod
    def for_stacks(
        cls, stacks: Sequence[Stack], light: Basis | Scan, window: tuple[float, float], tolerance: float
    ) -> Self:
        """The stacks share their lattice and media."""
        slabs = (item.slab for stack in stacks for item in stack.items)
        return cls.of(light, stacks[0].media, slabs, window, tolerance, narrowest_gap_of(stacks))

    @classmethod
    def for_spectra(
        cls, stacks: Sequence[Stack], light: Basis | Scan, window: tuple[float, float], tolerance: float
    ) -> Self:
        """A spectrum whose estimate is too large is solved again, so it first tries rougher entries."""
        plan = cls.for_stacks(stacks, light, window, tolerance)
        if plan.scan is None:
            return replace(plan, slack=_SPECTRUM_SLACK)
        is_rough = tolerance >= _ROUGH_TOLERANCE and len(stacks) == 1
        return replace(
            plan, accuracy=_ROUGH_ACCURACY if is_rough else float(f"{_SPECTRUM_SLACK * plan.accuracy:.0e}")
        )

    def feels_backings(self, slab: Slab) -> bool:
        """Whether a slab has orders that are no channels of its entry."""
        return self.kept > 0 or needs_backings(slab, self.basis.lattice)

    def spec(self, slab: Slab, backings: Backings | None = None) -> Spec:
        """Without `backings`, the slab lies in the spacer."""
        backings = backings or (Backing(self.spacer), Backing(self.spacer))
        felt = backings if self.feels_backings(slab) else None
        if (spec := self._specs.get((slab, felt))) is None:
            spec = self._specs[slab, felt] = self._spec(slab, felt)
        return spec

    def _spec(self, slab: Slab, felt: Backings | None) -> Spec:
        if self.scan is None:
            return EntrySpec(
                slab, self.basis, self.spacer, self.window, self.accuracy, self.kept, felt, self.slack
            )
        scan, orders = self.scan, tuple(range(self.kept))
        is_measured = any(part.fit_error is not None for each in slab.materials for part in each.parts)
        # What the fits of measured materials miss is judged from a slightly different energy.
        window = padded(self.window) if is_measured else self.window
        return PathSpec(
            slab,
            self.basis.lattice,
            scan.path,
            window,
            scan.span,
            self.accuracy,
            orders,
            felt,
            scan.stored,
            self.slack,
        )

    @cached_property
    def _specs(self) -> dict[tuple[Slab, Backings | None], Spec]:
        """A sweep asks for the same few entries many times."""
        return {}

    def placed(self, stack: Stack, index: int) -> tuple[Spec, Orientation]:
        """An item's entry, and the orientation to apply to its model."""
        item, lattice = stack.items[index], self.basis.lattice
        slab, orientation = modelled_as(item.slab, item.orientation, self.basis)
        if not self.feels_backings(slab):
            return self.spec(slab), orientation
        depth = joining_distance(lattice) if needs_backings(slab, lattice) else 0.0
        above, below = (_within(backing, depth) for backing in stack.backings(index))
        return self.spec(slab, (below, above) if orientation.flip else (above, below)), orientation


def narrowest_gap_of(stacks: Sequence[Stack]) -> float:
    """Of the gaps between two scatterers. Under another medium than the spacer, a first gap is one."""
    media = stacks[0].media
    has_top_cavity = media.above != media.spacer and any(
        item.gap for stack in stacks for item in stack.items[:1]
    )
    first = 0 if has_top_cavity else 1
    return min((item.gap for stack in stacks for item in stack.items[first:]), default=np.inf)


def _within(backing: Backing, depth: float) -> Backing:
    """The film that reaches `depth` goes on without end, so that what lies further makes no new entry."""
    for count, (material, thickness) in enumerate(backing.films):
        if (depth := depth - thickness) <= 0:
            return Backing(material, backing.films[:count])
    return backing


@lru_cache(maxsize=64)
def _kept_orders(
    light: Basis | Scan,
    media: Media,
    materials: frozenset[Material],
    window: tuple[float, float],
    tolerance: float,
    narrowest_gap: float,
) -> tuple[int, float]:
    """The first of `kept_steps` that hides no order that matters, or zero; and the most that it hides.

    An order's importance is (k_core/|k|)³·exp(−Im kz·gap). The power is the fall of a dielectric pattern's
    intensity beyond k_core, the larger of the first ring's |G| and the wavenumber in the densest material.
    Away from sharp lines, R and T err by some 3% of the importance of the first hidden order. A metal's
    edges scatter further, so its powers are lower.

    What a lossy medium below takes from the closed orders is part of T. That adds about
    (k_core/|k|)·Im ε/|ε + 1|² to the importance.
    """
    energy = np.linspace(*window, 5)
    if isinstance(light, Scan):
        energy, t = (each.ravel() for each in np.meshgrid(energy, np.linspace(*light.span, 25)))
        basis, steps = light.at(energy, t), kept_steps(light.basis)
    else:
        basis, steps = light, kept_steps(light)
    k0, by_order = energy[:, None] / HBAR_C, slice(None, None, len(basis.polarizations))
    k = np.linalg.norm(basis.k_over_k0(energy).real, axis=-1) * k0
    parts = [part for each in materials for part in each.parts]
    eps = np.array([each.eps(energy) for each in (media.above, media.spacer, media.below, *parts)])
    densest = max(eps.real.max(), 1.0, *(each.eps(energy).real.max() for each in media.materials[3:]))
    k_densest = np.sqrt(densest) * k0
    k_core = np.maximum(k_densest, np.linalg.norm(basis.lattice.wavevectors[1]))
    has_metal = (eps[3:].real < 0).any() or any(each.is_sheet for each in parts)
    falloff = k_core / np.maximum(k, k_core)
    decay = np.exp(-basis.kz(media.spacer, energy).imag[:, by_order] * k0 * min(narrowest_gap, 1e12))
    crossing = decay * falloff ** (1 if has_metal else 3)
    loss = np.abs(eps[2].imag) / np.maximum(np.abs(eps[2] + 1), 1e-6) ** 2
    absorbed = _ABSORPTION * loss[:, None] * (1 if has_metal else falloff)
    importance = np.where(k < _GUIDED_MARGIN * k_densest, np.inf, crossing + absorbed).max(axis=0)
    for kept in steps if narrowest_gap > 0 else ():
        can_afford_more = 2 * kept * len(basis.polarizations) <= _CHEAP_CHANNELS
        if importance[kept:].max() <= tolerance * (_SHARP_LINE_MARGIN if can_afford_more else 1):
            return kept, float(importance[kept:].max())
    return 0, 0.0
