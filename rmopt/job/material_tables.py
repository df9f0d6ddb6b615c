"""The keys of a material, with every free value already fixed."""

from collections.abc import Callable
from typing import Annotated, Any

from pydantic import WrapValidator

from rmopt.job.schema import Complex, NonNegative, Positive, Real, Table
from rmopt.job.source_tables import MeasuredKeys


def _or_list(value: Any, validate: Callable[[Any], Any]) -> Any:
    return value if isinstance(value, list) else validate(value)


ComplexOrTensor = Annotated[Complex, WrapValidator(_or_list)]  # `tensor_materials` reads the lists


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


class GrapheneTable(Table):
    fermi_mev: Real
    damping_mev: NonNegative
    temperature_k: NonNegative = 300.0


class ExcitonTable(Table):
    energy_mev: Positive
    radiative_mev: NonNegative
    damping_mev: Real


class MaterialTable(MeasuredKeys):
    eps: ComplexOrTensor = None
    slope_per_mev: Complex = 0j
    at_mev: Positive = 1.0
    n: ComplexOrTensor = None
    drude: Drude | None = None
    lorentz: Lorentz | None = None
    sellmeier: Sellmeier | None = None
    tilt: Real = 0.0
    azimuth: Real = 0.0
    roll: Real = 0.0
    sheet_siemens: ComplexOrTensor = None
    graphene: GrapheneTable | None = None
    exciton: Any = None  # an `ExcitonTable`, or a list of them
