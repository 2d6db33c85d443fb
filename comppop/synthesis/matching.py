"""Statistical matching: give each unit a donor from a second survey."""

import numpy as np

# A unit draws among this many nearest donors, and all that are as near as the last.
_NEAREST = 5


def donor_classes(
    units: list[np.ndarray], donors: list[np.ndarray], sizes: tuple[int, int]
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each set of like units with its donors. Where no donor is alike, variables are given up from the last."""
    waiting, pairs = np.ones(sizes[0], bool), []
    for count in range(len(units), -1, -1):
        key = np.zeros(sum(sizes), np.int64)
        for ours, theirs in zip(units[:count], donors, strict=False):
            codes = np.concatenate([ours, theirs]) + 1
            key = np.unique(key * (codes.max() + 1) + codes, return_inverse=True)[1]
        order = np.argsort(key, kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(key[order])) + 1):
            takers, givers = members[members < sizes[0]], members[members >= sizes[0]] - sizes[0]
            if len(givers) and len(takers := takers[waiting[takers]]):
                pairs.append((takers, givers))
                waiting[takers] = False
    return pairs


def choose_donors(
    classes: list[tuple[np.ndarray, np.ndarray]],
    ours: np.ndarray,
    theirs: np.ndarray,
    weights: np.ndarray,
    chance: np.ndarray,
) -> np.ndarray:
    """Draw by weight among the nearest donors of the class. `chance` is a uniform number for each unit.

    Distance is the sum of absolute differences between rows of `ours` and `theirs`. A missing value is far from any
    number, and adds nothing against another missing value.
    """
    chosen = np.zeros(len(chance), np.int64)
    ours, theirs = np.nan_to_num(ours, nan=1e12), np.nan_to_num(theirs, nan=1e12)
    for takers, givers in classes:
        points, point = np.unique(ours[takers], axis=0, return_inverse=True)
        order = np.argsort(point.ravel(), kind="stable")
        for values, same in zip(points, np.split(takers[order], np.cumsum(np.bincount(point.ravel()))), strict=False):
            distance = np.abs(theirs[givers] - values).sum(axis=1)
            last = min(_NEAREST, len(givers)) - 1
            near = givers[distance <= np.partition(distance, last)[last]]
            running = np.cumsum(weights[near])
            chosen[same] = near[np.searchsorted(running, chance[same] * running[-1])]
    return chosen
