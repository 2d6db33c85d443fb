"""How prices and rents answer supply and demand."""

import numpy as np

from comppop.agents.state import State
from comppop.mobility.housing.tenure import stock_and_vacant, usual_vacancy
from comppop.mobility.market import Market

_LARGEST_STEP = 0.08
# A submarket of this many dwellings is priced half by its own vacancy and half by the city's.
_HALF_LOCAL = 1000
_INDICES = ("price_index", "rent_index")


def levels(state: State) -> dict[str, float]:
    """The city's prices and rents beside the base year's, leaving out what the interest rate did."""
    weights = state.zones["base_dwellings"] + 1e-9
    price, rent = (float(np.average(state.zones[name], weights=weights)) for name in _INDICES)
    return {"price_level": price, "rent_level": rent}


def prices(market: Market) -> None:
    """Prices rise while vacancy is below the base year's, and drift back. Values also follow the interest rate."""
    state, dwellings, households = market.state, market.state.dwellings, market.state.households
    figures, (stock, vacant) = state.figures, stock_and_vacant(state)
    short = usual_vacancy(state) * stock - vacant
    gone = sum(state.journal.counts[event] for event in ("turned away", "forced out"))
    unhoused = (len(households.living(households["_up"] < 0)) + gone) / max(stock.sum(), 1)
    city = (short.sum(axis=1) / np.maximum(stock.sum(axis=1), 1))[:, None]
    tightness = unhoused + (short + _HALF_LOCAL * city) / (stock + _HALF_LOCAL)
    steps = np.clip(figures["price_response"] * tightness, -_LARGEST_STEP, _LARGEST_STEP)
    rise = figures["interest_rate"] - state.memory["interest_rate"]
    state.memory["interest_rate"], state.memory["shortage"] = figures["interest_rate"], (city[:, 0] + unhoused).tolist()
    for name, column, step, fall in zip(
        _INDICES, ("value", "rent"), steps, (figures["interest_response"] * rise, 0), strict=True
    ):
        step = step - figures["price_return"] * np.log(state.zones[name])
        state.zones[name][:] *= np.exp(step)
        dwellings[column][:] *= np.exp(step - fall)[dwellings["_zone"]]
