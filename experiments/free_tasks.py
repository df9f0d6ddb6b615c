"""Design tasks in which the slabs themselves are free."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import rmopt
from experiments.common import example, job

# Seo et al., by reinforcement learning on 64 cells: silicon's index, and the efficiencies at 50°, 60°, 70°.
PUBLISHED = {
    900: (3.6350, (0.987, 0.997, 0.983)),
    1000: (3.5859, (0.969, 0.988, 0.947)),
    1100: (3.5517, (0.984, 0.871, 0.785)),
}
_PUBLISHED_SECONDS = 10


class Task(NamedTuple):
    name: str
    job: rmopt.Job
    goal: float | None  # the fitness to reach
    peer_seeds: int


def published_deflector(wavelength: int, angle: int, index: float) -> rmopt.Job:
    period = wavelength / np.sin(np.radians(angle))
    changes = {"lattice.period": period, "light.wavelength_nm": wavelength, "materials.Si.n": index}
    return job("deflector-freeform").replace(
        changes | {"constraints[0].min": period / 64, "search.seconds": _PUBLISHED_SECONDS}
    )


def _pair(parameters: dict[str, object]) -> rmopt.Job:
    bars = {"kind": "stripe", "material": "Si", "width": "fill * a"}
    return rmopt.Job(
        {
            "parameters": parameters,
            "lattice": {"period": "a", "harmonics": 21},
            "light": {"wavelength_nm": {"from": 1300, "to": 1700, "points": 48}},
            "materials": {"Si": {"n": 3.48}},
            "slabs": {"bars": {"layers": [{"thickness": "h", "material": "air", "shapes": [bars]}]}},
            "stack": {"items": [{"slab": "bars"}, {"slab": "bars", "gap": "g", "shift": "s * a"}]},
        }
    )


def hidden_pair(folder: Path, seed: int) -> rmopt.Job:
    """Match T of two identical gratings, whose period, fill, thickness, gap and shift are drawn at random."""
    ranges = {"a": (600, 900), "fill": (0.3, 0.7), "h": (150, 350), "g": (50, 600), "s": (0, 0.5)}
    rng = np.random.default_rng(1000 + seed)
    spectrum = rmopt.spectrum(_pair({name: rng.uniform(*ends) for name, ends in ranges.items()}))
    target = folder / f"pair{seed}.csv"
    np.savetxt(target, np.c_[spectrum.wavelength_nm, spectrum.T], delimiter=",", header="nm,T", comments="")
    free = _pair({name: {"min": low, "max": high} for name, (low, high) in ranges.items()})
    return free.replace({"objectives": [{"quantity": "T", "goal": "match", "target": target}]})


def tasks(folder: Path) -> Iterator[Task]:
    yield Task("`deflector-stripes`", job("deflector-stripes"), 0.869, 5)
    yield Task("`deflector-freeform`", job("deflector-freeform"), 0.955, 1)
    for wavelength, (index, efficiencies) in PUBLISHED.items():
        for angle, efficiency in zip((50, 60, 70), efficiencies):
            yield Task(
                f"{wavelength} nm to {angle}°", published_deflector(wavelength, angle, index), efficiency, 1
            )
    yield Task("Hidden pair, −RMS", hidden_pair(folder, 0), -1e-3, 1)
    yield Task("`nitride-filter`", example("nitride-filter"), None, 1)
