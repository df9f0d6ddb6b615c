"""A model of what each route costs, in seconds on one core of a typical machine.

Choices rest on this model and not on the clock, so that a job and its seed always give the same run. The
constants are fitted to timings; `estimate` scales the model by timing the job itself.
"""

from math import prod

from rmopt.fmm.basis import P
from rmopt.fmm.bodies import bodies_of
from rmopt.fmm.chain import LayerChain
from rmopt.fmm.plates import crossing_channels
from rmopt.fmm.solver import incoming_waves
from rmopt.fmm.survey import Survey
from rmopt.library.store import build_seconds
from rmopt.problem.problem import Problem, View
from rmopt.resonance.scans import Scan
from rmopt.scoring import twisted_costs
from rmopt.scoring.exact import basis_for, takes_fans
from rmopt.scoring.fans import fans_of
from rmopt.scoring.sources import (
    entry_bases,
    first_entry_count,
    kept_channels,
    lights_of,
    plan_of,
    plans_of,
    sources_of,
)
from rmopt.structure.probes import told_apart

GRADIENT_COST = 2.2  # a value with its gradient, in solves
_MULTIPLY_ADD = 2.3e-10  # of complex numbers, in a matrix product
_LAYER_PRODUCTS, _CHAIN_PRODUCTS = 28, 6  # per patterned layer, in its own blocks and in the chain's
_TILTED_PRODUCTS = 60  # more for a slice of a sloped 1D layer, whose ε has xz terms
_BODY_PRODUCTS = 120  # per layer of a metal grating, in its elements' unknowns
_PER_ELEMENT = 4e-8  # for making and moving one element of a layer's matrices
_SCAN_TABLE = 4.0  # times dearer is a table from an entry over k, all of whose ports are closed
_TABLE_ELEMENT = 5e-8  # for tabulating one element of an S-matrix's quadrant at one energy


def _ports(problem: Problem, view: View) -> tuple[int, int]:
    """With plates, the channels through which the stack is lit: those in the plates, and any others."""
    media, basis = problem.space.media, view.outlets.basis
    sides = zip(media.plates, (media.above, media.below))
    inside = sum(len(crossing_channels(basis, each, view.outlets.energy)) for plate, each in sides if plate)
    return inside, len(basis.polarizations) if inside and not media.cover else 0


def _kernel_runs(problem: Problem, view: View) -> int:
    """With plates there is one for each port, and probes need two more for each pair that interferes."""
    inside, others = _ports(problem, view)
    return (inside**2 + others**2 if view.probes else inside + others) or len(view.incidents)


def _plate_seconds(problem: Problem, view: View) -> float:
    """At one energy. Diffracted orders need a mean over their phases, with more samples for each."""
    ports, lit = _ports(problem, view)[0], len(view.outlets.basis.polarizations)
    diffracted = ports // lit - sum(each is not None for each in problem.space.media.plates)
    samples = min(12 * 3**diffracted, 4000) if diffracted > 0 else 0
    return 3e-7 * ports**2 + samples * len(view.incidents) * (2e-6 + 2e-8 * ports**3)


def solve_seconds(problem: Problem) -> float:
    """One design by the direct route, in a full batch."""
    if problem.space.is_twisted:
        return twisted_costs.solve_seconds(problem)
    stack = problem.space.generic_stack
    orders, is_2d = len(stack.lattice.orders), stack.lattice.dimensions == 2
    placed = sum(bool(each.layer.shapes) for each in stack.placed_layers())
    is_refactorised = is_2d and any(material.dispersive for material in stack.materials)
    total, layer_products = 0.0, _LAYER_PRODUCTS + 5 * is_refactorised
    tilted = sum(each.layer.tilt != 0 for each in stack.placed_layers()) / max(placed, 1)  # their share
    for view, *others in fans_of(problem.views):
        chain = LayerChain(stack, basis_for(stack, view.outlets.basis))
        products = layer_products + _TILTED_PRODUCTS * tilted * (P in chain.basis.polarizations)
        per_energy, layers = 2e-7 * chain.basis.size * len(stack.placed_layers()), []
        for block in chain.lit_blocks(incoming_waves(chain.basis, view.incidents)):
            size, layers = len(block.channels), chain.layer_blocks(block)
            cubes = sum(len(part.channels) ** 3 for layer in layers for part in layer)
            per_energy += _MULTIPLY_ADD * (products * cubes + _CHAIN_PRODUCTS * placed * size**3)
            per_energy += _PER_ELEMENT * placed * size**2
            per_energy += _MULTIPLY_ADD * _BODY_PRODUCTS * sum(each**3 for each in chain.body_sizes(block))
        # In 2D each candidate has its own calls and its own factorisation.
        set_up = (
            4e-3 + len(layers) * (8e-3 + 1e-4 * orders) if is_2d else 3e-5 + 1e-3 * bool(bodies_of(stack))
        )
        calls = 1 if takes_fans(chain) else 1 + len(others)
        if view.probes:
            per_energy *= Survey(told_apart(stack, view.probes), view.probes, view.outlets.energy).cost
        per_energy += _plate_seconds(problem, view)
        total += calls * set_up + (1 + len(others)) * len(view.outlets.energy) * per_energy
    return total * problem.robust.copies


def lone_gradient_seconds(problem: Problem) -> float:
    """One design with its gradient, where no batch shares the cost of the calls."""
    calls = 3e-3 * (1 + len(problem.space.generic_stack.placed_layers())) * len(fans_of(problem.views))
    calls += 3e-4 * (len(problem.views) - 1)
    return GRADIENT_COST * solve_seconds(problem) + calls * problem.robust.copies


def _table_sizes(problem: Problem) -> list[tuple[list[View], int]]:
    """The views that share each table, and the count of channels in it."""
    lights, groups = lights_of(problem), dict[object, list[View]]()
    for view in problem.views:
        light = lights[view.outlets.basis]
        groups.setdefault((light, view.state) if isinstance(light, Scan) else view, []).append(view)
    return [
        (views, kept_channels(plan_of(problem, lights[views[0].outlets.basis]))) for views in groups.values()
    ]


def evaluation_seconds(problem: Problem) -> float:
    """One design by the fast evaluator, with the search's own work."""
    if problem.space.is_twisted:
        return twisted_costs.evaluation_seconds(problem)
    per_slab = sum(
        len(view.outlets.energy) * _kernel_runs(problem, view) * size**2
        for views, size in _table_sizes(problem)
        for view in views
    )
    calls = 1.5e-5 + 1e-6 * (len(problem.views) - 1)
    calls += problem.robust.copies * sum(
        len(each.outlets.energy) * _plate_seconds(problem, each) for each in problem.views
    )
    return calls + 4e-10 * problem.robust.copies * len(problem.space.items) * per_slab


def entry_count(problem: Problem) -> int:
    """Of a grid's members, or of those that a surrogate is first trained on; for each of `entry_bases`."""
    sources = sum(
        (first_entry_count(family) if family.gridless else family.size) * len(sources_of(problem, family, 0))
        for family in problem.space.used_families
    )
    return sources // len(plans_of(problem))


def member_seconds(problem: Problem) -> float:
    """The entries of one member, for every direction of light."""
    return sum(map(build_seconds, entry_bases(problem)))


def table_count(problem: Problem, evaluations: int) -> float:
    """How many members a search tabulates. The surrogate's are made anew whenever it has learnt."""
    if problem.space.is_twisted:
        return 0
    on_grids = sum(prod(family.shape) for family in problem.space.used_families if not family.gridless)
    gridless = 5 * min(400, problem.affordable_tables) * problem.space.is_gridless
    return min((on_grids + gridless) * len(problem.robust.variants), evaluations * len(problem.space.items))


def table_seconds(problem: Problem) -> float:
    return sum(
        (2e-3 + _TABLE_ELEMENT * sum(len(view.outlets.energy) for view in views) * size**2)
        * (_SCAN_TABLE if len(views) > 1 else 1)
        for views, size in _table_sizes(problem)
    )


def set_up_seconds(problem: Problem, evaluations: int) -> float:
    """The entries and tables of the library route or the surrogate's, from an empty library."""
    if problem.space.is_twisted:
        return twisted_costs.set_up_seconds(problem)
    entries = entry_count(problem) * member_seconds(problem)
    return entries + table_count(problem, evaluations) * table_seconds(problem)
