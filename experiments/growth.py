"""Time and memory at ten times the usual sizes. Each case runs in a process of its own."""

import json
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import rmopt
from experiments.common import duration, job, seconds, table
from rmopt.base.workers import one_blas_thread
from rmopt.library.store import Library
from rmopt.scoring.library import FastScorer

_LARGE = {
    "slabs.grating.layers[0].thickness.steps": 100,
    "slabs.grating.layers[1].shapes[0].width.steps": 100,
}
_TENTH = _LARGE | {"slabs.grating.layers[0].thickness.steps": 10}


def _evaluate(case, library, population):
    scorer = FastScorer(case.problem(), Library(Path(library)))
    genomes = np.random.default_rng(0).random((population, len(case.space.genes)))
    scorer(genomes)
    return seconds(lambda: scorer(genomes))


def _measure(kind, changes, library, population):
    case = job("absorber").replace(changes)
    with one_blas_thread():
        if kind == "evaluate":
            return _evaluate(case, library, population)
        if kind == "build":
            return seconds(lambda: rmopt.build_library(case, library=library, workers=1), 1)
        if kind == "list":
            return seconds(lambda: rmopt.catalogue(library), 1)
        if kind == "exact":
            fixed = job("paper-stack").replace(changes)
            return seconds(lambda: rmopt.spectrum(fixed, workers=1), 1)
        return seconds(lambda: rmopt.run_design(case, library=library, workers=1), 1)


def _case(kind, changes, library, population=2000):
    command = [
        sys.executable,
        "-m",
        "experiments.growth",
        json.dumps([kind, changes, str(library), population]),
    ]
    return json.loads(subprocess.run(command, check=True, capture_output=True, text=True).stdout)


def _row(what, usual, larger):
    cells = [f"{duration(time)}, {megabytes:,.0f} MB" for time, megabytes in (usual, larger)]
    return [what, *cells, f"{larger[0] / usual[0]:.1f}×"]


def run():
    with tempfile.TemporaryDirectory() as folder:
        small, tenth, large = (Path(folder) / name for name in ("small", "tenth", "large"))
        usual, design = _case("evaluate", {}, small), _case("design", {}, small)
        short, fine = {"search.evaluations": 10_000}, {"lattice.harmonics": 93}
        rows = [
            _row("Evaluator: 2,000 and 20,000 candidates", usual, _case("evaluate", {}, small, 20_000)),
            _row(
                "Evaluator: 21 and 210 energies",
                usual,
                _case("evaluate", {"light.energy_mev.points": 210}, small),
            ),
            _row("Evaluator: 3 and 30 slabs", usual, _case("evaluate", {"stack.count": 30}, small)),
            _row("Evaluator: 23 and 93 harmonics", usual, _case("evaluate", fine, small)),
            _row(
                "Exact spectrum: 23 and 93 harmonics", _case("exact", {}, small), _case("exact", fine, small)
            ),
            _row(
                "Library build: 1,000 and 10,000 entries",
                _case("build", _TENTH, tenth),
                _case("build", _LARGE, large),
            ),
            _row("Catalogue: 1,000 and 10,000 entries", _case("list", {}, tenth), _case("list", {}, large)),
            _row(
                "Design run on its 77 entries: alone, and among 10,000 others",
                design,
                _case("design", {}, shutil.copytree(small, large, dirs_exist_ok=True)),
            ),
            _row(
                "Design run of 10,000 evaluations: families of 1,000 and 10,000 members",
                _case("design", _TENTH | short, tenth),
                _case("design", _LARGE | short, large),
            ),
            _row(
                "Design run: 40,000 and 1,000,000 evaluations",
                design,
                _case("design", {"search.evaluations": 10**6}, small),
            ),
        ]
    table(
        "Growth, on `absorber` and one core: time and peak memory",
        ["Work", "Usual", "Larger", "Time ratio"],
        rows,
    )


if __name__ == "__main__":
    print(
        json.dumps(
            [_measure(*json.loads(sys.argv[1])), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024]
        )
    )
