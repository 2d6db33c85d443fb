"""Run a crime scenario from start to finish."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from comppop.census import Microdata
from comppop.compute.workers import Progress, Workers, silent
from comppop.crime import estimates
from comppop.crime.exposure import exposure
from comppop.crime.regression import Regression, RiskModel
from comppop.crime.survey import Design, open_scenario
from comppop.errors import InputError, located
from comppop.hierarchy import geographies_of
from comppop.io.files import Files
from comppop.io.folders import result_folder
from comppop.io.parquet import write_table
from comppop.io.replacing import Inputs
from comppop.io.spreadsheets import csv_into, write_manifest
from comppop.io.store import load, opened
from comppop.population import Population
from comppop.spec.crime import CrimeScenario
from comppop.streams import stream

if TYPE_CHECKING:
    from comppop.mobility.runs.run import Simulation

CAVEAT = (
    "These are effects of composition under the stated assumptions, not causal estimates. The intervals cover the "
    "survey's sampling error and the synthesis, but not what a place adds beyond who lives there."
)
_TABLES = ("estimates", "comparison", "coefficients", "calibration")


@dataclass(frozen=True, repr=False)
class CrimeStudy:
    """The result of `comppop.estimate_crime`. docs/crime.md describes each table; those that do not apply are empty."""

    estimates: pd.DataFrame
    comparison: pd.DataFrame
    coefficients: pd.DataFrame
    calibration: pd.DataFrame
    notes: list[str]
    simulation: "Simulation | None" = None

    def __repr__(self) -> str:
        return f"<CrimeStudy of {', '.join(self.estimates['crime'].unique())}>"


def estimate_crime(
    scenario: str | Path,
    population: Population | str | Path,
    out: str | Path | None = None,
    *,
    data: str | Path | None = None,
    seed: int | None = None,
    bootstrap: int | None = None,
    workers: int | None = None,
    backend: str | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
) -> CrimeStudy:
    """Estimate victimisation by area and group, and compare any what-ifs with the baseline.

    `seed` and `bootstrap`, the number of resamples of the survey, replace the scenario's. 0 gives no intervals.
    `workers`, `backend` and `scheduler` are as for `build`, and run rebuilds and the replicates over time.
    """
    path, population, data = Path(scenario), opened(population), Path(data) if data else None
    if min(seed or 0, bootstrap or 0) < 0:
        raise InputError("the seed and the number of resamples cannot be negative", "Change the number.")
    plan, survey, files = open_scenario(path, data)
    plan = plan.model_copy(
        update={name: value for name, value in (("seed", seed), ("bootstrap", bootstrap)) if value is not None}
    )
    with ExitStack() as stack:
        pool = stack.enter_context(Workers(workers, backend, scheduler))
        inputs: Inputs = [population, path, *map(files.path, files.hashes)]
        folder = None if out is None else stack.enter_context(result_folder(out, "crime", inputs))
        with located(path):
            drawn = _drawn_level(plan, population, files)
        study, models, treatments = _study(plan, path, data, survey, population, drawn, pool, progress or silent)
        study = replace(study, notes=[CAVEAT, *files.notes])
        about = {"name": plan.name or path.stem, "description": plan.description, "notes": study.notes}
        about["scenario"] = plan.model_dump(mode="json", by_alias=True, exclude_defaults=True)  # type: ignore[assignment]
        if settings := plan.over_time:
            from comppop.crime.over_time import Victimisation, simulated

            mobility, inner = (
                path.parent / settings.mobility if settings.mobility else None,
                folder and folder / "over_time",
            )
            process = Victimisation(plan, models, treatments)
            study = replace(
                study, simulation=simulated(process, mobility, population, inner, pool, progress or silent, about)
            )
        if folder:
            _write(study, population, folder, about | {"seed": plan.seed, "inputs": files.hashes})
    if out is not None and study.simulation:
        study = replace(study, simulation=replace(study.simulation, final=load(Path(out) / "over_time" / "final")))
    return study


def _drawn_level(plan: CrimeScenario, population: Population, files: Files) -> str | None:
    """The level whose sample the survey is. Ids that happen to match another sample's would give nonsense."""
    spec, inputs = population.manifest["spec"], population.manifest["inputs"]
    sources = [(name, spec.get(name, {}).get("sample")) for name in ("persons", "households")]
    sources.append(("persons", spec.get("households", {}).get("members")))
    drawn = [(name, inputs.get(source["file"])) for name, source in sources if source]
    same = [name for name, content in drawn if content == files.hashes[plan.survey.file]]
    if plan.route == "respondent" and not same and not (plan.survey_is_sample and drawn):
        mend = "Set route = 'model', or survey_is_sample = true if it has the same records under the same ids."
        raise InputError(f"the population was not built from {plan.survey.file}", mend)
    return same[0] if same else drawn[0][0] if len(drawn) == 1 else None


def _study(
    plan: CrimeScenario,
    path: Path,
    data: Path | None,
    survey: Microdata,
    population: Population,
    drawn: str | None,
    workers: Workers,
    report: Progress,
) -> tuple[CrimeStudy, dict[str, RiskModel], dict[str, Any]]:
    size, changed, geographies = len(survey.weights), population, geographies_of(population)
    resamples = np.vstack(
        [np.ones(size), stream(plan.seed, "bootstrap").multinomial(size, np.full(size, 1 / size), plan.bootstrap)]
    ).T
    if plan.change:
        from comppop.crime import what_ifs
    for number, change in sorted(enumerate(plan.change, 1), key=lambda pair: not pair[1].rebuild):
        with located(path, f"change[{number}]"):
            changed = what_ifs.rebuilt(population, change, path.parent, data, workers) if change.rebuild else changed
            changed = what_ifs.with_attributes(changed, change, plan.seed, number) if change.set else changed
    tables: dict[str, dict[str, pd.DataFrame]] = {name: {} for name in _TABLES}
    models, treatments = {}, {}
    for done, (name, crime) in enumerate(plan.crimes.items()):
        report("Estimating", done, len(plan.crimes))
        with located(path, f"crimes.{name}"):
            if plan.route == "model":
                terms = {term: plan.terms[term] for term in (plan.terms if crime.terms is None else crime.terms)}
                regression = Regression(survey, crime, Design.of(terms, survey))
                model = models[name] = regression.model(resamples)
                spread = pd.DataFrame(model.coefficients[:, 1:]).std(axis=1)
                tables["coefficients"][name] = pd.DataFrame(
                    {"term": model.design.names, "estimate": model.coefficients[:, 0], "standard_error": spread}
                )
                tables["calibration"][name] = regression.calibration(plan.seed)
            before = exposure(population, crime, survey, models.get(name), drawn)
            after = before if changed is population else exposure(changed, crime, survey, models.get(name), drawn)
            same_units = not any(change.rebuild for change in plan.change) and np.array_equal(before.rows, after.rows)
            after = replace(after, groups=before.groups) if same_units else after
            scaling = [
                (c, n)
                for n, c in enumerate(plan.change, 1)
                if c.factor is not None and name in (c.crimes or plan.crimes)
            ]
            treatments[name] = [what_ifs.Treatment.of(change, number, population, before) for change, number in scaling]
            for treatment in treatments[name]:
                after = treatment.applied(changed, after, plan.seed)
        result = estimates.estimate(after, geographies, resamples)
        tables["estimates"][name] = estimates.table(result, plan.few_respondents)
        if plan.change:
            tables["comparison"][name] = estimates.compare(
                result, estimates.estimate(before, geographies, resamples), same_units
            )
    report("Estimating", len(plan.crimes), len(plan.crimes))
    joined = {
        name: pd.concat(parts, names=["crime", None]).reset_index(0).reset_index(drop=True) if parts else pd.DataFrame()
        for name, parts in tables.items()
    }
    return CrimeStudy(**joined, notes=[]), models, treatments


def _write(study: CrimeStudy, population: Population, folder: Path, about: dict[str, Any]) -> None:
    for name in _TABLES:
        if len(table := getattr(study, name)):
            csv_into(table.round(7), folder / f"{name}.csv")
    write_table(population.zones, folder / "zones.parquet", population.manifest["crs"])
    source = {"population": population.manifest["spec"]["name"], "versions": population.manifest["versions"]}
    write_manifest(folder, {"kind": "crime", **about, **source, "crs": population.manifest["crs"]})
