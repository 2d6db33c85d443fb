"""Progress bars and summaries. Users' text is printed as it is, never as markup."""

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from comppop.population import Population


@contextmanager
def progress_bars() -> Iterator[Callable[[str, int, int], None]]:
    """A bar for each stage on a terminal, and a line for each stage elsewhere. Both go to standard error."""
    if not sys.stderr.isatty():
        yield lambda stage, done, _: None if done else print(f"{stage}...", file=sys.stderr, flush=True)
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    tasks: dict[str, TaskID] = {}
    with Progress(*columns, console=Console(stderr=True)) as bars:

        def update(stage: str, done: int, total: int) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage, total=total)
            bars.update(tasks[stage], completed=done, total=total)

        yield update


def _text(value: object) -> str:
    if not isinstance(value, int | float):
        return str(value)
    return "" if math.isnan(value) else f"{value:,.0f}" if value % 1 == 0 or abs(value) >= 1000 else f"{value:.3f}"


def show_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    lines = [list(header), *([_text(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    numeric = [all(isinstance(row[n], int | float) for row in rows) for n in range(len(header))]
    print()
    for line in lines:
        cells = zip(line, widths, numeric, strict=True)
        print("  ".join(text.rjust(width) if right else text.ljust(width) for text, width, right in cells).rstrip())


def show_build(population: "Population", out: Path) -> None:
    manifest = population.manifest
    print(*filter(None, [manifest["spec"]["name"], manifest["spec"]["description"].strip()]), sep="\n")
    numbers = ("total", "error", "adjusted_by", "error_adjusted")
    show_table(
        ["Level", "Table", "Total", "Absolute error", "Adjusted by", "Error after adjusting"],
        [[row["level"], row["table"], *(row[name] for name in numbers)] for row in manifest["fit"]],
    )
    if manifest["rules"]:
        rules = population.rules
        rules = rules.assign(rule=(rules["rule"] + ": " + rules["band"]).str.removesuffix(": "))
        shown = rules[["level", "rule", "kind", "declared", "achieved"]]
        show_table(["Linking", "Rule", "Kind", "Declared", "Achieved"], shown.to_numpy().tolist())
    notes = list(manifest["notes"])
    if adjusted := manifest["files"]["adjustments.parquet"]:
        notes.append(f"The tables disagreed, and {adjusted:,} counts were adjusted. See adjustments.parquet.")
    if broken := manifest["files"]["violations.parquet"]:
        notes.append(f"Hard rules are broken {broken:,} times, and those groups are flagged. See violations.parquet.")
    print(*(f"\nNote: {note}" for note in notes), sep="")
    print(f"\nBuilt {', '.join(f'{count:,} {level}' for level, count in population.levels.items())} in {out}")
