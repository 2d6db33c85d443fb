"""The classes of person and household by which incomes are kept and rates are tuned."""

import numpy as np

from comppop.agents.columns.meanings import RENTED
from comppop.agents.scope import derived
from comppop.agents.state import State
from comppop.spec.labels import MEANINGS

# The first age of each band but the first.
AGES = np.array([5, 15, 18, 20, 22, 25, 30, 35, 45, 55, 60, 63, 65, 70, 75])
HEAD_AGES = np.array([25, 35, 45, 55, 65, 75])
PERSON_SHAPE = (len(AGES) + 1, len(MEANINGS["sex"]), len(MEANINGS["education"]))
HOUSEHOLD_SHAPE = (len(HEAD_AGES) + 1, len(MEANINGS["tenure"]))
CELLS = {"persons": int(np.prod(PERSON_SHAPE)), "households": int(np.prod(HOUSEHOLD_SHAPE))}
_OLDEST = 120


def bands_of(ages: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    """`searchsorted`, from a list of whole ages, which is several times quicker."""
    listed = np.searchsorted(firsts, np.arange(_OLDEST + 1), "right")
    with np.errstate(invalid="ignore"):
        return listed.take(ages.astype(np.int64), mode="clip")


def tenure_of(state: State, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
    """A household that has had no home yet counts as renting."""
    tenure = state.meanings.read(state.households, "tenure", rows)
    return np.where(tenure < 0, RENTED, tenure)


def cells_of(state: State, level: str, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
    """Persons by age, sex and education; households by their head's age and their tenure."""
    if level == "households":
        band = bands_of(derived(state, level, "head_age")[rows], HEAD_AGES)
        return band * HOUSEHOLD_SHAPE[1] + tenure_of(state, rows)
    sex, education = (state.meanings.read(state.persons, name, rows) for name in ("sex", "education"))
    band = bands_of(state.persons["age"][rows], AGES)
    return (band * PERSON_SHAPE[1] + np.maximum(sex, 0)) * PERSON_SHAPE[2] + np.maximum(education, 0)


def first_ages(level: str) -> np.ndarray:
    """The youngest age in each cell: a person's own, or a household's head's."""
    firsts = np.append(0, AGES if level == "persons" else HEAD_AGES)
    return np.repeat(firsts, CELLS[level] // len(firsts))


def shifted(chances: np.ndarray, relative: np.ndarray, groups: np.ndarray, highest: float = 1.0) -> np.ndarray:
    """Chances moved between the units of each group in proportion to `relative`. Each group's sum stays."""
    wanted, limit, moved = np.bincount(groups, chances), np.maximum(chances, highest), chances * relative
    for _ in range(3):
        have = np.bincount(groups, moved)
        moved = np.minimum(moved * np.divide(wanted, have, out=np.ones(len(have)), where=have > 0)[groups], limit)
    return moved
