"""Fit again the zones whose records break their bounds, with every other zone left as it is."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from comppop.census import Areas
from comppop.grouping import coupled_zones
from comppop.synthesis.block import Block, Blocks, Signatures
from comppop.synthesis.bounds.limits import Limits, deal, whole_within
from comppop.synthesis.bounds.weights import MOST_WEIGHTS, bounded_weights
from comppop.synthesis.coupling import MOST_PAIRS
from comppop.synthesis.optimise import Selection, flatten
from comppop.synthesis.problem import Problem
from comppop.synthesis.raking import draw
from comppop.synthesis.swaps import excesses, search

# Every record keeps this share of its first chance, so that the search can still reach it.
_LEAST_CHANCE = 1e-6
# With more units than this out of bounds, swapping them one by one is slower than starting afresh.
_FEW_UNITS = 200


def bound_together(problem: Problem) -> Iterator[np.ndarray]:
    """The zones of each pool. Pools that share a table are joined, if they are small enough to solve as one."""
    pool, zones = problem.pools.of_zone, np.flatnonzero(problem.totals.any(axis=1))
    areas = [np.unique(pool, return_inverse=True)[1], *(table.areas.of_zone for table in problem.tables)]
    group, signatures = coupled_zones(len(pool), areas), np.bincount(problem.pool)
    for own in (zones[group[zones] == number] for number in np.unique(group[zones])):
        pools = np.unique(pool[own])
        small = signatures[pool[own]].sum() <= MOST_WEIGHTS and len(own) * signatures[pools].sum() <= MOST_PAIRS
        yield from [own] if small else (own[pool[own] == number] for number in pools)


def within_bounds(
    problem: Problem, limits: Limits, selections: list[Selection], rng: np.random.Generator
) -> tuple[list[Selection], bool]:
    """New selections for zones that are bound together, and false if fractional ones were too many to settle.

    The problem's tables hold what the other zones leave for these. If the signatures keep their bounds and only some
    records do not, the same units are dealt again among those records, and the fit does not change.
    """
    zones, settled = np.array([chosen.zone for chosen in selections]), True
    zone, records, uses = flatten(selections)
    zone, place = np.searchsorted(zones, zone), np.argsort(problem.records)[records]
    used = np.flatnonzero(np.isin(problem.pool, problem.pools.of_zone[zones]))
    counts = np.zeros((len(zones), len(used)), np.float64 if problem.search.fractional else np.int64)
    np.add.at(counts, (zone, np.searchsorted(used, problem.signature[place])), uses)
    every = limits.of_signatures(problem)
    own = Limits(every.low[used], every.high[used])
    again = np.unique(problem.signature[limits.broken_by(np.bincount(place, uses, len(problem.records)))])
    if problem.search.fractional:
        (counts, settled), again = bounded_weights(*_block(problem, zones), own), used
    elif own.broken_by(counts.sum(axis=0)).any():
        counts, again = _whole_counts(problem, zones, used, counts, own, rng), used
    kept = ~np.isin(problem.signature[place], again)
    parts = [(zone[kept], records[kept], uses[kept])]
    for n in np.flatnonzero(np.isin(used, again)):
        span = slice(*problem.starts[used[n] : used[n] + 2])
        rows = np.flatnonzero(problem.pools.of_zone[zones] == problem.pool[used[n]])
        where, which, dealt = deal(
            counts[rows, n], problem.record_weights[span], Limits(limits.low[span], limits.high[span]), rng
        )
        parts.append((rows[where], problem.records[span][which], dealt))
    zone, records, uses = map(np.concatenate, zip(*parts, strict=True))
    runs = np.split(np.lexsort((records, zone)), np.cumsum(np.bincount(zone, minlength=len(zones)))[:-1])
    return [Selection(int(code), records[run], uses[run]) for code, run in zip(zones, runs, strict=True)], settled


def _block(problem: Problem, zones: np.ndarray) -> tuple[Block, Signatures]:
    return Blocks(problem).make(zones, np.zeros(len(zones), bool))[:2]


def _whole_counts(
    problem: Problem, zones: np.ndarray, used: np.ndarray, free: np.ndarray, limits: Limits, rng: np.random.Generator
) -> np.ndarray:
    """Search on from the `free` counts if they are near. If that costs some fit, start from bounded weights."""
    block, signatures = _block(problem, zones)
    walled, settings = _walled(problem, zones, used, limits), problem.search
    kinds = problem.pool[used] * problem.totals.shape[1] + problem.stratum[used]

    def error(counts: np.ndarray) -> float:
        return float(block.cost @ np.abs(excesses(block, signatures, counts)))

    def searched(counts: np.ndarray, chances: np.ndarray) -> np.ndarray:
        counts = _forced(counts, kinds, chances.sum(axis=0), limits, rng)
        search(*walled, chances, counts, False, settings.method != "hill-climbing", settings.patience, rng)
        return _forced(counts, kinds, chances.sum(axis=0), limits, rng)

    totals = free.sum(axis=0)
    near = np.abs(totals - np.clip(totals, limits.low, limits.high)).sum() <= _FEW_UNITS
    tries = [searched(free, block.prior)] if near else []
    if not tries or error(tries[0]) > error(free) * (1 + 1e-9):
        weights = bounded_weights(block, signatures, limits)[0] + _LEAST_CHANCE * block.prior / block.prior.max()
        tries += [searched(draw(block, signatures, weights, rng), weights) for _ in range(1 + settings.restarts)]
    return min(reversed(tries), key=error)


def _walled(problem: Problem, zones: np.ndarray, used: np.ndarray, limits: Limits) -> tuple[Block, Signatures]:
    """The block, with two costly slots for each signature whose targets are its bounds.

    The sum of their errors is the same anywhere between the bounds, and rises outside them.
    """
    size, everywhere = len(used), Areas([""], np.zeros(len(problem.zones), np.int64))
    dearest = max(cost.max() for cost in problem.costs) * abs(problem.incidence).sum(axis=1).max()
    itself = sparse.csr_array((np.ones(size), (used, np.arange(size))), (len(problem.stratum), size))
    counts = np.concatenate([limits.low, limits.high])[None]
    walls = replace(problem.tables[0], areas=everywhere, cells=[""] * 2 * size, counts=counts, is_sum=False)
    wider = replace(
        problem,
        tables=[*problem.tables, walls],
        costs=[*problem.costs, np.full(counts.shape, 2.0 ** np.ceil(np.log2(4 * dearest + 1)))],
        scales=np.append(problem.scales, np.ones(2 * size)),
        incidence=sparse.hstack([problem.incidence, itself, itself], format="csr"),
    )
    block, signatures = _block(wider, zones)
    block.slack[-2 * size :] += np.tile(limits.high - limits.low, 2)
    return block, signatures


def _forced(
    counts: np.ndarray, kinds: np.ndarray, chances: np.ndarray, limits: Limits, rng: np.random.Generator
) -> np.ndarray:
    """A copy within the limits. Units change to another signature of their kind, so each zone keeps its totals."""
    counts, totals = counts.copy(), counts.sum(axis=0)
    for kind in np.unique(kinds[limits.broken_by(totals)]):
        own = np.flatnonzero(kinds == kind)
        low, high = limits.low[own], limits.high[own]
        wanted = np.clip(totals[own], low, high).astype(np.int64)
        if left := int(totals[own].sum() - wanted.sum()):
            room = Limits(0 * low, high - wanted if left > 0 else wanted - low)
            wanted += np.sign(left) * whole_within(chances[own], room, abs(left), rng)
        change, freed = wanted - totals[own], np.zeros(len(counts), np.int64)
        for signature, fall in zip(own[change < 0], -change[change < 0], strict=True):
            taken = rng.multivariate_hypergeometric(counts[:, signature], fall)
            counts[:, signature] -= taken
            freed += taken
        arriving = rng.permutation(np.repeat(own, np.maximum(change, 0)))
        np.add.at(counts, (np.repeat(np.arange(len(counts)), freed), arriving), 1)
    return counts
