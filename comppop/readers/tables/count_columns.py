"""Which columns of a table hold counts, and the counts in one column, a run of them, or an expression."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from comppop.errors import Caution, listing, located
from comppop.expressions import evaluate_numbers, fold, names, parse
from comppop.readers.numbers import parse_numbers
from comppop.readers.sheet import UNKNOWN_MARKS, Sheet

_COMPOUND = re.compile(r"\w\.\.\w| [-+*/] ")
# A figure, perhaps with a letter typed for a digit, or what a spreadsheet shows for a failed formula.
_FIGURE = re.compile(r"[\W\dOol]*\d[\W\dOol]*$|#[A-Z/0]+[!?]$")
_MARGIN = re.compile(r"margins?[ _.]of[ _.]error|(?<![a-z])(moe|std[ _.]?err(or)?)(?![a-z])|standard[ _.]error", re.I)
_BESIDE = {
    "se",
    "cv",
    "ci",
    "lci",
    "uci",
    "margin",
    "error",
    "pct",
    "pc",
    "perc",
    "percent",
    "percentage",
    "share",
    "%",
}
_ESTIMATE = {"e", "est", "estimate", "count", "n", "no", "number", "total"}
# A code for a margin, a percentage or an annotation, and the code of its estimate.
_TWINS = (
    (r"(?<=[\da-z_.])(?:P?MA?|PEA?|EA)$", "E"),
    (r"(?<=[\d_.])(?:p?ma?|pea?|ea)$", "e"),
    (r"(?<=[\d_])M(?=\d+$)", "E"),
    (r"(?<=[\d_])m(?=\d+$)", "e"),
    (r"^HD02(?=_)", "HD01"),
)


def is_compound(text: str) -> bool:
    return bool(_COMPOUND.search(text))


def companions(columns: Collection[str]) -> set[str]:
    """The columns that describe a count beside them: margins of error, percentages and annotations."""
    words = {name: re.findall(r"[^\W_]+|[%+<>]", fold(name)) for name in columns}
    stems = {name: tuple(w for w in own if w not in _BESIDE and w not in _ESTIMATE) for name, own in words.items()}
    marks = {name: sum(word in _BESIDE for word in own) for name, own in words.items()}
    fewest: dict[tuple[str, ...], int] = {}
    for name, stem in stems.items():
        fewest[stem] = min(marks[name], fewest.get(stem, marks[name]))
    return {
        name
        for name in columns
        if _MARGIN.search(name)
        or (stems[name] and marks[name] > fewest[stems[name]])
        or any((twin := re.sub(code, estimate, name)) != name and twin in words for code, estimate in _TWINS)
    }


def holds_text(sheet: Sheet, name: str) -> bool:
    """Whether a column has entries, and none of them could be meant as a count."""
    texts = sheet.text(name).categories
    if not len(texts) or any(_FIGURE.match(text) or fold(text) in UNKNOWN_MARKS for text in texts):
        return False
    return all(np.isnan(parse_numbers(texts, mark)).all() for mark in ".,")


def _between(sheet: Sheet, text: str) -> list[str]:
    order = list(sheet.columns)
    first, last = sorted(order.index(sheet.name(name.strip())) for name in text.split("..", 1))
    return order[first : last + 1]


def _form(name: str) -> str:
    return re.sub(r"\d+", "#", name)


def columns_of(sheet: Sheet, text: str) -> list[str]:
    """The columns that a cell is made from. A run, `FIRST..LAST`, passes over the companions of its counts."""
    if sheet.find(text) or not is_compound(text):
        return [sheet.name(text)]
    if ".." not in text:
        with located(sheet.path, f"column '{text}'"):
            return [sheet.name(name.name) for name in names(parse(text))]
    run, beside = _between(sheet, text), companions(sheet.columns)
    if run[0] in beside and run[-1] in beside:
        return [name for name in run if name in beside and _form(name) in (_form(run[0]), _form(run[-1]))]
    return [name for name in run if name not in beside]


def cell_values(sheet: Sheet, text: str) -> np.ndarray:
    """A column, the sum of a run of columns, or an expression over columns."""
    if sheet.find(text) or not is_compound(text):
        return sheet.numbers(text)
    if ".." in text:
        return np.sum([sheet.numbers(name) for name in columns_of(sheet, text)], axis=0)
    with located(sheet.path, f"column '{text}'"):
        tree = parse(text)
        frame = pd.DataFrame({n.name: sheet.numbers(n.name) for n in names(tree)}, range(len(sheet)))
        return evaluate_numbers(tree, frame)


def notes_on_runs(sheet: Sheet, cells: Collection[str]) -> list[str]:
    """What the runs passed over, and any that add up a second series of columns lying between those of the first."""
    notes: list[str] = []
    passed: list[str] = []
    for text in (cell for cell in cells if ".." in cell and is_compound(cell) and not sheet.find(cell)):
        run = columns_of(sheet, text)
        passed += [name for name in _between(sheet, text) if name not in run]
        figures = {tuple(re.findall(r"\d+", name)) for name in run if _form(name) == _form(run[0])}
        odd = [n for n in run if _form(n) != _form(run[0]) and tuple(re.findall(r"\d+", n)) in figures - {()}]
        if odd and _form(run[0]) == _form(run[-1]):
            amount = np.nansum([sheet.numbers(name) for name in odd])
            notes.append(
                Caution(
                    f"{sheet.path.name}: the run '{text}' also adds up {listing(odd, 3)}, which hold {amount:,.10g} "
                    "and are named unlike its ends. Write the cell as 'A + B' to say which columns are meant."
                )
            )
    if passed:
        notes.append(f"{sheet.path.name}: {listing(passed, 3)} are margins or percentages, and were not added up.")
    return notes
