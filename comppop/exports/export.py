"""Choose an export by its format."""

from pathlib import Path

from comppop.errors import InputError, suggest
from comppop.io.spreadsheets import write_tables
from comppop.io.store import opened
from comppop.population import Population

FORMATS = ("csv", "gpkg", "urm")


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
    notes: list[str] = []
    if format == "gpkg":
        from comppop.exports.geopackage import write_geopackage

        write_geopackage(population, out)
        return (
            [] if "geometry" in population.zones or population.manifest["crs"] else ["This population has no geometry."]
        )
    if format == "urm":
        from comppop.exports.urm import urm_tables

        tables, notes = urm_tables(population, Path(mapping) if mapping else None)
    else:
        tables = {name: population[name] for name in population.levels} | {"zones": population.zones}
        tables = {name: frame.drop(columns="geometry", errors="ignore") for name, frame in tables.items()}
    spec = population.manifest["spec"]
    write_tables(
        tables, out, {"export": format, "name": spec["name"], "description": spec["description"], "notes": notes}
    )
    return notes
