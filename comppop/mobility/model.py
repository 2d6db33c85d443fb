"""The mobility model: a city with the built-in processes."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from comppop.agents.city import City, saved_seed
from comppop.agents.scope import LiveScope
from comppop.errors import Faults, InputError, located, suggest
from comppop.expressions import evaluate_mask, parse
from comppop.io.store import opened
from comppop.mobility import leaving, lives, prices, search, supply, unions
from comppop.mobility.market import EVENTS, Market
from comppop.mobility.rates import Rates, Setup
from comppop.mobility.start import add_own_columns, check_columns
from comppop.population import Population

_PROCESSES = (
    lives.death,
    lives.birth,
    lives.ageing,
    unions.separation,
    unions.union,
    leaving.leaving_home,
    leaving.flat_mates,
    lives.education,
    lives.work,
    leaving.demand_change,
    leaving.migration,
    supply.interventions,
    supply.conversion,
    supply.condemnation,
    supply.construction,
    search.search,
    supply.demolition,
    prices.prices,
)
_MOVES = ("separation", "union", "leaving_home", "flat_mates", "demand_change", "search")
# The level that each rate is read on. The others are read on persons.
_READ_ON = {
    "households": (
        "flat_mate_joining",
        "demand_change",
        "in_migration",
        "out_migration",
        "search_intensity",
        "buying",
        "rooms_wanted",
        "failed_search_out_migration",
        "weight_",
    ),
    "dwellings": ("renovation", "cost_change", "splitting", "combining", "demolition"),
    "buildings": ("construction",),
    "pairs": ("womans_partner_age", "mans_partner_age"),
}
# These are not the chances of an event, so there is no count of them to align.
_NOT_EVENTS = (
    "birth_by_",
    "divorce_by_",
    "employed",
    "unemployed",
    "search_intensity",
    "rooms_wanted",
    "weight_",
    *_READ_ON["pairs"],
)


class MobilityModel(City):
    """A `City` whose `processes` are those of the residential mobility model.

    Args:
        scenario: A TOML file. Without one, the shipped defaults.
        seed: Replaces the scenario's seed, or that of a run being continued. `rng` is Mesa's name for it.
        agents: As for `City`.
    """

    def __init__(
        self,
        population: Population | str | Path,
        scenario: str | Path | Setup | None = None,
        *,
        seed: int | None = None,
        rng: int | None = None,
        agents: Iterable[type] = (),
    ) -> None:
        setup = scenario if isinstance(scenario, Setup) else Setup.load(scenario)
        self._plan = plan = setup.scenario
        population = opened(population)
        seed = next(number for number in (seed, rng, saved_seed(population), plan.seed) if number is not None)
        with located(setup.file):
            super().__init__(population, seed=seed, agents=agents, labels=plan.labels)
            state = self._state
            check_columns(state, plan)
            add_own_columns(
                state, plan.parameters["free_land"] * np.bincount(state.dwellings["_zone"], minlength=state.zones.size)
            )
            state.memory.setdefault("interest_rate", plan.parameters["interest_rate"])
            state.households.create("event", np.int32(EVENTS.index("none")))
            state.households.labels["event"] = list(EVENTS)
            self._market = Market(state, Rates(setup, state))
            self.processes = {process.__name__: partial(_run, process) for process in _PROCESSES}
            for name in plan.without:
                if name not in (*(process.__name__ for process in _PROCESSES), "moves"):
                    raise InputError(
                        f"there is no process '{name}'", suggest(name, [*self.processes, "moves"]), place="without"
                    )
                for off in _MOVES if name == "moves" else (name,):
                    self.processes.pop(off, None)
            self._set_figures(state.year)
            self._try_rates()
            self._start()

    @property
    def alignment(self) -> pd.DataFrame:
        """Each aligned event in each year: how many were wanted, how many happened, and the shortfall."""
        table = pd.DataFrame(self._market.rates.alignment, columns=["year", "event", "wanted", "achieved"])
        return table.assign(shortfall=table["wanted"] - table["achieved"])

    def step(self) -> None:
        self._state.households["event"][:] = EVENTS.index("none")
        self._set_figures(self.year + 1)
        super().step()

    def _set_figures(self, year: int) -> None:
        state, rates = self._state, self._market.rates
        state.figures = {
            name: state.memory[name] for name in ("normal_vacancy", "median_income")
        } | self._plan.parameters
        state.figures["vacancy"] = 1 - len(state.households.living()) / max(len(state.dwellings.living()), 1)
        for change in self._plan.change:
            if rates.first_year(change) <= year <= (change.until or year):
                state.figures |= change.parameters

    def _try_rates(self) -> None:
        """Name every missing attribute now, and not years into the run."""
        faults, rates, state = Faults(), self._market.rates, self._state
        for name in self._plan.rates:
            level = next((level for level, names in _READ_ON.items() if name.startswith(names)), "persons")
            with faults:
                if name in self._plan.align and name.startswith(_NOT_EVENTS):
                    raise InputError(f"'{name}' is no event", "Align only the chances of events.", place="align")
                rates.check(name, is_chance=not name.startswith(("construction", *_NOT_EVENTS)))
                if level == "pairs":
                    rates.over(name, unions.age_pairs(), always=True)
                elif name != "education" or name in state.persons:
                    rates.of(name, level, np.zeros(0, np.int64), always=True)
        for change in self._plan.change:
            for level, test in (("dwellings", change.demolish), ("buildings", change.build and change.build.like)):
                with faults:
                    evaluate_mask(parse(str(test or "true")), LiveScope(state, level, np.arange(1)))
        faults.raise_any()


def _run(process: Callable[[Market], None], model: MobilityModel) -> None:
    process(model._market)
