"""Speed ratios, each measured side by side in this one run."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import rmopt
from experiments import baselines, peers
from experiments.common import Fast, duration, job, paper_map, random_bilayers, seconds, table
from experiments.search_quality import differential_evolution, searches
from experiments.truncation import without_estimate
from rmopt.base.units import HC
from rmopt.library.store import Library
from rmopt.scoring.library import FastScorer


def peer_seconds(make, stack, energies, timed):
    """The time of a whole spectrum, scaled from `timed` of its energies, and R at those."""
    solver, chosen = make(stack), np.linspace(0, len(energies) - 1, timed).round().astype(int)
    solver(HC / energies[1])
    values = []

    def run():
        values[:] = [solver(HC / energy) for energy in energies[chosen]]

    return seconds(run, 3 if timed > 5 else 1) * len(energies) / timed, chosen, np.array(values)


def _row(work, ours, theirs, target):
    ratio = theirs / ours
    return [
        work,
        duration(ours),
        duration(theirs),
        f"{ratio:,.0f}×" if ratio > 20 else f"{ratio:.2f}×",
        f"{target:,}×",
        "met" if ratio >= target else "missed",
    ]


def _exact(name, timed, target, details):
    case = job(name)
    reference = rmopt.spectrum(case, workers=1)
    ours = seconds(lambda: without_estimate(case), 5 if timed > 5 else 1)
    times = {}
    for peer, make in peers.PEERS.items():
        times[peer], chosen, values = peer_seconds(make, case.stack(), case.light.energies, timed)
        details.append(
            [name, peer, duration(times[peer]), f"{np.abs(values - reference.R[chosen]).max():.0e}"]
        )
    fastest = min(times, key=times.get)
    return _row(f"Exact solver, `{name}`, against {fastest}", ours, times[fastest], target), times["meent"]


def _search_seconds(case, folder):
    """The search's time per candidate on tables that a first run made, and that run's extra time."""
    runs = list(searches(case, Library(folder), [1] * 3))
    times = [run.seconds["search"] for run in runs]
    return min(times) / runs[0].state.spent, times[0] - min(times)


def _command(*arguments, cwd, repeats=3, **environment):
    command = [sys.executable, "-m", "rmopt", *map(str, arguments)]
    return seconds(
        lambda: subprocess.run(
            command, cwd=cwd, env=os.environ | environment, check=True, capture_output=True
        ),
        repeats,
    )


def _evolution_count(case, folder, value):
    """Median evaluations that differential evolution takes to reach `value`, restarting, and how many runs
    did.
    """
    problem = case.problem()
    scorer, cap = FastScorer(problem, Library(folder)), 5 * case.settings.evaluations
    counts = [differential_evolution(scorer, cap, seed, stop_at=value)[1] for seed in range(5)]
    return int(np.median(counts)), sum(count < cap for count in counts)


def run():
    paper, bilayer, absorber = job("paper-stack"), job("bilayer-2d"), job("absorber")
    folder, details = Path(tempfile.mkdtemp()), []
    exact_1d, meent_1d = _exact("paper-stack", 150, 25, details)
    exact_2d, meent_2d = _exact("bilayer-2d", 3, 3, details)

    fast_map, fast_2d = Fast(paper, paper_map()), Fast(bilayer, random_bilayers(256))
    per_map, per_2d = seconds(fast_map, 200) / 40, seconds(fast_2d) / 256
    shortcut = baselines.cached_shortcut(paper, paper_map())
    assert np.abs(shortcut()[:, 0] - fast_map()[0]).max() < paper.tolerance

    one_slab = paper.replace({"stack.items": [{"slab": "A"}]})
    meent_slab = peer_seconds(peers.meent_solver, one_slab.stack(), paper.light.energies, 150)[0]
    entry = seconds(lambda: rmopt.build_library(one_slab, library=tempfile.mkdtemp(dir=folder), workers=1), 5)

    meent_absorber = peer_seconds(peers.meent_solver, absorber.typical_stack(), absorber.light.energies, 21)[
        0
    ]
    compile_cache = {"NUMBA_CACHE_DIR": str(folder / "numba")}
    coupled = ("spectrum", paper.path, "--method", "coupled")
    cold = _command(*coupled, cwd=folder, repeats=1, **compile_cache)
    warm = _command(*coupled, cwd=folder, **compile_cache)
    whole = _command(
        "design",
        absorber.path,
        "--out",
        "out",
        "--library",
        "new",
        "--workers",
        1,
        cwd=folder,
        repeats=1,
        **compile_cache,
    )
    value = rmopt.DesignResult.load(folder / "out").fast[0]
    count, reached = _evolution_count(absorber, folder / "new", value - 1e-4)
    per_candidate, tabulating = _search_seconds(absorber, folder / "new")

    family = absorber.replace(
        {"slabs.grating.layers[0].thickness.steps": 40, "slabs.grating.layers[1].shapes[0].width.steps": 50}
    )
    builds = [
        seconds(lambda n=n: rmopt.build_library(family, library=tempfile.mkdtemp(dir=folder), workers=n), 1)
        for n in (1, 2)
    ]
    many = Fast(paper, paper_map() * 250)
    threads = [seconds(lambda n=n: many.evaluator(many.population, many.incident, n), 5) for n in (1, 2)]

    table(
        "Speed",
        ["Work", "rmopt", "Against", "Ratio", "Target", ""],
        [
            _row("Fast evaluator, the paper's map, per spectrum, against meent", per_map, meent_1d, 10_000),
            _row(
                "The same, against cached S-matrices and one LAPACK solve per energy",
                per_map,
                seconds(shortcut) / 40,
                30,
            ),
            _row(
                "Fast evaluator, `bilayer-2d`, gaps 100 to 1,000 nm, against meent", per_2d, meent_2d, 50_000
            ),
            _row(
                "Search loop on `absorber`, per candidate, against meent",
                per_candidate,
                meent_absorber,
                2_000,
            ),
            exact_1d,
            exact_2d,
            _row(
                "One 1D entry, written to disk, against meent's spectrum of that slab", entry, meent_slab, 5
            ),
            _row(
                f"`rmopt design absorber.toml` from an empty library ({value:.4f}), "
                f"against {count:,} meent spectra",
                whole,
                count * meent_absorber,
                300,
            ),
            _row("Evaluator, 10,000 stacks: two cores against one", threads[1], threads[0], 1.8),
            _row("Library build, 2,000 entries: two cores against one", builds[1], builds[0], 1.8),
        ],
    )
    print(
        f"\nDifferential evolution reached that value in {reached} of 5 runs of "
        f"{5 * absorber.settings.evaluations:,} evaluations."
    )
    table("Peers", ["Job", "Peer", "Per spectrum", "Largest ΔR from rmopt"], details)
    model = fast_2d.model(bilayer.stack().items[0].slab)
    rmopt.build_library(bilayer, library=folder / "2d")
    size = sum(path.stat().st_size for path in (folder / "2d").iterdir()) / 1e6
    table(
        "Set-up, apart from the above",
        ["Work", "Time"],
        [
            ["Compiling the kernels, once per machine", duration(cold - warm)],
            ["The paper's two entries", duration(fast_map.library_seconds)],
            [
                f"The `bilayer-2d` entry: {model.solves} exact solves, {size:.1f} MB",
                duration(fast_2d.library_seconds),
            ],
            ["Tabulating it at 150 energies", duration(fast_2d.first_call_seconds - 256 * per_2d)],
            ["Reading and tabulating the 77 entries of `absorber`", duration(tabulating)],
            ["`rmopt --help` (target: under 0.5 s)", duration(_command("--help", cwd=folder))],
            [
                "`rmopt spectrum paper-stack.toml` (target: under 3 s)",
                duration(_command(*coupled[:2], cwd=folder)),
            ],
            ["The same with `--method coupled` and a warm cache", duration(warm)],
        ],
    )
    peak = baselines.peak_flops()
    rates = {n: baselines.coupling_flops(n) for n in (3, 7, 12, 26, 42)}
    table(
        f"The hot step against this core's measured peak, {peak / 1e9:.0f} GFLOP/s",
        ["Strong channels", *rates],
        [["Share of the peak", *(f"{rate / peak:.0%}" for rate in rates.values())]],
    )
    print(
        "\n{} of its {} multiply-add instructions are packed, on {} registers.".format(
            *baselines.vector_instructions()
        )
    )
