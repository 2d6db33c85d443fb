"""Write a report as one HTML file, or give its plots and maps as Matplotlib figures."""

import base64
import io
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from comppop.errors import InputError, suggest
from comppop.population import Population
from comppop.reports.maps import draw_map, outlines
from comppop.reports.of_build import build_part
from comppop.reports.of_crime import crime_part
from comppop.reports.of_simulation import simulation_part
from comppop.reports.page import Part
from comppop.reports.wording import number
from comppop.store.folders import result_file
from comppop.store.kinds import read_manifest
from comppop.store.populations import opened
from comppop.store.replacing import REPORT, check_file

_MOST_ROWS = 120
_SUFFIXES = (".html", ".htm", "")
_RUNS = {"simulation": simulation_part, "crime": crime_part}


def _parts(source: Population | str | Path) -> list[Part]:
    """A folder's own part, and then one for each run that is stored inside it."""
    if isinstance(source, Population):
        return [build_part(source)]
    folder = Path(source)
    manifest = read_manifest(folder) or {}
    parts = [_RUNS[manifest["kind"]](folder, manifest) if manifest.get("kind") in _RUNS else build_part(opened(folder))]
    inner = [
        path for path in sorted(folder.iterdir(), reverse=True) if (read_manifest(path) or {}).get("kind") in _RUNS
    ]
    return parts + [part for path in inner for part in _parts(path)]


def report(source: Population | str | Path, out: str | Path | None = None) -> Path:
    """Write a report as one HTML file that works offline, and return its path.

    Args:
        source: A population, or the folder of a population, a simulation or a crime study.
        out: The file to write. By default, `report.html` in that folder. It must be given if `source` is no folder.
    """
    import jinja2

    if out is None and isinstance(source, Population):
        raise InputError("it is unclear where to write the report", "Give 'out', or the population's folder.")
    path = Path(out) if out else Path(str(source)) / REPORT
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, trim_blocks=True
    )
    environment.globals |= {
        "image": _image,
        "cells": _cells,
        "all_zeros": _all_zeros,
        "outlines": outlines,
        "most_rows": _MOST_ROWS,
    }
    check_file(path, [source], _SUFFIXES)
    page = environment.get_template("page.html").render(parts=_parts(source))
    with result_file(path, [source], _SUFFIXES) as draft:
        draft.write_text(page, "utf-8")
    return path


def plot(source: Population | str | Path, name: str) -> Figure:
    """Return one of a report's plots or maps, as a Matplotlib figure.

    Args:
        source: A population, or the folder of a population, a simulation or a crime study.
        name: The plot's title in the report, such as `Age pyramid` or `Mean age`.
    """
    known: dict[str, Callable[[], Figure]] = {}
    for part in reversed(_parts(source)):
        for section in part.sections:
            known |= section.plots | {
                layer.name: partial(draw_map, layer, part.zones, part.crs) for layer in section.layers
            }
    if name not in known:
        raise InputError(f"there is no plot '{name}'", suggest(name, known))
    return known[name]()


def _image(draw: Callable[[], Figure]) -> str:
    buffer = io.BytesIO()
    draw().savefig(buffer, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def _all_zeros(frame: pd.DataFrame) -> bool:
    numbers = frame.select_dtypes("number").drop(columns="year", errors="ignore")
    return bool(len(numbers.columns)) and not numbers.fillna(0).to_numpy().any()


def _cells(frame: pd.DataFrame) -> list[list[tuple[str, bool]]]:
    """Each cell's text, and whether it is a number."""
    numeric = [pd.api.types.is_numeric_dtype(kind) for kind in frame.dtypes]
    rows = frame[:_MOST_ROWS].astype(object).to_numpy()
    return [
        [(number(v) if right else "" if pd.isna(v) else str(v), right) for v, right in zip(row, numeric, strict=True)]
        for row in rows
    ]
