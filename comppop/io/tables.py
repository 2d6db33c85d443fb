"""Read a census table, long or wide, into counts by area and cell."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from comppop.errors import SHOWN, InputError, listing, located
from comppop.expressions import evaluate_numbers, find_name, fold, names, parse
from comppop.grouping import combine_codes
from comppop.io.files import Files
from comppop.io.sheet import UNKNOWN_MARKS, Sheet
from comppop.limits import TABLE_CELLS, UNITS_IN_A_ZONE
from comppop.spec.sources import REGION, ZONE, Table

_COMPOUND = re.compile(r"\w\.\.\w| [-+*/] ")
_FIGURE = re.compile(r"[\W\d]*\d[\W\d]*$")
_TOTALS = (
    "total",
    "totals",
    "grand total",
    "all",
    "sum",
    "subtotal",
    "insgesamt",
    "ensemble",
    "totale",
    "totaal",
    "totalt",
)
_TIME = re.compile(r"\b(year|date|time|period|time_period|jahr|année|año)$", re.IGNORECASE)


@dataclass(frozen=True)
class Counts:
    """A table as its file has it. `labels` has a row for each cell and a column for each of the file's variables."""

    sheet: Sheet
    areas: list[str]
    cells: list[str]
    labels: pd.DataFrame
    counts: np.ndarray
    long: bool


def is_total(label: str) -> bool:
    """For labels. It takes more than `_TOTALS`, which also screens area codes, because `T` can be a real zone."""
    text = fold(label).rstrip(":")
    return text in (*_TOTALS, "t", "_t") or text.startswith(
        ("total ", "total:", "all categories", "all ages", "both sexes")
    )


def read_counts(files: Files, table: Table, zone_column: str, attributes: Collection[str] | None = None) -> Counts:
    """`zone_column` names the areas unless the table says otherwise. `attributes` are the sample's columns."""
    zone = None if table.geography == REGION and not table.zone else table.zone or zone_column
    needed = [zone, table.count, *(name for name in (*table.cells, *table.columns) if not _COMPOUND.search(name))]
    sheet = files.sheet(table, [name for name in needed if name])
    zone = zone and sheet.name(zone)
    if table.join and zone:
        sheet = sheet.joined(files.sheet(table.model_copy(update={"file": table.join, "select": None}), [zone]), zone)
    if zone:
        sheet = _without_total_rows(sheet, zone, files)
    areas = sheet.text(zone, required=True) if zone else pd.Categorical([REGION] * len(sheet))
    for row in np.flatnonzero(areas.categories.str.fullmatch(r"\d[.,]\d+E\+\d\d")[areas.codes])[:1]:
        raise sheet.fault(
            row, str(zone), f"a spreadsheet has shortened a code to '{areas[row]}'", "Save the column as text."
        )
    count = None if table.cells or table.columns else sheet.name(table.count) if table.count else sheet.find("count")
    if not table.cells and not table.columns:
        sheet = _without_remarks(sheet, table, zone, count, attributes, files)
    read = _long(sheet, table, areas, zone, count, files) if count else _wide(sheet, table, areas, zone, files)
    if (whole := _sum_of_the_rest(read.counts)) is not None and not table.select:
        mend = "If it is a total, leave it out with 'select'. If not, set select = \"true\"."
        files.complain(InputError(f"the area '{read.areas[whole]}' is the sum of all the others", mend, sheet.path))
    if table.fraction < 1:
        files.notes.append(f"{sheet.path.name}: the counts are a {table.fraction:.0%} sample, and were inflated.")
        read = replace(read, counts=read.counts / table.fraction)
    if unknown := int(np.isnan(read.counts).sum()):
        files.notes.append(
            f"{sheet.path.name}: {unknown:,} counts are blank or suppressed, and are left unconstrained."
        )
    return read


def _without_total_rows(sheet: Sheet, zone: str, files: Files) -> Sheet:
    areas = sheet.text(zone)
    totals = np.array([*(fold(code).rstrip(":") in _TOTALS for code in areas.categories), False])[areas.codes]
    if not totals.any() or totals.all():
        return sheet
    files.notes.append(
        f"{sheet.path.name}: the rows for '{areas[totals.argmax()]}' were read as totals, not as a zone."
    )
    return sheet.rows(~totals)


def _without_remarks(
    sheet: Sheet, table: Table, zone: str | None, count: str | None, attributes: Collection[str] | None, files: Files
) -> Sheet:
    """Leave out columns such as area names: text in a wide table, and in a long one what tells no rows apart."""
    others = [name for name in sheet.columns if name not in (zone, count)]
    if not count:
        spare = [
            n
            for n in others
            if len(labels := sheet.text(n).categories)
            and not any(_FIGURE.match(label) or fold(label) in UNKNOWN_MARKS for label in labels)
        ]
    elif table.by is None and attributes is not None:
        spare = [name for name in others if not find_name(name, attributes)]
        rest = [sheet.text(name).codes for name in sheet.columns if name != count and name not in spare]
        spare = spare if combine_codes(rest, len(sheet)).max() + 1 == len(sheet) else []
    else:
        spare = []
    if spare:
        files.notes.append(
            f"{sheet.path.name}: the columns {listing(spare)} are not part of the table, and were not read."
        )
    return replace(sheet, columns={name: column for name, column in sheet.columns.items() if name not in spare})


def _compound(sheet: Sheet, text: str) -> np.ndarray:
    """`FIRST..LAST` is the sum of a run of columns. Anything else is an expression over columns."""
    if ".." in text:
        first, last = (list(sheet.columns).index(sheet.name(name.strip())) for name in text.split("..", 1))
        return np.sum(
            [sheet.numbers(name) for name in list(sheet.columns)[min(first, last) : max(first, last) + 1]], axis=0
        )
    with located(sheet.path, f"column '{text}'"):
        tree = parse(text)
        return evaluate_numbers(
            tree, pd.DataFrame({n.name: sheet.numbers(n.name) for n in names(tree)}, range(len(sheet)))
        )


def _values(sheet: Sheet, column: str, table: Table, files: Files) -> np.ndarray:
    values = _compound(sheet, column) if not sheet.find(column) and _COMPOUND.search(column) else sheet.numbers(column)
    most = UNITS_IN_A_ZONE if table.geography == ZONE else np.inf
    bad = ((values < 0) | (values > most)) & (not table.sum)
    for row in np.flatnonzero(bad)[:SHOWN]:
        fault = "negative" if values[row] < 0 else f"over the limit of {most:,} for a zone"
        problem = f"the count {values[row]:g} is {fault}"
        files.complain(sheet.fault(row, column, problem, "Correct it, or write 'x' if it is unknown."))
    return np.where(bad, np.nan, values)


def _refuse_repeats(sheet: Sheet, keys: np.ndarray, column: str, what: str, mend: str) -> None:
    repeated = pd.Series(keys).duplicated().to_numpy()
    if repeated.any():
        row = int(repeated.argmax())
        raise sheet.fault(row, column, f"this row repeats the {what} of line {sheet.lines[keys == keys[row]][0]}", mend)


def _wide(sheet: Sheet, table: Table, areas: pd.Categorical, zone: str | None, files: Files) -> Counts:
    """One row an area, one column a cell."""
    cells = list(table.cells or table.columns) or [name for name in sheet.columns if name != zone]
    if not table.cells and not table.columns and len(table.by or ()) != 1:
        raise InputError(
            f"there is no column 'count' among {listing(sheet.columns)}",
            "For a long table, name the column of counts in 'count'. For a wide one, give 'by' or 'cells'.",
            sheet.path,
            "header",
        )
    mend = "Keep one row for each area, or name the column of areas in 'zone'."
    _refuse_repeats(sheet, areas.codes, zone or cells[0], "area", mend)
    labels = pd.DataFrame()
    if not table.cells:
        labels = pd.DataFrame([table.columns.get(cell, [cell]) for cell in cells], columns=list(table.by or ()))
    counts = np.column_stack([_values(sheet, cell, table, files) for cell in cells])
    return Counts(sheet, list(areas), cells, labels, counts, long=False)


def _long(sheet: Sheet, table: Table, areas: pd.Categorical, zone: str | None, count: str, files: Files) -> Counts:
    """One row a cell of an area. A missing row is a zero. Columns left out of `by` are added up over."""
    others = [name for name in sheet.columns if name not in (zone, count)]
    variables = others if table.by is None else list(table.by)
    texts = {name: one_spelling(sheet.text(name, required=True)) for name in variables}
    cell = combine_codes([text.codes for text in texts.values()], len(sheet))
    left_out = [name for name in others if name not in map(sheet.name, variables)]
    rows = combine_codes([areas.codes, cell, *(sheet.text(name).codes for name in left_out)], len(sheet))
    _refuse_repeats(sheet, rows, count, "area and labels", "Remove one, or add them together.")
    first = np.unique(cell, return_index=True)[1]
    if len(areas.categories) * len(first) > TABLE_CELLS:
        raise InputError(
            f"it has over the limit of {TABLE_CELLS:,} cells", "Name only its variables in 'by'.", sheet.path
        )
    position = areas.codes.astype(np.int64) * len(first) + cell
    values = _values(sheet, count, table, files)
    for name in left_out if pd.Series(position).duplicated().any() else ():
        _check_summed(sheet, name, files)
    counts = np.bincount(position, values, len(areas.categories) * len(first))
    labels = pd.DataFrame({name: list(text[first]) for name, text in texts.items()}, index=range(len(first)))
    cells = [" | ".join(row) or count for row in labels.to_numpy().tolist()]
    return Counts(sheet, list(areas.categories), cells, labels, counts.reshape(-1, len(first)), long=True)


def _sum_of_the_rest(counts: np.ndarray) -> int | None:
    """A row that is the sum of the others, where that can hardly be chance."""
    counts = np.nan_to_num(counts.reshape(len(counts), -1))
    row, filled = int(counts.sum(axis=1).argmax()), counts.any(axis=1).sum()
    telling = filled >= 5 or (filled >= 3 and np.count_nonzero(counts[row]) >= 2)
    return row if telling and np.array_equal(2 * counts[row], counts.sum(axis=0)) else None


def _check_summed(sheet: Sheet, name: str, files: Files) -> None:
    """A column left out of `by` is added up over, unless that would count units twice."""
    text = sheet.text(name)
    twice = [label for label in text.categories if is_total(label)]
    if twice or (_TIME.search(name) and len(text.categories) > 1):
        problem = f"adding up over {listing(twice or text.categories, 3)} would count units twice"
        raise InputError(
            problem, "Pick the rows with 'select', or add the column to 'by'.", sheet.path, f"column '{name}'"
        )
    if len(text.categories) > 1:
        files.notes.append(f"{sheet.path.name}: the counts were added up over the column '{name}'.")


def one_spelling(text: pd.Categorical) -> pd.Categorical:
    """Labels that differ only in case or spacing become the first of them."""
    codes = pd.factorize(np.array([fold(label) for label in text.categories], object))[0]
    return pd.Categorical.from_codes(codes[text.codes], text.categories[np.unique(codes, return_index=True)[1]])
