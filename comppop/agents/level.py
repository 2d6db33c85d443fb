"""One level's columns while a model runs. Rows keep their places until `compact`."""

from typing import Any

import numpy as np
import pandas as pd

from comppop.errors import InputError, suggest
from comppop.expressions import Column, as_column
from comppop.io.samples import tidy

_FEW, _IN_CACHE = 500, 32_768


class Level:
    """`level[name]` is a writable array: floats, truths, or the codes of `labels[name]`.

    Names that start with `_` are the model's own: `_id`, `_alive`, `_zone`, and `_up`, the row of the parent or -1.
    A column stays in the original frame, found through `_source`, until it is first used.
    """

    def __init__(self, name: str, frame: pd.DataFrame, ids: np.ndarray, zone: np.ndarray, up: np.ndarray) -> None:
        self.name, self.size, self._frame = name, len(frame), frame
        self.labels: dict[str, list[str]] = {}
        self._arrays: dict[str, np.ndarray] = {}
        self._blanks: dict[str, Any] = {}
        self._capacity = self.size
        self._index: tuple[np.ndarray, np.ndarray] | None = None
        self._joined: dict[int, list[int]] = {}
        for column, values in (("_id", ids), ("_zone", zone), ("_up", up), ("_source", np.arange(self.size))):
            self.create(column, -1, values)
        self.create("_alive", True)

    def __contains__(self, name: str) -> bool:
        return name in self._arrays or name in self._frame

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*self._frame, *(name for name in self._arrays if not name.startswith("_"))]))

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._arrays:
            if name not in self._frame:
                raise InputError(f"the {self.name} have no column '{name}'", suggest(name, self.columns))
            self.assign(name, as_column(self._stored(name)))
        return self._arrays[name][: self.size]

    def _stored(self, name: str) -> pd.Series:
        series, source = self._frame[name], self["_source"]
        if isinstance(series.dtype, np.dtype):
            blank = False if series.dtype == bool else None
            return pd.Series(pd.api.extensions.take(series.to_numpy(), source, allow_fill=True, fill_value=blank))
        return pd.Series(series.array.take(source, allow_fill=True))

    def create(self, name: str, blank: Any, values: Any = None) -> None:
        """A column in which new rows hold `blank`."""
        self._arrays[name], self._blanks[name] = np.full(self._capacity, blank), blank
        if values is not None:
            self._arrays[name][: self.size] = values

    def assign(self, name: str, column: Column) -> None:
        self.labels.pop(name, None)
        if isinstance(column, pd.Categorical):
            self.labels[name] = list(column.categories)
            self.create(name, np.int32(-1), column.codes)
        else:
            self.create(name, False if column.dtype == bool else np.nan, column)

    def column(self, name: str, rows: np.ndarray) -> Column:
        values = self[name][rows]
        return pd.Categorical.from_codes(values, self.labels[name], validate=False) if name in self.labels else values

    def code(self, name: str, label: str) -> int:
        """The code of a label, which is added if it is new."""
        self[name]
        if label not in self.labels[name]:
            self.labels[name].append(label)
        return self.labels[name].index(label)

    def living(self, test: np.ndarray | None = None) -> np.ndarray:
        return np.flatnonzero(self["_alive"] if test is None else self["_alive"] & test)

    def add(self, ids: np.ndarray, like: np.ndarray | None = None) -> np.ndarray:
        """New rows with no parent: blank, or copies of other rows."""
        rows = np.arange(self.size, self.size + len(ids))
        if self.size + len(ids) > self._capacity:
            self._grow(self.size + len(ids))
        self.size += len(ids)
        for name, array in self._arrays.items():
            array[rows] = self._blanks[name] if like is None else array[like]
        self["_id"][rows], self["_up"][rows] = ids, -1
        return rows

    def _grow(self, least: int) -> None:
        self._capacity = least + least // 6 + 16
        for name, array in self._arrays.items():
            self._arrays[name] = np.empty(self._capacity, array.dtype)
            self._arrays[name][: self.size] = array[: self.size]

    def attach(self, rows: np.ndarray, parents: np.ndarray) -> None:
        self["_up"][rows] = parents
        if len(rows) > _FEW:
            self._index = None
        elif self._index is not None:
            for row, parent in zip(rows.tolist(), self["_up"][rows].tolist(), strict=True):
                self._joined.setdefault(parent, []).append(row)

    def held_by(self, parent: int) -> list[int]:
        """The living rows under one parent. The index is patched, not rebuilt, after small changes."""
        up, alive = self["_up"], self["_alive"]
        if self._index is None:
            order = np.argsort(up, kind="stable")
            self._index, self._joined = (order, up[order]), {}
        rows = self._index[0][slice(*self._index[1].searchsorted([parent, parent + 1]))].tolist()
        return [row for row in dict.fromkeys(rows + self._joined.get(parent, [])) if alive[row] and up[row] == parent]

    def compact(self) -> np.ndarray:
        """Forget the dead. Returns each old row's new one, and then -1, so that row -1 stays -1."""
        kept, new = self.living(), np.full(self.size + 1, -1)
        new[kept] = np.arange(len(kept))
        if len(kept) < self.size:
            # Rows only move towards the front, so each run can be moved in place.
            for start in range(0, len(kept), _IN_CACHE):
                rows = kept[start : start + _IN_CACHE]
                for array in self._arrays.values():
                    array[start : start + len(rows)] = array.take(rows)
        self.size, self._index = len(kept), None
        return new

    def frame(self) -> pd.DataFrame:
        rows = self.living()
        columns = {n: self.column(n, rows) if n in self._arrays else self._stored(n).array[rows] for n in self.columns}
        return tidy(pd.DataFrame(columns, range(len(rows))))
