"""The angles at which a design is rechecked: the job's, and more wherever something hides between them.

A line that enters a band between two angles crosses the band's edge. So scanning the angle at the edges, and
then the energy at each angle (see `fine_grid`), meets every line.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from rmopt.base.units import Array
from rmopt.design.lines import ACROSS_A_LINE, MOST_HALVINGS, bent_steps, mixed_waves, narrow_poles
from rmopt.fmm.response import Response
from rmopt.problem.bands import is_even
from rmopt.problem.objectives import Objective
from rmopt.problem.problem import Problem, View
from rmopt.problem.states import Device
from rmopt.scoring.exact import exact_responder
from rmopt.scoring.harmonics import thinned
from rmopt.structure.light import Light

_SCANNED_ENERGIES = 12  # of separate lines
_SCANNED_ACROSS = 3  # values of the other angle
_FIRST_STEPS = 64  # of a scan, where solves are cheap
_FITS = 2  # the second has points on the lines that the first found, and so places them better
_MOST_WORK = 3e9  # channels³ × points; any range may still have four times the job's angles
_MOST_ANGLES = 1000


def ranges_of(light: Light) -> list[str]:
    """The axes that stand for an interval. As with energies, an uneven list is one of separate angles."""
    return [name for name, values in light.angle_axes.items() if is_even(np.array(values))]


class _Scan:
    """One measure along one axis, at a few energies and a few values of the other angle."""

    def __init__(self, problem: Problem, measure: Objective, device: Device, axis: str) -> None:
        energy = thinned(np.unique(measure.light.energies), _SCANNED_ENERGIES)
        if measure.span:
            energy = np.unique([(low, (low + high) / 2, high) for low, high in measure.span.bands])
        across = {
            name: tuple(thinned(np.sort(values), _SCANNED_ACROSS).tolist())
            for name, values in measure.light.angle_axes.items()
            if name != axis
        }
        self._measure = replace(measure, light=measure.light.aimed(**across)).sampled_at(energy)
        self._problem, self._device, self._axis = problem, device, axis
        self._known: dict[float, list[Array]] = {}

    def _at(self, angles: Array) -> Objective:
        return replace(self._measure, light=self._measure.light.aimed(**{self._axis: tuple(angles.tolist())}))

    def _shape(self, measure: Objective) -> tuple[int, int, int]:
        """Its points as [before, angle, after]."""
        light = measure.light
        thetas, phis = len(light.thetas) or 1, len(light.phis) or 1
        return (
            (len(measure.series), thetas, -1)
            if self._axis == "theta"
            else (len(measure.series) * thetas, phis, -1)
        )

    def _solve(self, angles: Array) -> None:
        if not len(new := np.setdiff1d(angles, list(self._known))):
            return
        measure = self._at(new)
        problem = replace(self._problem, objectives=(measure,), constraints=())
        respond, waves, open_counts = exact_responder(problem, self._device), {}, {}

        def recorded(view: View) -> list[Response]:
            responses = respond(view)
            for use in view.uses:
                own = responses[use.incident][0]
                waves[use.wave] = mixed_waves([own])[use.columns]
                sides = own.outlets.above, own.outlets.below
                open_counts[use.wave] = np.hstack([side.power > 0.5 for side in sides]).sum(axis=1)[
                    use.columns
                ]
            return responses

        (curve,) = problem.curves(recorded)
        shape = self._shape(measure)
        # With the series' own waves apart, since one series may have a wave more than another.
        ends = np.cumsum([0, *(len(measure.in_setting(each).waves) for each in measure.series)])
        per_series = (shape[0] // len(measure.series), len(new), -1)
        by_angle = [curve.reshape(len(curve), *shape).transpose(2, 0, 1, 3)]
        for found in (waves, open_counts):
            parts = (
                np.array([found[wave] for wave in range(*own)]).reshape(per_series) for own in pairwise(ends)
            )
            by_angle.append(np.hstack([each.swapaxes(0, 1).reshape(len(new), -1) for each in parts]))
        self._known |= {angle: [each[place] for each in by_angle] for place, angle in enumerate(new.tolist())}

    def _gathered(self, angles: Array) -> list[Array]:
        """The quantity [angle, copy, before, after]; and a sum of the waves and the count of open channels,
        each [angle, wave and energy].
        """
        self._solve(angles)
        return [np.array(each) for each in zip(*(self._known[angle] for angle in angles.tolist()))]

    def merits(self, angles: Array) -> Array:
        """[copy, all else, angle]."""
        measure, curve = self._at(angles), self._gathered(angles)[0].transpose(1, 2, 0, 3)
        merit = measure.score(measure.judged(curve.reshape(len(curve), -1))).reshape(curve.shape)
        return merit.swapaxes(2, 3).reshape(len(curve), -1, len(angles))

    def lines(self, angles: Array, step: float) -> Array:
        """Poles in the complex angle that are nearer to the real axis than `step`."""
        if self._axis == "theta":  # normal incidence has its amplitudes in other axes
            angles = angles[angles != 0]
        _, waves, open_counts = self._gathered(angles)
        found = [np.zeros(0, complex)]
        for own, counts in zip(waves.T, open_counts.T):
            # Where an order opens, the amplitudes have a branch point.
            for piece in np.split(np.arange(len(angles)), 1 + np.flatnonzero(np.diff(counts))):
                found.append(narrow_poles(angles[piece], own[piece], step))
        return np.concatenate(found)


def _refined(problem: Problem, measure: Objective, device: Device, axis: str) -> Array:
    own = np.unique(measure.light.angle_axes[axis])
    work = max(each.size for each in problem.bases) ** 3 * measure.point_count / len(own)
    most = max(4 * len(own), min(_MOST_WORK / work, _MOST_ANGLES) ** (1 / len(ranges_of(measure.light))))
    parts = max(2, int(min(_FIRST_STEPS, most / 2) / (len(own) - 1)))
    kept = angles = np.interp(np.arange((len(own) - 1) * parts + 1) / parts, np.arange(len(own)), own)
    scan, step = _Scan(problem, measure, device, axis), float(np.ptp(own)) / (len(angles) - 1)
    for _ in range(_FITS):
        poles = scan.lines(angles, step)
        poles = poles[np.argsort(np.abs(poles.imag))][: int(most) // len(ACROSS_A_LINE)]
        across = (poles.real[:, None] + np.abs(poles.imag)[:, None] * ACROSS_A_LINE).ravel()
        angles = np.union1d(kept, np.clip(across, own[0], own[-1]))
        if not len(poles):
            break
    middles = np.arange(1, len(angles) - 1)
    for _ in range(MOST_HALVINGS):
        merit = scan.merits(angles)
        starts = bent_steps(angles, merit, middles, measure.reduce == "worst")
        if not len(starts) or len(angles) >= most:
            break
        angles = np.insert(angles, starts + 1, (angles[starts] + angles[starts + 1]) / 2)
        middles = starts + 1 + np.arange(len(starts))
    if measure.reduce != "worst":
        return angles
    # Only angles that could hold the worst point need their energies looked at: each curve's lowest.
    return np.union1d(own, angles[scan.merits(angles).argmin(axis=-1)])


def with_fine_angles(problem: Problem, device: Device, measure: Objective) -> Objective:
    if measure.function or measure.is_resonance:
        return measure
    fine = {
        axis: tuple(_refined(problem, measure, device, axis).tolist()) for axis in ranges_of(measure.light)
    }
    return replace(measure, light=measure.light.aimed(**fine)) if fine else measure


def setting_shares(fine: Objective, written: Objective) -> Array:
    """Of each of the `fine` measure's settings in a mean: by the trapezoid rule along a range of angles."""
    shares = np.ones(len(fine.series))
    for axis, angles in fine.light.angle_axes.items():
        is_range = axis in ranges_of(written.light)
        shares = np.outer(shares, np.convolve(np.diff(angles), [1, 1]) if is_range else np.ones(len(angles)))
    return shares.ravel() / shares.sum()
