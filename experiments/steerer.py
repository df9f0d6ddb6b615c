"""The twisted beam steerer of Roy, Lou, Fan, Mayer and Lobet (arXiv 2412.11263), who reach 0.90.

Two touching gratings of ε = 4 in ε = 2, eight layers each, send normal light into the order (−1, +1), whose
angle follows the twist. Reciprocity suggests a lower one like the upper one, but turned over.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

import rmopt
from experiments.common import duration, table

_LAYERS = 8
_SLANT = 125  # nm from one layer to the next: near the Bragg tilt of the first order
_ORDER = (-1, 0, 1, 0)
_DESIGNED_AT = [6, 18, 30, 42, 54]  # degrees: the middles of five equal parts
_JUDGED_AT = np.arange(0.5, 60)
_LAST_OPEN = 59.3
_FIRST_STEP = 0.02  # of each range


def _grating(name: str, parameters: dict[str, Any]) -> dict[str, Any]:
    """Adds its free values to `parameters`. The middles of their ranges make slanted bars."""
    layers = []
    for n in range(_LAYERS):
        depth, width, center = (f"{name}_{key}{n}" for key in ("depth", "width", "center"))
        parameters[depth] = {"min": 20, "max": 580}
        parameters[width] = {"min": 20, "max": 980}
        parameters[center] = {"min": -n * _SLANT - 400, "max": -n * _SLANT + 400}
        stripe = {"kind": "stripe", "material": "high", "width": width, "center": center}
        layers.append({"thickness": depth, "material": "low", "shapes": [stripe]})
    return {"layers": layers}


def steerer(harmonics: int = 9, evaluations: int = 700) -> rmopt.Job:
    parameters: dict[str, Any] = {"twist": 30}
    slabs = {name: _grating(name, parameters) for name in ("upper", "lower")}
    lower = {"slab": "lower", "flip": True, "mirror": True, "twist": "twist"}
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
            "slabs": slabs,
            "stack": {"items": [{"slab": "upper"}, lower]},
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


def searched(seed: int) -> rmopt.Job:
    """By `run_design` at five twists. It moves the resonances between those, where they still cost."""
    return rmopt.run_design(steerer(), seed=seed, library=None, workers=1).job()


def climbed(seed: int, steps: int = 1200) -> rmopt.Job:
    """By Adam on `gradient`, from the middle of each range, with three new twists at every step."""
    job, rng = steerer(), np.random.default_rng(seed)
    free = {name: each for name, each in job.tables["parameters"].items() if isinstance(each, dict)}
    low, high = np.array([[each["min"], each["max"]] for each in free.values()]).T
    place, (mean, mean_square) = np.full(len(free), 0.5), np.zeros((2, len(free)))
    for step in range(1, steps + 1):
        twists = ((np.arange(3) + rng.random(3)) * _LAST_OPEN / 3).clip(0.3)
        trial = job.replace({"objectives[0].parameters": {"twist": twists}})
        found = rmopt.gradient(trial, dict(zip(free, low + place * (high - low))), workers=1).gradient
        slope = np.array([found[name][0] for name in free]) * (high - low)
        slope /= max(1.0, float(np.linalg.norm(slope)))  # a twist that hits a sharp line must not lead
        mean, mean_square = 0.9 * mean + 0.1 * slope, 0.99 * mean_square + 0.01 * slope**2
        direction = mean / (1 - 0.9**step) / (np.sqrt(mean_square / (1 - 0.99**step)) + 1e-9)
        place = (place + _FIRST_STEP * (1 - step / steps) * direction).clip(0, 1)
    values = {f"parameters.{name}": each for name, each in zip(free, low + place * (high - low))}
    return job.replace(values | {"objectives": []})


def row(method: Callable[[int], rmopt.Job], seed: int) -> list[object]:
    started = time.process_time()
    design = method(seed)
    seconds = time.process_time() - started
    judged = (f"{mean_efficiency(design, harmonics):.3f}" for harmonics in (9, 21))
    return [method.__name__, seed, *judged, duration(seconds)]


def run() -> None:
    runs = (searched, 0), (climbed, 0), (climbed, 1), (climbed, 2)
    header = ["Method", "Seed", "At 9 harmonics", "At 21", "CPU time"]
    table("The twisted beam steerer: the mean over 60 twists", header, (row(*each) for each in runs))
