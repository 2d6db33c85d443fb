"""Draw whole numbers from the distributions that a rule file declares."""

import math

import numpy as np

from comppop.expressions.bands import require_band


class Distribution:
    def __init__(self, bands: dict[str, float]) -> None:
        ends = [require_band(label) for label, weight in bands.items() if weight > 0]
        self.low = np.array([math.ceil(band.low) for band in ends])
        self.high = np.array([math.floor(band.high) for band in ends])
        self.cumulative = np.cumsum([weight for weight in bands.values() if weight > 0])

    def at(self, quantiles: np.ndarray) -> np.ndarray:
        """The values at quantiles in [0, 1), taking the bands in their written order."""
        points = quantiles * self.cumulative[-1]
        band = np.minimum(np.searchsorted(self.cumulative, points, "right"), len(self.low) - 1)
        start = np.concatenate([[0], self.cumulative])[band]
        within = (points - start) / (self.cumulative[band] - start)
        return np.minimum(
            self.low[band] + (within * (self.high - self.low + 1)[band]).astype(np.int64), self.high[band]
        )

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.at(rng.random(count))
