"""Kernels that close a block's ports, and that scatter waves by the closed blocks.

A model gives S between ports. A port meets its medium with the reflection ρ and the transmission τ, which are
2 × 2 matrices in each order's x and y. A wave a from the medium then leaves as

    τ·(1 − S·ρ)⁻¹·S·τ·a − ρ·a.

Few of a block's orders are ever lit. So the bracket is factorised once, and each lit order gets a *panel*:
what leaves in every order of both faces, [face, order, xy, xy].

A *group* is eight energies, and groups lie one after another. A *part* is the whole of S, or its even or its
odd half where the run is its own mirror image.
"""

from typing import Any

from rmopt.base.units import Array
from rmopt.packs.algebra import clear, factor_loop, solve_loop
from rmopt.packs.jit import entry_point, helper
from rmopt.packs.pack import add, load, scaled, splat, store, subtract, times, times_add

_JUNCTION = 8  # packs for one order: ρ and then τ
_TRANSMISSION = 4
ADDRESS, ORDERS, PARTS = range(3)  # what `scatter` must know of each block
BLOCK, PLACE, ROW, TARGET = range(4)  # and of each order


@helper
def _number(value: complex) -> Any:
    return splat(value.real, value.imag)


@helper
def _row_times(series: Array, weights: int, part: int, row: int, order: int, matrix: int) -> Any:
    """The two elements of S in a row and an order's columns, times a 2 × 2 `matrix`."""
    x, y = splat(0.0, 0.0), splat(0.0, 0.0)
    for term in range(len(series)):
        weight = load(weights + term)
        x = times_add(weight, _number(series[term, part, row, 2 * order]), x)
        y = times_add(weight, _number(series[term, part, row, 2 * order + 1]), y)
    return (
        times_add(y, load(matrix + 2), times(x, load(matrix))),
        times_add(y, load(matrix + 3), times(x, load(matrix + 1))),
    )


@entry_point
def factorise(factors: int, series: Array, weights: int, junctions: int, groups: int) -> None:
    """Of 1 − S·ρ, [group, part, n, n], where S = Σ weights[group, term]·series[term, part, n, n]."""
    terms, parts, n, _ = series.shape
    for group in range(groups):
        own_weights, own_junctions = weights + group * terms, junctions + group * (n // 2) * _JUNCTION
        for part in range(parts):
            loop = factors + (group * parts + part) * n * n
            for row in range(n):
                for order in range(n // 2):
                    x, y = _row_times(
                        series, own_weights, part, row, order, own_junctions + order * _JUNCTION
                    )
                    store(loop + row * n + 2 * order, x)
                    store(loop + row * n + 2 * order + 1, y)
            factor_loop(loop, n)


@helper
def _through_junctions(panel: int, waves: int, stride: int, junctions: int, orders: int, lit: int) -> None:
    """τ·waves − ρ·a, for the two columns of the order that is `lit`."""
    for order in range(orders):
        junction, x = junctions + order * _JUNCTION, waves + 2 * order * stride
        for element in range(4):
            tau, column = junction + _TRANSMISSION + element // 2 * 2, x + element % 2
            value = times_add(load(tau + 1), load(column + stride), times(load(tau), load(column)))
            store(
                panel + 4 * order + element,
                subtract(value, load(junction + element)) if order == lit else value,
            )


@entry_point
def solve_panels(
    panels: int, factors: int, series: Array, weights: int, junctions: int, groups: int, lit: Array, work: int
) -> None:
    """Those of the `lit` orders, among [group, order, panel]. `work` holds 2·n packs for each lit order."""
    terms, parts, n, _ = series.shape
    orders, columns, half = n // 2, 2 * len(lit), splat(0.5, 0.0)
    size = 2 * n  # of one part of a panel
    for group in range(groups):
        own_weights, own_junctions = weights + group * terms, junctions + group * orders * _JUNCTION
        own_panels = panels + group * orders * parts * size
        for part in range(parts):
            for row in range(n):
                for index in range(len(lit)):
                    tau = own_junctions + lit[index] * _JUNCTION + _TRANSMISSION
                    x, y = _row_times(series, own_weights, part, row, lit[index], tau)
                    store(work + row * columns + 2 * index, x)
                    store(work + row * columns + 2 * index + 1, y)
            solve_loop(factors + (group * parts + part) * n * n, n, work, columns)
            for index in range(len(lit)):
                panel = own_panels + (lit[index] * parts + part) * size
                _through_junctions(panel, work + 2 * index, columns, own_junctions, orders, lit[index])
        for index in range(len(lit) if parts == 2 else 0):  # even and odd, to reflected and transmitted
            panel = own_panels + lit[index] * parts * size
            for element in range(size):
                even, odd = load(panel + element), load(panel + size + element)
                store(panel + element, scaled(add(even, odd), half))
                store(panel + size + element, scaled(subtract(even, odd), half))


@helper
def _turned_row(left: Array, row: int, element: int, right: Array) -> Any:
    """One row of left·element·right, which are all 2 × 2."""
    first, second = _number(left[row, 0]), _number(left[row, 1])
    x = times_add(second, load(element + 2), times(first, load(element)))
    y = times_add(second, load(element + 3), times(first, load(element + 1)))
    return (
        times_add(y, _number(right[1, 0]), times(x, _number(right[0, 0]))),
        times_add(y, _number(right[1, 1]), times(x, _number(right[0, 1]))),
    )


@entry_point
def scatter(
    out: int,
    width: int,
    groups: int,
    blocks: Array,
    out_face: int,
    leaving: Array,
    left: Array,
    in_face: int,
    arriving: Array,
    right: Array,
    waves: int,
) -> None:
    """For each `leaving` order, Σ left·S·right·waves over the `arriving` orders of its block.

    `out` and `waves` are [group, (order, xy), width]. For `waves`, an address of zero stands for a 2 × 2
    identity in the columns of each arriving order's target. Nothing leaves in a negative row.
    """
    clear(out, groups * 2 * len(leaving) * width)
    for i in range(len(leaving)):
        for a in range(len(arriving) if leaving[i, ROW] >= 0 else 0):
            if arriving[a, BLOCK] != leaving[i, BLOCK]:
                continue
            block = blocks[leaving[i, PLACE]]
            orders, is_mirrored = block[ORDERS], block[PARTS] == 2
            panel = arriving[a, ROW] + (0 if is_mirrored else in_face * orders)
            face, panels = (out_face ^ in_face, orders) if is_mirrored else (out_face, 2 * orders)
            for group in range(groups):
                element = block[ADDRESS] + 4 * (
                    ((group * panels + panel) * 2 + face) * orders + leaving[i, ROW]
                )
                for row in range(2):
                    x, y = _turned_row(left[i], row, element, right[a])
                    at = out + (2 * (group * len(leaving) + i) + row) * width
                    if not waves:
                        at += 2 * arriving[a, TARGET]
                        store(at, add(load(at), x))
                        store(at + 1, add(load(at + 1), y))
                    source = waves + 2 * (group * len(arriving) + a) * width
                    for column in range(width if waves else 0):
                        total = times_add(x, load(source + column), load(at + column))
                        store(at + column, times_add(y, load(source + width + column), total))
