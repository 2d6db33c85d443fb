"""The Mesa model over a population."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import mesa
import numpy as np
import pandas as pd
from mesa.agent import AgentSet

from comppop.agents.agents import Building, Dwelling, Household, Person
from comppop.agents.scope import LiveScope, derived
from comppop.agents.settling import close_year, settle
from comppop.agents.state import State
from comppop.agents.summary import ALL, books, zone_figures
from comppop.errors import InputError
from comppop.expressions import evaluate, evaluate_mask, parse
from comppop.io.parquet import point_wkb
from comppop.io.store import opened, stored
from comppop.population import PARENTS, Population, count_column, key

# What a build measured does not hold of a population that has changed.
_OUTDATED = ("fit", "adjustments", "rules", "violations", "signatures")
_STALE = "Columns that the model does not use, such as a household's size band, still hold their base-year values."


class City(mesa.Model):
    """A population as a Mesa model. Each `step` is a year, which runs `processes` in order.

    Args:
        seed: By default that of the run which this continues, or else 0. `rng` is Mesa's name for it.
        agents: Subclasses of `Person`, `Household`, `Dwelling` or `Building` to use in their place.
        labels: More labels for the meanings in `rules/labels.toml`.

    Attributes:
        processes: Functions of the model, by name. Add your own, or replace one.
        events: The last year's events.
    """

    def __init__(
        self,
        population: Population | str | Path,
        *,
        seed: int | None = None,
        rng: int | None = None,
        agents: Iterable[type] = (),
        labels: Mapping[str, Mapping[str, Sequence[str]]] | None = None,
    ) -> None:
        population = opened(population)
        seed = next(number for number in (seed, rng, saved_seed(population), 0) if number is not None)
        super().__init__(rng=seed)
        self._state = State(population, seed, labels or {})
        self._classes = {kind._level: kind for kind in (Person, Household, Dwelling, Building, *agents)}  # type: ignore[attr-defined]
        self._made: dict[str, dict[int, Any]] = {level: {} for level in self._classes}
        self._by_zone: list[pd.DataFrame] = []
        self._books: list[dict[str, int]] = []
        self.processes: dict[str, Callable[[Any], object]] = {}
        self.events = self._state.journal.frame(self.year, [])
        self._start()

    @property
    def year(self) -> int:
        """The year being run, or last run. It starts at the spec's `year`, or at 0."""
        return self._state.year

    def persons(self, where: str | None = None) -> AgentSet:
        """The agents that pass a test, or all. They are made now if they do not yet exist."""
        return self._select("persons", where)

    def households(self, where: str | None = None) -> AgentSet:
        return self._select("households", where)

    def dwellings(self, where: str | None = None) -> AgentSet:
        return self._select("dwellings", where)

    def buildings(self, where: str | None = None) -> AgentSet:
        return self._select("buildings", where)

    def values(self, level: str, expression: str) -> pd.Series:
        """An expression's value for every unit of a level, by id, without making agents."""
        scope = self._scope(level)
        return pd.Series(
            evaluate(parse(expression), scope), pd.Index(self._state.ids(level, scope.rows), name=key(level))
        )

    def add_column(self, level: str, name: str, expression: str) -> None:
        """Make or replace a column, which agents can then read and write, and which is saved."""
        if name.startswith("_") or name in ("zone", "event", *map(key, self._classes)):
            raise InputError(f"the column '{name}' is the model's own", "Choose another name.")
        rows = np.arange(self._state.levels[self._scope(level).level].size)
        self._state.levels[level].assign(name, evaluate(parse(expression), LiveScope(self._state, level, rows)))
        self._state.derived.clear()

    def step(self) -> None:
        state = self._state
        state.year += 1
        for process in list(self.processes.values()):
            process(self)
            settle(state)
            self._forget_the_gone()
        new_rows = close_year(state)
        for level, made in self._made.items():
            for agent in made.values():
                agent._row = int(new_rows[level][agent._row])
        self._forget_the_gone()
        self._made = {level: {agent._row: agent for agent in made.values()} for level, made in self._made.items()}
        self.events = state.journal.frame(state.year, state.geographies["zone"].codes)
        self._record()

    def summary(self, by_zone: bool = False) -> pd.DataFrame:
        """A row for the starting year and each since, with the books. Or a row for each zone and year."""
        figures = pd.concat(self._by_zone, ignore_index=True)
        if by_zone:
            return figures
        return (
            figures[figures["zone"] == ALL].drop(columns="zone").reset_index(drop=True).join(pd.DataFrame(self._books))
        )

    def population(self, out: str | Path | None = None) -> Population:
        """The city as it stands, stored in `out` if that is given. A model made from it carries on from here."""
        state, tables = self._state, {}
        settle(state)
        source, codes = state.source, state.geographies["zone"].codes
        if state.housed and (state.households["_up"][state.households.living()] < 0).any():
            raise InputError(
                "some households have no dwelling yet", "Move them into one, or finish the year with step()."
            )
        for name in set(source.levels) & set(state.levels):
            rows, parent = state.levels[name].living(), source.manifest["parents"].get(name)
            keys = {key(level): state.ids(name, rows, level) for level in (name, parent) if level in state.levels}
            frame = pd.DataFrame(keys).assign(zone=pd.Categorical.from_codes(state.zone_of(name, rows), codes))
            tables[name] = frame.join(state.levels[name].frame())
            for column in (
                count_column(below) for below, above in PARENTS.items() if above == name and below in source.levels
            ):
                tables[name][column] = derived(state, name, column)[rows].astype(np.int64)
        if "geometry" in tables.get("buildings", ()):
            tables["buildings"]["geometry"] = point_wkb(tables["buildings"][["x", "y"]].to_numpy(np.float64))
        tables["zones"] = source.zones[["zone"]].join(state.zones.frame())
        tables |= {name: source._tables[name][:0] for name in _OUTDATED}
        simulation = {"base_year": state.base_year, "seed": state.seed, "memory": dict(state.memory)}
        simulation["youngest_parent"] = state.youngest_parent
        notes = list(dict.fromkeys([*source.manifest["notes"], _STALE]))
        spec = source.manifest["spec"] | {"year": state.year}
        return stored(source._changed(tables, spec=spec, simulation=simulation, fit=[], rules={}, notes=notes), out)

    def deregister_agent(self, agent: mesa.Agent) -> None:
        made = self._made.get(getattr(agent, "_level", ""), {})
        if made.get(row := getattr(agent, "_row", -1)) is agent:
            del made[row]
        super().deregister_agent(agent)

    def _start(self) -> None:
        self._by_zone, self._books = [], []
        self._record()

    def _record(self) -> None:
        self._by_zone.append(zone_figures(self._state, self._state.counted))
        self._books.append(books(self._state))
        self._state.open_books()

    def _scope(self, level: str) -> LiveScope:
        if level not in self._state.levels:
            raise InputError(f"a model has no level '{level}'", f"Use one of {', '.join(self._state.levels)}.")
        return LiveScope(self._state, level, self._state.levels[level].living())

    def _select(self, level: str, where: str | None) -> AgentSet:
        scope = self._scope(level)
        rows = scope.rows[evaluate_mask(parse(where or "true"), scope)]
        return AgentSet([self._agent(level, row) for row in rows.tolist()], self.random)

    def _agent(self, level: str, row: int) -> Any:
        if row not in self._made[level]:
            self._made[level][row] = self._classes[level](self, row)
        return self._made[level][row]

    def _forget_the_gone(self) -> None:
        for level, made in self._made.items():
            if made:
                alive = np.append(self._state.levels[level]["_alive"], False)
                for row in [row for row, agent in made.items() if not alive[agent._row]]:
                    made.pop(row).remove()


def saved_seed(population: Population) -> int | None:
    return population.manifest.get("simulation", {}).get("seed")
