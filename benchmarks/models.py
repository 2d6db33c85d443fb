"""The simulations."""

import statistics
import time
from collections.abc import Callable
from pathlib import Path

from bench import Bench
from measure import show


def seconds(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def a_year(population: Path) -> float:
    """The median of five years, after one that loads the kernels."""
    import comppop

    model = comppop.MobilityModel(population)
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
