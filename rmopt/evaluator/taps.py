"""The kernel's *taps*: sums over a gap's channels on some plane, once a stack's waves are known.

With d and u for the waves that go down and up there, a channel adds w₀·|d|² + w₁·|u|² + w₂·|d + u|² +
w₃·|d + i·u|². Any flux or intensity has that form.
"""

from typing import Any, NamedTuple

from rmopt.base.units import Array
from rmopt.evaluator import chain
from rmopt.evaluator.chain import DOWN_SOURCE, DOWN_WAVE, KEPT, UP_SOURCE, UP_WAVE
from rmopt.packs.algebra import add_applied, clear, exponential
from rmopt.packs.jit import helper
from rmopt.packs.pack import add, load, norm, scaled, splat, times

WEIGHTS = 4


class Taps(NamedTuple):
    faces: Array  # [candidate, tap]; zero where a candidate has no use for the tap
    depths: Array  # [candidate, tap], in nm below the top of that face's gap
    takes_all: Array  # [tap]: whether channels count that do not cross the gap
    weights_at: int  # [tap, block, channel, weight]
    out_at: int  # [candidate, tap, block]

    def of_candidates(self, rows: slice, blocks: int) -> "Taps":
        out_at = self.out_at + (rows.start or 0) * len(self.takes_all) * blocks
        return self._replace(faces=self.faces[rows], depths=self.depths[rows], out_at=out_at)


@helper
def _emit(faces: Array, f: int, channels: int) -> None:
    """What the two slabs send into a gap, as its DOWN_SOURCE and UP_SOURCE."""
    for slab in range(f - 1, f + 1):
        upper, lower, is_above = faces[slab], faces[slab + 1], slab < f
        wave = faces[f, DOWN_SOURCE if is_above else UP_SOURCE]
        from_upper = upper[chain.DOWN if is_above else chain.TOP]
        from_lower = upper[chain.BOTTOM if is_above else chain.UP]
        clear(wave, channels)
        add_applied(wave, from_upper, upper[chain.STRIDE], upper[DOWN_WAVE], channels, 0, upper[KEPT])
        add_applied(wave, from_lower, upper[chain.STRIDE], lower[UP_WAVE], channels, 0, lower[KEPT])


@helper
def tapped(
    faces: Array,
    f: int,
    channels: int,
    above: float,
    below: float,
    terms: Array,
    exponent_at: int,
    kz_bound: Array,
    weights_at: int,
) -> Any:
    """On a plane with so many nm of the gap `above` and `below` it. For the rest, see `kernel.Setting`.

    The real part is the sum, and the imaginary part what the outer quarter of all channels adds to it.
    """
    _emit(faces, f, channels)
    total, falling, rising = splat(0.0, 0.0), splat(1.0, 0.0), splat(1.0, 0.0)
    for channel in range(channels):
        bound = kz_bound[channel]
        if bound > 0:
            falling = exponential(scaled(load(exponent_at + channel), splat(above, 0.0)), bound * above)
            rising = exponential(scaled(load(exponent_at + channel), splat(below, 0.0)), bound * below)
        shifted = times(falling, splat(terms[1, channel], terms[2, channel]))
        down = times(load(faces[f, DOWN_SOURCE] + channel), shifted)
        up, at = times(load(faces[f, UP_SOURCE] + channel), rising), weights_at + WEIGHTS * channel
        apart = add(scaled(norm(down), load(at)), scaled(norm(up), load(at + 1)))
        in_phase, in_quadrature = norm(add(down, up)), norm(add(down, times(up, splat(0.0, 1.0))))
        own = add(apart, add(scaled(in_phase, load(at + 2)), scaled(in_quadrature, load(at + 3))))
        total = add(total, times(own, splat(1.0, 1.0 if 4 * channel >= 3 * len(kz_bound) else 0.0)))
    return total
