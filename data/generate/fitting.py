"""Proportional fitting, controlled rounding and weighted draws."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog


def apportion(weights: np.ndarray, total: int) -> np.ndarray:
    """Split a whole total in proportion to the weights, by largest remainder."""
    exact = weights / weights.sum() * total
    counts = np.floor(exact).astype(int)
    counts[np.argsort(counts - exact, kind="stable")[: total - counts.sum()]] += 1
    return counts


def fit(seed: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Scale a matrix to the given row and column sums."""
    table = seed.astype(float)
    for _ in range(5000):
        table *= columns / table.sum(axis=0)
        table *= (rows / table.sum(axis=1))[:, None]
        if np.abs(table.sum(axis=0) - columns).max() < 1e-6:
            return table
    raise RuntimeError("the seed cannot be scaled to these row and column sums")


def fit_whole(seed: np.ndarray, rows: np.ndarray, columns: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Fit a matrix, then round each cell up or down so that every row and column sum still holds.

    Choosing the cells to round up is a transportation problem, so the simplex method returns whole numbers.
    Random costs spread the rare columns over the rows instead of favouring the largest rows.
    """
    exact = fit(seed, rows, columns)
    floor = np.floor(exact).astype(int)
    height, width = exact.shape
    sums = sparse.vstack(
        [sparse.kron(sparse.eye(height), np.ones((1, width))), sparse.kron(np.ones((1, height)), sparse.eye(width))]
    )
    missing = np.concatenate([rows - floor.sum(axis=1), columns - floor.sum(axis=0)])
    cost = rng.random(exact.size) - (exact - floor).ravel()
    result = linprog(cost, A_eq=sums, b_eq=missing, bounds=(0, 1), method="highs-ds")
    if not result.success:
        raise RuntimeError(f"controlled rounding failed: {result.message}")
    return floor + np.rint(result.x).astype(int).reshape(exact.shape)


def draw(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw one column number for each row of weights."""
    running = weights.cumsum(axis=1)
    return (running > rng.random((len(running), 1)) * running[:, -1:]).argmax(axis=1)


def draw_like(weights: np.ndarray, totals: pd.Series, rng: np.random.Generator) -> np.ndarray:
    """Draw one label of `totals` for each row, after scaling the weights so that expected shares match it."""
    expected = totals.to_numpy() / totals.sum() * len(weights)
    return totals.index.to_numpy()[draw(fit(weights, np.ones(len(weights)), expected), rng)]


def bell(values: np.ndarray, centre: float | np.ndarray, width: float) -> np.ndarray:
    """Return a Gaussian curve that is 1 at the centre."""
    return np.exp(-0.5 * ((values - centre) / width) ** 2)


def standardise(values: np.ndarray) -> np.ndarray:
    """Shift and scale to mean 0 and standard deviation 1."""
    return (values - values.mean()) / values.std()
