"""The population kernel: chooses each gap's channels, iterates to the tolerance and estimates the error.

Every energy is solved, so no narrow resonance falls between samples. A channel's *weight* in a gap is
its decay across the gap times how strongly the two slabs scatter into it.
"""

import math
from typing import Any, NamedTuple

from rmopt.base.units import Array
from rmopt.evaluator import chain
from rmopt.evaluator.chain import (
    DOWN_SOURCE,
    DOWN_WAVE,
    KEPT,
    PREVIOUS,
    ROWS,
    STRONG,
    UP_SOURCE,
    UP_WAVE,
)
from rmopt.evaluator.taps import WEIGHTS, Taps, tapped
from rmopt.packs.algebra import clear, exponential
from rmopt.packs.jit import entry_point, helper
from rmopt.packs.pack import (
    add,
    largest,
    load,
    norm,
    real_root,
    scaled,
    splat,
    store,
    store_complex,
    subtract,
    times,
)

# Kinds of coupling of a slab's face to a channel: the most that its core emits into it, the root of the
# most that any channel scatters into it, and the most that passes to it from the other face.
EMITTED, SCATTERED, PASSED = range(3)
_STRONG_WEIGHT = 0.025  # channels above this weight start out strong
_RINGING = 0.6  # so do those whose one-way gain passes this, since they can resonate by themselves
_ESCALATION = 0.2  # its factor each time the weak channels fail to settle
_LEVELS = 14  # after so many escalations every channel is strong
_WEAK_WEIGHT = 0.1  # times the tolerance: channels above this weight join the first sweep
_WIDENING = 0.3  # its factor from the second sweep on, which so also tests the first choice
_SETTLED_OUTPUT = 0.4  # times the tolerance: the change in R or T that ends the sweeps
_SETTLED_WAVES = 0.02  # a larger change in the inner waves betrays a resonance that R and T do not show yet
_MAGNIFICATION = 0.25  # of a weight, per unit of the intensity in all strong channels together
_NEGLIGIBLE = 0.2  # of the change that ends the sweeps: this little need not shrink further
_NEGLIGIBLE_AFTER_FAILURE = 0.01
_HIDDEN_MARGIN = 2.0  # from a change of an amplitude to that of R or T
_SHELL_RATIO = 0.8  # of the intensity emitted into one shell of hidden channels to that of the one before
_ONE_WAY_SHARE = 0.01  # T feels a channel even where only one of the two slabs is lit
_CONTRACTION = 0.4  # sweeps that shrink the change less than this are given up


class Setting(NamedTuple):
    """What all candidates share. Integers named `..._at` are pack addresses."""

    blocks: int
    open_channels: int  # always strong
    above: int  # outlet counts
    below: int
    from_below: int  # how many of those below are lit; their amplitudes wait in the first face's UP_WAVE
    tolerance: float
    exponent_at: int  # i·kz, [block, channel]
    power_at: int  # [block, outlet]
    decay_rate: Array  # [channel]: the least Im kz, rising
    hidden_rate: float  # the same for the hidden channels; infinite if there are none
    kz_bound: Array  # [channel]: the largest |kz|; negative where kz repeats the previous channel's
    wavevectors: Array  # [channel, xy]
    tables: Array  # [slot]: address, row length, and where the top and the bottom face's channels start
    couplings: Array  # [slot, block, top or bottom, kind, channel], falling


class Scratch(NamedTuple):
    faces: Array  # [face, field]; see `chain`
    gap_terms: Array  # [candidate in the tile, face, decay or cos or sin, channel]
    weights: Array  # [face, channel]
    strengths: Array  # [face, channel]: the weight of one crossing and one scattering


class _Stack(NamedTuple):
    """One candidate at one block of energies."""

    slots: Array
    slabs: int
    block: int
    gaps: Array
    terms: Array  # its part of `Scratch.gap_terms`


@entry_point
def evaluate(
    setting: Setting,
    scratch: Scratch,
    slots: Array,
    counts: Array,
    gaps: Array,
    shifts: Array,
    out_at: int,
    taps: Taps,
) -> None:
    """Fills complex [candidate, outlets and then the error, energy] at `out_at`, in the end slabs' frames."""
    outlets, faces = setting.above + setting.below, scratch.faces
    # A tile of candidates passes over one block of energies together, while its tables are in the cache.
    for first in range(0, len(counts), len(scratch.gap_terms)):
        tile = range(first, min(first + len(scratch.gap_terms), len(counts)))
        for each in tile:
            _gap_terms(setting, scratch.gap_terms[each - first], counts[each], gaps[each], shifts[each])
        for block in range(setting.blocks):
            for each in tile:
                stack = _Stack(slots[each], counts[each], block, gaps[each], scratch.gap_terms[each - first])
                _place(setting, faces, stack)
                _weigh(setting, scratch, stack)
                change, intensity = _converge(setting, scratch, stack)
                out = out_at + each * (outlets + 1) * setting.blocks + block
                for outlet in range(outlets):
                    store_complex(
                        out + outlet * setting.blocks, load(_outgoing(setting, faces, stack.slabs, outlet))
                    )
                store_complex(
                    out + outlets * setting.blocks, add(change, _unseen(setting, scratch, stack, intensity))
                )
                for tap in range(len(taps.takes_all)):
                    value = _tap(setting, faces, stack, taps, each, tap)
                    store_complex(
                        taps.out_at + (each * len(taps.takes_all) + tap) * setting.blocks + block, value
                    )


@helper
def _tap(setting: Setting, faces: Array, stack: _Stack, taps: Taps, candidate: int, tap: int) -> Any:
    f, depth, channels = taps.faces[candidate, tap], taps.depths[candidate, tap], len(setting.kz_bound)
    if f == 0:
        return splat(0.0, 0.0)
    return tapped(
        faces,
        f,
        channels if taps.takes_all[tap] else faces[f, KEPT],
        depth,
        stack.gaps[f] - depth,
        stack.terms[f],
        setting.exponent_at + stack.block * channels,
        setting.kz_bound,
        taps.weights_at + (tap * setting.blocks + stack.block) * channels * WEIGHTS,
    )


@helper
def _outgoing(setting: Setting, faces: Array, count: int, outlet: int) -> int:
    if outlet < setting.above:
        return faces[0, UP_SOURCE] + outlet
    return faces[count, DOWN_SOURCE] + outlet - setting.above


@helper
def _gap_terms(setting: Setting, terms: Array, count: int, gaps: Array, shifts: Array) -> None:
    """The parts of each gap's factors that do not depend on energy."""
    for face in range(1, count):
        dx, dy = shifts[face, 0] - shifts[face - 1, 0], shifts[face, 1] - shifts[face - 1, 1]
        for channel in range(len(setting.decay_rate)):
            angle = setting.wavevectors[channel, 0] * dx + setting.wavevectors[channel, 1] * dy
            terms[face, 0, channel] = math.exp(-min(setting.decay_rate[channel] * gaps[face], 200.0))
            terms[face, 1, channel], terms[face, 2, channel] = math.cos(angle), math.sin(angle)


@helper
def _table_at(setting: Setting, slot: int, block: int) -> int:
    """A block is the slab's S-matrix, then two packs: its error, and that error beside its own poles."""
    return setting.tables[slot, 0] + block * (setting.tables[slot, 1] ** 2 + 2)


@helper
def _place(setting: Setting, faces: Array, stack: _Stack) -> None:
    """Point the faces at their slabs' tables."""
    slots, count, block, _, _ = stack
    for slab in range(count):
        table, layout, face = _table_at(setting, slots[slab], block), setting.tables[slots[slab]], faces[slab]
        stride, top, bottom = layout[1], layout[2], layout[3]
        face[chain.STRIDE] = stride
        face[chain.TOP], face[chain.UP] = table + top * stride + top, table + top * stride + bottom
        face[chain.DOWN], face[chain.BOTTOM] = table + bottom * stride + top, table + bottom * stride + bottom
    for f in range(1, count + 1):
        faces[f, STRONG] = faces[f, KEPT] = 0
    faces[count, ROWS], faces[count, KEPT] = setting.below, setting.from_below
    for channel in range(setting.from_below):
        store(faces[count, UP_WAVE] + channel, load(faces[0, UP_WAVE] + channel))


@helper
def _weigh(setting: Setting, scratch: Scratch, stack: _Stack) -> None:
    """A channel counts if it joins two slabs' cores, or leaves one and is scattered back to it."""
    slots, count, block, _, terms = stack
    couplings, from_above = setting.couplings, scratch.weights
    channels = len(setting.decay_rate)
    for f in range(1, count):
        upper = couplings[slots[f - 1], block, 1]
        for c in range(channels):
            passed = upper[PASSED, c] * terms[f - 1, 0, c] * from_above[f - 1, c] if f > 1 else 0.0
            from_above[f, c] = max(upper[EMITTED, c], passed)
    from_below = scratch.weights[0]
    for f in range(count - 1, 0, -1):
        upper, lower = couplings[slots[f - 1], block, 1], couplings[slots[f], block, 0]
        for c in range(channels):
            passed = lower[PASSED, c] * terms[f + 1, 0, c] * from_below[c] if f < count - 1 else 0.0
            from_below[c] = max(lower[EMITTED, c], passed)
            decay = terms[f, 0, c]
            strength = decay * max(
                from_above[f, c] * lower[SCATTERED, c], from_below[c] * upper[SCATTERED, c]
            )
            scratch.strengths[f, c] = strength
            weight = max(from_above[f, c] * decay * from_below[c], strength * strength)
            rings = decay * upper[SCATTERED, c] * lower[SCATTERED, c] > _RINGING
            scratch.weights[f, c] = max(weight, _STRONG_WEIGHT) if rings else weight


@helper
def _heavier(weights: Array, start: int, least: float) -> int:
    while start < len(weights) and weights[start] >= least:
        start += 1
    return start


@helper
def _keep(setting: Setting, face: Array, stack: _Stack, f: int, kept: int) -> None:
    """Bring more of a gap's channels in, at rest."""
    block, gap, terms, phase = stack.block, stack.gaps[f], stack.terms[f], splat(1.0, 0.0)
    for channel in range(face[KEPT], kept):
        bound = setting.kz_bound[channel]
        if gap > 0 and (bound > 0 or channel == face[KEPT]):
            exponent = load(setting.exponent_at + block * len(setting.kz_bound) + channel)
            phase = exponential(scaled(exponent, splat(gap, 0.0)), abs(bound) * gap)
        store(face[chain.TO_LOWER] + channel, times(phase, splat(terms[1, channel], terms[2, channel])))
        store(face[chain.TO_UPPER] + channel, times(phase, splat(terms[1, channel], -terms[2, channel])))
        clear(face[DOWN_WAVE] + channel, 1)
        clear(face[UP_WAVE] + channel, 1)
    face[KEPT] = max(face[KEPT], kept)


@helper
def _changes(setting: Setting, faces: Array, stack: _Stack) -> tuple[Any, float, Any]:
    """Since the last call: the bound on the change in R or T, the inner waves' change, and their
    intensity.
    """
    outlets = setting.above + setting.below
    _, count, block, _, terms = stack
    outer = inner = intensity = splat(0.0, 0.0)
    for outlet in range(outlets):
        value, before = load(_outgoing(setting, faces, count, outlet)), faces[0, PREVIOUS] + outlet
        outer = add(
            outer,
            scaled(norm(subtract(value, load(before))), load(setting.power_at + block * outlets + outlet)),
        )
        store(before, value)
    for f in range(1, count):
        for channel in range(faces[f, STRONG]):
            down, up = load(faces[f, DOWN_WAVE] + channel), load(faces[f, UP_WAVE] + channel)
            before = faces[f, PREVIOUS] + 2 * channel
            inner = add(inner, add(norm(subtract(down, load(before))), norm(subtract(up, load(before + 1)))))
            as_emitted = splat(1 / max(terms[f, 0, channel] ** 2, 1e-12), 0.0)
            intensity = add(intensity, scaled(add(norm(down), norm(up)), as_emitted))
            store(before, down)
            store(before + 1, up)
    return scaled(real_root(outer), splat(2.0, 0.0)), math.sqrt(largest(inner)), intensity


@helper
def _strengthen(setting: Setting, scratch: Scratch, stack: _Stack, level: int) -> bool:
    """Make strong the channels that this level asks for. Returns whether any gap gained one."""
    least, grown = _STRONG_WEIGHT * _ESCALATION**level if level < _LEVELS else -math.inf, False
    for f in range(1, stack.slabs):
        face, strong = scratch.faces[f], _heavier(scratch.weights[f], setting.open_channels, least)
        grown = grown or strong > face[STRONG]
        face[STRONG] = face[ROWS] = strong
        _keep(setting, face, stack, f, strong)
    return grown


@helper
def _choose_weak(setting: Setting, scratch: Scratch, stack: _Stack, least: float) -> bool:
    """Keep the channels whose weight is above `least`. Returns whether there is any weak one."""
    any_weak = False
    for f in range(1, stack.slabs):
        face = scratch.faces[f]
        _keep(setting, face, stack, f, _heavier(scratch.weights[f], face[KEPT], least))
        any_weak = any_weak or face[KEPT] > face[STRONG]
    return any_weak


@helper
def _converge(setting: Setting, scratch: Scratch, stack: _Stack) -> tuple[Any, Any]:
    """Solve one stack at one block of energies.

    Returns the last change in R or T, and the waves' intensity.
    """
    faces, change, intensity = scratch.faces, splat(0.0, 0.0), splat(0.0, 0.0)
    for level in range(_LEVELS + 1):
        if not _strengthen(setting, scratch, stack, level) and level > 0:
            continue
        chain.factor(faces, stack.slabs)
        # Sweeps that have failed once have met a slow mode, whose first steps can be very small.
        negligible = _NEGLIGIBLE if level == 0 else _NEGLIGIBLE_AFTER_FAILURE
        sweeps, least, previous = 0, 0.0, math.inf
        while True:
            chain.solve_strong(faces, stack.slabs)
            change, inner, intensity = _changes(setting, faces, stack)
            if sweeps == 0:
                least = _WEAK_WEIGHT * setting.tolerance / max(1.0, _MAGNIFICATION * largest(intensity))
            else:
                # The last sweep's change, in units of that which ends the sweeps.
                step = max(largest(change) / (_SETTLED_OUTPUT * setting.tolerance), inner / _SETTLED_WAVES)
                # A small change that hardly shrinks has a long series still to come.
                if not (step < _CONTRACTION * previous or step < negligible):
                    break
                if step <= (1 if sweeps > 1 else negligible):
                    return change, intensity
                previous = step
                least *= _WIDENING if sweeps == 1 else 1.0
            if not _choose_weak(setting, scratch, stack, least):
                return splat(0.0, 0.0), intensity
            chain.sweep_weak(faces, stack.slabs, scratch.strengths, least, sweeps == 0)
            sweeps += 1
    return change, intensity


@helper
def _hidden(setting: Setting, face: Array, gap: float, decays: Array) -> Any:
    """What the hidden channels would add across a gap where all others are kept.

    To first order a channel adds (what one slab emits into it)·decay·(what the other emits). The outer
    quarter of the kept channels shows that sum at this energy. The hidden ones go on in such shells, as a
    geometric series: each crosses the gap more weakly than the last, and is emitted less.
    """
    outer, total = min(3 * len(decays) // 4, len(decays) - 1), splat(0.0, 0.0)
    for channel in range(outer, len(decays)):
        down, up = norm(load(face[DOWN_WAVE] + channel)), norm(load(face[UP_WAVE] + channel))
        both_ways = add(real_root(scaled(down, up)), scaled(add(down, up), splat(_ONE_WAY_SHARE, 0.0)))
        total = add(total, scaled(both_ways, splat(1 / decays[channel], 0.0)))
    further_decay = math.exp(-gap * max(setting.hidden_rate - setting.decay_rate[outer], 0.0))
    return scaled(total, splat(_HIDDEN_MARGIN * further_decay / (1 - _SHELL_RATIO * further_decay), 0.0))


@helper
def _unseen(setting: Setting, scratch: Scratch, stack: _Stack, intensity: Any) -> Any:
    """The error from the channels left out and from the entries themselves, as the waves magnify them."""
    left_out, error = 0.0, splat(0.0, 0.0)
    for f in range(1, stack.slabs):
        face = scratch.faces[f]
        if face[KEPT] < len(setting.decay_rate):
            left_out += scratch.weights[f, face[KEPT]]
        elif setting.hidden_rate < math.inf:
            error = add(error, _hidden(setting, face, stack.gaps[f], stack.terms[f, 0]))
    magnification = add(scaled(intensity, splat(_MAGNIFICATION, 0.0)), splat(1.0, 0.0))
    error = add(error, scaled(magnification, splat(left_out, 0.0)))
    for slab in range(stack.slabs):
        entry_error = _table_at(setting, stack.slots[slab], stack.block + 1) - 2
        error = add(error, add(scaled(intensity, load(entry_error)), load(entry_error + 1)))
    return error
