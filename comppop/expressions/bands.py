"""Category labels that stand for numbers: `0-4`, `85+`, `4 - 5 persons`, `Under $10000`."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from comppop.errors import InputError


class Band(NamedTuple):
    """A closed range. An open end such as `under 10` is held as the nearest float inside it."""

    low: float
    high: float


_NUMBER = re.compile(r"(-?)(\d{1,3}(?:[, ]\d{3})+(?!\d)(?:\.\d+)?|\d+(?:\.\d+)?)(k\b)?")
# What a spreadsheet makes of a label such as 5-9 or 10-14.
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
DATE = re.compile(rf"\d+[-/]\d+[-/]\d+|\d[-. ]+{_MONTH}\b|\b{_MONTH}[-. ]+\d", re.IGNORECASE)
# 10.000 may be ten or ten thousand.
DOTTED = re.compile(r"(?<![\d.])[1-9]\d{0,2}\.\d{3}(?!\d)")
_PHRASES = (
    (r"\b(?:y|o|ou|et|e|und|oder|en|of) (?:m[aá]s|mais|plus|più|oltre|mehr|älter|meer|ouder)\b|\+$", " plus "),
    (r"\b(?:y|o|ou|et|e|und|oder) (?:menos|moins|meno|weniger|jünger)\b", " minus "),
    (r"\b(?:menos de|menores de|moins de|meno di|unter|lt)\b", " under "),
    (r"\b(?:m[aá]s de|mais de|plus de|più di|über|gt)\b", " over "),
    (r"\bge\b", " atleast "),
    (r"(?<=# )(?:ans |años |anos )?(?:à|a|bis|tot)\b", " to "),
    (r"^# ?-$", "# plus"),
    (r"\b(?:up to|at most|no more than)\b|<=|≤", " atmost "),
    (r"\bat least\b|>=|≥", " atleast "),
    (r"\b(?:or|and) (?:more|over|older|above|up|greater|higher|later)\b(?! than)|\bplus\b|\+", " plus "),
    (r"\b(?:or|and) (?:less|fewer|under|younger|below|lower|earlier)\b(?! than| *#)", " minus "),
    (r"\b(?:less than|fewer than|younger than|below|before)\b|<", " under "),
    (r"\b(?:more than|greater than|older than|above|after)\b|>", " over "),
    (r"\b(?:through|and|but)\b|\.\.|-", " to "),
)
_KEPT = {"#", "to", "under", "over", "plus", "minus", "atmost", "atleast", "not", "no", "or"}
_NUMBER_WORDS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")
# The only words that may run straight into a number, and the only single letters that may follow one.
_JOINED = re.compile(r"(?:age[ds]?|years?|yrs?|[ayk])?(?:to|and|or|bis|tot)?(?:under|over|lt|gt|ge|from|upto)?")
_UNITS = "kyaph"


@lru_cache(maxsize=4096)
def parse_band(label: str) -> Band | None:
    """The range of numbers that a label stands for, or None if it is plain text or a code, such as `m25to34`."""
    text = label.casefold()
    if not all(map(_JOINED.fullmatch, re.findall(r"[a-z]+(?=\d)", text))):
        return None
    if any(letter not in _UNITS for letter in re.findall(r"\d([a-z])\b", text)):
        return None
    return numbers_in(label)


@lru_cache(maxsize=4096)
def numbers_in(label: str) -> Band | None:
    """As `parse_band`, for a label that is known to describe numbers. There `size3` is 3."""
    if DATE.search(label) or (DOTTED.search(label) and not DOTTED.fullmatch(label.lstrip("-"))):
        return None
    text = re.sub("[\u2010-\u2015\u2212]", "-", " ".join(label.casefold().split()))
    text = re.sub(r"[$£€¥]", "", text)
    text = re.sub(r"\b(" + "|".join(_NUMBER_WORDS) + r")\b", lambda m: str(_NUMBER_WORDS.index(m[1])), text)
    text = re.sub(r"(?<=\d)_(?=\d)|(?<=[\dk]) ?- ?(?=-?\d)", " to ", text)
    text = re.sub(r"_|(?<=\w)-(?=[a-z])|(?<=[a-z])-(?=\d)", " ", text)
    if re.search(r"\d(?:m|bn)\b|\b(?:thousand|million|billion)\b", text):
        return None
    numbers = [
        float(sign + re.sub("[, ]", "", digits)) * (1000 if k else 1) for sign, digits, k in _NUMBER.findall(text)
    ]
    text = _NUMBER.sub(" # ", text)
    text = " ".join(text.split())
    for phrase, word in _PHRASES:
        text = re.sub(phrase, word, text)
    shape = " ".join(word for word in re.findall(r"#|[a-z]+", text) if word in _KEPT)
    return _band(shape, numbers)


def _band(shape: str, numbers: list[float]) -> Band | None:
    if not numbers or numbers[0] > numbers[-1]:
        return None
    first, last = numbers[0], numbers[-1]
    above, below = math.nextafter(first, math.inf), math.nextafter(last, -math.inf)
    match shape:
        case "#" | "# to #":
            return Band(first, last)
        case "# or #" if last == first + 1:
            return Band(first, last)
        case "# to under #" | "# under #":
            return Band(first, below)
        case "over # to #" | "over # atmost #":
            return Band(above, last)
        case "# plus" | "atleast #":
            return Band(first, math.inf)
        case "over #":
            return Band(above, math.inf)
        case "# minus" | "atmost #":
            return Band(-math.inf, last)
        case "under #":
            return Band(-math.inf, below)
    return None


def require_band(label: str) -> Band:
    """As `numbers_in`, but a label that stands for no numbers is an error."""
    band = numbers_in(label)
    if band is None:
        raise InputError(f"'{label}' is not a band of numbers", "Write it like '3', '0-4', '85+' or 'under 10000'.")
    return band


def band_edges(bands: Sequence[Band]) -> np.ndarray:
    """The (low, high) of each of a set of bands, closing the gaps that whole-number labels leave.

    With `0-4` and `5-9`, 4.5 belongs to the first, as an age does. A band never grows into another.
    """
    edges = np.array(bands, np.float64).reshape(-1, 2)
    for row, band in zip(edges, bands, strict=True):
        if band.high.is_integer():
            following = min((b.low for b in bands if b.high > band.high), default=math.inf)
            row[1] = max(band.high, math.nextafter(min(band.high + 1, following), -math.inf))
    return edges
