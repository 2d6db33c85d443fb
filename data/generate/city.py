"""The published city totals and the meaning of their labels."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

DATA = Path(__file__).resolve().parent.parent
MARRIED = "Legally married (and not separated)"

City = dict[str, pd.Series]


def read_city() -> City:
    """Return each table's non-zero counts, indexed by its labels in file order."""
    city = {}
    for path in sorted((DATA / "hamilton-1996").glob("*.csv")):
        table = pd.read_csv(path)
        city[path.stem] = table[table["count"] > 0].set_index(list(table.columns[:-1]))["count"]
    return city


def bounds(label: str) -> tuple[float, float]:
    """Return the least and greatest whole value of an age or income band; an open band ends at infinity."""
    numbers = [int(number) for number in re.findall(r"\d+", label)]
    if not numbers:
        return 0, 0
    if label.startswith("Under"):
        return 1, numbers[0] - 1
    return numbers[0], numbers[1] if len(numbers) > 1 else np.inf


def midpoints(labels: Iterable[str]) -> np.ndarray:
    """Return a typical income for each band, taking an open band at 1.35 times its floor."""
    return np.array([1.35 * low if np.isinf(high) else (low + high) / 2 for low, high in map(bounds, labels)])
