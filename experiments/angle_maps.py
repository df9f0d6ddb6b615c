"""Maps of 100 angles × 150 energies from an empty library, against meent and the exact solver."""

import tempfile
import time
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np

import rmopt
from experiments import peers
from experiments.common import duration, job, seconds, table
from experiments.speed import peer_seconds
from rmopt.fmm.truncation import Truncation

ANGLES = 100
_TARGETS = {"paper-stack": 300, "bilayer-2d": 100}  # times meent


def _timed_map(case: rmopt.Job, library: Path) -> tuple[float, rmopt.Spectrum]:
    started = time.perf_counter()
    found = rmopt.spectrum(case, "coupled", library=library, workers=1)
    return time.perf_counter() - started, found


def _misses(case: rmopt.Job, found: rmopt.Spectrum, count: int) -> tuple[float, float]:
    """The largest error in R or T and its largest share of the estimate.

    Half of the points are random, and half are those with the largest estimates, which lie on sharp lines.
    """
    estimate = found.error_estimate
    chosen = [
        *np.random.default_rng(0).choice(estimate.size, count // 2),
        *np.argsort(-estimate, None)[: count // 2],
    ]
    misses = []
    for at in zip(*np.unravel_index(chosen, estimate.shape)):
        assert found.theta is not None
        light = {"theta": float(found.theta[at[0]]), "energy_mev": float(found.energy_mev[at[1]])}
        exact = rmopt.spectrum(rmopt.Job(case.tables | {"light": light}), workers=1)
        misses.append(max(abs(exact.R[0] - found.R[at]), abs(exact.T[0] - found.T[at])))
    return max(misses), float(np.max(misses / np.maximum(estimate.ravel()[chosen], 1e-9)))


def _row(name: str, angles: int, folder: Path) -> list[str]:
    plain, is_small = job(name), name == "paper-stack"
    case = plain.replace({"light.theta": {"from": 0, "to": 30, "points": angles}})
    repeats, meent = 5 if is_small else 1, partial(peers.meent_solver, theta=15.0)
    # In turns, so that a slow spell of the machine hits all three alike.
    theirs = whole = bare = np.inf
    for _ in range(repeats):
        one_angle = peer_seconds(meent, plain.stack(), plain.light.energies, 150 if is_small else 3)[0]
        theirs = min(theirs, angles * one_angle)
        whole = min(whole, _timed_map(case, Path(tempfile.mkdtemp(dir=folder)))[0])
        library = Path(tempfile.mkdtemp(dir=folder))
        with patch.object(Truncation, "other_counts", []):
            taken, found = _timed_map(case, library)
        bare = min(bare, taken)
    with patch.object(Truncation, "other_counts", []):
        again = seconds(partial(_timed_map, case, library), repeats) if is_small else np.nan
        worst, share = _misses(case, found, 200 if is_small else 40)
    return [
        f"`{name}`",
        duration(theirs),
        f"{duration(bare)}, {theirs / bare:,.0f}×",
        f"{duration(whole)}, {theirs / whole:,.0f}×",
        f"{_TARGETS[name]}×",
        duration(again) if is_small else "",
        f"{worst:.0e}",
        f"{share:.2f}",
        str((found.error_estimate == 0).sum()),
        f"{sum(each.stat().st_size for each in library.glob('*.h5')) / 1e6:.1f} MB",
    ]


def run(angles: int = ANGLES, names: tuple[str, ...] = tuple(_TARGETS)) -> None:
    """meent solves some energies at 15°, and its time is scaled to the map. It has no truncation estimate."""
    with tempfile.TemporaryDirectory() as folder:
        warm_up = job("paper-stack").replace({"light.theta": [0, 1, 2]})
        rmopt.spectrum(warm_up, "coupled", library=None, workers=1)  # loads the kernels
        rows = [_row(name, angles, Path(folder)) for name in names]
    header = ["Job", "meent, scaled", "From an empty library", "With the truncation estimate", "Target"]
    header += [
        "From its entries",
        "Largest error",
        "Share of the estimate",
        "Points solved exactly",
        "Entries",
    ]
    table(f"Maps of {angles} angles from 0° to 30° × 150 energies, on one core", header, rows)
