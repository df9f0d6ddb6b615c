"""Pixel maps from pictures, which are taken as they look."""

import io
import warnings
from math import prod
from typing import Any, NamedTuple

import numpy as np

from rmopt.base import limits
from rmopt.base.errors import InputError, warn
from rmopt.base.units import Array

_LUMINANCE = np.array([0.299, 0.587, 0.114])  # of red, green and blue
_ALIKE = 0.1  # of white: the eye cannot tell which is the darker of two hues that are closer than this


class _Shades(NamedTuple):
    """A picture's distinct colours, from the darkest."""

    ranks: Array  # [row, column] of places among them
    brightness: Array
    names: list[str]
    white: float
    is_order_plain: bool = True


def picture_pixels(content: bytes, name: str, materials: int, notes: list[str]) -> Array:
    """Shades count from the darkest, unless they are so dark that they can only be the places themselves."""
    shades = _shades_in(content, materials)
    levels = shades.brightness
    if np.isin(levels, np.arange(min(materials, shades.white / 8))).all():
        places = levels.astype(int)
    elif len(levels) == materials:
        places = np.arange(materials)
    elif materials == 2 and levels.tolist() == [shades.white]:
        places = np.ones(1, int)
    else:
        raise _wrong_count(len(levels), materials)
    notes.append(", ".join(f"{shade} is {place}" for shade, place in zip(shades.names, places)))
    if not shades.is_order_plain:
        warn(f"{name}: its colours count from the darkest, so {notes[-1]}; save it in greys to be sure")
    labels = places[shades.ranks]
    if 1 in labels.shape:  # a 1D map, which runs from its left or its top
        return labels
    notes.append("the picture's top has the highest y")
    return labels[::-1]


def _wrong_count(count: int, materials: int) -> InputError:
    return InputError(
        f"has {count} shades for {materials} materials, counting the layer's own; "
        "save it as PNG with one shade for each, and without smoothing"
    )


def _shades_in(content: bytes, materials: int) -> _Shades:
    from PIL import Image, ImageOps

    try:
        with warnings.catch_warnings(action="ignore"), Image.open(io.BytesIO(content)) as stored:
            limits.check(prod(stored.size), limits.PIXELS, "pixels")
            if (pages := getattr(stored, "n_frames", 1)) > 1:
                raise InputError(f"holds {pages} pictures; save the one that is meant on its own")
            # Pillow unpacks a grey BMP by the size of its palette, whatever its bits for each pixel.
            if stored.format == "BMP" and content[28] != {"1": 1, "L": 8}.get(stored.mode, content[28]):
                raise InputError("is a kind of BMP that cannot be read; save it as PNG")
            picture: Any = ImageOps.exif_transpose(stored)
            if picture.mode.startswith(("I", "F")):
                values = np.array(picture)
                is_drawn = values != picture.info.get("transparency")
                return _greys(values, 2**16 - 1) if is_drawn.all() else _drawn(values, 255 * is_drawn)
            layers = np.array(picture.convert("RGBA"))
            entries = np.array(picture) if picture.mode == "P" else None
    except (OSError, SyntaxError, Image.DecompressionBombError) as error:
        cause = "" if isinstance(error, Image.UnidentifiedImageError) else f" ({error})"
        raise InputError(f"is not a readable picture{cause}") from None
    codes, opacity = layers[..., :3] @ np.array([2**16, 2**8, 1], np.int32), layers[..., 3]
    if opacity.min() == 255 or (opacity.min() > 0 and np.ptp(codes)):
        return _colours(codes, entries, materials)
    return _drawn(codes, opacity)


def _greys(values: Array, white: float) -> _Shades:
    if not np.isfinite(values).all():
        raise InputError("has pixels that are not numbers")
    levels = np.unique(values)
    names = [_grey_name(level, white) for level in levels[:256]]
    return _Shades(np.searchsorted(levels, values), levels, names, white)


def _grey_name(level: float, white: float) -> str:
    return {0: "black", white: "white"}.get(level, f"shade {level:g}")


def _drawn(colours: Array, opacity: Array) -> _Shades:
    """Of a picture on transparency, where what is drawn counts as white."""
    if len(np.unique(colours[opacity > 0])) > 1:
        raise InputError("has both transparency and several shades; save it without transparency")
    shades = _greys(opacity, 255)
    names = {"black": "transparent", "white": "opaque"}
    return shades._replace(names=[names.get(each, each) for each in shades.names])


def _colours(codes: Array, entries: Array | None, materials: int) -> _Shades:
    """`codes` are 0xRRGGBB, and `entries` each pixel's place in the palette, if there is one."""
    distinct, first = np.unique(codes, return_index=True)
    if len(distinct) > materials:
        raise _wrong_count(len(distinct), materials)
    channels = distinct[:, None] >> np.array([16, 8, 0]) & 255
    brightness, is_grey = np.round(channels @ _LUMINANCE, 3), np.ptp(channels, axis=1) == 0
    order = np.argsort(brightness, kind="stable")
    names = [_grey_name(brightness[k], 255) if is_grey[k] else f"#{distinct[k]:06x}" for k in order]
    # A label image keeps its numbers in the palette's order, which its author may take to be what counts.
    follows_palette = entries is None or (np.diff(entries.ravel()[first[order]].astype(int)) > 0).all()
    is_plain = is_grey.all() or (follows_palette and (np.diff(brightness[order]) > _ALIKE * 255).all())
    ranks = np.argsort(order)[np.searchsorted(distinct, codes)]
    return _Shades(ranks, brightness[order], names, 255, bool(is_plain))
