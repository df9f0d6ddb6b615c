"""Many angles in one batch of the exact solver, and the wide-angle mirror over several seeds."""

import tempfile
import time
from functools import partial

import numpy as np

import rmopt
from experiments.common import duration, example, side_by_side, table
from rmopt.scoring.exact import exact_responder, exact_responses

_DENSE = {"from": 0, "to": 20, "points": 201}


def fans(repeats: int = 5) -> None:
    rows = []
    for energies in (1, 5):
        job = example("wide-angle-mirror")
        job = job.replace({"light.wavelength_nm": np.linspace(1540, 1560, energies)})
        problem, stack = job.problem(), job.space.generic_stack
        together, apart = side_by_side(
            lambda problem=problem, stack=stack: problem.curves(exact_responder(problem, stack)),
            partial(problem.curves, partial(exact_responses, [stack])),
            repeats=repeats,
        )
        rows.append([energies, duration(apart), duration(together), f"{apart / together:.1f}×"])
    header = ["Energies", "Angle by angle", "In one batch", "Ratio"]
    table("One design at 21 angles and 2 polarisations, exactly", header, rows)


def mirror(seeds: int = 3) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as library:
        for seed in range(seeds):
            started = time.perf_counter()
            result = rmopt.run_design(example("wide-angle-mirror"), seed=seed, library=library)
            seconds = time.perf_counter() - started
            lights = ({"light.theta": _DENSE, "light.polarization": each} for each in "sp")
            dense = min(rmopt.spectrum(result.job().replace(each)).R.min() for each in lights)
            built = result.to_dict()["library"]["built"]
            rows.append([seed, f"{result.exact[0]:.4f}", f"{dense:.4f}", built, duration(seconds)])
    table("The wide-angle mirror", ["Seed", "Worst R", "At 201 angles", "Entries built", "Time"], rows)


def run() -> None:
    fans()
    mirror()
