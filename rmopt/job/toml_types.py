"""From what a Python user passes to what a job file could hold."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np

from rmopt.job.source_tables import DATA_KEYS
from rmopt.parts.values import as_table
from rmopt.readers.axes import angle_named, names_axis
from rmopt.readers.meanings import constant_named
from rmopt.readers.sources import Inline
from rmopt.readers.spectrum_names import spectrum_named

_SOURCE_KEYS = (*DATA_KEYS, "target")


def as_toml_types(value: Any, keys: tuple[Any, ...] = ()) -> Any:
    """A deep copy in TOML's own types, so that parts, tuples, arrays and complex numbers may be passed.

    `keys` lead to the value. An array's labels count only where it stands for a file.
    """
    value = as_table(value)
    if keys and keys[-1] in _SOURCE_KEYS:
        value = _as_pixels(value) if keys[0] == "slabs" else _as_frame(value)
    if isinstance(value, Mapping):
        return {key: as_toml_types(item, (*keys, key)) for key, item in value.items()}
    if isinstance(value, Inline):
        return value.written
    if hasattr(value, "columns"):
        frame = value.reset_index() if _has_named_index(value) else value
        return {str(name): as_toml_types(frame[name]) for name in frame.columns}
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        if array.dtype.names:
            return {name: as_toml_types(array[name]) for name in array.dtype.names}
        return array.tolist() if array.dtype.kind in "biuf" else as_toml_types(array.tolist())
    if isinstance(value, list | tuple | range):
        return [
            item if type(item) in (int, float) else as_toml_types(item, (*keys, place))
            for place, item in enumerate(value)
        ]
    return str(value) if isinstance(value, complex | PathLike) else value


def _has_named_index(value: Any) -> bool:
    return any(getattr(getattr(value, "index", None), "names", ()))


def _as_frame(value: Any) -> Any:
    """A pandas series or an xarray object as a table with its axes. Anything else stays as it is."""
    if hasattr(value, "to_dataframe") and value.indexes:
        value = value.reset_coords(drop=True)
        return value.to_dataframe() if hasattr(value, "data_vars") else _as_frame(value.to_series())
    if _has_named_index(value) and not hasattr(value, "columns"):
        return value.to_frame("value" if value.name is None else value.name)
    if _has_unnamed_axis(value):
        frame = value if hasattr(value, "columns") else value.to_frame(str(value.name or "value"))
        return frame.rename_axis(index="").reset_index()
    return value


def _has_unnamed_axis(value: Any) -> bool:
    """Whether pandas' index must be the axis: it does not just number the rows, and no column can be that."""
    index = getattr(value, "index", None)
    if getattr(index, "nlevels", 0) != 1 or _has_named_index(value):
        return False
    if np.array_equal(value.index, np.arange(len(value))):
        return False
    if len(names := [str(name) for name in getattr(value, "columns", ())]) < 2:
        return True
    if any(names_axis(name) or angle_named(name) for name in names):
        return False
    return bool(spectrum_named(names[0]) or constant_named(names[0]))


def _as_pixels(value: Any) -> Any:
    """An xarray map over x and y, in the order in which a map is read. Anything else stays as it is."""
    axes = getattr(value, "dims", ())
    if isinstance(value, Mapping) or not axes or not set(axes) <= {"x", "y"}:
        return value
    return value.sortby(list(axes)).transpose(*sorted(axes, reverse=True))
