"""The kernel of combinatorial optimisation: swap one unit at a time, aiming at cells in error.

A swap takes a slot in error and one zone under it. One side of the swap is drawn from that slot's cell. The other is
the best partner in the stratum, with ties (and, when annealing, near ties) drawn by weight. `excess` is built minus
target, by slot.
"""

import numpy as np
from numba import njit

from comppop.synthesis.block import Block, Signatures

_UNAIMED_SHARE = 0.05
_HOTTEST, _COLDEST = 0.8, 0.15
_MOST_PATIENCES = 200


@njit(cache=True, nogil=True, inline="always")
def _loss(excess: float, squared: bool) -> float:
    return excess * excess if squared else abs(excess)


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
def _change(
    block: Block,
    signatures: Signatures,
    counts: np.ndarray,
    excess: np.ndarray,
    zone: int,
    s: int,
    sign: int,
    squared: bool,
) -> float:
    """Add or remove one unit, and return the change in the objective."""
    counts[zone, s] += sign
    change = 0.0
    for n in range(signatures.starts[s], signatures.starts[s + 1]):
        slot = block.slots[zone, signatures.cells[n]]
        before = _loss(excess[slot], squared)
        excess[slot] += sign * signatures.values[n]
        change += block.cost[slot] * (_loss(excess[slot], squared) - before)
    return change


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
    weights: np.ndarray,
    counts: np.ndarray,
    excess: np.ndarray,
    zone: int,
    first: int,
    sign: int,
    squared: bool,
    temperature: float,
    scratch: np.ndarray,
    rng: np.random.Generator,
) -> int:
    """The signature to add (sign 1) or remove (sign -1) in exchange for `first`, or -1."""
    starts, cells, values = signatures.starts, signatures.cells, signatures.values
    have, chance, limit = counts[zone], weights[zone], signatures.limit
    changes, local, cost, unit = scratch[0], scratch[1], scratch[2], scratch[3]
    for cell in range(block.slots.shape[1]):
        local[cell], cost[cell] = excess[block.slots[zone, cell]], block.cost[block.slots[zone, cell]]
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
    block: Block,
    signatures: Signatures,
    weights: np.ndarray,
    counts: np.ndarray,
    slot: int,
    over: bool,
    chances: np.ndarray,
    rng: np.random.Generator,
) -> tuple[int, int, int]:
    """A zone under the slot, and a signature whose removal (sign -1) or addition (sign 1) moves the slot's way."""
    start, width = block.zone_starts[slot], block.zone_starts[slot + 1] - block.zone_starts[slot]
    zone = block.zones[start + int(rng.random() * width)]
    if rng.random() < _UNAIMED_SHARE:
        for s in range(counts.shape[1]):
            chances[s] = counts[zone, s]
        return zone, _pick(chances, counts.shape[1], rng), -1
    first = np.int64(signatures.holder_starts[block.cell[slot]])
    size = np.int64(signatures.holder_starts[block.cell[slot] + 1]) - first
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
    return zone, np.int64(signatures.holders[first + picked]) if picked >= 0 else -1, sign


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

    It climbs, accepting level swaps, until `patience` swaps for each slot in error have been fruitless. Annealing then
    cools over as many again, and climbing resumes if that helped.
    """
    excess = excesses(block, signatures, counts)
    scratch = np.empty((4, max(counts.shape[1], block.slots.shape[1])))
    wrong, wrongs, fresh = np.empty(len(excess), np.int64), 0, 0
    undo = np.empty((patience * _MOST_PATIENCES * 2 + 1 if patience < 500 else 200_001, 3), np.int64)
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
        if fruitless > allowance * (2 if anneal else 1):
            break
        slot = wrong[int(rng.random() * wrongs)]
        if abs(excess[slot]) <= block.slack[slot]:
            continue
        zone, first, sign = _aim(block, signatures, weights, counts, slot, excess[slot] > 0, scratch[0], rng)
        if first < 0:
            continue
        temperature = 0.0
        if fruitless > allowance:
            temperature = block.cost[slot] * _HOTTEST * (_COLDEST / _HOTTEST) ** (fruitless / allowance - 1)
        change = _change(block, signatures, counts, excess, zone, first, sign, squared)
        second = _partner(
            block, signatures, weights, counts, excess, zone, first, -sign, squared, temperature, scratch, rng
        )
        if second >= 0:
            change += _change(block, signatures, counts, excess, zone, second, -sign, squared)
            if change <= tiny or (temperature > 0 and rng.random() < np.exp(-change / temperature)):
                above_best += change
                undo[logged, 0], undo[logged, 1], undo[logged, 2] = (
                    zone,
                    first if sign > 0 else second,
                    second if sign > 0 else first,
                )
                logged += 1
                if above_best < -tiny:
                    logged, above_best, fruitless = 0, 0.0, 0
                if logged == len(undo):
                    break
                continue
            _change(block, signatures, counts, excess, zone, second, sign, squared)
        _change(block, signatures, counts, excess, zone, first, -sign, squared)
    for n in range(logged if wrongs or above_best > tiny else 0):
        counts[undo[n, 0], undo[n, 1]] -= 1
        counts[undo[n, 0], undo[n, 2]] += 1
    return wrongs == 0
