"""The waves in the gaps of a twisted stack, on given sets of orders."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rmopt.base.units import Array
from rmopt.fmm.matrices import (
    Matrices,
    as_array,
    between,
    grouped_product,
    held,
    is_lanes,
    suits_lanes,
    times,
    traced_solve,
)
from rmopt.fmm.moire.scatterer import BOTTOM, TOP, Arriving, Scattered, Scatterer
from rmopt.fmm.moire.sectors import Sectors
from rmopt.fmm.smatrix import Quadrants


class Crossing(NamedTuple):
    """The orders that are kept in one gap."""

    sectors: Sectors
    phases: Array  # exp(i·kz·thickness), [energy, (leader, xy)]


class _Below(NamedTuple):
    """All that lies below a gap's top: the wave d that goes down there comes back as mirror·d + offset."""

    mirror: Matrices
    offset: Matrices

    def behind(self, phases: Array) -> "_Below":
        return _Below(between(phases, self.mirror, phases), times(phases, self.offset))

    def __call__(self, down: Matrices) -> Matrices:
        return self.mirror @ down + self.offset


def _round_trips(
    reflection: Matrices, groups: Array, mirror: Matrices, *launched: Matrices
) -> list[Matrices]:
    """(1 − reflection·mirror)⁻¹ times each of `launched`. The reflection couples only rows of one group."""
    if is_lanes(mirror):
        return reflection.grouped_product(groups, mirror).round_trips(*launched)
    loop = np.eye(mirror.shape[-1]) - grouped_product(reflection, groups, mirror)
    solved = traced_solve(loop, np.concatenate(launched, axis=-1))
    ends = np.cumsum([0, *(each.shape[-1] for each in launched)])
    return [solved[..., start:end] for start, end in pairwise(ends)]


def _in_one_sector(
    runs: Sequence[Quadrants],
    groups: Sequence[Array],
    phases: Sequence[Array],
    launched: Matrices,
    emitted: Matrices,
) -> list[tuple[Array, Array]]:
    """For each gap, the waves that arrive at the run above it and at the run below it.

    The first run has `launched` waves down into its gap, and the last has `emitted` waves up into its own.
    """
    belows = [_Below(runs[-1].top, emitted).behind(phases[-1])]
    steps: list[list[Matrices]] = []  # d in each later gap is through·(the wave on its run) + extra
    for run, own_groups, above in reversed(list(zip(runs[1:], groups[1:], phases))):
        below = belows[0]
        through, extra = _round_trips(
            run.bottom, own_groups, below.mirror, run.down, run.bottom @ below.offset
        )
        steps.insert(0, [through, extra])
        belows.insert(
            0, _Below(run.top + run.up @ (below.mirror @ through), run.up @ below(extra)).behind(above)
        )
    reflection, found = runs[0].bottom, []
    (down,) = _round_trips(reflection, groups[0], belows[0].mirror, launched + reflection @ belows[0].offset)
    for own_phases, below in zip(phases, belows):
        crossed = times(own_phases, down)
        found.append((as_array(below(down)), as_array(crossed)))
        if steps:
            through, extra = steps.pop(0)
            down = through @ crossed + extra
    return found


def scattered_waves(
    runs: Sequence[Scatterer], gaps: Sequence[Crossing], from_above: Arriving, from_below: Arriving
) -> list[Scattered]:
    """What leaves each run, once all round trips in the gaps are summed."""
    if not gaps:
        return [runs[0].scattered([from_above, from_below])]
    sectors, phases = [gap.sectors for gap in gaps], [gap.phases for gap in gaps]
    launched = sectors[0].gathered(runs[0].scattered([from_above]).waves(BOTTOM, sectors[0].orders))
    emitted = sectors[-1].gathered(runs[-1].scattered([from_below]).waves(TOP, sectors[-1].orders))
    quadrants = [_quadrants(run, faces) for run, faces in zip(runs, pairwise([None, *sectors, None]))]
    groups = [own.groups(run.placement.blocks(own.orders)) for run, own in zip(runs, sectors)]
    energies, size = len(phases[0]), max(each.shape[1] for each in phases)
    in_lanes = suits_lanes(energies, size) and any(
        is_lanes(own[0]) for run in quadrants for own in run if own
    )

    by_sector = []
    for number, sources in enumerate(zip(launched, emitted)):
        own_runs = [
            Quadrants._make(held(each[number], energies, in_lanes) if each else None for each in run)
            for run in quadrants
        ]
        by_sector.append(
            _in_one_sector(own_runs, groups, phases, *(held(each, energies, in_lanes) for each in sources))
        )
    on_top, on_bottom = [from_above], []
    for own, waves in zip(sectors, zip(*by_sector)):
        going_up, going_down = (own.spread(np.stack(each)) for each in zip(*waves))
        on_bottom.append(Arriving(BOTTOM, own.orders, going_up))
        on_top.append(Arriving(TOP, own.orders, going_down))
    return [run.scattered(faces) for run, *faces in zip(runs, on_top, [*on_bottom, from_below])]


def _quadrants(run: Scatterer, faces: tuple[Sectors | None, Sectors | None]) -> list[Sequence[Matrices]]:
    """In the order of `Quadrants`, each by sector. Those of a face with no gap are empty."""
    return [
        run.quadrant(out_face, leaving, in_face, arriving) if leaving and arriving else []
        for out_face, leaving in enumerate(faces)
        for in_face, arriving in enumerate(faces)
    ]
