"""How the walls of a varied 2D layer move. Clipping cannot be traced, but each clipped edge lies on an edge
of some shape, and moves with it.
"""

from collections.abc import Iterator

import numpy as np

from rmopt.base.tracing import array_of, value_of
from rmopt.base.units import Array
from rmopt.structure.lattice import Lattice
from rmopt.structure.regions import ELLIPSE_SIDES, bounded, corners_of, edges_of, outlines, translations_over
from rmopt.structure.shapes import Pixels
from rmopt.structure.stack import Layer
from rmopt.structure.varied import as_drawn


def unstretched(points: Array, stretch: Array | None) -> Array:
    """Where true points lie in the lattice as it was before its stretch."""
    return points if stretch is None else points @ np.linalg.inv(stretch)


def _drawn_edges(layer: Layer, lattice: Lattice, stretch: Array | None, sides: int) -> Iterator[Array]:
    """Each shape's edges before clipping, [edge, start or end, xy]."""
    for shape in (bounded(each, lattice, stretch) for each in layer.shapes):
        center = array_of(shape.center)
        if isinstance(shape, Pixels):  # a map stretches with its cell
            motion = unstretched(center, stretch) - value_of(center)
            for _, outline in outlines(as_drawn(shape), lattice):
                yield np.stack(edges_of(outline), axis=1) + motion
        else:
            corners = unstretched(corners_of(shape, sides) + center, stretch)
            yield np.stack([corners, np.roll(corners, -1, axis=0)], axis=1)


def wall_motion(
    layer: Layer, lattice: Lattice, stretch: Array | None, pieces: Array, sides: int = ELLIPSE_SIDES
) -> Array:
    """The displacement, zero in value, of the ends of `pieces` of wall, [piece, start or end, xy].

    It is measured in the unstretched lattice. A piece that lies on no shape's edge stays where it is.
    """
    import shapely

    drawn = np.concatenate(list(_drawn_edges(layer, lattice, stretch, sides)))
    edges, cell = value_of(drawn), lattice.compact_cell
    middles = pieces.mean(axis=1)
    into_cell = -np.rint(middles @ np.linalg.inv(cell)) @ cell
    tree, near = shapely.STRtree(shapely.linestrings(edges)), 1e-8 * np.sqrt(lattice.area)
    source, image = np.full(len(pieces), -1), pieces.copy()
    for translation in translations_over(edges.reshape(-1, 2), lattice):
        offset = into_cell + translation
        piece, edge = tree.query(shapely.points(middles + offset), "dwithin", near)
        for index in np.argsort(edge, kind="stable"):  # later shapes cover earlier ones
            if edge[index] > source[piece[index]]:
                source[piece[index]], image[piece[index]] = (
                    edge[index],
                    pieces[piece[index]] + offset[piece[index]],
                )
    start, along = edges[source, :1], edges[source, 1:] - edges[source, :1]
    share = (((image - start) * along).sum(axis=-1) / np.maximum((along**2).sum(axis=-1), near**2))[..., None]
    motion = (drawn - edges)[source]
    return ((1 - share) * motion[:, :1] + share * motion[:, 1:]) * (source >= 0)[:, None, None]
