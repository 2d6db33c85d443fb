"""A year in figures: for the city, and for each zone."""

import numpy as np
import pandas as pd

from comppop.agents.journal import BOOKS
from comppop.agents.meanings import ADULT, OWNED
from comppop.agents.state import State
from comppop.tabulation import ALL


def zone_figures(state: State, more: dict[str, np.ndarray]) -> pd.DataFrame:
    """A row for each zone, and then one for them all. The levels must be compact. `more` has counts by zone."""
    persons, zones = state.persons, state.zones.size
    of = {name: state.zone_of(name, np.arange(state.levels[name].size)) for name in BOOKS}

    def total(level: str, values: np.ndarray | None = None) -> np.ndarray:
        counts = np.bincount(of[level], values, zones)
        return np.append(counts, counts.sum())

    def mean(level: str, values: np.ndarray, among: np.ndarray | None = None) -> np.ndarray:
        known = ~np.isnan(values) if among is None else among
        return total(level, np.where(known, values, 0)) / total(level, known)

    with np.errstate(all="ignore"):
        figures = {name: total(name) for name in BOOKS}
        figures["household_size"] = figures["persons"] / figures["households"]
        figures["vacancy"] = 1 - figures["households"] / figures["dwellings"]
        if "tenure" in state.households:
            figures["owner_share"] = (
                total("households", state.meanings.read(state.households, "tenure") == OWNED) / figures["households"]
            )
        adult = persons["age"] >= ADULT if "age" in persons else True
        for level, name in (("persons", "age"), ("persons", "income"), ("dwellings", "value"), ("dwellings", "rent")):
            if name in state.levels[level] and (values := state.levels[level][name]).dtype == np.float64:
                figures[f"mean_{name}"] = mean(level, values, ~np.isnan(values) & (adult if name == "income" else True))
        if "moved_year" in persons and "age" in persons:
            moved, age = persons["moved_year"] == state.year, persons["age"]
            figures["moved_share"] = mean("persons", moved, age >= 1)
            known = moved & (age >= 1) & (persons["_home_before"] != -1)
            figures["moved_within_share"] = mean("persons", persons["_zone_before"] >= 0, known)
            if state.year - state.base_year >= 5:
                figures["five_year_stayers"] = mean("persons", ~(persons["moved_year"] > state.year - 5), age >= 5)
    figures |= {name: np.append(counts, counts.sum()) for name, counts in more.items()}
    return pd.DataFrame({"year": state.year, "zone": [*state.geographies["zone"].codes, ALL], **figures})


def books(state: State) -> dict[str, int]:
    kept = (*BOOKS.values(), {"forced out": "forced_out", "turned away": "turned_away"})
    return {column: state.journal.counts[event] for events in kept for event, column in events.items()}
