"""Small dense linear algebra on packs. Matrices and vectors are pack addresses with strides."""

from typing import Any

from rmopt.packs.jit import HAS_WIDE_REGISTERS, helper
from rmopt.packs.pack import load, reciprocal, scaled, splat, store, subtract, times, times_add


@helper
def clear(y: int, count: int) -> None:
    for i in range(count):
        store(y + i, splat(0.0, 0.0))


@helper
def copy(y: int, a: int, a_row: int, rows: int, columns: int) -> None:
    """A part of `a` to the dense matrix `y`."""
    for i in range(rows):
        for j in range(columns):
            store(y + i * columns + j, load(a + i * a_row + j))


@helper
def add_strided(
    y: int, y_step: int, a: int, a_row: int, a_step: int, x: int, x_step: int, rows: int, inner: int
) -> None:
    """y += A·x. Several rows at a time, as many as the registers hold, keep the multiply-add units busy."""
    i = 0
    while not HAS_WIDE_REGISTERS and i + 2 <= rows:
        at, out = a + i * a_row, y + i * y_step
        y0, y1 = load(out), load(out + y_step)
        for k in range(inner):
            value = load(x + k * x_step)
            y0, y1 = times_add(load(at), value, y0), times_add(load(at + a_row), value, y1)
            at += a_step
        store(out, y0)
        store(out + y_step, y1)
        i += 2
    while HAS_WIDE_REGISTERS and i + 4 <= rows:
        at, out = a + i * a_row, y + i * y_step
        y0, y1, y2, y3 = load(out), load(out + y_step), load(out + 2 * y_step), load(out + 3 * y_step)
        for k in range(inner):
            value = load(x + k * x_step)
            y0 = times_add(load(at), value, y0)
            y1 = times_add(load(at + a_row), value, y1)
            y2 = times_add(load(at + 2 * a_row), value, y2)
            y3 = times_add(load(at + 3 * a_row), value, y3)
            at += a_step
        store(out, y0)
        store(out + y_step, y1)
        store(out + 2 * y_step, y2)
        store(out + 3 * y_step, y3)
        i += 4
    while i < rows:
        total = load(y + i * y_step)
        for k in range(inner):
            total = times_add(load(a + i * a_row + k * a_step), load(x + k * x_step), total)
        store(y + i * y_step, total)
        i += 1


@helper
def add_applied(y: int, a: int, a_row: int, x: int, rows: int, first: int, last: int) -> None:
    """y += A[:rows, first:last]·x[first:last]."""
    if last > first:
        add_strided(y, 1, a + first, a_row, 1, x + first, 1, rows, last - first)


@helper
def add_product(c: int, a: int, a_row: int, b: int, rows: int, inner: int, columns: int) -> None:
    """C += A·B for dense B and C, in tiles of two rows, and of two columns if the registers hold them."""
    if not HAS_WIDE_REGISTERS:
        for i in range(0, rows, 2):
            for j in range(columns):
                out = c + i * columns + j
                add_strided(out, columns, a + i * a_row, a_row, 1, b + j, columns, min(2, rows - i), inner)
        return
    for i in range(0, rows - 1, 2):
        for j in range(0, columns - 1, 2):
            out = c + i * columns + j
            c00, c01, c10, c11 = load(out), load(out + 1), load(out + columns), load(out + columns + 1)
            for k in range(inner):
                a0, a1 = load(a + i * a_row + k), load(a + (i + 1) * a_row + k)
                b0, b1 = load(b + k * columns + j), load(b + k * columns + j + 1)
                c00, c01 = times_add(a0, b0, c00), times_add(a0, b1, c01)
                c10, c11 = times_add(a1, b0, c10), times_add(a1, b1, c11)
            store(out, c00)
            store(out + 1, c01)
            store(out + columns, c10)
            store(out + columns + 1, c11)
    if columns % 2:
        add_strided(c + columns - 1, columns, a, a_row, 1, b + columns - 1, columns, rows, inner)
    if rows % 2:
        add_strided(
            c + (rows - 1) * columns,
            1,
            b,
            1,
            columns,
            a + (rows - 1) * a_row,
            1,
            columns - columns % 2,
            inner,
        )


@helper
def factor_loop(loop: int, n: int) -> None:
    """Overwrite K with the LU factors of 1 − K, signed so that solving only adds.

    Lanes cannot pivot apart. The pivots are those of passive sub-systems, and a lane that does meet
    a zero ends non-finite and is flagged.
    """
    for k in range(n):
        pivot = loop + k * n + k
        add_strided(pivot, n, pivot - k, n, 1, loop + k, n, n - k, k)
        add_strided(pivot + 1, 1, loop + k + 1, 1, n, pivot - k, 1, n - k - 1, k)
        inverse = reciprocal(subtract(splat(1.0, 0.0), load(pivot)))
        store(pivot, inverse)
        for i in range(1, n - k):
            store(pivot + i * n, times(load(pivot + i * n), inverse))


@helper
def solve_loop(factors: int, n: int, x: int, columns: int) -> None:
    """Overwrite the dense X with (1 − K)⁻¹·X."""
    for i in range(1, n):
        add_strided(x + i * columns, 1, x, 1, columns, factors + i * n, 1, columns, i)
    for i in range(n - 1, -1, -1):
        row, pivot = x + i * columns, factors + i * n + i
        add_strided(row, 1, row + columns, 1, columns, pivot + 1, 1, columns, n - 1 - i)
        for j in range(columns):
            store(row + j, times(load(row + j), load(pivot)))


@helper
def solve_loop_transposed(factors: int, n: int, x: int, columns: int) -> None:
    """Overwrite the dense X with (1 − Kᵀ)⁻¹·X."""
    for i in range(n):
        row = x + i * columns
        add_strided(row, 1, x, 1, columns, factors + i, n, columns, i)
        for j in range(columns):
            store(row + j, times(load(row + j), load(factors + i * n + i)))
    for i in range(n - 2, -1, -1):
        row = x + i * columns
        add_strided(row, 1, row + columns, 1, columns, factors + (i + 1) * n + i, n, columns, n - 1 - i)


@helper
def exponential(z: Any, bound: float) -> Any:
    """exp(z) for |z| ≤ bound, to about 1e-11·bound, by a Taylor series and squaring."""
    squarings, scale = 0, 1.0
    while bound * scale > 0.5:
        squarings, scale = squarings + 1, scale / 2
    z = scaled(z, splat(scale, 0.0))
    square = times(z, z)
    even, odd = splat(1 / 3628800, 0.0), splat(1 / 39916800, 0.0)
    for even_term, odd_term in (
        (1 / 40320, 1 / 362880),
        (1 / 720, 1 / 5040),
        (1 / 24, 1 / 120),
        (1 / 2, 1 / 6),
        (1.0, 1.0),
    ):
        even, odd = (
            times_add(even, square, splat(even_term, 0.0)),
            times_add(odd, square, splat(odd_term, 0.0)),
        )
    result = times_add(odd, z, even)
    for _ in range(squarings):
        result = times(result, result)
    return result
