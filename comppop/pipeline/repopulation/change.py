"""What every step of a repopulation is told."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from comppop.population import Population

# The column in which a standing dwelling takes its id through a build.
STANDING_ID = "_standing"


@dataclass(frozen=True)
class Change:
    """`inside` marks the zones of `old` that change. Repopulations are numbered from 1. Each step adds `notes`."""

    old: Population
    inside: np.ndarray
    replaces: bool
    number: int
    notes: list[str] = field(default_factory=list)

    def within(self, frame: pd.DataFrame) -> np.ndarray:
        """Which rows are in the zones that change."""
        return frame["zone"].isin(self.old.zones["zone"][self.inside]).to_numpy()

    def without_replaced(self, frame: pd.DataFrame) -> pd.DataFrame:
        return frame[~self.within(frame)] if self.replaces else frame


def stacked(*frames: pd.DataFrame) -> pd.DataFrame:
    """One frame after another. An empty one has no say in the columns' types."""
    return pd.concat([frame for frame in frames if len(frame)] or frames[:1], ignore_index=True)
