"""Give each area's units their keys, and append them to the population's tables."""

import numpy as np
import pandas as pd

from comppop.census import stock_changes
from comppop.io.store import TableWriter, to_arrow
from comppop.pipeline.area import Assembled
from comppop.pipeline.plan import Plan
from comppop.pipeline.units import Units, rows_of
from comppop.population import CORE_LEVELS, key
from comppop.spec.build import Households
from comppop.spec.sources import ZONE


class Output:
    """Keys count from 1, in the order of the areas. Members are stored next to the rest of their group."""

    def __init__(self, plan: Plan, writer: TableWriter) -> None:
        self.plan, self.writer = plan, writer
        self.levels: dict[str, int] = {}
        self.parents: dict[str, str] = {}
        self.changes = [
            plan.stock.lots.changes if plan.stock and plan.stock.lots else stock_changes("", np.zeros(0), None)
        ]
        self.tallies: dict[str, np.ndarray] = {}
        self.violations: list[tuple[str, str, str, int]] = []
        self._dropped: dict[str, set[str]] = {}
        for name, level in plan.levels.items():
            self._keep(name, level.source.keep if level.source else None, level.sample.records)
            if isinstance(level.spec, Households) and level.spec.members:
                self._keep("persons", level.spec.members.keep, level.sample.members)

    def _keep(self, level: str, keep: list[str] | None, records: pd.DataFrame) -> None:
        self._dropped[level] = set() if keep is None else set(records.columns) - {"sample_id", *keep}

    def add(self, area: Assembled) -> None:
        codes = pd.Index([self.plan.zones.codes[zone] for zone in area.zones])
        ids: dict[str, np.ndarray] = {}

        def store(name: str) -> None:
            units, parent = area.levels[name], area.levels[name].parent_level
            if parent:
                self.parents[name] = parent
            if parent and parent not in ids:
                store(parent)
            keys = {key(parent): ids[parent][units.parent]} if parent else {}
            order = _order(keys[key(parent)]) if parent else None
            first = self.levels.get(name, 0) + 1
            numbers = np.arange(first, first + len(units.zone))
            ids[name] = numbers if order is None else numbers[np.argsort(order)]
            frame = self._frame(name, units, {key(name): ids[name], **keys}, codes)
            self.writer.append(name, to_arrow(frame if order is None else rows_of(frame, order)))
            self.levels[name] = first - 1 + len(frame)

        for name in area.levels:
            if name not in ids:
                store(name)
        self.changes += [] if area.changes is None else [area.changes]
        for link in self.plan.links:
            name, zone = link.members, area.levels[link.groups].zone
            self.tallies[name] = self.tallies.get(name, 0) + area.tallies[name]
            self.violations += [(name, rule, codes[zone[g]], ids[link.groups][g]) for g, rule in area.violations[name]]

    def _frame(self, name: str, units: Units, keys: dict[str, np.ndarray], codes: pd.Index) -> pd.DataFrame:
        """A sample column that has the name of a key is kept, with `sample_` before its name."""
        columns = {**keys, ZONE: pd.Categorical.from_codes(units.zone, codes, validate=False)}
        taken = {ZONE, *keys, *map(key, CORE_LEVELS)}
        for column in sorted(units.frame.columns, key=lambda column: column != "sample_id"):
            if column not in self._dropped.get(name, ()):
                columns[f"sample_{column}" if column in taken else column] = units.frame[column].array
        return pd.DataFrame(columns, copy=False)

    def counts(self) -> dict[str, int]:
        return {name: self.levels[name] for name in (*CORE_LEVELS, *self.levels) if name in self.levels}


def _order(parents: np.ndarray) -> np.ndarray | None:
    return None if (parents[1:] >= parents[:-1]).all() else np.argsort(parents, kind="stable")
