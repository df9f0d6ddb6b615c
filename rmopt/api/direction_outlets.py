"""The outlets of many directions of light. A call for each would take much of a map's time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rmopt.base.units import Array
from rmopt.fmm.basis import Basis
from rmopt.fmm.response import Outlet, Outlets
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
    media = stack.media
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
