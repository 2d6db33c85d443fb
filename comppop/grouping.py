"""Number groups of rows, and add up within them."""

from collections.abc import Iterable

import numpy as np
import pandas as pd


def sum_rows(values: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    """Add up the rows that belong to each group."""
    totals = np.zeros((count, *values.shape[1:]))
    np.add.at(totals, groups, values)
    return totals


def components(count: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Number the connected parts of a graph, from 0, in order of their lowest node."""
    label = np.arange(count)
    while (label[first] != label[second]).any():
        lowest = np.minimum(label[first], label[second])
        for ends in (label[first], label[second]):
            np.minimum.at(label, ends, lowest)
        while (label != label[label]).any():
            label = label[label]
    return np.unique(label, return_inverse=True)[1]


def combine_codes(columns: list[np.ndarray], size: int) -> np.ndarray:
    """Number the distinct combinations of codes, in order of first appearance."""
    combined = np.zeros(size, np.int64)
    for codes in columns:
        combined = pd.factorize(combined * (int(codes.max(initial=0)) + 2) + codes + 1)[0]
    return combined


def coupled_zones(zones: int, geographies: Iterable[np.ndarray]) -> np.ndarray:
    """Number the sets of zones that share an area, directly or through others. Each geography has every zone's area."""
    own = np.arange(zones)
    anchors = [own, *(np.unique(of_zone, return_index=True)[1][of_zone] for of_zone in geographies)]
    return components(zones, np.tile(own, len(anchors)), np.concatenate(anchors))
