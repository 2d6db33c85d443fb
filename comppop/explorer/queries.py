"""An expression's share or mean in each zone, and some of the units that pass a test."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

import comppop
from comppop.errors import InputError, StaleColumnWarning
from comppop.explorer.maps import Layer
from comppop.explorer.panels import Panel, Table
from comppop.explorer.units import Units
from comppop.expressions import evaluate, names, parse
from comppop.hierarchy import ancestors, scope_of, weights_of, zone_rows
from comppop.population import key, singular

_EXAMPLES = 8


@dataclass(frozen=True)
class Answer:
    """`sums` has each zone's `count` of units with a value, and their `total`. `passing` has ids and zones."""

    level: str
    expression: str
    is_test: bool
    sums: pd.DataFrame
    passing: pd.DataFrame
    warnings: list[str]

    @property
    def nbytes(self) -> int:
        return int(self.sums.memory_usage().sum() + self.passing.memory_usage().sum())

    def layer(self, title: str = "", note: str = "") -> Layer:
        title = title or (f"Share of {self.level} with " if self.is_test else "Mean of ") + self.expression
        values = self.sums["total"] / self.sums["count"].where(self.sums["count"] > 0)
        return Layer(title, values.to_frame("value"), self.is_test, note=note)


def columns_in(expression: str) -> list[str]:
    return [name.name for name in names(parse(expression))]


def answer(units: Units, level: str, expression: str) -> Answer:
    return units.recent.get((units, "answer", level, expression), lambda: _answer(units, level, expression))


def _answer(units: Units, level: str, expression: str) -> Answer:
    tree, population = parse(expression), units.narrow(columns_in(expression))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", StaleColumnWarning)
        try:
            values = evaluate(tree, scope_of(population, level, [tree]))
            if isinstance(values, pd.Categorical):
                raise InputError("this gives text", "Compare it with something.")
        except InputError:
            # With every column to choose from, `tabulate` gives the message that the command line would.
            comppop.tabulate(units.first(None), level, share=expression)
            raise
    frame, zone, codes = population[level], zone_rows(population, level), pd.Index(units.zones["zone"])
    is_test, known, weight = values.dtype == bool, np.isfinite(values), weights_of(frame)
    sums = {
        "count": np.bincount(zone, weight * known, len(codes)),
        "total": np.bincount(zone, weight * np.where(known, values, 0), len(codes)),
    }
    rows = np.flatnonzero(values if is_test else [])
    passing = {"id": frame[key(level)].to_numpy()[rows], "zone": pd.Categorical.from_codes(zone[rows], codes)}
    stale = [str(warning.message) for warning in caught if warning.category is StaleColumnWarning]
    return Answer(level, expression, is_test, pd.DataFrame(sums, codes), pd.DataFrame(passing), stale)


def with_answer(panel: Panel, units: Units, found: Answer, zone: str | None) -> Panel:
    """Put the answer, for a zone or for them all, at the head of a panel."""
    count, total = found.sums.sum() if zone is None else found.sums.loc[zone]
    if not found.is_test:
        mean = f"a mean of {total / count:,.6g}" if count else "no mean"
        text = f"{found.expression} has {mean}, over the {count:,.0f} {found.level} that have a value."
    else:
        text = f"{total:,.0f} of {count:,.0f} {found.level} pass the test"
        text += f", which is {total / count:.1%}." if count else "."
    ids = found.passing["id"] if zone is None else found.passing["id"][found.passing["zone"] == zone]
    panel.text.insert(0, text)
    panel.warnings += found.warnings
    if len(ids):
        panel.tables.insert(0, _examples(units, found, spread(ids, _EXAMPLES)))
    return panel


def spread(rows: pd.Series | pd.DataFrame, most: int) -> pd.Series | pd.DataFrame:
    """A few rows, evenly spaced."""
    count = min(most, len(rows))
    return rows.iloc[((np.arange(count) + 0.5) * len(rows) / max(count, 1)).astype(int)]


def _examples(units: Units, found: Answer, ids: pd.Series) -> Table:
    level, used = found.level, columns_in(found.expression)
    rows = units.tables[level].where(key(level), ids, [*map(key, units.levels), "zone", *used])
    own = [name for name in units.tables[level].names(used) if name not in ("zone", *map(key, units.levels))][:3]
    table, links = rows[[key(level), "zone", *own]], {singular(level): level, "zone": "zone"}
    part = units.around(level, rows, ["age"])
    if "households" in units.levels and level in ancestors(part, "households"):
        homes = part.households
        for above in ancestors(part, "households")[: ancestors(part, "households").index(level)]:
            homes = homes.merge(part[above].filter(map(key, [above, *ancestors(part, above)[:1]])))
        homes = homes.drop_duplicates(key(level)).set_index(key(level))["household_id"]
        table = table.assign(household_id=table[key(level)].map(homes))
    elif "household_id" in rows and "households" in units.levels:
        table = table.assign(household_id=rows["household_id"])
    title = f"Example {level}"
    if "household_id" in table and "households" in units.levels:
        title, links = "Example households", links | {"household": "households"}
        table = table[["household_id", *table.columns.drop("household_id")]]
        if units.has("persons", "age", "household_id"):
            members = units.tables["persons"].where("household_id", table["household_id"], ["household_id", "age"])
            table = table.assign(**{"members' ages": table["household_id"].map(ages_of(members))})
    table = table.rename(columns={key(to): name for name, to in links.items() if to != "zone" and name not in table})
    return Table(title, table, links=links)


def ages_of(persons: pd.DataFrame) -> pd.Series:
    """Each household's ages in one text, the oldest first."""
    age = next(name for name in persons if name.casefold() == "age")
    ordered = persons.dropna(subset=[age, "household_id"]).sort_values(age, ascending=False)
    ages: dict[int, list[str]] = {}
    for household, years in zip(ordered["household_id"], ordered[age], strict=True):
        ages.setdefault(int(household), []).append(f"{years:g}" if isinstance(years, float) else str(years))
    return pd.Series({household: ", ".join(texts) for household, texts in ages.items()}, dtype=object)
