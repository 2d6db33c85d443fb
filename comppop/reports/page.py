"""What a report is made of. Plots and maps are described here, and drawn only when they are wanted."""

from collections.abc import Callable
from dataclasses import dataclass, field

import pandas as pd
from matplotlib.figure import Figure

from comppop.reports.maps import Layer


@dataclass(frozen=True)
class Section:
    """`details` are tables that stay folded away, as does any table of zeros. So does all of a `folded` section."""

    title: str
    text: list[str] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    plots: dict[str, Callable[[], Figure]] = field(default_factory=dict)
    layers: list[Layer] = field(default_factory=list)
    gallery: dict[str, Callable[[], Figure]] = field(default_factory=dict)
    code: str = ""
    details: dict[str, pd.DataFrame] = field(default_factory=dict)
    folded: bool = False


@dataclass(frozen=True)
class Part:
    """The report on one run. `zones` has their codes and any geometry; `crs` is PROJJSON."""

    kind: str
    name: str
    description: str
    verdict: str
    sections: list[Section]
    zones: pd.DataFrame
    crs: dict | None
    warnings: list[str] = field(default_factory=list)
