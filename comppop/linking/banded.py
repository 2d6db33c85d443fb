"""Columns that come in bands, such as ages in five-year groups, whether as labels or as one number for each band.

Hard rules read the middle of a member's band, so that they hold for what is stored. Other rules read a value drawn
within it, so that their shares mean what they do for exact values.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from comppop.expressions import Call, Name, Node, Text, find_name, parse_band
from comppop.expressions.tree import TEXT_FUNCTIONS
from comppop.spec.rules import GROUP

_FEWEST_BANDS, _RECORDS_A_BAND, _NARROWEST = 4, 10, 2
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Banded:
    """Each value or label of a column, and the least and greatest whole number that it stands for."""

    column: str
    values: pd.Index
    low: np.ndarray
    high: np.ndarray

    @property
    def is_text(self) -> bool:
        return self.values.dtype.kind not in "iuf"

    def read(self, members: pd.DataFrame, drawn: bool) -> np.ndarray:
        """Draws go evenly through each band's members in turn, and need no seed."""
        band = self.values.get_indexer(members[self.column])
        low, high = np.append(self.low, np.nan)[band], np.append(self.high, np.nan)[band]
        if not drawn:
            return (low + high) / 2
        turn = pd.Series(band).groupby(band).cumcount().to_numpy()
        return low + np.floor((0.5 + turn * _GOLDEN) % 1 * (high - low + 1))


def find_banded(columns: list[str], members: pd.DataFrame) -> list[Banded]:
    """Those of the columns that are in bands in these records."""
    present = filter(None, (find_name(name, members.columns) for name in columns))
    found = (_of_labels(members[name]) or _of_numbers(members[name]) for name in present)
    return [banded for banded in found if banded]


def _of_labels(column: pd.Series) -> Banded | None:
    if pd.api.types.is_numeric_dtype(column):
        return None
    labels = pd.Index([str(label) for label in column.dropna().unique()], object)
    bands = [band for label in labels if (band := parse_band(label))]
    if not bands or len(bands) < len(labels):
        return None
    low, high = np.ceil(np.maximum([b.low for b in bands], 0)), np.floor([b.high for b in bands])
    closed = (high - low)[np.isfinite(high)]
    return Banded(str(column.name), labels, low, np.where(np.isfinite(high), high, low + closed.max(initial=0)))


def _of_numbers(column: pd.Series) -> Banded | None:
    """No two values are neighbours, and they are evenly spaced or each is shared by many records."""
    if not pd.api.types.is_numeric_dtype(column):
        return None
    values = np.sort(np.asarray(column.dropna().unique(), np.float64))
    steps = np.diff(values)
    if len(values) < _FEWEST_BANDS or steps.min() < _NARROWEST:
        return None
    if np.ptp(steps) > 0 and len(column) < _RECORDS_A_BAND * len(values):
        return None
    # A series that starts at 0 gives each band's lower end, and any other gives its middle.
    edges = np.append(values, values[-1] + steps[-1])
    if values[0] != 0:
        edges = np.concatenate([[values[0] - steps[0] / 2], values[:-1] + steps / 2, [values[-1] + steps[-1] / 2]])
    edges = np.ceil(np.maximum(edges, min(values[0], 0)))
    return Banded(str(column.name), pd.Index(values), edges[:-1], edges[1:] - 1)


def _alias(column: str, drawn: bool) -> str:
    return f"{column}, {'drawn' if drawn else 'at the middle'}"


def with_readings(members: pd.DataFrame, banded: list[Banded]) -> pd.DataFrame:
    readings = {_alias(b.column, drawn): b.read(members, drawn) for b in banded for drawn in (False, True)}
    return members.assign(**readings) if readings else members


def reading(node: Node, banded: list[Banded], drawn: bool) -> Node:
    """The expression on `with_readings`. What treats a band as a label, or tests for one value, still reads it."""
    if isinstance(node, Name) and node.owner not in (None, GROUP):
        found = find_name(node.name, [b.column for b in banded if drawn or b.is_text])
        return Name(_alias(found, drawn), node.owner) if found else node
    if not isinstance(node, Call):
        return node
    as_label = node.function in (*TEXT_FUNCTIONS, "low", "high", "in", "not in", "==", "!=")
    as_label |= any(isinstance(argument, Text) for argument in node.arguments)
    kept = [as_label or (node.function == "distance" and n == 1) for n in range(len(node.arguments))]
    return Call(
        node.function,
        tuple(
            argument if keep and isinstance(argument, Name) else reading(argument, banded, drawn)
            for argument, keep in zip(node.arguments, kept, strict=True)
        ),
    )
