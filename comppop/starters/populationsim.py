"""Turn a PopulationSim project into a spec."""

from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from comppop.errors import InputError
from comppop.io.files import Files
from comppop.io.text import decode, read_bytes
from comppop.io.toml_text import toml_comment, toml_section
from comppop.spec.sources import Source
from comppop.starters.folders import Starter, write_new
from comppop.starters.pandas_text import UntranslatableError, column_name, translate

_CONTROL_COLUMNS = ("target", "geography", "seed_table", "importance", "control_field", "expression")
_TRANSLATED = {
    "geographies",
    "seed_geography",
    "input_table_list",
    "household_weight_col",
    "household_id_col",
    "total_hh_control",
    "control_file_name",
    "output_synthetic_population",
    "data_dir",
}
_PANDAS_MISSING = ["NA", "N/A", "#N/A", "NaN", "NULL", "None"]
# Settings of its solver and its pipeline, which have no bearing on what is built.
_MECHANICS = {"models", "run_list", "output_tables", "resume_after", "trace_geography", "multiprocess", "num_processes"}


@dataclass(frozen=True)
class _Control:
    target: str
    geography: str
    of: str
    importance: float
    field: str
    expression: str
    columns: list[str]


@dataclass(frozen=True)
class _Input:
    file: str
    renamed: dict[str, str]

    def own_name(self, name: str) -> str:
        """What the file calls a column."""
        return next((old for old, new in self.renamed.items() if new == name), name)


def import_populationsim(source: str | Path, out: str | Path) -> Starter:
    """Write `build.toml` and a copy of its data in `out`, from a project folder that has `configs/` and `data/`."""
    import yaml

    source = Path(source)
    path = next((p for p in (source / "configs" / "settings.yaml", source / "settings.yaml") if p.is_file()), source)
    try:
        settings = yaml.safe_load(
            decode(read_bytes(path if path.is_file() else source / "configs" / "settings.yaml"), path)
        )
        text, names, notes = _spec(settings, path)
        data = path.resolve().parents[1] / settings.get("data_dir", "data")
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"this is not plain YAML ({error})", "Mend that line.", path) from None
    except (KeyError, TypeError, AttributeError, ValueError) as error:
        raise InputError(
            f"a setting or an input table is missing or malformed ({error})", "Add or mend it.", path
        ) from None
    copies = {}
    for name in names:
        read_bytes(data / name)
        copies[f"data/{Path(name).name}"] = (data / name).read_bytes()
    heading = "".join(f"{toml_comment(line)}\n" for line in ("Imported from a PopulationSim project.", *notes))
    write_new(Path(out), {"build.toml": (heading + text.rstrip() + "\n").encode(), **copies})
    return Starter(Path(out) / "build.toml", notes)


def _spec(settings: dict[str, Any], path: Path) -> tuple[str, list[str], list[str]]:
    """Its text, the data files that it reads, and notes."""
    listed = {entry["tablename"]: entry for entry in settings["input_table_list"]}
    inputs = {
        name: _Input(entry["filename"], entry.get("rename_columns") or entry.get("column_map") or {})
        for name, entry in listed.items()
    }
    *coarser, zone = settings["geographies"]
    notes, used = _untranslated(settings), []

    def file_of(name: str) -> str:
        used.append(inputs[name].file)
        return f"data/{Path(inputs[name].file).name}"

    controls = _controls(path.parent / settings.get("control_file_name", "controls.csv"), notes)
    crosswalk, names = (
        inputs["geo_cross_walk"],
        {name: name + "_area" * (name in ("zone", "region")) for name in coarser} | {zone: "zone"},
    )
    lookup = {
        "file": file_of("geo_cross_walk"),
        "zone": crosswalk.own_name(zone),
        "parents": {names[n]: crosswalk.own_name(n) for n in coarser},
    }
    text = toml_section("", {"name": path.resolve().parents[1].name}) + toml_section(
        "[geography]", {"zone": zone, "lookup": lookup}
    )
    text += toml_section(
        "[households]", {"reconcile": "none"}, {"reconcile": "as in PopulationSim, importance settles conflicts"}
    )
    key, seed = settings["household_id_col"], settings["seed_geography"]
    for table, section in (("households", "sample"), ("persons", "members")):
        if table in inputs:
            own, keep = inputs[table], settings.get("output_synthetic_population", {}).get(table, {}).get("columns")
            entries: dict[str, Any] = {
                "file": file_of(table),
                "id" if table == "households" else "household": own.own_name(key),
            }
            if table == "households":
                entries |= {
                    "weight": own.own_name(settings["household_weight_col"]),
                    "pool": {"column": own.own_name(seed), "geography": names[seed]},
                }
            read = {
                *(keep or ()),
                *(column for control in controls if control.of == table for column in control.columns),
            }
            derive = {new: column_name(old) for old, new in own.renamed.items() if new in read}
            text += toml_section(
                f"[households.{section}]",
                entries | {"missing": _PANDAS_MISSING, "derive": derive or None, "keep": keep},
            )
    total = settings["total_hh_control"]
    controls.sort(key=lambda control: control.target != total)
    if not controls or controls[0].target != total:
        raise InputError(f"the total control '{total}' is missing or could not be translated", " ".join(notes), path)
    least = min(control.importance for control in controls)
    for (geography, of, importance, _, is_total), group in groupby(
        controls, lambda c: (c.geography, c.of, c.importance, c.columns[:1], c.target == total)
    ):
        cells, table = list(group), f"{geography}_control_data"
        entries = {
            "name": cells[0].target,
            "file": file_of(table),
            "geography": None if geography == zone else names[geography],
        }
        entries |= {"zone": inputs[table].own_name(geography), "of": "members" if of == "persons" else None}
        entries |= {"priority": None if is_total or importance == least else round(min(importance / least, 1e9), 3)}
        text += toml_section(
            "[[households.tables]]", entries | {"cells": {inputs[table].own_name(c.field): c.expression for c in cells}}
        )
    return text, list(dict.fromkeys(used)), notes


def _untranslated(settings: dict[str, Any]) -> list[str]:
    left = [name for name in settings if name not in _TRANSLATED | _MECHANICS and not name.isupper()]
    return [f"Not translated: the setting {name} = {settings[name]}." for name in left]


def _controls(path: Path, notes: list[str]) -> list[_Control]:
    sheet, controls = Files(path.parent).sheet(Source(file=path.name), _CONTROL_COLUMNS), []
    sheet = sheet.rows(~np.char.startswith(np.asarray(sheet.text("target", required=True), str), "#"))
    importance = sheet.numbers("importance")
    for n, (target, geography, of, _, field, source) in enumerate(
        zip(*(sheet.text(name, required=True) for name in _CONTROL_COLUMNS), strict=True)
    ):
        try:
            if of not in ("households", "persons") or not importance[n] > 0:
                raise UntranslatableError("it needs a seed table of households or persons, and an importance above 0")
            controls.append(_Control(target, geography, of, importance[n], field, *translate(source, of)))
        except UntranslatableError as error:
            notes.append(f"Not translated: the control '{target}' on line {sheet.lines[n]} of {path.name}, as {error}.")
    return controls
