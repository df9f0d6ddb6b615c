"""Incoherent plates: their distance from `tmm` and from an average over the thickness, and what they cost."""

from dataclasses import replace
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import tmm

import rmopt
from experiments.common import duration, side_by_side, table
from rmopt.base.tracing import number
from rmopt.base.units import Array
from rmopt.fmm import plates, round_trips
from rmopt.fmm.chain import LayerChain
from rmopt.fmm.response import Response
from rmopt.fmm.solver import solve_varied
from rmopt.library.store import Library
from rmopt.scoring.direct import DirectScorer
from rmopt.scoring.fast import fast_scorer
from rmopt.structure.stack import Item, Layer, Slab

_PLATE = {"material": "glass", "thickness": 1e8}
_THICKNESSES, _STEP = 100_000, 61.803  # nm, in no simple ratio to any fringe
_AT_ONCE = 4000  # thicknesses, which take about 300 MB
_GRATINGS = {  # period and theta, at a wavelength of 1000 nm
    "Only the zero order": (400, 20),
    "±1 trapped, at normal incidence": (800, 0),
    "+1 and −1 trapped, at 6°": (800, 6),
    "Four diffracted orders, at 6°": (1500, 6),
}


def _job(period: float, theta: float, stack: dict[str, Any], wavelength: Any = 1000) -> rmopt.Job:
    stripe = {"kind": "stripe", "material": "Si", "width": 0.3 * period}
    return rmopt.Job(
        {
            "lattice": {"period": period, "harmonics": 15},
            "light": {"wavelength_nm": wavelength, "theta": theta},
            "materials": {"Si": {"eps": 12}, "glass": {"eps": 2.25}},
            "slabs": {"bars": {"layers": [{"thickness": 160, "material": "air", "shapes": [stripe]}]}},
            "stack": {"items": [{"slab": "bars"}], **stack},
            "objectives": [{"quantity": "T", "goal": "maximize"}],
        }
    )


def _solved(job: rmopt.Job, thicknesses: Array | None = None) -> Response:
    """With its substrate or, in place of that, a coherent layer of each of some `thicknesses`."""
    stack, basis = job.stack(), job.basis()
    if thicknesses is not None:
        layer = Layer(number(thicknesses), stack.media.below)
        stack = replace(stack, items=(*stack.items, Item(Slab((layer,)))), media=stack.media.outer)
    chain = LayerChain(stack, basis, 1 if thicknesses is None else len(thicknesses))
    return solve_varied(chain, job.light.energies, [basis.incident(job.light)])[0]


def _powers(response: Response) -> Array:
    """Of each open order on each side, [power, candidate]."""
    orders = response.outlets.basis.lattice.orders[response.outlets.open_orders].tolist()
    return np.array([response.efficiency(side, tuple(order))[:, 0] for side in "RT" for order in orders])


def _by_intensities(trip: Array, echo: Array, classes: Array, *_: Any) -> tuple[Array, Array]:
    """The usual model, in place of `phase_mean`."""
    return round_trips.summed_intensities(trip, echo, classes[0]), np.zeros(len(trip))


def _films(count: int) -> None:
    """Two films between two plates. Each may absorb, and so may the medium below."""
    rng, misses = np.random.default_rng(0), []
    for _ in range(count):
        losses = np.array([0, 1e-5, 0.3, 0.01, 1e-5, 0.2]) * rng.random(6) * (rng.random(6) < 0.7)
        index = np.append(1.0, rng.uniform(1.2, 3.5, 5)) + 1j * losses
        thickness = [np.inf, 2e6, *rng.uniform(20, 300, 2).tolist(), 5e5, np.inf]
        theta, wavelength, polarization = rng.uniform(0, 85), rng.uniform(400, 1600), "sp"[rng.integers(2)]
        cover, *films, substrate = ({"material": f"m{at}", "thickness": thickness[at]} for at in range(1, 5))
        media = {"cover": cover, "substrate": substrate, "below": "m5"}
        tables = {
            "lattice": {"period": 900, "harmonics": 5},
            "light": {"wavelength_nm": wavelength, "theta": theta, "polarization": polarization},
            "materials": {f"m{at}": {"n": str(complex(index[at]))} for at in range(1, 6)},
            "slabs": {"films": {"layers": films}},
            "stack": {"items": [{"slab": "films"}], **media},
        }
        found = rmopt.spectrum(tables, workers=1)
        wanted = tmm.inc_tmm(polarization, index, thickness, list("iiccii"), np.radians(theta), wavelength)
        misses.append(max(abs(found.R[0] - wanted["R"]), abs(found.T[0] - wanted["T"])))
    row = [count, f"{np.median(misses):.0e}", f"{max(misses):.0e}"]
    table("Films between plates: the distance from `tmm` in R and T", ["Stacks", "Median", "Worst"], [row])


def _distances(count: int) -> None:
    window, rows = np.hanning(count) / np.hanning(count).sum(), []
    batches = np.array_split(_PLATE["thickness"] + _STEP * np.arange(count), -(-count // _AT_ONCE))
    for name, light in _GRATINGS.items():
        job = _job(*light, {"substrate": _PLATE})
        average, own = np.hstack([_powers(_solved(job, each)) for each in batches]) @ window, _solved(job)
        with mock.patch.object(plates, "phase_mean", _by_intensities):
            usual = _solved(job)
        misses = (np.abs(_powers(each)[:, 0] - average).max() for each in (own, usual))
        rows.append([name, f"{own.error.max():.0e}", *(f"{each:.0e}" for each in misses)])
    header = ["", "Estimate", "Distance", "Distance of a sum of intensities"]
    table(f"From the average over {count:,} thicknesses of a glass plate", header, rows)


def _costs(designs: int) -> None:
    items = [{"slab": "bars"}, {"slab": "bars", "gap": {"min": 200, "max": 800}}]
    grid, genomes, rows = {"from": 990, "to": 1010, "points": 16}, np.linspace(0, 1, designs)[:, None], []
    for name, light in _GRATINGS.items():
        problems = [
            _job(*light, {"items": items, **media}, grid).problem()
            for media in ({"below": "glass"}, {"substrate": _PLATE})
        ]
        scorers = [*map(DirectScorer, problems), *(fast_scorer(each, Library(None)) for each in problems)]
        times = side_by_side(*(partial(each, genomes) for each in scorers), repeats=3)
        rows.append([name, *(duration(each / designs / grid["points"]) for each in times)])
    header = ["", "Exact, half-space", "Exact, plate", "Fast, half-space", "Fast, plate"]
    table("Two gratings on glass, per design and energy", header, rows)


def run() -> None:
    _films(200)
    _distances(_THICKNESSES)
    _costs(32)
