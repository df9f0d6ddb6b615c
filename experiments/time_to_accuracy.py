"""How long each solver takes to bring R of a 2D slab within 1e-2 and 1e-3 of its converged value."""

import multiprocessing
import time
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection
from typing import NamedTuple

import numpy as np
import psutil

from experiments import peers, suite
from experiments.common import duration, table
from rmopt.base.units import HC
from rmopt.base.workers import one_blas_thread
from rmopt.fmm import pattern, sectors, symmetry
from rmopt.fmm.response import Outlets
from rmopt.fmm.solver import solve
from rmopt.fmm.truncation import at_harmonics
from rmopt.scoring.exact import basis_for

TOLERANCES = (1e-2, 1e-3)
_POINTS = 16  # of the spectrum that is timed
_COUNTS = [side**2 for side in range(3, 43, 2)]
_LONGEST = 3.0  # seconds for one energy, after which a solver is given no more harmonics
_PATIENCE = 180  # seconds for one count, after which a peer is taken to hang
_FINE, _COARSE = 600, 60  # pixels; meent's continuous series needs only a raster that the walls lie on
_PEERS = {
    "meent": peers.meent_solver,
    "ikarus": peers.ikarus_solver,
    "grcwa": peers.grcwa_solver,
    "fmmax": peers.fmmax_solver,
}
# A wavelength away from any pole, one on a resonance, and the coarsest exact raster.
_WAVELENGTHS = {
    "Rectangular holes": (700, 880, _COARSE),
    "Silicon blocks": (3000, 1820, 40),
    "Round holes in silicon": (2500, 1820, _FINE),
    "Nitride membrane": (1500, 1250, _FINE),
    "Triangular holes": (2200, 1630, _FINE),
    "A pentagon with no symmetry": (2000, 1200, _FINE),
    "A pixel map with no symmetry": (2000, 1280, 10),
    "Gold discs, infrared": (3000, 1110, _FINE),
}


class Trial(NamedTuple):
    harmonics: int
    reflectances: list[float]  # off and on resonance
    seconds: float  # for the spectrum
    lone_seconds: float  # for one energy


def _case(name: str) -> suite.Case:
    return next(case for case in suite.crossed() if case.name == name)


def _best_time(work: Callable[[], object]) -> float:
    """Quick work is repeated, since other work on the machine only ever adds time."""
    times: list[float] = []
    while len(times) < 5 and sum(times) < 0.3:
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def _our_trials(name: str) -> Iterator[Trial]:
    job, wavelengths = _case(name).job, np.array(_WAVELENGTHS[name][:2])

    def reflectances(count: int, nm: np.ndarray) -> list[float]:
        for cached in (
            pattern._fixed_pattern,
            sectors.order_table,
            sectors.hidden_orders,
            symmetry.blocks_of,
        ):
            cached.cache_clear()  # so that every run pays for its set-up
        stack = at_harmonics(job.stack(), count)
        outlets = Outlets.of(basis_for(stack, job.basis()), stack.media, HC / nm)
        return solve(stack, outlets, [outlets.basis.incident(job.light)])[0].efficiency("R").tolist()

    reflectances(49, spectrum := np.linspace(*wavelengths, _POINTS))  # loads the kernels
    for count in _COUNTS:
        lone = _best_time(lambda count=count: reflectances(count, wavelengths[1:]))
        whole = _best_time(lambda count=count: reflectances(count, spectrum))
        yield Trial(
            len(at_harmonics(job.stack(), count).lattice.orders),
            reflectances(count, wavelengths),
            whole,
            lone,
        )


def _peer_trials(name: str, peer: str) -> Iterator[Trial]:
    """A peer solves each energy afresh, so one is timed. Its raster, set-up and compiling are not."""
    off, on, exact_raster = _WAVELENGTHS[name]
    for count in _COUNTS:
        reflectance = _PEERS[peer](
            at_harmonics(_case(name).job.stack(), count), exact_raster if peer == "meent" else _FINE
        )
        found = [reflectance(off)]
        lone = _best_time(lambda solver=reflectance, found=found: found.append(solver(on)))
        yield Trial(count, found[:2], _POINTS * lone, lone)


def _serve(name: str, solver: str, pipe: Connection) -> None:
    """In a process of its own, on one core, which JAX would not keep to otherwise."""
    if hasattr(process := psutil.Process(), "cpu_affinity"):
        process.cpu_affinity(process.cpu_affinity()[:1])
    with one_blas_thread():
        for trial in _our_trials(name) if solver == "rmopt" else _peer_trials(name, solver):
            pipe.send(trial)
            pipe.recv()


def _first_within(trials: list[Trial], column: int, true: float, tolerance: float) -> Trial | None:
    """The next count must be within the tolerance too, or this one was luck."""
    is_within = [abs(trial.reflectances[column] - true) <= tolerance for trial in trials]
    return next((trial for trial, *both in zip(trials, is_within, is_within[1:]) if all(both)), None)


def _trials(name: str, solver: str, is_done: Callable[[list[Trial]], bool]) -> list[Trial]:
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    (process := context.Process(target=_serve, args=(name, solver, theirs))).start()
    theirs.close()
    trials: list[Trial] = []
    while len(trials) < len(_COUNTS) and ours.poll(_PATIENCE):
        trials.append(ours.recv())
        if is_done(trials) or trials[-1].lone_seconds > _LONGEST:
            break
        ours.send(None)
    process.kill()
    return trials


class _Goal(NamedTuple):
    column: int
    true: float
    tolerance: float


def _rows(name: str) -> Iterator[tuple[list[str], float, float]]:
    """With the ratios for the spectrum and for one energy: lower bounds, where no peer arrives."""
    case = _case(name)
    reference, nm = suite.reference(case), case.job.tables["light"]["wavelength_nm"]
    goals = [
        _Goal(column, reference.values[0, nm.index(wavelength)], tolerance)
        for column, wavelength in enumerate(_WAVELENGTHS[name][:2])
        for tolerance in TOLERANCES
        if reference.doubt[nm.index(wavelength)] < tolerance / 2
    ]
    found: dict[str, list[Trial]] = {}

    def fastest(goal: _Goal) -> tuple[Trial | None, str]:
        reached = [(_first_within(found[peer], *goal), peer) for peer in found if peer != "rmopt"]
        return min(reached, key=lambda each: each[0].seconds if each[0] else np.inf, default=(None, ""))

    def is_done(trials: list[Trial]) -> bool:
        """Each goal is reached, or another peer has been faster at it."""
        return len(trials) > 1 and all(
            _first_within(trials, *goal)
            or ((best := fastest(goal)[0]) and best.seconds < trials[-1].seconds / 2)
            for goal in goals
        )

    for solver in ("rmopt", *_PEERS):
        found[solver] = _trials(name, solver, is_done)
    for goal in goals:
        ours, (theirs, peer) = _first_within(found["rmopt"], *goal), fastest(goal)
        beyond = "" if theirs else "over "
        best = theirs or min(
            (found[each][-1] for each in _PEERS if found[each]), key=lambda each: each.seconds
        )
        ratios = (best.seconds / ours.seconds, best.lone_seconds / ours.lone_seconds) if ours else (0.0, 0.0)
        cells = [
            name,
            ("off", "on")[goal.column],
            f"{goal.tolerance:g}",
            f"{duration(ours.seconds)} ({ours.harmonics})" if ours else "not reached",
            f"{peer}, {duration(best.seconds)} ({best.harmonics})"
            if theirs
            else f"none in {duration(best.seconds)}",
            *(f"{beyond}{ratio:.{int(ratio < 10)}f}×" for ratio in ratios),
        ]
        yield cells, *ratios


def run() -> None:
    ratios = []

    def rows() -> Iterator[list[str]]:
        for name in _WAVELENGTHS:
            for cells, *own in _rows(name):
                ratios.append(own)
                yield cells

    header = [
        "Structure",
        "Resonance",
        "Error",
        "rmopt (harmonics)",
        "The fastest peer",
        "Ratio",
        "For one energy",
    ]
    table(f"Time for {_POINTS} energies at a given error in R", header, rows())
    (median, lone_median), (least, lone_least) = np.median(ratios, axis=0), np.min(ratios, axis=0)
    print(f"\nMedian {median:.0f}×, least {least:.1f}×. One energy: {lone_median:.1f}×, {lone_least:.1f}×.")
