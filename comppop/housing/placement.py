"""Put buildings inside their zone's polygon."""

import copy

import numpy as np
import shapely

_MOST_ROUNDS = 20
_SLIVER = 0.02


def random_points(polygon: shapely.Geometry, count: int, rng: np.random.Generator) -> np.ndarray:
    """`count` rows of x and y, spread evenly over the polygon."""
    polygon = copy.copy(polygon)
    shapely.prepare(polygon)
    low, high = np.reshape(polygon.bounds, (2, 2))
    filled, points = polygon.area / np.prod(high - low), np.zeros((0, 2))
    for _ in range(_MOST_ROUNDS if filled > _SLIVER else 0):
        tries = rng.uniform(low, high, (int((count - len(points)) / filled * 1.1) + 16, 2))
        points = np.vstack([points, tries[shapely.contains_xy(polygon, *tries.T)]])
        if len(points) >= count:
            return points[:count]
    return _in_triangles(polygon, count, rng)


def _in_triangles(polygon: shapely.Geometry, count: int, rng: np.random.Generator) -> np.ndarray:
    """For slivers and scattered islands, where most tries in the bounding box would miss."""
    triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(polygon))
    corners, areas = shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3], shapely.area(triangles)
    chosen = corners[rng.choice(len(areas), count, p=areas / areas.sum())]
    return (chosen * rng.dirichlet(np.ones(3), count)[:, :, None]).sum(axis=1)
