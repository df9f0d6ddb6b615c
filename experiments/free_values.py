"""Whole design runs with free slabs, beside SciPy's optimisers on meent in equal time on equal cores."""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import tomli_w

import rmopt
from experiments import free_peers
from experiments.common import duration, table
from experiments.free_tasks import Task, tasks
from rmopt.base.workers import Workers
from rmopt.fmm.truncation import at_harmonics
from rmopt.scoring.exact import exact_scores
from rmopt.structure.stack import Stack

_SEEDS = range(5)


def _rechecked(job: rmopt.Job, stack: Stack, harmonics: int) -> float:
    """The fitness at twice the `harmonics`."""
    problem = replace(job.problem(), constraints=()).with_harmonics(2 * harmonics + 1)
    return float(exact_scores(problem, at_harmonics(stack, 2 * harmonics + 1)).fitness[0])


def design(job: rmopt.Job, folder: Path, seed: int) -> tuple[float, float]:
    """The command's seconds from start to end, and the peak memory of all its processes."""
    (path := folder / "job.toml").write_text(tomli_w.dumps(job.tables), encoding="utf-8")
    command = [
        sys.executable,
        "-m",
        "rmopt",
        "design",
        str(path),
        "--out",
        "out",
        "--overwrite",
        "--seed",
        str(seed),
    ]
    started, peak = time.perf_counter(), 0
    process = psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while True:
        try:
            if process.wait(0.25):
                raise RuntimeError(f"{command} failed")
            return time.perf_counter() - started, peak
        except psutil.TimeoutExpired:
            with suppress(psutil.Error):
                peak = max(peak, sum(each.memory_info().rss for each in (process, *process.children(True))))


def _row(task: Task, folder: Path) -> list[str]:
    job, runs = task.job, []
    predicted = sum(rmopt.check(job, library=None).seconds.values())
    for seed in _SEEDS:
        seconds, peak = design(job, folder, seed)
        best = rmopt.DesignResult.load(folder / "out").job().stack()
        harmonics = len(best.lattice.orders)  # the peers' designs are rechecked at ours
        runs.append((_rechecked(job, best, harmonics), seconds, peak))
    fitness, seconds, peak = np.median(runs, axis=0)
    cells = []
    with Workers() as workers:  # each core runs its own restarts, and the best of them counts
        for peer in (free_peers.differential_evolution, free_peers.l_bfgs_b):
            found = []
            for seed in range(task.peer_seeds):
                arguments = [(peer, job, seconds, [seed, core]) for core in range(workers.count)]
                _, genome, _ = max(
                    workers.map(free_peers.run_peer, arguments, np.inf), key=lambda each: each[0]
                )
                found.append(_rechecked(job, job.space.stack(genome), harmonics))
            cells.append(f"{np.median(found):.4f}")
    verdict = "" if task.goal is None else "met" if fitness >= task.goal else "missed"
    return [
        task.name,
        "" if task.goal is None else f"{task.goal:g}",
        f"**{fitness:.4f}** / {min(run[0] for run in runs):.4f}",
        f"{duration(seconds)}, {peak / 1e9:.1f} GB",
        duration(predicted),
        *cells,
        verdict,
    ]


def run() -> None:
    header = [
        "Task",
        "Goal",
        "rmopt: median / worst of 5",
        "Whole command",
        "`check` said",
        "Differential evolution",
        "L-BFGS-B",
        "",
    ]
    with tempfile.TemporaryDirectory() as name:
        table(
            "Free values (fitness at twice the harmonics)",
            header,
            (_row(task, Path(name)) for task in tasks(Path(name))),
        )
