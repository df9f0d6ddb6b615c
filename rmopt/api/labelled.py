"""Results as xarray datasets: arrays with named axes, coordinates and units."""

import re
from collections.abc import Mapping, Sequence
from numbers import Number
from typing import TYPE_CHECKING, Any

import numpy as np

from rmopt.base.errors import RmoptError
from rmopt.base.units import Array, wavelength_of

if TYPE_CHECKING:
    import xarray as xr

Variables = dict[str, tuple[Sequence[str], Any]]  # each one's dimensions and values

_NAMES_BY_UNIT = {
    "nm": "x y z period vectors gap shift thickness center width size radius radii vertices",
    "degree": "theta phi theta_R theta_T phi_out angle twist rotate tilt azimuth roll wall_angle",
    "rad/nm": "kx ky distance k_parallel",
    "1": "R T A R_order T_order r t jones_r jones_t error_estimate truncation_error q",
}
_UNITS = {name: unit for unit, names in _NAMES_BY_UNIT.items() for name in names.split()}
_ENDINGS = {"_per_mev": "1/meV", "_mev": "meV", "_nm": "nm", "_siemens": "S", "_um2": "um^2", "_k": "K"}


def _units_of(key: str) -> dict[str, str]:
    """From the last word of a column's name or of a job's key. A parameter's name tells none."""
    word = re.sub(r"\[\d+\]", "", key).rpartition(".")[2]
    if key.startswith("parameters."):
        return {}
    unit = _UNITS.get(word) or next((unit for end, unit in _ENDINGS.items() if word.endswith(end)), None)
    return {"units": unit} if unit else {}


def dataset_of(variables: Variables, coordinates: Variables, **attributes: Any) -> "xr.Dataset":
    try:
        import xarray as xr
    except ImportError:
        raise RmoptError("this needs xarray: `pip install xarray`, or rmopt's extra `notebook`") from None

    def described(arrays: Variables) -> dict[str, Any]:
        return {name: (tuple(dims), values, _units_of(name)) for name, (dims, values) in arrays.items()}

    known = {name: value for name, value in attributes.items() if value is not None}
    return xr.Dataset(described(variables), described(coordinates), known)


def axis_coordinates(axes: Mapping[str, Any]) -> Variables:
    """Values that are not plain numbers, such as a 2D shift, are labelled by their text."""
    return {
        name: (
            [name],
            np.array(values if all(isinstance(each, Number) for each in values) else [*map(str, values)]),
        )
        for name, values in axes.items()
    }


def light_coordinates(energy_mev: Array, unit: str) -> Variables:
    """Both run along one dimension, which is named after the job's unit."""
    return {"energy_mev": ([unit], energy_mev), "wavelength_nm": ([unit], wavelength_of(energy_mev))}


def order_arrays(orders: Mapping[tuple[int, ...], Any], dims: Sequence[str]) -> tuple[Variables, Variables]:
    """The variables and the coordinates of `OrderSpectrum`s whose efficiencies have these dimensions."""
    indices, spectra = np.array(list(orders)), list(orders.values())
    names = ("m", "n") if indices.shape[1] == 2 else ("m1", "n1", "m2", "n2")
    coordinates: Variables = {"order": (["order"], [",".join(map(str, order)) for order in orders])}
    coordinates |= {name: (["order"], column) for name, column in zip(names, indices.T)}
    variables: Variables = {
        f"{side}_order": (["order", *dims], np.array([getattr(each, side) for each in spectra]))
        for side in "RT"
    }
    if spectra[0].r is not None:
        coordinates["polarization"] = (["polarization"], ["s", "p"])
        for side in "rt":
            amplitudes = np.array([getattr(each, side) for each in spectra])
            variables[side] = (["order", *dims, "polarization"], amplitudes)
    return variables, coordinates


def spectra_dataset(result: Any, axes: Mapping[str, Any], unit: str) -> "xr.Dataset":
    """Of a spectrum, a sweep or a dataset, with all that it holds. `axes` come before the energies."""
    dims, attributes = [*axes, unit], {"method": getattr(result, "method", None)}
    coordinates = axis_coordinates(axes) | light_coordinates(result.energy_mev, unit)
    variables: Variables = {}
    for name in ("R", "T", "A", "error_estimate", "truncation_error", "harmonics"):
        if (values := getattr(result, name, None)) is not None:
            variables[name] = (dims[: np.ndim(values)], values)
    if orders := getattr(result, "orders", None):
        by_order, labels = order_arrays(orders, dims)
        variables, coordinates = variables | by_order, coordinates | labels
    if directions := getattr(result, "directions", None):
        for name, angles in zip(("theta_R", "theta_T", "phi_out"), zip(*directions.values())):
            variables[name] = (["order", *dims], np.array(angles))
    if getattr(result, "jones_r", None) is not None:
        sides = ["polarization_out", "polarization_in"]
        coordinates |= axis_coordinates({side: ["s", "p"] for side in sides})
        variables |= {name: ([*dims, *sides], getattr(result, name)) for name in ("jones_r", "jones_t")}
    return dataset_of(variables, coordinates, **attributes)
