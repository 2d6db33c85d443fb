"""Guess what a file tabulates: its zones, its variables, and the sample's column for each."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

from comppop.errors import InputError
from comppop.expressions import find_name, parse_band
from comppop.readers.files import Files
from comppop.readers.layouts.nesting import is_count
from comppop.readers.sheet import Sheet
from comppop.readers.tables.count_columns import companions
from comppop.readers.tables.counts import TIME, is_total, read_counts
from comppop.spec.sources import ZONE, Table
from comppop.starters.guessing.columns import AREA, Attributes, Match, codes_in, determines, is_text

_COUNT = re.compile(
    r"count|n|value|obs_value|observation|freq|frequency|estimate|number|persons|households|population|total", re.I
)
_UK_AREA = r"^[EWSNK]\d{8}$"


@dataclass(frozen=True)
class Shape:
    """A table apart from any sample. `variables` has the labels of each, and `keys` what else the spec must say.

    The one variable of a `wide` table has no name of its own. `twins` are columns that say the same as a variable.
    `topics` are the titles of all the tables in a publisher's file.
    """

    sheet: Sheet
    zone: str | None
    areas: set[str]
    variables: dict[str, list[str]]
    keys: dict[str, Any] = field(default_factory=dict)
    wide: bool = False
    twins: dict[str, list[str]] = field(default_factory=dict)
    topics: list[str] = field(default_factory=list)

    @property
    def is_numbered(self) -> bool:
        return self.zone is None and len(self.areas) > 1


@dataclass(frozen=True)
class Guess:
    """`matches` has the variables whose labels suit a column of the sample, or of its `members`."""

    shape: Shape
    matches: dict[str, Match]
    attributes: Attributes
    members: bool = False

    @property
    def is_usable(self) -> bool:
        """A long table can be added up over the variables that match nothing, unless they include their own total."""
        columns = [match.column for match in self.matches.values()]
        left = [labels for name, labels in self.shape.variables.items() if name not in self.matches]
        summed = "count" in self.shape.keys and not any(is_total(label) for labels in left for label in labels)
        return not self.shape.variables or (
            bool(columns) and len(set(columns)) == len(columns) and (summed or not left)
        )

    def by(self, columns: dict[str, str]) -> Any:
        if self.shape.wide or not columns:
            return next(iter(columns.values()), None)
        return list(columns) if list(columns) == list(columns.values()) else columns


def guess_table(files: Files, sheet: Sheet, attributes: Attributes, members: Attributes | None) -> Guess:
    """Raises an `InputError` that says why, if the file is no table of counts."""
    zone = _zone_column(sheet, [attributes, *filter(None, [members])])
    try:
        shape = _published(files, sheet)
    except InputError:
        # An edited download can still be a plain long table.
        if not any(map(_COUNT.fullmatch, sheet.columns)):
            raise
        shape = None
    shape = shape or _plain(sheet, zone)
    guesses = [_matched(shape, attributes), *([replace(_matched(shape, members), members=True)] if members else [])]
    return max(guesses, key=lambda guess: (guess.is_usable, sum(match.merit for match in guess.matches.values())))


def _matched(shape: Shape, attributes: Attributes) -> Guess:
    matches: dict[str, Match] = {}
    variables, stem = {}, shape.sheet.path.stem
    for name, labels in shape.variables.items():
        choices = {name: labels} | {twin: _labels(shape.sheet, twin) for twin in shape.twins.get(name, ())}
        found = ((n, attributes.match(n, own, stem)) for n, own in choices.items())
        chosen, match = next((pair for pair in found if pair[1]), (name, None))
        variables[chosen] = choices[chosen]
        matches |= {chosen: match} if match else {}
    return Guess(replace(shape, variables=variables), matches, attributes)


def _labels(sheet: Sheet, name: str) -> list[str]:
    return list(sheet.text(name).categories)


def _published(files: Files, sheet: Sheet) -> Shape | None:
    layout = sheet.layout
    if not layout or not layout.grids:
        return None
    estimates = [title.partition("!!")[2] for title in layout.titles.values() if title.startswith("Estimate")]
    if estimates and not any(map(is_count, estimates)):
        raise InputError("its figures are not counts", "They can be the zones' 'attributes' in [geography].")
    if not (grids := layout.grids(sheet, layout.zone)):
        return None
    topics = [grid.title for grid in grids if is_count(grid.lines[0].name)]
    keys = {"topic": topics[0]} if len(topics) > 1 else {}
    read = read_counts(files, Table.model_validate({"file": str(sheet.path), **keys}), ZONE)
    variables = {name: list(dict.fromkeys(labels)) for name, labels in read.labels.items()}
    return Shape(sheet, layout.zone, set(read.areas), variables, keys, topics=topics)


def _zone_column(sheet: Sheet, samples: list[Attributes]) -> str | None:
    """A column named or coded like areas, or else the first, unless that is a variable or a count."""
    if sheet.layout:
        return sheet.layout.zone
    names = [name for name in sheet.columns if "categories" not in name.lower()] or list(sheet.columns)
    named = [name for name in names if AREA.search(name) or sheet.holds(name, _UK_AREA)]
    named = named or [name for name in names if "code" in name.lower() and not _codes_a_variable(sheet, name, samples)]
    if named:
        return min(
            named, key=lambda n: (-len(codes_in(sheet, n)), not sheet.holds(n, _UK_AREA), "code" not in n.lower())
        )
    for name in names if len(sheet) > 1 else ():
        if not _is_time(sheet, name) and not any(find_name(name, sample.values) for sample in samples):
            return None if _is_count(sheet, name, samples) else name
    return None


def _codes_a_variable(sheet: Sheet, name: str, samples: list[Attributes]) -> bool:
    """Whether a column of labels beside it, as `Age` is beside `Age code`, is named as one of the sample's."""
    bare = re.sub(r"(?i)[ _]*code[ _]*", "", name)
    return any(find_name(bare, sample.values) for sample in samples) and not sheet.holds(name, r"\d{4}")


def _is_count(sheet: Sheet, name: str, samples: list[Attributes]) -> bool:
    if is_text(sheet, name):
        return False
    if _COUNT.fullmatch(name) or parse_band(name):
        return True
    if any((sample.positions(column, [name]) >= 0).any() for sample in samples for column in sample.values):
        return True
    wide = not any(_COUNT.fullmatch(other) or is_text(sheet, other) for other in sheet.columns)
    return (
        wide
        and len(codes_in(sheet, name)) < len(sheet)
        and not any(find_name(n, s.values) for n in sheet.columns for s in samples)
    )


def _is_time(sheet: Sheet, name: str) -> bool:
    """`Census year` is a date, but `Under 1 year` is a count."""
    return bool(TIME.fullmatch(name) or (TIME.search(name) and not parse_band(name) and determines(sheet, None, name)))


def _plain(sheet: Sheet, zone: str | None) -> Shape:
    beside = companions(sheet.columns)
    columns = [name for name in sheet.columns if name != zone and name not in beside and not _is_time(sheet, name)]
    numeric = [name for name in columns if not is_text(sheet, name)]
    if not numeric:
        raise InputError("it has no column of counts")
    text = [name for name in columns if name not in numeric and not determines(sheet, zone, name)]
    count = next(filter(_COUNT.fullmatch, reversed(numeric)), numeric[-1])
    areas = codes_in(sheet, zone)
    numbered = (
        not zone
        and not text
        and len(sheet) > 1
        and (len(numeric) == 1 or count.lower() == "total" or not _COUNT.fullmatch(count))
    )
    areas = set(map(str, range(1, len(sheet) + 1))) if numbered else areas
    if len(areas) == len(sheet) or len(sheet) == 1:
        if len(numeric) > 1:
            only_counts = len(numeric) + bool(zone) == len(sheet.columns)
            listed = None if only_counts else {name: name for name in numeric if not is_total(name)}
            return Shape(sheet, zone, areas, {sheet.path.stem: numeric}, {"columns": listed}, wide=True)
        if not _COUNT.fullmatch(count):
            raise InputError(f"its one figure, '{count}', is not named as a count")
        return Shape(sheet, zone, areas, {}, {"cells": {count: "true"}})
    # Of a column of codes and its twin of labels, the labels are tried first.
    twins: dict[str, list[str]] = {}
    for name in (*text, *(name for name in numeric if name != count)):
        known = next((known for known in twins if determines(sheet, known, name)), None)
        twins.setdefault(known or name, []).extend([name] if known else [])
    if not twins:
        raise InputError(f"'{zone}' repeats, and no other column tells its rows apart")
    return Shape(sheet, zone, areas, {name: _labels(sheet, name) for name in twins}, {"count": count}, twins=twins)
