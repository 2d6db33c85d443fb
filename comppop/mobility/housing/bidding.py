"""The housing market: rounds of looking and bidding, in which a home left in one is on offer in the next."""

from typing import NamedTuple

import numpy as np
from numba import njit

from comppop.mobility.distances import Distances

_HEAVIEST_BURDEN = 2.0
# Those with no home at all go on for up to this many rounds after the rest have stopped.
_EXTRA_ROUNDS = 40
_TASTE_BITS = 12


class Seekers(NamedTuple):
    """`home` is a row of the offers, or -1. `inertia` is what staying is worth beyond the home's own utility.

    `weights` has a column for price, one for rooms, and one for each trait. `kind` has the features that a
    submarket's attraction weighs.
    """

    home: np.ndarray
    zone: np.ndarray
    looks: np.ndarray
    tenure: np.ndarray
    income: np.ndarray
    rooms: np.ndarray
    inertia: np.ndarray
    weights: np.ndarray
    kind: np.ndarray
    seed: np.ndarray


class Offers(NamedTuple):
    """The dwellings that are empty or may be left, by submarket. `features` has a year's cost, rooms, then traits."""

    submarket: np.ndarray
    usable: np.ndarray
    vacant: np.ndarray
    features: np.ndarray


class _Listing(NamedTuple):
    """One round's empty offers. `reach` is by tenure, and `tastes` are evenly spaced quantiles of the Gumbel."""

    offers: np.ndarray
    starts: np.ndarray
    near: np.ndarray
    reach: np.ndarray
    local: float
    either_tenure: bool
    attraction: np.ndarray
    tastes: np.ndarray


@njit(cache=True, nogil=True, inline="always")
def _bits(seed: np.uint64, number: int) -> np.uint64:
    z = seed + np.uint64(number + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@njit(cache=True, nogil=True, inline="always")
def _part(bits: np.uint64, first: int, count: int) -> float:
    """Some of the bits, as a number between 0 and 1."""
    return float((np.int64((bits >> np.uint64(first)) & np.uint64((1 << count) - 1)) + 0.5) / (1 << count))


@njit(cache=True, nogil=True, _nrt=False, forceinline=True, fastmath={"reassoc", "contract"})
def _utility(seekers: Seekers, offers: Offers, listing: _Listing, s: int, d: int, bits: np.uint64) -> float:
    burden = min(offers.features[d, 0] / seekers.income[s], _HEAVIEST_BURDEN)
    spare = offers.features[d, 1] - seekers.rooms[s]
    liking = listing.tastes[np.int64(bits & np.uint64(2**_TASTE_BITS - 1))]
    for trait in range(2, seekers.weights.shape[1]):
        liking += seekers.weights[s, trait] * offers.features[d, trait]
    for feature in range(seekers.kind.shape[1]):
        liking += seekers.kind[s, feature] * listing.attraction[offers.submarket[d], feature]
    return liking - seekers.weights[s, 0] * burden - seekers.weights[s, 1] * max(-spare, spare / 4)


@njit(cache=True, nogil=True, _nrt=False, forceinline=True)
def _look(listing: _Listing, zone: int, tenure: int, bits: np.uint64) -> int:
    """One empty dwelling of a tenure: in the seeker's own zone, in a near one by its reach, or anywhere."""
    starts, zones, where = listing.starts, len(listing.near), _part(bits, _TASTE_BITS, 26)
    first, own = tenure * zones, tenure * zones + zone
    low, high = starts[own], starts[own + 1]
    if high == low or where >= listing.local:
        where = (where - listing.local) / (1 - listing.local) if high > low else where
        column, left = 0, listing.reach.shape[2]
        while left > 1:
            half = left // 2
            column += half * (listing.reach[tenure, zone, column + half - 1] <= where)
            left -= half
        own = first + listing.near[zone, column]
        low, high = starts[own], starts[own + 1]
        if high == low or listing.reach[tenure, zone, column] <= where:
            low, high = starts[first], starts[first + zones]
    return listing.offers[low + int(_part(bits, 38, 26) * (high - low))]


@njit(cache=True, nogil=True, _nrt=False, forceinline=True)
def _best(seekers: Seekers, offers: Offers, listing: _Listing, s: int, turn: int, seen: np.ndarray) -> int:
    """The best of a random choice set, by utility plus a taste, if it is better than staying. Else -1.

    The set is drawn and then judged, so that the processor can wait for all its dwellings at once.
    """
    choice, best, seed, tenure = -1, seekers.inertia[s], seekers.seed[s], seekers.tenure[s]
    owned, listed = listing.starts[len(listing.near)], len(listing.offers)
    if listing.either_tenure or owned == 0 or owned == listed:
        tenure = int(_part(_bits(seed, -2 - turn), 0, 32) * listed >= owned)
    if best > -np.inf:
        best += _utility(seekers, offers, listing, s, seekers.home[s], _bits(seed, -1))
    for look in range(seekers.looks[s]):
        seen[look] = _look(listing, seekers.zone[s], tenure, _bits(seed, (turn << 32) + look))
    for look in range(seekers.looks[s]):
        utility = _utility(seekers, offers, listing, s, seen[look], _bits(seed, (turn << 32) + look))
        if utility > best:
            best, choice = utility, seen[look]
    return choice


@njit(cache=True, nogil=True)
def _round(
    seekers: Seekers, offers: Offers, listing: _Listing, active: np.ndarray, turn: int, found: np.ndarray
) -> np.ndarray:
    """The highest income wins a dwelling. Returns which of the active were outbid."""
    choice, winner = np.empty(len(active), np.int64), np.full(len(offers.vacant), -1, np.int32)
    seen = np.empty(seekers.looks.max(), np.int64)
    for n, s in enumerate(active):
        best = choice[n] = _best(seekers, offers, listing, s, turn, seen)
        if best >= 0 and (winner[best] < 0 or seekers.income[s] > seekers.income[winner[best]]):
            winner[best] = s
    outbid = np.zeros(len(active), np.bool_)
    for n, s in enumerate(active):
        if choice[n] >= 0 and winner[choice[n]] == s:
            found[s] = choice[n]
            offers.vacant[found[s]] = False
            if seekers.home[s] >= 0:
                offers.vacant[seekers.home[s]] = offers.usable[seekers.home[s]]
        else:
            outbid[n] = choice[n] >= 0
    return outbid


def bid(
    seekers: Seekers, offers: Offers, attraction: np.ndarray, distances: Distances, figures: dict[str, float]
) -> np.ndarray:
    """Each seeker's new dwelling, or -1. One who sees nothing better than home stops; one who is outbid looks again.

    Whoever is still looking in the last rounds takes either tenure.
    """
    offers, found = offers._replace(vacant=offers.vacant.copy()), np.full(len(seekers.home), -1)
    active, rounds = np.argsort(seekers.zone.astype(np.int32), kind="stable"), int(figures["search_rounds"])
    tastes = -np.log(-np.log((np.arange(2**_TASTE_BITS, dtype=np.float32) + 0.5) / 2**_TASTE_BITS))
    for turn in range(rounds + _EXTRA_ROUNDS):
        listed, active = np.flatnonzero(offers.vacant), active if turn < rounds else active[seekers.home[active] < 0]
        if not len(listed) or not len(active):
            break
        starts = np.searchsorted(offers.submarket[listed], np.arange(len(attraction) + 1))
        reach = np.array([distances.reach(figures["distance_decay"], own) for own in np.diff(starts).reshape(2, -1)])
        local, either = float(figures["local_search"]), turn >= 0.8 * rounds
        listing = _Listing(listed, starts, distances.near, reach, local, either, attraction, tastes)
        active = active[_round(seekers, offers, listing, active, turn, found)]
    return found
