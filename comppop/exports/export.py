"""Choose an export by its format."""

from pathlib import Path

import pandas as pd

from comppop.errors import Caution, InputError, suggest
from comppop.hierarchy import geographies_of, stale_among, stale_note, zone_rows
from comppop.io.columns import column_names
from comppop.io.spreadsheets import write_tables
from comppop.io.store import opened
from comppop.population import Population

FORMATS = ("csv", "gpkg", "urm", "populationsim")


def export(
    population: Population | str | Path, format: str, out: str | Path, *, mapping: str | Path | None = None
) -> list[str]:
    """Write a population for another tool, and return notes on anything that it lacks.

    Args:
        format: `gpkg` writes one file. The others write a folder of CSV files.
        mapping: For `urm`, an edited copy of the shipped `urm.toml`.
    """
    if format not in FORMATS:
        raise InputError(f"there is no format '{format}'", suggest(format, FORMATS))
    population, out = opened(population), Path(out)
    stale = {level: stale_among(population, level, column_names(population, level)) for level in population.levels}
    notes: list[str] = [Caution(stale_note(level, names)) for level, names in stale.items() if names]
    if mapping and format != "urm":
        raise InputError(f"a mapping is only for the format 'urm', not '{format}'", "Leave it out.", mapping)
    if format == "gpkg":
        from comppop.exports.geopackage import write_geopackage

        write_geopackage(population, out)
        placed = "geometry" in population.zones or population.manifest["crs"]
        return notes if placed else [*notes, "This population has no geometry."]
    if format == "urm":
        from comppop.exports.urm import urm_tables

        tables, notes = urm_tables(population, Path(mapping) if mapping else None)
    elif format == "populationsim":
        tables = _as_populationsim(population)
    else:
        tables = {name: population[name] for name in population.levels} | {"zones": population.zones}
        tables = {name: frame.drop(columns="geometry", errors="ignore") for name, frame in tables.items()}
    spec = population.manifest["spec"]
    write_tables(
        tables,
        out,
        {"export": format, "name": spec["name"], "description": spec["description"], "notes": notes},
        [population, mapping],
    )
    return notes


def _as_populationsim(population: Population) -> dict[str, pd.DataFrame]:
    """Each row has its geographies from the coarsest down, and `household_id`. `hh_id` is the seed household."""
    geographies = sorted(geographies_of(population).items(), key=lambda pair: (pair[0] == "zone", len(pair[1].codes)))
    titles, tables = {"zone": population.manifest["spec"]["geography"]["zone"]}, {}
    for level in ("households", "persons")[: 1 + ("persons" in population.levels)]:
        frame, zone = population[level], zone_rows(population, level)
        areas = {
            titles.get(name, name): pd.Categorical.from_codes(a.of_zone[zone], a.codes)
            for name, a in geographies
            if name != "region"
        }
        ids = {"household_id": frame["household_id"]}
        own = frame.rename(columns={"sample_id": "hh_id"} if level == "households" else {})
        own = own.drop(columns=["zone", "person_id", "sample_id", "person_count", *areas, *ids], errors="ignore")
        tables[f"synthetic_{level}"] = pd.DataFrame(ids | areas if level == "households" else areas | ids).join(own)
    return tables
