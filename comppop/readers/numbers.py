"""Text to numbers, with decimal commas and thousands separators."""

import re
from collections.abc import Iterable

import numpy as np

_SPACES = "[ \u00a0\u202f\u2009'\u2019]"
_FORMS = {
    decimal: re.compile(
        rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:[{thousands}]\d{{3}})+|[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"
        rf"|[1-9]\d{{0,2}}(?:{_SPACES}\d{{3}})+|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d{{1,2}})?",
        re.ASCII,
    )
    for decimal, thousands in ((".", ","), (",", "."))
}


def _plain(text: str) -> str:
    """Without a currency sign, and with an ordinary minus."""
    text = re.sub(r"^(-?)[$£€]\s?|\s?[$£€]$", r"\1", text.replace("\u2212", "-"))
    return (
        f"-{text[1:-1].lstrip('$£€')}" if text[:1] == "(" and text[-1:] == ")" and re.search("[$£€.,]", text) else text
    )


def parse_numbers(texts: Iterable[str], decimal: str) -> np.ndarray:
    """Each text as a number, or NaN if it is not one under that decimal mark."""
    form, grouping = _FORMS[decimal], re.compile(f"[{',' if decimal == '.' else '.'}]|{_SPACES}")
    plain = map(_plain, texts)
    return np.array([float(grouping.sub("", t).replace(",", ".")) if form.fullmatch(t) else np.nan for t in plain])


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks that some text proves: `1,5` proves a comma, but `1,500` proves nothing."""
    marked = (_plain(text) for text in texts if "." in text or "," in text)
    fits = ({decimal for decimal, form in _FORMS.items() if form.fullmatch(text)} for text in marked)
    return {marks.pop() for marks in fits if len(marks) == 1}
