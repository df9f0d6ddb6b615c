"""What slab models can tell of where the light goes. They hold a slab's waves, and nothing of its inside."""

import numpy as np

from rmopt.base.units import Array
from rmopt.fmm.bodies import joining_distance, needs_backings
from rmopt.fmm.plates import crossing_channels
from rmopt.problem.problem import Problem
from rmopt.problem.space import Family
from rmopt.problem.states import least_gap
from rmopt.structure.probes import Absorber, Plane, absorbers_in, absorbs

_CLEAR = 1e-6  # Im ε; optical glass has less


def _energies(problem: Problem) -> Array:
    return np.linspace(*problem.window, 33)


def absorber_names(family: Family, problem: Problem) -> frozenset[str]:
    """Of the materials that absorb in any of its members."""
    layers = [layer for slab in family.extremes for layer in slab.layers]
    return frozenset(each.name for own in absorbers_in(layers, _energies(problem)) for each in own)


def probed_distance(problem: Problem) -> float:
    """The least distance from a slab at which a probe needs its near field, in nm."""
    if not problem.probes:
        return np.inf
    space, least = problem.space, np.inf
    if absorbs(space.media.spacer, _energies(problem)):
        return 0.0
    for plane in (each for each in problem.probes if isinstance(each, Plane)):
        items = space.places_of(plane.item)
        gaps = [least_gap(space, state, item) or 0.0 for state in problem.states for item in items]
        gap = max(0.0, min(gaps) - problem.robust.gap)
        least = min(least, plane.height_in(gap), gap - plane.height_in(gap))
    return float(least)


def _outer_obstacle(problem: Problem) -> str:
    """The fast evaluator takes the flux through an outer face from the powers of the waves that travel."""
    media, energy = problem.space.media, _energies(problem)
    plates = [each for plate, each in zip(media.plates, (media.above, media.below)) if plate]
    if any(np.abs(each.eps(energy).imag).max() > _CLEAR for each in (media.outer.above, *plates)):
        return "a plate or the medium above absorbs, so R and T do not tell what the slabs take"
    beyond = {each.name for each in (*plates, *[media.outer.below] * (media.substrate is not None))}
    if any(Absorber(None, name) in problem.probes for name in beyond):
        return "the fast evaluator does not count what is absorbed in a plate or beyond it"
    # However weakly a trapped order is fed, it fills up; so no tolerance in R and T bounds its field.
    for view in (each for each in problem.views if any(isinstance(probe, Plane) for probe in each.probes)):
        basis = view.outlets.basis
        if any(basis.order[crossing_channels(basis, each, view.outlets.energy)].any() for each in plates):
            return "diffracted orders build up in a plate, and the fast evaluator may miss their intensity"
    return ""


def probe_obstacle(problem: Problem) -> str:
    """Why slab models cannot give what the probes ask for, or nothing if they can."""
    if not problem.probes:
        return ""
    space, energy, distance = problem.space, _energies(problem), probed_distance(problem)
    for probe in (each for each in problem.probes if isinstance(each, Absorber) and each.material):
        items = range(len(space.items)) if probe.item is None else space.places_of(probe.item)
        held = {name for at in items for name in space.items[at].slab.choices}
        for family in map(space.family, sorted(held)):
            if probe.material in (names := absorber_names(family, problem)) and len(names) > 1:
                others = " and ".join(sorted(names - {probe.material}))
                return f"the slab {family.name} absorbs in {others} too, and an entry holds only the sum"
    if cause := _outer_obstacle(problem):
        return cause
    if space.is_twisted and distance < np.inf:
        return "a twisted slab's entries hold only the orders that cross a gap, and not all of its near field"
    slabs = (slab for family in space.used_families for slab in family.extremes)
    if space.lattice.dimensions == 1 and any(needs_backings(slab, space.lattice) for slab in slabs):
        is_on_absorber = any(isinstance(each, Absorber) for each in problem.probes) and absorbs(
            space.media.below, energy
        )
        if is_on_absorber or distance < joining_distance(space.lattice):
            return "an entry lacks the near field of a metal grating, which reaches a plane or an absorber"
    return ""
