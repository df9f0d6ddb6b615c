"""The fast evaluator against the exact solver."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np

from experiments.common import Fast, job, paper_map, random_bilayers, table
from rmopt.base.workers import Workers
from rmopt.fmm.layers import SlabSolver
from rmopt.fmm.response import Response
from rmopt.fmm.solver import Surroundings, chain_of, energy_chunks
from rmopt.resonance.constant_background import ConstantBackground
from rmopt.structure.stack import Item, Orientation


def _exact(fast, stacks):
    """As `solver.solve`, but each distinct slab is solved once per energy for all the stacks."""
    basis, outlets = fast.outlets.basis, fast.outlets
    incoming = np.zeros((2 * basis.size, 1), complex)
    incoming[: len(fast.incident), 0] = fast.incident
    waves = []
    for energy in energy_chunks(outlets.energy, basis):
        slab, ends = (
            cache(lambda each, energy=energy: SlabSolver(basis).slab(each, energy)),
            Surroundings(basis, stacks[0].media, energy),
        )
        chains = (
            chain_of(
                stack,
                basis,
                energy,
                [
                    slab(item.slab).flipped() if item.orientation.flip else slab(item.slab)
                    for item in stack.items
                ],
            )
            for stack in stacks
        )
        waves.append([ends.illuminate(chain, incoming)[2][..., 0] for chain in chains])
    out = np.concatenate(waves, axis=1)
    response = Response(
        outlets,
        fast.incident,
        out[..., outlets.above.channels],
        out[..., basis.size + outlets.below.channels],
        0,
    )
    return response.efficiency("R"), response.efficiency("T")


def errors(case, stacks):
    """Each stack's largest true error and largest estimate."""
    fast = Fast(case, stacks)
    (*values, estimate), exact = fast(), _exact(fast, stacks)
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
        (~flagged & (error > 1e-2)).sum(),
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
    table(
        "The fast evaluator against the exact solver: the largest ΔR or ΔT of each spectrum",
        [
            "Stacks",
            "Count",
            "Median",
            "Worst",
            "Within 1e-3",
            "Flagged",
            "Beyond 1e-2, unflagged",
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
    print(
        "\nThe constant background's largest |ΔR| on the paper's map is "
        f"{np.abs(rough - _exact(fast, paper_map())[0]).max():.3f}."
    )
