"""Read an official projection: counts by year, area and any labels."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from comppop.errors import InputError, listing
from comppop.expressions import fold
from comppop.readers.files import Files
from comppop.readers.tables.counts import is_total, one_spelling
from comppop.spec.scenarios.controls import Control
from comppop.spec.sources import REGION

_USUAL = ("age", "sex")
_EVERYONE = ("all ages", "both sexes", "both", "persons", "all persons", "people")


@dataclass(frozen=True)
class Projection:
    """`counts` has a row for each row of `cells` and a column for each of `years`, with NaN where none is given."""

    control: Control
    cells: pd.DataFrame
    years: np.ndarray
    counts: np.ndarray
    notes: list[str]

    def without(self, areas: set[str]) -> "Projection":
        kept = ~self.cells["area"].isin(areas).to_numpy()
        return replace(self, cells=self.cells[kept].reset_index(drop=True), counts=self.counts[kept])

    def at(self, year: int) -> np.ndarray:
        """On a straight line between the years given, and NaN outside them."""
        after = int(np.searchsorted(self.years, year))
        if after < len(self.years) and self.years[after] == year:
            return self.counts[:, after].round()
        if after in (0, len(self.years)):
            return np.full(len(self.cells), np.nan)
        part = (year - self.years[after - 1]) / (self.years[after] - self.years[after - 1])
        return (self.counts[:, after - 1] * (1 - part) + self.counts[:, after] * part).round()


def read_projection(files: Files, control: Control) -> Projection:
    """`cells` has the column `area`, and one for each variable."""
    start, sheet = len(files.notes), files.sheet(control)
    wide = [name for name in sheet.columns if re.fullmatch(r"\d{4}", name)]
    if not sheet.find(control.year) and not wide:
        mend = "Name its column of years in 'year', or give it a column for each year."
        raise InputError(f"there is no column '{control.year}', and none is named for a year", mend, sheet.path)
    by = [name for name in _USUAL if sheet.find(name)] if control.by is None else control.by
    named = {"area": control.area or control.geography} if control.geography != REGION else {}
    cells = pd.DataFrame({"area": REGION}, range(len(sheet)))
    for name, column in (named | {name: name for name in by}).items():
        text = sheet.text(column, required=True)
        cells[name] = np.asarray(text if name == "area" else one_spelling(text))
    totals = cells[by].map(lambda label: is_total(label) or fold(label) in _EVERYONE).any(axis=1).to_numpy()
    if totals.all():
        raise InputError("every row is a total", "Leave that variable out of 'by'.", sheet.path)
    rows = []
    for column in [control.count] if sheet.find(control.year) else wide:
        years = sheet.numbers(control.year) if sheet.find(control.year) else np.full(len(sheet), float(column))
        counts = sheet.numbers(column)
        for row in np.flatnonzero(~(years % 1 == 0) | (counts < 0))[:1]:
            raise sheet.fault(row, column, "the count is negative, or its year is not a whole number", "Mend it.")
        rows.append(cells.assign(_year=years.astype(np.int64), _count=counts)[~totals])
    table = pd.concat(rows)
    for row in table.index[table.duplicated([*cells, "_year"])][:1]:
        mend = f"Keep one, or tell them apart with 'geography', 'by' or 'select'. It has {listing(sheet.columns)}."
        raise sheet.fault(row, next(iter(sheet.columns)), "this row counts the same as an earlier one", mend)
    grid = table.pivot(index=list(cells), columns="_year", values="_count")
    notes, name = files.notes[start:], sheet.path.name
    notes += [f"{name}: {totals.sum():,} rows of totals were left out."] * bool(totals.any())
    notes += [f"{name}: the years between those given lie on straight lines."] * bool((np.diff(grid.columns) > 1).any())
    if blank := int(grid.isna().sum(axis=None)):
        notes.append(f"{name}: {blank:,} counts are blank or absent, and those cells are left free.")
    return Projection(control, grid.index.to_frame(index=False), grid.columns.to_numpy(), grid.to_numpy(), notes)
