"""A simulated population's columns are true, or say that they are not."""

import pandas as pd
import pytest
from helpers import run, write

import comppop
from comppop.errors import StaleColumnWarning


@pytest.fixture
def final(after, tmp_path):
    return after(4).population(tmp_path / "final")


def test_columns_that_follow_from_the_model_stay_true(final):
    persons, households = final.persons, final.households.set_index("household_id")
    assert (persons["AGEP"] == persons["age"]).all() and (persons["decade"] == persons["age"] // 10).all()
    assert (persons["married"] == (persons["marital_status"] == "married")).all()
    size = persons["household_id"].value_counts()[households.index]
    assert (households["NP"] == size).all() and (households["big"] == (size > 2)).all()
    assert (households["size"] == (size > 2).map({True: "3+", False: "1-2"})).all()
    heads = persons.query("relation == 'head'").set_index("household_id")["age"]
    assert (households["head_age"] == heads[households.index]).all()
    homes = final.dwellings.set_index("dwelling_id").loc[households["dwelling_id"]]
    assert list(households["structure"]) == list(homes["structure"])


def test_they_are_true_while_the_model_runs(after):
    model = after(2, 'rates.death = "if(AGEP > 80, 0.1, 0)"')
    assert model.values("persons", "AGEP == age").all()
    household = next(iter(model.households("person_count == 2")))
    household.members[0].give_birth()
    assert (household.NP, household.size) == (3, "3+")


def test_a_stale_column_is_listed_and_any_query_says_so(final, after, tmp_path):
    assert "car" in final.manifest["simulation"]["stale"]["persons"]
    with pytest.warns(StaleColumnWarning, match="'car'"):
        final.tabulate("households", "any(members.car)")
    with pytest.warns(StaleColumnWarning, match="'car'"):
        after(1).values("persons", "car")
    assert "Warning: The simulation could not keep the persons' 'car'" in run(
        "tabulate", tmp_path / "final", "--by", "car"
    )
    assert any("'car'" in note for note in comppop.export(final, "csv", tmp_path / "csv"))


def test_a_column_that_the_user_writes_is_theirs(after):
    model = after(1)
    model.add_column("persons", "decade", "7")
    model.step()
    assert set(model.population().persons["decade"].dropna()) == {7}


def test_validate_checks_a_simulated_population_and_its_hard_rules(town, tmp_path):
    scenario = write(tmp_path, s_toml="anchored = false\ncolumns.persons.marital_status = \"'single'\"") / "s.toml"
    final = comppop.simulate(scenario, town, years=8).final
    result = comppop.validate(final)
    assert "hard rules hold" in result.verdict and result.links["check"].str.contains("12 years older").any()
    model = comppop.City(final)
    model.step()
    model.add_column("persons", "age", "if(relation == 'child', 70, age)")
    assert "break 'heads are at least 12" in comppop.validate(model.population()).verdict


def test_the_urm_export_understands_what_a_simulation_does(town, tmp_path):
    model = comppop.City(town)
    model.add_column("persons", "employment", "if(age < 30, 'Not in labor force', 'Civilian employed')")
    model.add_column("households", "tenure", "'Owner-occupied'")
    comppop.export(model.population(), "urm", tmp_path / "urm")
    assert set(pd.read_csv(tmp_path / "urm/individuals.csv")["employment_status"]) == {1, 7, 10}
    assert set(pd.read_csv(tmp_path / "urm/households.csv")["tenure"]) == {1}
