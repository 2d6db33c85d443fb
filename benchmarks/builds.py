"""Builds beside PopulationSim."""

from bench import Bench
from measure import show


def populationsim(bench: Bench) -> None:
    for case, two_processes in (("corvallis", True), ("vancouver", False)):
        theirs, ours = bench.populationsim(case, two_processes), bench.scored_build(case)
        show(f"{case}, PopulationSim / comppop", theirs.seconds, ours.seconds, "s", least=12)
        show(f"{case}, PopulationSim / comppop", theirs.megabytes, ours.megabytes, "MB", least=1)
