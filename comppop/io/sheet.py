"""A file of rows, held as text until a caller says what each column is."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from comppop.errors import InputError, suggest
from comppop.expressions import find_name
from comppop.io.delimited import is_footnote
from comppop.io.numbers import decimal_marks, parse_numbers

# What people and statistical offices write for a number that is not known.
UNKNOWN_MARKS = frozenset(
    ("na", "n/a", "#n/a", "n.a.", "nan", "null", "none", "x", "(x)", "f", "c", "[c]", "[x]", "*", "**", "***", ":")
) | {".", "..", "...", "\u2026", "-", "--", "\u2013", "\u2014", "suppressed"}

_CODE = r"^(0\d|\d{16})"


@dataclass(frozen=True)
class Sheet:
    """Named columns of trimmed text, null where blank. `lines` is the line of the file that each row is on.

    `decimal` is the decimal mark if it is known; `separator` helps to judge it if not.
    """

    path: Path
    columns: dict[str, pa.DictionaryArray]
    lines: np.ndarray
    decimal: str | None = None
    separator: str = ","
    unit: str = "line"

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, name: str) -> str | None:
        """The column of that name, whatever its letter case."""
        return find_name(name, self.columns)

    def name(self, name: str) -> str:
        found = self.find(name)
        if found is None:
            raise InputError(f"there is no column '{name}'", suggest(name, self.columns), self.path, "header")
        return found

    def fault(self, row: int, column: str, problem: str, mend: str) -> InputError:
        return InputError(problem, mend, self.path, f"{self.unit} {self.lines[row]}, column '{column}'")

    def rows(self, kept: np.ndarray) -> "Sheet":
        if kept.all():
            return self
        columns = {name: column.filter(kept).cast(pa.string()) for name, column in self.columns.items()}
        return replace(self, columns={n: c.dictionary_encode() for n, c in columns.items()}, lines=self.lines[kept])

    def joined(self, other: "Sheet", key: str) -> "Sheet":
        """With the columns that only the other has, row for row by a key that both share."""
        ours, theirs = (pd.Index(np.asarray(sheet.text(key, required=True))) for sheet in (self, other))
        if theirs.has_duplicates or len(ours.difference(theirs)):
            raise InputError(f"it must have one row for each '{key}' of {self.path.name}", "Mend its rows.", other.path)
        more = {
            name: column.take(theirs.get_indexer(ours)) for name, column in other.columns.items() if not self.find(name)
        }
        return replace(self, columns=self.columns | more)

    def _codes(self, name: str) -> np.ndarray:
        return self.columns[self.name(name)].indices.fill_null(-1).to_numpy()

    def text(self, name: str, required: bool = False) -> pd.Categorical:
        """A column exactly as written, but for spaces at its ends."""
        codes = self._codes(name)
        if required and (codes < 0).any():
            raise self.fault(int(codes.argmin()), name, "this cell is blank", "Fill it in, or remove the row.")
        labels = pd.Index(self.columns[self.name(name)].dictionary.to_pandas())
        return pd.Categorical.from_codes(codes, labels, validate=False)

    def numbers(self, name: str) -> np.ndarray:
        """A column of numbers, with NaN where a cell is blank or marked unknown."""
        values, faulty = self._parse(name)
        if faulty.any():
            row = int(np.append(faulty, False)[self._codes(name)].argmax())
            mend = "Write a number, or 'x' if it is unknown. If the decimal mark was misjudged, set 'decimal'."
            mend += " If this is a second header, leave it out with 'select'." * (row == 0)
            raise self.fault(row, name, f"'{self.text(name)[row]}' is not a number", mend)
        return np.append(values, np.nan)[self._codes(name)]

    def typed(self, name: str, missing: Sequence[str] = ()) -> np.ndarray | pd.Categorical:
        """Numbers if every value is one, and otherwise text. Codes such as `007` stay text."""
        labels, codes = self.columns[self.name(name)].dictionary, self._codes(name)
        blank = pc.is_in(pc.utf8_lower(labels), pa.array([m.lower() for m in missing], pa.string()))
        blank = blank.to_numpy(zero_copy_only=False)
        if not pc.any(pc.match_substring_regex(labels.filter(~blank), _CODE)).as_py():
            values, faulty = self._parse(name)
            if not (faulty & ~blank).any() and (blank.all() or not np.isnan(values).all()):
                column = np.append(
                    np.where(blank | np.isin(values, parse_numbers(missing, ".")), np.nan, values), np.nan
                )
                column = column[codes]
                return column.astype(np.int64) if (np.abs(column) < 2**53).all() and not (column % 1).any() else column
        text = self.text(name)
        return text.remove_categories(text.categories[blank]) if blank.any() else text

    def _parse(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Each distinct text as a number, and whether it is neither a number nor a mark for unknown."""
        labels = self.columns[self.name(name)].dictionary
        dotted = self.decimal == "." or (self.decimal is None and self.separator != ";")
        plain = r"^-?\d{1,30}(\.\d+)?$" if dotted else r"^-?\d{1,30}$"
        if pc.all(pc.match_substring_regex(labels, plain), min_count=0).as_py():
            return labels.cast(pa.float64()).to_numpy(), np.zeros(len(labels), bool)
        texts = labels.to_pylist()
        unknown = np.array([text.casefold() in UNKNOWN_MARKS for text in texts])
        dot, comma = parse_numbers(texts, "."), parse_numbers(texts, ",")
        is_text = (np.isnan(dot) & np.isnan(comma) & ~unknown).any()
        differ = ~np.isclose(dot, comma, 0, 0, equal_nan=True)
        mark = self.decimal or ("." if is_text or not differ.any() else self._decimal(name, texts, differ))
        values = dot if mark == "." else comma
        return values, np.isnan(values) & ~unknown

    def _decimal(self, name: str, texts: list[str], differ: np.ndarray) -> str:
        """Judge the decimal mark by this column, then by the others, then by the separator."""
        marks = decimal_marks(texts)
        if not marks and self.separator == ",":
            return "."
        for column in self.columns.values() if not marks else ():
            others = column.dictionary[:2000].to_pylist()
            marks |= set() if any(t[0] == "0" and t[1:2].isdigit() for t in others) else decimal_marks(others)
        if len(marks) == 1:
            return marks.pop()
        label = int(differ.argmax())
        raise self.fault(
            int((self._codes(name) == label).argmax()),
            name,
            f"'{texts[label]}' could have a decimal mark or a thousands separator",
            'Set decimal = "." or decimal = "," beside the file\'s name in the spec.',
        )


def _columns(path: Path, header: Sequence[str], cells: Sequence[pa.Array]) -> dict[str, pa.DictionaryArray]:
    columns: dict[str, pa.DictionaryArray] = {}
    for position, (title, column) in enumerate(zip(header, cells, strict=True), 1):
        name, column = " ".join(title.split()), pc.utf8_trim_whitespace(column)
        column = pc.if_else(pc.equal(column, ""), None, column)
        if name in columns:
            raise InputError(f"two columns are called '{name}'", "Rename or remove one.", path, "header")
        if name or column.null_count < len(column):
            columns[name or f"column_{position}"] = column.dictionary_encode()
    return columns


def typed_sheet(path: Path, table: pa.Table, rows: int) -> Sheet:
    """From a file whose columns have types, and which has no titles or footnotes. Nested columns are not read."""
    plain = [
        n for n, kind in enumerate(table.schema.types) if not pa.types.is_nested(kind) and not pa.types.is_binary(kind)
    ]
    cells = [_as_text(table[n].combine_chunks()) for n in plain]
    return Sheet(
        path, _columns(path, [table.column_names[n] for n in plain], cells), np.arange(rows) + 1, ".", unit="row"
    )


def _as_text(column: pa.Array) -> pa.Array:
    """Whole numbers held as floats are written in full, so that a long code keeps its digits."""
    if not pa.types.is_floating(column.type):
        return column.cast(pa.string())
    whole = pc.and_(pc.equal(pc.floor(column), column), pc.less(pc.abs(column), 2.0**62))
    digits = pc.if_else(whole, column, None).cast(pa.int64(), safe=False).cast(pa.string())
    return pc.coalesce(digits, pc.if_else(pc.is_nan(column), None, column).cast(pa.string()))


def make_sheet(
    path: Path, header: Sequence[str], cells: Sequence[pa.Array], lines: np.ndarray, notes: list[str], **form: Any
) -> Sheet:
    """Trim the cells, and leave out blank rows, blank unnamed columns and footnotes."""
    columns = _columns(path, header, cells)
    filled = [column.is_valid().to_numpy(zero_copy_only=False) for column in columns.values()]
    kept = np.logical_or.reduce(filled) if filled else np.zeros(0, bool)
    if len(columns) > 1:
        first, beyond_first = next(iter(columns.values())), np.flatnonzero(np.logical_or.reduce(filled[1:]))
        under = range(beyond_first[-1] + 1 if len(beyond_first) else len(kept), len(kept))
        start = next((row for row in under if not kept[row] or is_footnote(first[row].as_py())), len(kept))
        if kept[start:].any():
            notes.append(f"{path.name}: the lines from {lines[start:][kept[start:]][0]} on were read as footnotes.")
            kept[start:] = False
    if not kept.any():
        raise InputError("there are no rows under the header", "Add the data.", path)
    return Sheet(path, columns, lines, **form).rows(kept)
