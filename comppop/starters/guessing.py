"""Write a first spec by looking at a sample and a folder of tables."""

import os
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from comppop.errors import InputError
from comppop.expressions import as_column, find_name, fold
from comppop.grouping import combine_codes
from comppop.io.files import Files
from comppop.io.folders import writing
from comppop.io.labels import match_labels
from comppop.io.replacing import check_file
from comppop.io.sheet import Sheet
from comppop.io.spatial import is_spatial, read_features
from comppop.io.tables import is_total
from comppop.io.toml_text import toml_comment, toml_section
from comppop.pipeline.checking import check
from comppop.population import CORE_LEVELS
from comppop.spec.sources import Source
from comppop.starters.folders import Starter, write_new

_TABLE_SUFFIXES = {".csv", ".tsv", ".txt", ".gz", ".xlsx", ".xls", ".ods", ".parquet"}
_WEIGHT = r"weight|wgt|^wt$|^w$|wt$"
_ID = r"^(id|record|rowlabel|serialno|hhnum)$|[_ ]id$|(?-i:[a-z]ID$)"
_ZONE = r"zone|tract|taz|geo|area|lsoa|^oa|code|^(da|ct)(_?uid)?$"
_COUNT = r"^(count|n|value|obs_value|observation|freq|frequency|estimate|number|persons|households|population|total)$"
_GOOD_MATCH = 0.6


def init(
    sample: str | Path, tables: str | Path, out: str | Path = "build.toml", *, level: str | None = None
) -> Starter:
    """Write a commented spec that marks each guess. Files that it cannot use are listed in it, with the reason."""
    sample, folder, out = Path(sample), Path(tables), Path(out)
    out = out if out.suffix == ".toml" else out / "build.toml"
    if not folder.is_dir():
        raise InputError("there is no such folder", "Give the folder that holds the census tables.", folder)
    files, sheets, unused = Files(Path()), {}, {}
    labelled = sample.suffix.lower() in (".sav", ".zsav", ".dta")
    read = files.sheet(Source(file=str(sample), value_labels=labelled))
    records = pd.DataFrame({name: read.typed(name) for name in read.columns})
    weight = next((n for n in records if re.search(_WEIGHT, n, re.IGNORECASE) and records[n].dtype.kind in "if"), None)
    ids = next((n for n in records if re.search(_ID, n, re.IGNORECASE) and records[n].is_unique), None)
    records = records.drop(columns=list({weight, ids} - {None}))
    paths = [
        path
        for path in sorted(folder.rglob("*"))
        if path.is_file() and not path.samefile(sample) and path.name[0] not in ".~"
    ]
    for path in paths:
        if path.suffix.lower() in _TABLE_SUFFIXES and not is_spatial(path):
            try:
                sheets[path] = files.sheet(Source(file=str(path)))
            except InputError as error:
                unused[path] = error.problem
    zones = {path: _zone_column(sheet, records) for path, sheet in sheets.items()}
    found = {path: entry for path, sheet in sheets.items() if (entry := _table(sheet, zones[path], records))}
    if not found:
        raise InputError(
            "no table here has labels that match a column of the sample",
            "See docs/spec.md for the two forms of table.",
            folder,
        )

    def name_of(path: Path) -> str:
        return Path(os.path.relpath(path.resolve(), out.resolve().parent)).as_posix()

    codes = {path: _codes(sheets[path], zones[path]) for path in found}
    main = max(found, key=lambda path: len(codes[path]))
    geography, parents = _geography({p: s for p, s in sheets.items() if p not in found}, paths, codes[main], files)
    used = {Path(entry["file"]) for entry in geography.values()}
    level = level or ("households" if re.search("house|hh", sample.name, re.IGNORECASE) else "persons")
    section, body = level if level in CORE_LEVELS else f"units.{level}", ""
    for path, entry in found.items():
        area = (
            "zone"
            if len(codes[path] & codes[main]) > len(codes[main]) / 2
            else next((name for name, own in parents.items() if codes[path] & own), None)
        )
        if zones[path] and area is None:
            unused[path] = "its areas are neither the zones nor those of a lookup"
            continue
        twins = sum(other.name.split(".")[0] == path.name.split(".")[0] for other in found) > 1
        entries = {
            "file": name_of(path),
            "name": name_of(path) if twins else None,
            "geography": None if area == "zone" else area or "region",
        }
        entries |= {"zone": zones[path] if zones[path] != zones[main] else None, **entry}
        body += toml_section(
            f"[[{section}.tables]]", entries, dict.fromkeys(("geography", "zone", "by", "count", "cells"), "GUESS")
        )
        used.add(path)
    unused |= {
        path: "its labels match no column of the sample" for path in sheets if path not in used and path not in unused
    }
    head = "# Written by comppop init. Check each line marked GUESS, then run comppop check.\n"
    head += toml_section("", {"name": sample.name.split(".")[0]})
    maps = {name: entry | {"file": name_of(entry["file"])} for name, entry in geography.items()}
    head += toml_section(
        "[geography]",
        {"zone": zones[main], **maps},
        {"zone": "GUESS: the column of zone codes", **dict.fromkeys(maps, "GUESS")},
    )
    own = toml_section(
        f"[{section}.sample]",
        {"file": name_of(sample), "value_labels": labelled or None, "id": ids, "weight": weight},
        {"file": f"GUESS: its records are {level}", "id": "GUESS", "weight": "GUESS"},
    )
    notes = [f"{name_of(path)} is not used: {reason}." for path, reason in unused.items()]
    tail = "".join(f"{toml_comment(note)}\n" for note in notes)
    errors = _errors(text := head + own + body + tail, out)
    if any("count the same units" in error for error in errors):
        notes.append(
            "The tables' totals are far apart, and will be scaled to their mean. Check that they count the same units."
        )
        errors = _errors(
            text := head
            + toml_section(f"[{section}]", {"reconcile": "mean"}, {"reconcile": f"GUESS: {notes[-1]}"})
            + own
            + body
            + tail,
            out,
        )
    write_new(out.parent, {out.name: (text.rstrip() + "\n").encode()})
    return Starter(out, [*notes, *(f"To mend: {error}" for error in errors)])


def _errors(text: str, out: Path) -> list[str]:
    with writing(out):
        check_file(out, [])
        out.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        (trial := Path(scratch) / out.name).write_text(text, "utf-8")
        errors = check(trial, data=out.parent).query("severity == 'error'")
    return [str(InputError(row.problem, row.mend, Path(row.file).name, row.place)) for row in errors.itertuples()]


def _codes(sheet: Sheet, column: str | None) -> set[str]:
    return set(sheet.text(column).categories) if column else set()


def _zone_column(sheet: Sheet, records: pd.DataFrame) -> str | None:
    """A column named like a zone, or else the first, unless that is a variable or a count."""
    named = [name for name in sheet.columns if re.search(_ZONE, name, re.IGNORECASE)]
    named.sort(key=lambda name: (-len(_codes(sheet, name)), "code" not in name.lower()))
    first = next(iter(sheet.columns))
    return named[0] if named else None if find_name(first, records.columns) or len(sheet) == 1 else first


def _variable(name: str, labels: list[str], records: pd.DataFrame) -> str | None:
    """The sample column that the labels cover best, and that fills most of them. A like name breaks ties."""
    labels = [label for label in labels if not is_total(label)]

    def merit(column: str) -> tuple[float, bool]:
        try:
            codes = match_labels(as_column(records[column]), labels)
        except InputError:
            return 0.0, False
        alike = fold(column) in fold(name) or fold(name) in fold(column)
        found = codes >= 0
        covered = found.mean() * len(np.unique(codes[found])) / max(len(labels), 1)
        return covered + 0.3 * (alike and found.any()), alike

    best = max(records, key=merit)
    return best if merit(best)[0] >= _GOOD_MATCH else None


def _describes(sheet: Sheet, name: str, areas: np.ndarray) -> bool:
    """Whether a column is a date, or text that only names each row's area."""
    if fold(name) in ("date", "year", "time", "period"):
        return True
    is_text = isinstance(sheet.typed(name), pd.Categorical)
    return is_text and combine_codes([areas, sheet.text(name).codes], len(sheet)).max() == areas.max()


def _table(sheet: Sheet, zone: str | None, records: pd.DataFrame) -> dict[str, Any] | None:
    areas = sheet.text(zone).codes if zone else np.zeros(len(sheet), np.int64)
    others = [name for name in sheet.columns if name != zone and not _describes(sheet, name, areas)]
    numeric = [name for name in others if not isinstance(sheet.typed(name), pd.Categorical)]
    if not numeric:
        return None
    count = next((name for name in reversed(numeric) if re.search(_COUNT, name, re.IGNORECASE)), numeric[-1])
    once = len(_codes(sheet, zone)) == len(sheet) or len(sheet) == 1
    if once and len(numeric) > 1:
        if variable := _variable(sheet.path.stem, numeric, records):
            only_counts = len(numeric) + bool(zone) == len(sheet.columns)
            return {"by": variable, "columns": None if only_counts else {n: n for n in numeric if not is_total(n)}}
    elif once:
        return {"cells": {count: "true"}} if re.search(_COUNT, count, re.IGNORECASE) else None
    # Of a column of codes and its twin of labels, the labels are tried first.
    by: dict[str, str] = {}
    for name in sorted((name for name in others if name != count), key=numeric.__contains__):
        twin = any(
            combine_codes([sheet.text(n).codes for n in (name, known)], len(sheet)).max() + 1
            == len(_codes(sheet, known))
            for known in by
        )
        if not twin and (variable := _variable(name, list(sheet.text(name).categories), records)):
            by[name] = variable
    if once or not by or len(set(by.values())) < len(by):
        return None
    return {"by": list(by) if list(by) == list(by.values()) else by, "count": count}


def _geography(
    spare: dict[Path, Sheet], paths: list[Path], zones: set[str], files: Files
) -> tuple[dict[str, Any], dict[str, set[str]]]:
    """A lookup and boundaries that have the zones' codes, and the codes of each parent geography."""
    found: dict[str, Any] = {}
    parents: dict[str, set[str]] = {}
    real = {code for code in zones if not is_total(code)}
    for path, sheet in spare.items():
        column = next((name for name in sheet.columns if real and real <= _codes(sheet, name)), None)
        if column and len(_codes(sheet, column)) == len(sheet) and not found:
            coarser = [
                n
                for n in sheet.columns
                if 1 < len(_codes(sheet, n)) <= len(sheet) / 2 and not sheet.text(n).isna().any()
            ]
            names = {re.sub(r"\W+", "_", fold(n)) + "_area" * (fold(n) in ("zone", "region")): n for n in coarser[:3]}
            if names:
                found["lookup"] = {"file": path, "zone": column, "parents": names}
                parents = {name: _codes(sheet, n) for name, n in names.items()}
    for path in filter(is_spatial, paths):
        try:
            sheet = read_features(files, str(path), None).sheet
        except InputError:
            continue
        for column in (name for name in sheet.columns if real and real <= _codes(sheet, name)):
            found.setdefault("boundaries", {"file": path, "zone": column})
    return found, parents
