"""Sloped walls: error and time against the count of slices, and whether the estimate covers the error."""

from functools import partial
from typing import Any

import numpy as np

import rmopt
from experiments.common import duration, powers, side_by_side, table

_RANDOM_STRUCTURES = 12  # of each kind
_TRAPEZOID_ANGLE = float(np.degrees(np.arctan(1 / 6)))
_CRYSTAL = [[2.592, 0, -0.251], [0, 2.829, 0], [-0.251, 0, 2.592]]
_GOLD = "-25+1.6j"


def _layer(thickness: float, width: float, angle: float = 0.0, kind: str = "stripe") -> dict[str, Any]:
    size = {"width": width} if kind == "stripe" else {"radius": width / 2}
    shapes = [{"kind": kind, "material": "m", **size}]
    return {"thickness": thickness, "material": "air", "wall_angle": angle, "shapes": shapes}


def _staircase(thickness: float, width: float, angle: float, steps: int) -> list[dict[str, Any]]:
    depths = thickness * ((np.arange(steps) + 0.5) / steps - 0.5)
    return [_layer(thickness / steps, width + 2 * float(z * np.tan(np.radians(angle)))) for z in depths]


def _job(
    layers: list[Any], eps: Any, light: dict[str, Any], harmonics: int, accuracy: float = 0.01
) -> rmopt.Job:
    """A pattern of one material on glass, with a period of 600 nm."""
    period = 600 if layers[0]["shapes"][0]["kind"] == "stripe" else [600, 600]
    return rmopt.Job(
        {
            "lattice": {"period": period, "harmonics": harmonics, "accuracy": accuracy},
            "light": light,
            "materials": {"m": {"eps": eps}, "glass": {"eps": 2.25}},
            "slabs": {"slab": {"layers": layers}},
            "stack": {"below": "glass", "items": [{"slab": "slab"}]},
        }
    )


def _slices(job: rmopt.Job) -> int:
    return len(job.stack().placed_layers())


def _trapezoid() -> None:
    rows, layers = [], [_layer(600, 400, _TRAPEZOID_ANGLE)]
    for harmonics, accuracy in ((15, 1e-2), (21, 1e-2), (41, 1e-2), (41, 1e-3), (61, 1e-3)):
        light = {"wavelength_nm": 633}
        s_job = _job(layers, 2.829, light | {"theta": [0, 20]}, harmonics, accuracy)
        s = rmopt.spectrum(s_job, "exact").orders[0, 0].T[:, 0]
        p = rmopt.spectrum(
            _job(layers, _CRYSTAL, light | {"polarization": "p"}, harmonics, accuracy), "exact"
        )
        errors = (
            s - [0.585235, 0.575625],
            np.array([p.orders[m, 0].T[0] for m in (0, 1, -1)]) - [0.538165, 0.32251, 0.124722],
        )
        rows.append([harmonics, accuracy, _slices(s_job), *(f"{np.abs(each).max():.0e}" for each in errors)])
    header = ["Harmonics", "`accuracy`", "Slices", "s", "p, with xz terms"]
    table("The published trapezoid: the largest error in T", header, rows)


def _against_a_staircase() -> None:
    light = {"wavelength_nm": {"from": 1000, "to": 1300, "points": 8}, "theta": 10, "polarization": "p"}
    rows = []
    for angle in (5.0, 25.0):
        layers = [_layer(400, 250, angle)]
        reference = powers(_job(layers, 12, light, 91))
        for harmonics, accuracy in ((21, 1e-1), (21, 1e-2), (21, 1e-3), (41, 1e-2), (41, 1e-3)):
            sloped = _job(layers, 12, light, harmonics, accuracy)
            jobs = (sloped, _job(_staircase(400, 250, angle, _slices(sloped)), 12, light, harmonics))
            times = side_by_side(*(partial(powers, each) for each in jobs), repeats=2)
            errors = (np.abs(powers(each) - reference).max() for each in jobs)
            cells = (f"{error:.1e}, {duration(time / 8)}" for error, time in zip(errors, times))
            rows.append([f"{angle:g}°", harmonics, _slices(sloped), *cells])
    table(
        "Silicon bars in p light: the largest error against 91 harmonics, and the time of one energy",
        ["Walls", "Harmonics", "Slices", "`wall_angle`", "As many vertical layers"],
        rows,
    )


def _coverage(structures: int) -> None:
    rng, rows = np.random.default_rng(0), []
    for name, kind, polarization, count, converged, accuracy in (
        ("Bars, s", "stripe", "s", 21, 51, 1e-3),
        ("Bars, p", "stripe", "p", 21, 61, 1e-2),
        ("Gold bars, p", "stripe", "p", 15, 31, 1e-4),
        ("Cones", "circle", "p", 45, 185, 1e-2),
    ):
        ratios = []
        for _ in range(structures):
            eps = _GOLD if "Gold" in name else rng.uniform(2, 12)
            layers = [_layer(rng.uniform(50, 400), rng.uniform(100, 500), rng.uniform(-30, 30), kind)]
            wavelength = rng.uniform(650, 1400)
            light = {"wavelength_nm": [wavelength, 1.1 * wavelength], "polarization": polarization}
            found = rmopt.spectrum(_job(layers, eps, light, count), "exact")
            error = np.abs([found.R, found.T] - powers(_job(layers, eps, light, converged, accuracy)))
            ratios += list(found.truncation_error / error.max(axis=0))
        covered = f"{np.sum(np.array(ratios) >= 1)} of {len(ratios)}"
        rows.append([f"{name}, {count} against {converged}", covered, f"{np.median(ratios):.1f}"])
    table("The truncation estimate on random structures", ["", "Covered", "Median estimate / error"], rows)


def run() -> None:
    _trapezoid()
    _against_a_staircase()
    _coverage(_RANDOM_STRUCTURES)
