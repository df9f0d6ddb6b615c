"""The materials of the `[materials]` table that are sheets."""

from collections.abc import Sequence

import numpy as np

from rmopt.base.errors import InputError, located, require
from rmopt.base.tracing import Traced, number, value_of
from rmopt.base.units import in_both_units
from rmopt.job.material_tables import ExcitonTable, GrapheneTable, MaterialTable
from rmopt.job.schema import parse
from rmopt.structure.materials import Material
from rmopt.structure.sheets import BOLTZMANN, ConstantSheet, Excitons, Graphene
from rmopt.structure.stack import Layer

SHEET_KEYS = ("sheet_siemens", "graphene", "exciton")
_LARGEST_CONDUCTANCE = 1e6  # Z₀σ; such a sheet passes 4e-12 of the light
_NEAREST_POLE = 0.8  # the share of the depth of a material's own poles down to which a stack's are sought
_GAIN = (
    "gives gain, since the real part of its conductivity is negative for some field: the convention here is "
    "exp(-iωt), where free carriers have Im σ > 0. Change the sign, or set `gain = true` if gain is meant"
)


def refuse_others(table: MaterialTable, allowed: Sequence[str], what: str) -> None:
    table.refuse(sorted(table.model_fields_set - {*allowed, "gain"}), f"does not go with {what}")


def sheet_from(table: MaterialTable, kind: str, name: str, window: tuple[float, float]) -> Material:
    refuse_others(table, [kind], f"`{kind}`")
    sheet: Material
    if table.graphene:
        with located(kind):
            sheet = _graphene(table.graphene, name, window)
    elif kind == "exciton":
        sheet = _excitons(table, name, window)
    else:
        sheet = ConstantSheet(number(table.sheet_siemens), name=name)
    with located(kind):
        check_conductance(sheet, table, window)
    return sheet


def _graphene(table: GrapheneTable, name: str, window: tuple[float, float]) -> Graphene:
    fermi, damping, kelvin = map(value_of, (table.fermi_mev, table.damping_mev, table.temperature_k))
    (low, high), edge = window, 2 * np.abs(fermi)  # where absorption between the bands sets in
    is_near = np.abs(edge - (low + high) / 2) < high - low + 0.1 * high
    depth = np.where(is_near, _NEAREST_POLE * (damping + 2 * np.pi * BOLTZMANN * kelvin), np.inf).min()
    require(
        (damping > 0) | (kelvin > 0) | (edge < low) | (edge > high),
        "σ is infinite at twice the Fermi level, inside the light's range; give some damping or temperature",
    )
    return Graphene(
        number(table.fermi_mev),
        number(table.damping_mev),
        number(table.temperature_k),
        float(depth) or np.inf,
        name=name,
    )


def _excitons(table: MaterialTable, name: str, window: tuple[float, float]) -> Excitons:
    is_list, lines = isinstance(table.exciton, list), []
    if table.exciton == []:
        raise InputError("needs at least one line", "exciton")
    for index, data in enumerate(table.exciton if is_list else [table.exciton]):
        with located(f"exciton[{index}]" if is_list else "exciton"):
            line = parse(ExcitonTable, data)
            centre, damping = value_of(line.energy_mev), value_of(line.damping_mev)
            require(
                np.not_equal(damping, 0) | (centre < window[0]) | (centre > window[1]),
                f"σ is infinite at {in_both_units(np.min(centre))}, inside the light's range; "
                "give it some damping",
            )
        lines.append((number(line.energy_mev), number(line.radiative_mev), number(line.damping_mev)))
    return Excitons(tuple(lines), name=name)


def check_conductance(sheet: Material, table: MaterialTable, window: tuple[float, float]) -> None:
    """A varied sheet is checked for each candidate."""
    energy = np.linspace(*window, 33 if table.graphene else 257)[:, None]
    require(
        (np.abs(value_of(sheet.tensor(energy))) <= _LARGEST_CONDUCTANCE).all(axis=(0, 2, 3)),
        "σ is past the limit of 2,600 siemens. It is the conductance of a square of the sheet, not in S/m",
    )
    if not table.gain and not table.graphene:
        require((sheet.least_loss(energy) >= -1e-12).all(axis=0), _GAIN)


def check_sheet(layer: Layer) -> None:
    if (isinstance(layer.thickness, Traced) or layer.thickness > 0) and layer.is_sheet:
        name = next(material.name for material in layer.materials if material.is_sheet)
        raise InputError(
            f"must be 0, since {name!r} is a sheet; give the sheet a layer of its own", "thickness"
        )
