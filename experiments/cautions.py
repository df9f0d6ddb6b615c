"""How often the warning of a coarse grid is right, and how well the error of a material's fit is known."""

import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import rmopt
from experiments.common import table
from rmopt.base.units import Array
from rmopt.fmm.response import Outlets, Response
from rmopt.fmm.solver import solve
from rmopt.problem.missed_lines import missed_lines

_POINTS = (11, 31, 101, 301)
_MATERIALS = (
    {"eps": 12},
    {"eps": "13+0.03j"},
    {"eps": 4},
    {"eps": "4+0.05j"},
    {"database": "main/Si/Green-2008"},
    {"database": "main/Au/Johnson"},
)


def random_job(rng: np.random.Generator, material: dict[str, Any], window: tuple[float, float]) -> rmopt.Job:
    """One to three gratings on air or glass. Many have a Rayleigh threshold in the window."""
    period, count = rng.uniform(300, 900), int(rng.integers(1, 4))
    is_metal = "Au" in material.get("database", "")
    slabs = {
        f"slab{number}": {
            "layers": [
                {
                    "thickness": rng.uniform(20, 60 if is_metal else 400),
                    "material": "core",
                    "shapes": [
                        {"kind": "stripe", "material": "air", "width": period * 10 ** rng.uniform(-2, -0.15)}
                    ],
                }
            ]
        }
        for number in range(count)
    }
    items = [{"slab": name, "gap": rng.uniform(0, 400), "shift": rng.uniform(0, period)} for name in slabs]
    return rmopt.Job(
        {
            "lattice": {"period": period, "harmonics": 9},
            "light": {
                "energy_mev": list(window),
                "theta": rng.choice([0, rng.uniform(0, 30)]),
                "polarization": "s" if is_metal else str(rng.choice(["s", "p"])),
            },
            "materials": {"core": material, "glass": {"eps": 2.1}},
            "slabs": slabs,
            "stack": {"items": items, "below": str(rng.choice(["air", "glass"]))},
        }
    )


def _response(job: rmopt.Job, energy: Array) -> Response:
    stack, basis = job.stack(), job.basis()
    return solve(stack, Outlets.of(basis, stack.media, energy), [basis.incident(job.light)])[0]


def _swing(job: rmopt.Job, pole: complex) -> float:
    """Of R or T across a line."""
    across = _response(job, np.clip(pole.real + pole.imag * np.linspace(-3, 3, 13), *job.light.window))
    return max(float(np.ptp(across.efficiency(side))) for side in "RT")


def judged_grids(structures: int, seed: int = 0) -> Iterator[tuple[str, int, bool]]:
    """For random spectra: what the true poles say of the grid, its points, and whether it warns."""
    rng = np.random.default_rng(seed)
    for number in range(structures):
        low = rng.uniform(1200, 1700)
        window = (low, low + rng.choice([100, 200, 400]))
        job = random_job(rng, _MATERIALS[number % len(_MATERIALS)], window)
        poles = rmopt.poles(job, depth_mev=(window[1] - low) / 10).energy_mev
        poles = poles[poles.imag < 0]
        widths, swings = -2 * poles.imag, np.array([_swing(job, pole) for pole in poles])
        for points in _POINTS:
            in_steps = widths * (points - 1) / (window[1] - low)
            if (in_steps[swings > 0.1] < 0.5).any():
                truth = "a line under half a step wide, with a swing above 0.1"
            elif (in_steps[swings > 0.003] < 2).any():
                truth = "in between"
            else:
                truth = "every line over two steps wide"
            yield truth, points, bool(missed_lines(_response(job, np.linspace(*window, points))).any())


def fit_errors(structures: int, folder: Path, seed: int = 0) -> Array:
    """[true error or estimate, point] of fast spectra, on a table whose noise no fit can follow."""
    rng, nm = np.random.default_rng(seed), np.arange(700, 1100, 0.25)
    found = []
    for number in range(structures):
        noise = 10 ** rng.uniform(-4.5, -3) * rng.normal(size=(2, len(nm)))
        n, k = rng.uniform(1.8, 3.5) + 100 / nm + noise[0], np.abs(rng.choice([0, 0.01]) + noise[1])
        np.savetxt(
            path := folder / f"{number}.csv", np.c_[nm, n, k], delimiter=",", header="nm,n,k", comments=""
        )
        low = rng.uniform(1200, 1600)
        job = random_job(rng, {"file": str(path)}, (low, low + 100))
        job = job.replace({"light.energy_mev": {"from": low, "to": low + 100, "points": 200}})
        exact, fast = (
            rmopt.spectrum(job, method, library=None, workers=1) for method in ("exact", "coupled")
        )
        found.append([np.maximum(np.abs(exact.R - fast.R), np.abs(exact.T - fast.T)), fast.error_estimate])
    return np.hstack(found)


def run() -> None:
    with warnings.catch_warnings(), tempfile.TemporaryDirectory() as folder:
        warnings.simplefilter("ignore", rmopt.RmoptWarning)
        grids, (true, estimate) = list(judged_grids(180, seed=1)), fit_errors(12, Path(folder))

    def warned(truth: str, points: int) -> str:
        found = [is_warned for *kind, is_warned in grids if kind == [truth, points]]
        return f"{sum(found)} of {len(found)}"

    table(
        "Warnings about narrow lines",
        ["Spectra that draw a warning", *(f"{points} points" for points in _POINTS)],
        [
            [truth, *(warned(truth, points) for points in _POINTS)]
            for truth in sorted({each[0] for each in grids})
        ],
    )
    table(
        "The error of a material's fit",
        ["Fast points on noisy tables", "Largest error", "Within the estimate", "Median of estimate / error"],
        [
            [
                len(true),
                f"{true.max():.1e}",
                f"{(true <= estimate).mean():.1%}",
                f"{np.median(estimate / true):.0f}",
            ]
        ],
    )
