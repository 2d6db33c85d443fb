"""CSV files meant for spreadsheets, in which users' text stays text."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from comppop.io.folders import FORMAT, MANIFEST, whole_file, whole_folder

_TEXT_COLUMNS = ("zone", "area", "geography", "crime", "group", "label", "term")
_FORMULA = r"^(?=[\s]*[=+\-@]|[\t\r])(?![-+]?\d+(?:\.\d+)?$)"


def _guarded(values: pd.Index) -> pd.Index:
    """A spreadsheet would run text that starts with = + - or @. An apostrophe before it stops that."""
    return pd.Index(values.astype(str).astype(object)).str.replace(_FORMULA, "'", regex=True)


def csv_into(frame: pd.DataFrame, path: Path) -> None:
    columns = {}
    for position, (_, column) in enumerate(frame.items()):
        if not pd.api.types.is_numeric_dtype(column.dtype):
            codes, distinct = pd.factorize(column)
            column = pd.Series([*_guarded(pd.Index(distinct, dtype=object)), None], dtype=object).take(codes)
        columns[position] = column.array
    header = list(_guarded(frame.columns)) if len(frame.columns) else False
    pd.DataFrame(columns).to_csv(path, header=header, index=False, encoding="utf-8", lineterminator="\n")


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    with whole_file(path) as draft:
        csv_into(frame, draft)


def write_manifest(folder: Path, entries: dict[str, Any]) -> None:
    """List what a folder of results holds, which also marks it as ours to replace."""
    files = dict.fromkeys(sorted(path.name for path in folder.iterdir()))
    text = json.dumps({"format": FORMAT, **entries, "files": files}, indent=2, ensure_ascii=False)
    (folder / MANIFEST).write_text(text + "\n", "utf-8")


def write_tables(tables: dict[str, pd.DataFrame], out: Path, manifest: dict[str, Any]) -> None:
    with whole_folder(out) as folder:
        for name, frame in tables.items():
            if len(frame.columns):
                csv_into(frame, folder / f"{name}.csv")
        write_manifest(folder, manifest)


def read_own_csv(path: Path) -> pd.DataFrame:
    """A table that `csv_into` wrote, with its text as it was. An absent file gives an empty frame."""
    if not path.is_file():
        return pd.DataFrame()
    frame = pd.read_csv(path, dtype=dict.fromkeys(_TEXT_COLUMNS, object), keep_default_na=False, na_values=[""])
    return frame.assign(
        **{n: frame[n].str.replace(f"^'{_FORMULA[1:]}", "", regex=True) for n in _TEXT_COLUMNS if n in frame}
    )
