"""How prices and rents answer supply and demand."""

import numpy as np

from comppop.mobility.market import Market

_LARGEST_STEP = 0.05


def prices(market: Market) -> None:
    """A zone's prices rise while its vacancy is below normal, and drift back. Values also follow the interest rate."""
    state = market.state
    dwellings, figures, index = state.dwellings, state.figures, state.zones["price_index"]
    rows = dwellings.living(~dwellings["condemned"])
    stock, vacant = (np.bincount(dwellings["_zone"][rows], w, len(index)) for w in (None, state.occupants()[rows] < 0))
    tightness = np.where(stock > 0, figures["normal_vacancy"] - vacant / np.maximum(stock, 1), 0)
    step = np.clip(figures["price_response"] * tightness, -_LARGEST_STEP, _LARGEST_STEP)
    step -= figures["price_return"] * np.log(index)
    index *= np.exp(step)
    rise = figures["interest_rate"] - state.memory["interest_rate"]
    state.memory["interest_rate"] = figures["interest_rate"]
    dwellings["rent"][:] *= np.exp(step)[dwellings["_zone"]]
    dwellings["value"][:] *= np.exp(step - figures["interest_response"] * rise)[dwellings["_zone"]]
