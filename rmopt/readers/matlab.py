"""One array from a MATLAB file of any version."""

import io
from math import prod
from typing import Any

import numpy as np

from rmopt.base import limits
from rmopt.base.errors import InputError, suggest
from rmopt.base.units import Array

_NUMERIC_CLASSES = ("double", "single", "logical", "sparse", "int", "uint")
_CONTAINERS = ("struct", "cell")

Listing = dict[str, tuple[tuple[int, ...], str]]  # each variable's shape and class


def matlab_pixels(content: bytes, variable: str, notes: list[str]) -> Array:
    import h5py
    from scipy.io import loadmat, whosmat

    if content and b"\0" not in content[:1024]:
        raise InputError("is text, as Octave and `save -ascii` write it; save it with `-v7`, or as CSV")
    try:
        if b"\x89HDF" in (content[:4], content[512:516]):  # version 7.3
            with h5py.File(io.BytesIO(content)) as file:
                listing = {name: _described(each) for name, each in file.items()}
                return _stored_array(file[_chosen(listing, variable, notes)])
        listing = {name: (shape, kind) for name, shape, kind in whosmat(io.BytesIO(content))}
        name = _chosen(listing, variable, notes)
        pixels = loadmat(io.BytesIO(content), variable_names=[name])[name]
        return pixels.toarray() if hasattr(pixels, "toarray") else pixels
    except (InputError, MemoryError):
        raise
    except Exception as error:  # damaged bytes surface as almost any exception
        raise InputError(f"is not a readable MATLAB file ({error})") from None


def _described(stored: Any) -> tuple[tuple[int, ...], str]:
    """The shape and the class of a variable in HDF5."""
    marks, is_array = stored.attrs, hasattr(stored, "shape")
    if "MATLAB_sparse" in marks:
        return (int(marks["MATLAB_sparse"]), len(stored["jc"]) - 1), "sparse"
    kind = np.array(marks.get("MATLAB_class", "double" if is_array else ""), str).item()
    # An empty array stores its dimensions in place of its values.
    return stored.shape[::-1] if is_array and not marks.get("MATLAB_empty") else (0,), kind


def _stored_array(stored: Any) -> Array:
    shape, kind = _described(stored)
    if kind != "sparse":
        return stored[()].T if prod(shape) else np.empty(0)
    pixels = np.zeros(shape)
    if "data" in stored:  # column by column; an array of zeros has none
        starts = stored["jc"][()].astype(int)
        columns, used = (
            np.searchsorted(starts, np.arange(min(starts[-1], pixels.size)), "right") - 1,
            starts[-1],
        )
        pixels[stored["ir"][:used], columns] = stored["data"][:used]
    return pixels


def _chosen(listing: Listing, variable: str, notes: list[str]) -> str:
    shapes = {name: shape for name, (shape, kind) in listing.items() if kind.startswith(_NUMERIC_CLASSES)}
    arrays = [name for name, shape in shapes.items() if (name == variable if variable else prod(shape) > 1)]
    if not arrays:
        cause = f"has no array {variable!r}; {suggest(variable, shapes)}" if variable and shapes else ""
        inside = [f"the {kind} {name}" for name, (_, kind) in listing.items() if kind in _CONTAINERS]
        cure = f"; if the map is in {' or '.join(inside)}, save it as a variable of its own" * bool(inside)
        raise InputError((cause or "holds no array of numbers") + cure)
    if arrays[1:]:
        raise InputError(f"has the arrays {', '.join(arrays)}; set `variable` to one")
    limits.check(prod(shapes[arrays[0]]), limits.PIXELS, "pixels")
    notes.append(f"the variable {arrays[0]}")
    return arrays[0]
