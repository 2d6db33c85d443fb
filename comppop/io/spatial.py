"""Read points and polygons from GeoPackage, GeoJSON, Shapefile or GeoParquet, and find what lies in what."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pyproj
import shapely

from comppop.errors import InputError
from comppop.io.files import Files
from comppop.io.sheet import Sheet, typed_sheet
from comppop.io.text import missing_file

_POINTS_AT_ONCE = 100_000
_SHAPEFILE_PARTS = (".dbf", ".prj", ".cpg")
_SUFFIXES = (".gpkg", ".geojson", ".json", ".shp", ".zip", ".fgb", ".geoparquet")


@dataclass(frozen=True)
class Features:
    """`shapes` has None where a feature has no usable geometry. `crs` is PROJJSON."""

    sheet: Sheet
    shapes: np.ndarray
    repaired: np.ndarray
    crs: dict | None


def is_spatial(path: Path) -> bool:
    if path.suffix.lower() == ".parquet" and path.is_file():
        try:
            return b"geo" in (pq.read_metadata(path).metadata or {})
        except pa.ArrowException:
            return False
    return path.suffix.lower() in _SUFFIXES


def read_features(files: Files, name: str, layer: str | None) -> Features:
    path = files.path(name)
    if not path.is_file():
        raise missing_file(path)
    files.record(name, path)
    for part in sorted(path.parent.iterdir()) if path.suffix.lower() == ".shp" else ():
        if part.stem == path.stem and part.suffix.lower() in _SHAPEFILE_PARTS:
            files.record(name.removesuffix(path.suffix) + part.suffix, part)
    table, wkb, crs = _geoparquet(path) if path.suffix.lower().endswith("parquet") else _by_gdal(path, layer)
    shapes = shapely.force_2d(shapely.from_wkb(wkb, on_invalid="fix"))
    repaired = shapely.is_geometry(shapes) & ~shapely.is_valid(shapes)
    shapes[repaired] = shapely.make_valid(shapes[repaired], method="structure", keep_collapsed=True)
    shapes[shapely.is_empty(shapes)] = None
    return Features(typed_sheet(path, table, len(shapes)), shapes, repaired, crs and parse_crs(crs, path))


def _geoparquet(path: Path) -> tuple[pa.Table, np.ndarray, Any]:
    try:
        file = pq.ParquetFile(path)
        table, geo = file.read(), json.loads(file.metadata.metadata[b"geo"])
        wkb = table[geo["primary_column"]].cast(pa.binary()).to_numpy()
        return (
            table.drop_columns(list(geo["columns"])),
            wkb,
            geo["columns"][geo["primary_column"]].get("crs", "OGC:CRS84"),
        )
    except (pa.ArrowException, KeyError, TypeError, ValueError) as error:
        raise InputError(f"cannot read it as GeoParquet ({error})", "Save it with WKB geometry.", path) from None


def _by_gdal(path: Path, layer: str | None) -> tuple[pa.Table, np.ndarray, Any]:
    import pyogrio
    import pyogrio.errors

    try:
        if layer is None and len(layers := [name for name, kind in pyogrio.list_layers(path) if kind]) > 1:
            raise InputError(f"it has the layers {', '.join(layers)}", "Name one in 'layer'.", path)
        meta, _, wkb, fields = pyogrio.raw.read(path, layer=layer, datetime_as_string=True)
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise InputError(f"cannot read it ({error})", "Give a GeoPackage, GeoJSON or Shapefile.", path) from None
    if wkb is None or not len(wkb):
        raise InputError("it has no geometry", "Give a layer of points or polygons.", path)
    columns = {name: pa.array(values, from_pandas=True) for name, values in zip(meta["fields"], fields, strict=True)}
    return pa.table(columns), wkb, meta["crs"]


def parse_crs(crs: Any, path: Path) -> dict:
    try:
        return pyproj.CRS.from_user_input(crs).to_json_dict()
    except pyproj.exceptions.CRSError:
        raise InputError(f"'{crs}' is no coordinate system", "Give a code such as 'EPSG:4326'.", path) from None


def reprojected(points: np.ndarray, source: dict | None, target: dict | None) -> np.ndarray:
    """Rows of x and y. If either system is unknown, they are taken to be the same."""
    if not source or not target or source == target:
        return points
    transformer = pyproj.Transformer.from_crs(pyproj.CRS(source), pyproj.CRS(target), always_xy=True)
    return np.column_stack(transformer.transform(*points.T))


def containing(polygons: Iterable[Any], points: np.ndarray) -> np.ndarray:
    """The first polygon that each point is in or on, or -1."""
    polygons = np.array(list(polygons), object)
    finite, found = np.flatnonzero(np.isfinite(points).all(axis=1)), np.full(len(points), len(polygons))
    for rows in np.array_split(finite, len(finite) // _POINTS_AT_ONCE + 1):
        polygon, point = shapely.STRtree(shapely.points(points[rows])).query(polygons, "intersects")
        np.minimum.at(found, rows[point], polygon)
    return np.where(found < len(polygons), found, -1)
