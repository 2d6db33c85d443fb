"""Write a spec and a baseline for a folder of census downloads."""

import tempfile
import textwrap
from pathlib import Path

import pandas as pd

from comppop.errors import Caution, listing
from comppop.readers.sheet import Sheet
from comppop.starters.census import areas
from comppop.starters.census.downloads import read_downloads, year_in
from comppop.starters.census.model import Recipe, Stock, Table, load_recipe
from comppop.starters.census.samples import Sampled, rise_in_prices, sample_year, sampled
from comppop.starters.census.tables import Chosen, choose
from comppop.starters.folders import Starter, write_new
from comppop.store.toml_text import toml_comment, toml_section

_SPEC, _BASELINE, _LOOKUP = "build.toml", "baseline.toml", "zones.csv"
_SAMPLE, _MEMBERS = "sample.csv", "members.csv"


def init_census(
    recipe: str | Path,
    folder: str | Path,
    out: str | Path = ".",
    *,
    year: int | None = None,
    county: str | int | None = None,
    zones: str | None = None,
) -> Starter:
    """Write `build.toml` from a folder of census downloads, with the data that it reads.

    For a sample of whole households it also writes `baseline.toml`, a mobility scenario with rates from the sample.

    Args:
        recipe: `"us"`, `"england-wales"`, or a recipe file of your own.
        folder: The downloads, unedited. They are recognised by their columns.
        out: The folder to write in. Nothing in it is replaced.
        year: The last year of the tables. By default, the one in their files' names, or else the recipe's or the
            sample's.
        county: The code of one county to build, such as `"50007"` or `"007"`.
        zones: The kind of zone, such as `"tract"`, if the folder has several. By default, the finest that has
            boundaries, or else the finest.
    """
    rules = load_recipe(recipe)
    found = read_downloads(Path(folder), rules)
    starts = areas.regions_of(found, rules)
    if county is not None:
        starts = (areas.county_code(str(county), starts, rules),)
    gathered = {
        name: areas.gather(found, own.pattern, starts, year)
        if county is None or "county" in (name, *own.within)
        else areas.Gathered()
        for name, own in rules.geographies.items()
    }
    chosen = choose(found, rules, gathered, _samples(found.samples, rules, 1, []), zones)
    notes: list[str] = [f"The zones are {len(chosen.zones):,} areas of the kind '{chosen.geography}'."]
    surveyed = sample_year(found, rules)
    year = _year(chosen, year, rules.year or surveyed, notes)
    sample = _samples(found.samples, rules, rise_in_prices(rules, surveyed, year, notes), notes)
    parents = areas.parents_of(found, rules, chosen.geography, chosen.zones, surveyed, notes)
    geography = {
        "lookup": {"file": _LOOKUP, "parents": {name: name for name in parents}} if len(parents.columns) else None,
        "boundaries": areas.boundaries_of(found, chosen.zones, notes),
        "attributes": {"file": chosen.file(chosen.geography)} if rules.stock else None,
    }
    notes += [*_account(chosen, rules, list(found.tables)), *found.notes]
    name = f"{rules.name}, {starts[0]}" if len(starts) == 1 and starts[0] else rules.name
    body = toml_section("", {"name": name, "year": year, "description": rules.description})
    body += toml_section("[geography]", geography) + _level(rules, sample, chosen, parents) + _stock(chosen)
    files = chosen.counts() | ({_LOOKUP: parents.to_csv(index_label="zone").encode()} if geography["lookup"] else {})
    files[_SAMPLE] = sample.extract()
    if sample.members:
        files[_MEMBERS] = sample.members.extract()
        files[_BASELINE] = _baseline(files | {_SPEC: body.encode()}, county is not None, notes).encode()
    else:
        notes.append(f"There is no {_BASELINE}, because a simulation needs a sample of whole households.")
    heading = ["The CSV files beside this spec hold the columns that it reads, as they were published.", *notes]
    text = "".join(f"{toml_comment(line)}\n" for note in heading for line in textwrap.wrap(note, 118))
    write_new(Path(out), files | {_SPEC: f"{text}\n{body.rstrip()}\n".encode()})
    return Starter(Path(out) / _SPEC, notes)


def _samples(sheets: dict[str, Sheet], recipe: Recipe, prices: float, notes: list[str]) -> Sampled:
    members = sampled(recipe.members, sheets["members"], prices, notes, None) if recipe.members else None
    return sampled(recipe.sample, sheets["sample"], prices, notes, members)


def _year(chosen: Chosen, given: int | None, otherwise: int | None, notes: list[str]) -> int | None:
    names = [name for choice in chosen.topics.values() for name in chosen.files_of(choice)]
    years = sorted({year for name in names if (year := year_in(Path(name)))})
    year = given or (years[-1] if years else otherwise)
    if set(years) - {year}:
        notes.append(Caution(f"The year is {year}, but the tables' files are named for {listing(map(str, years))}."))
    elif not years and not given:
        notes.append(f"No table's file names a year, so it is taken to be {year or 'unknown'}. Set it with --year.")
    return year


def _account(chosen: Chosen, recipe: Recipe, tables: list[Path]) -> list[str]:
    """What was used for each topic, and what is missing."""
    notes: list[str] = []
    for topic, choice in chosen.topics.items():
        if files := chosen.files_of(choice):
            by = f", by {choice.geography}" * (choice.geography != chosen.geography)
            notes.append(f"Used for {topic}: {listing(files)}{by}. {choice.item.about}")
        else:
            notes.append(Caution(f"No table gives {topic}. {choice.item.about}"))
    read = {topic for topic, choice in chosen.topics.items() if choice.located.columns}
    read |= {table.topic for table in recipe.table if read & set(table.unless)}
    notes += [f"Missing for {topic}: {what}." for topic, what in recipe.wanted.items() if topic not in read]
    tables_used = [own.item for own in chosen.topics.values() if isinstance(own.item, Table)]
    everyone = [table.topic for table in tables_used if table.everyone and not table.use]
    if recipe.quarters and everyone and not chosen.has_quarters:
        problem = f"The tables for {listing(everyone)} include group quarters, of which there is no count or no record"
        notes.append(Caution(f"{problem}, so those people are put in households. Add what is missing."))
    used = {name for choice in chosen.topics.values() for name in chosen.files_of(choice)}
    if spare := [path.name for path in tables if path.name not in used]:
        reason = "they are for other areas or years, or add no table that the recipe fits"
        notes.append(f"Not used, because {reason}: {listing(spare, 20)}.")
    return [*notes, *chosen.notes, *(note for data in chosen.data.values() for note in data.notes)]


def _level(recipe: Recipe, sample: Sampled, chosen: Chosen, parents: pd.DataFrame) -> str:
    level, declared, quarters = recipe.level, recipe.sample, recipe.quarters
    text = toml_section(
        f"[{level}]", {"reconcile": recipe.table[0].topic}, {"reconcile": "the table that sets each zone's total"}
    )
    pools = [
        {"column": column, "geography": name, "fallback": True}
        for name, column in (recipe.lookup.pool if recipe.lookup else {}).items()
        if name in parents
    ]
    tests = [declared.filter, quarters.otherwise if quarters and not chosen.has_quarters else None]
    entries = {
        "id": declared.id,
        "weight": declared.weight,
        "select": declared.select,
        "filter": " and ".join(f"({test})" for test in tests if test) or None,
        "pool": pools[0] if pools else None,
    }
    text += sample.section(f"[{level}.sample]", _SAMPLE, entries)
    if sample.members:
        text += sample.members.section(f"[{level}.members]", _MEMBERS, {"household": sample.members.declared.id})
    if quarters and chosen.has_quarters:
        text += toml_section(f"[{level}.quarters]", {"kind": quarters.kind})
    return text + chosen.sections(level)


def _stock(chosen: Chosen) -> str:
    own = {topic: choice for topic, choice in chosen.topics.items() if isinstance(choice.item, Stock)}
    lines = [
        f"{toml_comment(choice.item.about)}\n{toml_section('', {topic: next(iter(choice.located.entries))})}"
        for topic, choice in own.items()
    ]
    return "[stock]\n" + "".join(lines) if own else ""


def _baseline(files: dict[str, bytes], part: bool, notes: list[str]) -> str:
    """Rates from the sample, read as the spec will read it. `part` is whether less than its whole area is built."""
    from comppop.experiments.rates import NoEventsError, estimate_rates

    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            (Path(folder) / name).write_bytes(content)
        try:
            text = estimate_rates(Path(folder) / _SPEC)
        except NoEventsError:
            notes.append(Caution(f"The sample records no events of the last year, so {_BASELINE} has default rates."))
            return toml_section("", {"description": "The default rates, many of them assumed."})
    notes.append(f"{_BASELINE} has rates estimated from the whole sample.")
    if part:
        notes.append(Caution("Its migration rates count only those who cross the border of the sample's whole area."))
    return text
