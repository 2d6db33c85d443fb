"""Combinatorial optimisation of a block of zones: rake, draw, swap, restart, and borrow if allowed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from comppop.streams import stream
from comppop.synthesis.block import Block, Blocks, Signatures
from comppop.synthesis.coupling import schedule
from comppop.synthesis.problem import Problem
from comppop.synthesis.raking import draw, rake, spread
from comppop.synthesis.swaps import excesses, search

_RAKING_ROUNDS = 1000
# Raking stops when the mean error of a slot is this small. Drawing whole numbers adds far more.
_RAKED_ENOUGH = 0.01


@dataclass(frozen=True)
class Selection:
    """The records chosen for one zone and how often each is used. `borrowed` units come from outside its pool."""

    zone: int
    records: np.ndarray
    uses: np.ndarray
    borrowed: int = 0


def flatten(selections: Sequence[Selection]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The zone, the record and its uses, for each record of each selection."""
    none = [np.zeros(0, np.int64)]
    zones = np.concatenate(none + [np.full(len(chosen.records), chosen.zone) for chosen in selections])
    records = np.concatenate(none + [chosen.records for chosen in selections])
    return zones, records, np.concatenate(none + [chosen.uses for chosen in selections])


@dataclass(frozen=True)
class _Solution:
    counts: np.ndarray
    used: np.ndarray
    objective: float
    misfit: np.ndarray


def optimise(problem: Problem, blocks: Sequence[np.ndarray], borrowing: np.ndarray, seed: int) -> list[Selection]:
    """Choose records for every zone of the blocks. `borrowing` marks the zones that must use the whole sample."""
    maker, selections = Blocks(problem), []
    for zones in blocks:
        rng = stream(seed, "synthesis", problem.name, problem.zones[zones[0]])
        zones = zones[problem.totals[zones].any(axis=1)]
        if not len(zones):
            continue
        best = _solve(maker, zones, borrowing[zones], rng)
        if problem.pools.fallback and best.misfit.any():
            wider = _solve(maker, zones, borrowing[zones] | best.misfit, rng)
            best = wider if wider.objective < best.objective * (1 - 1e-9) else best
        for zone, counts in zip(zones, best.counts, strict=True):
            limit = min(problem.max_reuse or 2**31, 2**31)
            uses = spread(counts, best.used, problem.starts, problem.record_weights, limit, rng)
            chosen = np.flatnonzero(uses)
            chosen = chosen[np.argsort(problem.records[chosen])]
            borrowed = counts[problem.pool[best.used] != problem.pools.of_zone[zone]].sum()
            selections.append(Selection(int(zone), problem.records[chosen], uses[chosen], int(borrowed)))
    return selections


def raked(block: Block, signatures: Signatures) -> np.ndarray:
    return rake(block, signatures, _RAKING_ROUNDS, _RAKED_ENOUGH * len(block.cell))


def _solve(maker: Blocks, zones: np.ndarray, borrowing: np.ndarray, rng: np.random.Generator) -> _Solution:
    settings = maker.problem.search
    squared = settings.objective == "rsszm"
    block, signatures, used = maker.make(zones, borrowing)
    weights, tries = raked(block, signatures), []
    for _ in range(1 + settings.restarts):
        counts = draw(block, signatures, weights, rng)
        anneal = settings.method == "annealing"
        exact = search(block, signatures, weights, counts, squared, anneal, settings.patience, rng)
        errors = np.abs(excesses(block, signatures, counts))
        misfit = ((errors > np.maximum(block.slack, 0.5)) & (block.cost > 0))[block.slots].any(axis=1)
        tries.append(_Solution(counts, used, float((block.cost * errors ** (1 + squared)).sum()), misfit))
        if exact:
            break
    return min(tries, key=lambda solution: solution.objective)


def expected_totals(problem: Problem, classes: np.ndarray, count: int, borrowing: np.ndarray) -> np.ndarray:
    """Zones by classes: how many units of each class of record the raked weights expect."""
    wide = schedule(problem).wide
    costs = [cost * (n not in wide) for n, cost in enumerate(problem.costs)]
    maker, totals = Blocks(replace(problem, costs=costs)), np.zeros((len(problem.zones), count))
    mix = np.zeros((len(problem.stratum), totals.shape[1]))
    signature = problem.signature
    np.add.at(mix, (signature, classes[problem.records]), problem.record_weights / maker.weights[signature])
    for zones in problem.blocks(without=wide):
        block, signatures, used = maker.make(zones, borrowing[zones])
        totals[zones] = raked(block, signatures) @ mix[used]
    return totals
