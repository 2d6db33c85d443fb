"""A scenario's rates, as changed in the year at hand, and the drawing of events from them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from comppop.agents.meanings import MEANINGS
from comppop.agents.scope import LiveScope
from comppop.agents.state import State
from comppop.errors import InputError, located, suggest
from comppop.expressions import Name, Number, Scope, evaluate_numbers, fold, parse
from comppop.expressions.tree import texts_sought
from comppop.hierarchy import zones_within
from comppop.io.files import Files
from comppop.io.labels import match_labels
from comppop.io.tables import one_spelling
from comppop.spec.scenario import Change, RateTable, Scenario, load_scenario
from comppop.spec.sources import Source

_SMALL_RANGE, _AT_ONCE = 1000, 250_000


class _Rate:
    def __init__(self, declared: RateTable, files: Files) -> None:
        self.declared, self.value = declared, parse(declared.value or "1")
        self.times = parse(declared.times) if declared.times else None
        self.labels, figures = (
            {name: list(declared.values) for name in declared.by},
            np.array(list(declared.values.values())),
        )
        if declared.file:
            sheet = files.sheet(Source(file=declared.file), [declared.column])
            by = declared.by or [name for name in sheet.columns if name != sheet.name(declared.column)]
            if not by:
                raise InputError("it has no column of labels", "Add one, or write the rate as a number.", sheet.path)
            texts = [one_spelling(sheet.text(name, required=True)) for name in by]
            for row in np.flatnonzero(pd.DataFrame(dict(enumerate(texts)), range(len(sheet))).duplicated())[:1]:
                raise sheet.fault(row, declared.column, "this row repeats the labels of an earlier one", "Keep one.")
            self.labels = {name: list(text.categories) for name, text in zip(by, texts, strict=True)}
            figures = np.full([len(text.categories) for text in texts], np.nan)
            figures[tuple(text.codes for text in texts)] = sheet.numbers(declared.column)
        self.figures = np.pad(figures, (0, 1), constant_values=np.nan)
        if declared.otherwise is not None:
            self.figures[np.isnan(self.figures)] = declared.otherwise
        self._of_whole_numbers: dict[str, np.ndarray] = {}

    def __call__(self, scope: Scope) -> np.ndarray:
        if self.declared.value:
            values = evaluate_numbers(self.value, scope)
        else:
            columns = {name: scope.column(Name(*name.split(".", 1)[::-1])) for name in self.labels}
            values = self.figures[tuple(self._codes(name, column) for name, column in columns.items())]
            for row in np.flatnonzero(np.isnan(values))[:1]:
                unit = ", ".join(f"{name} {column[row]}" for name, column in columns.items())
                raise InputError(f"it has no figure for {unit}", "Add one, or set 'otherwise'.")
        return values * evaluate_numbers(self.times, scope) if self.times else values

    def _codes(self, name: str, column: np.ndarray | pd.Categorical) -> np.ndarray:
        """Ages and the like are looked up in a list, which is far quicker than matching them each year."""
        if isinstance(column, np.ndarray) and len(column) and 0 <= column.min() <= column.max() < _SMALL_RANGE:
            whole = column.astype(np.int64)
            if (whole == column).all():
                if name not in self._of_whole_numbers:
                    self._of_whole_numbers[name] = match_labels(np.arange(_SMALL_RANGE), self.labels[name])
                return self._of_whole_numbers[name][whole]
        return match_labels(column, self.labels[name])


@dataclass(frozen=True)
class Setup:
    """A scenario with its rate files read, to go to another machine. `rates` has its own, then each change's."""

    scenario: Scenario
    rates: list[dict[str, _Rate]]
    file: str

    @classmethod
    def load(cls, path: str | Path | None) -> "Setup":
        scenario, files = load_scenario(Path(path) if path else None), Files(Path())
        parts: list[Scenario | Change] = [scenario, *scenario.change]
        return cls(
            scenario,
            [{name: _Rate(rate, files) for name, rate in part.rates.items()} for part in parts],
            str(path or ""),
        )


class Rates:
    def __init__(self, setup: Setup, state: State) -> None:
        self.scenario, self._rates, self.file, self.state = setup.scenario, setup.rates, setup.file, state
        with located(self.file, "change.zones"):
            self.zones = [zones_within(state.geographies, change.zones) for change in self.scenario.change]
        self.alignment: list[tuple[int, str, int, int]] = []

    def check(self, name: str, is_chance: bool) -> None:
        """Catch a percentage given for a chance, and a label that rates never see."""
        with located(self.file, f"rates.{name}"):
            for rate in (own[name] for own in self._rates if name in own):
                figures = np.array([rate.value.value]) if isinstance(rate.value, Number) else np.zeros(0)
                figures = figures if rate.declared.value else rate.figures
                if is_chance and not rate.times and ((figures < 0) | (figures > 1)).any():
                    raise InputError("a chance must be from 0 to 1", "Write 5% as 0.05.")
                for column, text in (pair for tree in (rate.value, rate.times) if tree for pair in texts_sought(tree)):
                    if fold(text) not in MEANINGS.get(column, (fold(text),)):
                        raise InputError(
                            f"rates read '{column}' by its meanings, and '{text}' is none",
                            suggest(text, MEANINGS[column]),
                        )

    def first_year(self, change: Change) -> int:
        return self.state.base_year + 1 if change.start is None else change.start

    def in_force(self, always: bool = False) -> list[tuple[Change, np.ndarray, dict[str, _Rate]]]:
        year, changes = self.state.year, zip(self.scenario.change, self.zones, self._rates[1:], strict=True)
        return [each for each in changes if always or self.first_year(each[0]) <= year <= (each[0].until or year)]

    def of(self, name: str, level: str, rows: np.ndarray, always: bool = False) -> np.ndarray:
        """In runs of rows, whose working arrays stay in the processor's cache however large the city is."""
        runs = np.array_split(rows, len(rows) // _AT_ONCE + 1)
        return np.concatenate(
            [self.over(name, LiveScope(self.state, level, run, by_meaning=True), always) for run in runs]
        )

    def over(self, name: str, scope: Scope, always: bool = False) -> np.ndarray:
        with located(self.file, f"rates.{name}"):
            values = self._rates[0][name](scope)
            for change, zones, own in self.in_force(always):
                if name in own or name in change.scale:
                    inside = (
                        zones[self.state.zone_of(scope.level, scope.rows)] if isinstance(scope, LiveScope) else True
                    )
                    changed = (own[name](scope) if name in own else values) * change.scale.get(name, 1)
                    values = np.where(inside, changed, values)
            if not np.isfinite(values).all():
                raise InputError("it is missing for some units", "Say what they get, with coalesce() or if().")
        return values

    def happens(self, event: str, level: str, rows: np.ndarray, rates: np.ndarray | None = None) -> np.ndarray:
        """Whether an event befalls each unit. Under alignment, those nearest to it by their own numbers are chosen."""
        rates = self.of(event, level, rows) if rates is None else rates
        chance, target = self.state.chance(event, level, rows), self.scenario.align.get(event)
        target = target.get(self.state.year) if isinstance(target, dict) else target
        if target is None:
            return chance < rates
        possible, chosen = np.flatnonzero(rates > 0), np.zeros(len(rows), bool)
        chosen[possible[np.argsort(chance[possible] / rates[possible], kind="stable")[:target]]] = True
        self.alignment.append((self.state.year, event, target, int(chosen.sum())))
        return chosen

    def draw(self, event: str, level: str, rows: np.ndarray) -> np.ndarray:
        """The rows that an event befalls."""
        return rows[self.happens(event, level, rows)]
