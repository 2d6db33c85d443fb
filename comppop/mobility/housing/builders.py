"""New buildings. Builders answer last year's vacancy and prices, with a lag and a limit."""

import numpy as np
import pandas as pd

from comppop.agents.columns.kernels import sums_by
from comppop.agents.columns.meanings import OWNED
from comppop.agents.scope import derived
from comppop.agents.state import State
from comppop.mobility.cells import tenure_of
from comppop.mobility.housing.sites import place
from comppop.mobility.housing.tenure import on_market
from comppop.mobility.market import Market


def copy_buildings(
    state: State, models: np.ndarray, sites: np.ndarray, purpose: str, most: int | None = None
) -> np.ndarray:
    """A new copy of each model building with its dwellings, near the building in `sites`. Gives the dwellings."""
    buildings, dwellings = state.buildings, state.dwellings
    if not len(models):
        return models
    wanted = np.zeros(buildings.size, bool)
    wanted[models] = True
    own = dwellings.living(wanted[dwellings["_up"]])
    pairs = pd.DataFrame({"model": models, "copy": np.arange(len(models))}).merge(
        pd.DataFrame({"model": dwellings["_up"][own], "row": own})
    )
    copy, originals = pairs.sort_values(["copy", "row"])[["copy", "row"]].to_numpy()[:most].T
    new = state.add("buildings", buildings["_id"][models], purpose, models)
    buildings["_zone"][new], buildings["year_built"][new] = buildings["_zone"][sites], state.year
    homes = state.add("dwellings", dwellings["_id"][originals], purpose, originals)
    dwellings.attach(homes, new[copy])
    dwellings["_zone"][homes] = buildings["_zone"][new[copy]]
    dwellings["condition"][homes], dwellings["running_cost"][homes], dwellings["condemned"][homes] = 1, 1, False
    if "seasonal" in dwellings:
        dwellings["seasonal"][homes] = False
    place(state, new, sites, purpose)
    state.log("built", "dwellings", homes)
    return homes


def _due(market: Market, stock: np.ndarray) -> np.ndarray:
    """Place this year's orders, by tenure, and give those that are finished now."""
    state, figures, memory = market.state, market.state.figures, market.state.memory
    households = np.bincount(tenure_of(state, state.households.living()), minlength=2)
    expected = np.array(memory.get("expected_growth", market.rates.anchor.growth))
    if "households_before" in memory:
        grown = (households - memory["households_before"]) / np.maximum(households, 1)
        expected += figures["builders_learning"] * (grown - expected)
    memory["expected_growth"], memory["households_before"] = expected.tolist(), households.tolist()
    dearness = np.log([figures["price_level"], figures["rent_level"]])
    share = (
        np.maximum(expected, memory.get("planned_growth", -np.inf))
        + memory.get("lost_share", 0.0)
        + figures["supply_elasticity"] * dearness
    )
    share += figures["supply_response"] * np.array(memory.get("shortage", [0, 0]))
    orders = np.clip(share, 0, figures["building_limit"]) * stock
    # What was ordered before the base year is taken to be like the first year's orders.
    lag, under_way = int(figures["building_lag"]), memory.get("under_way")
    under_way = [*([orders.tolist()] * lag if under_way is None else under_way), orders.tolist()]
    finished, memory["under_way"] = under_way[: max(len(under_way) - lag, 0)], under_way[max(len(under_way) - lag, 0) :]
    return np.sum([[0.0, 0.0], *finished], axis=0)


def construction(market: Market) -> None:
    """What is due is built as copies of buildings where land is free."""
    state, buildings, dwellings = market.state, market.state.buildings, market.state.dwellings
    land, owned = state.zones["free_land"], state.meanings.read(dwellings, "tenure") == OWNED
    # What a scenario has built this year is neither a model nor part of the stock that builders know.
    usable = on_market(state) & ~state.is_new("dwellings")
    homes = np.array([sums_by(dwellings["_up"], usable & test, buildings.size) for test in (owned, ~owned)])
    due, size = _due(market, homes.sum(axis=1)), derived(state, "buildings", "dwelling_count")
    rows = buildings.living((homes[0] + homes[1] > 0) & (size <= land[buildings["_zone"]]))
    zone, size, homes = buildings["_zone"][rows], size[rows], homes[:, rows]
    weight = market.rates.of("construction", "buildings", rows) * land[zone] / np.bincount(zone, size)[zone]
    chances = weight / size * ((np.maximum(due, 1e-9) / np.maximum(homes @ weight, 1e-9)) @ homes)
    chosen = market.rates.happens("construction", "buildings", rows, chances)
    rows, zone, size = rows[chosen], zone[chosen], size[chosen]
    fits = pd.Series(size).groupby(zone).cumsum().to_numpy() <= land[zone]
    land -= np.bincount(zone[fits], size[fits], len(land))
    copy_buildings(state, rows[fits], rows[fits], "construction")
