"""The reports on a simulation and on a crime study."""

from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from comppop.io.spreadsheets import read_own_csv
from comppop.io.store import load
from comppop.reports import charts
from comppop.reports.maps import Layer, number
from comppop.reports.of_build import reproduction
from comppop.reports.page import Part, Section

_ALL = "(all)"
_SERIES = (
    "persons",
    "households",
    "household_size",
    "vacancy",
    "mean_value",
    "mean_rent",
    "owner_share",
    "moved_share",
    "mean_age",
)


def _title(measure: str) -> str:
    return measure.replace("_", " ").capitalize()


def _interval(row: Any, low: str = "low", high: str = "high") -> str:
    return "" if pd.isna(row[low]) else f" (95%: {number(row[low])} to {number(row[high])})"


def simulation_part(folder: Path, manifest: dict[str, Any]) -> Part:
    summary, zones, comparison, movers, alignment = (
        read_own_csv(folder / f"{name}.csv") for name in ("summary", "zones", "comparison", "movers", "alignment")
    )
    final, (first, last) = load(folder / "final"), (summary.iloc[n] for n in (0, -1))
    measures = [name for name in summary if name.endswith("_victims")] + [name for name in _SERIES if name in summary]
    verdict = (
        f"From {first['year']:.0f} to {last['year']:.0f} the city goes from {first['persons']:,.0f} to "
        f"{last['persons']:,.0f} persons, and {last['moved_share']:.1%} move in the last year."
    )
    now = zones[(zones["year"] == last["year"]) & (zones["zone"] != _ALL)].set_index("zone")
    sections, baseline = [], None
    if "difference" in comparison:
        city, end = (
            comparison[comparison["zone"] == _ALL],
            comparison[comparison["year"] == last["year"]].set_index("zone"),
        )
        summary_of, baseline = (
            city.pivot(index="year", columns="measure", values=arm).reset_index() for arm in ("scenario", "baseline")
        )
        row = end.loc[[_ALL]].set_index("measure").loc[measures[0]]
        change = number(row["difference"]) + _interval(row)
        verdict += f" {_title(measures[0])} differ from the baseline by {change}."
        by_measure = {name: end[end["measure"] == name].drop(_ALL) for name in measures}
        sections.append(
            Section(
                "Scenario minus baseline",
                [
                    f"Means of {manifest['replicates']} replicates on shared random numbers. "
                    "The intervals cover chance, not error in the rates."
                ],
                {"The last year": end.loc[[_ALL]].drop(columns="year")},
                {"Differences by year": partial(charts.differences, city, measures)},
                [
                    Layer(f"{_title(name)}, difference", own["difference"], own["low"], own["high"], True)
                    for name, own in by_measure.items()
                ],
            )
        )
    books = summary.filter(
        regex="^(year|persons|births|deaths|households|dwellings|built|demolished|split_off|combined)"
    ).astype({"year": str})
    sections += [
        Section(
            "Year by year",
            tables={"The books": books, "Alignment": alignment},
            plots={
                "Time series": partial(
                    charts.time_series, summary if baseline is None else summary_of, measures, baseline
                )
            },
        ),
        Section(f"Zones in {last['year']:.0f}", layers=[Layer(_title(name), now[name]) for name in measures]),
        Section("Who moved in the last year", tables={"": movers}),
        reproduction(manifest | {"inputs": final.manifest["inputs"]}, "scenario"),
    ]
    return Part(
        "Simulation",
        manifest["name"],
        manifest["description"],
        " ".join([verdict, *manifest["notes"]]),
        sections,
        final.zones,
        final.manifest["crs"],
    )


def crime_part(folder: Path, manifest: dict[str, Any]) -> Part:
    estimates, comparison, calibration, coefficients = (
        read_own_csv(folder / f"{name}.csv") for name in ("estimates", "comparison", "calibration", "coefficients")
    )
    region, by_zone = f"geography == 'region' and group == '{_ALL}'", f"geography == 'zone' and group == '{_ALL}'"
    verdict = [
        f"{_title(row['crime'])}: {number(row['victims'])} victims, "
        f"a prevalence of {number(row['prevalence'])}{_interval(row, 'prevalence_low', 'prevalence_high')}."
        for _, row in estimates.query(region).iterrows()
    ]
    layers = [
        Layer(
            f"{_title(crime)}: {measure}",
            own[measure],
            own[f"{measure}_low"],
            own[f"{measure}_high"],
            flagged=own["few_respondents"],
        )
        for crime, own in estimates.query(by_zone).set_index("area").groupby("crime", sort=False)
        for measure in ("prevalence", "incidence")
        if measure in own and own[measure].notna().any()
    ]
    few = estimates.query(f"{by_zone} and few_respondents")["area"].nunique()
    shown = estimates.query("geography == 'region'").drop(columns=["geography", "area", "few_respondents"])
    sections = [Section("Estimates", [f"{few:,} zones rest on few respondents."], {"By group": shown}, layers=layers)]
    if len(comparison):
        moved = comparison.query(f"{region} and measure == 'victims' and difference != 0")
        verdict += [
            f"The what-if changes victims of {row['crime']} by {number(row['difference'])}{_interval(row)}."
            for _, row in moved.iterrows()
        ]
        changed = (
            comparison.query(f"{by_zone} and measure == 'prevalence'").set_index("area").groupby("crime", sort=False)
        )
        layers = [
            Layer(f"{_title(crime)}: prevalence, difference", own["difference"], own["low"], own["high"], True)
            for crime, own in changed
        ]
        whole = comparison.query("geography == 'region'").drop(columns=["geography", "area"])
        sections.insert(0, Section("Scenario minus baseline", tables={"The whole region": whole}, layers=layers))
    if len(calibration):
        sections.append(
            Section(
                "The risk model",
                tables={"Coefficients": coefficients},
                plots={"Held-out calibration": partial(charts.calibration, calibration)},
            )
        )
    sections.append(reproduction(manifest, "scenario"))
    return Part(
        "Crime",
        manifest["name"],
        manifest["description"],
        " ".join(verdict + manifest["notes"]),
        sections,
        pd.read_parquet(folder / "zones.parquet"),
        manifest["crs"],
    )
