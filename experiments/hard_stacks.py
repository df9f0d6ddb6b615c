"""Stacks that are hard for the fast evaluator: lossless, with 2 to 6 slabs under 100 nm apart."""

from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

import rmopt
from rmopt.structure.stack import Item, Orientation, Stack

_SLABS = 8  # different ones in a case


class Case(NamedTuple):
    """Stacks under one job's light."""

    job: rmopt.Job
    stacks: list[Stack]


def _layers(rng: np.random.Generator, period: float, is_2d: bool) -> list[dict[str, Any]]:
    """A patterned layer, alone or on an unpatterned one."""
    sizes = (period * rng.uniform(0.15, 0.42, 2)).round().tolist()
    if not is_2d:
        shape: dict[str, Any] = {"kind": "stripe", "width": 2 * sizes[0]}
    elif rng.random() < 0.5:
        shape = {"kind": "circle", "radius": sizes[0]}
    else:
        shape = {"kind": "ellipse", "radii": sizes, "angle": int(rng.integers(90))}
    filling = str(rng.choice(["air", "glass"]))
    patterned, plain = ({"thickness": int(rng.integers(60, 260)), "material": "core"} for _ in range(2))
    patterned["shapes"] = [shape | {"material": filling}]
    return [plain, patterned] if rng.random() < 0.5 else [patterned]


def _case(rng: np.random.Generator, harmonics: int, is_2d: bool, light: dict[str, Any], count: int) -> Case:
    period, eps = [(300, 13.0), (500, 12.0), (600, 4.0), (900, 6.0)][rng.integers(4)]
    low, width = int(rng.integers(1200, 1500)), int(rng.choice([50, 300]))
    points = 150 if not is_2d else 64 if harmonics < 30 else 32
    job = rmopt.Job(
        {
            "lattice": {"period": [period, period] if is_2d else period, "harmonics": harmonics},
            "light": light | {"energy_mev": {"from": low, "to": low + width, "points": points}},
            "materials": {"core": {"eps": eps}, "glass": {"eps": 2.1}},
            "slabs": {f"slab{n}": {"layers": _layers(rng, period, is_2d)} for n in range(_SLABS)},
            "stack": {
                "items": [{"slab": f"slab{n}"} for n in range(_SLABS)],
                "below": str(rng.choice(["air", "air", "glass"])),
            },
        }
    )
    every = job.stack()

    def item(is_first: bool) -> Item:
        """One gap in ten is zero, and one shift in five; half of the other gaps crowd towards contact."""
        gap = rng.choice([0.0, rng.uniform(0, 100), 100 * rng.random() ** 3], p=[0.1, 0.45, 0.45])
        shift = rng.uniform(0, period, 2) * (1, is_2d) * (rng.random() > 0.2)
        slab, flip = every.items[rng.integers(_SLABS)].slab, bool(rng.integers(2))
        return Item(slab, 0.0 if is_first else float(gap), tuple(shift.tolist()), Orientation(flip))

    sizes = rng.integers(2, 7, count)
    return Case(job, [replace(every, items=tuple(item(n == 0) for n in range(size))) for size in sizes])


def hard_cases(seed: int) -> list[Case]:
    """8,000 stacks of gratings and 2,000 of membranes, in s and p light, normal and oblique."""
    rng = np.random.default_rng(seed)
    lights = [{"polarization": each, "theta": theta} for each, theta in product("sp", (0, 17))]
    kinds = [*[(23, False, 250)] * 6, (15, False, 300), (41, False, 200)]
    kinds += [(21, True, 150), (21, True, 150), (21, True, 150), (45, True, 50)]
    return [
        _case(rng, harmonics, is_2d, light, count) for harmonics, is_2d, count in kinds for light in lights
    ]
