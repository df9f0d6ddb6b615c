"""Resonances as columns and rows, in meV and in nm."""

from typing import Any

import numpy as np

from rmopt.base.units import HC, Array
from rmopt.resonance.rational import quality

# Each column in meV, and the one that stands for it in a job in nm.
_IN_NM = {
    "re_mev": "wavelength_nm",
    "energy_mev": "wavelength_nm",
    "im_mev": "linewidth_nm",
    "error_mev": "error_nm",
    "truncation_error_mev": "truncation_error_nm",
}


def span_in_nm(span_mev: Any, energy_mev: Any) -> Any:
    """A small distance in energy as one in wavelength: |Δλ| = hc·|ΔE| / E²."""
    return HC * np.abs(span_mev) / np.real(energy_mev) ** 2


def nm_columns(columns: Any) -> dict[str, Any]:
    """The counterparts of a table's or a row's columns in meV."""
    energy = columns["re_mev" if "re_mev" in columns else "energy_mev"]
    found = {"wavelength_nm": HC / energy}
    if "im_mev" in columns:  # the full width at half maximum is 2·|Im E|
        found["linewidth_nm"] = span_in_nm(2 * columns["im_mev"], energy)
    errors = (name for name in ("error_mev", "truncation_error_mev") if name in columns)
    return found | {_IN_NM[name]: span_in_nm(columns[name], energy) for name in errors}


def with_unit(columns: dict[str, Any], unit: str) -> dict[str, Any]:
    """For programs. The columns in meV keep their places, and a job in nm gets its own after them."""
    return columns | nm_columns(columns) if unit == "wavelength_nm" else columns


def in_unit(columns: dict[str, Any], unit: str) -> dict[str, Any]:
    """For readers. In a job in nm, the columns in nm take the places of those in meV."""
    both = with_unit(columns, unit)
    names = (_IN_NM.get(name, name) for name in columns) if unit == "wavelength_nm" else columns
    return {name: both[name] for name in names}


def pole_columns(values: Array) -> dict[str, Array]:
    return {"re_mev": values.real, "im_mev": values.imag, "q": quality(values)}


def rows_of(columns: dict[str, Any]) -> list[dict[str, Any]]:
    return [dict(zip(columns, row)) for row in zip(*columns.values())]
