"""The simulations."""

import statistics
import time
from collections.abc import Callable
from pathlib import Path

from bench import Bench
from measure import ROOT, comppop, show, side_by_side


def seconds(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def stepping(population: Path) -> Callable[[], object]:
    """A model's `step`, after one year that loads the kernels."""
    from comppop import MobilityModel

    model = MobilityModel(population)
    model.step()
    return model.step


def in_turn(first: Callable[[], object], second: Callable[[], object]) -> tuple[float, float]:
    """The median seconds of each, over nine turns about."""
    times = [(seconds(first), seconds(second)) for _ in range(9)]
    return statistics.median(pair[0] for pair in times), statistics.median(pair[1] for pair in times)


def year(bench: Bench) -> None:
    import mesa

    class Idle(mesa.Agent):
        def step(self) -> None:
            pass

    plain = mesa.Model()
    Idle.create_agents(plain, 457_325)
    ours, theirs = in_turn(stepping(bench.population("hamilton")), lambda: plain.agents.shuffle_do("step"))
    show("A year of Hamilton / Mesa's empty shuffle_do", ours, theirs, "s", most=0.8)


def crime(bench: Bench) -> None:
    """Also how the Leeds estimates rank beside recorded crime, which is no target."""
    import pandas as pd

    data, out = bench.shared / "data" / "leeds", bench.scratch / "crime"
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
    runs = bench.populationsim("corvallis"), bench.scored("leeds"), [*command, "--bootstrap", 0], command
    theirs, build, points, intervals = (cost.seconds for cost in side_by_side(bench.repeats, *runs))
    for what, ours, most in (("point estimates", points, 0.25), ("intervals", intervals, 0.25)):
        show(f"Leeds with {what} / PopulationSim on Corvallis", build + ours, theirs, "s", most=most)
    risk = (
        pd.read_csv(out / "estimates.csv")
        .query("geography == 'zone' and group == '(all)'")
        .set_index("area")["prevalence"]
    )
    recorded = pd.read_csv(data / "police/crime_2014_7months_by_lsoa.csv", index_col=0).sum(axis=1, min_count=1)
    rate = (recorded / pd.read_csv(data / "census/qs104ew_sex.csv", index_col=0)["total"]).dropna()
    print(
        f"Rank correlation with recorded crime a resident, {len(rate)} zones: {risk.corr(rate, method='spearman'):.2f}"
    )
