"""Try each publisher's forms on a file."""

import re
from pathlib import Path

import numpy as np

from comppop.errors import listing
from comppop.readers.layouts import canada, uk, us
from comppop.readers.numbers import parse_numbers
from comppop.readers.sheet import UNKNOWN_MARKS, Sheet

_CAPPED = r"^(\d[\d,.]*)[+-]$"


def from_text(text: str, path: Path, notes: list[str]) -> Sheet | None:
    """The sheet of a form that is not one header over plain rows."""
    return (
        us.read_reply(text, path, notes) or uk.read_query(text, path, notes) or canada.read_profile(text, path, notes)
    )


def recognised(sheet: Sheet) -> Sheet:
    """The sheet with its layout, if it is in a publisher's form."""
    if sheet.layout:
        return sheet
    return uk.recognise(sheet) or us.recognise(sheet) or sheet


def uncapped(sheet: Sheet, notes: list[str], of_areas: bool) -> Sheet:
    """A median published as `250,000+` or `2,500-` is read as that bound. A label such as `4+` is left alone."""
    titles, found = sheet.layout.titles if sheet.layout else {}, []
    for name, column in sheet.columns.items():
        median = "median" in f"{name} {titles.get(name, '')}".lower()
        if not (median or of_areas) or not sheet.holds(name, _CAPPED):
            continue
        texts = [text for text in column.dictionary.to_pylist() if text.casefold() not in UNKNOWN_MARKS]
        caps = [text for text in texts if re.match(_CAPPED, text)]
        figures = not np.isnan(parse_numbers((text.rstrip("+-") for text in texts), ".")).any()
        if figures and (median or all(re.search(r",\d{3}.$", cap) for cap in caps)):
            sheet = sheet.rewritten(name, _CAPPED, r"\1")
            found += caps
    if found:
        notes.append(f"{sheet.path.name}: the capped figures {listing(dict.fromkeys(found))} were read as their caps.")
    return sheet
