"""What an entry costs at many harmonics, when it stores only the channels that can cross a gap."""

import tempfile
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np

from experiments.common import Fast, duration, job, moved, random_bilayers, side_by_side, table
from rmopt.base.workers import one_blas_thread
from rmopt.fmm.solver import solve
from rmopt.library.store import Library
from rmopt.structure.stack import Stack

HARMONICS = (121, 441, 901)
_STACKS = 128
_CHECKED_ENERGIES = 4


def _worst_error(fast: Fast, index: int, stack: Stack) -> float:
    """Against the exact solver with every channel, where the estimate is largest and at even steps."""
    reflectance, transmittance, estimate = (values[index] for values in fast())
    spots = np.append(np.linspace(0, len(estimate) - 1, _CHECKED_ENERGIES - 1).astype(int), estimate.argmax())
    exact = solve(stack, fast.outlets.at(spots), [fast.incident])[0]
    found = [reflectance[spots], transmittance[spots]]
    return float(np.abs(np.subtract(found, [exact.efficiency(side) for side in "RT"])).max())


def run() -> None:
    bilayers = random_bilayers(_STACKS)
    bilayers[0] = moved(bilayers[0], 100.0, (0.0, 0.0))  # the hardest: every hidden order adds in phase
    evaluators, rows = [], []
    with one_blas_thread():
        Fast(job("paper-stack"), [job("paper-stack").stack()])  # loads the kernels
        for harmonics in HARMONICS:
            case = job("bilayer-2d").replace({"lattice.harmonics": harmonics})
            stacks = [replace(stack, lattice=case.space.lattice) for stack in bilayers]
            with tempfile.TemporaryDirectory() as folder:
                tracemalloc.start()
                fast = Fast(case, stacks, Library(Path(folder)))
                peak = tracemalloc.get_traced_memory()[1]
                tracemalloc.stop()
                size = sum(path.stat().st_size for path in Path(folder).iterdir())
            estimate = fast()[2].max(axis=1)
            evaluators.append(fast)
            rows.append(
                [
                    harmonics,
                    len(fast.evaluator.outlets.basis.lattice.orders),
                    f"{size / 1e6:.1f} MB",
                    duration(fast.library_seconds),
                    duration(fast.first_call_seconds),
                    f"{peak / 1e6:.0f} MB",
                    f"{_worst_error(fast, 0, stacks[0]):.0e}",
                    f"{estimate[0]:.0e}",
                    int((estimate > case.tolerance).sum()),
                ]
            )
        times = side_by_side(*evaluators, repeats=5)
    header = ["Harmonics", "Kept", "Entry", "Build", "Tables and first call", "Peak of arrays"]
    table(
        f"`bilayer-2d` at many harmonics: {_STACKS} stacks with gaps from 100 to 1,000 nm",
        [*header, "Error at 100 nm", "Its estimate", "Flagged", "Per spectrum"],
        [[*row, duration(time / _STACKS)] for row, time in zip(rows, times)],
    )
