"""The log of a year's events, and the books that are kept from it."""

from collections import Counter

import numpy as np
import pandas as pd

IDS = ("person_id", "household_id", "dwelling_id", "other_id")
# For each level, the events that add units to it and those that take units away, with their columns in the summary.
BOOKS = {
    "persons": {"birth": "births", "death": "deaths", "in-migration": "persons_in", "out-migration": "persons_out"},
    "households": {
        "household formed": "households_formed",
        "household dissolved": "households_dissolved",
        "household arrived": "households_in",
        "household left": "households_out",
    },
    "dwellings": {"built": "built", "demolished": "demolished", "split off": "split_off", "combined": "combined"},
}


class Journal:
    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self._parts: list[tuple[str, int, dict[str, np.ndarray]]] = []

    def add(self, event: str, size: int, columns: dict[str, np.ndarray]) -> None:
        """Ids and the positions `zone` and `from_zone` are -1, or absent, where there is none."""
        self.counts[event] += size
        self._parts.append((event, size, columns))

    def frame(self, year: int, zones: list[str]) -> pd.DataFrame:
        sizes, events = [size for _, size, _ in self._parts], sorted(self.counts)
        codes = np.repeat(np.array([events.index(event) for event, *_ in self._parts], np.int32), sizes)
        columns = {
            "year": np.full(len(codes), year),
            "event": pd.Categorical.from_codes(codes, pd.Index(events, dtype=object)),
        }
        for name in (*IDS, "zone", "from_zone"):
            values = np.concatenate(
                [np.zeros(0, np.int64), *(part.get(name, np.full(size, -1)) for _, size, part in self._parts)]
            )
            columns[name] = (
                pd.arrays.IntegerArray(values, values < 0)
                if name in IDS
                else pd.Categorical.from_codes(values, zones, validate=False)
            )
        return pd.DataFrame(columns, copy=False)
