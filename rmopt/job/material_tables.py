"""The keys of a material, with every free value already fixed."""

from typing import Literal

from rmopt.job.schema import Complex, NonNegative, Positive, Real, Table, Unit


class Drude(Table):
    eps_inf: Complex = 1.0
    plasma_mev: NonNegative
    damping_mev: Real


class Oscillator(Table):
    strength: Real
    energy_mev: Positive
    damping_mev: Real


class Lorentz(Table):
    eps_inf: Complex = 1.0
    oscillators: list[Oscillator]


class Sellmeier(Table):
    b: list[Real]
    c_um2: list[NonNegative]
    eps_inf: Real = 1.0


class MaterialTable(Table):
    eps: Complex = None
    slope_per_mev: Complex = 0j
    at_mev: Positive = 1.0
    n: Complex = None
    drude: Drude | None = None
    lorentz: Lorentz | None = None
    sellmeier: Sellmeier | None = None
    database: str = ""
    file: str = ""
    unit: Unit | None = None
    decimal: Literal[".", ","] | None = None
    gain: bool = False
