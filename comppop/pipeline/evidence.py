"""The tables that say how a population was made: its zones, fit, adjustments, rules and violations."""

import numpy as np
import pandas as pd
from scipy import sparse

from comppop.census import Constraint, sum_rows
from comppop.linking.outcomes import rule_rows
from comppop.linking.ruleset import RuleSet
from comppop.pipeline.plan import Plan
from comppop.spec.build import REGION
from comppop.synthesis.optimise import Selection
from comppop.synthesis.reconcile import Targets

_RULE_COLUMNS = {"level": object, "rule": object, "kind": object, "band": object}
_RULE_NUMBERS = {"declared": float, "achieved": float, "applies": np.int64, "violations": np.int64}


def zones_table(plan: Plan) -> pd.DataFrame:
    geographies = {name: areas for name, areas in plan.geographies.items() if name != REGION}
    zones = pd.DataFrame({name: np.array(areas.codes, object)[areas.of_zone] for name, areas in geographies.items()})
    if plan.shapes:
        import shapely

        zones["geometry"] = shapely.to_wkb(plan.shapes.polygons)
    return zones


def fit_table(plan: Plan, targets: dict[str, Targets], selections: dict[str, list[Selection]]) -> pd.DataFrame:
    """Counted afresh from the chosen records, not taken from the search. It has a `reason` for each adjustment."""
    parts = []
    for name, level in plan.levels.items():
        uses = _uses(selections[name], len(plan.zones.codes), len(level.sample.records))
        for original, adjusted, reasons in zip(level.tables, targets[name].tables, targets[name].reasons, strict=True):
            built = sum_rows((uses @ original.incidence).toarray(), original.areas.of_zone, len(original.counts))
            parts.append(_cells(name, original, adjusted.counts, built, reasons))
    texts = [name for name, column in parts[0].items() if isinstance(column, pd.Categorical)]
    join = {name: pd.api.types.union_categoricals if name in texts else np.concatenate for name in parts[0]}
    return pd.DataFrame({name: how([part[name] for part in parts]) for name, how in join.items()})


def _uses(selections: list[Selection], zones: int, records: int) -> sparse.csr_array:
    none = np.zeros(0, np.int64)
    rows = np.concatenate([none, *(np.full(len(chosen.records), chosen.zone) for chosen in selections)])
    columns = np.concatenate([none, *(chosen.records for chosen in selections)])
    uses = np.concatenate([none, *(chosen.uses for chosen in selections)])
    return sparse.csr_array((uses.astype(np.float64), (rows, columns)), (zones, records))


def _cells(
    level: str, table: Constraint, adjusted: np.ndarray, built: np.ndarray, reasons: list[str]
) -> dict[str, np.ndarray | pd.Categorical]:
    area, cell = np.divmod(np.arange(built.size), built.shape[1])

    def text(labels: list[str], rows: np.ndarray) -> pd.Categorical:
        codes, distinct = pd.factorize(np.array(labels, object))
        return pd.Categorical.from_codes(codes[rows], pd.Index(distinct))

    same = np.zeros(built.size, np.int64)
    return {
        "level": text([level], same),
        "table": text([table.name], same),
        "kind": text(["sum" if table.is_sum else "count"], same),
        "geography": text([table.geography], same),
        "area": text(table.areas.codes, area),
        "cell": text(table.cells, cell),
        "original": table.counts.ravel(),
        "adjusted": adjusted.ravel(),
        "built": built.ravel(),
        "reason": text(reasons, area),
    }


def adjustments_table(fit: pd.DataFrame) -> pd.DataFrame:
    return fit[(fit["original"] - fit["adjusted"]).abs() > 1e-9].drop(columns=["kind", "built"])


def rules_table(compiled: dict[str, RuleSet], tallies: dict[str, np.ndarray]) -> pd.DataFrame:
    rows = [
        {"level": name, **row} for name, rules in compiled.items() for row in rule_rows(rules.entries, tallies[name])
    ]
    return pd.DataFrame(rows, columns=[*_RULE_COLUMNS, *_RULE_NUMBERS]).astype(_RULE_COLUMNS | _RULE_NUMBERS)


def violations_table(rows: list[tuple[str, str, str, int]]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=["level", "rule", "zone", "group_id"], dtype=object).astype(
        {"group_id": np.int64}
    )


def fit_summary(fit: pd.DataFrame) -> list[dict[str, object]]:
    """For each table: its total, how much reconciliation moved, and the total absolute error both ways."""
    errors = pd.DataFrame(
        {
            "total": fit["original"],
            "adjusted_by": (fit["adjusted"] - fit["original"]).abs(),
            "error": (fit["built"] - fit["original"]).abs(),
            "error_adjusted": (fit["built"] - fit["adjusted"]).abs(),
        }
    )
    keys = [fit[name] for name in ("level", "table", "kind", "geography")]
    return errors.groupby(keys, observed=True, sort=False).sum().round(6).reset_index().to_dict("records")
