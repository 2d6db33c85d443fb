"""Zones and buildings on a flat plane, and the classes that colour zones. The colours are safe for the colour-blind."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import shapely

from comppop.explorer.units import Units

# ColorBrewer's YlGnBu and PuOr.
_RISING = ("#ffffcc", "#c7e9b4", "#7fcdbb", "#41b6c4", "#2c7fb8", "#253494")
_DIVERGING = ("#542788", "#998ec3", "#d8daeb", "#fee0b6", "#f1a340", "#b35806")
_NEUTRAL, _NO_VALUE = "#ffffff", "#c4c7cc"
_METRES_IN_A_DEGREE, _WIDTH_WITH_NO_UNITS = 111_195, 20_000
_MOST_BUILDINGS = 15_000
# Counts up to this are labelled by the whole numbers in each class.
_FEW_UNITS = 1000


class Plane:
    """Metres east and north of the middle of the zones. With no CRS the units are unknown, and there is no scale."""

    def __init__(self, shapes: np.ndarray, crs: dict | None) -> None:
        self.shapes, self.to_scale = shapes, bool(crs)
        crs = crs or {}
        crs = crs.get("source_crs") or crs.get("components", [crs])[0]
        geographic = crs.get("type") in ("GeographicCRS", "GeodeticCRS")
        corners = shapely.bounds(shapes).reshape(-1, 2)
        corners = corners[np.isfinite(corners).all(axis=1)]
        # Zones on both sides of the date line are drawn together.
        self._wraps = geographic and np.ptp(corners[:, 0] % 360) < np.ptp(corners[:, 0]) - 90
        corners = self._unwrapped(corners)
        self._middle = (corners.min(axis=0) + corners.max(axis=0)) / 2
        if geographic:
            self._scale = _METRES_IN_A_DEGREE * np.array([np.cos(np.radians(self._middle[1])), 1])
        elif crs:
            unit = crs.get("coordinate_system", {}).get("axis", [{}])[0].get("unit")
            self._scale = np.full(2, unit["conversion_factor"] if isinstance(unit, dict) else 1.0)
        else:
            self._scale = np.full(2, _WIDTH_WITH_NO_UNITS / (np.ptp(corners, axis=0).max() or 1))

    @classmethod
    def of(cls, zones: pd.DataFrame, crs: dict | None) -> "Plane | None":
        if "geometry" not in zones:
            return None
        shapes = shapely.from_wkb(zones["geometry"].to_numpy(object, na_value=None))
        return cls(shapes, crs) if np.nansum(shapely.area(shapes)) > 0 else None

    def _unwrapped(self, points: np.ndarray) -> np.ndarray:
        return np.column_stack([points[:, 0] % 360, points[:, 1]]) if self._wraps else points

    def place(self, points: np.ndarray) -> np.ndarray:
        return ((self._unwrapped(points) - self._middle) * self._scale).round(1)

    def outlines(self) -> list[dict | None]:
        """GeoJSON, with as much detail as suits each zone's size."""
        shapes = shapely.transform(self.shapes, self.place)
        shapes = shapely.simplify(shapes, np.sqrt(np.nan_to_num(shapely.area(shapes))) / 250)
        return [
            json.loads(text) if text and area > 0 else None
            for text, area in zip(shapely.to_geojson(shapes), shapely.area(shapes), strict=True)
        ]

    def buildings(self, units: Units, box: list[float]) -> dict[str, Any]:
        """Those between a west, south, east and north. If they are too many to draw, only their number."""

        def read() -> np.ndarray:
            return self.place(np.column_stack([units.column("buildings", n).to_numpy(np.float64) for n in "xy"]))

        x, y = units.recent.get((units, "places"), read).T
        rows = np.flatnonzero((x >= box[0]) & (y >= box[1]) & (x <= box[2]) & (y <= box[3]))
        if len(rows) > _MOST_BUILDINGS:
            return {"count": len(rows)}
        counted = units.has("buildings", "dwelling_count")
        homes = units.column("buildings", "dwelling_count").take(rows).fillna(0).tolist() if counted else None
        ids = units.column("buildings", "building_id").take(rows).astype(str).tolist()
        return {"count": len(rows), "ids": ids, "x": x[rows].tolist(), "y": y[rows].tolist(), "dwellings": homes}


@dataclass(frozen=True)
class Layer:
    """A `value` by zone, perhaps with a `low`, a `high` and `few_respondents`.

    The classes are drawn from `among`, if given, so that a colour means the same in every year.
    """

    title: str
    frame: pd.DataFrame
    share: bool = False
    difference: bool = False
    among: pd.Series | None = None
    note: str = ""
    flows: dict[str, str] = field(default_factory=dict)

    def by_zone(self, zones: pd.Series) -> pd.DataFrame:
        table = self.frame.reindex(pd.Index(zones, name="zone")).replace([np.inf, -np.inf], np.nan)
        return table.drop(columns=["low", "high"]) if "low" in table and table["low"].isna().all() else table

    def for_page(self, zones: pd.Series) -> dict[str, Any]:
        table = self.by_zone(zones)
        values = table["value"].to_numpy(np.float64)
        among = values if self.among is None else self.among.to_numpy(np.float64)
        edges, legend = (_diverging if self.difference else _rising)(among[np.isfinite(among)], self._label)
        classes = np.searchsorted(edges, values, side="right")
        unclear = (table["low"] <= 0) & (table["high"] >= 0) & (table["low"] < table["high"]) if "low" in table else 0
        hatched = np.asarray(table.get("few_respondents", np.zeros(len(table))) == 1) & ~np.isnan(values)
        for hit, label, colour, hatch in (
            (self.difference & (values == 0), "no change", _NEUTRAL, False),
            (self.difference & np.asarray(unclear, bool), "uncertain: the 95% interval spans zero", _NEUTRAL, True),
            (np.isnan(values), "no value", _NO_VALUE, False),
        ):
            if hit.any():
                classes, hatched = np.where(hit, len(legend), classes), hatched | (hit & hatch)
                legend.append({"label": label, "colour": colour, "hatched": hatch})
        if "few_respondents" in table and hatched.any():
            legend.append({"label": "rests on few respondents", "colour": _NEUTRAL, "hatched": True})
        about = {name: getattr(self, name) for name in ("title", "share", "difference", "note", "flows")}
        columns = {name: json.loads(table[name].to_json(orient="values", double_precision=15)) for name in table}
        return about | columns | {"classes": classes.tolist(), "hatched": hatched.tolist(), "legend": legend}

    def _label(self, value: float) -> str:
        text = f"{value * 100 if self.share else value:{'+' * bool(self.difference and value)},.8g}"
        return text + ((" pts" if self.difference else "%") if self.share and value else "")


def _rising(values: np.ndarray, label: Callable[[float], str]) -> tuple[np.ndarray, list[dict[str, Any]]]:
    """Classes with about as many zones in each, which part at round numbers."""
    if not len(values) or np.ptp(values) < 1e-9:
        return np.zeros(0), [{"label": label(v), "colour": _RISING[2]} for v in values[:1]]
    # Zones that all have the least value, such as none, would otherwise use up the classes.
    rest = values[values > values.min()] if (values == values.min()).mean() > 1 / len(_RISING) else values
    edges = np.quantile(rest, np.linspace(0, 1, len(_RISING) + 1)[1:-1] if rest is values else np.linspace(0, 0.8, 5))
    step = 10.0 ** np.floor(np.log10(max(np.ptp(edges), np.ptp(values) / 1000, 1e-9) / 8))
    step = step if (values % 1).any() else max(step, 1)
    edges = np.unique((np.round(edges / step) * step).round(12)) + 0.0
    edges = edges[(edges > values.min()) & (edges <= values.max())]
    edges = edges if len(edges) else values.max(keepdims=True)
    colours = [_RISING[n] for n in np.linspace(0, len(_RISING) - 1, len(edges) + 1).round().astype(int)]
    if (values % 1).any() or values.max() > _FEW_UNITS:
        return edges, _legend(edges, colours, label)
    ends = zip([values.min(), *edges], [*(edges - 1), values.max()], colours, strict=True)
    return edges, [{"label": label(a) + f" to {label(b)}" * bool(b > a), "colour": colour} for a, b, colour in ends]


def _diverging(values: np.ndarray, label: Callable[[float], str]) -> tuple[np.ndarray, list[dict[str, Any]]]:
    """Three equal steps on each side of zero."""
    sizes = np.abs(values[np.abs(values) > 1e-12])
    third = np.quantile(sizes, 0.95) / 3 if len(sizes) else 1.0
    power = 10.0 ** np.floor(np.log10(third))
    step = min((1, 2, 3, 5, 10), key=lambda factor: abs(np.log(factor * power / third))) * power
    edges = (step * np.arange(-2, 3)).round(15)
    return edges, _legend(edges, list(_DIVERGING), label)


def _legend(edges: np.ndarray, colours: list[str], label: Callable[[float], str]) -> list[dict[str, Any]]:
    between = [f"{label(low)} to {label(high)}" for low, high in pairwise(edges)]
    texts = [f"under {label(edges[0])}", *between, f"{label(edges[-1])} or more"]
    return [{"label": text, "colour": colour} for text, colour in zip(texts, colours, strict=True)]
