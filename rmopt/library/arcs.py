"""The entries of a twisted stack: one for each block of each slab.

As a lattice turns, each of its G moves on a circle. So a block's entry runs along an arc, and serves every
twist that puts the block on it. Arcs are cut at fixed angles, so that jobs with other ranges share them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from rmopt.base.units import HBAR_C, Array
from rmopt.fmm.basis import Basis
from rmopt.fmm.moire.layout import Layout
from rmopt.fmm.moire.runs import Damped, Run
from rmopt.fmm.moire.selection import guided_eps
from rmopt.library.path_entry import PathSpec
from rmopt.library.plan import narrowest_gap_of
from rmopt.resonance.paths import KPath, Span, Wavevector
from rmopt.structure.lattice import Vector, as_vector
from rmopt.structure.stack import Backing, Slab, Stack
from rmopt.structure.twist import lattices_of

_ARC = 15.0  # degrees
_DIGITS = 13  # of a wavevector in rad/nm: rounding must not make two entries of one
_GUIDED_MARGIN = 1.3  # a hidden order's |k| is this far beyond that of any guided wave
_HIDDEN_SHARE = 0.1  # of the tolerance, that one hidden order may be worth
_ABSORPTION = 3.0


class OnArc(NamedTuple):
    spec: PathSpec
    t: float


@dataclass(frozen=True)
class ArcPlan:
    """All that the entries of one job share."""

    window: Span
    tolerance: float
    narrowest_gap: float
    turning: tuple[bool, bool]  # whether the twist of each lattice varies

    @classmethod
    def of(
        cls, stacks: Sequence[Stack], window: Span, tolerance: float, narrowest_gap: float | None = None
    ) -> Self:
        """For these stacks, or for all that they are a sample of."""
        pairs = [each.distinct for each in map(lattices_of, stacks)]
        twists = [{each[side].twist for each in pairs if side < len(each)} for side in range(2)]
        gap = min(narrowest_gap_of([each]) for each in stacks) if narrowest_gap is None else narrowest_gap
        return cls(window, tolerance, gap, (len(twists[0]) > 1, len(twists[1]) > 1))

    def has_arcs(self, light: Basis) -> bool:
        """Under oblique light, two lattices that both turn would need models over all of k."""
        return light.is_normal or not all(self.turning)

    def arc(self, layout: Layout, run: Run, offset: Array) -> OnArc:
        """The entry of a run's block at k + `offset`, which is in the run's own axes."""
        light, own = layout.light, layout.orders.sides[run.side]
        own_turns, other_turns = self.turning[run.side], self.turning[1 - run.side]
        direction = np.array(light.direction)

        def with_k(fixed: Array, along: Array) -> Wavevector:
            return Wavevector(_rounded(fixed + light.fixed_k * along), _rounded(light.sine * along))

        t: float | None
        if light.is_normal or not own_turns:  # at most the offset turns
            origin, arm = (
                with_k(0 * offset, direction @ own.turn),
                Wavevector(_rounded([np.hypot(*offset), 0])),
            )
            t = float(np.degrees(np.arctan2(offset[1], offset[0]))) if own_turns or other_turns else None
        else:  # seen from the run, the light turns along with it
            origin, arm, t = Wavevector(), with_k(offset @ own.turn.T, direction), -own.twist
        if t is None or not self.has_arcs(light) or arm == Wavevector():
            origin, arm, t, span = with_k(offset, direction @ own.turn), Wavevector(), 0.0, (0.0, 0.0)
        else:
            start = _ARC * np.floor(t / _ARC - 1e-9 * (t > 0)).item()  # a mirror line ends an arc
            span = (start, start + _ARC)
        return OnArc(_spec(self, run.stack, KPath("arc", origin, arm, light.medium), span), t)


def _rounded(vector: Sequence[float] | Array) -> Vector:
    return as_vector(np.round(vector, _DIGITS) + 0.0)


@lru_cache(maxsize=4096)
def _spec(plan: ArcPlan, run: Stack, path: KPath, span: Span) -> PathSpec:
    slab = Slab(tuple(item.slab.layers[0] for item in run.items), run.items[0].slab.name)
    above, below = (
        Backing(each.medium) for each in (run.media.above, run.media.below) if isinstance(each, Damped)
    )
    orders, accuracy = (
        _kept_orders(plan, run, path, span),
        3 * 10.0 ** int(np.floor(np.log10(plan.tolerance)) - 3),
    )
    return PathSpec(slab, run.lattice, path, plan.window, span, accuracy, orders, (above, below))


def _kept_orders(plan: ArcPlan, run: Stack, path: KPath, span: Span) -> tuple[int, ...]:
    """Those that matter anywhere on the arc, and the first ring. Their importance is as in `library.plan`."""
    energy, t = (each.ravel() for each in np.meshgrid(plan.window, np.linspace(*span, 5)))
    k0, g = energy[:, None] / HBAR_C, run.lattice.wavevectors
    k = np.linalg.norm(path.k(energy, t)[:, None] + g, axis=-1)  # [case, order]
    lengths = np.linalg.norm(g, axis=1)
    first_ring = lengths[1:].min(initial=np.inf)
    guided = np.sqrt(guided_eps(run, energy))[:, None] * k0
    falloff = np.maximum(guided, lengths[1:2].sum()) / np.maximum(k, 1e-300)
    has_metal = any((each.eps(energy).real < 0).any() for item in run.items for each in item.slab.materials)
    decay = np.sqrt(np.maximum(k**2 - run.media.spacer.eps(energy).real[:, None] * k0**2, 0.0))
    crossing = np.exp(-2 * decay * min(plan.narrowest_gap, 1e12)) * np.minimum(falloff, 1) ** (
        1 if has_metal else 3
    )
    below = run.media.below.eps(energy)[:, None]
    absorbed = _ABSORPTION * np.abs(below.imag) / np.abs(below + 1) ** 2 * np.minimum(falloff, 1)
    matters = (k < _GUIDED_MARGIN * guided) | (crossing + absorbed > _HIDDEN_SHARE * plan.tolerance)
    return tuple(np.flatnonzero(matters.any(axis=0) | (lengths <= first_ring * (1 + 1e-9))).tolist())
