"""The twisted beam steerer of Roy, Lou, Fan, Mayer and Lobet (arXiv 2412.11263), who reach 0.90.

Two touching gratings of ε = 4 in ε = 2, eight layers each, send normal light into the order (−1, +1), whose
angle follows the twist. Reciprocity suggests that the lower one be the upper one turned over.
"""

import time
from typing import Any

import numpy as np

import rmopt
from experiments.common import duration, table

_LAYERS = 8
_ORDER = (-1, 0, 1, 0)
_DESIGNED_AT = [6, 18, 30, 42, 54]  # degrees: the middles of five equal parts
_JUDGED_AT = np.arange(0.5, 60)


def steerer(harmonics: int = 9, evaluations: int = 700) -> rmopt.Job:
    parameters: dict[str, Any] = {"twist": 30, "slant": {"min": 0, "max": 250}}
    layers = []
    for n in range(_LAYERS):
        parameters[f"depth{n}"] = {"min": 50, "max": 500}
        parameters[f"width{n}"] = {"min": 100, "max": 900}
        parameters[f"offset{n}"] = {"min": -150, "max": 150}
        stripe = {
            "kind": "stripe",
            "material": "high",
            "width": f"width{n}",
            "center": f"offset{n} - {n} * slant",
        }
        layers.append({"thickness": f"depth{n}", "material": "low", "shapes": [stripe]})
    lower = {"slab": "grating", "flip": True, "mirror": True, "twist": "twist"}
    objective = {
        "quantity": "T",
        "goal": "maximize",
        "order": list(_ORDER),
        "parameters": {"twist": _DESIGNED_AT},
    }
    return rmopt.Job(
        {
            "parameters": parameters,
            "lattice": {"period": 1000, "harmonics": harmonics},
            "light": {"wavelength_nm": 1010, "polarization": "unpolarized"},
            "materials": {"low": {"eps": 2}, "high": {"eps": 4}},
            "slabs": {"grating": {"layers": layers}},
            "stack": {"items": [{"slab": "grating"}, lower]},
            "objectives": [objective],
            "search": {"evaluations": evaluations, "verify": 1, "islands": 1, "tolerance": 0.005},
        }
    )


def mean_efficiency(design: rmopt.Job, harmonics: int) -> float:
    """Over every degree of twist. The order closes at 59.35°, and counts as zero beyond."""
    found = []
    for twist in _JUDGED_AT:
        orders = rmopt.spectrum(
            design.replace({"stack.items[1].twist": twist, "lattice.harmonics": harmonics})
        ).orders
        found.append(orders[_ORDER].T[0] if _ORDER in orders else 0.0)
    return float(np.mean(found))


def run(seeds: int = 1) -> None:
    rows = []
    for seed in range(seeds):
        started = time.perf_counter()
        result = rmopt.run_design(steerer(), seed=seed, library=None, workers=1)
        seconds = time.perf_counter() - started
        judged = (f"{mean_efficiency(result.job(), harmonics):.3f}" for harmonics in (9, 21))
        rows.append([seed, f"{result.exact[0]:.3f}", *judged, duration(seconds)])
    header = ["Seed", "At the five twists, 9 harmonics", "At 60 twists, 9 harmonics", "The same, 21", "Time"]
    table("The twisted beam steerer", header, rows)
