"""Households that come to the city and leave it, and the wish to move for no other reason."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from comppop.mobility.cells import cells_of, shifted
from comppop.mobility.market import EVENTS, Market

# In place of the id of last year's dwelling, for someone who lived outside the city.
ELSEWHERE = -2
_MOST_RESTLESS = 0.9


def _restless(market: Market, rows: np.ndarray, *events: str) -> list[np.ndarray]:
    """The chances of each event, moved towards the households that move often. Each cell's sum is as declared."""
    state, own = market.state, market.state.households["restlessness"]
    new = rows[np.isnan(own[rows])]
    own[new] = ndtri(state.chance("restlessness", "households", new).clip(1e-3, 1 - 1e-3))
    relative, cells = np.exp(state.figures["mobility_spread"] * own[rows]), cells_of(state, "households", rows)
    return [shifted(market.rates.of(event, "households", rows), relative, cells, _MOST_RESTLESS) for event in events]


def demand_change(market: Market) -> None:
    households = market.state.households
    calm = households.living(households["event"] < EVENTS.index("demand change"))
    (chances,) = _restless(market, calm, "demand_change")
    market.unsettle(calm[market.rates.happens("demand_change", "households", calm, chances)], "demand change")


def migration(market: Market) -> None:
    """A household that arrives is a copy of a resident one, so the rate is for each resident household."""
    state, rates, households = market.state, market.rates, market.state.households
    residents = households.living(households["_up"] >= 0)
    coming, going = _restless(market, residents, "in_migration", "out_migration")
    models = residents[
        rates.happens("in_migration", "households", residents, coming * market.strain("migration_response"))
    ]
    leaving = residents[rates.happens("out_migration", "households", residents, going)]
    arrive(market, models)
    state.remove(state.members(leaving), "out-migration")


def arrive(market: Market, models: np.ndarray, purpose: str = "arrival") -> np.ndarray:
    """A copy of each of these households, given once and in order, comes to look for a home near its model's."""
    state, persons, households = market.state, market.state.persons, market.state.households
    originals = state.members(models)
    homes = state.add("households", households["_id"][models], purpose, models)
    arrivals = state.add("persons", persons["_id"][originals], purpose, originals)
    persons.attach(arrivals, homes[np.searchsorted(models, persons["_up"][originals])])
    persons["_home_before"][arrivals] = ELSEWHERE
    persons["_zone_before"][arrivals] = persons["_came_from"][arrivals] = -1
    households["_unsettled"][homes] = True
    if "mother_id" in persons:
        mother = pd.Index(persons["_id"][originals].astype(np.float64)).get_indexer(persons["mother_id"][arrivals])
        persons["mother_id"][arrivals] = np.where(mother >= 0, persons["_id"][arrivals[mother]], np.nan)
    state.log("household arrived", "households", homes, zone=np.full(len(homes), -1))
    state.log("in-migration", "persons", arrivals, zone=np.full(len(arrivals), -1))
    market.unsettle(homes, "arrival")
    return homes
