"""The report on a simulation."""

from functools import partial
from pathlib import Path
from typing import Any

from comppop.io.spreadsheets import read_own_csv
from comppop.io.store import load
from comppop.reports import charts
from comppop.reports.maps import Layer
from comppop.reports.of_build import reproduction
from comppop.reports.page import Part, Section
from comppop.reports.wording import interval, number, title
from comppop.tabulation import ALL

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
    now = zones[(zones["year"] == last["year"]) & (zones["zone"] != ALL)].set_index("zone")
    sections, baseline = [], None
    if "difference" in comparison:
        city, end = (
            comparison[comparison["zone"] == ALL],
            comparison[comparison["year"] == last["year"]].set_index("zone"),
        )
        summary_of, baseline = (
            city.pivot(index="year", columns="measure", values=arm).reset_index() for arm in ("scenario", "baseline")
        )
        row = end.loc[[ALL]].set_index("measure").loc[measures[0]]
        change = number(row["difference"]) + interval(row)
        verdict += f" {title(measures[0])} differ from the baseline by {change}."
        by_measure = {name: end[end["measure"] == name].drop(ALL) for name in measures}
        sections.append(
            Section(
                "Scenario minus baseline",
                [
                    f"Means of {manifest['replicates']} replicates on shared random numbers. "
                    "The intervals cover chance, not error in the rates."
                ],
                {"The last year": end.loc[[ALL]].drop(columns="year")},
                {"Differences by year": partial(charts.differences, city, measures)},
                [
                    Layer(f"{title(name)}, difference", own["difference"], own["low"], own["high"], True)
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
        Section(f"Zones in {last['year']:.0f}", layers=[Layer(title(name), now[name]) for name in measures]),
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
