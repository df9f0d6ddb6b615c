"""Pixel maps from arrays, pictures and text. Each is checked for its size before it is parsed."""

import io
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from rmopt.base import limits
from rmopt.base.errors import InputError, located, suggest
from rmopt.base.files import read_bytes, read_text
from rmopt.base.units import Array
from rmopt.readers.pixel_text import text_pixels
from rmopt.readers.sources import Inline, fault_in

_LUMINANCE = np.array([299, 587, 114])  # of red, green and blue, per mille
_NUMERIC_CLASSES = ("double", "single", "logical", "sparse", "int", "uint")


def read_pixels(data: Path | Inline, materials: int = 256, variable: str = "") -> tuple[Array, list[str]]:
    """[y, x] of places in a list of so many `materials`, and notes on how they were read."""
    notes: list[str] = []
    suffix = data.suffix.lower() if isinstance(data, Path) else ""
    if variable and suffix != ".mat":
        raise fault_in(data, "`variable` goes with a .mat file only")
    try:
        with located(file=data if isinstance(data, Path) else ""):
            if isinstance(data, Inline):
                pixels = _inline_pixels(data.written)
            elif suffix == ".npy":
                pixels = _numpy_pixels(read_bytes(data))
            elif suffix == ".mat":
                pixels = _matlab_pixels(read_bytes(data), variable, notes)
            elif suffix in (".png", ".bmp", ".tif", ".tiff", ".gif"):
                pixels = _picture_pixels(read_bytes(data), materials, notes)
            else:
                pixels = text_pixels(read_text(data), materials, notes)
            pixels = np.atleast_2d(pixels if pixels.ndim < 3 else pixels.squeeze())
            limits.check(pixels.size, limits.PIXELS, "pixels")
    except (ValueError, TypeError, EOFError) as error:
        raise fault_in(data, f"is not a grid of numbers: {error}") from None
    is_whole = (
        pixels.dtype.kind in "biuf" and ((pixels >= 0) & (pixels <= 255) & (pixels == np.round(pixels))).all()
    )
    if pixels.ndim != 2 or not pixels.size or not is_whole:
        raise fault_in(
            data, "must be a 2D grid of whole numbers from 0 to 255, each a material's place in the list"
        )
    return pixels.astype(np.uint8), notes


def _inline_pixels(rows: Any) -> Array:
    if isinstance(rows, dict):  # a data frame's columns
        return _inline_pixels(list(rows.values())).T
    limits.check(sum(len(row) if isinstance(row, list) else 1 for row in rows), limits.PIXELS, "pixels")
    if len({len(row) if isinstance(row, list) else None for row in rows}) > 1:
        raise ValueError("its rows are not equally long")
    return np.array(rows)


def _numpy_pixels(content: bytes) -> Array:
    stream, formats = io.BytesIO(content), np.lib.format
    read_header = (
        formats.read_array_header_1_0
        if formats.read_magic(stream) == (1, 0)
        else formats.read_array_header_2_0
    )
    limits.check(prod(read_header(stream)[0]), limits.PIXELS, "pixels")
    return np.load(io.BytesIO(content), allow_pickle=False)


def _matlab_pixels(content: bytes, variable: str, notes: list[str]) -> Array:
    import h5py
    from scipy.io import loadmat, whosmat

    try:
        if b"\x89HDF" in (content[:4], content[512:516]):  # version 7.3, whose axes are stored in reverse
            with h5py.File(io.BytesIO(content)) as file:
                arrays = {name: each for name, each in file.items() if isinstance(each, h5py.Dataset)}
                shapes = {
                    name: each.shape
                    for name, each in arrays.items()
                    if each.attrs.get("MATLAB_class") != b"char"
                }
                return arrays[_chosen_variable(shapes, variable, notes)][()].T
        listed = whosmat(io.BytesIO(content))
        shapes = {name: shape for name, shape, kind in listed if kind.startswith(_NUMERIC_CLASSES)}
        name = _chosen_variable(shapes, variable, notes)
        pixels = loadmat(io.BytesIO(content), variable_names=[name])[name]
        return pixels.toarray() if hasattr(pixels, "toarray") else pixels
    except (InputError, MemoryError):
        raise
    except Exception as error:  # damaged bytes surface as almost any exception
        raise InputError(f"is not a readable MATLAB file ({error})") from None


def _chosen_variable(shapes: dict[str, tuple[int, ...]], variable: str, notes: list[str]) -> str:
    if variable and variable not in shapes:
        raise InputError(f"has no array {variable!r}; {suggest(variable, shapes)}")
    arrays = [variable] if variable else [name for name, shape in shapes.items() if prod(shape) > 1]
    if len(arrays) != 1:
        raise InputError(
            f"has the arrays {', '.join(arrays)}; set `variable` to one"
            if arrays
            else "holds no array of numbers"
        )
    limits.check(prod(shapes[arrays[0]]), limits.PIXELS, "pixels")
    notes.append(f"the variable {arrays[0]}")
    return arrays[0]


def _picture_pixels(content: bytes, materials: int, notes: list[str]) -> Array:
    """Shades count from the darkest, unless they are so dark that they can only be the places themselves."""
    shades, white = _shades(content)
    levels = np.unique(shades)
    if levels[-1] < materials and levels[-1] < white / 8:
        places = levels
    elif len(levels) == materials:
        places = np.arange(materials)
    elif materials == 2 and levels.tolist() == [white]:
        places = np.ones(1, int)
    else:
        raise InputError(
            f"has {len(levels)} shades for {materials} materials, counting the layer's own; "
            "save it with one shade for each, and without smoothing"
        )
    named = {0: "black", white: "white"}
    notes.append(
        ", ".join(
            f"{named.get(level, f'shade {level:g}')} is {place}" for level, place in zip(levels, places)
        )
    )
    labels = places[np.searchsorted(levels, shades)]
    if 1 in labels.shape:  # a 1D map, which runs from its left or its top
        return labels
    notes.append("the picture's top has the highest y")
    return labels[::-1]


def _shades(content: bytes) -> tuple[Array, int]:
    """Each pixel's brightness, and that of white."""
    import warnings

    from PIL import Image

    try:
        with warnings.catch_warnings(action="ignore"), Image.open(io.BytesIO(content)) as picture:
            limits.check(prod(picture.size), limits.PIXELS, "pixels")
            if picture.mode.startswith(("I", "F")):
                return np.array(picture), 2**16 - 1
            colours = np.array(picture.convert("RGBA"))
    except (OSError, SyntaxError, Image.DecompressionBombError) as error:
        cause = "" if isinstance(error, Image.UnidentifiedImageError) else f" ({error})"
        raise InputError(f"is not a readable picture{cause}") from None
    opacity, shades = colours[..., 3], colours[..., :3] @ _LUMINANCE / 1000
    if opacity.min() == 255:
        return shades, 255
    if len(np.unique(shades[opacity > 0])) > 1:
        raise InputError("has both transparency and several shades; save it without transparency")
    return opacity, 255  # drawn on nothing, so what is drawn counts as white
