"""What each surrogate saves."""

import tempfile
from pathlib import Path

import numpy as np

import rmopt
from experiments.common import duration, job, seconds, table
from experiments.search_quality import hidden_stack_job, searches
from rmopt.library.store import Library
from rmopt.surrogates.saved import Surrogates

_SEEDS = range(10)


def _slab(folder):
    gridless = job("absorber-gridless")
    paper_range = gridless.replace({"light.energy_mev": {"from": 1300, "to": 1350, "points": 150}})
    rows = rmopt.train_surrogate(paper_range, folder / "slab.npz", samples=100, held_out=60, library=folder)
    table(
        "Slab surrogate: the absorber's family, 1300 to 1350 meV, 24 entries, 60 held-out geometries",
        ["Measure", "Surrogate", "Nearest entry"],
        [
            [row["measure"], f"{row['held_out']:.2g}", f"{row['baseline_error']:.2g}"]
            for row in rows
            if row["model"].startswith("slab")
        ],
    )
    dense = job("absorber").replace(
        {"slabs.grating.layers[0].thickness.steps": 13, "slabs.grating.layers[1].shapes[0].width.steps": 21}
    )
    direct, rows = gridless.replace({"search.route": "direct", "search.evaluations": 8000}), []
    for name, case in (
        ("A 5 nm grid", dense),
        ("No grid", gridless),
        ("No grid, direct, 8,000 evaluations", direct),
    ):
        results = [
            rmopt.run_design(
                case.replace({"search.recheck": 0}), seed=seed, library=None, workers=1
            ).to_dict()
            for seed in range(3)
        ]
        values = [each["best"]["exact"][0] for each in results]
        entries, time = np.median(
            [[each["library"]["built"], sum(each["seconds"].values())] for each in results], axis=0
        )
        rows.append(
            [
                name,
                f"{np.median(values):.4f}",
                f"{min(values):.4f} to {max(values):.4f}",
                f"{entries:.0f}",
                duration(time),
            ]
        )
    table(
        "The absorber from an empty library, 3 seeds",
        ["Family", "Median exact A", "Range", "Entries", "Time"],
        rows,
    )


def _histories(case, library, surrogates=None):
    """After one untimed run, which makes the tables."""
    return [run.state.history for run in searches(case, library, [99, *_SEEDS], surrogates)][1:]


def _compare(name, without, helped):
    """Evaluations and seconds to what seven in ten plain runs reach."""
    goal = np.sort([history[-1, 2] for history in without])[3]
    cells = []
    for histories in (without, helped):
        reached = [history[history[:, 2] >= goal, :2] for history in histories]
        evaluations, time = np.median(
            [each[0] if len(each) else (np.inf, np.inf) for each in reached], axis=0
        )
        cost = f"{evaluations:,.0f}, {duration(time)}" if np.isfinite(time) else "not reached"
        cells.append(
            f"{cost} ({sum(len(each) > 0 for each in reached)} of 10); "
            f"ends at {np.median([each[-1, 2] for each in histories]):.4f}"
        )
    return [name, f"{goal:.4f}", *cells]


def run():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        library = Library(folder)
        _slab(folder)
        header = [
            "Task",
            "Fitness to reach",
            "Without: median evaluations and time to it (runs that reach it); median fitness",
            "With",
        ]
        dear = {
            "`dichroism`, 45 harmonics": job("dichroism").replace(
                {"lattice.harmonics": 45, "search.evaluations": 5000}
            ),
            "`nitride-filter`, 13 harmonics, direct": job("nitride-filter").replace(
                {"lattice.harmonics": 13, "search.evaluations": 200}
            ),
            "`absorber`, robust, 17 copies": job("absorber").replace(
                {"robust": {"gap": 5, "shift": 5, "samples": 16}, "search.evaluations": 10_000}
            ),
        }
        rows = [
            _compare(
                task, *(_histories(case.replace({"search.screen": on}), library) for on in (False, True))
            )
            for task, case in dear.items()
        ]
        table("Stack surrogate", header, rows)

        cases, rows = (
            [hidden_stack_job(folder, seed).replace({"search.evaluations": 4000}) for seed in range(3)],
            [],
        )
        path = folder / "inverse.npz"
        training = seconds(lambda: rmopt.train_surrogate(cases[0], path, samples=200_000, library=folder), 1)
        for number, case in enumerate(cases, start=1):
            saved = Surrogates.load(path).for_problem(case.problem(), path)
            rows.append(
                _compare(
                    f"Hidden stack {number}",
                    _histories(case, library),
                    _histories(case, library, saved),
                )
            )
        table(
            f"Inverse model, trained once on 200,000 designs in {duration(training)}; 4,000 evaluations",
            header,
            rows,
        )
