"""A population's measures, and the panels on the whole of it and on one zone."""

import contextlib
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

import comppop
from comppop.errors import InputError
from comppop.explorer.maps import Layer
from comppop.explorer.panels import Panel, Table, View, in_words
from comppop.explorer.queries import answer, columns_in, spread
from comppop.explorer.runs import Measure, Run
from comppop.explorer.units import Recent, Units
from comppop.expressions import evaluate_numbers, parse, parse_band
from comppop.hierarchy import parent_of, weights_of
from comppop.population import FLAG, QUARTERS, WEIGHT, Population, key, singular
from comppop.reports.wording import AGE_BANDS

_USUAL = (
    ("Mean age", "persons", "age"),
    ("Aged under 18", "persons", "age < 18"),
    ("Aged 65 or over", "persons", "age >= 65"),
    ("Persons a household", "households", "person_count"),
    ("Households of one person", "households", "person_count == 1"),
    ("Households renting", "households", "tenure == 'rented'"),
    ("Vacant dwellings", "dwellings", "household_count == 0"),
)
_NO_MEASURE = ("x", "y", "record", WEIGHT, FLAG)
_FIT, _FEW, _MOST_CLASSES = "fit", 6, 20
_FIT_COLUMNS = ("table", "kind", "geography", "area", "label", "original", "adjusted", "built")
ZONE_COLUMNS = ("age", "sex", "relation", QUARTERS, "person_count", "structure", "dwelling_count", "moved_year")


class PopulationRun(Run):
    kind = "population"

    def __init__(self, folder: Path, manifest: dict[str, Any], root: Path, recent: Recent) -> None:
        self._units = Units(folder, recent)
        super().__init__(folder, manifest, manifest["spec"])
        self.zones, self.crs = self._units.zones, manifest["crs"]

    def units(self, view: View) -> Units:
        return self._units

    @cached_property
    def _expressions(self) -> dict[Measure, tuple[str, str]]:
        """The usual measures that its columns allow, each level's count, and the mean of every other quantity."""
        units, found = self._units, {}
        first = units.first(name for *_, expression in _USUAL for name in columns_in(expression))
        for label, level, expression in _USUAL:
            with contextlib.suppress(InputError):
                if np.nan_to_num(evaluate_numbers(parse(expression), first[level])).any():
                    found[Measure(label.lower().replace(" ", "_"), label, "People and homes")] = level, expression
        found |= {Measure(level, in_words(level), "Counts"): (level, "true") for level in units.levels}
        for level in units.levels:
            for field in units.tables[level].schema:
                name, is_test = field.name, pa.types.is_boolean(field.type)
                usable = is_test or pa.types.is_integer(field.type) or pa.types.is_floating(field.type)
                if usable and not (name.endswith("_id") or name in _NO_MEASURE or "`" in name):
                    label = f"{in_words(level)}: {'share' if is_test else 'mean'} {name.replace('_', ' ')}"
                    found[Measure(f"{level}.{name}", label, f"Columns of {level}")] = level, f"`{name}`"
        return found

    @cached_property
    def measures(self) -> list[Measure]:
        fitted = any(row["geography"] == "zone" and row["kind"] == "count" for row in self.manifest["fit"])
        return [
            *self._expressions,
            *[Measure(_FIT, "Error against the tables", "Fit")] * fitted,
            *(Measure(f"zone.{n}", in_words(n), "Columns of zones") for n in self.zones.select_dtypes("number")),
        ]

    def layer(self, view: View) -> Layer:
        measure = self.measure(view)
        if measure in self._expressions:
            found = answer(self._units, *self._expressions[measure])
            if measure.name in self._units.levels:
                return Layer(measure.label, found.sums["count"].to_frame("value"))
            return found.layer(measure.label)
        if measure.name != _FIT:
            values = self.zones.set_index("zone")[measure.name.removeprefix("zone.")]
            return Layer(measure.label, values.astype(float).to_frame("value"))
        cells = self._units.tables["fit"].where("geography", ["zone"], ["kind", "area", "original", "built"])
        sums = _errors(cells[cells["kind"] == "count"]).groupby("area")[["error", "original"]].sum()
        note = "Absolute error against the zone's original tables, as a share of their counts."
        return Layer(measure.label, (sums["error"] / sums["original"]).to_frame("value"), True, note=note)

    def overview(self, view: View) -> Panel:
        units = self._units
        counts = units.whole.levels
        counts |= {name: round(units.column(name, WEIGHT).sum()) for name in counts if units.has(name, WEIGHT)}
        panel = Panel(self.name, f"A synthetic population in {len(self.zones):,} zones", figures=list(counts.items()))
        if len(ages := units.recent.get((units, "ages"), lambda: _ages(units.narrow(["age", "sex"])))):
            panel.tables.append(Table("Age pyramid", ages, "pyramid"))
        if self.manifest["fit"]:
            fit = pd.DataFrame(self.manifest["fit"]).filter(["table", "total", "error", "error_adjusted"])
            panel.tables.append(_fit_table(fit, "Absolute error over all the cells of each table."))
        return panel

    def zone(self, view: View, zone: str) -> Panel:
        units = self._units
        part = units.in_zone(zone, ZONE_COLUMNS)
        panel = Panel(f"Zone {zone}", zone=zone, tables=people(units, part, zone))
        panel.figures = [(level, round(weights_of(part[level]).sum())) for level in units.levels]
        if units.has("persons", QUARTERS) and (inside := part.persons.filter([QUARTERS, WEIGHT]).dropna()).size:
            panel.text.append(f"{weights_of(inside).sum():,.0f} of its persons live in group quarters.")
        panel.tables += [*_fit(units, zone), *examples(units, part)]
        return panel


def people(units: Units, part: Population, zone: str, when: str = "") -> list[Table]:
    """A zone's pyramid and family types. If its columns give neither, the make-up of its first level."""
    tables = [Table(f"Age pyramid{when}", ages, "pyramid")] if len(ages := _ages(part)) else []
    if units.has("persons", "relation") and parent_of(part, "persons") and len(part.households):
        shapes = comppop.household_shapes(part).rename(columns={"shape": "family type", "count": "households"})
        note = "Each type leads to one of its households."
        tables.append(Table(f"Family types{when}", shapes, "bars", {"example": "households"}, ("share",), note))
    elif units.has("households", "person_count") and len(part.households):
        tables.append(_make_up(part, "households", "person_count"))
    if tables:
        return tables
    level = units.levels[0]
    rows = units.tables[level].where("zone", [zone])
    usable = [n for n in rows if not (n.endswith("_id") or n in ("zone", *_NO_MEASURE) or "`" in n)]
    few = [name for name in usable if 0 < rows[name].nunique() <= _MOST_CLASSES]
    return [_make_up(units.around(level, rows), level, name) for name in few[:3]]


def _make_up(part: Population, level: str, column: str) -> Table:
    table = comppop.tabulate(part, level, f"`{column}`").set_axis(["value", "count"], axis=1)
    table["share"] = table["count"] / table["count"].sum()
    return Table(f"{in_words(level)} by {column.replace('_', ' ')}", table, "bars", shares=("share",))


def _ages(part: Population) -> pd.DataFrame:
    """A row for each band of age, youngest first, and a column for each sex. Ages that come in bands keep them."""
    columns = {name.casefold(): name for name in part.persons} if "persons" in part.levels else {}
    if "age" not in columns or part.persons.empty:
        return pd.DataFrame()
    exact = pd.api.types.is_numeric_dtype(part.persons[columns["age"]])
    by = ["age", "sex"] if "sex" in columns else ["age"]
    counts = comppop.tabulate(part, "persons", by, bands={"age": AGE_BANDS} if exact else None).astype(
        dict.fromkeys(by, str)
    )
    table = (counts if "sex" in counts else counts.assign(sex="persons")).pivot(index="age", columns="sex")["count"]
    labels = dict.fromkeys([*(AGE_BANDS if exact else ()), *table.index])
    order = sorted(labels, key=lambda label: band.low if (band := parse_band(label)) else np.inf)
    table = table.reindex(order).fillna(0)
    return table.astype(float if (table % 1).any(axis=None) else int).reset_index()


def _errors(cells: pd.DataFrame) -> pd.DataFrame:
    known = cells.dropna(subset="original")
    return known.assign(error=(known["built"] - known["original"]).abs().round(6))


def _fit(units: Units, zone: str) -> list[Table]:
    cells = units.tables["fit"].where("area", [zone], _FIT_COLUMNS)
    cells = _errors(cells[cells["geography"] == "zone"]).rename(columns={"original": "census", "label": "cell"})
    if cells.empty:
        return []
    cells["error_adjusted"] = (cells["built"] - cells["adjusted"]).abs().round(6)
    sums = cells.groupby("table", sort=False)[["census", "built", "error", "error_adjusted"]].sum().reset_index()
    wrong = cells[cells["error"] > 0].sort_values("error", ascending=False, kind="stable")
    note = f"{len(cells) - len(wrong):,} of {len(cells):,} cells are met exactly."
    missed = [Table("Cells that are missed", wrong[["table", "cell", "census", "built"]])] if len(wrong) else []
    return [_fit_table(sums, note), *missed]


def _fit_table(errors: pd.DataFrame, note: str) -> Table:
    if "error_adjusted" not in errors or np.allclose(errors["error"], errors["error_adjusted"]):
        return Table("Fit", errors.drop(columns="error_adjusted", errors="ignore"), note=note)
    note += " The last column is the error against the tables as they were adjusted to agree."
    return Table("Fit", errors.rename(columns={"error_adjusted": "after adjusting"}), note=note)


def examples(units: Units, part: Population) -> list[Table]:
    """A way into each level that nothing holds, which needs no pointer."""
    tables = []
    for level in units.levels:
        if parent_of(part, level) is None and len(rows := part[level]):
            largest = "dwelling_count" in rows
            rows = rows.sort_values("dwelling_count", ascending=False, kind="stable") if largest else spread(rows, _FEW)
            table = rows.filter([key(level), *ZONE_COLUMNS]).rename(columns={key(level): singular(level)})
            title = f"{in_words(level)}, largest first" if largest else f"Some of its {level}"
            tables.append(Table(title, table, links={singular(level): level}))
    return tables
