"""What a design is judged by."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from rmopt.base.hashing import ADDED
from rmopt.base.tracing import value_of
from rmopt.base.units import Array
from rmopt.fmm.response import Order, Response
from rmopt.problem.bands import Span
from rmopt.problem.linewidths import visible_poles
from rmopt.resonance.rational import quality
from rmopt.structure.light import POLARIZATIONS, Jones, Light

QUANTITIES = ("R", "T", "A", "CD", "phase_r", "phase_t", "Q")
Function = Callable[[Response], Array]  # a batch's response to one number per candidate
_MOST_RESIDUALS = 100  # per objective; the search keeps them for every design of a wave


@dataclass(frozen=True)
class Objective:
    """`light` holds just the energies that count: those in the `bands` or, for Q, the nodes of its fit."""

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

    @property
    def label(self) -> str:
        order = f"({self.order[0]},{self.order[1]})" if self.order else ""
        worst = "worst " if self.reduce == "worst" else ""
        return f"{self.goal} {worst}{self.quantity}{order}"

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
    def polarizations(self) -> tuple[Jones, ...]:
        if self.quantity == "CD" and self.function is None:
            return POLARIZATIONS["lcp"], POLARIZATIONS["rcp"]
        return (self.light.polarization,)

    @cached_property
    def target_values(self) -> Array:
        return np.interp(self.light.energies, *self.target)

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
        return replace(self, reduce="absolute") if is_rms and len(self.light.energies) > 1 else self

    def displayed(self, light: Light) -> "Objective":
        """As a curve over all of `light`'s energies: T stands in for a quantity that is no curve."""
        quantity = "T" if self.function or self.is_resonance else self.quantity
        return replace(self, quantity=quantity, function=None).sampled_at(light.energies)

    def _amplitude(self, response: Response) -> Array:
        """Whose phase is wanted."""
        return response.copolarized(self.quantity[-1].upper(), self.order or (0, 0))

    def curve(self, responses: list[Response]) -> Array:
        """The quantity at each of the responses' energies."""
        first = responses[0]
        if self.quantity == "CD":
            return first.efficiency("T", self.order) - responses[1].efficiency("T", self.order)
        if self.quantity == "A":
            return 1 - first.efficiency("R") - first.efficiency("T")
        if self.is_phase:
            return np.degrees(np.angle(self._amplitude(first)))
        return first.efficiency(self.quantity, self.order)

    def measure(
        self,
        responses: list[Response],
        columns: Array,
        solved_poles: Callable[[Array], Array] | None = None,
    ) -> tuple[Array, Array, Array | None]:
        """The value, its error estimate and any residuals per candidate.

        `columns` picks this objective's energies. `solved_poles`, if given,
        finds the true poles near those that a fit to the spectrum shows.
        """
        error = np.sum([response.error[:, columns] for response in responses], axis=0).max(axis=1)
        if self.function is not None:
            return self.function(responses[0]), error, None
        if self.is_resonance:
            value, fitted = self.rate_poles(self.poles(responses[0]))
            if solved_poles and not np.isnan(fitted).all():
                value = self._solved_value(fitted, solved_poles)
            return value, error, self._pole_residuals(fitted)
        curve = self.curve(responses)[:, columns]
        if (
            self.is_phase
        ):  # an amplitude is off by half the error of R or T, and its phase by that over its size
            size = np.abs(value_of(self._amplitude(responses[0])))[:, columns]
            error = np.minimum(np.degrees(error / np.maximum(2 * size.min(axis=1), 1e-12)), 180)
        return (
            self.reduced(curve),
            error * (2 if self.quantity == "A" else 1),
            self._residuals(value_of(curve)),
        )

    def _miss(self, curve: Array, target: Array) -> Array:
        return (curve - target + 180) % 360 - 180 if self.is_phase else curve - target

    def _mean(self, values: Array) -> Array:
        return (values * np.array(self.shares)).sum(axis=1) if self.shares else values.mean(axis=1)

    def reduced(self, curve: Array) -> Array:
        """Each candidate's value, from its quantity at this objective's energies."""
        if self.goal != "match":
            return (
                self.sign * (self.sign * curve).min(axis=1) if self.reduce == "worst" else self._mean(curve)
            )
        miss = np.abs(self._miss(curve, self.target_values))
        if self.reduce == "mean":
            return np.sqrt(self._mean(miss**2))
        return miss.max(axis=1) if self.reduce == "worst" else self._mean(miss)

    def merits(self, curve: Array, energy: Array) -> Array:
        """The `score` of each point of a curve by itself, at any energies."""
        is_match = self.goal == "match"
        return self.score(np.abs(self._miss(curve, np.interp(energy, *self.target))) if is_match else curve)

    @property
    def residual_count(self) -> int:
        return 2 if self.is_resonance else len(self.light.energies[self._residual_columns])

    @property
    def _residual_columns(self) -> slice:
        return slice(None, None, -(-len(self.light.energy_mev) // _MOST_RESIDUALS))

    def _residuals(self, curve: Array) -> Array | None:
        """Terms whose sum of squares is the mean squared miss, or the mean shortfall from the ideal."""
        if self.reduce == "worst" or (self.is_phase and self.goal != "match"):
            return None
        kept = self._residual_columns
        if self.goal == "match":
            miss = curve[:, kept] - self.target_values[kept]
            terms = (miss / 180 + 1) % 2 - 1 if self.is_phase else miss
        else:
            ideal = 1 if self.goal == "maximize" else -1 if self.quantity == "CD" else 0
            terms = np.sqrt(np.abs(ideal - curve[:, kept]))
        shares = np.array(self.shares)[kept] if self.shares else np.ones(terms.shape[1])
        return terms * np.sqrt(self.weight * shares / shares.sum())

    def _pole_residuals(self, pole: Array) -> Array | None:
        if self.goal != "match":
            return None
        known = np.where(np.isnan(pole), self.at * (1 - 1j), pole)
        terms = np.log(quality(known) / self.target[1][0]), (known.real - self.at) / self.within
        return np.sqrt(self.weight) * np.column_stack(terms)

    def poles(self, response: Response) -> Array:
        waves = np.concatenate([value_of(response.reflected), value_of(response.transmitted)], axis=-1)
        sides = response.outlets.above, response.outlets.below
        is_carried = np.concatenate([value_of(side.power)[..., :1, :] for side in sides], axis=-1) > 1e-3
        carried = np.where(is_carried & np.isfinite(waves), waves, 0)
        return visible_poles(
            self.light.energies, carried[..., is_carried.reshape(-1, waves.shape[-1]).any(axis=0)]
        )

    def _solved_value(self, fitted: Array, solved_poles: Callable[[Array], Array]) -> Array:
        """A fitted pole with no true one near it does not count."""
        is_missing = np.isnan(fitted)
        guess = np.where(is_missing, self.at * (1 - 1e-3j), fitted)
        with np.errstate(all="ignore"):
            solved = solved_poles(guess)
        reach = np.maximum(0.3 * np.abs(guess.imag), 1e-3 * np.ptp(self.bands[0]))
        is_true = ~is_missing & (np.abs(solved - guess) < reach) & (solved.imag < 0)
        return np.where(is_true, self._rating(np.where(is_true, solved, guess)), self._value_of_no_pole)

    @property
    def _value_of_no_pole(self) -> float:
        return 1e3 if self.goal == "match" else 1e-9

    def _rating(self, poles: Array) -> Array:
        q, detuning = quality(poles), np.abs(poles.real - self.at) / self.within
        if self.goal == "match":
            return np.hypot(np.log(q / self.target[1][0]), detuning)
        return q / np.maximum(detuning, 1) ** 6  # steep enough to lead the search back to within `within`

    def rate_poles(self, poles: Array) -> tuple[Array, Array]:
        """Per candidate, the value of its best pole, and that pole. `poles` is NaN where there is none."""
        ratings = self._rating(np.where(np.isnan(poles), self.at * (1 - 1j), poles))
        values = np.where(np.isnan(poles), self._value_of_no_pole, ratings)
        best = (self.sign * values).argmax(axis=1)[:, None]
        return np.take_along_axis(values, best, 1)[:, 0], np.take_along_axis(poles, best, 1)[:, 0]

    @property
    def ideal_score(self) -> float:
        """That no passive design can pass."""
        if self.function or (self.is_resonance and self.goal == "maximize"):
            return np.inf
        return 1.0 if self.goal == "maximize" or (self.goal, self.quantity) == ("minimize", "CD") else 0.0

    def score(self, value: Array) -> Array:
        """Higher is better, on a scale where 1 is a large change, so that weights mean alike."""
        if self.is_resonance and self.goal == "maximize":
            return np.log10(value)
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
