"""The fast evaluator against the exact solver."""

from dataclasses import replace
from itertools import product

import numpy as np

from experiments.common import Fast, job, paper_map, random_bilayers, table
from experiments.hard_stacks import hard_cases
from experiments.many_exact import exact_spectra
from rmopt.base.workers import Workers
from rmopt.resonance.constant_background import ConstantBackground
from rmopt.structure.stack import Item, Orientation


def errors(case, stacks):
    """Each stack's largest true error and largest estimate."""
    fast = Fast(case, stacks)
    (*values, estimate), exact = fast(), exact_spectra(stacks, fast.outlets, fast.incident)
    return np.abs(np.subtract(values, exact)).max(axis=(0, 2)), estimate.max(axis=1)


def random_gratings(polarization, width, eps, count, seed):
    """2 to 6 slabs of the absorber's family; one gap in ten is exactly zero."""
    rng = np.random.default_rng(seed)
    low = 1300 if width == 50 else 1250
    light = {"energy_mev": {"from": low, "to": low + width, "points": 150}, "polarization": polarization}
    case = job("absorber").replace({"light": light, "materials.Si.eps": eps})
    family = case.space.families[0]
    slabs = [case.space.slab(family, code) for code in rng.choice(family.size, 16, replace=False).tolist()]

    def item(first):
        gap = 0.0 if first or rng.random() < 0.1 else rng.uniform(0, 400)
        return Item(
            slabs[rng.integers(len(slabs))],
            gap,
            (rng.uniform(0, 300), 0.0),
            Orientation(bool(rng.integers(2))),
        )

    return case, [
        replace(case.typical_stack(), items=tuple(item(n == 0) for n in range(rng.integers(2, 7))))
        for _ in range(count)
    ]


def _row(name, parts):
    error, estimate = map(np.concatenate, zip(*parts))
    flagged = estimate > 1e-3
    shares = [f"{np.mean(each):.1%}" for each in (error <= 1e-3, error <= estimate)]
    return [
        name,
        len(error),
        f"{np.median(error):.0e}",
        f"{error.max():.1e}",
        shares[0],
        flagged.sum(),
        (~flagged & (error > 2e-3)).sum(),
        shares[1],
    ]


def run():
    paper, three, bilayer = job("paper-stack"), job("three-slabs-p"), job("bilayer-2d")
    settings = list(product("sp", (50, 300), ("13.03+0.033j", 13.03)))
    bilayers = random_bilayers(100)
    cases = [
        (bilayer, bilayers[:50]),
        (bilayer, bilayers[50:]),
        (paper, paper_map()),
        (three, [three.stack()]),
        *(random_gratings(*setting, 125, seed) for seed, setting in enumerate(settings)),
    ]
    with Workers() as workers:  # nothing is timed here
        found = workers.map(errors, cases, np.inf)
        hard = workers.map(errors, hard_cases(seed=1), np.inf)
    table(
        "The fast evaluator against the exact solver: the largest ΔR or ΔT of each spectrum",
        [
            "Stacks",
            "Count",
            "Median",
            "Worst",
            "Within 1e-3",
            "Flagged",
            "Beyond 2e-3, unflagged",
            "Within their estimate",
        ],
        [
            _row("The paper's map", found[2:3]),
            _row("`three-slabs-p`", found[3:4]),
            _row(
                "Random: 2 to 6 slabs, s and p, gaps 0 to 400 nm, 50 and 300 meV, lossy and lossless",
                found[4:],
            ),
            _row("`bilayer-2d`, gaps 100 to 1,000 nm, random shifts", found[:2]),
            _row("Hard: lossless, 2 to 6 slabs, gaps under 100 nm, 1D and 2D, s and p, 0° and 17°", hard),
        ],
    )
    fast, method = (
        Fast(paper, paper_map()),
        ConstantBackground(paper.stack(), paper.basis(), paper.light.window),
    )
    rough = [
        method.response(method.model(stack), fast.outlets, fast.incident).efficiency("R")
        for stack in paper_map()
    ]
    exact = exact_spectra(paper_map(), fast.outlets, fast.incident)[0]
    print(
        f"\nThe constant background's largest |ΔR| on the paper's map is {np.abs(rough - exact).max():.3f}."
    )
