"""IPF reweighting of a sample: fractional weights, or whole numbers by truncate-replicate-sample."""

from collections.abc import Sequence

import numpy as np

from comppop.streams import stream
from comppop.synthesis.block import Blocks
from comppop.synthesis.optimise import Selection
from comppop.synthesis.problem import Problem
from comppop.synthesis.raking import rake, systematic

_ROUNDS, _TOLERANCE = 2000, 1e-7
# Raking never quite reaches zero. A weight below this stands for it.
_NOTHING = 1e-8


def reweight(problem: Problem, blocks: Sequence[np.ndarray], borrowing: np.ndarray, seed: int) -> list[Selection]:
    maker, selections = Blocks(problem), []
    signature = problem.signature
    share = problem.record_weights / maker.weights[signature]
    for zones in blocks:
        block, signatures, used = maker.make(zones, borrowing[zones])
        for zone, raked in zip(zones, rake(block, signatures, _ROUNDS, _TOLERANCE), strict=True):
            weights = np.bincount(used, raked, len(problem.stratum))[signature] * share
            if not problem.search.fractional:
                rng = stream(seed, "reweighting", problem.name, problem.zones[zone])
                weights = _truncate_replicate_sample(weights, problem.stratum[signature], problem.totals[zone], rng)
            chosen = np.flatnonzero(weights > _NOTHING)
            chosen = chosen[np.argsort(problem.records[chosen])]
            selections.append(Selection(int(zone), problem.records[chosen], weights[chosen]))
    return selections


def _truncate_replicate_sample(
    weights: np.ndarray, stratum: np.ndarray, totals: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Each record's whole part, and one more with the chance of its fraction. Each stratum's total stays exact."""
    whole = np.floor(weights).astype(np.int64)
    for number, total in enumerate(totals):
        rows = np.flatnonzero(stratum == number)
        extra = np.zeros(len(rows), np.int64)
        systematic((weights - whole)[rows], np.ones_like(extra), total - whole[rows].sum(), extra, rng)
        whole[rows] += extra
    return whole
