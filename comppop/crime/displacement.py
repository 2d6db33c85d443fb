"""Send displaced victims to the nearest untreated, so that all of them arrive and no risk leaves 0 to 1."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from comppop.errors import InputError

_NEAREST_AT_ONCE, _ROUNDS, _NOTHING = 6, 50, 1e-9


@dataclass(frozen=True)
class Surroundings:
    """Which zones touch, and their centres. Without boundaries none touch, and the centres are missing."""

    touching: sparse.csr_array
    centres: np.ndarray

    @classmethod
    def of(cls, zones: pd.DataFrame) -> "Surroundings":
        if "geometry" not in zones:
            return cls(sparse.csr_array((len(zones), len(zones))), np.full((len(zones), 2), np.nan))
        import shapely

        shapes = shapely.from_wkb(zones["geometry"].to_numpy(object, na_value=None))
        pairs, box = shapely.STRtree(shapes).query(shapes, "intersects"), shapely.bounds(shapes)
        touching = sparse.csr_array((np.ones(pairs.shape[1]), tuple(pairs)), (len(zones), len(zones)))
        return cls(touching, (box[:, :2] + box[:, 2:]) / 2)

    def rings(self, zone: int) -> Iterator[np.ndarray]:
        """The zone with those that touch it, then each ring beyond, and last the zones across a gap, nearest first."""
        ring = np.union1d([zone], self.touching[[zone]].indices)
        seen = np.zeros(len(self.centres), bool)
        while len(ring):
            yield ring
            seen[ring] = True
            ring = np.unique(self.touching[ring].indices)
            ring = ring[~seen[ring]]
        distance = np.hypot(*(self.centres - self.centres[zone]).T)
        rest = np.flatnonzero(~seen & ~np.isnan(distance))
        yield from np.split(rest[np.argsort(distance[rest])], range(_NEAREST_AT_ONCE, len(rest), _NEAREST_AT_ONCE))


def _shared(amount: float, victims: np.ndarray, room: np.ndarray) -> np.ndarray:
    """As much of an amount as there is room for, in proportion to `victims`."""
    given = np.zeros(len(room))
    for _ in range(_ROUNDS):
        weights, left = victims * (given < room), amount - given.sum()
        if left < _NOTHING or not weights.any():
            break
        given = np.minimum(given + left * weights / weights.sum(), room)
    return given


def arrivals(sent: np.ndarray, victims: np.ndarray, units: np.ndarray, around: Surroundings) -> np.ndarray:
    """By zone. `victims` and `units` are the untreated. Where `sent` is negative, victims are drawn in from them."""
    sign = 1 if sent.sum() >= 0 else -1
    room, arrived = (units - victims if sign > 0 else victims.copy()), np.zeros(len(sent))
    for zone in np.flatnonzero(sent):
        left = abs(sent[zone])
        for ring in around.rings(int(zone)):
            given = _shared(left, victims[ring], room[ring])
            room[ring], arrived[ring], left = room[ring] - given, arrived[ring] + given, left - given.sum()
            if left < 1e-6:
                break
        else:
            mend = (
                "Lower 'displacement', or treat fewer."
                + " To reach other zones, build with geography.boundaries." * (not around.touching.nnz)
            )
            raise InputError("the untreated are too few for all the victims that are displaced", mend)
    return sign * arrived


def raised(arrived: np.ndarray, zone: np.ndarray, risk: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The factor on each unit's risk that adds each zone's arrivals. `weight` is 0 for the treated."""
    new = risk.copy()
    for _ in range(_ROUNDS):
        left = arrived - np.bincount(zone, weight * (new - risk), len(arrived))
        if np.abs(left).max(initial=0) < _NOTHING:
            break
        free = (weight > 0) & ((new < 1) | (left < 0)[zone])
        victims = np.bincount(zone, weight * new * free, len(arrived))
        new = np.clip(new * (1 + free * (left / np.where(victims > 0, victims, np.inf))[zone]), 0, 1)
    return np.divide(new, risk, out=np.ones(len(risk)), where=risk > 0)
