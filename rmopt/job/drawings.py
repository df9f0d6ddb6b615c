"""Shapes that are drawn elsewhere: pixel maps, and cells of GDSII files."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from rmopt.base import limits
from rmopt.base.errors import InputError, counted, located, warn
from rmopt.base.units import Array
from rmopt.job.source_tables import DATA_KEYS, DrawingKeys, data_at
from rmopt.readers.layouts import read_layout
from rmopt.readers.pixels import read_pixels
from rmopt.readers.sources import Reading, name_of, record
from rmopt.structure.lattice import Lattice, rotation
from rmopt.structure.pieces import plain_polygons

_GRID = 2.0**-20  # nm; far finer than any layout's


@dataclass(frozen=True)
class Drawings:
    """Each is read once, so that workers need no disk."""

    read: dict[tuple[Any, ...], Any] = field(default_factory=dict)

    def pixels(self, table: DrawingKeys, folder: Path, lattice: Lattice, materials: int) -> Array:
        """[y, x] of places in a list of so many `materials`."""
        if not table.given(*DATA_KEYS):
            raise InputError("is missing; give a file's name, or the numbers as `data`", "file")
        given = getattr(table, key := table.one_of(*DATA_KEYS))
        identity = (given, table.variable, table.transpose, materials, lattice.dimensions)
        if identity not in self.read:
            data = data_at(folder, given)
            with located(key):
                labels, notes = read_pixels(data, materials, table.variable)
                if labels.max() >= materials:
                    raise InputError(
                        f"holds the number {labels.max()}; list that many `materials`, counted from 0, "
                        f"or save the map with numbers from 0 to {materials - 1}"
                    )
            labels = labels.T if table.transpose else labels
            if lattice.dimensions == 1 and labels.shape[1] == 1:
                labels = labels.T
            elif lattice.dimensions == 1 and (labels == labels[0]).all():
                labels = labels[:1]
            if lattice.dimensions == 2 and not table.given("transpose"):
                _warn_if_transposed(labels, lattice, name_of(data))
            size = "{1} pixels along a1 and {0} along a2" if lattice.dimensions == 2 else "{1} pixels along x"
            record(Reading(name_of(data), f"a map of {size.format(*labels.shape)}", notes, pixels=labels))
            self.read[identity] = labels
        return self.read[identity]

    def outlines(self, table: DrawingKeys, folder: Path, lattice: Lattice, angle: float) -> list[Array]:
        """The corners, in nm, of polygons that neither overlap nor have holes, not yet turned by `angle`."""
        import shapely

        identity = (table.file, table.cell, table.layer, table.datatype)
        if identity not in self.read:
            with located("file"):
                if not isinstance(path := data_at(folder, table.file), Path):
                    raise InputError("must be a GDSII file's name")
                drawn, part = read_layout(path, table.cell, table.layer, table.datatype)
                filled = [face for each in drawn if len(each) > 2 for face in _filled(each)]
                merged = shapely.simplify(shapely.union_all(filled, grid_size=_GRID), 0)
                if merged.is_empty:
                    raise InputError(f"{part} has only lines of no width", file=path)
                pieces = plain_polygons(merged, limits.VERTICES, _GRID)
                limits.check(len(pieces), limits.SHAPES, "separate polygons, where one period is wanted,")
            corners = [np.array(piece.exterior.coords[:-1]) for piece in pieces]
            _warn_if_folded(np.vstack(corners) @ rotation(angle).T, lattice, path.name)
            spans = "x from {0:g} to {2:g} nm and y from {1:g} to {3:g} nm".format(*merged.bounds)
            record(
                Reading(
                    path.name,
                    counted(len(pieces), "polygon"),
                    [part, spans],
                    outlines=corners,
                )
            )
            self.read[identity] = corners
        return self.read[identity]


def _filled(corners: Array) -> list[Any]:
    """The faces that an outline winds around.

    GDSII joins a hole to its outline by a slit of no width, and a path may cross itself.
    """
    import shapely

    if (polygon := shapely.Polygon(corners)).is_valid:
        return [polygon]

    def turns_around(face: Any) -> float:
        rays = (corners - face.representative_point().coords[0]) @ [1, 1j]
        return np.angle(np.roll(rays, -1) * rays.conj()).sum() / (2 * np.pi)

    faces = shapely.polygonize(shapely.get_parts(shapely.union_all(polygon.exterior))).geoms
    return [face for face in faces if abs(turns_around(face)) > 0.5]


def bar_across(corners: Array) -> tuple[float, float]:
    """The centre and width in x of a polygon that stands for a stripe."""
    import shapely

    polygon = shapely.Polygon(corners)
    if polygon.area < (1 - 1e-6) * polygon.envelope.area:
        raise InputError(
            "a 1D lattice takes only upright rectangles from GDSII; give `period = [px, py]`", "file"
        )
    left, _, right, _ = polygon.bounds
    return (left + right) / 2, right - left


def _warn_if_folded(corners: Array, lattice: Lattice, name: str) -> None:
    """One period may be drawn across two cells of the lattice, but hardly across more."""
    if lattice.dimensions == 1:
        periods = np.ptp(corners[:, 0]) / lattice.vectors[0][0]
    else:
        periods = np.ptp(corners @ np.linalg.inv(lattice.compact_cell), axis=0).max()
    if periods > 2:
        warn(
            f"{name}: the drawing spans {periods:.3g} periods, and all of them are laid over each other; "
            "check the period, and that `cell` is the unit cell"
        )


def _warn_if_transposed(labels: Array, lattice: Lattice, name: str) -> None:
    (rows, columns), (width, height) = labels.shape, np.linalg.norm(lattice.cell, axis=1)
    elongation, if_transposed = (
        max(ratio, 1 / ratio) for ratio in (width / height * rows / columns, width / height * columns / rows)
    )
    if elongation > 1.2 and if_transposed < min(1.5, np.sqrt(elongation)):
        warn(
            f"{name} has {rows} rows and {columns} columns, so its pixels are {width / columns:.3g} by "
            f"{height / rows:.3g} nm, and those of its transpose would be nearly square. Columns run "
            "along a1 (x): if it was saved as [x, y], set `transpose = true`, and otherwise "
            "`transpose = false`"
        )
