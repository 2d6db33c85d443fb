"""A survey-weighted model of one crime, its bootstrap and its held-out calibration."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from comppop.census import Microdata
from comppop.crime.survey import Design, outcomes
from comppop.expressions import Scope
from comppop.spec.crime import Crime
from comppop.streams import stream

_FOLDS, _TENTHS = 5, 10


@dataclass(frozen=True)
class RiskModel:
    """`coefficients` has a column for the estimate, then one for each resample of the survey."""

    design: Design
    family: str
    dispersion: float
    coefficients: np.ndarray

    def risks(self, rows: np.ndarray, which: slice) -> dict[str, np.ndarray]:
        """Patterns by resamples: the chance of being a victim and, from a count model, the expected count."""
        linear = rows @ self.coefficients[:, which]
        if self.family == "logistic":
            return {"prevalence": expit(linear)}
        mean = np.exp(np.minimum(linear, 20))
        none = np.exp(-mean) if self.family == "poisson" else (1 + self.dispersion * mean) ** (-1 / self.dispersion)
        return {"prevalence": 1 - none, "incidence": mean}


class Regression:
    """Respondents with the same terms are pooled, which leaves the estimates as they are."""

    def __init__(self, survey: Microdata, crime: Crime, design: Design) -> None:
        self.design, self.family, self.dispersion = design, crime.family, 0.0
        counts, self.weights = outcomes(survey, crime)
        self.victim = counts > 0
        self.values = self.victim * 1.0 if crime.family == "logistic" else counts
        self.pattern, self.rows = design.patterns(Scope(survey.records), in_survey=True)
        if crime.family == "negative-binomial":
            mean = np.exp(self.rows @ self.fit(self.weights))[self.pattern]
            self.dispersion = max(float(self.weights @ ((counts - mean) ** 2 - mean) / (self.weights @ mean**2)), 1e-6)

    def fit(self, weights: np.ndarray, start: np.ndarray | None = None) -> np.ndarray:
        from statsmodels.genmod import families
        from statsmodels.genmod.generalized_linear_model import GLM

        total, summed = (np.bincount(self.pattern, w, len(self.rows)) for w in (weights, weights * self.values))
        kept = total > 0
        family = (
            families.Binomial()
            if self.family == "logistic"
            else families.NegativeBinomial(alpha=self.dispersion)
            if self.dispersion
            else families.Poisson()
        )
        with warnings.catch_warnings():
            # Pooled rows can be fitted exactly, which statsmodels takes for separation.
            warnings.simplefilter("ignore")
            model = GLM(summed[kept] / total[kept], self.rows[kept], family, var_weights=total[kept])
            return np.asarray(model.fit(start, maxiter=25, tol=1e-6).params)

    def model(self, resamples: np.ndarray) -> RiskModel:
        """`resamples` is respondents by resamples, and its first column is the survey itself."""
        estimate = self.fit(self.weights)
        others = [self.fit(self.weights * times, estimate) for times in resamples.T[1:]]
        return RiskModel(self.design, self.family, self.dispersion, np.column_stack([estimate, *others]))

    def calibration(self, seed: int) -> pd.DataFrame:
        """Predicted beside observed prevalence, by tenth of predicted risk, for respondents left out of the fit."""
        fold, predicted = stream(seed, "folds").permutation(len(self.weights)) % _FOLDS, np.zeros(len(self.weights))
        for n in range(_FOLDS):
            model = RiskModel(self.design, self.family, self.dispersion, self.fit(self.weights * (fold != n))[:, None])
            predicted[fold == n] = model.risks(self.rows, slice(1))["prevalence"][self.pattern[fold == n], 0]
        tenth = np.argsort(np.argsort(predicted, kind="stable")) * _TENTHS // len(predicted) + 1
        sums = pd.DataFrame(
            {
                "respondents": 1,
                "weight": self.weights,
                "predicted": self.weights * predicted,
                "observed": self.weights * self.victim,
            }
        )
        sums = sums.groupby(pd.Series(tenth, name="tenth")).sum()
        return sums[["respondents"]].join(sums[["predicted", "observed"]].div(sums["weight"], axis=0)).reset_index()
