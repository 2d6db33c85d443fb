"""A table's own totals: a check on the cells that were read, and a bound on those that are suppressed."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from comppop.errors import MATERIAL_SHARE, Caution, InputError
from comppop.expressions import fold
from comppop.readers.sheet import Sheet
from comppop.readers.tables.count_columns import columns_of, companions
from comppop.readers.total_rows import is_plain_total, is_total

_NUMBERED = re.compile(r"(.+?)(\d{3,4})(\D{0,2})")
_US_TABLE = re.compile(r"[BC]\d{5}", re.IGNORECASE)
# The first line of a US profile or subject table is the total of its first topic only.
_MANY_TOPICS = re.compile(r"(DP|CP|S)\d", re.IGNORECASE)
_TOTAL_WORD = re.compile(r"(?<![a-z])tot(al)?(?![a-z])|^total|^all[ _]|^(population|pop|persons|households)$")
_MEND = "Look for a cell that is missing or counted twice. If the table covers only some units, say which in 'where'."


@dataclass(frozen=True)
class OwnTotal:
    """What the file says that the `cells` (positions) add up to in each area.

    A total that is not `sure` may count other units. A `part` is a subtotal, which may be so small that rounding is
    a large share of it.
    """

    name: str
    cells: np.ndarray
    values: np.ndarray
    sure: bool
    part: bool = False


@dataclass(frozen=True)
class Mismatch:
    """`over` is whether the cells exceed the total, which covering only some units cannot explain."""

    note: str
    over: bool


def total_column(sheet: Sheet, zone: str | None, cells: Sequence[str], counts: np.ndarray) -> list[OwnTotal]:
    """The column that a wide table's cells should add up to, among those that the spec does not use."""
    used = {name for cell in cells for name in columns_of(sheet, cell)}
    if len(used) < 2:
        return []
    families = {_family(name) for name in used}
    family = next(iter(families)) if len(families) == 1 else None
    found, beside = [], companions(sheet.columns)
    for name in (name for name in sheet.columns if name != zone and name not in used and name not in beside):
        numbered = _NUMBERED.fullmatch(name)
        kin = family is not None and _family(name) == family
        first = bool(kin and numbered and int(numbered[2]) <= 1)
        if first or (not kin and (is_total(name) or _TOTAL_WORD.search(fold(name)))):
            with suppress(InputError):
                values = sheet.numbers(name)
                sure = is_plain_total(name) or (first and bool(_US_TABLE.match(name)))
                if sure or not first or np.nansum(values) >= np.nansum(counts, axis=0).max():
                    sure = sure or (first and bool(re.search(r"_E?0+1E?$", name)))
                    found.append(OwnTotal(f"'{name}'", np.arange(len(cells)), values, sure))
    found = [total for total in found if _agrees(total, counts)] or [total for total in found if total.sure] or found
    return sorted(found, key=lambda total: np.nansum(np.abs(total.values - counts.sum(axis=1))))[:1]


def _family(name: str) -> tuple[str, str] | None:
    numbered = _NUMBERED.fullmatch(name)
    return (numbered[1], numbered[3]) if numbered and not _MANY_TOPICS.match(name) else None


def total_cells(cells: Sequence[str], labels: pd.DataFrame, counts: np.ndarray, long: bool) -> list[OwnTotal]:
    """The cells labelled as totals, each with the cells that share its other labels. The widest come first."""
    totals = [{label for label in labels[name].unique() if is_total(label)} for name in labels]
    totals = [own if len(own) < labels[name].nunique() else set() for own, name in zip(totals, labels, strict=True)]
    if not any(totals):
        return []
    summed = np.column_stack([labels[name].isin(own) for name, own in zip(labels, totals, strict=True)])
    codes, plain, found = np.column_stack([labels[name].factorize()[0] for name in labels]), ~summed.any(axis=1), []
    for cell in np.flatnonzero(~plain).tolist():
        words = [(labels.iat[cell, n], totals[n]) for n in np.flatnonzero(summed[cell])]
        members = np.flatnonzero(plain & ((codes == codes[cell]) | summed[cell]).all(axis=1))
        if len(members) and all(is_plain_total(word) or len(others) == 1 for word, others in words):
            # In a long table, an area with no row for the total shows a zero.
            values = np.where(long & (counts[:, cell] == 0), np.nan, counts[:, cell])
            found.append(OwnTotal(f"'{cells[cell]}'", members, values, all(is_plain_total(word) for word, _ in words)))
    return sorted(found, key=lambda total: -len(total.cells))


def _rounding(total: OwnTotal, counts: np.ndarray) -> float:
    """How far apart rounding alone can put a total and its cells. Some offices round at random to fives."""
    in_fives = not (np.nan_to_num(counts[:, total.cells]) % 5).any() and not (np.nan_to_num(total.values) % 5).any()
    return (len(total.cells) + 1) * (4 if in_fives else 0.5)


def _agrees(total: OwnTotal, counts: np.ndarray) -> bool:
    """Whether the areas with no unknown count bear the total out."""
    gaps = counts[:, total.cells].sum(axis=1) - total.values
    known = ~np.isnan(gaps)
    whole = total.values[known].sum()
    close = (np.abs(gaps[known]) <= _rounding(total, counts)).all()
    return bool(whole > 0 and close and abs(gaps[known].sum()) <= MATERIAL_SHARE * whole)


def mismatches(
    totals: Sequence[OwnTotal], counts: np.ndarray, areas: Sequence[str], file: str, mend: str = _MEND
) -> Iterator[Mismatch]:
    """Where some counts are unknown, the rest can only be too many."""
    for total in totals:
        used, stated = np.nansum(counts[:, total.cells], axis=1), total.values
        compared = ~np.isnan(counts[:, total.cells].sum(axis=1) - stated) | (used > stated)
        gaps = np.where(compared, used - stated, 0)
        ours, theirs = used[compared].sum(), stated[compared].sum()
        if np.abs(gaps).max() <= 0.5 or not (total.sure or theirs / 2 <= ours <= theirs * 2):
            continue
        note = f"{file}: the cells used add up to {ours:,.10g}, but its own total ({total.name}) is {theirs:,.10g}."
        rounded = _agrees(total, counts) and np.abs(gaps).max() <= _rounding(total, counts)
        if total.part and np.abs(gaps).max() <= _rounding(total, counts):
            continue
        if not rounded:
            worst = int(np.abs(gaps).argmax())
            note = Caution(
                f"{note} The gap is widest in '{areas[worst]}': "
                f"{used[worst]:,.10g} against {stated[worst]:,.10g}. {mend}"
            )
        yield Mismatch(note, bool(gaps.max() > _rounding(total, counts) or (ours > theirs and not rounded)))


def bounded(totals: Sequence[OwnTotal], counts: np.ndarray, whole: bool) -> tuple[np.ndarray, np.ndarray | None]:
    """The counts with each unknown one that a total settles, and the widest total that can be trusted.

    A total is trusted if the fully known areas bear it out or, with none such, if the table is meant to be `whole`.
    """
    trusted = [
        total
        for total in totals
        if _agrees(total, counts)
        or (whole and total.sure and not np.nansum(counts[:, total.cells].sum(axis=1) + total.values))
    ]
    counts = counts.copy()
    for total in (*reversed(trusted), *trusted) if np.isnan(counts).any() else ():
        part = counts[:, total.cells]
        unknown, left = np.isnan(part), total.values - np.nansum(part, axis=1)
        settled = (unknown.sum(axis=1) == 1) | (left <= 0)
        counts[:, total.cells] = np.where(unknown & settled[:, None], np.maximum(left, 0)[:, None], part)
    parts = np.unique(np.concatenate([total.cells for total in totals])) if totals else ()
    if not trusted or len(trusted[0].cells) < len(parts):
        return counts, None
    return counts, np.maximum(trusted[0].values, np.nansum(counts[:, trusted[0].cells], axis=1))
