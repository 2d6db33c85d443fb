"""Fractional weights within bounds: raked where the tables can be met, and with the least error where they cannot."""

import numpy as np
from scipy import sparse

from comppop.errors import ComppopError
from comppop.synthesis.block import Block, Signatures
from comppop.synthesis.bounds.limits import Limits
from comppop.synthesis.raking import rake_within

# The most weights (zones times the signatures open to each) that go into one linear programme.
MOST_WEIGHTS = 50_000
_ROUNDS, _TOLERANCE = 1000, 1e-6
# A solver cannot tell costs apart that differ by more than this factor.
_WIDEST_COSTS = 1e6
_COST_OF_MISSING = 1e3


def bounded_weights(block: Block, signatures: Signatures, limits: Limits) -> tuple[np.ndarray, bool]:
    """Zones by signatures, and whether their error is known to be the least possible.

    If raking cannot meet the tables, a linear programme finds the nearest counts that can be met, by priority. The
    weights are raked to those, which keeps them smooth, and then moved as little as meets them exactly.
    """
    weights, error = rake_within(block, signatures, limits.low, limits.high, _ROUNDS, _TOLERANCE)
    if error < _TOLERANCE or np.count_nonzero(block.prior) > MOST_WEIGHTS:
        return weights, error < _TOLERANCE
    programme = _Programme(block, signatures, limits)
    costs = np.maximum(block.cost / block.cost.max() * _WIDEST_COSTS, block.cost > 0)
    nearest = programme.slots @ programme.solve(block.target, costs / costs[costs > 0].min(), None)
    weights = rake_within(block._replace(target=nearest), signatures, limits.low, limits.high, _ROUNDS, _TOLERANCE)[0]
    weights[programme.open] = programme.solve(nearest, _COST_OF_MISSING * (block.cost > 0), weights[programme.open])
    return weights, True


class _Programme:
    """One variable for each zone and signature that is open to it."""

    def __init__(self, block: Block, signatures: Signatures, limits: Limits) -> None:
        self.open = zone, signature = np.nonzero(block.prior)
        self.block, self.limits, each = block, limits, np.arange(len(zone))
        shape = (block.prior.shape[1], block.slots.shape[1])
        cells = (signatures.values, signatures.cells.astype(np.int64), signatures.starts.astype(np.int64))
        adds = sparse.csr_array(cells, shape)[signature].tocoo()
        self.slots = sparse.csr_array(
            (adds.data, (block.slots[zone[adds.row], adds.col], adds.row)), (len(block.cell), len(zone))
        )
        stratum = zone * block.totals.shape[1] + signatures.stratum[signature]
        self.strata = sparse.csr_array((np.ones(len(zone)), (stratum, each)), (block.totals.size, len(zone)))
        self.totals = sparse.csr_array((np.ones(len(zone)), (signature, each)), (shape[0], len(zone)))

    def solve(self, target: np.ndarray, costs: np.ndarray, near: np.ndarray | None) -> np.ndarray:
        """The weights with the least cost of error. Each unit of distance from `near`, if given, costs 1."""
        from scipy.optimize import Bounds, LinearConstraint, milp

        size, slack = self.slots.shape[1], sparse.eye_array(len(target))
        start = np.zeros(size) if near is None else near
        # The variables are each weight's rise and fall, and then each slot's shortfall and excess.
        rows = sparse.vstack([self.slots, self.strata, self.totals])
        errors = sparse.vstack([slack, sparse.csr_array((rows.shape[0] - len(target), len(target)))])
        exact = np.concatenate([target, self.block.totals.ravel()])
        low, high = (np.concatenate([exact, side]) - rows @ start for side in (self.limits.low, self.limits.high))
        result = milp(
            np.concatenate([np.full(2 * size, float(near is not None)), costs, costs]),
            constraints=LinearConstraint(sparse.hstack([rows, -rows, errors, -errors]), low, high),
            bounds=Bounds(0, np.concatenate([np.full(size, np.inf), start, np.full(2 * len(target), np.inf)])),
        )
        if result.x is None:
            raise ComppopError(f"no weights were found within the bounds ({result.message})", "Widen the bounds.")
        return np.maximum(start + result.x[:size] - result.x[size : 2 * size], 0)
