"""Death, birth, ageing and education."""

import numpy as np

from comppop.agents.columns.meanings import FEMALE, MALE
from comppop.mobility.cells import shifted
from comppop.mobility.market import Market
from comppop.spec.labels import MEANINGS

_FERTILE, _OF_AGE, _STUDYING = (10, 55), 15, (16, 40)


def death(market: Market) -> None:
    state = market.state
    dead = market.rates.draw("death", "persons", state.persons.living())
    market.unsettle(state.persons["_up"][dead], "death")
    state.remove(dead, "death")


def birth(market: Market) -> None:
    """Marital status and earlier children shift births between women of one age, whose rate stays as declared."""
    state, rates, persons = market.state, market.rates, market.state.persons
    women = persons.living(
        (state.meanings.read(persons, "sex") == FEMALE)
        & (persons["age"] >= _FERTILE[0])
        & (persons["age"] < _FERTILE[1])
    )
    relative = rates.of("birth_by_marital_status", "persons", women) * rates.of("birth_by_children", "persons", women)
    chances = shifted(rates.of("birth", "persons", women), relative, persons["age"][women].astype(np.int64))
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
    of_age = persons.living(persons["age"] == state.memory["working_age"])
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
        persons["_qualified"][rising] = True
        state.log("qualified", "persons", rising)
