"""A design's true values: bands and ranges of angles integrated exactly, and each Q from a pole search."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rmopt.base.units import Array
from rmopt.design.fine_angles import ranges_of, setting_shares, with_fine_angles
from rmopt.design.lines import ACROSS_A_LINE, MOST_HALVINGS, bent_steps, lines_of
from rmopt.fmm.basis import Basis
from rmopt.fmm.fringes import fringe_counts
from rmopt.problem.objectives import Objective
from rmopt.problem.problem import Measured, Problem, Use, View
from rmopt.problem.q_ratings import best_rated, shown_poles
from rmopt.problem.states import Device
from rmopt.resonance.stack_poles import across_lines
from rmopt.resonance.twisted_poles import resonator_for
from rmopt.scoring.exact import basis_for, exact_responder, exact_responses
from rmopt.scoring.harmonics import probed_views
from rmopt.search.scores import Scores
from rmopt.structure.stack import Stack

_STEPS_PER_FRINGE = 2.618  # at first; no simple fraction, so that the steps meet every phase of the fringes
_MOST_POINTS = 50_000  # in a band
_MOST_WORK = 1e10  # channels³ × points; any band may still have eight times the search's points
_SHARED_STEPS = 4  # into which each step is cut, where all angles need the same energies
_SEARCHED_AT_ALL_ANGLES = 60  # channels; with more, a range gets pole searches at a few of its angles
_FEW_CHANNELS = 100  # with so few, each misfabricated copy gets a pole search of its own


class _Curves:
    """What a view's uses read from the copies of one design. Each energy is solved once."""

    def __init__(self, problem: Problem, view: View, device: Device, seeks_lines: bool) -> None:
        self._measures, self._view, self._seeks_lines = problem.measures, view, seeks_lines
        self.copies = problem.robust.stacks(device[view.state])
        self.basis = basis_for(self.copies[0], view.outlets.basis)
        self._known: dict[tuple[int, int], dict[float, Array]] = {use[:2]: {} for use in view.uses}
        self._lines: dict[tuple[float, float], Array] = {}

    def at(self, use: Use, energy: Array) -> Array:
        """[copy, energy]."""
        known = self._known[use[:2]]
        if new := sorted(set(energy.tolist()) - known.keys()):
            view = replace(self._view, outlets=replace(self._view.outlets, energy=np.array(new)))
            responses = exact_responses(self.copies, view)  # these make their own outlets
            for each in view.uses:
                curve = self._measures[each.measure].of_wave(responses[each.incident])
                self._known[each[:2]].update(zip(new, curve.T))
        return np.column_stack([known[each] for each in energy.tolist()])

    def across_lines(self, points: Array) -> Array:
        """Energies across each line that is narrow enough to hide between a band's `points`."""
        if not self._seeks_lines:
            return np.zeros(0)
        if (band := (float(points[0]), float(points[-1]))) not in self._lines:
            step = np.diff(points).max()
            searched = self.copies if self.basis.size <= _FEW_CHANNELS else self.copies[:1]
            poles = [lines_of(stack, self._view, band, step) for stack in searched]
            self._lines[band] = across_lines(np.concatenate(poles), ACROSS_A_LINE)
        return self._lines[band]


class _Spectrum(NamedTuple):
    """A measure in one setting, with the source of each of its waves."""

    measure: Objective
    waves: list[tuple[_Curves, Use]]

    def judged(self, energy: Array) -> Array:
        """[copy, energy]."""
        curve = self.measure.mixed([curves.at(use, energy) for curves, use in self.waves])
        return self.measure.sampled_at(energy).judged(curve)

    def seeded(self, points: Array, most: int) -> Array:
        """A band's `points`, with more through its fringes and lines."""
        assert self.measure.span is not None
        first = self.waves[0][0]
        fringes = fringe_counts(first.copies[0], first.basis, points)
        steps = np.ceil(fringes * min(_STEPS_PER_FRINGE, most / 4 / max(fringes.sum(), 1))).astype(int)
        seeds = [
            self.measure.span.divided(points[at], points[at + 1], steps[at])
            for at in np.flatnonzero(steps > 1)
        ]
        seeds += [curves.across_lines(points) for curves, _ in self.waves]
        return np.unique(np.clip(np.concatenate([points, *seeds]), points[0], points[-1]))

    def resolved(self, points: Array) -> Array:
        """As `seeded`, and with more wherever the curve still bends."""
        if len(points) == 1:
            return points
        least = 8 * len(points)
        most = int(np.clip(_MOST_WORK / self.waves[0][0].basis.size ** 3, least, max(_MOST_POINTS, least)))
        energy = self.seeded(points, most)
        starts = np.arange(len(energy) - 1)  # of the steps that may still hide something
        for _ in range(MOST_HALVINGS):
            if not len(starts) or len(energy) >= most:
                break
            energy = np.insert(energy, starts + 1, (energy[starts] + energy[starts + 1]) / 2)
            merit = self.measure.score(self.judged(energy))[:, None]
            starts = bent_steps(
                energy, merit, starts + 1 + np.arange(len(starts)), self.measure.reduce == "worst"
            )
        return energy


def _band_by_band(measure: Objective, spectra: list[_Spectrum], shares: Array) -> Array:
    """Each copy's value, with its own energies for each setting. `shares` are those of the settings."""
    assert measure.span is not None
    judged, weights = [], []
    for spectrum, share in zip(spectra, shares):
        energies = [spectrum.resolved(each) for each in measure.span.samples(measure.light.energies)]
        judged.append(spectrum.judged(np.concatenate(energies)))
        weights.append(share * measure.span.weights(energies))
    return measure.reduced_as_is(np.hstack(judged), np.concatenate(weights))


def _on_one_grid(
    problem: Problem, measure: Objective, device: Device, first: _Spectrum, shares: Array
) -> Array:
    """The same, with one set of energies: separate lines, or those of a phase with a free constant."""
    energy, weights = (
        measure.light.energies,
        np.full(len(measure.light.energies), 1 / len(measure.light.energies)),
    )
    if span := measure.span:
        energies = []
        for points in span.samples(energy):
            finer = [span.divided(low, high, _SHARED_STEPS) for low, high in pairwise(points)]
            seeded = first.seeded(points, _SHARED_STEPS**2 * len(points)) if finer else points
            energies.append(np.unique(np.concatenate([seeded, *finer])))
        energy, weights = np.concatenate(energies), span.weights(energies)
    measure, weights = measure.sampled_at(energy), np.outer(shares, weights).ravel()
    alone = replace(problem, objectives=(measure,), constraints=())
    (curve,) = alone.curves(exact_responder(alone, device))
    return measure.reduced_as_is(measure.judged(curve, weights), weights)


def _uses_of(problem: Problem, number: int) -> list[tuple[View, Use]]:
    """Of each of a measure's waves in turn."""
    found = [(view, use) for view in problem.views for use in view.uses if use.measure == number]
    return sorted(found, key=lambda each: each[1].wave)


def resonances_of(problem: Problem, number: int, device: Device) -> list[complex]:
    """The pole that a Q is about in each setting, from the exact solver; NaN if the spectrum shows none."""
    measure = problem.measures[number]
    responses = (
        exact_responses([device[view.state]], view)[use.incident] for view, use in _uses_of(problem, number)
    )
    return [complex(best_rated(measure, shown_poles(measure, each))[1][0]) for each in responses]


def _confirmed_q(problem: Problem, number: int, device: Device) -> Array:
    """A Q's value, from the poles of a contour search that are nearest to the fitted ones."""
    measure, values = problem.measures[number], []
    for (view, _), fitted in zip(_uses_of(problem, number), resonances_of(problem, number, device)):
        resonator = resonator_for(
            stack := device[view.state], basis_for(stack, view.outlets.basis), problem.window
        )
        true = resonator.poles(measure.bands[0], float(np.ptp(measure.bands[0]))).values
        nearest = true[np.abs(true - fitted).argmin()] if len(true) and not np.isnan(fitted) else np.nan
        values.append(best_rated(measure, np.array([[nearest]], complex))[0])
    return measure.reduced_as_is(np.column_stack(values))


def searched_bases(problem: Problem) -> set[Basis]:
    """Those in which poles are sought. Between them, the scans over angle find the lines."""
    if max(basis.size for basis in problem.bases) <= _SEARCHED_AT_ALL_ANGLES:
        return set(problem.bases)
    is_scanned = [bool(ranges_of(each.light)) for each in problem.measures]
    separate = (view for view in problem.views if not all(is_scanned[use.measure] for use in view.uses))
    return {view.outlets.basis for view in (*probed_views(problem), *separate)}


def _true_values(problem: Problem, device: Device) -> Iterator[tuple[int, Array]]:
    """Of each measure that a finer look can change, with its number."""
    fine = problem.with_measures(partial(with_fine_angles, problem, device))
    own_bases = searched_bases(problem)
    curves = {view: _Curves(fine, view, device, view.outlets.basis in own_bases) for view in fine.views}
    for number, (written, measure) in enumerate(zip(problem.measures, fine.measures)):
        if measure.is_resonance and problem.robust.copies == 1:
            yield number, _confirmed_q(problem, number, device)
        if measure.is_resonance or measure.function or not (measure.span or ranges_of(written.light)):
            continue
        sources = iter((curves[view], use) for view, use in _uses_of(fine, number))
        alone = map(measure.in_setting, measure.settings)
        spectra = [_Spectrum(each, [next(sources) for _ in each.waves]) for each in alone]
        shares = setting_shares(measure, written)
        if measure.span and not measure.up_to:
            by_copy = _band_by_band(measure, spectra, shares)
        else:
            by_copy = _on_one_grid(fine, measure, device, spectra[0], shares)
        yield number, problem.robust.combine(by_copy, measure.sign)


def on_fine_grid(problem: Problem, design: Stack | Device, exact: Scores) -> Scores:
    """`exact` has the design's scores on the search's points. Separate lines and functions keep those."""
    count, values, bounded = len(problem.objectives), list(exact.values.T), list(exact.bounded.T)
    limited = [place for place, each in enumerate(problem.constraints) if each.objective]
    for number, value in _true_values(problem, Device.of(design)):
        if number < count:
            values[number] = value
        else:
            bounded[limited[number - count]] = value
    none = np.zeros(1)
    violation = sum((each.violation(value, 0.0) for each, value in zip(problem.constraints, bounded)), none)
    return problem.scores(Measured(values, [none] * count, bounded, violation, none, None))
