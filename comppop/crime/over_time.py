"""Victimisation as a yearly process of the mobility model."""

from dataclasses import dataclass

import numpy as np

from comppop.agents.city import City
from comppop.agents.scope import LiveScope
from comppop.crime.regression import RiskModel
from comppop.crime.what_ifs import Treatment, chosen
from comppop.expressions import evaluate_mask, parse
from comppop.mobility.model import MobilityModel
from comppop.mobility.setup import Setup
from comppop.population import Population
from comppop.spec.crime import CrimeScenario


@dataclass(frozen=True)
class Victimisation:
    """Makes a mobility model with crime in it. Each replicate after the first takes another resample of the survey."""

    scenario: CrimeScenario
    models: dict[str, RiskModel]
    treatments: dict[str, list[Treatment]]
    mobility: Setup
    first_seed: int

    def __call__(self, population: Population, seed: int) -> City:
        model = MobilityModel(population, self.mobility, seed=seed)
        processes = list(model.processes.items())
        before = next((n for n, (name, _) in enumerate(processes) if name in ("migration", "search")), len(processes))
        model.processes = dict([*processes[:before], ("crime", self.year), *processes[before:]])
        return model

    def year(self, model: MobilityModel) -> None:
        state, settings = model._state, self.scenario.over_time
        assert settings is not None
        for name, crime in self.scenario.crimes.items():
            level, risks, column = state.levels[crime.unit], self.models[name], f"last_{name}"
            if column not in level:
                level.create(column, np.nan)
            rows = level.living(state.rows_above(crime.unit, np.arange(level.size), "dwellings") >= 0)
            rows = rows[evaluate_mask(parse(crime.where), LiveScope(state, crime.unit, rows))]
            scope, zone = LiveScope(state, crime.unit, rows), state.zone_of(crime.unit, rows)
            pattern, design = risks.design.patterns(scope, False)
            resample = (state.seed - self.first_seed) % risks.coefficients.shape[1]
            risk = risks.risks(design, slice(resample, resample + 1))["prevalence"][pattern, 0]
            # The survey's prevalence already has its repeat victims in it, so repeats shift risk and add none.
            again = level[column][rows] == state.year - 1
            boosted = risk * np.where(again, settings.repeat, 1)
            risk = boosted * risk.sum() / max(boosted.sum(), 1e-12)
            for treatment in self.treatments.get(name, ()):
                hit = chosen(
                    treatment.change,
                    scope,
                    level["_id"][rows],
                    treatment.zones[zone],
                    self.first_seed,
                    treatment.number,
                )
                risk = risk * treatment.factors(hit, zone, risk)
            struck = state.chance(f"crime {name}", crime.unit, rows) < risk
            level[column][rows[struck]] = state.year
            state.log(f"victim of {name}", crime.unit, rows[struck])
            for measure, among in ((f"{name}_victims", struck), (f"{name}_repeat_victims", struck & again)):
                state.count(measure, zone[among])
            restless = rows[struck][
                state.chance(f"wish after {name}", crime.unit, rows[struck]) < settings.wish_to_move
            ]
            model._market.unsettle(state.rows_above(crime.unit, restless, "households"), "demand change")
