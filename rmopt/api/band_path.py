"""A stack's resonances along a path of wavevectors, from entries over k or from the exact solver."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from rmopt.api.coupled_poles import Builder, on_kept_channels
from rmopt.base.units import Array
from rmopt.fmm.basis import Basis
from rmopt.fmm.truncation import at_harmonics
from rmopt.library.plan import EntryPlan
from rmopt.resonance.derived import at_fixed_k
from rmopt.resonance.model import lowest_orders
from rmopt.resonance.paths import KPath, Span, Wavevector
from rmopt.resonance.scans import Scan, buries_modes, forwards
from rmopt.resonance.stack_poles import Resonator
from rmopt.resonance.twisted_poles import resonator_for
from rmopt.structure.lattice import as_vector
from rmopt.structure.materials import analytic
from rmopt.structure.stack import Stack

_ACCURACY = 1e-9  # of the entries, whose series must reach into the complex plane
_TOLERANCE = 1e-4  # by which they hide orders


def model_obstacle(stack: Stack, window: Span) -> bool:
    """Whether entries over k would be wrong for this stack's poles, or of no use."""
    parts = [part for each in stack.materials for part in each.parts]
    has_plasmons = any(part.is_sheet or (part.eps(np.array(window)).real < 0).any() for part in parts)
    slabs = [item.slab for item in stack.items]
    is_patterned = any(layer.shapes for slab in slabs for layer in slab.layers)
    return (
        has_plasmons
        or stack.is_twisted
        or not is_patterned
        or any(buries_modes(each, window) for each in slabs)
    )


def _line(start: Array, end: Array) -> tuple[KPath, Span]:
    """A line through k = 0 is measured from there, so that all paths along it share entries."""
    length = float(np.hypot(*(end - start)))
    unit = forwards(as_vector((end - start) / length)) if length else (1.0, 0.0)
    across = abs(unit[0] * start[1] - unit[1] * start[0]) > 1e-12 * np.abs([start, end]).max()
    origin = start if across else np.zeros(2)
    low, high = sorted(float((each - origin) @ unit) for each in (start, end))
    return KPath("line", Wavevector(as_vector(origin)), Wavevector(unit)), (low, high)


@dataclass(frozen=True)
class BandPath:
    """`corners` are [corner, xy] in rad/nm. With `build`, poles come from entries over the `window`."""

    stack: Stack
    corners: Array
    basis_at: Callable[[Array], Basis]
    window: Span
    build: Builder | None = None

    @cached_property
    def marks(self) -> Array:
        """Each corner's distance along the path."""
        return np.cumsum([0, *np.linalg.norm(np.diff(self.corners, axis=0), axis=1)])

    def k(self, distance: Any) -> Array:
        return np.stack([np.interp(distance, self.marks, axis) for axis in self.corners.T], axis=-1)

    def with_harmonics(self, count: int, build: Builder | None) -> "BandPath":
        return replace(self, stack=at_harmonics(self.stack, count), build=build)

    def basis(self, distance: float) -> Basis:
        return replace(self.basis_at(self.k(distance)), lattice=self.stack.lattice)

    def exact(self, distance: float) -> Resonator:
        return resonator_for(self.stack, self.basis(distance), self.window)

    @cached_property
    def _legs(self) -> Sequence[tuple[Resonator, int]]:
        """For each straight part, the stack with its slabs' models over k, and the count of orders kept."""
        assert self.build is not None
        polarizations, legs = self.basis(0.0).polarizations, []
        for path, span in (_line(*ends) for ends in pairwise(self.corners)):
            scan = Scan(path, span, path.basis(self.stack.lattice, polarizations), polarizations)
            plan = replace(
                EntryPlan.for_stacks([self.stack], scan, self.window, _TOLERANCE), accuracy=_ACCURACY
            )
            legs.append((on_kept_channels(self.stack, plan, self.build), plan.kept))
        return legs

    def modelled(self, distance: float) -> Resonator:
        """The exact one, if there is no `build`."""
        if self.build is None:
            return self.exact(distance)
        over_k, kept = self._legs[int(np.searchsorted(self.marks[1:-1], distance))]
        basis, spacer = lowest_orders(self.basis(distance), kept), analytic(self.stack.media.spacer)
        along: Any = over_k.models
        return Resonator(
            over_k.stack, basis, {slab: at_fixed_k(model, basis, spacer) for slab, model in along.items()}
        )
