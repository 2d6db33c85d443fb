"""Rank a survey's predictors of victimisation."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import chdtrc, xlogy

from comppop.crime.survey import labelled, open_scenario, outcomes
from comppop.errors import located
from comppop.expressions import evaluate, parse


def rank_predictors(scenario: str | Path, *, data: str | Path | None = None) -> pd.DataFrame:
    """Rank a scenario's terms by how much of the survey's victimisation each explains alone: a guide to constraints.

    `explained` is the share of the weighted deviance, less Akaike's penalty. `p` allows for the weights by Kish's size.
    """
    plan, survey, _ = open_scenario(Path(scenario), Path(data) if data else None)
    rows = []
    for name, crime in plan.crimes.items():
        counts, weights = outcomes(survey, crime)
        weights = weights * weights.sum() / (weights**2).sum()
        for term, declared in plan.terms.items():
            with located(survey.file, f"terms.{term}"):
                column = evaluate(parse(declared.survey), survey.records)
            codes = labelled(
                pd.qcut(column, 5, labels=False, duplicates="drop") if declared.numeric else column, declared.bands
            ).codes
            none, own = (
                _deviance(np.bincount(c, weights * (counts > 0)), np.bincount(c, weights)) for c in (0 * codes, codes)
            )
            rows.append(
                (
                    name,
                    term,
                    codes.max() + 1,
                    (none - own - 2 * codes.max()) / none,
                    chdtrc(max(codes.max(), 1), none - own),
                )
            )
    ranked = pd.DataFrame(rows, columns=["crime", "term", "categories", "explained", "p"])
    return ranked.sort_values(["crime", "explained"], ascending=[True, False], ignore_index=True)


def _deviance(victims: np.ndarray, totals: np.ndarray) -> float:
    others = np.maximum(totals - victims, 0)
    return float(-2 * (xlogy(victims, victims / totals) + xlogy(others, others / totals)).sum())
