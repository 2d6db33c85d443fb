"""Invented tracts and wards at Hamilton's location."""

from dataclasses import dataclass

import numpy as np
import shapely
from fitting import standardise

TRACTS = 124
WARDS = 12
CENTRE = np.array([592_000, 4_790_000])

# Kilometres east and north of the centre: the shore from west to east, then the inland limits.
SHORE = [(-11.5, 3.2), (-8, 3.6), (-5, 3.3), (-2.5, 2.6), (0, 2.3), (2.5, 2.5), (5, 3), (8, 2.6), (12.5, 1.2)]
INLAND = [(12.3, -3.5), (10, -7.2), (5.5, -9.4), (0, -10.4), (-5.5, -9.3), (-10.3, -6.4), (-12.5, -1.8)]


@dataclass(frozen=True)
class Tracts:
    """The tracts in code order, with two standardised scores that drive their make-up."""

    zones: list[str]
    wards: list[str]
    polygons: np.ndarray
    urban: np.ndarray
    wealth: np.ndarray

    def geojson(self) -> dict:
        """Return the polygons as a feature collection in EPSG:26917."""
        features = []
        for zone, polygon in zip(self.zones, self.polygons, strict=True):
            ring = shapely.get_coordinates(shapely.orient_polygons(polygon)).astype(int).tolist()
            geometry = {"type": "Polygon", "coordinates": [ring]}
            features.append({"type": "Feature", "properties": {"zone": zone}, "geometry": geometry})
        crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::26917"}}
        return {"type": "FeatureCollection", "crs": crs, "features": features}


def distance(points: np.ndarray) -> np.ndarray:
    """Return kilometres from the centre, shortened along the shore so that the core is elongated."""
    return np.hypot(points[:, 0] / 1.4, points[:, 1])


def place_sites(outline: shapely.Polygon, rng: np.random.Generator) -> np.ndarray:
    """Scatter one site a tract, closer together near the centre."""
    sites = np.empty((0, 2))
    while len(sites) < TRACTS:
        candidates = rng.uniform(outline.bounds[:2], outline.bounds[2:], (200, 2))
        candidates = candidates[shapely.contains_xy(outline.buffer(-0.4), candidates)]
        gaps = np.linalg.norm(candidates[:, None] - sites, axis=2).min(axis=1, initial=30)
        sites = np.vstack([sites, candidates[np.argmax(gaps / (1.2 + distance(candidates)))]])
    return sites


def grow_wards(polygons: np.ndarray, sites: np.ndarray) -> np.ndarray:
    """Number contiguous wards: spread their first tracts apart, then let the smallest take its nearest neighbour."""
    shared = shapely.length(shapely.intersection(polygons[:, None], polygons[None, :]))
    squeezed = sites / np.sqrt(1 + distance(sites))[:, None]
    apart = np.linalg.norm(squeezed[:, None] - squeezed, axis=2)
    first = [int(distance(sites).argmin())]
    while len(first) < WARDS:
        first.append(int(apart[first].min(axis=0).argmax()))
    for _ in range(10):
        nearest = apart[first].argmin(axis=0)
        first = [int((apart[nearest == number] ** 2).sum(axis=0).argmin()) for number in range(WARDS)]
    first.sort(key=lambda tract: sites[tract, 0])

    ward = np.full(TRACTS, -1)
    ward[first] = np.arange(WARDS)
    while (ward < 0).any():
        for number in np.argsort(np.bincount(ward[ward >= 0]), kind="stable"):
            free = np.flatnonzero((shared[ward == number] > 50).any(axis=0) & (ward < 0))
            if len(free):
                ward[free[apart[first[number], free].argmin()]] = number
                break
        else:
            raise RuntimeError("a tract borders no ward")
    return ward


def make_tracts(rng: np.random.Generator) -> Tracts:
    """Cut the outline into Voronoi cells. The west and the suburbs are richer, the central east poorer."""
    outline = shapely.Polygon(SHORE + INLAND)
    sites = place_sites(outline, rng)
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.MultiPoint(sites), extend_to=outline, ordered=True))
    polygons = shapely.transform(shapely.intersection(cells, outline), lambda km: np.rint(km * 1000 + CENTRE))
    if not (shapely.is_valid(polygons) & (shapely.get_type_id(polygons) == shapely.GeometryType.POLYGON)).all():
        raise RuntimeError("a tract is not one valid polygon")

    ward = grow_wards(polygons, sites)
    order = np.lexsort((distance(sites), ward))
    urban = standardise(standardise(-np.log(1.5 + distance(sites))) + rng.normal(0, 0.3, TRACTS))
    wealth = standardise(-0.55 * urban - 0.75 * np.tanh(sites[:, 0] / 4) + rng.normal(0, 0.4, TRACTS))
    return Tracts(
        zones=[f"G{number:03}" for number in range(1, TRACTS + 1)],
        wards=[f"W{number + 1:02}" for number in ward[order]],
        polygons=polygons[order],
        urban=urban[order],
        wealth=wealth[order],
    )
