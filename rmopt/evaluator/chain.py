"""The waves in one stack at eight energies.

Face f lies above slab f; faces 0 and `count` are the outside. At each face the first STRONG channels
are solved exactly, all round trips included. Those up to KEPT are weak: they are swept through the
stack and feed the strong ones as sources. At the outside, those up to KEPT hold the incident light.
`faces` is an integer array [face, field].
"""

from rmopt.base.units import Array
from rmopt.packs.algebra import add_applied, add_product, clear, copy, factor_loop, solve_loop
from rmopt.packs.jit import helper
from rmopt.packs.pack import load, store, times

# Counts. ROWS is STRONG inside the stack, and the count of outlets at its two ends.
STRONG, KEPT, ROWS = range(3)
# The table of the slab below the face: its quadrants, and their common row stride.
TOP, UP, DOWN, BOTTOM, STRIDE = range(3, 8)
# Vectors: the gap's factors, the waves as they arrive at a slab, and work space.
TO_LOWER, TO_UPPER, DOWN_WAVE, UP_WAVE, DOWN_SOURCE, UP_SOURCE, PREVIOUS = range(8, 15)
# Matrices: all that is below the face as one mirror, the round trip's factors, and the down and up
# waves at the face per wave that enters the slab above it.
MIRROR, LOOP, THROUGH, BACK = range(15, 19)
FIELDS = 19
# The passes of one sweep.
_FIRST_DOWN, _UP, _LAST_DOWN = range(3)


@helper
def factor(faces: Array, count: int) -> None:
    """Eliminate the strong channels from the bottom up."""
    for slab in range(count - 1, -1, -1):
        upper, lower = faces[slab], faces[slab + 1]
        top, bottom, stride = upper[STRONG], lower[STRONG], upper[STRIDE]
        copy(upper[MIRROR], upper[TOP], stride, top, top)
        if bottom:
            clear(lower[LOOP], bottom * bottom)
            add_product(lower[LOOP], upper[BOTTOM], stride, lower[MIRROR], bottom, bottom, bottom)
            factor_loop(lower[LOOP], bottom)
        if bottom and top:
            copy(lower[THROUGH], upper[DOWN], stride, bottom, top)
            solve_loop(lower[LOOP], bottom, lower[THROUGH], top)
            clear(lower[BACK], bottom * top)
            add_product(lower[BACK], lower[MIRROR], bottom, lower[THROUGH], bottom, bottom, top)
            add_product(upper[MIRROR], upper[UP], stride, lower[BACK], top, bottom, top)
        for i in range(top):
            row, going_up = upper[MIRROR] + i * top, load(upper[TO_UPPER] + i)
            for j in range(top):
                store(row + j, times(times(going_up, load(row + j)), load(upper[TO_LOWER] + j)))


@helper
def _cross(target: int, factors: int, source: int, first: int, last: int) -> None:
    for i in range(first, last):
        store(target + i, times(load(factors + i), load(source + i)))


@helper
def solve_strong(faces: Array, count: int) -> None:
    """The strong waves that the incident light and the present weak waves drive.

    The outgoing waves end in the first face's UP_SOURCE and the last face's DOWN_SOURCE.
    """
    for slab in range(count - 1, -1, -1):
        upper, lower = faces[slab], faces[slab + 1]
        stride, bottom = upper[STRIDE], lower[STRONG]
        rising, falling = upper[UP_SOURCE], lower[DOWN_SOURCE]
        clear(rising, upper[ROWS])
        clear(falling, lower[ROWS])
        add_applied(rising, upper[TOP], stride, upper[DOWN_WAVE], upper[ROWS], upper[STRONG], upper[KEPT])
        add_applied(falling, upper[DOWN], stride, upper[DOWN_WAVE], lower[ROWS], upper[STRONG], upper[KEPT])
        if bottom:
            _cross(lower[UP_WAVE], lower[TO_UPPER], lower[UP_SOURCE], 0, bottom)
            add_applied(falling, upper[BOTTOM], stride, lower[UP_WAVE], bottom, 0, lower[KEPT])
            solve_loop(lower[LOOP], bottom, falling, 1)
            add_applied(lower[UP_WAVE], lower[MIRROR], bottom, falling, bottom, 0, bottom)
            add_applied(rising, upper[UP], stride, lower[UP_WAVE], upper[ROWS], 0, lower[KEPT])
        elif lower[KEPT]:  # light from below
            add_applied(falling, upper[BOTTOM], stride, lower[UP_WAVE], lower[ROWS], 0, lower[KEPT])
            add_applied(rising, upper[UP], stride, lower[UP_WAVE], upper[ROWS], 0, lower[KEPT])
    for slab in range(count):
        upper, lower = faces[slab], faces[slab + 1]
        top, bottom = upper[STRONG], lower[STRONG]
        if bottom:
            add_applied(lower[DOWN_SOURCE], lower[THROUGH], top, upper[DOWN_WAVE], bottom, 0, top)
            add_applied(lower[UP_WAVE], lower[BACK], top, upper[DOWN_WAVE], bottom, 0, top)
            _cross(lower[DOWN_WAVE], lower[TO_LOWER], lower[DOWN_SOURCE], 0, bottom)
        else:
            add_applied(lower[DOWN_SOURCE], upper[DOWN], upper[STRIDE], upper[DOWN_WAVE], lower[ROWS], 0, top)


@helper
def _reach(face: Array, count: int, strengths: Array, least: float) -> int:
    """How many of a face's first `count` channels are at least this strong. The outside's are all wanted."""
    while face[STRONG] and count > face[STRONG] and strengths[count - 1] < least:
        count -= 1
    return count


@helper
def _pass(faces: Array, count: int, strengths: Array, least: float, step: int, from_rest: bool) -> None:
    """Each gap in turn: weak wave = gap's factor × (S × the waves that arrive at the slab that it leaves)."""
    falling = step != _UP
    for position in range(1, count):
        f = position if falling else count - position
        slab = f - 1 if falling else f
        face, upper, lower = faces[f], faces[slab], faces[slab + 1]
        from_upper, from_lower = (upper[DOWN], upper[BOTTOM]) if falling else (upper[TOP], upper[UP])
        wave, factors = (face[DOWN_WAVE], face[TO_LOWER]) if falling else (face[UP_WAVE], face[TO_UPPER])
        stride, above = upper[STRIDE], upper[KEPT]
        below = lower[STRONG] if from_rest and step == _FIRST_DOWN else lower[KEPT]
        for row in range(face[STRONG], face[KEPT], 4):
            rows, partner = min(4, face[KEPT] - row), least / strengths[f, row]
            above = _reach(upper, above, strengths[slab], partner)
            below = _reach(lower, below, strengths[slab + 1], partner)
            if step == _LAST_DOWN and below == lower[STRONG] and (slab == 0 or above == upper[STRONG]):
                break  # the remaining rows see no weak wave, so the first pass has done them
            clear(wave + row, rows)
            add_applied(wave + row, from_upper + row * stride, stride, upper[DOWN_WAVE], rows, 0, above)
            add_applied(wave + row, from_lower + row * stride, stride, lower[UP_WAVE], rows, 0, below)
            _cross(wave, factors, wave, row, row + rows)


@helper
def sweep_weak(faces: Array, count: int, strengths: Array, least: float, from_rest: bool) -> None:
    """Update the weak waves going down, up and down again, starting from their last values or `from_rest`.

    A slab's resonance is shifted by the weak waves that it emits and its neighbour reflects back. It takes
    three passes to hold those paths on both sides. With two, every other sweep would seem to have settled.

    Scattering between two weak channels is skipped where the product of their `strengths`
    [face, channel] is below `least`.
    """
    for step in (_FIRST_DOWN, _UP, _LAST_DOWN):
        _pass(faces, count, strengths, least, step, from_rest)
