"""What the experiments share: jobs, timing and Markdown tables."""

import platform
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from importlib.resources import files
from itertools import chain
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_info

import rmopt
from rmopt.base.units import Array
from rmopt.evaluator.evaluator import Evaluator
from rmopt.evaluator.stacks import population_of
from rmopt.fmm.response import Outlets
from rmopt.fmm.solver import solve
from rmopt.library.plan import EntryPlan, narrowest_gap_of
from rmopt.library.store import Library

OUT = Path(__file__).parent / "out"
_HARMONICS = {"deflector-stripes": 41, "deflector-freeform": 61, "dichroism": 81, "nitride-filter": 97}


def example(name: str) -> rmopt.Job:
    return rmopt.Job.load(str(files("rmopt") / "examples" / f"{name}.toml"))


def job(name: str) -> rmopt.Job:
    """An example with a fixed count of harmonics, which other solvers and optimisers can be given too."""
    found = example(name)
    return found.replace({"lattice.harmonics": _HARMONICS.get(name, 23)}) if found.needs_harmonics else found


def powers(job: rmopt.Job) -> Array:
    """R and T by the exact solver, [side, energy], with no estimate of the truncation."""
    stack, basis = job.stack(), job.basis()
    outlets = Outlets.of(basis, stack.media, job.light.energies)
    (response,) = solve(stack, outlets, [basis.incident(job.light)])
    return np.array([response.efficiency(side) for side in "RT"])


def seconds(function, repeats=3, clock=time.perf_counter):
    """The best of some runs, since other work on the machine only ever adds time."""
    best = np.inf
    for _ in range(repeats):
        started = clock()
        function()
        best = min(best, clock() - started)
    return best


def side_by_side(*functions: Callable[[], object], repeats: int) -> list[float]:
    """The best time of each, taken in turns, so that a slow spell of the machine hits all alike."""
    return np.min([[seconds(function, 1) for function in functions] for _ in range(repeats)], axis=0).tolist()


def duration(value):
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if value >= size or unit == "µs":
            return f"{value / size:,.0f} {unit}" if value >= 100 * size else f"{value / size:.3g} {unit}"


def table(title, header, rows):
    print(f"\n### {title}\n")
    for row in chain([header, ["---"] * len(header)], rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def machine():
    import numba
    import scipy.linalg  # noqa: F401 (loads its BLAS, so that it is listed)

    cpuinfo = Path("/proc/cpuinfo")
    names = (
        [line.split(":")[1].strip() for line in cpuinfo.read_text().splitlines() if "model name" in line]
        if cpuinfo.exists()
        else []
    )
    blas = {
        f"{each['internal_api']} ({each.get('architecture')} kernel)"
        for each in threadpool_info()
        if each["user_api"] == "blas"
    }
    return (
        f"{names[0] if names else platform.processor()}, {len(names)} cores; {', '.join(sorted(blas))}; "
        f"Python {platform.python_version()}, NumPy {np.__version__}, numba {numba.__version__}"
    )


def moved(stack, gap=None, shift=None):
    """With its second item at another gap or shift."""
    item = stack.items[1]
    item = replace(item, gap=item.gap if gap is None else gap, shift=item.shift if shift is None else shift)
    return replace(stack, items=(stack.items[0], item, *stack.items[2:]))


def paper_map():
    stack = job("paper-stack").stack()
    return [moved(stack, shift=(shift, 0.0)) for shift in np.linspace(0, 300, 40)]


def random_bilayers(count):
    stack, rng = job("bilayer-2d").stack(), np.random.default_rng(0)
    return [moved(stack, rng.uniform(100, 1000), tuple(rng.uniform(0, 1000, 2))) for _ in range(count)]


class Fast:
    """The fast evaluator on a list of stacks under a job's light, with its entries built and tabulated."""

    def __init__(self, job, stacks, library=None):
        basis, media, library = job.basis(), stacks[0].media, library or Library(None)
        self.outlets, self.incident = Outlets.of(basis, media, job.light.energies), basis.incident(job.light)
        plan = EntryPlan.for_stacks(stacks, basis, job.light.window, job.tolerance)
        self.population, members = population_of(stacks, plan)
        model = cache(library.model)
        self.model = lambda slab: model(plan.spec(slab))
        self.library_seconds = seconds(lambda: [model(spec) for spec, _ in members], 1)
        self.evaluator = Evaluator(
            self.outlets,
            media,
            lambda number, place: members[number],
            model,
            job.tolerance,
            narrowest_gap_of(stacks),
            kept=plan.kept,
        )
        self.first_call_seconds = seconds(self, 1)

    def __call__(self, threads=1):
        """R, T and the error estimate, [stack, energy]."""
        response = self.evaluator(self.population, self.incident, threads)
        return response.efficiency("R"), response.efficiency("T"), response.error

    def exact(self, stack, threads=1):
        response = solve(stack, self.outlets, [self.incident], threads)[0]
        return response.efficiency("R"), response.efficiency("T")
