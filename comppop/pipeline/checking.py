"""Every problem with a spec and its files, found before any work."""

from collections.abc import Iterator
from itertools import combinations, pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from comppop.census import Constraint
from comppop.errors import Faults, InputError, listing
from comppop.expressions import parse_band
from comppop.grouping import sum_rows
from comppop.pipeline.plan import LevelPlan, make_plan
from comppop.pipeline.preparation import prepare


def check(spec: str | Path, *, data: str | Path | None = None) -> pd.DataFrame:
    """A row for each finding: its `severity`, `file`, `place`, `problem` and `mend`.

    An `error` stops a build. A `warning` does not, but costs fit. A `note` says what was assumed in reading.
    """
    faults, plan = Faults(), None
    with faults:
        plan = make_plan(Path(spec), Path(data) if data else None, faults=faults)
        if not faults.errors:
            prepare(plan)
    found = [("error", error) for error in faults.errors]
    for level in plan.levels.values() if plan else ():
        tables = level.tables if level.zone is None else []
        found += [("warning", doubt) for table in tables for doubt in (*_unreached(table), *_bands(table))]
        found += [("warning", doubt) for doubt in (*_totals(tables), *_rescaled(level))]
    found += [
        ("note", InputError(note)) for note in (plan.notes if plan else ()) if "no sample record falls in" not in note
    ]
    rows = [(severity, error.file, error.place, error.problem, error.mend) for severity, error in found]
    return pd.DataFrame(rows, columns=["severity", "file", "place", "problem", "mend"]).drop_duplicates(
        ignore_index=True
    )


def _unreached(table: Constraint) -> Iterator[InputError]:
    wanted = np.nansum(table.counts, axis=0) * (np.abs(table.incidence).sum(axis=0) == 0)
    for cell in np.flatnonzero(wanted):
        problem = f"no sample record reaches this cell, which counts {wanted[cell]:,.10g}"
        yield InputError(
            problem, "Merge it with a like cell, or add such records.", table.file, f"cell '{table.cells[cell]}'"
        )


def _bands(table: Constraint) -> Iterator[InputError]:
    for variable, labels in table.labels.items():
        bands = sorted((band, label) for label in labels.unique() if (band := parse_band(label)))
        for (first, label), (second, other) in pairwise(bands):
            place = f"variable '{variable}'"
            if second.low <= first.high:
                yield InputError(
                    f"the bands '{label}' and '{other}' overlap", "Reword or remove one.", table.file, place
                )
            elif second.low > first.high + 1 and (first.low < first.high or second.low < second.high):
                yield InputError(f"a band is missing between '{label}' and '{other}'", "Add it.", table.file, place)


def _totals(tables: list[Constraint]) -> Iterator[InputError]:
    """Each table that counts everyone, beside the first that does and nests in it."""
    whole, told = sorted((t for t in tables if t.complete), key=lambda table: -len(table.counts)), set()
    for first, second in combinations(whole, 2):
        parent = first.areas.within(second.areas)
        if parent is None or first.of_members != second.of_members or second.name in told:
            continue
        told.add(second.name)
        ours, theirs = second.counts.sum(axis=1), sum_rows(first.counts.sum(axis=1), parent, len(second.counts))
        if (gaps := np.nan_to_num(np.abs(ours - theirs))).max() >= 1:
            worst = int(gaps.argmax())
            yield InputError(
                f"the totals of '{second.name}' and '{first.name}' disagree "
                f"in {listing(np.array(second.areas.codes)[gaps >= 1], 4)}; "
                f"here they are {ours[worst]:,.10g} and {theirs[worst]:,.10g}",
                "If that is more than rounding, correct it, or choose the table to trust in 'reconcile'.",
                second.file,
                f"{second.geography} '{second.areas.codes[worst]}'",
            )


def _rescaled(level: LevelPlan) -> Iterator[InputError]:
    for table, scaled in zip(level.tables, level.scaled, strict=False):
        if table.use == "fit" and (moved := np.nansum(np.abs(table.counts - scaled.counts))) >= 1:
            problem = f"it disagrees with the units of earlier steps, and will be scaled by {moved:,.0f} in all"
            yield InputError(problem, "If that is more than rounding, correct it.", table.file, f"table '{table.name}'")
