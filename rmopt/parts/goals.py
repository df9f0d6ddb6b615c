"""The parts of a job's `[light]`, `[[objectives]]`, `[[constraints]]`, `[robust]` and `[search]`."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, TypeAlias

from numpy.typing import NDArray

from rmopt.parts.values import Axis, Data, File, Numbers, Part


@dataclass(frozen=True, repr=False)
class Jones(Part):
    """Any polarisation. Its length does not matter.

    Args:
        s: The complex amplitude of s.
        p: That of p.
    """

    s: complex
    p: complex


Polarization: TypeAlias = Literal["s", "p", "TE", "TM", "lcp", "rcp", "unpolarized"] | Jones


@dataclass(frozen=True, repr=False, kw_only=True)
class Light(Part):
    """The incident light. Whichever of its first two keys is given sets the job's unit.

    Args:
        wavelength_nm: A number, several, or a `Grid`.
        energy_mev: Or the same in energy.
        theta: Degrees from the normal, in the medium above. Several add a leading axis to the results.
        phi: Degrees from +x, likewise.
        k_parallel: Instead of the angles, a fixed in-plane wavevector kx or [kx, ky], in rad/nm.
        polarization: "s" by default.
    """

    wavelength_nm: Axis | None = None
    energy_mev: Axis | None = None
    theta: Axis | None = None
    phi: Axis | None = None
    k_parallel: float | Numbers | None = None
    polarization: Polarization | None = None


@dataclass(frozen=True, repr=False, kw_only=True)
class Target(Part):
    """A target that depends on angle: `values` on axes of its own, or a `formula`.

    Args:
        values: One for each angle, or a row over the energies for each. It is linear between them.
        theta: Those angles, in degrees.
        phi: Or these.
        wavelength_nm: The places along a row.
        energy_mev: Or these.
        formula: An expression in `theta`, `phi`, `wavelength_nm` and `energy_mev`.
    """

    values: Numbers | Sequence[Numbers] | None = None
    theta: Axis | None = None
    phi: Axis | None = None
    wavelength_nm: Axis | None = None
    energy_mev: Axis | None = None
    formula: str | None = None


@dataclass(frozen=True, repr=False, kw_only=True)
class Measure(Part):
    """Where and how an `Objective` or a `Constraint` is measured. Both take these keys.

    Args:
        reduce: "mean" by default. With "worst" the worst energy, angle, polarisation and state counts.
        band: [low, high] in the job's unit, or several such; by default the light's own points.
        order: One diffraction order: m, [m, n], or [m1, n1, m2, n2] on two lattices.
        theta: Instead of the light's.
        phi: Likewise.
        polarization: Likewise. It may be a list.
        parameters: The states in which a tunable device is measured: a value or several, by parameter.
        at: Where a "Q" is sought, in the job's unit.
        within: How far from there; by default 0.05% of `at`.
        item: Only the "A" of this item counts, or an "intensity" is taken in the gap above it. Items count
            from 1 at the top, or from −1 at the bottom.
        material: Only the "A" of this material counts.
        height: Of an intensity's plane above the item, in nm.
        fraction: Or how far up the gap it lies; by default 0.5.
        component: Of an intensity's field: "all" by default, "xy" in the plane, or "z".
    """

    reduce: Literal["mean", "worst"] | None = None
    band: Numbers | Sequence[Numbers] | None = None
    order: int | Sequence[int] | NDArray[Any] | None = None
    theta: Axis | None = None
    phi: Axis | None = None
    polarization: Polarization | Sequence[Polarization] | None = None
    parameters: Mapping[str, Axis | str | Sequence[float | str]] | None = None
    at: float | None = None
    within: float | None = None
    item: int | None = None
    material: str | None = None
    height: float | None = None
    fraction: float | None = None
    component: Literal["all", "xy", "z"] | None = None


@dataclass(frozen=True, repr=False)
class Objective(Measure):
    """What a design should do. `Measure` has its keys for where and how, such as `band` and `order`.

    Args:
        quantity: What is measured. "CD" is T(lcp) − T(rcp), phases are in degrees, and "intensity" is the
            mean |E|² on a plane, relative to the incident wave's.
        goal: The value of a "match" is the RMS difference from `target`.
        weight: 1 by default. Designs rank by the weighted sum of their objectives.
        target: A number, a table's file or its numbers, one value for each angle, or a `Target`.
        up_to: A phase is matched up to this.
        unit: Of the table's axis, where its header names none, such as "nm" or "eV".
        holds: What the table holds, where its header does not say.
        percent: Whether that is in per cent.
        column: Which of its columns to use, by name or by number from 1.
        decimal: Its decimal mark, if that is in doubt.
    """

    quantity: Literal[
        "R", "T", "A", "CD", "phase_r", "phase_t", "amplitude_r", "amplitude_t", "Q", "intensity"
    ]
    goal: Literal["maximize", "minimize", "match"]
    _: KW_ONLY
    weight: float | None = None
    target: "float | File | Data | Target | None" = None
    up_to: Literal["constant", "constant per energy"] | None = None
    unit: str | None = None
    holds: Literal["fraction", "absorbance", "dB", "degrees", "radians"] | None = None
    percent: bool | None = None
    column: str | int | None = None
    decimal: Literal[".", ","] | None = None


@dataclass(frozen=True, repr=False)
class Constraint(Measure):
    """A bound that a design must keep. `Measure` has its keys for where and how, such as `band`.

    Args:
        quantity: "thickness" is the whole stack's, and "feature" the narrowest width or spacing, in nm.
        min: The least value allowed.
        max: The greatest.
    """

    quantity: Literal[
        "thickness", "feature", "R", "T", "A", "CD", "amplitude_r", "amplitude_t", "Q", "intensity"
    ]
    _: KW_ONLY
    min: float | None = None
    max: float | None = None


@dataclass(frozen=True, repr=False, kw_only=True)
class Robust(Part):
    """Scores each design together with copies in which each item is off by plus or minus these, in nm.

    Args:
        gap: Its gap.
        shift: Its shift along each axis.
        thickness: Each of its layers.
        width: Each of its shapes' width or diameter.
        wall_angle: The walls of each of its layers, in degrees.
        samples: How many copies; 8 by default.
        reduce: How they make one value; "mean" by default.
    """

    gap: float | None = None
    shift: float | None = None
    thickness: float | None = None
    width: float | None = None
    wall_angle: float | None = None
    samples: int | None = None
    reduce: Literal["mean", "worst"] | None = None


@dataclass(frozen=True, repr=False, kw_only=True)
class Search(Part):
    """The settings of a design run.

    Args:
        evaluations: The budget of designs to score; by default 20,000, or fewer if they take long.
        seconds: Search for this long at most, then verify. Given alone, it replaces the default budget.
        route: "auto" by default.
        seed: 0 by default.
        verify: How many distinct designs the exact solver solves again; 5 by default.
        recheck: How many of those are also checked with more harmonics and on a fine grid; by default all.
        tolerance: Of the fast evaluator, in R and T; 1e-3 by default.
        pareto: Seek the Pareto front. The weights then only pick the best design from it.
        islands: Searches that run side by side and share their best; by default as the budget allows.
        screen: Use the stack surrogate.
        sensitivity_nm: The error for which sensitivity is reported; 2 by default.
    """

    evaluations: int | None = None
    seconds: float | None = None
    route: Literal["auto", "library", "surrogate", "direct"] | None = None
    seed: int | None = None
    verify: int | None = None
    recheck: int | None = None
    tolerance: float | None = None
    pareto: bool | None = None
    islands: int | None = None
    screen: bool | None = None
    sensitivity_nm: float | None = None
