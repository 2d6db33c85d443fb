"""Search: who looks for what, and who gets which dwelling."""

from dataclasses import dataclass

import numpy as np

from comppop.agents.columns.meanings import OWNED, RENTED
from comppop.agents.scope import LiveScope, derived
from comppop.agents.state import State
from comppop.errors import located
from comppop.expressions import evaluate_numbers, parse
from comppop.mobility.cells import bands_of
from comppop.mobility.housing.bidding import Offers, Seekers, bid
from comppop.mobility.housing.tenure import on_market, owning_advantage, submarkets
from comppop.mobility.market import EVENTS, Market
from comppop.streams import keyed_bits

ZONE_TRAITS = ("quality", "shopping_access", "school_access", "transport_access")
TRAITS = ("type", "age", "condition", "amenities", *ZONE_TRAITS)
# What attraction tells apart in a household: a constant, its members in each stage of life, and its income.
_STAGES, _MOST_OF_A_STAGE = np.array([17, 21, 30, 45, 60, 75]), 4
FEATURES = 1 + len(_STAGES) + 1 + 2
_HOUSE, _CENTURY, _LEAST_INCOME, _MOST_DEVIATIONS = 2, 100, 0.2, 3


@dataclass(frozen=True)
class Hunt:
    """One year's search, ready to be run. `households` and `dwellings` are the rows of its seekers and offers."""

    households: np.ndarray
    seekers: Seekers
    dwellings: np.ndarray
    offers: Offers


def features_of(state: State, rows: np.ndarray) -> np.ndarray:
    persons, position = state.persons, np.full(state.households.size, -1)
    position[rows] = np.arange(len(rows))
    members = persons.living((position >= 0)[persons["_up"]])
    cells = position[persons["_up"][members]] * FEATURES + 1 + bands_of(persons["age"][members], _STAGES)
    features = np.bincount(cells, minlength=len(rows) * FEATURES).reshape(-1, FEATURES)
    features = np.minimum(features, _MOST_OF_A_STAGE).astype(np.float32)
    income = np.maximum(derived(state, "households", "income")[rows], 0)
    standing = (income - state.memory["median_income"]) / (income + state.memory["median_income"])
    features[:, 0], features[:, -2], features[:, -1] = 1, standing, standing**2
    return features


def search(market: Market) -> None:
    if hunt := prepare(market):
        attraction, blank = market.rates.anchor.attraction, np.zeros((2, FEATURES))
        table = np.stack([attraction.get(code, blank) for code in market.state.geographies["zone"].codes], axis=1)
        table = table.reshape(-1, FEATURES).astype(np.float32)
        conclude(market, hunt, bid(hunt.seekers, hunt.offers, table, market.distances, market.state.figures))


def waiting(state: State) -> np.ndarray:
    """The households that have no home, or were asked to look for one, and have not searched this year."""
    households = state.households
    return households.living(((households["_up"] < 0) | households["_asked"]) & ~households["_searched"])


def prepare(market: Market) -> Hunt | None:
    state, rates, households, figures = market.state, market.rates, market.state.households, market.state.figures
    market.unsettle(households.living(households["_asked"]), "demand change")
    rows = households.living(
        ((households["event"] > EVENTS.index("none")) | (households["_up"] < 0)) & ~households["_searched"]
    )
    households["_searched"][rows], households["_asked"][:] = True, False
    intensity = np.maximum(rates.of("search_intensity", "households", rows), households["_up"][rows] < 0)
    looks = (intensity * figures["choice_set"] + state.chance("looks", "households", rows)).astype(np.int64)
    rows, looks, intensity = rows[looks > 0], looks[looks > 0], intensity[looks > 0]
    if not len(rows):
        return None
    home, wish, pull = households["_up"][rows], rates.of("buying", "households", rows), owning_advantage(state)
    buying = rates.happens("buying", "households", rows, wish * pull / (1 - wish + wish * pull))
    dwellings, offers = _offers(market, home[home >= 0])
    position = np.full(state.dwellings.size + 1, -1)
    position[dwellings] = np.arange(len(dwellings))
    weighed = ("price", "rooms", *TRAITS, *rates.scenario.utility)
    seekers = Seekers(
        home=position[home],
        zone=households["_zone"][rows].astype(np.int64),
        looks=looks,
        tenure=np.where(buying, OWNED, RENTED),
        income=np.maximum(derived(state, "households", "income")[rows], _LEAST_INCOME * figures["median_income"]),
        rooms=rates.of("rooms_wanted", "households", rows),
        inertia=np.where((home < 0) | state.dwellings["condemned"][home], -np.inf, figures["inertia"] / intensity),
        weights=np.column_stack([rates.of(f"weight_{n}", "households", rows).astype(np.float32) for n in weighed]),
        kind=features_of(state, rows),
        seed=keyed_bits(households["_id"][rows], state.seed, "search", state.year),
    )
    return Hunt(rows, seekers, dwellings, offers)


def conclude(market: Market, hunt: Hunt, found: np.ndarray) -> None:
    state, households = market.state, market.state.households
    moved, failed = hunt.households[found >= 0], hunt.households[found < 0]
    home = households["_up"][moved]
    state.move(moved, hunt.dwellings[found[found >= 0]])
    state.log("household moved", "households", moved, other_id=state.ids("dwellings", home))
    gone = market.rates.draw("failed_search_out_migration", "households", failed)
    home = households["_up"][gone]
    state.log("forced out", "households", gone[(home < 0) | state.dwellings["condemned"][home]])
    state.remove(state.members(gone), "out-migration")


def _offers(market: Market, homes: np.ndarray) -> tuple[np.ndarray, Offers]:
    state, dwellings, figures = market.state, market.state.dwellings, market.state.figures
    usable = on_market(state)
    vacant = usable & derived(state, "dwellings", "vacant")
    involved = vacant.copy()
    involved[homes] = True
    rows = np.flatnonzero(involved)
    where = submarkets(state, rows)
    order = np.argsort(where.astype(np.min_scalar_type(2 * state.zones.size)), kind="stable")
    rows, where, building = rows[order], where[order], dwellings["_up"][rows[order]]
    owning = dwellings["value"][rows] * (figures["interest_rate"] + figures["upkeep"])
    age = np.clip(state.year - state.buildings["year_built"][building], 0, _CENTURY) / _CENTURY
    columns = [
        np.where(where < state.zones.size, owning, dwellings["rent"][rows] * 12) * dwellings["running_cost"][rows],
        dwellings["rooms"][rows],
        derived(state, "buildings", "dwelling_count")[building] <= _HOUSE,
        -np.nan_to_num(age, nan=0.5),
        dwellings["condition"][rows],
        np.nan_to_num(dwellings["amenities"][rows]) if "amenities" in dwellings else np.zeros(len(rows)),
        *(_zone_trait(state, name)[dwellings["_zone"][rows]] for name in ZONE_TRAITS),
    ]
    for name, term in market.rates.scenario.utility.items():
        with located(market.rates.file, f"utility.{name}"):
            columns.append(np.nan_to_num(evaluate_numbers(parse(term.of), LiveScope(state, "dwellings", rows, True))))
    features = np.column_stack([column.astype(np.float32) for column in columns])
    return rows, Offers(where.astype(np.int64), usable[rows], vacant[rows], features)


def learn_zone_traits(state: State) -> None:
    """Each trait's mean and standard deviation in the base year, so that a later change to it is felt in full."""
    known = {name: state.zones[name] for name in ZONE_TRAITS if name in state.zones}
    state.memory["zone_traits"] = {
        name: [float(np.nanmean(values)), float(np.nanstd(values)) or 1.0]
        for name, values in known.items()
        if np.isfinite(values).any()
    }


def _zone_trait(state: State, name: str) -> np.ndarray:
    """In standard deviations. Where no quality is given, it is the households' mean income."""
    zones, scales = state.zones, state.memory["zone_traits"]
    given = np.zeros(zones.size)
    if name in zones:
        mean, deviation = scales.get(name, (0, 1))
        given = np.nan_to_num((zones[name] - mean) / deviation).clip(-_MOST_DEVIATIONS, _MOST_DEVIATIONS)
    if name != "quality" or name in scales:
        return given
    homes = state.households.living(state.households["_up"] >= 0)
    zone, income = state.households["_zone"][homes], derived(state, "households", "income")[homes]
    total, counts = np.bincount(zone, income, zones.size), np.bincount(zone, minlength=zones.size)
    values = np.where(counts > 0, total / np.maximum(counts, 1), total.sum() / max(counts.sum(), 1))
    return given + ((values - values.mean()) / max(values.std(), 1e-9)).clip(-2, 2)
