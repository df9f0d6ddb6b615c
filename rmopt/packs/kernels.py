"""Kernels on dense matrices of packs. A *block* is one such matrix, and blocks lie one after another."""

from rmopt.base.units import Array
from rmopt.packs.algebra import (
    add_applied,
    add_product,
    add_strided,
    clear,
    copy,
    factor_loop,
    solve_loop,
    solve_loop_transposed,
)
from rmopt.packs.jit import entry_point, helper
from rmopt.packs.pack import (
    LANES,
    add,
    largest,
    load,
    norm,
    real_root,
    reciprocal,
    scaled,
    splat,
    store,
    subtract,
    times,
    times_add,
)

_PANEL = 4  # rows that one pass of the inversion eliminates


@entry_point
def pack(packs: Array, values: Array) -> None:
    """`values` [matrix, element] to `packs` [block, element, 2, lane]. Spare lanes repeat the last matrix."""
    for block in range(len(packs)):
        for start in range(0, values.shape[1], 64):  # in pieces that stay in the first-level cache
            for lane in range(LANES):
                source = values[min(block * LANES + lane, len(values) - 1)]
                for element in range(start, min(start + 64, len(source))):
                    packs[block, element, 0, lane] = source[element].real
                    packs[block, element, 1, lane] = source[element].imag


@entry_point
def unpack(values: Array, packs: Array) -> None:
    for matrix in range(len(values)):
        source, lane = packs[matrix // LANES], matrix % LANES
        for element in range(values.shape[1]):
            values[matrix, element] = complex(source[element, 0, lane], source[element, 1, lane])


@entry_point
def multiply(c: int, a: int, b: int, blocks: int, rows: int, inner: int, columns: int) -> None:
    """C = A·B."""
    for block in range(blocks):
        product = c + block * rows * columns
        clear(product, rows * columns)
        add_product(
            product, a + block * rows * inner, inner, b + block * inner * columns, rows, inner, columns
        )


@entry_point
def multiply_grouped(c: int, a: int, b: int, blocks: int, group: Array, columns: int) -> None:
    """C = A·B, where A has 2 × 2 entries, and only between pairs of rows with the same number in `group`."""
    n = len(group)
    clear(c, blocks * n * columns)
    for block in range(blocks):
        for i in range(block * n, (block + 1) * n, 2):
            for k in range(0, n, 2):
                if group[k] == group[i % n]:
                    add_product(
                        c + i * columns, a + i * n + k, n, b + (block * n + k) * columns, 2, 2, columns
                    )


@entry_point
def round_trips(x: int, loop: int, blocks: int, n: int, columns: int, first: bool) -> None:
    """X ← (1 − K)⁻¹·X. The `first` call overwrites the `loop` K with its factors, which later ones use."""
    for block in range(blocks):
        if first:
            factor_loop(loop + block * n * n, n)
        solve_loop(loop + block * n * n, n, x + block * n * columns, columns)


@entry_point
def combine(
    c: int, terms: Array, weights: Array, identity: float, blocks: int, rows: int, columns: int
) -> None:
    """C = identity·1 + Σ weight·term, where `terms` holds the addresses."""
    for element in range(blocks * rows * columns):
        total = splat(0.0, 0.0)
        for index in range(len(terms)):
            weight = splat(weights[index].real, weights[index].imag)
            total = times_add(weight, load(terms[index] + element), total)
        store(c + element, total)
    for block in range(blocks if identity else 0):
        for row in range(rows):
            diagonal = c + (block * rows + row) * columns + row
            store(diagonal, add(load(diagonal), splat(identity, 0.0)))


@entry_point
def scale(c: int, a: int, left: int, right: int, blocks: int, rows: int, columns: int) -> None:
    """C = diag(left)·A·diag(right). An address of zero stands for ones."""
    for row in range(blocks * rows):
        factor = load(left + row) if left else splat(1.0, 0.0)
        for column in range(columns):
            value = times(factor, load(a + row * columns + column))
            if right:
                value = times(value, load(right + row // rows * columns + column))
            store(c + row * columns + column, value)


@entry_point
def add_diagonal(c: int, diagonal: int, blocks: int, size: int) -> None:
    for row in range(blocks * size):
        at = c + row * size + row % size
        store(at, add(load(at), load(diagonal + row)))


@entry_point
def transpose(c: int, a: int, blocks: int, rows: int, columns: int) -> None:
    for block in range(blocks):
        start = block * rows * columns
        for row in range(rows):
            for column in range(columns):
                store(c + start + column * rows + row, load(a + start + row * columns + column))


@entry_point
def spread(c: int, a: int, members: Array, weights: Array, blocks: int, size: int, first: bool) -> None:
    """C[i, j] += weights[i]·weights[j]·A[members[i], members[j]], where A is `size` × `size`.

    The `first` call starts C at zero.
    """
    count = len(members)
    for block in range(blocks):
        target, source = c + block * count * count, a + block * size * size
        if first:
            clear(target, count * count)
        for i in range(count):
            for j in range(count if weights[i] else 0):
                term = load(source + members[i] * size + members[j])
                term = scaled(term, splat(weights[i] * weights[j], 0.0))
                store(target + i * count + j, add(load(target + i * count + j), term))


@entry_point
def largest_row_norm(a: int, rows: int, columns: int) -> float:
    """The greatest Euclidean length of any row. Lanes that are not finite are passed over."""
    found = 0.0
    for row in range(rows):
        total = splat(0.0, 0.0)
        for column in range(columns):
            total = add(total, norm(load(a + row * columns + column)))
        found = max(found, largest(real_root(total)))
    return found


@helper
def _eliminate_within(x: int, n: int, first: int, last: int) -> None:
    """Gauss-Jordan steps on the pivots from `first` to `last`, applied to those rows alone."""
    for k in range(first, last):
        pivot_row = x + k * n
        inverse = reciprocal(load(pivot_row + k))
        store(pivot_row + k, splat(1.0, 0.0))
        for j in range(n):
            store(pivot_row + j, times(load(pivot_row + j), inverse))
        for i in range(first, last):
            if i != k:
                row = x + i * n
                factor = subtract(splat(0.0, 0.0), load(row + k))
                store(row + k, splat(0.0, 0.0))
                for j in range(n):
                    store(row + j, times_add(factor, load(pivot_row + j), load(row + j)))


@helper
def _take_factor(row: int, column: int, last: int) -> object:
    """Minus a row's entry in a pivot column, which is then cleared; zero past the panel's end."""
    if column >= last:
        return splat(0.0, 0.0)
    entry = load(row + column)
    store(row + column, splat(0.0, 0.0))
    return subtract(splat(0.0, 0.0), entry)


@helper
def _eliminate_outside(x: int, n: int, first: int, last: int) -> None:
    """Those steps for all other rows, four at once, so that each entry is stored once a panel."""
    p0, p1 = x + first * n, x + min(first + 1, last - 1) * n
    p2, p3 = x + min(first + 2, last - 1) * n, x + min(first + 3, last - 1) * n
    for i in range(n):
        if i < first or i >= last:
            row = x + i * n
            f0, f1 = _take_factor(row, first, last), _take_factor(row, first + 1, last)
            f2, f3 = _take_factor(row, first + 2, last), _take_factor(row, first + 3, last)
            for j in range(n):
                half = times_add(f1, load(p1 + j), times_add(f0, load(p0 + j), load(row + j)))
                other_half = times_add(f3, load(p3 + j), times(f2, load(p2 + j)))
                store(row + j, add(half, other_half))


@entry_point
def invert(x: int, a: int, residuals: int, work: int, blocks: int, n: int) -> None:
    """X = A⁻¹, and |A·X·v − v|² for a fixed v, per block in `residuals`. `work` holds 3n packs.

    Lanes cannot pivot apart, so the caller must redo those whose residual is large.
    """
    probe, solved, restored = work, work + n, work + 2 * n
    for i in range(n):
        store(probe + i, splat(i * 0.618 % 1.0 - 0.5, i * 0.414 % 1.0 - 0.5))
    for block in range(blocks):
        inverse, matrix = x + block * n * n, a + block * n * n
        copy(inverse, matrix, n, n, n)
        for first in range(0, n, _PANEL):
            _eliminate_within(inverse, n, first, min(first + _PANEL, n))
            _eliminate_outside(inverse, n, first, min(first + _PANEL, n))
        clear(solved, 2 * n)
        for step in range(2):
            add_applied(solved + step * n, matrix if step else inverse, n, probe + step * n, n, 0, n)
        residual = splat(0.0, 0.0)
        for i in range(n):
            residual = add(residual, norm(subtract(load(restored + i), load(probe + i))))
        store(residuals + block, residual)


@entry_point
def feed_back(
    y: int,
    norms: int,
    s: int,
    gamma: int,
    b: int,
    work: int,
    rows: Array,
    blocks: int,
    n: int,
    width: int,
    lit: int,
    sources: int,
) -> None:
    """See `Lanes.fed_back`. `s` and `gamma` are transposed, and `work` holds n·(n + 1) packs."""
    loop, row = work, work + n * n
    for block in range(blocks):
        own, waves = s + block * n * n, y + block * n * sources
        clear(loop, n * n)
        for first in range(0, n, width):
            part = gamma + (block * n + first) * width
            add_product(loop + first * n, part, width, own + first * n, width, width, n)
        factor_loop(loop, n)
        clear(waves, n * sources)
        for source in range(sources):
            add_strided(
                waves + source, sources, own, 1, n, b + block * lit * sources + source, sources, n, lit
            )
        solve_loop_transposed(loop, n, waves, sources)
        total = splat(0.0, 0.0)
        for index in rows:
            clear(row, n)
            store(row + index, splat(1.0, 0.0))
            solve_loop(loop, n, row, 1)
            for i in range(n):
                total = add(total, norm(load(row + i)))
        store(norms + block, total)
