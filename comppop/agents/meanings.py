"""What the labels of a population's text columns mean to a model."""

from collections.abc import Mapping, Sequence

import numpy as np

from comppop.agents.level import Level
from comppop.errors import InputError, suggest
from comppop.expressions import fold
from comppop.expressions.columns import as_text
from comppop.spec.loading import read_toml
from comppop.spec.shipped import shipped

MEANINGS = {
    "sex": ("female", "male"),
    "relation": ("head", "partner", "child", "other relative", "unrelated"),
    "marital_status": ("never married", "married", "divorced", "widowed"),
    "employment": ("child", "employed", "unemployed", "inactive"),
    "education": ("school", "secondary", "college", "degree"),
    "tenure": ("owned", "rented"),
}
FEMALE, MALE = range(2)
HEAD, PARTNER, CHILD, RELATIVE, UNRELATED = range(5)
NEVER_MARRIED, MARRIED, DIVORCED, WIDOWED = range(4)
TOO_YOUNG, EMPLOYED, UNEMPLOYED, INACTIVE = range(4)
OWNED, RENTED = range(2)
ADULT = 18


class Meanings:
    """Columns keep the user's own labels. A meaning is written as the first of its labels that the column has."""

    def __init__(self, own: Mapping[str, Mapping[str, Sequence[str]]]) -> None:
        usual, self._labels = read_toml(shipped("rules") / "labels.toml"), {}
        for column, given in own.items():
            for word, valid in ((column, MEANINGS), *((meaning, MEANINGS.get(column, ())) for meaning in given)):
                if word not in valid:
                    raise InputError(f"'{word}' is unknown", suggest(word, valid), place=f"labels.{column}")
        for column, meanings in MEANINGS.items():
            pairs = [
                (n, label)
                for source in (own, usual)
                for n, m in enumerate(meanings)
                for label in source.get(column, {}).get(m, ())
            ]
            self._labels[column] = [*pairs, *enumerate(meanings)]

    def _of_labels(self, level: Level, column: str) -> np.ndarray:
        level[column]
        if column not in level.labels:
            level.assign(column, as_text(level[column]))
        known = {fold(label): n for n, label in reversed(self._labels[column])}
        return np.array([*(known.get(fold(label), -1) for label in level.labels[column]), -1], np.int8)

    def read(self, level: Level, column: str, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Each row's meaning, or -1. So is every row of a column that is absent."""
        if column not in level:
            return np.full(level.size, -1, np.int8)[rows]
        return self._of_labels(level, column).take(level[column][rows])

    def write(self, level: Level, column: str, rows: np.ndarray, meaning: np.ndarray | int) -> None:
        if column not in level:
            return
        self._of_labels(level, column)
        have, meaning = {fold(label): label for label in level.labels[column]}, np.broadcast_to(meaning, len(rows))
        for number in np.flatnonzero(np.bincount(meaning[meaning >= 0].astype(np.intp))):
            labels = [label for n, label in self._labels[column] if n == number]
            label = next((have[fold(label)] for label in labels if fold(label) in have), labels[0])
            level[column][rows[meaning == number]] = level.code(column, label)

    def unknown(self, level: Level, column: str) -> list[str]:
        return [level.labels[column][n] for n in np.flatnonzero(self._of_labels(level, column)[:-1] < 0)]
