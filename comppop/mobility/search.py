"""Search: who looks for what, and who gets which dwelling."""

import numpy as np

from comppop.agents.meanings import OWNED, RENTED
from comppop.agents.scope import derived
from comppop.mobility.bidding import Offers, Seekers, bid
from comppop.mobility.market import EVENTS, Market
from comppop.streams import keyed_bits

TRAITS = ("type", "age", "condition", "amenities", "quality", "shopping_access", "school_access", "transport_access")
_IN_CACHE = 8192
_HOUSE, _CENTURY, _LEAST_INCOME = 2, 100, 0.2


def search(market: Market) -> None:
    state, rates, households, figures = market.state, market.rates, market.state.households, market.state.figures
    rows = households.living((households["event"] > EVENTS.index("none")) | (households["_up"] < 0))
    intensity = np.maximum(rates.of("search_intensity", "households", rows), households["_up"][rows] < 0)
    looks = (intensity * figures["choice_set"] + state.chance("looks", "households", rows)).astype(np.int64)
    rows, looks, intensity = rows[looks > 0], looks[looks > 0], intensity[looks > 0]
    if not len(rows):
        return
    buying, home = rates.happens("buying", "households", rows), households["_up"][rows]
    income = np.maximum(derived(state, "households", "income")[rows], _LEAST_INCOME * figures["median_income"])
    seekers = Seekers(
        home=home,
        zone=np.where(households["event"][rows] == EVENTS.index("arrival"), -1, households["_zone"][rows]),
        looks=looks,
        buying=buying.astype(np.int64),
        income=income,
        rooms=rates.of("rooms_wanted", "households", rows),
        inertia=np.where((home < 0) | state.dwellings["condemned"][home], -np.inf, figures["inertia"] / intensity),
        weights=np.column_stack(
            [rates.of(f"weight_{name}", "households", rows) for name in ("price", "rooms", *TRAITS)]
        ),
        seed=keyed_bits(households["_id"][rows], state.seed, "search", state.year),
    )
    found = bid(seekers, _offers(market), state.zones.size, int(figures["search_rounds"]), figures["local_search"])
    moved = found >= 0
    state.move(rows[moved], found[moved])
    state.meanings.write(households, "tenure", rows[moved], np.where(buying[moved], OWNED, RENTED))
    households["has_owned"][rows[moved & buying]] = True
    if "tenure" in state.dwellings:
        state.meanings.write(state.dwellings, "tenure", found[moved], np.where(buying[moved], OWNED, RENTED))
    state.log("household moved", "households", rows[moved], other_id=state.ids("dwellings", home[moved]))
    state.remove(state.members(rates.draw("failed_search_out_migration", "households", rows[~moved])), "out-migration")


def _offers(market: Market) -> Offers:
    state, dwellings, figures = market.state, market.state.dwellings, market.state.figures
    house = derived(state, "buildings", "dwelling_count") <= _HOUSE
    age = np.nan_to_num(np.clip(state.year - state.buildings["year_built"], 0, _CENTURY) / _CENTURY, nan=0.5)
    of_buildings, of_zones = np.column_stack([house, -age]), _zone_traits(market)
    features = np.empty((dwellings.size, 3 + len(TRAITS)), np.float32)
    for start in range(0, dwellings.size, _IN_CACHE):
        rows = slice(start, start + _IN_CACHE)
        part, running = features[rows], dwellings["running_cost"][rows]
        part[:, 0] = dwellings["rent"][rows] * 12 * running
        part[:, 1] = dwellings["value"][rows] * (figures["interest_rate"] + figures["upkeep"]) * running
        part[:, 2], part[:, 3:5] = dwellings["rooms"][rows], of_buildings[dwellings["_up"][rows]]
        part[:, 5] = dwellings["condition"][rows]
        part[:, 6] = np.nan_to_num(dwellings["amenities"][rows]) if "amenities" in dwellings else 0
        part[:, 7:] = of_zones[dwellings["_zone"][rows]]
    usable = dwellings["_alive"] & ~dwellings["condemned"]
    return Offers(dwellings["_zone"], usable, usable & derived(state, "dwellings", "vacant"), features)


def _zone_traits(market: Market) -> np.ndarray:
    """In standard deviations. Where no quality is given, it is the households' mean income."""
    state, zones = market.state, market.state.zones
    homes = state.households.living(state.households["_up"] >= 0)
    zone, traits = state.households["_zone"][homes], np.zeros((zones.size, len(TRAITS[4:])))
    incomes, counts = (np.bincount(zone, w, zones.size) for w in (derived(state, "households", "income")[homes], None))
    for column, name in enumerate(TRAITS[4:]):
        if name in zones or name == "quality":
            values = zones[name] if name in zones else incomes / np.where(counts > 0, counts, np.nan)
            traits[:, column] = np.nan_to_num((values - np.nanmean(values)) / max(np.nanstd(values), 1e-9)).clip(-2, 2)
    return traits
