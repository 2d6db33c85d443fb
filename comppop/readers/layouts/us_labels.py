"""Labels for US tables that come with codes alone, from a list of the tables' lines kept in the same folder."""

import re
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from functools import partial

from comppop.errors import InputError
from comppop.readers.layouts import us
from comppop.readers.sheet import Sheet

_LISTS = re.compile(r"(column.metadata|table.shells)\.(csv|txt)(\.gz)?$", re.IGNORECASE)
# Only detailed tables, since the lines of a profile move between years.
_DETAILED = re.compile(r"([BC]\d{5}[A-Z]{0,3})_?E?(\d{3})E?")


def _titles(listed: Sheet, tables: Collection[str]) -> dict[tuple[str, ...], str]:
    """From data.census.gov's column metadata, the Bureau's table shells, or Census Reporter's copy of them."""
    code = listed.find("Column Name") or listed.find("Unique ID") or listed.name("column_id")
    labels = listed.text(listed.find("Label") or "column_title")
    indents = listed.numbers("indent") if listed.find("indent") else None
    found: dict[tuple[str, ...], str] = {}
    above: list[str] = []
    for row, text in enumerate(listed.text(code)):
        if (line := _DETAILED.fullmatch(str(text))) and line[1] in tables:
            depth = 0 if indents is None or not indents[row] > 0 else int(indents[row])
            above = [*(above + [""] * depth)[:depth], str(labels[row])]
            found[line.groups()] = "!!".join(["Estimate", *above])
    return found


def labelled(sheet: Sheet, read: Callable[[str], Sheet], notes: list[str]) -> Sheet:
    """`read` reads a file of the sheet's folder by its name."""
    if not sheet.layout or sheet.layout.form != us.FORM or sheet.layout.titles or not sheet.path.parent.is_dir():
        return sheet
    names = sheet.text("variable").categories if sheet.find("variable") else sheet.columns
    lines = {name: line.groups() for name in names if (line := _DETAILED.fullmatch(name))}
    for path in sorted(sheet.path.parent.iterdir(), reverse=True) if lines else ():
        with suppress(InputError):
            listed = _titles(read(path.name), {own[0] for own in lines.values()}) if _LISTS.search(path.name) else {}
            if all(line in listed for line in lines.values()):
                titles = {name: listed[line] for name, line in lines.items()}
                notes.append(f"{sheet.path.name}: its labels were taken from {path.name}.")
                return replace(sheet, layout=replace(sheet.layout, titles=titles, grids=partial(us.grids, titles)))
    return sheet
