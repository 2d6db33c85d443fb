"""The housing market: rounds of looking and bidding, in which a home left in one is on offer in the next."""

from typing import NamedTuple

import numpy as np
from numba import njit

_HEAVIEST_BURDEN = 2.0


class Seekers(NamedTuple):
    """`home` and `zone` are -1 for none. `inertia` is what staying is worth beyond the home's own utility.

    `weights` has a column for price, one for rooms, and one for each trait.
    """

    home: np.ndarray
    zone: np.ndarray
    looks: np.ndarray
    buying: np.ndarray
    income: np.ndarray
    rooms: np.ndarray
    inertia: np.ndarray
    weights: np.ndarray
    seed: np.ndarray


class Offers(NamedTuple):
    """Every dwelling. A row of `features` has a year's cost to rent and to own, the rooms, and then the traits."""

    zone: np.ndarray
    usable: np.ndarray
    vacant: np.ndarray
    features: np.ndarray


@njit(cache=True, nogil=True, inline="always")
def _uniform(seed: np.uint64, number: int) -> float:
    z = seed + np.uint64(number + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(12)) + 0.5) * 2.0**-52)


@njit(cache=True, nogil=True, _nrt=False, forceinline=True)
def _utility(seekers: Seekers, offers: Offers, s: int, d: int) -> float:
    burden = min(offers.features[d, seekers.buying[s]] / seekers.income[s], _HEAVIEST_BURDEN)
    spare = offers.features[d, 2] - seekers.rooms[s]
    utility = -seekers.weights[s, 0] * burden - seekers.weights[s, 1] * max(-spare, spare / 4)
    for trait in range(2, seekers.weights.shape[1]):
        utility += seekers.weights[s, trait] * offers.features[d, trait + 1]
    return utility


@njit(cache=True, nogil=True, _nrt=False, forceinline=True)
def _best(
    seekers: Seekers, shown: Offers, s: int, turn: int, starts: np.ndarray, local: float, best: float, seen: np.ndarray
) -> int:
    """The best of a random choice set, by utility plus a Gumbel taste, if it is better than `best`. Else -1.

    The set is drawn, then read, then judged, so that the processor can wait for all its dwellings at once.
    """
    choice, zone, seed, looks = -1, seekers.zone[s], seekers.seed[s], seekers.looks[s]
    own = starts[zone + 1] - starts[zone] if zone >= 0 else 0
    for look in range(looks):
        near = own > 0 and _uniform(seed, (turn << 32) + 3 * look) < local
        place = _uniform(seed, (turn << 32) + 3 * look + 1)
        seen[0, look] = starts[zone] + int(place * own) if near else int(place * len(shown.zone))
    for look in range(looks):
        seen[1, look] = _utility(seekers, shown, s, int(seen[0, look]))
    for look in range(looks):
        utility = seen[1, look] + _taste(seed, (turn << 32) + 3 * look + 2)
        if utility > best:
            best, choice = utility, int(seen[0, look])
    return choice


@njit(cache=True, nogil=True, inline="always")
def _taste(seed: np.uint64, number: int) -> float:
    return -np.log(-np.log(_uniform(seed, number)))


def bid(seekers: Seekers, offers: Offers, zones: int, rounds: int, local: float) -> np.ndarray:
    """Each seeker's new dwelling, or -1. One who sees nothing better than home stops; one who is outbid looks again."""
    found, active = np.full(len(seekers.home), -1), np.arange(len(seekers.home))
    for turn in range(rounds):
        listed = np.flatnonzero(offers.vacant)
        if not len(listed) or not len(active):
            break
        listed = listed[np.argsort(offers.zone[listed].astype(np.min_scalar_type(zones)), kind="stable")]
        shown = Offers(*(column[listed] for column in offers))
        starts = np.searchsorted(shown.zone, np.arange(zones + 1))
        active = active[_round(seekers, offers, shown, active, turn, listed, starts, local, found)]
    return found


@njit(cache=True, nogil=True)
def _round(
    seekers: Seekers,
    offers: Offers,
    shown: Offers,
    active: np.ndarray,
    turn: int,
    listed: np.ndarray,
    starts: np.ndarray,
    local: float,
    found: np.ndarray,
) -> np.ndarray:
    """The highest income wins a dwelling. `shown` has the `listed` offers. Returns which of the active were outbid."""
    choice, winner = np.empty(len(active), np.int64), np.full(len(listed), -1, np.int32)
    seen, staying = np.empty((2, seekers.looks.max())), seekers.inertia[active]
    # Each loop makes one kind of scattered read, so that the processor can wait for many at once.
    for n, s in enumerate(active):
        if staying[n] > -np.inf:
            staying[n] += _utility(seekers, offers, s, seekers.home[s])
    for n, s in enumerate(active):
        choice[n] = _best(seekers, shown, s, turn, starts, local, staying[n] + _taste(seekers.seed[s], -1), seen)
    for n, s in enumerate(active):
        best = choice[n]
        if best >= 0 and (winner[best] < 0 or seekers.income[s] > seekers.income[winner[best]]):
            winner[best] = s
    outbid = np.zeros(len(active), np.bool_)
    for n, s in enumerate(active):
        if choice[n] >= 0 and winner[choice[n]] == s:
            found[s] = listed[choice[n]]
            offers.vacant[found[s]] = False
            if seekers.home[s] >= 0:
                offers.vacant[seekers.home[s]] = offers.usable[seekers.home[s]]
        else:
            outbid[n] = choice[n] >= 0
    return outbid
