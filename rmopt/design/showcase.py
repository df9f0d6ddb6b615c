"""The best design's curves, for plotting."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rmopt.base.units import Array
from rmopt.design.lines import lines_of
from rmopt.library.store import Library
from rmopt.problem.objectives import Objective
from rmopt.problem.problem import Problem
from rmopt.problem.robust import Robust
from rmopt.resonance.stack_poles import across_lines
from rmopt.scoring.exact import exact_responses
from rmopt.scoring.library import FastScorer

_SMOOTH = 120  # points of an exact curve, where they are cheap


def showcase(
    problem: Problem, shown: Problem, genome: Array, library: Library | None
) -> list[dict[str, Any]]:
    """`shown` has the problem's objectives as curves over the whole range. With no library, fast is exact."""
    shown = replace(shown, robust=Robust())
    stack, window = problem.space.stack(genome), problem.window
    depth = max(np.ptp(window) / 2, window[1] / 100)
    by_basis = {view.outlets.basis: view for view in shown.views}
    poles = {basis: lines_of(stack, view, window, depth) for basis, view in by_basis.items()}
    lines = across_lines(np.concatenate(list(poles.values())), np.linspace(-3, 3, 13))
    even = np.linspace(*window, _SMOOTH if max(basis.size for basis in shown.bases) < 150 else 2)

    def smoothed(objective: Objective) -> Objective:
        energy = np.unique(np.concatenate([objective.light.energies, even, np.clip(lines, *window)]))
        return objective.sampled_at(energy)

    smooth = shown.with_measures(smoothed)
    exact = smooth.curves(lambda view: exact_responses([stack], view))
    if library:
        scorer = FastScorer(shown, library)
        fast = shown.curves(partial(scorer.respond, scorer.members.population(genome[None])))
    else:
        fast = [
            curve[:, np.searchsorted(finer.light.energies, own.light.energies)]
            for curve, finer, own in zip(exact, smooth.objectives, shown.objectives)
        ]
    bases = {number: view.outlets.basis for view in shown.views for number, _, _ in view.uses}
    return [
        {
            "label": own.label,
            "quantity": drawn.quantity,
            "energy_mev": drawn.light.energies,
            "fast": fast[number][0],
            "exact_energy_mev": smooth.objectives[number].light.energies,
            "exact": exact[number][0],
            "target": [own.light.energies, own.target_values]
            if own.goal == "match" and not own.is_resonance
            else None,
            "bands": [(own.at - own.within, own.at + own.within)]
            if own.is_resonance
            else [each for each in own.bands if each != window],
            "poles": poles[bases[number]],
        }
        for number, (own, drawn) in enumerate(zip(problem.objectives, shown.objectives))
    ]
