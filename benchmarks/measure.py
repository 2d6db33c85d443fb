"""Time whole processes, and report ratios against their targets."""

import os
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


@dataclass(frozen=True)
class Cost:
    """`megabytes` is the peak resident size of the largest single process."""

    seconds: float
    megabytes: float


def once(command: list[object], cwd: Path | None = None, env: dict[str, str] | None = None) -> Cost:
    start = time.perf_counter()
    with subprocess.Popen(
        list(map(str, command)), cwd=cwd, env=os.environ | (env or {}), stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    ) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{output.decode()[-2000:]}")
    return Cost(time.perf_counter() - start, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))


def median(costs: list[Cost]) -> Cost:
    return Cost(statistics.median(c.seconds for c in costs), statistics.median(c.megabytes for c in costs))


def comppop(*arguments: object) -> list[object]:
    return [sys.executable, "-m", "comppop", *arguments]


def warm(command: list[object], repeats: int) -> Cost:
    """The median of several runs, after one that fills Numba's cache."""
    once(command)
    return median([once(command) for _ in range(repeats)])


def show(
    what: str, first: float, second: float, unit: str, least: float | None = None, most: float | None = None
) -> None:
    ratio = first / second
    met = (least is None or ratio >= least) and (most is None or ratio <= most)
    target = f"at least {least:g}" if least else f"at most {most:g}" if most else ""
    verdict = f" (target {target}: {'met' if met else 'MISSED'})" if target else ""
    print(f"{what}: {first:,.3g} / {second:,.3g} {unit} = {ratio:.2f}{verdict}", flush=True)
