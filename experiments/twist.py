"""Twisted stacks: the exact solver and a search's candidates against a supercell, and the error estimate."""

import time
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import rmopt
from experiments.common import duration, side_by_side, table
from rmopt.base.units import Array
from rmopt.base.workers import Workers
from rmopt.fmm.response import Outlets, Response
from rmopt.fmm.solver import solve
from rmopt.library.store import Library
from rmopt.scoring.direct import DirectScorer
from rmopt.scoring.twisted import TwistedScorer, likely_specs
from rmopt.structure.lattice import rotation

_PERIOD = 1000.0
_SQUARE = _PERIOD * np.eye(2)
_HEXAGONAL = _PERIOD * np.array([[1, 0], [0.5, 0.75**0.5]])
# Each lattice, its twist, the vectors of the common cell, and counts of harmonics for one slab.
_PAIRS = {
    "Square, 36.87°": (_SQUARE, -np.degrees(np.arctan2(3, 4)), [[2, 1], [-1, 2]], (45, 121, 225)),
    "Hexagonal, 21.79°": (_HEXAGONAL, np.degrees(np.arccos(13 / 14)), [[1, 2], [-2, 3]], (37, 85, 151)),
}
_WAVELENGTHS = [1280.0, 1330.0, 1600.0]
_BAND = {"from": 1320, "to": 1330, "points": 16}
_CONVERGED = 441


def _job(
    cell: Array, slabs: list[list[dict[str, Any]]], lower: dict[str, Any], harmonics: int, **light: Any
) -> rmopt.Job:
    """Membranes of ε = 4, 200 nm thick, with these holes."""
    return rmopt.Job(
        {
            "lattice": {"vectors": cell, "harmonics": harmonics},
            "light": {"wavelength_nm": _WAVELENGTHS} | light,
            "materials": {"film": {"eps": 4}},
            "slabs": {
                name: {"layers": [{"thickness": 200, "material": "film", "shapes": shapes}]}
                for name, shapes in zip(("upper", "lower"), slabs)
            },
            "stack": {"items": [{"slab": "upper"}, {"slab": "lower", "gap": 300} | lower]},
        }
    )


def _holes(centers: Array) -> list[dict[str, Any]]:
    return [{"kind": "circle", "material": "air", "radius": 250, "center": center} for center in centers]


def twisted(cell: Array, twist: Any, harmonics: int, **light: Any) -> rmopt.Job:
    return _job(cell, [_holes(np.zeros((1, 2)))] * 2, {"twist": twist}, harmonics, **light)


def supercell(cell: Array, twist: float, indices: list[list[int]], harmonics: int, **light: Any) -> rmopt.Job:
    """With `harmonics` for each of the small cells in it."""
    vectors, points = indices @ cell, np.mgrid[-6:7, -6:7].reshape(2, -1).T @ cell

    def inside(centers: Array) -> Array:
        return centers[(np.abs(centers @ np.linalg.inv(vectors)) < 0.5).all(axis=1)]

    slabs = [_holes(inside(each)) for each in (points, points @ rotation(twist).T)]
    return _job(vectors, slabs, {}, harmonics * len(slabs[0]), **light)


def _response(job: rmopt.Job, tolerance: float = 1e-3) -> Response:
    stack, basis = replace(job.stack(), tolerance=tolerance), job.basis()
    return solve(stack, Outlets.of(basis, stack.media, job.light.energies), [basis.incident(job.light)])[0]


def _distance(first: Response, second: Response) -> Array:
    return np.abs([first.efficiency(side) - second.efficiency(side) for side in "RT"]).max(axis=0)


def against_supercell() -> None:
    rows = []
    for name, (cell, twist, indices, counts) in _PAIRS.items():
        converged = _response(twisted(cell, twist, _CONVERGED), 1e-4)
        for count in counts:
            jobs = twisted(cell, twist, count), supercell(cell, twist, indices, count)
            errors = [f"{_distance(_response(each), converged).max():.1e}" for each in jobs]
            own, plain = side_by_side(*(partial(_response, each) for each in jobs), repeats=2)
            per_energy = (duration(each / len(_WAVELENGTHS)) for each in (own, plain))
            rows.append([name, count, *errors, *per_energy, f"{plain / own:,.0f}×"])
    header = [
        "Pair",
        "Harmonics a slab",
        "Error, twisted",
        "Error, supercell",
        "Twisted",
        "Supercell",
        "Ratio",
    ]
    table("The exact solver against its own supercell, per energy", header, rows)


def _candidate_row(count: int, designs: int, library: Library) -> list[object]:
    cell, twist, indices, _ = _PAIRS["Square, 36.87°"]
    free = {
        "stack.items[1].gap": {"min": 300, "max": 800},
        "objectives": [{"quantity": "T", "goal": "maximize"}],
    }
    problem = twisted(cell, {"min": 31, "max": 44}, count, wavelength_nm=_BAND).replace(free).problem()
    rng, started = np.random.default_rng(0), time.perf_counter()
    genomes = rng.random((designs, 2))
    with Workers(1) as pool:
        library.build(likely_specs(problem), pool)
    scorer = TwistedScorer(problem, library)
    fast = scorer(genomes)
    set_up = time.perf_counter() - started

    def score_new_designs() -> None:
        """The scorer keeps the blocks of twists that it has met, which a search would not meet again."""
        scorer(genomes + rng.uniform(0, 1e-6, genomes.shape))

    one_energy = partial(_response, supercell(cell, twist, indices, count, wavelength_nm=1325))
    all_designs, plain = side_by_side(score_new_designs, one_energy, repeats=2)
    own, plain = all_designs / designs, plain * _BAND["points"]
    miss = np.abs(DirectScorer(problem)(genomes[:1]).values - fast.values[:1]).max()
    truncation = rmopt.spectrum(twisted(cell, twist, count, wavelength_nm=1325), workers=1).truncation_error
    times = map(duration, (set_up, own, plain))
    errors = (f"{each:.0e}" for each in (miss, fast.errors.max()))
    return [count, f"{np.max(truncation):.0e}", *times, f"{plain / own:,.0f}×", *errors]


def candidates(counts: tuple[int, ...] = (121, 225, 441), designs: int = 12) -> None:
    """The supercell solves one energy, and its time is scaled to the band."""
    header = ["Harmonics a slab", "Truncation error", "Set-up", "Fast", "Supercell", "Ratio"]
    rows = (_candidate_row(count, designs, Library(None)) for count in counts)
    table("One candidate with a free twist and gap, at 16 energies", [*header, "Off by", "Estimate"], rows)


def _random_bilayer(rng: np.random.Generator, is_1d: bool) -> rmopt.Job:
    twist, gap = rng.uniform(*[(1, 5), (5, 90)][rng.integers(2)]), rng.choice([0, 20, 60, 150, 300, 600])
    job = twisted(_SQUARE, twist, 21, wavelength_nm=_PERIOD / (rng.uniform(0.35, 1.1) + 0.013 * np.arange(8)))
    changes = {"materials.film.eps": rng.choice([2.25, 4, 12]), "stack.items[1].gap": gap}
    if is_1d:
        slits = [{"kind": "stripe", "material": "air", "width": rng.uniform(200, 700)}]
        changes |= {f"slabs.{name}.layers[0].shapes": slits for name in ("upper", "lower")}
        changes |= {"lattice": {"period": _PERIOD, "harmonics": 13}, "light.theta": rng.choice([0, 20])}
    return job.replace(changes | {"light.phi": rng.uniform(0, 90)})


def estimate(stacks: int = 40) -> None:
    rng, rows = np.random.default_rng(11), []
    for name, is_1d in (("Gratings", True), ("Hole arrays", False)):
        errors, estimates = [], []
        for job in (_random_bilayer(rng, is_1d) for _ in range(stacks)):
            response = _response(job)
            errors += _distance(response, _response(job, 1e-12)).tolist()
            estimates += response.error.tolist()
        true, stated = np.array(errors), np.array(estimates)
        is_resolved = true > 1e-8
        ratio, covered = np.median(stated[is_resolved] / true[is_resolved]), np.mean(true <= stated + 1e-8)
        rows.append(
            [name, len(true), f"{true.max():.0e}", f"{covered:.1%}", f"{ratio:.0f}×", (stated > 1e-3).sum()]
        )
    header = ["Slabs", "Points", "Largest error", "Covered", "Estimate over error, median", "Flagged"]
    table("The orders in the gap at a tolerance of 1e-3, against all orders", header, rows)


def run() -> None:
    against_supercell()
    candidates()
    estimate()
