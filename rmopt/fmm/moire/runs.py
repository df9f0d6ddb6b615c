"""A twisted stack, cut into *runs* of layers on one lattice and the *gaps* between those."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

from rmopt.base.tracing import array_of, value_of
from rmopt.base.units import Array
from rmopt.structure.lattice import Vector, as_vector, rotation
from rmopt.structure.materials import Material
from rmopt.structure.stack import Item, Layer, Media, Placed, Slab, Stack
from rmopt.structure.twist import Lattices

_LOSS = 1e-11  # keeps |kz|/k0 above 3e-6


@dataclass(frozen=True)
class Damped(Material):
    """A medium with a trace of loss.

    At a threshold the up and the down wave would be one, and the sign of kz² would be left to rounding,
    which differs between the axes of two slabs.
    """

    medium: Material

    def eps(self, energy: Array) -> Array:
        return self.medium.eps(energy) + 1j * _LOSS


class Run(NamedTuple):
    stack: Stack  # in the axes of its lattice, between the media that its faces touch
    side: int  # which lattice that is
    shift: Vector  # in the axes of the whole stack


class Gap(NamedTuple):
    medium: Damped
    thickness: Any
    layer: int | None  # its place among the stack's placed layers; None where two patterns touch


def runs_of(stack: Stack, lattices: Lattices) -> tuple[list[Run], list[Gap]]:
    """Where the lattice changes, the thickest plain film between the two patterns is the gap."""
    placed = stack.placed_layers()
    patterned = [index for index, each in enumerate(placed) if each.layer.shapes]
    sides = {index: lattices.of_item[placed[index].item] for index in patterned}
    gaps, starts, stops = [], [0], []
    for upper, lower in pairwise(patterned):
        if sides[upper] == sides[lower]:
            continue
        films = [index for index in range(upper + 1, lower) if _is_plain(placed[index].layer)]
        cut = max(films, key=lambda index: float(value_of(placed[index].layer.thickness)), default=None)
        film = Layer(0.0, stack.media.spacer) if cut is None else placed[cut].layer
        gaps.append(Gap(Damped(film.material), film.thickness, cut))
        stops.append(lower if cut is None else cut)
        starts.append(lower if cut is None else cut + 1)
    media = [Damped(stack.media.above), *(gap.medium for gap in gaps), Damped(stack.media.below)]
    runs = [
        _run(stack, placed[start:stop], Media(above, stack.media.spacer, below), lattices)
        for start, stop, (above, below) in zip(starts, [*stops, len(placed)], pairwise(media))
    ]
    return runs, gaps


def runs_by_item(stack: Stack, lattices: Lattices) -> tuple[list[Run], list[Gap]]:
    """With each slab as a run of its own, so that no run depends on a gap."""
    media, placed = stack.media, stack.placed_layers()
    slabs = [
        [each for each in placed if each.item == index and not each.is_gap]
        for index in range(len(stack.items))
    ]
    widths = [item.gap for item in stack.items]
    if not widths or widths[0] > 0:  # the medium above ends at a face of its own
        slabs, widths = [[], *slabs], [0.0, *widths]
    gaps = [Gap(Damped(media.spacer), width, None) for width in widths[1:]]
    touched = [Damped(media.above), *(gap.medium for gap in gaps), Damped(media.below)]
    runs = [
        _run(stack, layers, Media(above, media.spacer, below), lattices)
        for layers, (above, below) in zip(slabs, pairwise(touched))
    ]
    return runs, gaps


def _is_plain(layer: Layer) -> bool:
    return layer.is_isotropic and not layer.is_sheet


def _run(stack: Stack, layers: list[Placed], media: Media, lattices: Lattices) -> Run:
    first = next((each for each in layers if each.layer.shapes), None)
    side, shift = (lattices.of_item[first.item], first.shift) if first else (0, (0.0, 0.0))
    axes, items = lattices.distinct[side], []
    for each in layers:
        layer, own_shift, twist = each.layer, (0.0, 0.0), lattices.twists.get(each.item, each.twist)
        if layer.shapes:  # its turn from the lattice's axes is then a symmetry of the lattice
            turn = rotation(round(float(value_of(twist) - value_of(axes.twist)), 9))
            (layer,) = Slab((layer,)).transformed(turn).layers
            if each.shift != shift:
                own_shift = as_vector((array_of(each.shift) - array_of(shift)) @ axes.turn)
        elif not layer.is_isotropic and twist != axes.twist:
            layer = layer.with_tensors_turned(rotation(twist - axes.twist))
        items.append(Item(Slab((layer,), stack.items[each.item].slab.name), shift=own_shift))
    return Run(Stack(axes.lattice, tuple(items), media, axes.stretch), side, shift)
