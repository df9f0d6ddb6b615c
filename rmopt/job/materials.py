"""The `[materials]` table."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rmopt.base.errors import InputError, located, require
from rmopt.base.tracing import number, value_of
from rmopt.base.units import HC, in_both_units
from rmopt.job.material_tables import MaterialTable
from rmopt.job.measured import GAIN, MEASURED_KEYS, measured_from, refuse_stray_keys
from rmopt.job.sheet_materials import SHEET_KEYS, sheet_from
from rmopt.job.tensor_materials import ORIENTATION_KEYS, oriented, tensor_from
from rmopt.structure.anisotropy import Component
from rmopt.structure.close_fit import Sought
from rmopt.structure.materials import Linear, Material, Oscillators
from rmopt.structure.metals import metallic_in


def material_from(
    table: MaterialTable,
    name: str,
    window: tuple[float, float],
    folder: Path,
    resonances: tuple[Sought, ...] = (),
) -> Material:
    """The fit of measured data is kept smooth around the `resonances` that the job seeks."""
    kind = table.one_of("eps", "n", "drude", "lorentz", "sellmeier", *MEASURED_KEYS, *SHEET_KEYS)
    if kind in ("eps", "n", "sheet_siemens") and isinstance(getattr(table, kind), list):
        part_from = partial(material_from, name=name, window=window, folder=folder, resonances=resonances)
        return tensor_from(table, kind, name, window, part_from)
    if kind in SHEET_KEYS:
        return sheet_from(table, kind, name, window)
    if kind != "eps":
        table.refuse(["slope_per_mev", "at_mev"], "goes with `eps` only")
    elif table.given("slope_per_mev") and not table.given("at_mev"):
        raise InputError("is missing; `slope_per_mev` needs the energy at which ε equals `eps`", "at_mev")
    refuse_stray_keys(table, kind)
    with located(kind):
        is_measured = kind in MEASURED_KEYS
        parts = (
            measured_from(table, name, window, folder, resonances)
            if is_measured
            else [_analytic(table, name)]
        )
        for part in parts:
            _check(part, table, window)
        materials = [replace(part, metallic=metallic_in(part, window)) for part in parts]
        if len(materials) == 3:
            return oriented(
                [Component(axis, axis, each) for axis, each in enumerate(materials)], table, name, window
            )
    table.refuse(ORIENTATION_KEYS, "goes with a tensor only, such as `n = [nx, ny, nz]`")
    return materials[0]


def _oscillators(eps_inf: Any, terms: list[tuple[Any, Any, Any]], name: str) -> Oscillators:
    return Oscillators(
        number(eps_inf), tuple((number(w), number(c), number(d)) for w, c, d in terms), name=name
    )


def _analytic(table: MaterialTable, name: str) -> Material:
    if drude := table.drude:
        return _oscillators(drude.eps_inf, [(drude.plasma_mev**2, 0.0, drude.damping_mev)], name)
    if table.lorentz:
        terms = [
            (each.strength * each.energy_mev**2, each.energy_mev, each.damping_mev)
            for each in table.lorentz.oscillators
        ]
        return _oscillators(table.lorentz.eps_inf, terms, name)
    if sellmeier := table.sellmeier:
        if len(sellmeier.b) != len(sellmeier.c_um2):
            raise InputError("`b` and `c_um2` must be equally long")
        pairs = list(zip(sellmeier.b, sellmeier.c_um2))
        terms = [(b * HC**2 / (1e6 * c), HC / (1e3 * c**0.5), 0.0) for b, c in pairs if c != 0]
        return _oscillators(sellmeier.eps_inf + sum(b for b, c in pairs if c == 0), terms, name)
    if table.n is not None:
        index = value_of(table.n)
        require(index.real >= 0, f"its real part must not be negative, and is {np.min(index.real):g}")
        require((index.imag >= 0) | table.gain, GAIN)
        return Linear(number(table.n**2), name=name)
    return Linear(
        table.eps, table.slope_per_mev, table.at_mev if table.slope_per_mev != 0 else 0.0, name=name
    )


def _check(material: Material, table: MaterialTable, window: tuple[float, float]) -> None:
    """A varied material is checked for each candidate."""
    for term in material.terms if isinstance(material, Oscillators) else ():
        weight, centre, damping = map(value_of, term)
        require(
            np.equal(weight, 0) | np.not_equal(damping, 0) | (centre < window[0]) | (centre > window[1]),
            f"ε is infinite at {in_both_units(np.min(centre))}, inside the light's range; "
            "give that resonance some damping",
        )
    eps = value_of(material.eps(np.linspace(*window, 257)[:, None]))  # [energy, candidate]
    require((np.abs(eps) <= 1e12).all(axis=0), "ε is not finite, or past the limit of 1e12")
    require(
        (np.abs(eps) >= 1e-12).all(axis=0),
        "ε is zero, where the fields have no solution; give it a little loss",
    )
    if not table.gain and not table.given(*MEASURED_KEYS):
        require((eps.imag >= -1e-12).all(axis=0), GAIN)
