"""Cuts regions into plain polygons: without holes, and with few corners."""

from rmopt.structure.regions import Geometry, polygons


def plain_polygons(region: Geometry, most_corners: int, grid: float) -> list[Geometry]:
    """Together they make up the region, whose corners must lie on the `grid`, as those of the cuts will."""
    import shapely

    finished, waiting = [], polygons(region)
    while waiting:
        polygon = waiting.pop()
        left, bottom, right, top = polygon.bounds
        axis = int(top - bottom > right - left)
        holes = sorted((ring.bounds[axis], ring.bounds[axis + 2]) for ring in polygon.interiors)
        holes = [
            (low, high) for low, high in holes if high - low > 1.5 * grid
        ]  # a cut can pass through these
        if not holes and len(polygon.exterior.coords) <= most_corners + 1:
            finished.append(shapely.Polygon(polygon.exterior))
            continue
        low, high = holes[len(holes) // 2] if holes else polygon.bounds[axis::2]
        cut = round((low + high) / 2 / grid) * grid
        before, after = [left, bottom, right, top], [left, bottom, right, top]
        before[axis + 2] = after[axis] = cut
        for half in (before, after):
            waiting += polygons(shapely.intersection(polygon, shapely.box(*half), grid_size=grid))
    return finished
