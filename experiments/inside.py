"""Where the light goes: the fast evaluator against the exact solver, and what a probe costs."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np

import rmopt
from experiments.common import duration, seconds, table
from rmopt.base.units import Array
from rmopt.library.store import Library
from rmopt.scoring.direct import DirectScorer
from rmopt.scoring.exact import exact_responder
from rmopt.scoring.fast import fast_scorer
from rmopt.surrogates.slab import model_obstacle

Table = dict[str, Any]
_SLABS, _ITEMS, _DESIGNS = 3, 3, 30
_PROBES: dict[str, Table] = {
    "A in the first item": {"quantity": "A", "item": 1},
    "A in the middle item": {"quantity": "A", "item": 2},
    "A in one material": {"quantity": "A", "material": "core0"},
    "Intensity in mid-gap": {"quantity": "intensity", "item": 2},
    "Intensity on a slab's face": {"quantity": "intensity", "item": 3, "height": 0},
}


def _random_job(rng: np.random.Generator, is_2d: bool, light: Table, media: Table) -> rmopt.Job:
    """Three slabs of weakly or strongly absorbing silicon or nitride, in any order, gap, shift and flip."""
    period, eps = [(300, 13.0), (500, 12.0), (600, 4.0), (700, 6.0)][rng.integers(4)]

    def slab(number: int) -> Table:
        size = round(period * rng.uniform(0.15, 0.42))
        shape = {"kind": "circle", "radius": size} if is_2d else {"kind": "stripe", "width": 2 * size}
        layer = {"thickness": int(rng.integers(60, 260)), "material": f"core{number}"}
        return {"layers": [layer | {"shapes": [shape | {"material": "air"}]}]}

    names, along = [f"slab{number}" for number in range(_SLABS)], {"min": 0, "max": period}
    item = {
        "slab": {"choices": names},
        "gap": {"min": 20, "max": 400},
        "shift": [along, along] if is_2d else along,
    }
    cores = {f"core{n}": {"eps": f"{eps}+{10 ** rng.uniform(-3, -0.5):.3g}j"} for n in range(_SLABS)}
    job = rmopt.Job(
        {
            "lattice": {"period": [period, period] if is_2d else period, "harmonics": 21},
            "light": light | {"energy_mev": {"from": 1300, "to": 1400, "points": 16 if is_2d else 48}},
            "materials": cores | {"glass": {"eps": 2.1}},
            "slabs": {name: slab(number) for number, name in enumerate(names)},
            "stack": {"items": [item] * _ITEMS} | media,
            "objectives": [each | {"goal": "maximize"} for each in _PROBES.values()],
        }
    )
    if model_obstacle(job.problem()):  # a plate with diffracted orders, where only absorption is served
        return job.replace(
            {"objectives": [each for each in job.tables["objectives"] if each["quantity"] == "A"]}
        )
    return job


def _random_jobs(rng: np.random.Generator) -> Iterator[rmopt.Job]:
    for is_2d, polarization, theta in product((False, False, True), "sp", (0, 17)):
        plate = {"material": "glass", "thickness": 1e6}
        surroundings: list[Table] = [{}, {"below": "glass"}, {"substrate": plate}]
        for media in surroundings:
            yield _random_job(rng, is_2d, {"polarization": polarization, "theta": theta}, media)


def _misses(job: rmopt.Job, rng: np.random.Generator) -> Array:
    """[miss or estimate, probe, design]: the largest of each spectrum, relative where a value passes 1."""
    problem = job.problem()
    genomes, (view,) = rng.random((_DESIGNS, len(problem.space.genes))), problem.views
    scorer = fast_scorer(problem, Library(None))
    (fast,) = scorer.responder(scorer.populations(genomes))(view)
    exact = np.array(
        [exact_responder(problem, problem.device(each))(view)[0].readings[0] for each in genomes]
    )
    misses = (np.abs(fast.readings - exact) / np.maximum(exact, 1)).max(axis=1).T
    return np.array([misses, np.broadcast_to(fast.error.max(axis=1), misses.shape)])


def _accuracy() -> None:
    rng = np.random.default_rng(0)
    found = [_misses(job, rng) for job in _random_jobs(rng)]
    by_probe = (
        np.hstack([each[:, at] for each in found if at < each.shape[1]]) for at in range(len(_PROBES))
    )
    rows = [
        [
            name,
            len(miss),
            f"{np.median(miss):.0e}",
            f"{miss.max():.1e}",
            (estimate > 1e-3).sum(),
            ((estimate <= 1e-3) & (miss > 2e-3)).sum(),
            f"{np.mean(miss <= 2 * estimate):.1%}",
        ]
        for name, (miss, estimate) in zip(_PROBES, by_probe)
    ]
    header = ["Quantity", "Stacks", "Median", "Worst", "Flagged", "Beyond 2e-3, unflagged", "Within estimate"]
    table("The fast evaluator against the exact solver: the largest miss of each spectrum", header, rows)


def _two_gratings() -> rmopt.Job:
    """The upper one holds two absorbers."""

    def slab(host: str, guest: str) -> Table:
        stripe = {"kind": "stripe", "material": guest, "width": 190}
        return {"layers": [{"thickness": 120, "material": host, "shapes": [stripe]}]}

    return rmopt.Job(
        {
            "lattice": {"period": 500, "harmonics": 21},
            "light": {"wavelength_nm": 900, "theta": 20, "polarization": "p"},
            "materials": {"core": {"eps": "13+0.03j"}, "dye": {"eps": "3+0.4j"}},
            "slabs": {"upper": slab("core", "dye"), "lower": slab("core", "air")},
            "stack": {"items": [{"slab": "upper"}, {"slab": "lower", "gap": 160, "shift": 70}]},
        }
    )


def _cpu_seconds(scorer: Callable[[Array], object], genomes: Array) -> float:
    """The best of several runs, per design."""
    return seconds(partial(scorer, genomes), 7, time.process_time) / len(genomes)


def _costs() -> None:
    goals: dict[str, Table] = {
        "A of the whole stack": {"quantity": "A"},
        "A in one item": {"quantity": "A", "item": 2},
        "Intensity in mid-gap": {"quantity": "intensity", "item": 2},
        "A in one of a layer's two absorbers": {"quantity": "A", "material": "dye"},
    }
    free = {
        "light.wavelength_nm": {"from": 850, "to": 950, "points": 48},
        "stack.items[1].gap": {"min": 100, "max": 400},
    }
    genomes, rows = np.random.default_rng(0).random((2000, 1)), []
    for name, goal in goals.items():
        problem = _two_gratings().replace(free | {"objectives": [goal | {"goal": "maximize"}]}).problem()
        direct, fast = duration(_cpu_seconds(DirectScorer(problem), genomes[:16])), "not served"
        if not model_obstacle(problem):
            fast = duration(_cpu_seconds(fast_scorer(problem, Library(None)), genomes))
        rows.append([name, direct, fast])
    table("One design of two gratings: 21 harmonics, 48 energies", ["Objective", "Direct", "Library"], rows)


def _grating_under_a_gap(rng: np.random.Generator) -> rmopt.Job:
    """Of silica, nitride or silicon under p light."""
    period, eps = rng.choice([300, 500, 700]), rng.choice([2.1, 4.0, 12.0])
    stripe = {"kind": "stripe", "material": "air", "width": round(period * rng.uniform(0.25, 0.75))}
    layer = {"thickness": int(rng.integers(50, 200)), "material": "core", "shapes": [stripe]}
    light = {"wavelength_nm": rng.uniform(800, 1100), "theta": rng.uniform(0, 30), "polarization": "p"}
    return rmopt.Job(
        {
            "lattice": {"period": int(period), "harmonics": 21},
            "light": light,
            "materials": {"core": {"eps": f"{eps}+0.02j"}},
            "slabs": {"grating": {"layers": [layer]}},
            "stack": {"items": [{"slab": "grating", "gap": 100}]},
        }
    )


def _near_a_face(gratings: int = 30) -> None:
    """The limit is the value at 321 harmonics or, on the face, Aitken's from 81, 161 and 321."""
    rng, rows = np.random.default_rng(0), []
    jobs = [_grating_under_a_gap(rng) for _ in range(gratings)]
    for height in (0, 1, 5):
        misses, estimates = [], []
        for job in jobs:
            found = [
                rmopt.intensity(job.with_harmonics(count), 1, height=height, workers=1)
                for count in (21, 41, 81, *[161] * (height == 0), 321)
            ]
            a, b, limit = (each.intensity[0] for each in found[-3:])
            limit -= (limit - b) ** 2 / (limit - 2 * b + a) if height == 0 else 0
            misses += [abs(each.intensity[0] - limit) / max(each.intensity[0], 1) for each in found[:3]]
            estimates += [each.truncation_error[0] for each in found[:3]]
        ratios = np.divide(estimates, misses)
        cells = f"{np.median(misses):.2%}", f"{np.mean(ratios >= 1):.0%}", f"{np.median(ratios):.1f}"
        rows.append([f"{height} nm", *cells, f"{np.max(misses, where=ratios < 1, initial=0):.2%}"])
    header = ["Height", "Median error", "Within the estimate", "Median estimate / error", "Worst beyond it"]
    table(f"An intensity near {gratings} gratings, each at 21, 41 and 81 harmonics", header, rows)


def run() -> None:
    _accuracy()
    _costs()
    _near_a_face()
