"""The outlets of many directions of light. A call for each would take much of a map's time."""

from collections.abc import Sequence
from dataclasses import replace
from operator import attrgetter

import numpy as np

from rmopt.base.units import Array
from rmopt.fmm.basis import Basis
from rmopt.fmm.response import Outlet, Outlets, Response
from rmopt.fmm.truncation import open_order_count
from rmopt.resonance.model import lowest_orders
from rmopt.structure.materials import Linear
from rmopt.structure.stack import Stack


def _of_one(outlet: Outlet, cases: slice, basis: Basis) -> Outlet:
    """Without the orders that are closed in all of these cases."""
    order = basis.order[outlet.channels]
    is_kept = np.bincount(order, (outlet.power[cases] != 0).any(axis=0))[order] + (order == 0) > 0
    return Outlet(outlet.channels[is_kept], outlet.power[cases][:, is_kept], outlet.field[cases][:, is_kept])


def outlets_of(stack: Stack, bases: Sequence[Basis], energy: Array) -> list[Outlets]:
    """`Outlets.of` each basis. Those that differ only in theta are one call, on the orders that can open."""
    media = stack.media.outer
    if len(bases) == 1 or stack.is_twisted or media.below.eps(energy).imag.any():
        return [Outlets.of(each, media, energy) for each in bases]
    count = open_order_count(stack, max(bases, key=lambda each: abs(each.sine)), energy)
    fans: dict[Basis, list[Basis]] = {}
    for basis in bases:
        fans.setdefault(replace(basis, sine=float(np.sign(basis.sine))), []).append(basis)
    found = {}
    for grazing, fan in fans.items():
        # Light at theta has the wavevector of grazing light in a medium with ε·sin²θ.
        eps = np.outer([each.sine**2 for each in fan], grazing.medium.eps(energy)).ravel()
        few = lowest_orders(grazing, min(count, len(grazing.lattice.orders)))
        whole = Outlets.of(replace(few, medium=Linear(eps)), media, np.tile(energy, len(fan)))  # type: ignore[arg-type]
        for number, basis in enumerate(fan):
            cases = slice(number * len(energy), (number + 1) * len(energy))
            above, below = (_of_one(side, cases, basis) for side in (whole.above, whole.below))
            orders = np.flatnonzero(np.bincount(basis.order[np.append(above.channels, below.channels)]))
            found[basis] = Outlets(basis, energy, above, below, orders)
    return [found[basis] for basis in bases]


def with_same_outlets(responses: Sequence[Response], is_twisted: bool) -> list[list[int]]:
    """Their positions, grouped. A twisted stack numbers its channels anew for each direction."""
    groups: dict[object, list[int]] = {}
    for position, outlets in enumerate(each.outlets for each in responses):
        channels = outlets.above.channels.tobytes(), outlets.below.channels.tobytes()
        groups.setdefault(position if is_twisted else (outlets.basis.polarizations, channels), []).append(
            position
        )
    return list(groups.values())


def end_to_end(responses: Sequence[Response]) -> Response:
    """Responses with the same outlet channels, as one over all their energies in turn. Only powers hold."""
    first, *others = responses
    if not others:
        return first

    def joined(name: str, axis: int) -> Array:
        return np.concatenate([attrgetter(name)(each) for each in responses], axis)

    above, below = (
        Outlet(
            getattr(first.outlets, side).channels,
            joined(f"outlets.{side}.power", -2),
            joined(f"outlets.{side}.field", -2),
        )
        for side in ("above", "below")
    )
    outlets = replace(first.outlets, energy=joined("outlets.energy", -1), above=above, below=below)
    whole = Response.joined(responses, lambda parts: np.concatenate(parts, axis=first.error.ndim - 1))
    return replace(whole, outlets=outlets)
