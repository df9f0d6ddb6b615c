"""The waves in the gaps of a twisted stack, on given sets of orders."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rmopt.base.units import Array
from rmopt.fmm.matrices import grouped_product, traced_solve
from rmopt.fmm.moire.scatterer import BOTTOM, TOP, Arriving, Scattered, Scatterer
from rmopt.fmm.moire.sectors import Sectors


class Crossing(NamedTuple):
    """The orders that are kept in one gap."""

    sectors: Sectors
    phases: Array  # exp(i·kz·thickness), [energy, (leader, xy)]


class _Below(NamedTuple):
    """All that lies below a gap's top: the wave d that goes down there comes back as mirror·d + offset."""

    mirror: Array
    offset: Array

    def behind(self, phases: Array) -> "_Below":
        return _Below(
            self.mirror * (phases[:, :, None] * phases[:, None, :]), phases[:, :, None] * self.offset
        )

    def __call__(self, down: Array) -> Array:
        return self.mirror @ down + self.offset


def _round_trips(run: Scatterer, sectors: Sectors, below: _Below) -> tuple[Array, Array]:
    """With the reflection r of the `run` above a gap, (1 − r·mirror)·d = (what it lets through) + r·offset.

    These are the matrix and the last term.
    """
    reflection = run.quadrant(BOTTOM, sectors, BOTTOM, sectors)
    groups = sectors.groups(run.placement.blocks(sectors.orders))
    loop = np.eye(reflection.shape[-1]) - grouped_product(reflection, groups, below.mirror)
    return loop, reflection @ below.offset


def scattered_waves(
    runs: Sequence[Scatterer], gaps: Sequence[Crossing], from_above: Arriving, from_below: Arriving
) -> list[Scattered]:
    """What leaves each run, once all round trips in the gaps are summed."""
    if not gaps:
        return [runs[0].scattered([from_above, from_below])]
    first, last = gaps[0].sectors, gaps[-1].sectors
    emitted = last.gathered(runs[-1].scattered([from_below]).waves(TOP, last.orders))
    belows = [_Below(runs[-1].quadrant(TOP, last, TOP, last), emitted).behind(gaps[-1].phases)]
    steps: list[tuple[Array, Array]] = []  # d in each later gap is through·(the wave on its run) + extra
    for run, (upper, phases), (lower, _) in reversed(list(zip(runs[1:], gaps, gaps[1:]))):
        loop, returning = _round_trips(run, lower, belows[0])
        solved = traced_solve(
            loop, np.concatenate([run.quadrant(BOTTOM, lower, TOP, upper), returning], axis=-1)
        )
        through, extra = solved[..., : phases.shape[1]], solved[..., phases.shape[1] :]
        upward = run.quadrant(TOP, upper, BOTTOM, lower)
        mirror = run.quadrant(TOP, upper, TOP, upper) + upward @ (belows[0].mirror @ through)
        steps.insert(0, (through, extra))
        belows.insert(0, _Below(mirror, upward @ belows[0](extra)).behind(phases))

    loop, returning = _round_trips(runs[0], first, belows[0])
    launched = first.gathered(runs[0].scattered([from_above]).waves(BOTTOM, first.orders))
    down = traced_solve(loop, launched + returning)
    on_top, on_bottom = [from_above], []
    for (sectors, phases), below in zip(gaps, belows):
        crossed = phases[:, :, None] * down
        on_bottom.append(Arriving(BOTTOM, sectors.orders, sectors.spread(below(down))))
        on_top.append(Arriving(TOP, sectors.orders, sectors.spread(crossed)))
        if steps:
            through, extra = steps.pop(0)
            down = through @ crossed + extra
    return [run.scattered(faces) for run, *faces in zip(runs, on_top, [*on_bottom, from_below])]
