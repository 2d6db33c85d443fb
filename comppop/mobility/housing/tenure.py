"""Tenure belongs to the dwelling, and changes slowly. The owned or the rented dwellings of a zone are a submarket."""

import numpy as np

from comppop.agents.columns.kernels import sums_by
from comppop.agents.columns.meanings import OWNED, RENTED
from comppop.agents.scope import derived
from comppop.agents.state import State
from comppop.mobility.market import Market

# A zone's own figure is weighed against that of its like, as if that came from this many more dwellings.
_PRIOR_DWELLINGS = 10
LEAST_VACANCY = 0.02


def on_market(state: State) -> np.ndarray:
    """Which dwellings a household could move into, if they were empty."""
    dwellings = state.dwellings
    usable = dwellings["_alive"] & ~dwellings["condemned"]
    return usable & ~dwellings["seasonal"] if "seasonal" in dwellings else usable


def submarkets(state: State, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
    """Each dwelling's: all the zones' owned ones are numbered first."""
    rented = state.meanings.read(state.dwellings, "tenure", rows) != OWNED
    return rented * state.zones.size + state.dwellings["_zone"][rows]


def stock_and_vacant(state: State) -> tuple[np.ndarray, np.ndarray]:
    """The dwellings on the market, and the empty ones among them, by tenure and zone."""
    where, usable, count = submarkets(state), on_market(state), 2 * state.zones.size
    stock, vacant = (sums_by(where, w, count) for w in (usable, usable & derived(state, "dwellings", "vacant")))
    return stock.reshape(2, -1), vacant.reshape(2, -1)


def usual_vacancy(state: State) -> np.ndarray:
    return np.array([state.zones["usual_vacancy_owned"], state.zones["usual_vacancy_rented"]])


def learn_tenure(state: State) -> None:
    """A dwelling takes its occupant's tenure. An empty one keeps its own, or else draws one as its like have."""
    dwellings, households, zones = state.dwellings, state.households, state.zones
    occupant, given = state.occupants(), state.meanings.read(dwellings, "tenure")
    owned, lived_in = state.meanings.read(households, "tenure")[occupant] == OWNED, occupant >= 0
    flats = derived(state, "buildings", "dwelling_count")[dwellings["_up"]] > 2
    kind = (
        dwellings["structure"] + 1 if "structure" in dwellings and dwellings["structure"].dtype.kind == "i" else flats
    )
    share = np.full(dwellings.size, owned[lived_in].mean())
    for cell in (kind.astype(np.int64), kind.astype(np.int64) * zones.size + dwellings["_zone"]):
        owners, homes = (np.bincount(cell, w)[cell] for w in (owned & lived_in, lived_in))
        share = (owners + _PRIOR_DWELLINGS * share) / (homes + _PRIOR_DWELLINGS)
    dwellings.create("usually_owned", np.nan, share.round(4))
    dwellings.assign("tenure", households.column("tenure", occupant))
    empty = np.flatnonzero(~lived_in)
    drawn = np.where(state.chance("tenure", "dwellings", empty) < share[empty], OWNED, RENTED)
    state.meanings.write(dwellings, "tenure", empty, np.where(given[empty] >= 0, given[empty], drawn))
    stock, vacant = stock_and_vacant(state)
    city = vacant.sum() / max(stock.sum(), 1)
    own = (vacant.sum(axis=0) + city) / (stock.sum(axis=0) + 1)
    usual = (vacant + _PRIOR_DWELLINGS * own) / (stock + _PRIOR_DWELLINGS) + max(LEAST_VACANCY - city, 0)
    for name, values in zip(("usual_vacancy_owned", "usual_vacancy_rented"), usual, strict=True):
        zones.create(name, np.nan, values)
    state.memory["normal_vacancy"] = float(max(city, LEAST_VACANCY))


def owning_advantage(state: State) -> float:
    """A factor on the odds of buying: how far rents have risen against the price that buyers compete at."""
    return float((state.figures["rent_level"] / state.figures["price_level"]) ** state.figures["tenure_response"])


def tenure_conversion(market: Market) -> None:
    """Some empty dwellings draw their tenure again, as their structure had it in their zone, and as prices pull."""
    state, dwellings, households = market.state, market.state.dwellings, market.state.households
    # A process of the user's own may have changed a sitting household's tenure, as a right to buy does.
    housed = households.living(households["_up"] >= 0)
    home, own = households["_up"][housed], state.meanings.read(households, "tenure", housed)
    differs = own != state.meanings.read(dwellings, "tenure", home)
    state.meanings.write(dwellings, "tenure", home[differs], own[differs])
    rows = dwellings.living(on_market(state) & derived(state, "dwellings", "vacant"))
    rows = market.rates.draw("tenure_conversion", "dwellings", rows)
    share = dwellings["usually_owned"][rows]
    owned = state.chance("new tenure", "dwellings", rows) * (share + (1 - share) * owning_advantage(state)) < share
    changed = owned != (state.meanings.read(dwellings, "tenure", rows) == OWNED)
    state.meanings.write(dwellings, "tenure", rows[changed], np.where(owned[changed], OWNED, RENTED))
    state.log("tenure changed", "dwellings", rows[changed])
