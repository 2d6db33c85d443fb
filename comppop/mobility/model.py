"""The mobility model: a city with the built-in processes."""

from collections.abc import Iterable
from functools import partial
from pathlib import Path

import pandas as pd

from comppop.agents.city import City, saved_seed
from comppop.errors import Caution, located
from comppop.io.store import opened
from comppop.mobility.calibration.tuning import anchored, missed_targets
from comppop.mobility.setup import Setup
from comppop.mobility.year import Process, open_market, open_year, processes_of
from comppop.population import Population


class MobilityModel(City):
    """A `City` whose `processes` are those of the residential mobility model.

    Making one anchors it to its base year, which takes as long as about ten years of running. A continued run
    keeps the anchoring that it has.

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
        population = opened(population)
        setup = anchored(scenario if isinstance(scenario, Setup) else Setup.load(scenario), population)
        plan = setup.scenario
        assert setup.anchor is not None
        seed = next(number for number in (seed, rng, saved_seed(population), plan.seed) if number is not None)
        with located(setup.file):
            super().__init__(population, seed=seed, agents=agents, labels=plan.labels)
        self._first_year = self.year + 1
        self._market = open_market(self._state, setup, setup.anchor)
        self._state.memory["anchor"] = setup.anchor.stored()
        self._state.notes += missed_targets(setup)
        self.processes = {name: partial(_run, process) for name, process in processes_of(plan).items()}
        self._start()

    @property
    def alignment(self) -> pd.DataFrame:
        """Each aligned event in each year: how many were wanted, how many happened, and the shortfall."""
        table = pd.DataFrame(self._market.rates.alignment, columns=["year", "event", "wanted", "achieved"])
        return table.assign(shortfall=table["wanted"] - table["achieved"])

    @property
    def notes(self) -> list[str]:
        """What the run so far has to warn of."""
        notes = [*self._state.notes, *self._market.rates.idle_changes(self._first_year)]
        for column, fate in (("forced_out", "had to leave the city"), ("turned_away", "were turned away on arrival")):
            if count := sum(year[column] for year in self._books):
                notes.append(
                    Caution(f"{count:,} households found no dwelling and {fate}. See '{column}' in the summary.")
                )
        return notes

    def step(self) -> None:
        open_year(self._market, self.year + 1)
        super().step()


def _run(process: Process, model: MobilityModel) -> None:
    process(model._market)
