"""The simulations."""

import statistics
import time
from collections.abc import Callable
from pathlib import Path

from bench import Bench
from measure import ROOT, comppop, show, warm


def seconds(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def a_year(population: Path) -> float:
    """The median of five years, after one that loads the kernels."""
    from comppop import MobilityModel

    model = MobilityModel(population)
    model.step()
    return statistics.median(seconds(model.step) for _ in range(5))


def year(bench: Bench) -> None:
    import mesa

    class Idle(mesa.Agent):
        def step(self) -> None:
            pass

    ours, plain = a_year(bench.population("hamilton")), mesa.Model()
    Idle.create_agents(plain, 457_325)
    theirs = statistics.median(seconds(lambda: plain.agents.shuffle_do("step")) for _ in range(5))
    show("A year of Hamilton / Mesa's empty shuffle_do", ours, theirs, "s", most=1)


def crime(bench: Bench) -> None:
    """Also how the Leeds estimates rank beside recorded crime, which is no target."""
    import pandas as pd

    data, out = bench.shared / "data" / "leeds", bench.scratch / "crime"
    theirs, build = bench.populationsim("corvallis", True).seconds, bench.scored_build("leeds").seconds
    command = comppop(
        "crime",
        ROOT / "scenarios/leeds/crime.toml",
        "--population",
        bench.scratch / "leeds",
        "--data",
        data,
        "--out",
        out,
    )
    for what, flags, most in (("point estimates", ["--bootstrap", 0], 0.25), ("intervals", [], 1)):
        ours = build + warm(command + flags, bench.repeats).seconds
        show(f"Leeds with {what} / PopulationSim on Corvallis", ours, theirs, "s", most=most)
    risk = (
        pd.read_csv(out / "estimates.csv")
        .query("geography == 'zone' and group == '(all)'")
        .set_index("area")["prevalence"]
    )
    recorded = pd.read_csv(data / "police/crime_2022_by_lsoa.csv", index_col=0).sum(axis=1, min_count=1)
    rate = (recorded / pd.read_csv(data / "census/qs104ew_sex.csv", index_col=0)["total"]).dropna()
    print(
        f"Rank correlation with recorded crime a resident, {len(rate)} zones: {risk.corr(rate, method='spearman'):.2f}"
    )
