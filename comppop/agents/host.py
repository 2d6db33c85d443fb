"""What an agent asks of the model that holds it."""

from typing import Any, Protocol

import numpy as np

from comppop.agents.columns.upkeep import Upkeep
from comppop.agents.state import State


class Host(Protocol):
    """`City` is one. Agents depend on this alone, so that `City` can depend on them."""

    _state: State
    _upkeep: Upkeep

    def _agent(self, level: str, row: int, new: bool = False) -> Any:
        """The agent of a row, made if need be. `new` says that the unit has only just come to be."""

    def _log(self, event: str, level: str, rows: np.ndarray) -> None:
        """Add an event of the user's own to the year's log."""

    def _start_search(self, rows: np.ndarray, /) -> None:
        """Have these households look for another home."""

    def __getattr__(self, name: str) -> Any:
        """A user's own agents may use the rest of their model."""
