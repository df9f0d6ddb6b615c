"""The materials of the `[materials]` table that are tensors."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from rmopt.base.errors import InputError, located, require
from rmopt.base.tracing import Traced, number, value_of
from rmopt.job.free import KeyPath
from rmopt.job.material_tables import MaterialTable
from rmopt.job.schema import complex_number, key_of, parse
from rmopt.job.sheet_materials import check_conductance, refuse_others
from rmopt.structure.anisotropy import Anisotropic, Component, axes_at
from rmopt.structure.materials import Linear, Material
from rmopt.structure.metals import metallic_in
from rmopt.structure.sheets import ConstantSheet

ORIENTATION_KEYS = ("tilt", "azimuth", "roll")
_DISPERSIVE = "values over wavelength go under `data`, beside their `wavelength_nm`"
_FORMS = {
    "eps": f"[xx, yy, zz], or three rows of three; {_DISPERSIVE}",
    "n": f"[nx, ny, nz]; a tensor with other terms is given as `eps`, and {_DISPERSIVE}",
    "sheet_siemens": "[xx, yy], or two rows of two",
}
_GAIN = (
    "gives gain for some direction of the field, since (ε − ε†)/2i has a negative eigenvalue. The convention "
    "here is exp(-iωt), where loss is Im ε > 0, and a lossless tensor has ε_yx = conj(ε_xy). "
    "Change the signs, or set `gain = true` if gain is meant"
)


def is_component(path: KeyPath) -> bool:
    """Whether this place in a job holds one component of a tensor."""
    indices = path[3:]
    return (
        path[0] == "materials"
        and bool(indices)
        and path[2] in _FORMS
        and all(isinstance(each, int) for each in indices)
    )


def with_components_inlined(materials: dict[str, Any]) -> dict[str, Any]:
    """With the table of each material in the places where a tensor names it."""
    tables = {"air": {"eps": 1.0}} | materials

    def inlined(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(inlined, value))
        return tables.get(value, value) if isinstance(value, str) else value

    return {
        name: table | {key: inlined(table[key]) for key in _FORMS if isinstance(table.get(key), list)}
        if isinstance(table, dict)
        else table
        for name, table in materials.items()
    }


def tensor_from(
    table: MaterialTable,
    kind: str,
    name: str,
    window: tuple[float, float],
    part_from: Callable[[MaterialTable], Material],
) -> Material:
    """From the list under the key `kind`. `part_from` makes the components that are tables."""
    is_sheet, components = kind == "sheet_siemens", []
    turns = ["azimuth"] if is_sheet else ORIENTATION_KEYS
    refuse_others(table, [kind, *turns], "a sheet's tensor" if is_sheet else "a tensor")
    for indices, value in _entries(getattr(table, kind), kind):
        row, column = indices[0], indices[-1]
        with located(key_of([kind, *indices])):
            if isinstance(value, dict):  # only the whole tensor tells whether the other terms give gain
                gain = {"gain": True} if table.gain or row != column else {}
                part = _checked_part(parse(MaterialTable, value | gain), is_sheet, part_from)
            else:
                part = _constant(value, kind, row == column, window)
        components.append(Component(row, column, part))
    with located(kind):
        return oriented(components, table, name, window)


def oriented(
    components: Sequence[Component], table: MaterialTable, name: str, window: tuple[float, float]
) -> Material:
    """The tensor of these components, with the table's orientation. It is checked for each candidate."""
    tensor = Anisotropic(tuple(components), axes_at(table.tilt, table.azimuth, table.roll), name=name)
    if tensor.is_sheet:
        check_conductance(tensor, table, window)
        return replace(tensor, metallic=1.0)
    energy = np.linspace(*window, 257 if tensor.dispersive else 1)[:, None]
    if not table.gain:
        require((tensor.least_loss(energy) >= -1e-12).all(axis=0), _GAIN)
    require(
        (np.abs(value_of(tensor.tensor(energy))[..., 2, 2]) >= 1e-12).all(axis=0),
        "ε_zz is zero, where the fields have no solution; give it a little loss",
    )
    metallic = reduce(np.maximum, (value_of(part.metallic) for part in tensor.diagonal))
    return replace(tensor, metallic=number(metallic))


def _entries(values: list[Any], kind: str) -> Iterator[tuple[tuple[int, ...], Any]]:
    """Each with its indices in the list."""
    size = 2 if kind == "sheet_siemens" else 3
    lengths = {len(row) if isinstance(row, list) else None for row in values}
    if len(values) != size or lengths not in ([{None}] if kind == "n" else [{None}, {size}]):
        raise InputError(f"must be a number or {_FORMS[kind]}", kind)
    for row, entry in enumerate(values):
        if isinstance(entry, list):
            yield from (((row, column), each) for column, each in enumerate(entry))
        else:
            yield (row,), entry


def _checked_part(
    table: MaterialTable, is_sheet: bool, part_from: Callable[[MaterialTable], Material]
) -> Material:
    is_tensor = any(isinstance(getattr(table, key), list) for key in _FORMS)
    if is_tensor or not (part := part_from(table)).is_isotropic:
        raise InputError("is itself a tensor; a component must be isotropic")
    if part.is_sheet != is_sheet:
        raise InputError("must be a sheet" if is_sheet else "is a sheet, and has no ε")
    return part


def _constant(value: Any, kind: str, is_diagonal: bool, window: tuple[float, float]) -> Material:
    try:
        value = value if isinstance(value, Traced) else complex_number(value)
    except ValueError as fault:
        raise InputError(str(fault)) from None
    if kind == "sheet_siemens":
        return ConstantSheet(value)
    if kind == "n":
        require(value_of(value).real >= 0, "its real part must not be negative")
        value = number(value**2)
    size = np.abs(value_of(value))
    require(size <= 1e12, "ε is not finite, or past the limit of 1e12")
    require((size >= 1e-12) | (not is_diagonal), "ε is zero, where the fields have no solution")
    return Linear(value, metallic=metallic_in(Linear(value), window))


def check_medium(medium: Material, key: str) -> None:
    """The spacer and the outer media carry the s and p waves in which all results are written."""
    if medium.is_sheet:
        raise InputError(f"{medium.name!r} is a sheet; put it in a slab's layer with `thickness = 0`", key)
    if not medium.is_isotropic:
        raise InputError(
            f"{medium.name!r} is anisotropic, and this medium must be isotropic; put it in a slab's layer",
            key,
        )
