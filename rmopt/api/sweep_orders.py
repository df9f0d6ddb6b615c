"""The diffraction orders of a sweep, gathered from the spectra of its groups of points."""

from collections.abc import Sequence
from math import prod

import numpy as np

from rmopt.api.spectra import OrderSpectrum, Spectrum
from rmopt.base import limits
from rmopt.base.units import Array
from rmopt.fmm.response import Order

_BYTES_PER_VALUE = 80  # two efficiencies and four complex amplitudes


def gathered_orders(
    groups: Sequence[tuple[list[int], Spectrum]], angles: tuple[int, ...], shape: tuple[int, ...]
) -> dict[Order, OrderSpectrum]:
    """Each group has its points' places in the flat `shape`, and their spectra [*angles, point, energy].

    An order that is open at any point is listed at all, and is zero where it is closed. If some points
    have two lattices, the others' orders (m, n) count as (m, n, 0, 0).
    """
    spectra = [spectrum for _, spectrum in groups]
    length = max(len(order) for each in spectra for order in each.orders)
    by_group = [
        {(*order, 0, 0)[:length]: values for order, values in each.orders.items()} for each in spectra
    ]
    orders = dict.fromkeys(order for each in by_group for order in each)
    flat = (prod(angles), prod(shape), len(spectra[0].energy_mev))
    limits.check_memory(_BYTES_PER_VALUE * len(orders) * prod(flat), "the orders of this sweep", "vary")
    has_amplitudes = all(values.r is not None for each in by_group for values in each.values())

    def gathered(order: Order, name: str) -> Array:
        last = (2,) if name in "rt" else ()  # s and p
        whole = np.zeros((*flat, *last), complex if last else float)
        for (points, _), own in zip(groups, by_group):
            if order in own:
                whole[:, points] = getattr(own[order], name).reshape(flat[0], len(points), -1, *last)
        return whole.reshape(*angles, *shape, -1, *last)

    def of_order(order: Order) -> OrderSpectrum:
        r, t = (gathered(order, side) if has_amplitudes else None for side in "rt")
        return OrderSpectrum(gathered(order, "R"), gathered(order, "T"), r, t)

    return {order: of_order(order) for order in orders}
