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


def _random_slabs(rng: np.random.Generator, harmonics: int, is_2d: bool) -> rmopt.Job:
    """Of silicon or nitride, with one open order or many."""
    period, eps = [(300, 13.0), (500, 12.0), (600, 4.0), (900, 6.0)][rng.integers(4)]
    return rmopt.Job(
        {
            "lattice": {"period": [period, period] if is_2d else period, "harmonics": harmonics},
            "light": {"energy_mev": 1300},
            "materials": {"core": {"eps": eps}, "glass": {"eps": 2.1}},
            "slabs": {f"slab{n}": {"layers": _layers(rng, period, is_2d)} for n in range(_SLABS)},
            "stack": {
                "items": [{"slab": f"slab{n}"} for n in range(_SLABS)],
                "below": str(rng.choice(["air", "air", "glass"])),
            },
        }
    )


def _papers_slabs(rng: np.random.Generator) -> rmopt.Job:
    """Those of `absorber` with no loss. Their lines are narrow, and those of different slabs coincide."""

    def layers() -> list[dict[str, Any]]:
        stripe = {"kind": "stripe", "material": "glass", "width": int(rng.integers(100, 201))}
        plain = {"thickness": int(rng.integers(120, 181)), "material": "core"}
        return [plain, {"thickness": 150, "material": "core", "shapes": [stripe]}]

    return rmopt.Job(
        {
            "lattice": {"period": 300, "harmonics": 23},
            "light": {"energy_mev": 1300},
            "materials": {"core": {"eps": 13.03}, "glass": {"eps": 2.106}},
            "slabs": {f"slab{n}": {"layers": layers()} for n in range(_SLABS)},
            "stack": {"items": [{"slab": f"slab{n}"} for n in range(_SLABS)]},
        }
    )


def _case(rng: np.random.Generator, job: rmopt.Job, light: dict[str, Any], points: int, count: int) -> Case:
    low, high = [(1300, 1350), (1250, 1550)][rng.integers(2)]
    job = job.replace({"light": light | {"energy_mev": {"from": low, "to": high, "points": points}}})
    every = job.stack()
    period, is_2d = every.lattice.vectors[0][0], every.lattice.dimensions == 2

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
    rng, cases = np.random.default_rng(seed), []
    for polarization, theta in product("sp", (0, 17)):
        light = {"polarization": polarization, "theta": theta}
        cases += [_case(rng, _papers_slabs(rng), light, 150, 300) for _ in range(4)]
        for harmonics, count in ((15, 250), (23, 250), (23, 200), (41, 100)):
            cases.append(_case(rng, _random_slabs(rng, harmonics, False), light, 150, count))
        for harmonics, points, count in ((21, 32, 160), (21, 32, 150), (21, 32, 150), (45, 16, 40)):
            cases.append(_case(rng, _random_slabs(rng, harmonics, True), light, points, count))
    return cases
