"""Invented parcels that roughly hold each tract's households, and the tracts' mean prices."""

import numpy as np
import pandas as pd
import shapely

RESIDENTIAL, LATER, OTHER = 114_041, 2_000, 4_000
# For each structure: its property code, and its ranges of dwellings, floors and square metres a dwelling.
STRUCTURES = {
    "Single-detached house": (301, (1, 1), (1, 2), (90, 190)),
    "Semi-detached house": (322, (2, 2), (2, 2), (95, 135)),
    "Other single attached house": (322, (2, 2), (1, 2), (80, 120)),
    "Row house": (352, (5, 10), (2, 3), (85, 125)),
    "Apartment detached duplex": (332, (2, 2), (2, 2), (70, 110)),
    "Apartment building less than five storeys": (340, (7, 24), (2, 4), (65, 80)),
    "Apartment building five or more storeys": (340, (40, 150), (5, 22), (65, 80)),
    "Movable dwelling": (381, (1, 1), (1, 1), (50, 80)),
}
OTHER_CODES = {410: 0.55, 400: 0.2, 520: 0.12, 701: 0.06, 605: 0.05, 730: 0.01, 440: 0.007, 621: 0.003}


def make_prices(tables: dict[str, pd.DataFrame], households: pd.DataFrame) -> pd.DataFrame:
    """The sample's mean value and rent by income band, weighted by each tract's incomes."""
    bands = tables["households_income"].join(households.groupby("income_band")[["value", "rent"]].mean(), "income")
    sums = bands[["value", "rent"]].mul(bands["count"], axis=0).groupby(bands["zone"]).sum()
    return sums.div(bands.groupby("zone")["count"].sum(), axis=0).round().astype(int)


def make_parcels(geojson: dict, structures: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    sizes = structures["structure"].map({name: np.mean(kind[1]) for name, kind in STRUCTURES.items()})
    expected = (structures["count"] / sizes * rng.normal(1, 0.03, len(structures))).to_numpy()
    edges = np.round(np.cumsum(expected) * RESIDENTIAL / expected.sum()).astype(int)
    homes = structures.take(np.repeat(np.arange(len(edges)), np.diff(edges, prepend=0)))
    homes = pd.concat([homes, homes.sample(LATER, random_state=rng)], ignore_index=True)
    kinds = [STRUCTURES[name] for name in homes["structure"]]
    size_rank = rng.random(len(homes))
    dwellings, floors, space = (
        _between(np.array([kind[n] for kind in kinds]), rank)
        for n, rank in ((1, size_rank), (2, size_rank), (3, rng.random(len(homes))))
    )
    others = pd.DataFrame({"zone": homes["zone"].sample(OTHER, random_state=rng)}).assign(
        code=rng.choice(list(OTHER_CODES), OTHER, p=list(OTHER_CODES.values())),
        floors=rng.integers(1, 4, OTHER),
        floor_space=rng.integers(2, 30, OTHER) * 50,
    )
    homes = homes.assign(code=[kind[0] for kind in kinds], floors=floors, floor_space=dwellings * space // 10 * 10)
    parcels = pd.concat([homes.drop(columns=["structure", "count"]), others], ignore_index=True)
    polygons = {
        feature["properties"]["zone"]: shapely.geometry.shape(feature["geometry"]) for feature in geojson["features"]
    }
    # Small tracts are the old centre.
    age = pd.Series({zone: polygon.area for zone, polygon in polygons.items()}).rank(pct=True)
    parcels["year_built"] = np.clip(rng.normal(1925 + 55 * parcels["zone"].map(age), 12), 1870, 1995).astype(int)
    parcels.loc[RESIDENTIAL : RESIDENTIAL + LATER - 1, "year_built"] = rng.integers(1997, 2002, LATER)
    for zone, rows in parcels.groupby("zone").indices.items():
        parcels.loc[rows, ["x", "y"]] = _street_grid(polygons[zone], len(rows), rng)
    return parcels.astype({"x": int, "y": int}).sort_values(["zone", "y", "x"]).drop(columns="zone")


def _between(ranges: np.ndarray, rank: np.ndarray) -> np.ndarray:
    return ranges[:, 0] + (rank * (ranges[:, 1] - ranges[:, 0] + 1)).astype(int)


def _street_grid(polygon: shapely.Geometry, count: int, rng: np.random.Generator) -> np.ndarray:
    step, (west, south, east, north) = max(2, int(np.sqrt(polygon.area / count / 4))), polygon.bounds
    x, y = (
        axis.ravel() for axis in np.meshgrid(np.arange(int(west), east, step), np.arange(int(south), north, 3 * step))
    )
    inside = np.flatnonzero(shapely.contains_xy(polygon, x, y))
    return np.column_stack([x, y])[rng.choice(inside, count, replace=False)]
