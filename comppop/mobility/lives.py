"""Demand: death, birth, ageing, education, work and income."""

import numpy as np

from comppop.agents.meanings import EMPLOYED, FEMALE, INACTIVE, MALE, MEANINGS, TOO_YOUNG, UNEMPLOYED
from comppop.mobility.market import Market
from comppop.mobility.start import AGE_BANDS, QUANTILES, income_class

_FERTILE, _OF_AGE, _STUDYING = (10, 55), 15, (16, 40)
_RANK_STEP = 0.15


def death(market: Market) -> None:
    state = market.state
    dead = market.rates.draw("death", "persons", state.persons.living())
    market.unsettle(state.persons["_up"][dead], "death")
    state.remove(dead, "death")


def birth(market: Market) -> None:
    """Marital status shifts births between women of one age, and leaves that age's rate as declared."""
    state, rates, persons = market.state, market.rates, market.state.persons
    women = persons.living(
        (state.meanings.read(persons, "sex") == FEMALE)
        & (persons["age"] >= _FERTILE[0])
        & (persons["age"] < _FERTILE[1])
    )
    age, relative = persons["age"][women].astype(np.int64), rates.of("birth_by_marital_status", "persons", women)
    mean = (np.bincount(age, relative) / np.maximum(np.bincount(age), 1))[age]
    chances = rates.of("birth", "persons", women) * np.divide(relative, mean, out=np.zeros(len(age)), where=mean > 0)
    mothers = women[rates.happens("birth", "persons", women, chances)]
    twins = rates.draw("twin", "persons", mothers)
    born = np.concatenate([state.bear(mothers, MALE), state.bear(twins, MALE, "twin")])
    state.meanings.write(persons, "sex", rates.draw("born_female", "persons", born), FEMALE)
    market.unsettle(persons["_up"][mothers], "birth")
    state.remove(rates.draw("infant_death", "persons", born), "death")


def ageing(market: Market) -> None:
    """Those born this year stay 0."""
    state, persons = market.state, market.state.persons
    persons["age"][:] += persons["_home_before"] != -1
    state.households["years_together"][:] += 1
    # Censuses give children a marital status of their own.
    of_age = persons.living(persons["age"] == _OF_AGE)
    state.meanings.write(persons, "marital_status", of_age, state.meanings.read(persons, "marital_status", of_age))
    state.derived.clear()


def education(market: Market) -> None:
    state, persons = market.state, market.state.persons
    if "education" in persons:
        level = state.meanings.read(persons, "education")
        state.meanings.write(persons, "education", persons.living((level < 0) & (persons["age"] >= _OF_AGE)), 0)
        able = (
            (persons["age"] >= _STUDYING[0])
            & (persons["age"] < _STUDYING[1])
            & (level < len(MEANINGS["education"]) - 1)
        )
        rising = market.rates.draw("education", "persons", persons.living(able))
        state.meanings.write(persons, "education", rising, np.maximum(level[rising], 0) + 1)
        state.log("qualified", "persons", rising)


def work(market: Market) -> None:
    """Incomes are in the base year's money: a person's rank, among those of their age and work, gives theirs."""
    state, rates, persons = market.state, market.rates, market.state.persons
    adults = persons.living(persons["age"] >= AGE_BANDS[0])
    status = state.meanings.read(persons, "employment", adults)
    redrawn = rates.happens("work_change", "persons", adults) | (status == TOO_YOUNG)
    rows = adults[redrawn]
    chance, working = state.chance("work", "persons", rows), rates.of("employed", "persons", rows)
    new = np.where(
        chance < working,
        EMPLOYED,
        np.where(chance < working + rates.of("unemployed", "persons", rows), UNEMPLOYED, INACTIVE),
    )
    changed, new = rows[new != status[redrawn]], new[new != status[redrawn]]
    state.meanings.write(persons, "employment", changed, new)
    for event, meaning in (("found work", EMPLOYED), ("became unemployed", UNEMPLOYED), ("became inactive", INACTIVE)):
        state.log(event, "persons", changed[new == meaning])
    paid_anew = np.zeros(persons.size, bool)
    paid_anew[changed] = paid_anew[rates.draw("income_change", "persons", adults)] = True
    rows = np.flatnonzero(paid_anew)
    step, rank = state.chance("income", "persons", rows), persons["income_rank"][rows]
    rank = np.where(np.isnan(rank), step, 1 - np.abs(1 - np.abs(rank + _RANK_STEP * (2 * step - 1))))
    # The top quantile ends at the largest income, and would be far too rich if it were filled evenly.
    position = np.minimum(rank * (len(QUANTILES) - 1), len(QUANTILES) - 1.7)
    table, kind, low = np.array(state.memory["incomes"]), income_class(state, rows), position.astype(np.int64)
    income = table[kind, low] + (position - low) * (table[kind, low + 1] - table[kind, low])
    persons["income_rank"][rows], persons["income"][rows] = rank, np.round(income)
    state.log("income change", "persons", rows)
    market.unsettle(persons["_up"][changed], "income change")
    state.derived.clear()
