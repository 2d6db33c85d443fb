"""Zones, the areas that they nest in, and their boundaries."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from comppop.census import Areas
from comppop.errors import InputError, listing, suggest
from comppop.expressions import fold
from comppop.io.files import Files
from comppop.io.text import missing_file
from comppop.spec.build import Geography
from comppop.spec.sources import REGION, ZONE


@dataclass(frozen=True)
class Shapes:
    """Each zone's polygon, or None where it has none. `crs` is PROJJSON, if the file gives one."""

    file: str
    polygons: np.ndarray
    crs: dict | None


def read_geographies(files: Files, geography: Geography, zones: list[str]) -> dict[str, Areas]:
    geographies = {ZONE: Areas(zones, np.arange(len(zones)))}
    if lookup := geography.lookup:
        column = lookup.zone or geography.zone
        sheet = files.sheet(lookup, [column, *lookup.parents.values()])
        codes = sheet.text(column, required=True)
        if absent := sorted(set(zones) - set(codes.categories)):
            mend = f"Add them. Codes must match to the letter, and these are written like '{codes[0]}'."
            raise InputError(f"the zones {listing(absent)} are in the tables but not here", mend, sheet.path)
        if spare := sorted(set(codes.categories) - set(zones)):
            files.notes.append(f"{sheet.path.name}: the zones {listing(spare)} are in no table, and are not built.")
        sheet = sheet.rows(np.asarray(codes.isin(zones)))
        zone = pd.Index(zones).get_indexer(sheet.text(column))
        first = np.unique(zone, return_index=True)[1]
        for name, parent_column in lookup.parents.items():
            parents = np.asarray(sheet.text(parent_column, required=True))
            if (clash := parents != parents[first][zone]).any():
                row = int(clash.argmax())
                problem = f"zone '{zones[zone[row]]}' is in both '{parents[first][zone[row]]}' and '{parents[row]}'"
                raise sheet.fault(row, parent_column, problem, f"Give each zone one {name}.")
            of_zone, names = pd.factorize(parents[first], sort=True)
            geographies[name] = Areas(list(names), of_zone)
    return geographies | {REGION: Areas([REGION], np.zeros(len(zones), np.int64))}


def read_boundaries(files: Files, geography: Geography, zones: list[str]) -> Shapes | None:
    source = geography.boundaries
    if source is None:
        return None
    path = files.path(source.file)
    if not path.is_file():
        if not source.optional:
            raise missing_file(path)
        files.notes.append(f"The optional boundaries {source.file} are absent, so buildings have no coordinates.")
        return None

    import pyogrio.errors
    import pyogrio.raw
    import pyproj
    import shapely

    files.record(source.file, path)
    try:
        meta, _, wkb, fields = pyogrio.raw.read(path, layer=source.layer, force_2d=True)
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        mend = "Give a GeoPackage, GeoJSON or Shapefile, and check 'layer'."
        raise InputError(f"cannot read boundaries from it ({error})", mend, path) from None
    column, names = source.zone or geography.zone, list(meta["fields"])
    if fold(column) not in map(fold, names):
        raise InputError(f"there is no field '{column}'", suggest(column, names), path)
    codes = fields[[fold(name) for name in names].index(fold(column))].tolist()
    codes = [str(int(code) if isinstance(code, float) and code.is_integer() else code).strip() for code in codes]
    position = pd.Index(zones).get_indexer(codes)
    if wkb is None or (position < 0).all():
        mend = f"Name the field that holds codes like '{zones[0]}' in 'zone'."
        raise InputError(
            f"no polygon has the code of a zone in '{column}', which holds {listing(codes, 3)}", mend, path
        )
    shapes, position = shapely.from_wkb(wkb[position >= 0], on_invalid="fix"), position[position >= 0]
    if (invalid := shapely.is_geometry(shapes) & ~shapely.is_valid(shapes)).any():
        files.notes.append(f"{path.name}: repaired the boundaries of {listing(np.array(zones)[position[invalid]])}.")
        shapes[invalid] = shapely.make_valid(shapes[invalid], method="structure", keep_collapsed=False)
    polygons = np.full(len(zones), None, object)
    for n, shape in zip(position, shapes, strict=True):
        if shape is not None and shape.area > 0:
            polygons[n] = shape if polygons[n] is None else polygons[n].union(shape)
    return Shapes(str(path), polygons, pyproj.CRS(meta["crs"]).to_json_dict() if meta["crs"] else None)
