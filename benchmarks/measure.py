"""Time whole processes, and report ratios against their targets."""

import os
import statistics
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
code = subprocess.call(sys.argv[1:], stdout=sys.stderr)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(bool(code))
"""


@dataclass(frozen=True)
class Cost:
    """`megabytes` is the peak resident size of the largest single process."""

    seconds: float
    megabytes: float


def once(command: list[object], cwd: Path | None = None, env: dict[str, str] | None = None) -> Cost:
    """A small process starts the command, because a child's peak size begins at that of its parent."""
    launch = [sys.executable, "-S", "-c", _LAUNCHER, *map(str, command)]
    done = subprocess.run(launch, cwd=cwd, env=os.environ | (env or {}), capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(launch[4:])} failed:\n{done.stderr[-2000:]}")
    seconds, size = map(float, done.stdout.split())
    return Cost(seconds, size / (2**20 if sys.platform == "darwin" else 2**10))


def median(costs: list[Cost]) -> Cost:
    return Cost(statistics.median(c.seconds for c in costs), statistics.median(c.megabytes for c in costs))


def comppop(*arguments: object) -> list[object]:
    return [sys.executable, "-m", "comppop", *arguments]


def side_by_side(repeats: int, *runs: list[object] | Callable[[], Cost]) -> list[Cost]:
    """The median cost of each command, after a turn that fills Numba's cache.

    They take turns, so that a machine whose speed drifts slows them alike.
    """
    turns = [[run() if callable(run) else once(run) for run in runs] for _ in range(1 + repeats)]
    return [median(list(costs)) for costs in zip(*turns[1:], strict=True)]


def warm(command: list[object], repeats: int) -> Cost:
    return side_by_side(repeats, command)[0]


def show(
    what: str, first: float, second: float, unit: str, least: float | None = None, most: float | None = None
) -> None:
    ratio = first / second
    met = (least is None or ratio >= least) and (most is None or ratio <= most)
    target = f"at least {least:g}" if least else f"at most {most:g}" if most else ""
    verdict = f" (target {target}: {'met' if met else 'MISSED'})" if target else ""
    print(f"{what}: {first:,.4g} / {second:,.4g} {unit} = {ratio:.2f}{verdict}", flush=True)
