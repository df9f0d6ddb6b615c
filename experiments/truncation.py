"""How often the estimate of the truncation error covers the true one, and what it costs."""

from collections.abc import Iterable, Iterator
from functools import partial
from unittest.mock import patch

import numpy as np

import rmopt
from experiments import suite
from experiments.common import duration, job, side_by_side, table
from rmopt.base.units import Array
from rmopt.fmm.truncation import Truncation

_SEED = 2  # the estimate's margins were set on the suite and on other seeds


def _ratios(case: suite.Case) -> Array:
    """Estimate over true error, wherever that error is clear of the reference's own."""
    reference, ratios = suite.reference(case), []
    for count in case.counts:
        found = suite.at(case.job, count)
        true = np.abs([found.R, found.T] - reference.values).max(axis=0)
        ratios.append((found.truncation_error / true)[true > 2 * reference.doubt])
    return np.concatenate(ratios)


def _row(name: str, parts: list[Array]) -> list[str]:
    ratios = np.concatenate(parts)
    return [
        name,
        str(len(parts)),
        f"{len(ratios):,}",
        f"{(ratios >= 1).mean():.1%}",
        f"{np.median(ratios):.1f}×",
    ]


def _kind(case: suite.Case) -> str:
    stack = case.job.stack()
    is_metal = any(each.metallic for each in stack.materials)
    return f"{stack.lattice.dimensions}D {'metals' if is_metal else 'dielectrics'}"


def _rows(source: str, cases: Iterable[suite.Case]) -> Iterator[list[str]]:
    by_kind: dict[str, list[Array]] = {}
    for case in cases:
        by_kind.setdefault(_kind(case), []).append(_ratios(case))
    yield from (_row(f"{source}: {kind}", parts) for kind, parts in sorted(by_kind.items()))
    yield _row(f"**{source}: all**", [each for parts in by_kind.values() for each in parts])


def _pole_ratios(case: suite.Case) -> Array:
    """For poles that are sharp, and well inside the range."""
    low, high = case.job.light.window

    def poles(count: int) -> "rmopt.api.resonances.Poles":
        return rmopt.poles(case.job.replace({"lattice.harmonics": count}), depth_mev=high / 40, workers=1)

    true, ratios = poles(101).energy_mev, [np.zeros(0)]
    for found in map(poles, (15, 21, 31)) if len(true) else ():
        is_inside = np.abs(found.energy_mev.real - (low + high) / 2) < 0.45 * (high - low)
        shifts = np.abs(found.energy_mev[:, None] - true).min(axis=1)
        ratios.append((found.truncation_error_mev / shifts)[is_inside & (found.q > 30)])
    return np.concatenate(ratios)


def _auto_row(accuracy: float, cases: list[suite.Case]) -> list[str]:
    claimed = held = 0
    for case in cases:
        found = rmopt.spectrum(case.job.replace({"lattice.harmonics": "auto", "lattice.accuracy": accuracy}))
        if found.truncation_error.max() <= accuracy:
            reference = suite.reference(case)
            claimed += 1
            held += bool((np.abs([found.R, found.T] - reference.values) <= accuracy + reference.doubt).all())
    return [f"{accuracy:g}", str(len(cases)), str(claimed), str(held)]


def without_estimate(case: rmopt.Job) -> None:
    with patch.object(Truncation, "other_counts", []):
        rmopt.spectrum(case, workers=1)


def _cost_rows() -> Iterator[list[str]]:
    few = {"light.wavelength_nm.points": 24}
    ridges = next(each.job for each in suite.gratings() if each.name.startswith("Gold ridges"))
    for name, case, repeats in (
        ("`paper-stack`", job("paper-stack"), 20),
        ("`three-slabs-p`", job("three-slabs-p"), 20),
        ("Gold ridges, 21 harmonics, 12 energies", ridges.replace({"lattice.harmonics": 21}), 20),
        ("`bilayer-2d`, 24 energies", job("bilayer-2d").replace(few), 3),
        ("`paper-stack`, one energy", job("paper-stack").replace({"light.energy_mev": 1320}), 20),
    ):
        bare, whole = side_by_side(
            partial(without_estimate, case), partial(rmopt.spectrum, case, workers=1), repeats=repeats
        )
        yield [name, duration(bare), duration(whole), f"{whole / bare - 1:.0%}"]


def run() -> None:
    named, drawn = [*suite.gratings(), *suite.crossed()], list(suite.random_cases(_SEED, 48, 8))
    poles = [_pole_ratios(case) for case in drawn[:16] if _kind(case) == "1D dielectrics"]
    table(
        "The estimate against the true error",
        ["Structures", "Count", "Points", "Covered", "Median ratio"],
        [*_rows("Suite", named), *_rows("Random", drawn), _row("Random: poles of 1D dielectrics", poles)],
    )
    gratings = [case for case in (*named, *drawn) if case.job.space.lattice.dimensions == 1]
    rows = [_auto_row(0.01, [*gratings, *drawn[48:]]), _auto_row(0.001, gratings)]
    table('"auto"', ["Accuracy", "Structures", "Said to be reached", "Truly reached"], rows)
    table(
        "Its cost",
        ["Job", "`spectrum` without it", "With it", "More"],
        _cost_rows(),
    )
