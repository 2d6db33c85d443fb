"""A population as a GeoPackage."""

import errno
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio.errors
import pyogrio.raw
import pyproj

from comppop.errors import InputError, WriteError
from comppop.hierarchy import ancestors, rows_in, weights_of, zone_rows
from comppop.population import Population, count_column
from comppop.store.columns import read_runs, runs_of
from comppop.store.folders import result_file
from comppop.store.populations import with_columns


def write_geopackage(population: Population, out: Path) -> None:
    """Zones and buildings are layers, with counts of what they hold. Other levels are tables, to be joined by key."""
    if out.suffix.lower() != ".gpkg":
        raise InputError("a GeoPackage's name ends in .gpkg", "Rename it.", out)
    counts = _counts(with_columns(population, ()))
    layers = {name: read_runs(population, name) for name in population.levels} | {"zones": runs_of(population.zones)}
    crs = population.manifest["crs"] and pyproj.CRS(json.dumps(population.manifest["crs"])).to_wkt()
    with result_file(out, [population]) as draft, _in_plain_words(out):
        draft.unlink()
        rows = dict.fromkeys(layers, 0)
        for name, runs in layers.items():
            for frame in runs:
                held = {column: all_[rows[name] :][: len(frame)] for column, all_ in counts.get(name, {}).items()}
                _write(frame.assign(**held), draft, name, crs, append=rows[name] > 0)
                rows[name] += len(frame)
        # GDAL does not report every failed write.
        if any(pyogrio.read_info(draft, layer=name)["features"] != count for name, count in rows.items()):
            raise WriteError(errno.EIO, "some rows did not reach the disk", str(out))


def _counts(population: Population) -> dict[str, dict[str, np.ndarray]]:
    """How many units of each level each zone and each building holds."""
    zones, buildings = {}, {}
    for level in population.levels:
        weights, column = weights_of(population[level]), count_column(level)
        zones[column] = np.bincount(zone_rows(population, level), weights, len(population.zones))
        if "buildings" in ancestors(population, level):
            rows = rows_in(population, level, "buildings")
            buildings[column] = np.bincount(rows[rows >= 0], minlength=len(population.buildings))
    return {"zones": zones, "buildings": buildings}


def _write(frame: pd.DataFrame, path: Path, layer: str, crs: str | None, append: bool) -> None:
    wkb = frame["geometry"].to_numpy(object, na_value=None) if "geometry" in frame else None
    fields = frame.drop(columns="geometry", errors="ignore")
    shape = {} if wkb is None else {"geometry_type": "MultiPolygon" if layer == "zones" else "Point", "crs": crs}
    columns = [
        c.to_numpy() if pd.api.types.is_numeric_dtype(c) else c.to_numpy(object, na_value=None)
        for _, c in fields.items()
    ]
    pyogrio.raw.write(
        str(path),
        wkb,
        columns,
        _distinct(fields.columns),
        layer=layer,
        driver="GPKG",
        promote_to_multi=layer == "zones",
        dataset_options={"VERSION": "1.2"},
        append=append,
        **shape,
    )


@contextmanager
def _in_plain_words(out: Path) -> Iterator[None]:
    """GDAL's errors quote whole SQL statements, and end with the cause."""
    try:
        yield
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        cause = str(error).split("failed: ")[-1].strip(" .")
        raise WriteError(errno.EIO, f"the disk may be full; GDAL says: {cause}", str(out)) from None


def _distinct(names: pd.Index) -> list[str]:
    """GeoPackage ignores letter case in names, and keeps two for itself."""
    taken, result = {"fid", "geom"}, []
    for name in names:
        while name.lower() in taken:
            name += "_"
        taken.add(name.lower())
        result.append(name)
    return result
