"""Pixel maps from arrays, pictures and text. Each is checked for its size before it is parsed."""

import io
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from rmopt.base import limits
from rmopt.base.errors import located
from rmopt.base.files import read_bytes, read_text
from rmopt.base.units import Array
from rmopt.readers.matlab import matlab_pixels
from rmopt.readers.pictures import picture_pixels
from rmopt.readers.pixel_text import text_pixels
from rmopt.readers.sources import Inline, fault_in

_PICTURES = (".png", ".bmp", ".tif", ".tiff", ".gif", ".jpg", ".jpeg", ".webp", ".pbm", ".pgm")
_ROUNDING = 1e-6
_WANTED = "must be a 2D grid of whole numbers from 0 to 255, each a material's place in the list"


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
                pixels = matlab_pixels(read_bytes(data), variable, notes)
            elif suffix in _PICTURES:
                pixels = picture_pixels(read_bytes(data), data.name, materials, notes)
            elif suffix == ".npz":
                raise ValueError("it is an archive of arrays; save the map alone, with `numpy.save`")
            else:
                pixels = text_pixels(read_text(data), data.name, materials, notes)
            pixels = np.atleast_2d(pixels if pixels.ndim < 3 else pixels.squeeze())
            limits.check(pixels.size, limits.PIXELS, "pixels")
    except (ValueError, TypeError, EOFError) as error:
        raise fault_in(data, f"is not a grid of numbers: {error}") from None
    return _as_places(pixels, data), notes


def _as_places(pixels: Array, data: Path | Inline) -> Array:
    if pixels.ndim != 2 or not pixels.size or pixels.dtype.kind not in "biuf":
        raise fault_in(data, f"{_WANTED}, and holds {pixels.dtype.name} values of shape {pixels.shape}")
    places = np.round(pixels) if pixels.dtype.kind == "f" else pixels
    with np.errstate(invalid="ignore"):
        is_place = (places >= 0) & (places <= 255) & np.isclose(pixels, places, 0, _ROUNDING)
    if not is_place.all():
        row, column = np.argwhere(~is_place)[0]
        found = pixels[row, column]
        cure = "; round a map of densities first" * bool(0 < found < 1)
        raise fault_in(data, f"{_WANTED}, and has {found:g} in row {row + 1}, column {column + 1}{cure}")
    return places.astype(np.uint8)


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
