"""The weight of each outcome in a group's score, tuned between sweeps until the declared shares hold.

Shares and distributions are sampled, never minimised: with these weights the search draws from the most even
distribution of linkings that has the declared shares. Odds are weights that stay as given. Minimised quantities are
annealed.
"""

import math

import numpy as np

from comppop.linking.ruleset import Entry
from comppop.linking.sampler.metropolis import HARD

# A multiplier follows the log of achieved over declared: one part adds up, and one acts at once to damp swings.
_INTEGRAL, _PROPORTIONAL, _FORESIGHT = 0.8, 0.5, 4
_LARGEST_MULTIPLIER, _LARGEST_START = 12.0, 4.0
# A minimised quantity of its typical size in a random linking weighs this much at the start and at the end.
_FIRST_WEIGHT, _LAST_WEIGHT = 1.0, 20.0
# The share of the sweeps over which that weight rises. Over the rest, the multipliers settle.
_RISING = 0.6
# A heavy weight would bend the make-up of groups away from its odds. So where there are odds, the weight stays low
# until this share of the sweeps, and rises only once the make-up is left alone.
_REGROUPED, _REGROUPING_WEIGHT, _MATCHING_WEIGHT, _MATCHED = 0.75, 3.0, 70.0, 0.89
_RARE, _TOO_COMMON, _RARE_COST = 0.05, 1.3, 5.0
_MOST_REGROUPING = 23
# The most that it may then add to the mean score. What cannot be made small must not be bought with broken shares.
_HEAVIEST = 1.2
# Shares then have the rising weight to hold out against.
_MATCHING_INTEGRAL = 3.0
# When odds are estimated: the size of a step, and how far their logs are believed to lie from the given ones.
_ODDS_STEP, _ODDS_DOUBT = 0.6, 1.0


class Multipliers:
    def __init__(self, entries: list[Entry], at_random: np.ndarray) -> None:
        """`at_random` has the outcomes of a random linking."""
        self.entries, self.at_random = entries, at_random
        self.hard, self.costs, self._sums, self._errors = np.zeros((4, len(at_random)))
        self._has_odds = np.zeros(len(at_random), bool)
        for entry in entries:
            place = entry.check.outcomes
            if entry.hard:
                self.hard[place][1:] = HARD
            elif entry.costs is not None:
                self.costs[place], self._has_odds[place] = entry.costs, True
                self._has_odds[place][-1 if entry.check.kind == "bands" else 0] = False
            elif entry.shares is not None:
                ratio = (at_random[place] + 1) / (entry.shares * at_random[place].sum() + 1)
                self._sums[place] = np.clip(np.log(ratio), -_LARGEST_START, _LARGEST_START)
        self._given = self.costs.copy()

    def is_matching(self, progress: float) -> bool:
        return bool(self._has_odds.any() and progress >= _REGROUPED)

    def schedule(self, sweeps: int) -> np.ndarray:
        """The progress at each sweep. Odds belong to a search of one length, so any further sweeps go to matching."""
        regrouping = min(math.ceil(_REGROUPED * sweeps), _MOST_REGROUPING) if self._has_odds.any() else sweeps
        return np.interp(np.arange(sweeps), (0, regrouping, sweeps), (0, _REGROUPED if regrouping < sweeps else 1, 1))

    def weights(self, tally: np.ndarray, progress: float) -> np.ndarray:
        """The weights for the next sweep, given the outcomes now and the share of the sweeps done."""
        weights, gain = self.hard + self.costs, _MATCHING_INTEGRAL if self.is_matching(progress) else _INTEGRAL
        for entry in self.entries:
            place = entry.check.outcomes
            if entry.shares is not None:
                weights[place] = self._shares(entry.shares, tally[place], self._sums[place], self._errors[place], gain)
            elif entry.rule and entry.rule.kind == "minimise":
                applies, total = self.at_random[place] if self.at_random[place][1] else tally[place]
                weight = self._annealed(progress) * (applies / abs(total) if total else 1)
                if self.is_matching(progress) and tally[place][1]:
                    weight = min(weight, _HEAVIEST * tally[place][0] / abs(tally[place][1]))
                weights[place][1] = (entry.rule.weight or 1) * weight
        return weights

    def unwanted(self, tally: np.ndarray, progress: float) -> np.ndarray:
        """Marks the outcomes to aim steps at: rare ones that are far too common, and what is left to minimise."""
        marks = (self.costs > _RARE_COST) & (tally > 0)
        for entry in self.entries:
            place = entry.check.outcomes
            if entry.shares is not None:
                marks[place] = (entry.shares < _RARE) & (tally[place] > _TOO_COMMON * entry.shares * tally[place].sum())
            elif entry.rule and entry.rule.kind == "minimise":
                marks[place][1] = self.is_matching(progress)
        return marks

    def _annealed(self, progress: float) -> float:
        if self._has_odds.any():
            return float(
                np.exp(np.interp(progress, (_REGROUPED, _MATCHED), np.log([_REGROUPING_WEIGHT, _MATCHING_WEIGHT])))
            )
        return float(_FIRST_WEIGHT * (_LAST_WEIGHT / _FIRST_WEIGHT) ** min(1, progress / _RISING))

    def moved_costs(self, tally: np.ndarray, observed: np.ndarray, copies: float) -> np.ndarray:
        """A step towards the odds that give the observed counts. Those with few cases stay near the given ones."""
        prior = copies / _ODDS_DOUBT**2
        slope = tally - observed - prior * (self.costs - self._given)
        step = _ODDS_STEP * slope / (np.maximum(tally, observed) + prior + 1)
        # An outcome that the sample never has would go on getting rarer, until the search could not move.
        return self.costs + self._has_odds * (observed > 0) * step

    @staticmethod
    def _shares(shares: np.ndarray, counts: np.ndarray, sums: np.ndarray, last: np.ndarray, gain: float) -> np.ndarray:
        """Updates `sums` and the `last` errors in place.

        The result is centred, so that a rule neither seeks nor shuns groups to apply to.
        A band that stays empty although it is sought as hard as can be leaves its share to the others. Otherwise they
        would all be shunned alike, and lose their proportions.
        """
        lost = (counts == 0) & (sums < sums[counts > 0].min(initial=0) - _LARGEST_START)
        if (shares * ~lost).any():
            shares = np.where(lost, shares * 1e-6, shares) / (shares * ~lost).sum()
        wanted = shares * counts.sum()
        error = np.clip((counts - wanted) / (np.maximum(counts, wanted) + 1), -1, 1)
        # What the search is already on its way to mending is not added up, or the multiplier would overshoot.
        lasting = np.sign(error) * np.maximum(
            np.abs(error) - _FORESIGHT * np.maximum(np.abs(last) - np.abs(error), 0), 0
        )
        last[:] = error
        sums[:] = np.clip(sums + gain * lasting, -_LARGEST_MULTIPLIER, _LARGEST_MULTIPLIER)
        weights = np.where(shares > 0, sums + _PROPORTIONAL * error, 2 * _LARGEST_MULTIPLIER)
        return weights - weights @ shares
