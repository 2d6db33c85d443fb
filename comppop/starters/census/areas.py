"""Gather the tables by geography, and find the zones' parents and boundaries."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from comppop.errors import Caution, InputError, listing, note_on
from comppop.starters.census.downloads import Downloads, texts, year_in
from comppop.starters.census.model import Recipe


@dataclass
class Gathered:
    """Every count for one geography, with the file and the label of each column."""

    counts: pd.DataFrame = field(default_factory=pd.DataFrame)
    files: dict[str, Path] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def regions_of(found: Downloads, recipe: Recipe) -> tuple[str, ...]:
    """What the codes of the areas that the sample covers start with."""
    sheet = found.samples["sample"]
    column = next(filter(sheet.find, recipe.region), None)
    return tuple(code.zfill(recipe.region_width) for code in sheet.text(column).categories) if column else ("",)


def county_code(county: str, regions: tuple[str, ...], recipe: Recipe) -> str:
    """A county's whole code, from that or from its number within the sample's one region."""
    if not recipe.county_width:
        raise InputError(f"the recipe for {recipe.name} has no counties", "Leave out --county.")
    own = recipe.county_width - recipe.region_width
    code = regions[0] + county.zfill(own) if len(county) <= own and len(regions) == 1 else county
    code = code.zfill(recipe.county_width)
    if not county.isdigit() or len(code) != recipe.county_width or not code.startswith(regions):
        mend = f"Give its code of {recipe.county_width} digits, which starts with {listing(regions)}."
        raise InputError(f"'{county}' is not a county that the sample covers", mend)
    return code


def _of_geography(frame: pd.DataFrame, pattern: str, starts: tuple[str, ...]) -> pd.DataFrame:
    """The rows for one geography, by plain code. A first zero that a spreadsheet dropped is put back."""
    form, codes = re.compile(pattern, re.IGNORECASE), []
    for code in frame.index:
        matches = filter(None, (form.fullmatch(code), form.fullmatch(f"0{code}")))
        codes.append(next((plain for m in matches if (plain := m[m.lastindex or 0]).startswith(starts)), ""))
    return frame.set_axis(codes)[[bool(code) for code in codes]]


def gather(found: Downloads, pattern: str, starts: tuple[str, ...], year: int | None) -> Gathered:
    """Where a table is there for several years, that of `year` is taken, or else the latest."""
    all_ = Gathered()
    for path in sorted(found.tables, key=lambda path: (year_in(path) != year, -(year_in(path) or 0))):
        rows = _of_geography(found.tables[path], pattern, starts).dropna(axis=1, how="all")
        if rows.empty:
            continue
        if rows.index.has_duplicates:
            problem = f"the area {listing(rows.index[rows.index.duplicated()].unique(), 3)} has two rows"
            raise InputError(problem, "Keep one row for each area.", path)
        shared = [name for name in rows if name in all_.files]
        if other := next((all_.files[n] for n in shared if year_in(all_.files[n]) != year_in(path)), None):
            all_.notes.append(f"Not used: {path.name}, because {other.name} has the same table for another year.")
            continue
        for name in shared:
            if (all_.counts[name] - rows[name]).abs().max() > 0:
                problem = f"it and {all_.files[name].name} give different counts for {name}"
                raise InputError(problem, "Move one of them out of the folder.", path)
        all_.counts = all_.counts.combine_first(rows) if shared else pd.concat([all_.counts, rows], axis=1)
        all_.files = dict.fromkeys(rows, path) | all_.files
        all_.labels |= {name: found.labels[key] for name in rows if (key := (year_in(path), name)) in found.labels}
    all_.counts = all_.counts.sort_index()
    return all_


def best_boundaries(found: Downloads, zones: pd.Index) -> tuple[int, Path, str] | None:
    """The file and field that have a shape for the most zones, and how many."""
    fits = [
        (int(zones.isin(sheet.text(name).categories).sum()), sheet.path, name)
        for sheet in found.shapes
        for name in sheet.columns
    ]
    return max((fit for fit in fits if fit[0]), key=lambda fit: fit[0], default=None)


def boundaries_of(found: Downloads, zones: pd.Index, notes: list[str]) -> dict[str, str] | None:
    if (best := best_boundaries(found, zones)) is None:
        files = f" in {listing([sheet.path.name for sheet in found.shapes])}" if found.shapes else ""
        notes.append(f"Missing: boundaries of the zones{files}, so there are no maps or coordinates.")
        return None
    count, path, column = best
    note = f"Used: {path.name} for the boundaries of {count:,} of the {len(zones):,} zones."
    notes.append(note_on(note, len(zones) - count, len(zones)))
    return {"file": path.resolve().as_posix(), "zone": column}


def parents_of(
    found: Downloads, recipe: Recipe, geography: str, zones: pd.Index, sample_year: int | None, notes: list[str]
) -> pd.DataFrame:
    """A row for each zone: the parents that its code gives, and those of a lookup file that fits."""
    within, lookup = recipe.geographies[geography].within, recipe.lookup
    parents = pd.DataFrame({name: zones.str[:width] for name, width in within.items()}, zones)
    if lookup is None:
        return parents
    if lookup.geography != geography and lookup.geography not in within:
        notes.append(f"Zones of this kind cannot use {lookup.about}.")
        return parents
    for path, table in found.lookups.items():
        rows = _of_geography(table, recipe.geographies[lookup.geography].pattern, ("",))
        rows = rows[~rows.index.duplicated()].reindex(parents.get(lookup.geography, zones)).set_axis(zones)
        rows = rows.assign(**{name: _as_sampled(found, rows[name], column) for name, column in lookup.pool.items()})
        spans = [span for word, span in lookup.years.items() if word in path.name]
        if sample_year and spans and not spans[0][0] <= sample_year <= spans[0][1]:
            notes.append(Caution(f"Not used: {path.name}, whose areas are not those of a sample from {sample_year}."))
        elif len(lost := zones[(rows.fillna("") == "").any(axis=1)]):
            problem = f"it has no row, or no area that the sample has, for {len(lost):,} zones: {listing(lost, 3)}"
            notes.append(Caution(f"Not used: {path.name}, because {problem}."))
        else:
            notes.append(f"Used: {path.name} as {lookup.about}.")
            return parents.join(rows)
    notes.append(f"Missing: {lookup.about}.")
    return parents


def _as_sampled(found: Downloads, areas: pd.Series, column: str) -> pd.Series:
    """Codes as the sample writes them, with or without their first zeros."""
    sheet = found.samples["sample"]
    spelt = {code.lstrip("0"): code for code in texts(sheet, column).unique()} if sheet.find(column) else {}
    return areas.fillna("").astype(str).str.lstrip("0").map(spelt)
