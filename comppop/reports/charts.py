"""Charts, in the colours of Okabe and Ito."""

from textwrap import shorten

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from comppop.reports.wording import number, title

_COLOURS = ("#E69F00", "#56B4E9", "#009E73", "#CC79A7")
_BLUE, _GREY = "#0072B2", "#888888"
# A vertical axis spans at least this share of the value that it shows, or of the baseline that it differs from.
_LEAST_SPAN, _LEAST_DIFFERENCE = 0.1, 0.02


def _panels(count: int, size: tuple[float, float], across: int = 1) -> tuple[Figure, list[Axes]]:
    across, down = min(across, count), -(-count // across)
    figure = Figure((size[0] * across, size[1] * down), layout="constrained")
    panels = [figure.add_subplot(down, across, n + 1) for n in range(count)]
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def _plain(text: object) -> str:
    return str(text).replace("$", r"\$")


def pyramid(counts: pd.DataFrame) -> Figure:
    """Age bands by sex."""
    figure, (axes,) = _panels(1, (5.2, 4.2))
    for n, (sex, column) in enumerate(counts.items()):
        axes.barh(
            list(map(_plain, counts.index)),
            column * (1 if n % 2 else -1),
            color=_COLOURS[n % len(_COLOURS)],
            label=_plain(sex),
        )
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: number(abs(value))))
    axes.xaxis.set_major_locator(MaxNLocator(6))
    axes.legend(frameon=False)
    axes.set(xlabel="Persons", ylabel="Age")
    return figure


def bars(values: pd.Series, unit: str) -> Figure:
    figure, (axes,) = _panels(1, (5.2, 4.2))
    axes.bar_label(
        axes.barh(list(map(_plain, values.index))[::-1], values[::-1], color=_BLUE),
        list(map(number, values[::-1])),
        padding=3,
    )
    axes.set(xlabel=unit, xticks=[], xlim=(0, values.max() * 1.2))
    return figure


def declared_and_achieved(rules: pd.DataFrame) -> Figure:
    """A row for each rule, in the order given, with a line from its declared share to the achieved one."""
    figure, (axes,) = _panels(1, (10, 1 + 0.27 * len(rules)))
    rows = np.arange(len(rules))
    axes.hlines(rows, rules["declared"], rules["achieved"], color=_GREY)
    axes.plot(rules["declared"], rows, "o", mfc="white", color="#333333", ms=8, label="declared")
    axes.plot(rules["achieved"], rows, "o", color=_BLUE, ms=5, label="achieved")
    axes.set_yticks(rows, [_plain(shorten(str(name), 70, placeholder="…")) for name in rules.index])
    axes.set(xlim=(-0.02, 1.02), ylim=(len(rules) - 0.5, -0.5))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(axis="y", color="#EEEEEE")
    gaps = [f"{100 * gap:+z.1f}" for gap in rules["achieved"] - rules["declared"]]
    side = axes.secondary_yaxis("right")
    side.set_yticks(rows, gaps)
    side.set_ylabel("Points from declared")
    figure.legend(frameon=False, loc="outside upper right", ncols=2)
    return figure


def _widen(axes: Axes, span: float) -> None:
    """Make the vertical axis at least this long, so that a slight change looks slight."""
    low, high = axes.get_ylim()
    if (short := span - (high - low)) > 0:
        axes.set_ylim(low - short / 2, high + short / 2)


def time_series(summary: pd.DataFrame, measures: list[str], baseline: pd.DataFrame | None) -> Figure:
    figure, panels = _panels(len(measures), (3.6, 2.4), 3)
    for axes, measure in zip(panels, measures, strict=True):
        axes.plot(summary["year"], summary[measure], color=_BLUE, marker=".", label="scenario")
        if baseline is not None and measure in baseline:
            axes.plot(baseline["year"], baseline[measure], color=_GREY, ls="--", label="baseline")
        axes.set_title(_plain(title(measure)), size=10)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.ticklabel_format(useOffset=False, style="plain")
        _widen(axes, _LEAST_SPAN * summary[measure].abs().max())
    if baseline is not None:
        panels[0].legend(frameon=False)
    return figure


def differences(rows: pd.DataFrame, measures: list[str]) -> Figure:
    figure, panels = _panels(len(measures), (3.6, 2.4), 3)
    for axes, measure in zip(panels, measures, strict=True):
        own = rows[rows["measure"] == measure]
        axes.axhline(0, color=_GREY, lw=0.8)
        axes.fill_between(own["year"], own["low"], own["high"], color=_BLUE, alpha=0.2, lw=0)
        axes.plot(own["year"], own["difference"], color=_BLUE, marker=".")
        _widen(axes, _LEAST_DIFFERENCE * own["baseline"].abs().max())
        axes.ticklabel_format(useOffset=False, style="plain")
        axes.set_title(_plain(title(measure)), size=10)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    return figure


def calibration(rows: pd.DataFrame) -> Figure:
    crimes = list(rows.groupby("crime", sort=False))
    figure, panels = _panels(len(crimes), (3.6, 3.2), 3)
    for axes, (crime, own) in zip(panels, crimes, strict=True):
        top = np.max(own[["predicted", "observed"]].to_numpy()) * 1.1
        axes.plot([0, top], [0, top], color=_GREY, lw=0.8)
        axes.plot(own["predicted"], own["observed"], "o", color=_BLUE)
        axes.set(title=_plain(crime), xlabel="Predicted", ylabel="Observed")
    return figure
