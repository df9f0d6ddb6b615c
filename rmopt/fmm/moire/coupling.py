"""The waves in the gaps of a twisted stack, on given sets of orders."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rmopt.base.units import Array
from rmopt.fmm.matrices import traced_solve
from rmopt.fmm.moire.scatterer import BOTTOM, TOP, Arriving, Scattered, Scatterer


class Crossing(NamedTuple):
    """The orders that are kept in one gap."""

    orders: Array
    phases: Array  # exp(i·kz·thickness), [energy, (order, xy)]


def scattered_waves(
    runs: Sequence[Scatterer], gaps: Sequence[Crossing], from_above: Arriving, from_below: Arriving
) -> list[Scattered]:
    """What leaves each run, once all round trips in the gaps are summed.

    In each gap, d is the wave that leaves the run above and u the one that arrives there. All that lies
    below makes u = M·d + o. With the run's own reflection r, (1 − r·M)·d = (what it lets through) + r·o.
    """
    if not gaps:
        return [runs[0].scattered([from_above, from_below])]
    mirror = runs[-1].quadrant(TOP, gaps[-1].orders, TOP, gaps[-1].orders)
    offset = runs[-1].scattered([from_below]).waves(TOP, gaps[-1].orders)
    steps: list[tuple[Array, Array, Array, Array]] = []
    for index, (orders, phases) in reversed(list(enumerate(gaps))):
        run = runs[index]
        mirror, offset = phases[:, :, None] * mirror * phases[:, None, :], phases[:, :, None] * offset
        reflection = run.quadrant(BOTTOM, orders, BOTTOM, orders)
        loop, returning = np.eye(2 * len(orders)) - reflection @ mirror, reflection @ offset
        if index == 0:
            down = traced_solve(loop, run.scattered([from_above]).waves(BOTTOM, orders) + returning)
            break
        upper = gaps[index - 1].orders
        solved = traced_solve(
            loop, np.concatenate([run.quadrant(BOTTOM, orders, TOP, upper), returning], axis=2)
        )
        through, extra = solved[:, :, : 2 * len(upper)], solved[:, :, 2 * len(upper) :]
        steps.insert(0, (through, extra, mirror, offset))
        upward = run.quadrant(TOP, upper, BOTTOM, orders)
        offset = upward @ (mirror @ extra + offset)
        mirror = run.quadrant(TOP, upper, TOP, upper) + upward @ (mirror @ through)

    on_top, on_bottom = [from_above], []
    for index, (orders, phases) in enumerate(gaps):
        if index:
            through, extra, mirror, offset = steps[index - 1]
            down = through @ on_top[-1].waves + extra
        on_bottom.append(Arriving(BOTTOM, orders, mirror @ down + offset))
        on_top.append(Arriving(TOP, orders, phases[:, :, None] * down))
    return [run.scattered(faces) for run, *faces in zip(runs, on_top, [*on_bottom, from_below])]
