"""Tell a total from a category, and a row of totals from a record."""

from collections.abc import Collection, Iterator

import numpy as np
import pyarrow.compute as pc

from comppop.errors import Caution, InputError, listing
from comppop.expressions import fold
from comppop.readers.sheet import Sheet

_PLAIN = ("total", "totals", "grand total", "insgesamt", "gesamt", "totale", "totaal", "totalt", "ogółem", "razem")
TOTALS = (*_PLAIN, "all", "sum", "subtotal", "ensemble")
_EVERYONE = ("all categories", "all ages", "both sexes")
_TOTAL_ROW = rf"^\W*((sub-? ?)?({'|'.join(_PLAIN)})([ :(].*)?|.+ total)\W*$"
_SUMMARY_ROW = r"^(all( .*)?|sum|summe|suma|somme|ensemble|overall|mean|average|median|count|min|max)\W*$"
_MOST_SUMMARIES = 6


def is_total(label: str) -> bool:
    """For labels. It takes more than `TOTALS`, which also screens area codes, because `T` can be a real zone."""
    text = fold(label).rstrip(":")
    return text in (*TOTALS, "t", "_t") or text.startswith(("total ", "total:", *_EVERYONE))


def is_plain_total(label: str) -> bool:
    """Whether a label can hardly be anything but the total of the whole table."""
    text = fold(label).rstrip(":")
    return text in (*_PLAIN, "_t") or text.startswith(_EVERYONE)


def without_summaries(sheet: Sheet, keys: Collection[str], tests: str, notes: list[str], records: bool) -> Sheet:
    """Leave out the rows of totals or means in a file whose rows are units, zones or rates.

    `keys` are columns that hold no categories. A label that the spec's own `tests` quote is left to them.
    """
    labelled = dict(_labelled(sheet, {sheet.find(key) for key in keys}, notes if records else []))
    quoted = fold(tests).replace('"', "'")
    found = {row: label for row, label in labelled.items() if f"'{fold(label)}'" not in quoted}
    if found and len(found) < len(sheet):
        where = f"{listing(dict.fromkeys(found.values()), 3)} ({sheet.unit} {sheet.lines[min(found)]})"
        notes.append(f"{sheet.path.name}: {where} was read as a total, and {len(found):,} such rows were left out.")
        return sheet.rows(~np.isin(np.arange(len(sheet)), list(found)))
    if records and not labelled and _ends_in_sums(sheet):
        notes.append(
            Caution(
                f"{sheet.path.name}: {sheet.unit} {sheet.lines[-1]} holds the sums of the {len(sheet) - 1:,} rows "
                "above it, and was left out as a total. If it is a record, move it up."
            )
        )
        return sheet.rows(np.arange(len(sheet)) < len(sheet) - 1)
    return sheet


def _matching(sheet: Sheet, name: str, pattern: str) -> np.ndarray:
    column = sheet.columns[name]
    hits = pc.match_substring_regex(column.dictionary, pattern, ignore_case=True)
    if not pc.any(hits).as_py():
        return np.zeros(0, np.int64)
    return np.flatnonzero(hits.take(column.indices).fill_null(False).to_numpy(zero_copy_only=False))


def _labelled(sheet: Sheet, keys: Collection[str | None], notes: list[str]) -> Iterator[tuple[int, str]]:
    """A word such as `Total` may be a category, so the row must also differ from the records in some way."""
    for position, name in enumerate(sheet.columns):
        rows = _matching(sheet, name, f"{_TOTAL_ROW}|{_SUMMARY_ROW}")
        if not len(rows) or 2 * len(rows) > len(sheet) + 1:
            continue
        totals = set(_matching(sheet, name, _TOTAL_ROW).tolist())
        at_ends = (rows == 0) | (rows >= len(sheet) - _MOST_SUMMARIES)
        leads = position == 0 or name in keys
        if not at_ends.all() and not (leads and totals):
            continue
        rest = sheet.rows(~np.isin(np.arange(len(sheet)), rows))
        among_numbers = _numbers(rest, name) is not None
        among_codes = name in keys or len(rest.columns[name].dictionary) == len(rest) > _MOST_SUMMARIES
        for row in rows.tolist():
            label, is_sum = sheet.columns[name][row].as_py(), row in totals
            if not is_sum and not at_ends.all():
                continue
            first = leads or not any(column[row].is_valid for column in list(sheet.columns.values())[:position])
            gaps = any(not c[row].is_valid and not rest.columns[n].null_count for n, c in sheet.columns.items())
            if is_sum:
                unlike = among_numbers or gaps or (among_codes and is_total(label))
            else:
                unlike = (among_numbers and (gaps or name in keys)) or (gaps and among_codes)
            telling = len(rows) == 1 and ((is_sum and first) or len(rest) > 2)
            if (first and unlike) or (telling and any(_sums(sheet, row, rest))):
                yield row, label
            elif first and len(rows) == 1 and row == len(sheet) - 1 and is_plain_total(label):
                notes.append(
                    Caution(
                        f"{sheet.path.name}: {sheet.unit} {sheet.lines[row]} says '{label}', and was read as 1 of "
                        f"{len(sheet):,} records. If it is a total, remove it."
                    )
                )


def _numbers(sheet: Sheet, name: str) -> np.ndarray | None:
    try:
        values = sheet.numbers(name)
    except InputError:
        return None
    return None if np.isnan(values).all() else values


def _sums(sheet: Sheet, row: int, rest: Sheet) -> list[bool]:
    """For each figure in the row, whether it is the sum of several others in its column."""
    own, found = sheet.rows(np.arange(len(sheet)) == row), []
    for name in sheet.columns:
        if (figure := _numbers(own, name)) is not None and (others := _numbers(rest, name)) is not None:
            several = np.count_nonzero(np.nan_to_num(others)) > 1
            found.append(bool(several and np.isclose(figure[0], np.nansum(others), rtol=1e-4)))
    return found


def _ends_in_sums(sheet: Sheet) -> bool:
    """Whether the last row has only sums, under a blank or a name of any kind."""
    last, name = len(sheet) - 1, next(iter(sheet.columns))
    column = sheet.columns[name]
    if last < 3 or column.null_count > (not column[last].is_valid):
        return False
    if column[last].is_valid:
        text = column[last].as_py()
        if any(c.isdigit() for c in text) or pc.sum(pc.equal(column.indices, column.indices[last])).as_py() > 1:
            return False
    rest = sheet.rows(np.arange(len(sheet)) < last)
    sums = _sums(sheet, last, rest)
    unlike = not column[last].is_valid or _numbers(rest, name) is not None
    return bool(sums) and all(sums) and (unlike or len(sums) > 1)
