"""What a design is judged by."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count
from math import gcd
from typing import NamedTuple

import numpy as np

from rmopt.base.hashing import ADDED
from rmopt.base.tracing import value_of
from rmopt.base.units import Array
from rmopt.fmm.response import Order, Response
from rmopt.problem.bands import Span
from rmopt.problem.states import AS_BUILT, State, label_of
from rmopt.problem.targets import AngleTarget
from rmopt.structure.light import POLARIZATIONS, Jones, Light
from rmopt.structure.probes import Plane, Probe

QUANTITIES = ("R", "T", "A", "CD", "phase_r", "phase_t", "amplitude_r", "amplitude_t", "Q", "intensity")
Function = Callable[[list[Response]], Array]  # a batch's response to each wave, to one number per candidate
_MOST_RESIDUALS = 100  # per objective; the search keeps them for every design of a wave


class Setting(NamedTuple):
    """A state of the device, under light from one direction."""

    state: State
    light: Light


@dataclass(frozen=True)
class Objective:
    """`light` holds just the energies that count: those in the `bands` or, for Q, the nodes of its fit.

    Its *points* are those energies in each of its `settings` in turn, and `reduce` runs over them all.
    """

    quantity: str
    goal: str  # maximize, minimize or match
    light: Light
    bands: tuple[tuple[float, float], ...]  # meV
    reduce: str = "mean"
    weight: float = 1.0
    order: Order | None = None
    target: tuple[tuple[float, ...], tuple[float, ...]] = ((), ())  # energies and values
    at: float = 0.0  # Q only: where the resonance should be, and how near, in meV
    within: float = 0.0
    function: Function | None = field(default=None, compare=False)  # then `quantity` is its name
    span: Span | None = field(default=None, compare=False)  # None where the energies are separate lines
    shares: tuple[float, ...] = field(default=(), metadata=ADDED)  # of each energy in a mean, unless equal
    written: "Objective | None" = field(default=None, compare=False)  # that `across_bands` made this from
    states: tuple[State, ...] = field(default=(), metadata=ADDED)  # with none, the device as built
    # If several are listed, in place of the light's. None is unpolarised.
    polarizations: tuple[Jones | None, ...] = field(default=(), metadata=ADDED)
    angle_target: AngleTarget | None = field(default=None, metadata=ADDED)  # in place of `target`
    up_to: str = field(default="", metadata=ADDED)  # a phase's "constant", or "constant per energy"
    note: str = field(default="", compare=False)  # tells it from others that would have its label
    probe: Probe | None = field(default=None, metadata=ADDED)  # where an A or an intensity is measured

    @property
    def label(self) -> str:
        order = f"({','.join(map(str, self.order))})" if self.order else ""
        worst = "worst " if self.reduce == "worst" else ""
        states = f" at {label_of(self.states)}" if self.states else ""
        return f"{self.goal} {worst}{self.name}{order}{states}" + f", {self.note}" * bool(self.note)

    @property
    def name(self) -> str:
        """Of the quantity, with its place in the stack."""
        return self.probe.label if self.probe else self.quantity

    @property
    def is_intensity(self) -> bool:
        return isinstance(self.probe, Plane)

    @property
    def sign(self) -> float:
        return 1.0 if self.goal == "maximize" else -1.0

    @property
    def is_resonance(self) -> bool:
        return self.quantity == "Q" and self.function is None

    @property
    def is_phase(self) -> bool:
        return self.quantity in ("phase_r", "phase_t") and self.function is None

    @property
    def is_dichroism(self) -> bool:
        return self.quantity == "CD" and self.function is None

    @cached_property
    def series(self) -> list[Setting]:
        """Each state in each polarisation. Unlike in `settings`, the light has all its angles."""
        lights = [self.light.polarized(each) for each in self.polarizations] or [self.light]
        return [Setting(state, light) for state in self.states or (AS_BUILT,) for light in lights]

    @cached_property
    def settings(self) -> list[Setting]:
        """Each of the `series` from each direction."""
        return [Setting(state, each) for state, light in self.series for each in light.directions]

    @cached_property
    def _parts(self) -> list[list[tuple[float, Light]]]:
        """Each setting's quantity as a sum over polarised lights: their factors, and the lights."""
        lights = [each.light for each in self.settings]
        if self.is_dichroism:
            signs = (1.0, POLARIZATIONS["lcp"]), (-1.0, POLARIZATIONS["rcp"])
            return [[(sign, light.polarized(jones)) for sign, jones in signs] for light in lights]
        return [[(1 / len(waves), wave) for wave in waves] for waves in (light.waves for light in lights)]

    @cached_property
    def waves(self) -> list[Setting]:
        """What must be solved: the settings in turn, each as one or two polarised lights."""
        return [Setting(each.state, wave) for each, own in zip(self.settings, self._parts) for _, wave in own]

    def in_setting(self, setting: Setting) -> "Objective":
        """For one of its `settings` or `series` alone."""
        states = (setting.state,) if self.states else ()
        return replace(self, light=setting.light, states=states, polarizations=())

    @property
    def point_count(self) -> int:
        return len(self.settings) * len(self.light.energy_mev)

    @cached_property
    def target_values(self) -> Array:
        """[point]."""
        if self.angle_target:
            return np.concatenate([self.angle_target.at(each.light) for each in self.settings])
        return np.tile(np.interp(self.light.energies, *self.target), len(self.settings))

    @cached_property
    def point_shares(self) -> Array:
        """Of each point in a mean."""
        if not self.shares:
            return np.full(self.point_count, 1 / self.point_count)
        return np.tile(self.shares, len(self.settings)) / len(self.settings)

    @property
    def as_written(self) -> "Objective":
        """On the light's own energies."""
        return self.written or self

    def sampled_at(self, energy: Array, shares: Array | None = None) -> "Objective":
        light = replace(self.light, energy_mev=tuple(energy.tolist()))
        return replace(self, light=light, shares=() if shares is None else tuple(shares.tolist()))

    def across_bands(self) -> "Objective":
        """With energies from edge to edge of every band, unless the light's own already run so.

        Otherwise a search would put a line on the few energies that count, however narrow the line.
        """
        if self.span is None or self.span.is_spanned_by(self.light.energies):
            return self
        samples = self.span.samples(self.light.energies)
        return replace(self.sampled_at(np.concatenate(samples), self.span.weights(samples)), written=self)

    def roughly(self) -> "Objective":
        """As a global search should climb it: a match by the mean of |miss|.

        A narrow line that passes the energies one by one puts ripples on the RMS, which would stop a climb.
        """
        is_rms = (self.goal, self.reduce) == ("match", "mean") and not self.is_resonance
        return replace(self, reduce="absolute") if is_rms and self.point_count > 1 else self

    def displayed(self, light: Light) -> "Objective":
        """As a curve over all of `light`'s energies: T stands in for a quantity that is no curve."""
        quantity = "T" if self.function or self.is_resonance else self.quantity
        return replace(self, quantity=quantity, function=None, up_to="").sampled_at(light.energies)

    def amplitude(self, response: Response) -> Array:
        """Whose phase or size is wanted."""
        return response.copolarized(self.quantity[-1].upper(), self.order or (0, 0))

    def of_wave(self, response: Response) -> Array:
        """One wave's part in the quantity, at each of the response's energies."""
        if self.probe:
            return response.reading(self.probe)
        if self.quantity == "A":
            return 1 - response.efficiency("R") - response.efficiency("T")
        if self.is_phase:
            return np.degrees(np.angle(self.amplitude(response)))
        if self.quantity in ("amplitude_r", "amplitude_t"):
            leaves = value_of(response.efficiency(self.quantity[-1].upper(), self.order or (0, 0))) > 0
            return np.abs(self.amplitude(response)) * leaves
        return response.efficiency("T" if self.is_dichroism else self.quantity, self.order)

    def mixed(self, of_waves: Sequence[Array], as_errors: bool = False) -> Array:
        """[candidate, point], from [candidate, energy] for each of the `waves`. Errors never cancel."""
        remaining, curves = iter(of_waves), []
        for own in self._parts:
            if len(own) == 1:
                curves.append(next(remaining))
                continue
            first, second = ((abs(factor) if as_errors else factor) * next(remaining) for factor, _ in own)
            curves.append(first + second)
        return np.concatenate(curves, axis=1) if curves[1:] else curves[0]

    def phase_offsets(self, curve: Array, shares: Array | None = None) -> Array:
        """The constants that `up_to` adds to the target, [candidate, point].

        Each is the circular mean arg Σ share·exp(i·(phase − target)), over one of the `series`.
        """
        shares = self.point_shares if shares is None else shares
        phasors = shares * np.exp(1j * (np.pi / 180) * (curve - self.target_values))
        shape = (
            len(curve),
            len(self.series),
            -1,
            1 if self.up_to == "constant" else len(self.light.energies),
        )
        grouped = phasors.reshape(*shape)
        offsets = np.degrees(np.angle(grouped.sum(axis=2)))[:, :, None]
        return np.broadcast_to(offsets, grouped.shape).reshape(len(curve), -1)

    def _miss(self, curve: Array, shares: Array | None = None) -> Array:
        miss = curve - self.target_values
        if self.up_to:
            miss = miss - self.phase_offsets(curve, shares)
        return (miss + 180) % 360 - 180 if self.is_phase else miss

    def judged(self, curve: Array, shares: Array | None = None) -> Array:
        """What is reduced, [candidate, point]: the quantity or, for a match, its distance from the target."""
        return np.abs(self._miss(curve, shares)) if self.goal == "match" else curve

    def reduced(self, curve: Array) -> Array:
        """Each candidate's value, from its quantity at this objective's points."""
        return self.reduced_as_is(self.judged(curve), self.point_shares if self.shares else None)

    def reduced_as_is(self, judged: Array, shares: Array | None = None) -> Array:
        """From `judged` values at any points, which have equal `shares` unless these are given."""
        if self.reduce == "worst":
            return self.sign * (self.sign * judged).min(axis=1)
        is_rms = (self.goal, self.reduce) == ("match", "mean") and not (
            self.is_resonance and judged.shape[1] == 1
        )
        terms = judged**2 if is_rms else judged
        mean = terms.mean(axis=1) if shares is None else (terms * shares).sum(axis=1)
        return np.sqrt(mean) if is_rms else mean

    @property
    def residual_count(self) -> int:
        return 2 * len(self.settings) if self.is_resonance else len(self.point_shares[self._residual_columns])

    @property
    def _residual_columns(self) -> slice:
        least = -(-self.point_count // _MOST_RESIDUALS)
        # A step with a factor in common with the count of energies would miss some of them in every setting.
        repeat = len(self.light.energy_mev) if self.settings[1:] else 1
        return slice(None, None, next(step for step in count(least) if gcd(step, repeat) == 1))

    def residuals(self, curve: Array) -> Array | None:
        """Terms whose sum of squares is the mean squared miss, or the mean shortfall from the ideal."""
        if self.reduce == "worst" or (self.is_phase and self.goal != "match") or self.is_intensity:
            return None
        kept = self._residual_columns
        if self.goal == "match":
            terms = self._miss(curve)[:, kept] / (180 if self.is_phase else 1)
        else:
            ideal = 1 if self.goal == "maximize" else -1 if self.quantity == "CD" else 0
            terms = np.sqrt(np.abs(ideal - curve[:, kept]))
        shares = self.point_shares[kept]
        return terms * np.sqrt(self.weight * shares / shares.sum())

    @property
    def ideal_score(self) -> float:
        """That no passive design can pass."""
        if self.function or ((self.is_resonance or self.is_intensity) and self.goal == "maximize"):
            return np.inf
        return 1.0 if self.goal == "maximize" or (self.goal, self.quantity) == ("minimize", "CD") else 0.0

    def score(self, value: Array) -> Array:
        """Higher is better, on a scale where 1 is a large change, so that weights mean alike."""
        if self.is_resonance and self.goal == "maximize":
            return np.log10(value)
        if self.is_intensity:  # a change counts as it is below 1, and relative to the value above
            return self.sign * np.log(1 + np.abs(value))
        return self.sign * value / (180 if self.is_phase else 1)


@dataclass(frozen=True)
class Constraint:
    """A bound on a quantity or, if `objective` is None, on a `size`: the total thickness or the feature size.

    The objective's goal says which bound it is: "maximize" for a least value.
    """

    objective: Objective | None
    bound: float
    is_least: bool
    size: str = field(default="thickness", metadata=ADDED)

    @property
    def label(self) -> str:
        name = self.objective.label.split(" ", 1)[1] if self.objective else self.size
        return f"{name} {'≥' if self.is_least else '≤'} {self.bound:g}"

    def violation(self, value: Array, error: Array | float) -> Array:
        excess = (self.bound - value if self.is_least else value - self.bound) + error
        return np.maximum(excess, 0) / max(abs(self.bound), 1.0)
