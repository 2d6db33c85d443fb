"""Numbers, names and intervals as a report writes them."""

from typing import Any

import pandas as pd

# The bands of an age pyramid.
AGE_BANDS = [*(f"{age}-{age + 4}" for age in range(0, 85, 5)), "85+"]


def title(measure: str) -> str:
    return measure.replace("_", " ").capitalize()


def interval(row: Any, low: str = "low", high: str = "high") -> str:
    return "" if pd.isna(row[low]) else f" (95%: {number(row[low])} to {number(row[high])})"


def number(value: float) -> str:
    return "" if pd.isna(value) else f"{value:,.0f}" if abs(value) >= 100 or value % 1 == 0 else f"{value:.3g}"
