"""The kernel of combinatorial optimisation: swap one unit at a time, aiming at cells in error.

A swap takes a slot in error and one zone under it. One side of the swap is drawn from that slot's cell. The other is
the best partner in the stratum, with ties (and, when annealing, near ties) drawn by weight. `excess` is built minus
target, by slot.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from comppop.synthesis.block import Block, Signatures

_UNAIMED_SHARE = 0.05
_HOTTEST, _COLDEST = 0.8, 0.15
_MOST_PATIENCES = 200
# While annealing, a slot's pressure rises by this share of its cost each time that it is aimed at.
_PRESSURE_RISE = 0.1


class _Walk(NamedTuple):
    weights: np.ndarray
    counts: np.ndarray
    excess: np.ndarray
    pressure: np.ndarray
    scratch: np.ndarray
    squared: bool


@njit(cache=True, nogil=True, inline="always")
def _loss(excess: float, squared: bool) -> float:
    return excess * excess if squared else abs(excess)


@njit(cache=True, nogil=True, inline="always")
def _signed(positions: np.ndarray, n: int) -> np.int64:
    """Positions are held unsigned, which spares Numba's test for a negative index."""
    return np.int64(positions[n])


@njit(cache=True, nogil=True)
def excesses(block: Block, signatures: Signatures, counts: np.ndarray) -> np.ndarray:
    excess = -block.target
    for zone in range(len(counts)):
        for s in range(counts.shape[1]):
            if counts[zone, s]:
                for n in range(signatures.starts[s], signatures.starts[s + 1]):
                    excess[block.slots[zone, signatures.cells[n]]] += counts[zone, s] * signatures.values[n]
    return excess


@njit(cache=True, nogil=True)
def _change(block: Block, signatures: Signatures, walk: _Walk, zone: int, s: int, sign: int) -> tuple[float, float]:
    """Add or remove one unit. Returns the change in the objective, and the same with the pressures for costs."""
    walk.counts[zone, s] += sign
    change = felt = 0.0
    for n in range(signatures.starts[s], signatures.starts[s + 1]):
        slot = block.slots[zone, signatures.cells[n]]
        before = _loss(walk.excess[slot], walk.squared)
        walk.excess[slot] += sign * signatures.values[n]
        step = _loss(walk.excess[slot], walk.squared) - before
        change, felt = change + block.cost[slot] * step, felt + walk.pressure[slot] * step
    return change, felt


@njit(cache=True, nogil=True)
def _pick(chances: np.ndarray, size: int, rng: np.random.Generator) -> int:
    """An index below `size` in proportion to its chance, or -1 if all are zero."""
    total = 0.0
    for n in range(size):
        total += chances[n]
    point, last = rng.random() * total, -1
    for n in range(size):
        if chances[n] > 0:
            point, last = point - chances[n], n
            if point <= 0:
                break
    return last


@njit(cache=True, nogil=True)
def _partner(
    block: Block,
    signatures: Signatures,
    walk: _Walk,
    zone: int,
    first: int,
    sign: int,
    temperature: float,
    rng: np.random.Generator,
) -> int:
    """The signature to add (sign 1) or remove (sign -1) in exchange for `first`, or -1."""
    starts, cells, values = signatures.starts, signatures.cells, signatures.values
    have, chance, limit, squared = walk.counts[zone], walk.weights[zone], signatures.limit, walk.squared
    changes, local, cost, unit = walk.scratch[0], walk.scratch[1], walk.scratch[2], walk.scratch[3]
    for cell in range(block.slots.shape[1]):
        local[cell], cost[cell] = walk.excess[block.slots[zone, cell]], walk.pressure[block.slots[zone, cell]]
        unit[cell] = cost[cell] * (_loss(local[cell] + sign, squared) - _loss(local[cell], squared))
    a, b = signatures.strata[signatures.stratum[first]], signatures.strata[signatures.stratum[first] + 1]
    best = np.inf
    for s in range(a, b):
        change = np.inf
        if s != first and (have[s] > 0 if sign < 0 else chance[s] > 0 and have[s] < limit[s]):
            change = 0.0
            for n in range(starts[s], starts[s + 1]):
                c = cells[n]
                if values[n] == 1:
                    change += unit[c]
                else:
                    change += cost[c] * (_loss(local[c] + sign * values[n], squared) - _loss(local[c], squared))
            best = min(best, change)
        changes[s - a] = change
    if best == np.inf:
        return -1
    reach = 6 * temperature + 1e-9 * abs(best) + 1e-12
    for s in range(a, b):
        gap, changes[s - a] = changes[s - a] - best, 0.0
        if gap <= reach:
            changes[s - a] = have[s] if sign < 0 else chance[s]
            if temperature > 0 and gap > 0:
                changes[s - a] *= np.exp(-gap / temperature)
    return a + _pick(changes, b - a, rng)


@njit(cache=True, nogil=True)
def _aim(
    block: Block, signatures: Signatures, walk: _Walk, slot: int, rng: np.random.Generator
) -> tuple[int, int, int]:
    """A zone under the slot, and a signature whose removal (sign -1) or addition (sign 1) moves the slot's way."""
    weights, counts, chances, over = walk.weights, walk.counts, walk.scratch[0], walk.excess[slot] > 0
    start, width = block.zone_starts[slot], block.zone_starts[slot + 1] - block.zone_starts[slot]
    zone = block.zones[start + int(rng.random() * width)]
    if rng.random() < _UNAIMED_SHARE:
        for s in range(counts.shape[1]):
            chances[s] = counts[zone, s]
        return zone, _pick(chances, counts.shape[1], rng), -1
    first, last = (
        _signed(signatures.holder_starts, block.cell[slot]),
        _signed(signatures.holder_starts, block.cell[slot] + 1),
    )
    size = last - first
    if size == 0:
        return zone, -1, 0
    sign = -1 if over == (signatures.holder_values[first + int(rng.random() * size)] > 0) else 1
    # Half of the additions ignore the raked weights, which can starve the one record that would help.
    chance = weights[zone] if rng.random() < 0.5 else block.prior[zone]
    for n in range(size):
        s = signatures.holders[first + n]
        room = weights[zone, s] > 0 and counts[zone, s] < signatures.limit[s]
        chances[n] = counts[zone, s] if sign < 0 else chance[s] * room
    picked = _pick(chances, size, rng)
    return zone, _signed(signatures.holders, first + picked) if picked >= 0 else -1, sign


@njit(cache=True, nogil=True)
def search(
    block: Block,
    signatures: Signatures,
    weights: np.ndarray,
    counts: np.ndarray,
    squared: bool,
    anneal: bool,
    patience: int,
    rng: np.random.Generator,
) -> bool:
    """Improve `counts` in place, ending on the best state seen. Returns whether every slot is as near as it can be.

    It climbs, accepting level swaps, until `patience` swaps for each slot in error have been fruitless. Annealing
    instead sets in after a tenth of those. Meanwhile the slots that stay in error weigh more and more, which pushes the
    error into cells where single swaps can mend it. Any new best state returns the search to climbing.
    """
    excess = excesses(block, signatures, counts)
    scratch = np.empty((4, max(counts.shape[1], block.slots.shape[1])))
    walk = _Walk(weights, counts, excess, block.cost.copy(), scratch, squared)
    wrong, wrongs, fresh = np.empty(len(excess), np.int64), 0, 0
    undo = np.empty((min(patience * _MOST_PATIENCES, 200_000) + 1, 3), np.int64)
    logged, above_best, fruitless, allowance = 0, 0.0, 0, 0
    tiny = 1e-9 * np.where(block.cost > 0, block.cost, 1.0).min()
    for _ in range(patience * 50 * (len(excess) + _MOST_PATIENCES) + 20 * block.totals.sum()):
        if fresh <= 0:
            wrongs = 0
            for slot in range(len(excess)):
                if block.cost[slot] > 0 and abs(excess[slot]) > block.slack[slot]:
                    wrong[wrongs] = slot
                    wrongs += 1
            if wrongs == 0:
                break
            fresh = 1 + wrongs // 4 + len(excess) // 500
        fresh -= 1
        if fruitless == 0:
            allowance = patience * min(wrongs, _MOST_PATIENCES)
        fruitless += 1
        if fruitless > allowance or logged == len(undo):
            break
        slot = wrong[int(rng.random() * wrongs)]
        if abs(excess[slot]) <= block.slack[slot]:
            continue
        temperature = 0.0
        if anneal and fruitless > allowance // 10:
            temperature = block.cost[slot] * _HOTTEST * (_COLDEST / _HOTTEST) ** (fruitless / allowance)
            walk.pressure[slot] += _PRESSURE_RISE * block.cost[slot]
        zone, first, sign = _aim(block, signatures, walk, slot, rng)
        if first < 0:
            continue
        change, felt = _change(block, signatures, walk, zone, first, sign)
        second = _partner(block, signatures, walk, zone, first, -sign, temperature, rng)
        if second >= 0:
            more, more_felt = _change(block, signatures, walk, zone, second, -sign)
            felt += more_felt
            if felt <= tiny or (temperature > 0 and rng.random() < np.exp(-felt / temperature)):
                above_best += change + more
                undo[logged, 0] = zone
                undo[logged, 1], undo[logged, 2] = (first, second) if sign > 0 else (second, first)
                logged += 1
                if above_best < -tiny:
                    for other in range(len(excess) if temperature > 0 else 0):
                        walk.pressure[other] = block.cost[other]
                    logged, above_best, fruitless = 0, 0.0, 0
                continue
            _change(block, signatures, walk, zone, second, sign)
        _change(block, signatures, walk, zone, first, -sign)
    for n in range(logged if wrongs or above_best > tiny else 0):
        counts[undo[n, 0], undo[n, 1]] -= 1
        counts[undo[n, 0], undo[n, 2]] += 1
    return wrongs == 0
