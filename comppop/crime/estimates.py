"""Add up risks by area and group, with intervals.

Each resample of the survey gives another estimate. Where outcomes are carried, a respondent counts as often as the
synthesis used them, so the spread takes in the luck of the synthesis too. For a model, that is added as the variance
that drawing each unit independently would give, which fitted attributes have less of.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from comppop.census import Areas
from comppop.crime.exposure import Exposure
from comppop.tabulation import ALL

KEYS = ["geography", "area", "group", "label"]
_Z, _AT_ONCE = 1.959964, 25


@dataclass(frozen=True)
class Estimates:
    """For each cell: its keys, its units and effective respondents. For each measure: cells by resamples.

    `members` is cells by exposed units, and `own` has each unit's risk by measure.
    """

    cells: pd.DataFrame
    draws: dict[str, np.ndarray]
    members: sparse.csr_array
    own: dict[str, np.ndarray] | None


def estimate(exposed: Exposure, geographies: dict[str, Areas], resamples: np.ndarray) -> Estimates:
    keys, blocks, units = [], [], np.arange(len(exposed.zone))
    groups = {ALL: pd.Categorical.from_codes(0 * units, [ALL]), **exposed.groups}
    for geography, areas in geographies.items():
        for group, labels in groups.items():
            cell = areas.of_zone[exposed.zone] * len(labels.categories) + labels.codes
            names = pd.MultiIndex.from_product(
                [[geography], areas.codes, [group], labels.categories.astype(str)], names=KEYS
            )
            block = sparse.csc_array(
                (exposed.weight, cell, np.arange(len(units) + 1)), (len(names), len(units))
            ).tocsr()
            used = np.diff(block.indptr) > 0
            keys.append(names[used].to_frame(index=False))
            blocks.append(block[used])
    members = sparse.vstack(blocks, "csr")
    plain, scaled = (
        members @ sparse.csr_array((f, exposed.source, np.arange(len(units) + 1)), (len(units), len(exposed.patterns)))
        for f in (np.ones(len(units)), exposed.factor)
    )
    total, parts = plain.sum(axis=1), []
    for start in range(0, resamples.shape[1], _AT_ONCE):
        which = slice(start, start + _AT_ONCE)
        times = 1.0 if exposed.model else resamples[:, which]
        base = total[:, None] if exposed.model else plain @ times
        parts.append(
            {
                name: scaled @ (risk * times) / np.where(base > 0, base, np.nan)
                for name, risk in exposed.risks(which).items()
            }
        )
    own = (
        {name: risk[exposed.source, 0] * exposed.factor for name, risk in exposed.risks(slice(1)).items()}
        if exposed.model
        else None
    )
    cells = pd.concat(keys, ignore_index=True).assign(
        units=total, effective_respondents=np.nan if exposed.model else total**2 / (plain**2).sum(axis=1)
    )
    draws = {name: np.hstack([part[name] for part in parts]) for name in parts[0]}
    return Estimates(cells, draws | {"prevalence": np.minimum(draws["prevalence"], 1)}, members, own)


def _survey_variance(draws: np.ndarray) -> np.ndarray:
    return pd.DataFrame(draws[:, 1:]).var(axis=1).to_numpy()


def _synthesis_variance(estimates: Estimates, values: np.ndarray | None) -> np.ndarray:
    units = estimates.cells["units"].to_numpy()
    if values is None:
        return 0 * units
    return np.maximum(estimates.members @ values**2 / units - (estimates.members @ values / units) ** 2, 0) / units


def table(estimates: Estimates, few: float) -> pd.DataFrame:
    """Prevalence has Wilson's interval at the effective size that its variance implies."""
    result = estimates.cells.copy()
    for name, draws in estimates.draws.items():
        value = draws[:, 0]
        variance = _survey_variance(draws) + _synthesis_variance(
            estimates, estimates.own[name] if estimates.own else None
        )
        low, high = np.maximum(value - _Z * np.sqrt(variance), 0), value + _Z * np.sqrt(variance)
        if name == "prevalence":
            spread = np.maximum(value * (1 - value), 0)
            with np.errstate(all="ignore"):
                size = np.where(
                    (variance > 1e-15) & (spread > 0), spread / variance, result["effective_respondents"] + 0 * variance
                )
                half = _Z * np.sqrt(spread / size + (_Z / size) ** 2 / 4)
                low, high = ((value + _Z**2 / (2 * size) + side * half) / (1 + _Z**2 / size) for side in (-1, 1))
            result["effective_respondents"] = result["effective_respondents"].fillna(pd.Series(size))
        total = "victims" if name == "prevalence" else "incidents"
        result = result.assign(
            **{name: value, f"{name}_low": low, f"{name}_high": high, total: value * result["units"]}
        )
    return result.assign(few_respondents=result["effective_respondents"] < few)


def compare(scenario: Estimates, baseline: Estimates, same_units: bool) -> pd.DataFrame:
    """Differences on the same resamples, for the cells that both have."""
    pairs = scenario.cells[KEYS].reset_index().merge(baseline.cells[KEYS].reset_index(), on=KEYS)
    ours, theirs, tables = pairs["index_x"].to_numpy(), pairs["index_y"].to_numpy(), []
    units = scenario.cells["units"].to_numpy()[ours, None], baseline.cells["units"].to_numpy()[theirs, None]
    for name in scenario.draws:
        own = [each.own[name] if each.own else None for each in (scenario, baseline)]
        if same_units and own[0] is not None and own[1] is not None:
            synthesis = _synthesis_variance(scenario, own[0] - own[1])[ours]
        else:
            synthesis = _synthesis_variance(scenario, own[0])[ours] + _synthesis_variance(baseline, own[1])[theirs]
        for measure, scale in ((name, np.ones((2, 1, 1))), ("victims" if name == "prevalence" else "incidents", units)):
            new, old = scenario.draws[name][ours] * scale[0], baseline.draws[name][theirs] * scale[1]
            half, change = (
                _Z * np.sqrt(_survey_variance(new - old) + synthesis * scale[0][:, 0] ** 2),
                (new - old)[:, 0],
            )
            tables.append(
                pairs[KEYS].assign(
                    measure=measure,
                    scenario=new[:, 0],
                    baseline=old[:, 0],
                    difference=change,
                    low=change - half,
                    high=change + half,
                )
            )
    return pd.concat(tables, ignore_index=True)
