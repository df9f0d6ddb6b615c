"""Many directions of light, end to end as if they were more energies.

A call for each direction would take much of a map's time.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from itertools import cycle
from math import prod
from typing import Any

import numpy as np

from rmopt.base.units import Array
from rmopt.fmm.basis import Basis
from rmopt.fmm.response import Order, Outlet, Outlets, Response
from rmopt.fmm.truncation import open_order_count
from rmopt.resonance.model import lowest_orders
from rmopt.structure.lattice import Lattice
from rmopt.structure.light import Light
from rmopt.structure.materials import Linear
from rmopt.structure.stack import Stack


def grouped(keys: Iterable[Hashable]) -> list[list[int]]:
    """The positions of equal keys."""
    groups: dict[Hashable, list[int]] = {}
    for position, key in enumerate(keys):
        groups.setdefault(key, []).append(position)
    return list(groups.values())


def fan_key(basis: Basis) -> Hashable:
    """Equal for a *fan*: bases of one job that differ only in the size of theta."""
    return basis.polarizations, basis.direction, basis.sine > 0, basis.sine < 0, basis.fixed_k


def channel_key(outlets: Outlets) -> Hashable:
    """Equal where the channels are. A twisted stack numbers its own anew for each direction."""
    if outlets.basis.lattice.orders.shape[1] == 4:
        return id(outlets)
    listed = outlets.above.channels, outlets.below.channels, outlets.open_orders
    return outlets.basis.polarizations, *(each.tobytes() for each in listed)


def _fan_basis(fan: Sequence[Basis], energy: Array) -> Basis:
    """For the energies of each in turn. Light at theta has the k of grazing light in a medium of ε·sin²θ."""
    eps = np.outer([each.sine**2 for each in fan], fan[0].medium.eps(energy)).ravel()
    return replace(fan[0], sine=float(np.sign(fan[0].sine)), medium=Linear(eps))  # type: ignore[arg-type]


def _split(whole: Outlet, basis: Basis, count: int) -> list[Outlet]:
    """Into `count` directions, each without the orders that are closed at all of its energies."""
    order = basis.order[whole.channels]
    power, field = (each.reshape(count, -1, len(order)) for each in (whole.power, whole.field))
    is_kept = power.any(axis=1) @ (order[:, None] == order) | (order == 0)
    found: dict[int, Outlet] = {}
    for alike in grouped(each.tobytes() for each in is_kept):
        kept = is_kept[alike[0]]
        channels, parts = whole.channels[kept], zip(power[alike][..., kept], field[alike][..., kept])
        found |= {position: Outlet(channels, *part) for position, part in zip(alike, parts)}
    return [found[position] for position in range(count)]


def outlets_of(stack: Stack, bases: Sequence[Basis], energy: Array) -> list[Outlets]:
    """`Outlets.of` each basis. A fan is one call, on the orders that can open."""
    media = stack.media.outer
    if len(bases) == 1 or stack.is_twisted or media.below.eps(energy).imag.any():
        return [Outlets.of(each, media, energy) for each in bases]
    count = open_order_count(stack, max(bases, key=lambda each: abs(each.sine)), energy)
    found: dict[int, Outlets] = {}
    for fan in grouped(map(fan_key, bases)):
        basis = _fan_basis([bases[each] for each in fan], energy)
        basis = lowest_orders(basis, min(count, len(basis.lattice.orders)))
        whole = Outlets.of(basis, media, np.tile(energy, len(fan)))
        sides = list(zip(*(_split(side, basis, len(fan)) for side in (whole.above, whole.below))))
        for alike in grouped((id(above.channels), id(below.channels)) for above, below in sides):
            orders = np.unique(basis.order[np.concatenate([side.channels for side in sides[alike[0]]])])
            for each in alike:
                above, below = sides[each]
                found[fan[each]] = Outlets(bases[fan[each]], energy, above, below, orders)
    return [found[position] for position in range(len(bases))]


def on_lattice(outlets: Sequence[Outlets], lattice: Lattice) -> list[Outlets] | None:
    """The same at another count of harmonics, if all of their channels are among its own."""
    found = [replace(each, basis=replace(each.basis, lattice=lattice)) for each in outlets]
    are_held = (max(each.above.channels[-1], each.below.channels[-1]) < each.basis.size for each in found)
    return found if all(are_held) else None


def _joined_outlets(parts: Sequence[Outlets]) -> Outlets:
    above, below = (
        Outlet(
            sides[0].channels,
            np.concatenate([each.power for each in sides], axis=-2),
            np.concatenate([each.field for each in sides], axis=-2),
        )
        for sides in ([each.above for each in parts], [each.below for each in parts])
    )
    return replace(parts[0], energy=np.concatenate([each.energy for each in parts]), above=above, below=below)


def fan_outlets(fan: Sequence[Outlets]) -> Outlets:
    """Of a fan with the same channels, as those of one direction."""
    if len(fan) == 1:
        return fan[0]
    return replace(_joined_outlets(fan), basis=_fan_basis([each.basis for each in fan], fan[0].energy))


def end_to_end(responses: Sequence[Response]) -> Response:
    """Responses with the same channels, as one over all their energies in turn, in the first one's basis."""
    first, *others = responses
    if not others:
        return first
    whole = Response.joined(responses, lambda parts: np.concatenate(parts, axis=first.error.ndim - 1))
    return replace(whole, outlets=_joined_outlets([each.outlets for each in responses]))


class Gathered:
    """The `responses` to each wave of each of a light's directions in turn, read all at once."""

    def __init__(self, responses: Sequence[Response], light: Light) -> None:
        self.responses, self.light = responses, light
        self._groups = grouped(channel_key(each.outlets) for each in responses)
        self.joined = [end_to_end([responses[each] for each in group]) for group in self._groups]

    def _each(self, read: Callable[[Response], Array]) -> Array:
        """[response, ...], where `read` gives an array whose first axes are those of a response's `error`."""
        axis, parts = self.responses[0].error.ndim - 1, []
        for group, values in zip(self._groups, map(read, self.joined)):
            split = values.reshape(*values.shape[:axis], len(group), -1, *values.shape[axis + 1 :])
            parts.append(np.moveaxis(split, axis, 0))
        return np.concatenate(parts)[np.argsort(np.concatenate(self._groups))]

    def mean(self, read: Callable[[Response], Array]) -> Array:
        """Over each direction's waves, [(theta,) (phi,) ..., energy]."""
        values, shape = self._each(read), self.light.shape
        return values.reshape(*shape, -1, *values.shape[1:]).mean(axis=len(shape))

    def efficiency(self, side: str, order: Order | None = None) -> Array:
        return self.mean(lambda each: each.efficiency(side, order))

    def totals(self) -> dict[str, Any]:
        """The fields that every kind of spectrum has."""
        axes = self.light.angle_axes
        return {
            "energy_mev": self.responses[0].outlets.energy,
            "R": self.efficiency("R"),
            "T": self.efficiency("T"),
            "error_estimate": self.mean(lambda each: each.error),
            **{name: np.array(axes[name]) if name in axes else None for name in ("theta", "phi")},
        }

    def fields(self, side: str, order: Order) -> Array:
        """E amplitudes in the light's own s and p, [direction, wave, ..., energy, (s, p)]."""
        fields = self._each(lambda each: each.fields(side, order))
        fields = fields.reshape(prod(self.light.shape), -1, *fields.shape[1:])
        phis = cycle(self.light.phis or [self.light.phi])
        for own, response, phi in zip(fields, self.responses[:: fields.shape[1]], phis):
            if (basis := response.outlets.basis).is_normal and not any(order):  # phi turns s and p there
                own[:] = own[..., list(basis.polarizations)] @ basis.zero_order_frame(
                    self.light.aimed(phi=phi)
                )
        return fields
