"""The three changes to a population at one time: its tables, its attributes, or its risks."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from comppop.census import Constraint
from comppop.compute.workers import Workers
from comppop.crime.exposure import Exposure
from comppop.errors import InputError, suggest
from comppop.expressions import Name, evaluate, evaluate_mask, find_name, parse
from comppop.expressions.columns import choose
from comppop.hierarchy import geographies_of, scope_of, zone_rows, zones_within
from comppop.pipeline.build import run_plan
from comppop.pipeline.plan import make_plan
from comppop.population import Population, key
from comppop.rounding import apportion
from comppop.spec.crime import WhatIf
from comppop.streams import keyed_uniform


def rebuilt(population: Population, change: WhatIf, folder: Path, data: Path | None, workers: Workers) -> Population:
    """Build again with the same seed. Within a changed table, each area keeps its total."""
    if "simulation" in population.manifest:
        raise InputError("a simulated population cannot be compared with a rebuilt one", "Use the population as built.")
    plan = make_plan(folder / str(change.rebuild), data, population.manifest["seed"])
    known = {table.name: level.tables for level in plan.levels.values() if level.zone is None for table in level.tables}
    for name, factors in change.tables.items():
        if name not in known:
            raise InputError(f"the spec fits a sample to no table '{name}'", suggest(name, known))
        known[name][:] = [_scaled(table, factors) if table.name == name else table for table in known[name]]
    if plan.zones.codes != list(population.zones["zone"]):
        raise InputError("the spec has other zones than the population", "Name the spec that it was built from.")
    return run_plan(plan, workers)


def _scaled(table: Constraint, factors: dict[str, float]) -> Constraint:
    labels = [
        [cell, *row]
        for cell, row in zip(table.cells, table.labels.to_numpy().tolist() or [[]] * len(table.cells), strict=True)
    ]
    counts = np.nan_to_num(table.counts)
    for label, factor in factors.items():
        if not any(hit := [label in own for own in labels]):
            raise InputError(
                f"table '{table.name}' has no label '{label}'", suggest(label, [own[-1] for own in labels])
            )
        counts[:, hit] *= factor
    whole = [
        apportion(row, round(total)) if row.any() else row
        for row, total in zip(counts, np.nansum(table.counts, axis=1), strict=True)
    ]
    return replace(table, counts=np.where(np.isnan(table.counts), np.nan, whole))


def chosen(change: WhatIf, ids: np.ndarray, eligible: np.ndarray, seed: int, number: int) -> np.ndarray:
    """The units that a change is for. Each is in the `share` or not by its own id."""
    return eligible & (keyed_uniform(ids, seed, "what-if", number) < change.share)


def with_attributes(population: Population, change: WhatIf, seed: int, number: int) -> Population:
    level = change.level or next(iter(population.levels))
    frame, scope = population[level], scope_of(population, level, map(parse, [change.where, *change.set.values()]))
    zones = zones_within(geographies_of(population), change.zones)
    eligible = evaluate_mask(parse(change.where), scope) & zones[zone_rows(population, level)]
    hit = chosen(change, frame[key(level)].to_numpy(), eligible, seed, number)
    new = {
        find_name(name, frame.columns) or name: choose(hit, evaluate(parse(text), scope), scope.column(Name(name)))
        for name, text in change.set.items()
    }
    return population._changed({level: frame.assign(**new)})


@dataclass(frozen=True)
class Treatment:
    """A change of risk, with its zones settled. `near` has pairs of zones that touch."""

    change: WhatIf
    number: int
    zones: np.ndarray
    near: np.ndarray

    @classmethod
    def of(cls, change: WhatIf, number: int, population: Population, exposed: Exposure) -> "Treatment":
        zones = zones_within(geographies_of(population), change.zones)
        if change.worst is not None:
            victims, units = (np.bincount(exposed.zone, w, len(zones)) for w in (exposed.expected(), exposed.weight))
            ranked = np.flatnonzero(zones & (units > 0))
            ranked = ranked[np.argsort(-victims[ranked] / units[ranked], kind="stable")]
            zones = np.isin(np.arange(len(zones)), ranked[: max(round(change.worst * len(ranked)), change.worst > 0)])
        return cls(
            change, number, zones, _neighbours(population.zones) if change.displacement else np.zeros((2, 0), np.int64)
        )

    def factors(self, hit: np.ndarray, zone: np.ndarray, expected: np.ndarray) -> np.ndarray:
        """Displaced victims go to neighbouring zones, in proportion to their untreated victims."""
        assert self.change.factor is not None
        prevented, open_to = (
            np.bincount(zone, expected * w, len(self.zones)) for w in (hit * (1 - self.change.factor), ~hit)
        )
        source, target = self.near
        reach = np.bincount(source, open_to[target], len(self.zones))
        sent = np.divide(prevented * self.change.displacement, reach, out=np.zeros(len(reach)), where=reach > 0)
        return np.where(hit, self.change.factor, 1 + np.bincount(target, sent[source], len(self.zones))[zone])

    def applied(self, population: Population, exposed: Exposure, seed: int) -> Exposure:
        level, scope = exposed.level, scope_of(population, exposed.level, [parse(self.change.where)])
        eligible = evaluate_mask(parse(self.change.where), scope) & self.zones[zone_rows(population, level)]
        hit = chosen(self.change, population[level][key(level)].to_numpy(), eligible, seed, self.number)[exposed.rows]
        return replace(exposed, factor=exposed.factor * self.factors(hit, exposed.zone, exposed.expected()))


def _neighbours(zones: pd.DataFrame) -> np.ndarray:
    if "geometry" not in zones:
        raise InputError("displacement needs the zones' boundaries", "Build with geography.boundaries.")
    import shapely

    shapes = shapely.from_wkb(zones["geometry"].to_numpy(object, na_value=None))
    pairs = shapely.STRtree(shapes).query(shapes, "intersects")
    return pairs[:, pairs[0] != pairs[1]]
