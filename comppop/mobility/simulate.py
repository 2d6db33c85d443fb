"""Run a scenario and its baseline over replicates, and compare them."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from comppop.agents.city import City, saved_seed
from comppop.errors import InputError
from comppop.io.folders import check_ahead, result_folder
from comppop.io.parquet import open_writer, to_arrow
from comppop.io.replacing import Inputs, folder_of, same
from comppop.io.spreadsheets import csv_into, write_manifest
from comppop.io.store import load, opened, write_population
from comppop.mobility.calibration.tuning import anchored
from comppop.mobility.model import MobilityModel
from comppop.mobility.setup import Setup
from comppop.pipeline.workers import Progress, Workers, silent
from comppop.population import Population
from comppop.spec.scenario import Change, Scenario
from comppop.tabulation import OUTSIDE

CAVEAT = "Many of the model's rates and weights are assumed. Its results follow from those, and are not forecasts."
Maker = Callable[[Population, int], City]


@dataclass(frozen=True, repr=False)
class Simulation:
    """The result of `comppop.simulate`. All but `comparison` are of the scenario's first replicate."""

    final: Population
    summary: pd.DataFrame
    zones: pd.DataFrame
    flows: pd.DataFrame
    movers: pd.DataFrame
    alignment: pd.DataFrame
    comparison: pd.DataFrame
    notes: list[str]

    def __repr__(self) -> str:
        return f"<Simulation to {self.summary['year'].iloc[-1]}: {self.final!r}>"


@dataclass(frozen=True)
class _Plain:
    scenario: Setup

    def __call__(self, population: Population, seed: int) -> City:
        return MobilityModel(population, self.scenario, seed=seed)


def simulate(
    scenario: str | Path,
    population: Population | str | Path,
    out: str | Path | None = None,
    *,
    years: int | None = None,
    seed: int | None = None,
    replicates: int | None = None,
    workers: int | None = None,
    backend: str | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
) -> Simulation:
    """Run the mobility model. To continue a run, give its `final` population.

    If the scenario names a `baseline`, both are run on the same random numbers, and compared.
    `years`, `seed` and `replicates` replace the scenario's own. The event log is kept only in `out`.
    `workers`, `backend` and `scheduler` are as for `build`, and run the replicates.
    """
    setup, population = Setup.load(scenario), opened(population)
    plan = setup.scenario
    seed = next(number for number in (seed, saved_seed(population), plan.seed) if number is not None)
    years, replicates = plan.years if years is None else years, plan.replicates if replicates is None else replicates
    if min(years, replicates) < 1 or seed < 0:
        raise InputError("years and replicates must be 1 or more, and the seed 0 or more", "Change the number.")
    described = plan.model_dump(mode="json", by_alias=True, exclude_defaults=True, exclude={"baseline"})
    for rate in (rate for part in (described, *described.get("change", ())) for rate in part.get("rates", {}).values()):
        rate |= {"file": Path(rate["file"]).name} if "file" in rate else {}
    manifest = {
        "name": plan.name or Path(scenario).stem,
        "description": plan.description,
        "notes": [CAVEAT, *_out_of_time(plan, population.manifest["spec"].get("year", 0), years)],
        "scenario": described,
    }
    (progress or silent)("Anchoring", 0, 1)
    setup, seeds = anchored(setup, population), range(seed, seed + replicates)
    (progress or silent)("Anchoring", 1, 1)
    baseline = _Plain(replace(Setup.load(plan.baseline), anchor=setup.anchor)) if plan.baseline else None
    parts: list[Scenario | Change] = [plan, *plan.change]
    files = [scenario, *(rate.file for part in parts for rate in part.rates.values())]
    with Workers(workers, backend, scheduler) as pool:
        return run(_Plain(setup), baseline, population, out, years, seeds, pool, progress or silent, manifest, files)


def _out_of_time(plan: Scenario, start: int, years: int) -> list[str]:
    span = range(start + 1, start + years + 1)
    late = [
        f"The change from {c.start}" for c in plan.change if (c.start or 0) > span[-1] or (c.until or span[0]) < span[0]
    ]
    late += [
        f"The alignment of {name}"
        for name, totals in plan.align.items()
        if isinstance(totals, dict) and not set(totals) & set(span)
    ]
    return [f"{what} has no effect, as this run is of the years {span[0]} to {span[-1]}." for what in late]


def run(
    scenario: Maker,
    baseline: Maker | None,
    population: Population,
    out: str | Path | None,
    years: int,
    seeds: range,
    workers: Workers,
    report: Progress,
    manifest: dict[str, Any],
    files: Inputs = (),
) -> Simulation:
    continues = out is not None and same(folder_of(population), Path(out) / "final")
    inputs = [*files, None if continues else population]
    check_ahead(out, "simulation", inputs)
    model = scenario(population, seeds[0])
    with ExitStack() as stack:
        folder = None if out is None else stack.enter_context(result_folder(out, "simulation", inputs))
        log, flows = None, []
        for done in range(years):
            report("Simulating", done, years)
            model.step()
            flows.append(_flows(model.events))
            if folder:
                events = to_arrow(model.events)
                log = log or stack.enter_context(open_writer(events.schema, folder / "events.parquet"))
                log.write_table(events)
        report("Simulating", years, years)
        manifest = manifest | {"notes": [*getattr(model, "notes", ()), *manifest["notes"]]}
        tasks = [(maker, seed) for maker in (scenario, baseline) for seed in seeds if maker][1:]
        runs = [model.summary(by_zone=True)]
        if tasks:
            report("Replicates", 0, len(tasks))
        for done, figures in enumerate(workers.map(_figures, (population, years), tasks), 1):
            runs.append(figures)
            report("Replicates", done, len(tasks))
        final, comparison = (
            model.population(),
            _compare(runs[: len(seeds)], runs[len(seeds) :]) if tasks else pd.DataFrame(),
        )
        tables = (
            model.summary(),
            runs[0],
            pd.concat(flows, ignore_index=True),
            _movers(final),
            getattr(model, "alignment", pd.DataFrame()),
            comparison,
        )
        if folder:
            write_population(final, folder / "final")
            for field, table in zip(fields(Simulation)[1:-1], tables, strict=True):
                if len(table):
                    csv_into(table, folder / f"{field.name}.csv")
            about = {"population": population.manifest["spec"]["name"], "versions": population.manifest["versions"]}
            write_manifest(
                folder,
                {"kind": "simulation", **manifest, "years": years, "seed": seeds[0], "replicates": len(seeds), **about},
            )
    return Simulation(final if out is None else load(Path(out) / "final"), *tables, manifest["notes"])


def _figures(shared: tuple[Population, int], task: tuple[Maker, int]) -> pd.DataFrame:
    model = task[0](shared[0], task[1])
    for _ in range(shared[1]):
        model.step()
    return model.summary(by_zone=True)


def _flows(events: pd.DataFrame) -> pd.DataFrame:
    """Persons who moved between each pair of zones, or into or out of the city."""
    moves, gone = (events[events["event"] == name] for name in ("move", "out-migration"))
    gone = gone[~gone["person_id"].isin(events["person_id"][events["event"] == "in-migration"])]
    pairs = pd.concat(
        [moves[["year", "from_zone", "zone"]], gone[["year"]].assign(from_zone=gone["zone"], zone=gone["from_zone"])]
    )
    counts = pairs.groupby(list(pairs), observed=True, dropna=False).size().rename("persons").reset_index()
    return counts.astype({"from_zone": object, "zone": object}).fillna(OUTSIDE).rename(columns={"zone": "to_zone"})


def _movers(final: Population) -> pd.DataFrame:
    """Who moved in the last year, by age and by the tenure that they have now, as surveys ask."""
    bands = {"age": ["1-17", "18-24", "25-34", "35-44", "45-64", "65+"]}
    moved = f"moved_year == {final.manifest['spec']['year']}"
    return final.tabulate("persons", ["age", "household.tenure"], where="age >= 1", share=moved, bands=bands)


def _compare(scenario: list[pd.DataFrame], baseline: list[pd.DataFrame]) -> pd.DataFrame:
    """Means over replicates, with a 95% t interval: of the difference from the baseline if there is one."""
    keys = scenario[0][["year", "zone"]]
    measures = [name for name in scenario[0] if name not in keys and all(name in run for run in baseline)]
    ours, theirs = (
        np.array([run[measures].to_numpy(np.float64).ravel() for run in runs]) for runs in (scenario, baseline)
    )
    table = keys.take(np.repeat(np.arange(len(keys)), len(measures))).assign(
        measure=measures * len(keys), scenario=ours.mean(axis=0)
    )
    if baseline:
        ours = ours - theirs
        table = table.assign(baseline=theirs.mean(axis=0), difference=ours.mean(axis=0))
    half = stdtrit(len(ours) - 1, 0.975) * ours.std(axis=0, ddof=1) / np.sqrt(len(ours)) if len(ours) > 1 else np.nan
    return (
        table.assign(low=ours.mean(axis=0) - half, high=ours.mean(axis=0) + half)
        .dropna(subset="scenario")
        .reset_index(drop=True)
    )
