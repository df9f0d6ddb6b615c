"""Designs that are one another turned by 180° about z, which light at normal incidence cannot tell apart."""

from dataclasses import replace

import numpy as np

from rmopt.base.errors import InputError
from rmopt.base.units import Array
from rmopt.fmm.pattern import pattern_of
from rmopt.problem.problem import Problem
from rmopt.problem.states import Device
from rmopt.search.genome import Genome
from rmopt.structure.anisotropy import Anisotropic
from rmopt.structure.lattice import Lattice, as_vector, rotation
from rmopt.structure.materials import Material
from rmopt.structure.stack import Layer, Placed, Slab, Stack

_HALF_TURN = -np.eye(2)
_NEARER = 0.2  # a twin lies at most this share as far from the turned design as from the design itself
_TWIST_SLACK = 1.0  # degrees
_FEW_HARMONICS = 25  # enough to compare two patterns


def is_blind_to_half_turn(problem: Problem) -> bool:
    """The turn reverses oblique light, and trades each order for its opposite."""
    return not any(
        measure.function
        or any(measure.order or ())
        or any(each.theta or any(each.k_parallel or ()) for each in measure.light.directions)
        for measure in problem.measures
    )


def without_twins(problem: Problem, genome: Genome, genomes: Array, count: int, radius: float) -> list[int]:
    """The places of the first `count` genomes that are no twins of earlier ones.

    Genes that differ by less than `radius` count as equal.
    """
    is_blind, kept = is_blind_to_half_turn(problem), list[int]()
    for place, own in enumerate(genomes):
        if len(kept) == count:
            break
        if not (is_blind and any(_are_twins(problem, genome, genomes[each], own, radius) for each in kept)):
            kept.append(place)
    return kept


def _are_twins(problem: Problem, genome: Genome, first: Array, second: Array, radius: float) -> bool:
    """Twins are found only roughly, so the second takes the first one's genes where it is near them."""
    is_near = np.abs(genome.difference(first, second)) < np.where(genome.step > 0, 1e-9, radius)
    if is_near.all():
        return False
    try:
        one, other = problem.device(first), problem.device(np.where(is_near, first, second))
    except InputError:
        return False
    return is_half_turn(one, other, radius)


def is_half_turn(one: Device, other: Device, radius: float) -> bool:
    """In every state. Shifts may be off by `radius` of a period."""
    return all(_is_turned(stack, other[state], radius) for state, stack in one.stacks.items())


def _is_turned(one: Stack, other: Stack, radius: float) -> bool:
    ours, theirs = one.placed_layers(), other.placed_layers()
    if (one.lattice, one.media, len(ours)) != (other.lattice, other.media, len(theirs)):
        return False
    patterns = []
    for own, their in zip(ours, theirs):
        lattice = one.lattice_of(one.items[own.item].slab)[0]
        if lattice != other.lattice_of(other.items[their.item].slab)[0] or not _is_layer_turned(
            own, their, lattice
        ):
            return False
        if own.layer.shapes:
            patterns.append((own, their, lattice))
    turned, unturned = (_largest_miss(patterns, sign) for sign in (-1, 1))
    return turned <= min(radius, _NEARER * unturned) + 1e-9


def _largest_miss(patterns: list[tuple[Placed, Placed, Lattice]], sign: int) -> float:
    """In cells: how far the second stack's patterns lie from `sign` times the places of the first one's.

    A whole stack may be moved, so the places count from that of its top pattern.
    """
    misses = [_place(their) - sign * _place(own) for own, their, _ in patterns]
    largest = 0.0
    for miss, (own, _, lattice) in zip(misses, patterns):
        in_own_axes = (miss - misses[0]) @ rotation(own.twist)
        fractions = (in_own_axes @ np.linalg.inv(lattice.compact_cell))[: lattice.dimensions]
        largest = max(largest, np.abs(fractions - np.rint(fractions)).max())
    return largest


def _middle(layer: Layer) -> Array:
    return np.mean([shape.center for shape in layer.shapes] or [(0.0, 0.0)], axis=0)


def _place(placed: Placed) -> Array:
    return placed.shift + rotation(placed.twist) @ _middle(placed.layer)


def _is_layer_turned(own: Placed, their: Placed, lattice: Lattice) -> bool:
    """Each about its own middle. A twist of 180° may make the turn."""
    half_turns = round((their.twist - own.twist) / 180)
    slack = _TWIST_SLACK if half_turns else 0.0
    if (
        abs(their.twist - own.twist - 180 * half_turns) > slack
        or own.layer.thickness != their.layer.thickness
    ):
        return False
    turned = own.layer if half_turns % 2 else Slab((own.layer,)).transformed(_HALF_TURN).layers[0]
    coarse = lattice.with_harmonics(_FEW_HARMONICS)
    first, second = (pattern_of(_centred(each), coarse) for each in (turned, their.layer))
    return (
        len(first.materials) == len(second.materials)
        and all(map(_are_alike, first.materials, second.materials))
        and np.allclose(first.coefficients, second.coefficients, rtol=0, atol=1e-9)
    )


def _centred(layer: Layer) -> Layer:
    middle = _middle(layer)
    shapes = (replace(shape, center=as_vector(shape.center - middle)) for shape in layer.shapes)
    return replace(layer, shapes=tuple(shapes))


def _are_alike(first: Material, second: Material) -> bool:
    """A tensor with a tilted axis is not its own half-turn."""
    if isinstance(first, Anisotropic) and isinstance(second, Anisotropic):
        between: Array = np.array(second.turn) @ np.transpose(first.turn)
        return first.unturned == second.unturned and first.has_symmetry(between)
    return first == second
