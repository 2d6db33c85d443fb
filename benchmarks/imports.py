"""Imported PopulationSim projects beside PopulationSim itself: the error of each, and the files that each writes."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from bench import Bench, populationsim_command
from measure import comppop, once, show

from comppop.pipeline.plan.plan import make_plan

# The project, its folders of settings, its data, and whether its repop run follows its base run.
_SET_UPS = {
    "test": ("test", ["configs"], "data", False),
    "test, flex": ("test", ["configs_flex"], "data_flex", False),
    "test, mp": ("test", ["configs_mp", "configs"], "data", False),
    "test, mp, repop": ("test", ["configs_mp", "configs"], "data", True),
    "survey_weighting": ("survey_weighting", ["configs"], "data", False),
}


def imports(bench: Bench) -> None:
    for number, (name, (case, configs, data, repop)) in enumerate(_SET_UPS.items()):
        project = bench.scratch / f"import-{number}"
        shutil.copytree(bench.shared / "data" / "populationsim" / case, project, copy_function=shutil.copyfile)
        project.chmod(0o755)
        flags = [*(part for folder in configs for part in ("-c", folder)), "-d", data]
        (project / "theirs").mkdir()
        theirs = once([populationsim_command(), *_mended(project, configs, repop), *flags, "-o", "theirs"], project)
        once(comppop("import", "populationsim", *flags, "--out", "mine"), project)
        for _ in range(2):
            ours = once(comppop("build", "mine/build.toml", "--out", "city"), project)
        if repop:
            once(comppop("repopulate", "city", "mine/repop.toml", "--out", "again"), project)
        once(comppop("export", "again" if repop else "city", "--format", "populationsim", "--out", "ours"), project)
        spec = project / "mine" / ("repop.toml" if repop else "build.toml")
        errors = [_error(spec, project / side) for side in ("ours", "theirs")]
        print(f"{name}, total absolute error: comppop {errors[0]:,.0f}, PopulationSim {errors[1]:,.0f}")
        if not repop:
            show(f"{name}, PopulationSim / comppop", theirs.seconds, ours.seconds, "s")
        mine, rival = (_headers(project / side) for side in ("ours", "theirs"))
        print(f"  the same name and columns: {sum(mine[file] == rival.get(file) for file in mine)} of our {len(mine)}")
        print("  other columns:", [file for file in mine if rival.get(file, mine[file]) != mine[file]])
        print("  only ours:", sorted(set(mine) - set(rival)), "only theirs:", sorted(set(rival) - set(mine)))


def _mended(project: Path, configs: list[str], repop: bool) -> list[str]:
    """PopulationSim's command refuses settings that have both `models` and `run_list`, and has no flag for repop."""
    if len(configs) == 1:
        return []
    first, base = (yaml.safe_load((project / folder / "settings.yaml").read_text()) for folder in configs)
    settings = {"inherit_settings": True, "run_list": None}
    if repop:
        steps = [step + ";repop" * ("=" in step) for step in base["repop"]["steps"]]
        settings |= {"multiprocess": False, "models": first["models"] + steps}
    (project / "mended").mkdir()
    (project / "mended" / "settings.yaml").write_text(json.dumps(settings))
    return ["-c", "mended"]


def _headers(folder: Path) -> dict[str, str]:
    files = (path for path in folder.glob("*.csv") if "mem" not in path.name and "timing" not in path.name)
    return {path.name: path.read_text().partition("\n")[0] for path in files}


def _error(spec: Path, folder: Path) -> float:
    """Over every control, from the exported households or weights."""
    plan = make_plan(spec, None)
    level, zone = plan.levels["households"], plan.spec.geography.zone
    pattern = f"*{zone}_weights.csv" if plan.spec.search.fractional else "*expanded_household_ids.csv"
    rows = pd.read_csv(next(path for path in folder.glob(pattern) if "trace" not in path.name), dtype=str)
    rows = rows[rows[zone].isin(plan.zones.codes)]
    weights = np.zeros((len(plan.zones.codes), len(level.sample.records)))
    zones, records = pd.Index(plan.zones.codes), pd.Index(level.sample.records["sample_id"].astype(str))
    amounts = rows["balanced_weight"].astype(float) if plan.spec.search.fractional else 1
    np.add.at(weights, (zones.get_indexer(rows[zone]), records.get_indexer(rows["hh_id"])), amounts)
    error = 0.0
    for table in level.tables:
        built = np.zeros_like(table.counts)
        np.add.at(built, table.areas.of_zone, weights @ table.incidence)
        error += np.abs(built - table.counts).sum()
    return error
