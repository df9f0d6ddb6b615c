"""Tensors and sheets: how they converge, what they cost, and whether the truncation estimate covers them."""

from functools import partial
from typing import Any

import numpy as np

import rmopt
from experiments.common import duration, powers, side_by_side, table

_GRAPHENE = {"graphene": {"fermi_mev": 400, "damping_mev": 3}}
_PLASMON = {"energy_mev": {"from": 105, "to": 135, "points": 13}, "polarization": "p"}
_RANDOM_STRUCTURES = 12  # of each kind


def _layer(thickness: float, kind: str, **sizes: Any) -> dict[str, Any]:
    return {"thickness": thickness, "material": "air", "shapes": [{"kind": kind, "material": "m", **sizes}]}


def _job(layers: list[Any], material: Any, period: Any, light: dict[str, Any], harmonics: int) -> rmopt.Job:
    """A pattern of one material, on glass."""
    return rmopt.Job(
        {
            "lattice": {"period": period, "harmonics": harmonics},
            "light": light,
            "materials": {"m": material, "glass": {"eps": 2.25}},
            "slabs": {"slab": {"layers": layers}},
            "stack": {"below": "glass", "items": [{"slab": "slab"}]},
        }
    )


def _plasmons() -> None:
    rows = []
    for name, layer, period, counts, converged in (
        ("Ribbons", _layer(0, "stripe", width=100), 200, (11, 21, 31, 51), 121),
        ("Discs", _layer(0, "circle", radius=50), [200, 200], (45, 101, 225, 441), 1000),
        ("Squares", _layer(0, "rectangle", size=[100, 100]), [200, 200], (45, 101, 225, 441), 1000),
    ):
        job = partial(_job, [layer], _GRAPHENE, period, _PLASMON)
        reference = powers(job(converged))
        rows.append(
            [name, *(f"{np.abs(powers(job(n)) - reference).max():.0e} at {n}" for n in counts), converged]
        )
    table(
        "Graphene's plasmon: the largest error in R and T, at so many harmonics",
        ["", *[""] * 4, "Against"],
        rows,
    )


def _costs() -> None:
    light = {"wavelength_nm": {"from": 700, "to": 800, "points": 32}, "theta": 20, "phi": 30}
    materials = [{"n": 2.2}, *({"n": [2.1, 2.2, 2.3], "tilt": tilt, "azimuth": 20} for tilt in (0, 30))]
    rows = []
    for name, layer, period, harmonics in (
        ("Stripes, 21 harmonics", _layer(200, "stripe", width=250), 500, 21),
        ("Pillars, 69 harmonics", _layer(200, "circle", radius=150), [500, 500], 69),
    ):
        jobs = (_job([layer], each, period, light, harmonics) for each in materials)
        plain, *others = side_by_side(*(partial(powers, each) for each in jobs), repeats=3)
        rows.append([name, duration(plain / 32), *(f"× {each / plain:.1f}" for each in others)])
    table("The time of one energy, in conical light", ["", "Isotropic", "In-plane axes", "Tilted axes"], rows)


def _coverage(structures: int) -> None:
    rng, rows = np.random.default_rng(0), []
    for is_sheet in (False, True):
        for period, count, converged in ((400, 21, 81), ([400, 400], 45, 185)):
            ratios = []
            for _ in range(structures):
                size, material = rng.uniform(120, 320), _GRAPHENE
                energy = 112 * (100 / size) ** 0.5 if is_sheet else rng.uniform(1200, 2200)
                if not is_sheet:
                    material = {
                        "n": rng.uniform(1.5, 3.2, 3).tolist(),
                        "tilt": rng.uniform(0, 90),
                        "azimuth": rng.uniform(0, 180),
                    }
                shape = (
                    {"kind": "stripe", "width": size}
                    if period == 400
                    else {"kind": "circle", "radius": size / 2}
                )
                layer = _layer(0 if is_sheet else rng.uniform(50, 300), **shape)
                light = {"energy_mev": [energy, 1.08 * energy], "polarization": "p"}
                job = partial(_job, [layer], material, period, light)
                found = rmopt.spectrum(job(count), "exact")
                ratios += list(
                    found.truncation_error / np.abs([found.R, found.T] - powers(job(converged))).max(axis=0)
                )
            name = f"{'Sheets' if is_sheet else 'Tensors'}, {np.size(period)}D, {count} against {converged}"
            rows.append(
                [name, f"{np.sum(np.array(ratios) >= 1)} of {len(ratios)}", f"{np.median(ratios):.1f}"]
            )
    table("The truncation estimate on random structures", ["", "Covered", "Median estimate / error"], rows)


def run() -> None:
    _plasmons()
    _costs()
    _coverage(_RANDOM_STRUCTURES)
