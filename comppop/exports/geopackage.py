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
from comppop.io.folders import result_file
from comppop.population import Population, count_column


def write_geopackage(population: Population, out: Path) -> None:
    """Zones and buildings are layers, with counts of what they hold. Other levels are tables, to be joined by key."""
    if out.suffix.lower() != ".gpkg":
        raise InputError("a GeoPackage's name ends in .gpkg", "Rename it.", out)
    layers = {name: population[name] for name in population.levels} | {"zones": population.zones}
    for level in population.levels:
        weights, column = weights_of(population[level]), count_column(level)
        layers["zones"] = layers["zones"].assign(
            **{column: np.bincount(zone_rows(population, level), weights, len(population.zones))}
        )
        if "buildings" in ancestors(population, level):
            held = np.bincount(rows_in(population, level, "buildings"), minlength=len(population.buildings))
            layers["buildings"] = layers["buildings"].assign(**{column: held})
    crs = population.manifest["crs"] and pyproj.CRS(json.dumps(population.manifest["crs"])).to_wkt()
    with result_file(out, [population]) as draft, _in_plain_words(out):
        draft.unlink()
        for name, frame in layers.items():
            wkb = frame["geometry"].to_numpy(object, na_value=None) if "geometry" in frame else None
            fields = frame.drop(columns="geometry", errors="ignore")
            shape = {} if wkb is None else {"geometry_type": "MultiPolygon" if name == "zones" else "Point", "crs": crs}
            columns = [
                c.to_numpy() if pd.api.types.is_numeric_dtype(c) else c.to_numpy(object, na_value=None)
                for _, c in fields.items()
            ]
            pyogrio.raw.write(
                str(draft),
                wkb,
                columns,
                _distinct(fields.columns),
                layer=name,
                driver="GPKG",
                promote_to_multi=name == "zones",
                dataset_options={"VERSION": "1.2"},
                **shape,
            )
        # GDAL does not report every failed write.
        if any(pyogrio.read_info(draft, layer=name)["features"] != len(frame) for name, frame in layers.items()):
            raise WriteError(errno.EIO, "some rows did not reach the disk", str(out))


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
