"""The best design's curves and maps, for plotting."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from rmopt.base.units import Array
from rmopt.design.fine_angles import ranges_of
from rmopt.design.lines import lines_of
from rmopt.library.store import Library
from rmopt.problem.labels import curve_names
from rmopt.problem.objectives import Objective
from rmopt.problem.problem import Problem
from rmopt.problem.robust import Robust
from rmopt.problem.states import Device
from rmopt.resonance.stack_poles import across_lines
from rmopt.scoring.exact import exact_responder
from rmopt.scoring.fast import fast_scorer
from rmopt.scoring.harmonics import thinned
from rmopt.structure.light import Light

_SMOOTH = 120  # points of an exact curve, where they are cheap
_MAP_SIDE = 61  # and along each side of a map
_FEW_CHANNELS = 150
_MOST_PANELS = 6  # of one objective


def _panels(objective: Objective) -> Iterator[tuple[str, Objective]]:
    """Each state and polarisation by itself, with its title, and over one angle at most."""
    axes, is_mixed = objective.light.angle_axes, bool(objective.polarizations)
    long = [name for name, values in axes.items() if values[1:]]
    for state, light in objective.series:
        light = light.aimed(**{name: values[0] for name, values in axes.items() if name not in long})
        for each in [light.aimed(phi=phi) for phi in light.phis] if long[1:] else [light]:
            alone = replace(objective, light=each, states=(state,) * bool(objective.states), polarizations=())
            notes = [each.polarization_name] * is_mixed + [f"phi = {each.phi:g}°"] * len(long[1:])
            yield ", ".join([alone.label, *notes]), alone


def showcase(problem: Problem, light: Light, genome: Array, library: Library | None) -> list[dict[str, Any]]:
    """The objectives over all of `light`'s energies. With no library, fast is exact."""
    panels: list[tuple[int, str, Objective]] = []
    for number, objective in enumerate(problem.objectives):
        own = list(_panels(objective))
        panels += [(number, *own[place]) for place in map(int, thinned(np.arange(len(own)), _MOST_PANELS))]
    device, problem = problem.device(genome), replace(problem, constraints=(), robust=Robust())
    objectives = [each for _, _, each in panels]
    spectra = [each for each in objectives if not each.light.angle_axes]
    found = iter(
        _spectra(replace(problem, objectives=tuple(spectra)), light, device, genome, library)
        if spectra
        else ()
    )
    return [
        {"label": label, "objective": number, "goal": _goal(each), "curve": name}
        | (_over_angles(problem, each, objectives, light, device) if each.light.angle_axes else next(found))
        for (number, label, each), name in zip(
            panels, curve_names([each.displayed(light) for each in objectives])
        )
    ]


def _goal(objective: Objective) -> str:
    """What is wanted of the curve that is shown."""
    return "resonance" if objective.is_resonance else "function" if objective.function else objective.goal


def _bands(objective: Objective, window: tuple[float, float]) -> list[tuple[float, float]]:
    if objective.is_resonance:
        return [(objective.at - objective.within, objective.at + objective.within)]
    return [each for each in objective.bands if each != window]


def _exact_curve(problem: Problem, objective: Objective, device: Device) -> Array:
    """[point]."""
    alone = replace(problem, objectives=(objective,))
    return alone.curves(exact_responder(alone, device))[0][0]


def _target(problem: Problem, objective: Objective, device: Device) -> Array | None:
    """[point], with the constant that a phase is matched up to."""
    if objective.goal != "match" or objective.is_resonance:
        return None
    if not objective.up_to:
        return objective.target_values
    return (
        objective.target_values + objective.phase_offsets(_exact_curve(problem, objective, device)[None])[0]
    )


def _fine_angles(own: Objective, others: list[Objective], count: int) -> Array:
    """Across the ranges of all the objectives on its axis, so that they can share one curve."""
    (axis,) = own.light.angle_axes
    ranges = [
        each.light.angle_axes[axis]
        for each in others
        if ranges_of(each.light) and axis in each.light.angle_axes
    ]
    written = np.unique(np.concatenate(ranges))
    even = np.linspace(written[0], written[-1], count)
    is_new = np.abs(even[:, None] - written).min(axis=1) > (even[1] - even[0]) / 2
    return np.union1d(written, even[is_new])


def _over_angles(
    problem: Problem, own: Objective, others: list[Objective], light: Light, device: Device
) -> dict[str, Any]:
    """`exact` is [angle, energy] at the objective's energies, and `map` the same over the light's range."""
    ((axis, written),) = own.light.angle_axes.items()
    is_cheap, angles = max(basis.size for basis in problem.bases) < _FEW_CHANNELS, np.unique(written)
    energy = np.unique(light.energies)
    if is_cheap:
        energy = np.unique(np.linspace(*problem.window, _MAP_SIDE))
        if ranges_of(own.light):
            angles = _fine_angles(own, others, _MAP_SIDE if energy[1:].any() else _SMOOTH)

    def aimed(chosen: Array) -> Objective:
        return replace(own, light=own.light.aimed(**{axis: tuple(chosen.tolist())}))

    few = np.array([own.at]) if own.is_resonance else thinned(np.unique(own.light.energies), 5)
    drawn, counts = aimed(angles).displayed(light), (angles >= min(written)) & (angles <= max(written))
    target = None
    if (wanted := _target(problem, aimed(angles[counts]).sampled_at(few), device)) is not None:
        target = np.full((len(angles), len(few)), np.nan)
        target[counts] = wanted.reshape(-1, len(few))
    return {
        "quantity": drawn.name,
        "axis": axis,
        "angles": angles,
        "angle_bands": [] if counts.all() else [(min(written), max(written))],
        "energy_mev": few,
        "exact": _exact_curve(problem, drawn.sampled_at(few), device).reshape(len(angles), -1),
        "target": target,
        "map_energy_mev": energy,
        "map": _exact_curve(problem, drawn.sampled_at(energy), device).reshape(len(angles), -1)
        if len(energy) > 1
        else None,
        "bands": _bands(own, problem.window),
    }


def _spectra(
    problem: Problem, light: Light, device: Device, genome: Array, library: Library | None
) -> list[dict[str, Any]]:
    """Of objectives that have one setting each."""
    shown, window = problem.with_measures(lambda each: each.displayed(light)), problem.window
    depth = max(np.ptp(window) / 2, window[1] / 100)
    poles = {view: lines_of(device[view.state], view, window, depth) for view in shown.views}
    lines = across_lines(np.concatenate(list(poles.values())), np.linspace(-3, 3, 13))
    even = np.linspace(*window, _SMOOTH if max(basis.size for basis in shown.bases) < _FEW_CHANNELS else 2)

    def smoothed(objective: Objective) -> Objective:
        energy = np.unique(np.concatenate([objective.light.energies, even, np.clip(lines, *window)]))
        return objective.sampled_at(energy)

    def poles_of(number: int) -> Array:
        return np.concatenate(
            [own for view, own in poles.items() if any(use.measure == number for use in view.uses)]
        )

    smooth = shown.with_measures(smoothed)
    exact = smooth.curves(exact_responder(smooth, device))
    if library:
        fast = fast_scorer(shown, library).curves(genome)
    else:
        fast = [
            curve[:, np.searchsorted(finer.light.energies, own.light.energies)]
            for curve, finer, own in zip(exact, smooth.objectives, shown.objectives)
        ]
    return [
        {
            "quantity": drawn.name,
            "energy_mev": drawn.light.energies,
            "fast": fast[number][0],
            "exact_energy_mev": smooth.objectives[number].light.energies,
            "exact": exact[number][0],
            "target": None
            if (target := _target(problem, own, device)) is None
            else [own.light.energies, target],
            "bands": _bands(own, window),
            "poles": poles_of(number),
        }
        for number, (own, drawn) in enumerate(zip(problem.objectives, shown.objectives))
    ]
