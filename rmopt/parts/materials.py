"""The parts of a job's `[materials]`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from numpy.typing import NDArray

from rmopt.parts.values import ComplexValue, Data, File, Part, Value, Values

# A component may also be an isotropic material, or the name of one.
Component: TypeAlias = "ComplexValue | Material"
Tensor: TypeAlias = "Sequence[Component] | Sequence[Sequence[Component]] | NDArray[Any]"


@dataclass(frozen=True, repr=False, kw_only=True)
class Drude(Part):
    """Free carriers: ε = ε∞ − Ep² / (E² + iγE).

    Args:
        plasma_mev: Ep.
        damping_mev: γ.
        eps_inf: ε∞; 1 by default.
    """

    plasma_mev: Value
    damping_mev: Value
    eps_inf: ComplexValue | None = None


@dataclass(frozen=True, repr=False, kw_only=True)
class Oscillator(Part):
    """One term of a `Lorentz` material: strength·E₀² / (E₀² − E² − iγE).

    Args:
        strength: What it adds to ε far below its resonance.
        energy_mev: E₀.
        damping_mev: γ.
    """

    strength: Value
    energy_mev: Value
    damping_mev: Value


@dataclass(frozen=True, repr=False)
class Lorentz(Part):
    """Bound charges: ε is ε∞ and a sum of oscillators.

    Args:
        oscillators: The terms of the sum.
        eps_inf: ε∞; 1 by default.
    """

    oscillators: Sequence[Oscillator]
    eps_inf: ComplexValue | None = None


@dataclass(frozen=True, repr=False, kw_only=True)
class Sellmeier(Part):
    """A transparent material: ε = ε∞ + Σ b·λ² / (λ² − c), with λ in µm.

    Args:
        b: Each term's strength.
        c_um2: Each term's resonant wavelength, squared.
        eps_inf: ε∞; 1 by default.
    """

    b: Values
    c_um2: Values
    eps_inf: Value | None = None


@dataclass(frozen=True, repr=False, kw_only=True)
class Graphene(Part):
    """A sheet of graphene.

    Args:
        fermi_mev: The Fermi level.
        damping_mev: ħ over the carriers' relaxation time.
        temperature_k: 300 by default.
    """

    fermi_mev: Value
    damping_mev: Value
    temperature_k: Value | None = None


@dataclass(frozen=True, repr=False, kw_only=True)
class Exciton(Part):
    """One exciton line of a sheet.

    Args:
        energy_mev: Its centre.
        radiative_mev: Its radiative width in vacuum.
        damping_mev: Its other width.
    """

    energy_mev: Value
    radiative_mev: Value
    damping_mev: Value


@dataclass(frozen=True, repr=False, kw_only=True)
class Material(Part):
    """A material in one of its forms, as `Material(n=1.45)` or `Material(database="main/Si/Li-293K")`.

    Loss is a positive imaginary part. A sheet goes in a layer with `thickness=0`.

    Args:
        eps: The permittivity: a number, [xx, yy, zz], or three rows of three.
        n: Or the refractive index: a number, or [nx, ny, nz].
        drude: Or a metal's model.
        lorentz: Or a sum of oscillators.
        sellmeier: Or a glass's model.
        database: Or a page of refractiveindex.info, which `rmopt.materials` finds.
        file: Or a table of n and k, of ε, or of δ and β.
        data: Or that table's numbers, as in `{"wavelength_nm": nm, "n": n, "k": k}`.
        sheet_siemens: Or a sheet's conductance: a number, [xx, yy], or two rows of two.
        graphene: Or a sheet of graphene.
        exciton: Or a sheet with one exciton line or several.
        slope_per_mev: Makes ε linear in the energy: eps + slope·(E − at).
        at_mev: Where it then equals `eps`.
        tilt: Of a tensor's own z from the stack's, in degrees.
        azimuth: The direction in which it leans, from x towards y.
        roll: First turns the tensor about its own z.
        unit: Of the table's axis, where its header names none, such as "nm" or "eV".
        holds: What the table holds, where its header does not say.
        column: Which of its columns to use, by name or by number from 1.
        decimal: Its decimal mark, if that is in doubt.
        k_outside: The value of k where the data has n alone.
        gain: Allows a negative imaginary part.
    """

    eps: "ComplexValue | Tensor | None" = None
    n: "ComplexValue | Tensor | None" = None
    drude: Drude | None = None
    lorentz: Lorentz | None = None
    sellmeier: Sellmeier | None = None
    database: str | None = None
    file: File | None = None
    data: "Data | None" = None
    sheet_siemens: "ComplexValue | Tensor | None" = None
    graphene: Graphene | None = None
    exciton: Exciton | Sequence[Exciton] | None = None
    slope_per_mev: ComplexValue | None = None
    at_mev: Value | None = None
    tilt: Value | None = None
    azimuth: Value | None = None
    roll: Value | None = None
    unit: str | None = None
    holds: Literal["nk", "eps", "delta_beta"] | None = None
    column: str | int | Sequence[str | int] | None = None
    decimal: Literal[".", ","] | None = None
    k_outside: float | None = None
    gain: bool | None = None
