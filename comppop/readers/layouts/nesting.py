"""Which lines are subtotals of which, where the headings do not say, and which headings are variables."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from comppop.expressions.bands import Band, numbers_in
from comppop.readers.layouts.grid import Headings

_NOT_A_COUNT = re.compile(
    r"^(median|mean|average|aggregate|percent(age)?|prevalence|per capita|gini)\b"
    r"|\b(density|hectares|(dependency|sex) ratio|(un)?employment rate)\b|\((%|percentage|\$|dollars|years)\)",
    re.IGNORECASE,
)
_SUBJECTS = (
    ("sex", r"^((fe)?males?|(wo)?men\+?)$"),
    ("age", r"^(?!.*\b(children|built|moved)\b).*(\baged? (under )?\d|\d years?\b)"),
    ("tenure", r"\b(own(ed|er|s)|rent(ed|er|s)?)\b"),
    ("size", r"\d.*\b(persons?|people)\b"),
)


def is_count(label: str) -> bool:
    return not _NOT_A_COUNT.search(label)


def subject(labels: Sequence[str], title: str) -> str:
    """A name for a variable that its file does not name."""
    for name, pattern in _SUBJECTS:
        if 2 * sum(bool(re.search(pattern, label, re.IGNORECASE)) for label in labels) > len(labels):
            return name
    if 2 * sum("$" in label for label in labels) > len(labels):
        return "income" if re.search(r"income|^[BC]19", title, re.IGNORECASE) else "amount"
    return "category"


def gap(total: np.ndarray, parts: np.ndarray, count: int, rounding: float) -> float:
    """How far the sum of `count` parts is from a total, where 1 is the most that `rounding` each figure explains."""
    gaps = (total - parts)[~np.isnan(total - parts)]
    if not len(gaps) or not np.nansum(total):
        return np.inf
    spread = max(np.sqrt(np.mean(gaps**2)), abs(gaps.sum()) / np.sqrt(len(gaps)) / 1.5)
    return float(spread / (rounding * np.sqrt(count + 1) + 1e-6))


def leading(total: np.ndarray, values: np.ndarray, lines: Sequence[int], rounding: float, last: bool = False) -> int:
    """How many of the first `lines` add up to a total, or 0. With `last`, trailing zeros are among them."""
    best, taken, parts = 1.0, 0, np.zeros(len(total))
    for count, line in enumerate(lines, 1):
        parts = parts + values[:, line]
        off = gap(total, parts, count, rounding)
        if (count > 1 and off < best) or (last and taken and off <= 1):
            best, taken = min(best, off), count
        elif np.nansum(parts - total) > 0 and off > 1 and count > 1:
            break
    return taken


def _inside(inner: Band | None, outer: Band | None) -> bool:
    return bool(inner and outer and inner != outer and outer.low <= inner.low and inner.high <= outer.high)


def by_sums(labels: Sequence[str], total: np.ndarray, values: np.ndarray, rounding: float) -> dict[int, Headings]:
    """The headings of lines in which each subtotal comes just before its parts. Empty if nothing adds up."""
    bands = [numbers_in(label) if " " in label else None for label in labels]
    roots: list[int] = []
    parts: dict[int, list[int]] = {}
    for line in reversed(range(len(labels))):
        taken = next((n for n, root in enumerate(roots) if not _inside(bands[root], bands[line])), len(roots))
        beside_a_band = roots and bands[line] and bands[roots[0]]
        if not taken and not beside_a_band and np.nansum(values[:, line]) > 8 * rounding * np.sqrt(len(total)):
            taken = leading(values[:, line], values, roots, rounding)
        # Bands that lie within a line but fall short of it are only remarks on it.
        whole = gap(values[:, line], values[:, roots[:taken]].sum(axis=1), taken, rounding) <= 1
        parts[line], roots = roots[: taken * whole], [line, *roots[taken:]]
    if not (taken := leading(total, values, roots, 1.5 * rounding, last=True)):
        return {line: (labels[line],) for line in range(leading(total, values, range(len(labels)), rounding, True))}
    found: dict[int, Headings] = {line: (labels[line],) for line in roots[:taken]}
    for line in range(len(labels)):
        found |= {part: (*found[line], labels[part]) for part in parts[line] if line in found}
    return dict(sorted(found.items()))


def by_bands(headings: Sequence[Headings]) -> dict[Headings, Headings | None]:
    """Bands move under a wider one that they fill. If they do not fill it, it stands for them, and they get None."""
    bands = {own: numbers_in(own[0]) if len(own) == 1 and " " in own[0] else None for own in headings}
    moved: dict[Headings, Headings | None] = {}
    if not all(band for own, band in bands.items() if own):
        return moved
    inner = {own: [other for other in bands if _inside(bands[other], band)] for own, band in bands.items()}
    for own in sorted(bands, key=lambda own: -len(inner[own])):
        finest = sorted(band for other in inner[own] if not inner[other] and (band := bands[other]))
        if finest and (band := bands[own]):
            joined = all(b.low - a.high <= 1 for a, b in pairwise(finest))
            filled = joined and finest[0].low <= max(band.low, 0) and finest[-1].high >= band.high - 1
            above = moved.get(own, own)
            moved |= {other: (*above, *other) if filled and above else None for other in inner[own]}
    return moved


def as_variables(leaves: Sequence[Headings]) -> list[list[str]]:
    """Each variable's label for each cell. An outer heading is a variable if the same lines recur under it."""
    distinct, variables = set(leaves), []
    while all(len(own) > 1 for own in distinct) and len({own[1:] for own in distinct}) < len(distinct):
        variables.append([own[0] for own in leaves])
        leaves = [own[1:] for own in leaves]
        distinct = set(leaves)
    ends = [own[-1] for own in distinct]
    return [*variables, [own[-1] if ends.count(own[-1]) == 1 else ": ".join(own) for own in leaves]]
