"""Demand: leaving home, flat-mates, migration, and the wish to move for no other reason."""

import numpy as np
import pandas as pd

from comppop.agents.meanings import ADULT, CHILD, RELATIVE, UNRELATED
from comppop.agents.scope import derived
from comppop.mobility.market import EVENTS, Market

# In place of the id of last year's dwelling, for someone who lived outside the city.
_ELSEWHERE = -2


def _strike_out(market: Market, rows: np.ndarray, event: str, log: str, out_migration: str) -> None:
    state = market.state
    gone = market.rates.happens(out_migration, "persons", rows)
    state.log(log, "persons", rows)
    market.unsettle(state.persons["_up"][rows], "member left")
    state.remove(np.concatenate([state.dependants(rows[gone])[0], rows[gone]]), "out-migration")
    market.unsettle(state.form(rows[~gone]), event)


def _adults(market: Market, chosen: np.ndarray) -> np.ndarray:
    persons = market.state.persons
    return persons.living(chosen & (persons["age"] >= ADULT))


def leaving_home(market: Market) -> None:
    leavers = market.rates.draw("leaving_home", "persons", _adults(market, market.state.relation() == CHILD))
    _strike_out(market, leavers, "leaving home", "left home", "leaving_home_out_migration")


def flat_mates(market: Market) -> None:
    """Some leave. Then households that want a flat-mate take singles who seek a home, matched in order of age."""
    state, rates, households = market.state, market.rates, market.state.households
    leavers = rates.draw("flat_mate_leaving", "persons", _adults(market, state.relation() >= RELATIVE))
    _strike_out(market, leavers, "leaving home", "left shared home", "flat_mate_out_migration")
    size, age = derived(state, "households", "person_count"), derived(state, "households", "head_age")
    hosts = rates.draw("flat_mate_joining", "households", households.living((households["_up"] >= 0) & (age >= ADULT)))
    seekers = households.living((households["_up"] < 0) & (size == 1))
    count = min(len(hosts), len(seekers))
    hosts, seekers = (
        rows[np.argsort(state.chance("sharing", "households", rows))[:count]] for rows in (hosts, seekers)
    )
    hosts, seekers = (rows[np.argsort(age[rows], kind="stable")] for rows in (hosts, seekers))
    joiners = state.members(seekers)
    state.join(joiners, hosts[pd.Index(seekers).get_indexer(state.persons["_up"][joiners])], UNRELATED)
    state.log("became flat-mate", "persons", joiners)
    market.unsettle(hosts, "flat-mate")


def demand_change(market: Market) -> None:
    households = market.state.households
    calm = households.living(households["event"] < EVENTS.index("demand change"))
    market.unsettle(market.rates.draw("demand_change", "households", calm), "demand change")


def migration(market: Market) -> None:
    """A household that arrives is a copy of a resident one, so the rate is for each resident household."""
    state, persons, households = market.state, market.state.persons, market.state.households
    residents = households.living(households["_up"] >= 0)
    models, leaving = (market.rates.draw(name, "households", residents) for name in ("in_migration", "out_migration"))
    originals = state.members(models)
    homes = state.add("households", households["_id"][models], "arrival", models)
    arrivals = state.add("persons", persons["_id"][originals], "arrival", originals)
    persons.attach(arrivals, homes[np.searchsorted(models, persons["_up"][originals])])
    persons["_home_before"][arrivals] = _ELSEWHERE
    persons["_zone_before"][arrivals] = persons["_came_from"][arrivals] = -1
    if "mother_id" in persons:
        mother = pd.Index(persons["_id"][originals].astype(np.float64)).get_indexer(persons["mother_id"][arrivals])
        persons["mother_id"][arrivals] = np.where(mother >= 0, persons["_id"][arrivals[mother]], np.nan)
    state.log("household arrived", "households", homes, zone=np.full(len(homes), -1))
    state.log("in-migration", "persons", arrivals, zone=np.full(len(arrivals), -1))
    market.unsettle(homes, "arrival")
    state.remove(state.members(leaving), "out-migration")
