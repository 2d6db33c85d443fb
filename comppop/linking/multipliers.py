"""The weight of each outcome in a group's score, tuned between sweeps until the declared shares hold.

Shares and distributions are sampled, never minimised: with these weights the search draws from the most even
distribution of linkings that has the declared shares. Minimised quantities are annealed.
"""

import numpy as np

from comppop.linking.metropolis import HARD
from comppop.linking.ruleset import Entry

# A multiplier follows the log of achieved over declared: one part adds up, and one acts at once to damp swings.
_INTEGRAL, _PROPORTIONAL = 0.8, 0.5
_LARGEST_MULTIPLIER = 12.0
# A minimised quantity of its typical size in a random linking weighs this much at the start and at the end.
_FIRST_WEIGHT, _LAST_WEIGHT = 1.0, 20.0
# The share of the sweeps over which that weight rises. Over the rest, the multipliers settle.
_RISING = 0.6


class Multipliers:
    def __init__(self, entries: list[Entry], at_random: np.ndarray) -> None:
        """`at_random` has the outcomes of a random linking."""
        self.entries, self.at_random = entries, at_random
        self.hard = np.zeros(len(at_random))
        for entry in entries:
            if entry.hard:
                self.hard[entry.check.outcomes][1:] = HARD
        self._sums = np.zeros(len(at_random))

    def weights(self, tally: np.ndarray, progress: float) -> np.ndarray:
        """The weights for the next sweep, given the outcomes now and the share of the sweeps done."""
        weights = self.hard.copy()
        for entry in self.entries:
            place = entry.check.outcomes
            if entry.shares is not None:
                weights[place] = self._shares(entry.shares, tally[place], self._sums[place])
            elif entry.rule and entry.rule.kind == "minimise":
                applies, total = self.at_random[place] if self.at_random[place][1] else tally[place]
                weight = _FIRST_WEIGHT * (_LAST_WEIGHT / _FIRST_WEIGHT) ** min(1, progress / _RISING)
                weights[place][1] = (entry.rule.weight or 1) * weight * (applies / abs(total) if total else 1)
        return weights

    @staticmethod
    def _shares(shares: np.ndarray, counts: np.ndarray, sums: np.ndarray) -> np.ndarray:
        """Updates `sums` in place. The result is centred, so that a rule neither seeks nor shuns groups to apply to."""
        wanted = shares * counts.sum()
        error = np.clip((counts - wanted) / (np.maximum(counts, wanted) + 1), -1, 1)
        sums[:] = np.clip(sums + _INTEGRAL * error, -_LARGEST_MULTIPLIER, _LARGEST_MULTIPLIER)
        weights = np.where(shares > 0, sums + _PROPORTIONAL * error, 2 * _LARGEST_MULTIPLIER)
        return weights - weights @ shares
