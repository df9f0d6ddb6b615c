"""Pixel maps from `.npy` and text files."""

import io
import re
from math import prod
from pathlib import Path

import numpy as np

from rmopt.base import limits
from rmopt.base.errors import InputError
from rmopt.base.files import read_bytes, read_text
from rmopt.base.units import Array
from rmopt.readers.tables import HASH_COMMENT


def read_pixels(path: Path) -> Array:
    """A 2D array of small whole numbers, from `.npy` or from text."""
    try:
        if path.suffix.lower() == ".npy":
            data = io.BytesIO(read_bytes(path))
            version = np.lib.format.read_magic(data)
            read_header = (
                np.lib.format.read_array_header_1_0
                if version == (1, 0)
                else np.lib.format.read_array_header_2_0
            )
            limits.check(prod(read_header(data)[0]), limits.PIXELS, "pixels")
            data.seek(0)
            pixels = np.load(data, allow_pickle=False).astype(float, casting="same_kind")
        else:
            pixels = _text_pixels(read_text(path))
    except (ValueError, TypeError, EOFError) as error:
        raise InputError(f"is not a grid of numbers: {error}", file=path) from None
    pixels = np.atleast_2d(pixels)
    limits.check(pixels.size, limits.PIXELS, "pixels")
    if pixels.ndim != 2 or not pixels.size or not np.isin(pixels, np.arange(256)).all():
        raise InputError(
            "must be a 2D grid of whole numbers from 0 to 255, each a material's place in the list", file=path
        )
    return pixels.astype(np.uint8)


def _text_pixels(text: str) -> Array:
    rows: list[list[float]] = []
    for number, line in enumerate(text.split("\n"), start=1):
        line = re.sub(f"{HASH_COMMENT}.*", "", line).replace('"', "").strip().rstrip(",;|\t ")
        is_comma_decimal = bool(re.search(r"[;\t]", line))
        cells = re.split(r"\s*[;|,]\s*|\s+", line.replace(",", ".") if is_comma_decimal else line)
        numbers = sum(bool(re.fullmatch(r"[-+]?[.\d][-+.\deE]*", cell)) for cell in cells)
        if not line or (not rows and numbers <= len(cells) / 2):  # empty, or a title
            continue
        if numbers < len(cells) or (rows and len(cells) != len(rows[0])):
            raise ValueError(f"line {number} is not a full row of numbers")
        rows.append([float(cell) for cell in cells])
    return np.array(rows)
