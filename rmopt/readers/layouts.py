"""Polygons from a cell of a GDSII file."""

import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from rmopt.base import limits
from rmopt.base.errors import InputError, located, suggest
from rmopt.base.files import read_bytes
from rmopt.base.units import Array

_MOST_POLYGONS = 100_000  # before they are merged
_HEADER_RECORD = b"\x00\x06\x00\x02"
_KLAYOUT_NOTES = "$$$CONTEXT_INFO$$$"  # a cell in which it keeps parameters


def gds_library() -> Any:
    try:
        import gdstk
    except ImportError:
        raise InputError("GDSII needs gdstk: install rmopt with its `gds` extra") from None
    return gdstk


def read_layout(path: Path, cell: str, layer: int | None, datatype: int | None) -> tuple[list[Array], str]:
    """Each polygon's corners in nm, with paths and the cells within flattened; and which part that was."""
    with located(file=path):
        cells = {each.name: each for each in _library(path).cells if each.name != _KLAYOUT_NOTES}
        if cell not in cells and (cell or len(cells) != 1):
            cause = (
                f"has no cell {cell!r}" if cell else f"has {len(cells)} cells; set `cell` to the unit cell"
            )
            raise InputError(f"{cause}; {suggest(cell, cells)[:300]}")
        chosen = cells[cell or next(iter(cells))]
        count = _polygon_count(chosen, {})
        limits.check(count, _MOST_POLYGONS, f"polygons in {chosen.name!r}, which should be one period,")
        found = _polygons_in(chosen)
        wanted = [each for each in found if layer in (None, each.layer) and datatype in (None, each.datatype)]
        if len(tags := {(each.layer, each.datatype) for each in wanted}) != 1:
            listed = ", ".join(
                "{}/{}".format(*tag) for tag in sorted({(each.layer, each.datatype) for each in found})
            )
            raise InputError(
                f"its cell {chosen.name!r} has "
                + (f"the layers {listed}; set `layer` and `datatype` to one" if found else "no polygons")
            )
        return [each.points for each in wanted], "cell {}, layer {}, datatype {}".format(
            chosen.name, *tags.pop()
        )


def _polygons_in(cell: Any) -> list[Any]:
    """A path of one point is a dot, as some editors draw circles, and gdstk would leave it out."""
    with warnings.catch_warnings(action="ignore"):
        found, paths = cell.get_polygons(), cell.get_paths()
    for path in paths:
        if np.ptp(spine := path.spine(), axis=0).any() or path.ends == ("flush",):
            continue
        if path.ends != ("round",):
            raise InputError(
                "has a square path of no length at ({:g}, {:g}) nm; draw it as a box".format(*spine[0])
            )
        if radius := path.widths()[0, 0] / 2:
            tags = {"layer": path.layers[0], "datatype": path.datatypes[0]}
            found.append(gds_library().ellipse(spine[0], radius, tolerance=1e-4 * radius, **tags))
    return found


def _library(path: Path) -> Any:
    if not (content := read_bytes(path)).startswith(_HEADER_RECORD):
        raise InputError("is not a GDSII file; OASIS, DXF and compressed files must be saved as plain GDSII")
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        (copy := Path(folder) / "layout.gds").write_bytes(content)  # gdstk cannot open every name on Windows
        try:
            return gds_library().read_gds(copy, unit=1e-9)
        except (OSError, RuntimeError):
            raise InputError("is a damaged GDSII file") from None


def _polygon_count(cell: Any, counts: dict[str, int | None]) -> int:
    """Without expanding any array. A count is None while it is being found."""
    if isinstance(cell, str):
        raise InputError(f"refers to a cell {cell!r} that it does not hold")
    if cell.name not in counts:
        counts[cell.name] = None
        inner = sum(
            max(each.repetition.size, 1) * _polygon_count(each.cell, counts) for each in cell.references
        )
        counts[cell.name] = len(cell.polygons) + len(cell.paths) + inner
    if (count := counts[cell.name]) is None:
        raise InputError(f"its cell {cell.name!r} contains itself")
    return count
