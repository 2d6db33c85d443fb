"""Find a lookup and boundaries that have the zones' codes."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from comppop.expressions import fold
from comppop.readers.sheet import Sheet
from comppop.readers.tables.counts import is_total
from comppop.spec.sources import REGION, ZONE
from comppop.starters.guessing.columns import AREA, codes_in, is_text


def column_of(sheet: Sheet, zones: set[str]) -> str | None:
    real = {code for code in zones if not is_total(code)}
    enough = (name for name, column in sheet.columns.items() if len(column.dictionary) >= len(real) > 0)
    return next((name for name in enough if real <= codes_in(sheet, name)), None)


def find_lookup(
    sheets: dict[Path, Sheet], zones: set[str], tabulated: list[set[str]]
) -> tuple[dict[str, Any] | None, dict[str, set[str]]]:
    """The spec's entry, and the codes of each parent. `tabulated` has the areas of each table."""
    for path, sheet in sheets.items():
        column = column_of(sheet, zones)
        if column is None or len(codes_in(sheet, column)) < len(sheet):
            continue
        sheet = sheet.rows(np.asarray(sheet.text(column).isin(zones)))
        coarser = [
            name
            for name, values in sheet.columns.items()
            if 1 < len(values.dictionary) <= len(sheet) / 2 and not values.null_count
            if is_text(sheet, name) or AREA.search(name) or fold(name) == REGION or codes_in(sheet, name) in tabulated
        ]
        coarser.sort(key=lambda name: codes_in(sheet, name) not in tabulated)
        if names := {re.sub(r"\W+", "_", fold(n)) + "_area" * (fold(n) in (ZONE, REGION)): n for n in coarser[:3]}:
            return {"file": path, "zone": column, "parents": names}, {k: codes_in(sheet, n) for k, n in names.items()}
    return None, {}
