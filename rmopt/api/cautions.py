"""What a user should know before trusting a result that is itself computed correctly."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from rmopt.api.direction_outlets import channel_key, end_to_end, grouped
from rmopt.base.units import HC, Array, in_both_units
from rmopt.fmm.basis import Basis
from rmopt.fmm.corners import corners_of
from rmopt.fmm.fringes import fringe_counts
from rmopt.fmm.response import Response
from rmopt.job.job import Job
from rmopt.problem.bands import inside, is_even
from rmopt.problem.missed_lines import missed_lines
from rmopt.problem.objectives import Objective
from rmopt.problem.problem import Problem
from rmopt.problem.robust import Robust
from rmopt.problem.states import Device
from rmopt.scoring.exact import exact_responder
from rmopt.structure.materials import Material
from rmopt.structure.probes import Plane
from rmopt.structure.stack import Stack

Solved = tuple[Sequence[Stack], Response]  # the response is [energy] for one stack, or [stack, energy]

_INSPECTED = 8  # spectra of a sweep whose grid is examined
_ROUNDING = 1e-6  # in R and T
_LOSSY = 1e-6  # Im ε
_NOTABLE_T = 1e-3
_TINY_STEP = 1e-7  # of the energy
_PLATE_PATH, _MANY_FRINGES = 5e5, 50  # a round trip in a cover slip, in nm; the least order of interference
_FEW_WAVELENGTHS = 3
_USE_A_PLATE = (
    "If a measurement would average over them, give that layer as an incoherent plate: "
    "`substrate` or `cover = { material, thickness }` in [stack]"
)
_USE_R = (
    "A = 1 − R − T leaves out T, which stack.below absorbs too. "
    "All that is absorbed, or emitted, is 1 − R: for a mirror or a substrate, "
)


def cautions(job: Job, solved: Sequence[Solved] = (), *, goals: bool = False) -> list[str]:
    """At most one of each kind about the `solved` spectra and, with `goals`, about the job as written."""
    alike = grouped((*map(id, stacks), channel_key(response.outlets)) for stacks, response in solved)
    joined = [(solved[group[0]][0], end_to_end([solved[each][1] for each in group])) for group in alike]
    found = [
        next(_coarse_grids(job, solved), ""),
        next(_thin_plates(job), ""),
        next(_absorbed_below(joined), ""),
        next(_gains(joined, job.tolerance), ""),
    ]
    if goals:
        measures = [*job.objectives, *(each.objective for each in job.constraints if each.objective)]
        found += [
            _fringes(job, job.typical_stack(), job.typical_basis(), job.light.energies),
            next(_absorption_goals(job, measures), ""),
            next(_clipped_bands(job, measures), ""),
            next(_goals_on_corners(job, measures), ""),
        ]
    return list(filter(None, found))


def design_cautions(problem: Problem, design: Stack | Device) -> list[str]:
    """Gain in one design of passive materials, under the light of any of its goals."""
    device, problem = Device.of(design), replace(problem, robust=Robust())
    respond = exact_responder(problem, device)
    solved = (([device[view.state]], each[0]) for view in problem.views for each in respond(view))
    return list(filter(None, [next(_gains(list(solved), problem.tolerance), "")]))


def _in_unit(job: Job, energy: Array) -> str:
    values = np.sort(energy if job.unit == "energy_mev" else HC / energy)
    return " to ".join(f"{each:.6g}" for each in values) + (" meV" if job.unit == "energy_mev" else " nm")


def _is_grid(energy: Array) -> bool:
    """Other lists are separate lines, of which no one expects a curve."""
    steps = np.diff(energy)
    is_ordered = (steps > 0).all() or (steps < 0).all()
    return bool(is_ordered) and any(map(is_even, (energy, 1 / energy, np.log(energy))))


def _fringes(job: Job, stack: Stack, basis: Basis, energy: Array) -> str:
    if len(energy) > 2 and _is_grid(energy):
        if (most := fringe_counts(stack, basis, energy).max()) <= 0.5:
            return ""
        return (
            f"the light's grid steps over the fringes of thick layers, by up to {most:.3g} fringes a step; "
            f"about {int(4 * most * (len(energy) - 1)) + 1:,} points would resolve them. {_USE_A_PLATE}"
        )
    # Separate lines say nothing of the resolution, so only a layer as thick as a plate counts.
    order = fringe_counts(stack, basis, energy.max() * np.array([1 - _TINY_STEP, 1]))[0] / _TINY_STEP
    if order < max(_MANY_FRINGES, _PLATE_PATH * energy.max() / HC):
        return ""
    return (
        f"thick layers have a fringe every {100 / order:.2g}% of the wavelength, and the light's points "
        f"fall anywhere on those. {_USE_A_PLATE}"
    )


def _thin_plates(job: Job) -> Iterator[str]:
    media, lowest, longest = job.space.media, np.array(job.light.window[:1]), HC / job.light.window[0]
    for key, plate, material in zip(("cover", "substrate"), media.plates, (media.above, media.below)):
        if plate and plate.thickness * abs(material.eps(lowest)[0]) ** 0.5 < _FEW_WAVELENGTHS * longest:
            yield (
                f"stack.{key} is only {plate.thickness:g} nm thick, and is taken as incoherent all the same; "
                "a millimetre is 1e6, and a film whose fringes can be seen belongs in a slab's layers"
            )


def _coarse_grids(job: Job, solved: Sequence[Solved]) -> Iterator[str]:
    places = [(stacks, response, row) for stacks, response in solved for row in range(len(stacks))]
    for chosen in np.linspace(0, len(places) - 1, min(len(places), _INSPECTED)).astype(int):
        stacks, response, row = places[chosen]
        energy = response.outlets.energy
        if text := _fringes(job, stacks[row], response.outlets.basis, energy):
            yield text
        elif (
            _is_grid(energy)
            and (missed := missed_lines(response[row] if response.error.ndim > 1 else response)).any()
        ):
            place = _in_unit(job, energy[missed.argmax() :][:2])
            yield (
                f"the light's grid steps over narrow lines, one of them at {place}, "
                "so peaks are missed or cut short; use more points, or `rmopt poles` to find the lines"
            )


def _absorbs(medium: Material, energy: Array) -> Array:
    return medium.eps(energy).imag > _LOSSY


def _absorbed_below(solved: Sequence[Solved]) -> Iterator[str]:
    for stacks, response in solved:
        is_lossy = _absorbs(stacks[0].media.outer.below, response.outlets.energy)
        if is_lossy.any() and (most := response.efficiency("T")[..., is_lossy].max()) > _NOTABLE_T:
            yield f"{_USE_R}use that. Here T reaches {most:.2g}"


def _absorption_goals(job: Job, measures: list[Objective]) -> Iterator[str]:
    media = dict.fromkeys(stack.media.outer.below for stack in job.space.samples)
    for measure in measures:
        if measure.name == "A" and any(_absorbs(each, measure.light.energies).any() for each in media):
            yield f'{_USE_R}ask for `quantity = "R"` with the opposite goal'


def _clipped_bands(job: Job, measures: list[Objective]) -> Iterator[str]:
    for measure in measures:
        for band in measure.bands:
            if not inside(np.array(band), job.light.window).all():
                yield (
                    f"the band {_in_unit(job, np.array(band))} reaches beyond the light's range, and only "
                    f"{_in_unit(job, np.unique(np.clip(band, *job.light.window)))} counts; "
                    "widen [light] to take in all of it"
                )


def corner_caution(stack: Stack, plane: Plane, basis: Basis, energy: Array) -> str:
    """If the plane lies on a patterned face."""
    touched = [each for each in corners_of(stack, plane, basis, energy) if each.are_touched]
    if not touched:
        return ""
    outcome = (
        "On a metal or a sheet the mean may be infinite too, and then no estimate of its error holds"
        if any(each.may_diverge for each in touched)
        else "So the mean converges very slowly with the harmonics"
    )
    return (
        f"{plane.label} lies on a patterned face, at whose sharp corners the field is infinite. {outcome}; "
        "put the plane a few nm away"
    )


def _goals_on_corners(job: Job, measures: list[Objective]) -> Iterator[str]:
    for measure in measures:
        if isinstance(measure.probe, Plane):
            stack = job.typical_stack()
            for _, light in measure.series:
                if text := corner_caution(stack, measure.probe, job.basis_for(light), light.energies):
                    yield text


def _is_passive(stack: Stack, energy: Array) -> bool:
    """Whether R and T must lie between 0 and 1. In an absorbing medium above they need not."""
    has_gain = any((each.least_loss(energy) < -1e-12).any() for each in set(stack.materials))
    return not has_gain and not (stack.media.outer.above.eps(energy).imag > _ROUNDING).any()


def _gains(solved: Sequence[Solved], tolerance: float) -> Iterator[str]:
    for stacks, response in solved:
        energy, error = response.outlets.energy, np.atleast_2d(response.error)
        r, t = (np.atleast_2d(response.efficiency(side)) for side in "RT")
        # A fast result may be off by its estimate or its tolerance, in R and in T.
        allowed = _ROUNDING + 2 * np.where(error > 0, np.maximum(error, tolerance), 0)
        excess = np.maximum(r + t - 1, -np.minimum(r, t)) - allowed
        for row in np.flatnonzero((excess > 0).any(axis=1)).tolist():
            if _is_passive(stacks[row], energy):
                at = excess[row].argmax()
                yield (
                    f"no material has gain, yet R is {r[row, at]:.7g} and T is {t[row, at]:.7g} "
                    f"at {in_both_units(energy[at])}. That is an error of the method, not physics; "
                    "try other `harmonics`, and see `rmopt converge`"
                )
