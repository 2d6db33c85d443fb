"""A build from start to finish."""

import platform
import sys
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from comppop.errors import InputError
from comppop.io.folders import check_replaceable, whole_folder
from comppop.io.store import TableWriter, load, to_arrow
from comppop.pipeline import evidence
from comppop.pipeline.area import Area, assemble
from comppop.pipeline.housing import summary_of
from comppop.pipeline.output import Output
from comppop.pipeline.plan import Plan, make_plan
from comppop.pipeline.preparation import prepare
from comppop.pipeline.workers import Progress, available_cores, in_order
from comppop.population import Population
from comppop.streams import stream
from comppop.synthesis.optimise import Selection, flatten, optimise
from comppop.synthesis.problem import Problem
from comppop.synthesis.reconcile import Targets
from comppop.synthesis.reconstruction import restratify
from comppop.synthesis.reweighting import reweight

# An area has about this many units of its largest level. Rules' shares are tuned over an area, so changing the number
# changes results.
_AREA_UNITS = 30_000
_SYNTHESIS_TASKS = 32
_LIBRARIES = ("comppop", "numpy", "pandas", "numba", "llvmlite", "scipy", "pyarrow", "pydantic", "shapely", "pyogrio")


def build(
    spec: str | Path,
    out: str | Path | None = None,
    *,
    data: str | Path | None = None,
    seed: int | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Population:
    """Build the population that a spec describes.

    Args:
        spec: The TOML file.
        out: The folder to store it in. Without one, it is kept in memory.
        data: The folder that the spec's input paths start from. By default, the spec's own.
        seed: Replaces the spec's seed.
        workers: How many areas to work on at once. By default, one for each core. It never changes the result.
        progress: Called with the name of a stage, how much of it is done, and how much there is.

    Raises:
        InputError: If the input cannot be used. Nothing is written.
    """
    if (workers is not None and workers < 1) or (seed is not None and seed < 0):
        raise InputError("workers must be 1 or more, and the seed 0 or more", "Change the number.")
    report = progress or (lambda *_: None)
    if out is not None:
        check_replaceable(Path(out))
    report("Reading", 0, 1)
    plan = make_plan(Path(spec), None if data is None else Path(data), seed)
    report("Reading", 1, 1)
    return run_plan(plan, out, workers, report)


def run_plan(plan: Plan, out: str | Path | None, workers: int | None, progress: Progress | None) -> Population:
    report = progress or (lambda *_: None)
    with ExitStack() as stack:
        folder = None if out is None else stack.enter_context(whole_folder(Path(out)))
        writer = stack.enter_context(closing(TableWriter(folder, plan.crs)))
        manifest = _run(plan, workers or available_cores(), writer, report)
    return writer.in_memory(manifest) if out is None else load(out)


def _run(plan: Plan, workers: int, writer: TableWriter, report: Progress) -> dict[str, Any]:
    ready, seed = prepare(plan), plan.spec.seed
    plan, compiled, targets, totals, problems, borrowing = (
        ready.plan,
        ready.rules,
        ready.targets,
        ready.totals,
        ready.problems,
        ready.borrowing,
    )
    selections = {name: _synthesise(problems[name], borrowing[name], seed, workers, report) for name in problems}
    selections = {name: selections.get(name) or _reconstructed(plan, name, targets[name]) for name in plan.levels}
    for name, chosen in selections.items():
        if borrowers := [selection.borrowed for selection in chosen if selection.borrowed]:
            plan.notes.append(f"{len(borrowers):,} zones drew {sum(borrowers):,} {name} from outside their own pool.")

    output, areas = Output(plan, writer), _areas(plan, totals, selections, seed)
    stage = "Linking" if plan.links else "Writing"
    report(stage, 0, len(areas))
    for done, assembled in enumerate(in_order(assemble, plan, areas, workers), 1):
        output.add(assembled)
        report(stage, done, len(areas))

    fit = evidence.fit_table(plan, targets, selections)
    changes = pd.concat(output.changes).sort_values("change", kind="stable")
    plan.notes.extend(summary_of(changes))
    tables = {
        "stock_changes": changes,
        "zones": evidence.zones_table(plan),
        "fit": fit.drop(columns="reason"),
        "adjustments": evidence.adjustments_table(fit),
        "rules": evidence.rules_table(compiled, output.tallies),
        "violations": evidence.violations_table(output.violations),
        "signatures": evidence.signatures_table(plan, problems),
    }
    for name, table in tables.items():
        writer.append(name, to_arrow(table))
    return writer.finish(
        {
            **_provenance(plan, seed),
            "levels": output.counts(),
            "parents": output.parents,
            "fit": evidence.fit_summary(fit),
        }
    )


def _optimise(shared: tuple[Problem, np.ndarray, int], blocks: list[np.ndarray]) -> list[Selection]:
    return (reweight if shared[0].search.method == "ipf" else optimise)(shared[0], blocks, shared[1], shared[2])


def _reconstructed(plan: Plan, name: str, targets: Targets) -> list[Selection]:
    zone = plan.levels[name].zone
    if zone is None:
        return []
    selections = restratify(zone, targets.strata, [stream(plan.spec.seed, "strata", name, z) for z in plan.zones.codes])
    if changes := int(np.abs(np.bincount(*flatten(selections)[1:], len(zone)) - 1).sum()):
        plan.notes.append(
            f"So that the link's counts can hold, {changes:,} reconstructed {name} were left out or copied."
        )
    return selections


def _synthesise(problem: Problem, borrowing: np.ndarray, seed: int, workers: int, report: Progress) -> list[Selection]:
    blocks, stage = problem.blocks(), f"Fitting {problem.name}"
    count = min(len(blocks), _SYNTHESIS_TASKS)
    tasks = [blocks[n::count] for n in range(count)]
    selections: list[Selection] = []
    report(stage, 0, count)
    for done, chosen in enumerate(in_order(_optimise, (problem, borrowing, seed), tasks, workers), 1):
        selections += chosen
        report(stage, done, count)
    return sorted(selections, key=lambda selection: selection.zone)


def _areas(plan: Plan, totals: dict[str, np.ndarray], selections: dict[str, list[Selection]], seed: int) -> list[Area]:
    """Where rules link, zones are dealt out like cards, so that each area is a cross-section of the region.

    The declared shares then hold in each area without being forced on every neighbourhood.
    """
    zones = np.arange(len(plan.zones.codes))
    count = int(np.clip(round(max((level.sum() for level in totals.values()), default=0) / _AREA_UNITS), 1, len(zones)))
    area_of = zones % count if plan.links else zones * count // len(zones)
    areas = [Area(zones[area_of == n], {name: [] for name in selections}, seed) for n in range(count)]
    for name, chosen in selections.items():
        for selection in chosen:
            areas[area_of[selection.zone]].selections[name].append(selection)
    return areas


def _provenance(plan: Plan, seed: int) -> dict[str, Any]:
    versions = {name: sys.modules[name].__version__ for name in _LIBRARIES if name in sys.modules}
    return {
        "seed": seed,
        "spec": plan.spec.model_dump(mode="json", by_alias=True, exclude_none=True),
        "rules": {link.members: link.rules.model_dump(mode="json", exclude_none=True) for link in plan.links},
        "building_types": plan.stock and plan.stock.types.model_dump(mode="json"),
        "inputs": plan.files.hashes,
        "versions": {"python": platform.python_version(), **versions},
        "notes": list(dict.fromkeys(plan.notes)),
    }
