"""Zone maps, in classes that a page and a Matplotlib figure share. The colours are safe for the colour-blind."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path as Outline

from comppop.errors import InputError
from comppop.reports.wording import number

_CLASSES, _WIDTH = 5, 1000
_NO_VALUE, _UNCLEAR = "#D9D9D9", "#F7F7F7"


@dataclass(frozen=True)
class Layer:
    """A measure by zone code. A difference is centred on zero, and left pale where its interval includes zero."""

    name: str
    values: pd.Series
    low: pd.Series | None = None
    high: pd.Series | None = None
    difference: bool = False
    flagged: pd.Series | None = None

    def classes(self, zones: pd.Series) -> tuple[np.ndarray, list[tuple[str, str]]]:
        """Each zone's class, and each class's colour and label."""
        values = self.values.reindex(zones).to_numpy(np.float64)
        known = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
        if self.difference:
            edges = np.linspace(-1, 1, 7) * (np.abs(known).max() or 1)
            colours = colormaps["PuOr"]([0.95, 0.8, 0.66, 0.34, 0.2, 0.05])
        else:
            edges = np.unique(np.quantile(known, np.linspace(0, 1, _CLASSES + 1)))
            edges = edges if len(edges) > 1 else np.repeat(edges, 2)
            colours = colormaps["viridis"](np.linspace(0.95, 0.1, len(edges) - 1))
        legend = [
            (to_hex(c), f"{number(a)} to {number(b)}") for c, a, b in zip(colours, edges, edges[1:], strict=False)
        ]
        found = np.searchsorted(edges[1:-1], values)
        low, high = (
            values if end is None else end.reindex(zones).fillna(self.values).to_numpy()
            for end in (self.low, self.high)
        )
        for hit, entry in (
            (self.difference & (low <= 0) & (high >= 0), (_UNCLEAR, "no clear change")),
            (~np.isfinite(values), (_NO_VALUE, "no value")),
        ):
            if hit.any():
                found, legend = np.where(hit, len(legend), found), [*legend, entry]
        return found, legend

    def for_page(self, zones: pd.Series) -> dict[str, Any]:
        found, legend = self.classes(zones)
        texts = self.values.reindex(zones).map(number)
        if self.low is not None and self.high is not None and self.low.notna().any():
            texts += (
                " (95%: " + self.low.reindex(zones).map(number) + " to " + self.high.reindex(zones).map(number) + ")"
            )
        if self.flagged is not None:
            texts += np.where(self.flagged.reindex(zones, fill_value=False), ", few respondents", "")
        return {"name": self.name, "classes": found.tolist(), "legend": legend, "texts": texts.tolist()}


def rings(zones: pd.DataFrame, crs: dict | None) -> list[list[np.ndarray]] | None:
    """Each zone's rings, simplified, in a frame that is 1,000 units at its widest and has y downward."""
    shapes = (
        shapely.from_wkb(zones["geometry"].to_numpy(object, na_value=None)) if "geometry" in zones else np.array([None])
    )
    if shapely.is_missing(shapes).all():
        return None
    west, south, east, north = shapely.total_bounds(shapes)
    squeeze = np.cos(np.radians((south + north) / 2)) if crs and crs.get("type") == "GeographicCRS" else 1.0
    scale = _WIDTH / max((east - west) * squeeze, north - south)
    shapes = shapely.simplify(
        shapely.transform(shapes, lambda xy: (xy - [west, north]) * [scale * squeeze, -scale]), 0.3
    )
    return [
        [shapely.get_coordinates(ring) for ring in shapely.get_rings(shapely.get_parts(shape))]
        for shape in shapely.orient_polygons(shapes)
    ]


def outlines(zones: pd.DataFrame, crs: dict | None) -> dict[str, Any] | None:
    """SVG paths, with the frame's size."""
    if (found := rings(zones, crs)) is None:
        return None
    paths = ["".join("M" + " ".join(f"{x:.1f},{y:.1f}" for x, y in ring) + "Z" for ring in own) for own in found]
    width, height = np.max([ring.max(axis=0) for own in found for ring in own], axis=0)
    return {"paths": paths, "width": round(width) + 1, "height": round(height) + 1}


def draw_map(layer: Layer, zones: pd.DataFrame, crs: dict | None) -> Figure:
    if (found := rings(zones, crs)) is None:
        raise InputError("the zones have no boundaries", "Build with geography.boundaries.")
    figure = Figure((8, 6), layout="constrained")
    axes, (classes, legend) = figure.subplots(), layer.classes(zones["zone"])
    for own, kind in zip(found, classes, strict=True):
        if own:
            outline = Outline.make_compound_path(*(Outline(ring, closed=True) for ring in own))
            axes.add_patch(PathPatch(outline, fc=legend[kind][0], ec="#999999", lw=0.3))
    axes.autoscale()
    axes.set(aspect="equal", ylim=axes.get_ylim()[::-1])
    axes.set_axis_off()
    axes.set_title(layer.name, parse_math=False)
    figure.legend(
        handles=[Patch(fc=colour, ec="#999999", label=label) for colour, label in legend],
        loc="outside right center",
        frameon=False,
    )
    return figure
