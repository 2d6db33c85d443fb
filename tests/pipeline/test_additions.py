import tomllib

import pandas as pd
import pytest
from helpers import ROOT, SHARED, needs_shared, write

import comppop
from comppop import InputError


def added(town, folder, spec, **files):
    return comppop.add_attributes(town, write(folder, add_toml=spec, **files) / "add.toml", folder / "out")


def test_from_the_source_record(town, town_folder, tmp_path):
    records = pd.read_csv(town_folder / "persons.csv").assign(id=lambda f: f.index + 1, months=lambda f: f["age"] * 12)
    spec = '[[add.persons]]\nfrom_record = "months"\nsample = { file = "s.csv", id = "id" }'
    result = added(town, tmp_path, spec, s_csv=records)
    assert (result.persons["months"] == result.persons["age"] * 12).all()
    pd.testing.assert_frame_equal(result.persons.drop(columns="months"), town.persons)
    with pytest.raises(InputError, match="has no record"):
        added(town, tmp_path, spec, s_csv=records[:5])


def test_from_a_conditional_table_and_within_a_band(town, tmp_path):
    spec = """
    [[add.households]]
    set = { workers = "count(members.employment == 'employed')" }
    [[add.households]]
    draw = "shops_at"
    tables = [{ file = "t.csv", geography = "ward", zone = "ward", use = "pattern" }]
    [[add.households]]
    draw = "income"
    within = "income_band"
    lowest = 0
    highest = 90000
    """
    shops = "ward,workers,shops_at,count\nwest,0,corner,1\nwest,1+,mall,1\neast,0,corner,1\neast,1+,corner,1\neast,1+,mall,3\n"
    homes = added(town, tmp_path, spec, t_csv=shops).households
    working = homes[homes["workers"] > 0]
    assert (homes["shops_at"][homes["workers"] == 0] == "corner").all()
    assert list((working["shops_at"] == "mall").groupby(working["zone"]).mean()) == pytest.approx(
        [1, 0.75] * 2, abs=0.02
    )
    middle = homes["income"][homes["income_band"] == "30000-69999"]
    assert middle.between(30000, 69999).all()
    assert middle.nunique() > len(middle) * 0.9


def test_statistical_matching(town, tmp_path):
    survey = pd.DataFrame(
        [(s, a, s, a) for s in ("Male", "Female") for a in range(16, 95)],
        columns=["sex", "age", "donor_sex", "donor_age"],
    )
    spec = '[[add.persons]]\nwhere = "age >= 20"\nmatch = ["donor_sex", "donor_age"]\ngiven = "sex"\nnear = { age = 1 }\nsample.file = "s.csv"'
    persons = added(town, tmp_path, spec, s_csv=survey).persons
    adults = persons[persons["age"] >= 20]
    assert persons["donor_age"].notna().sum() == len(adults)
    assert (adults["donor_sex"].str.lower() == adults["sex"]).all()
    assert (adults["donor_age"] - adults["age"]).abs().max() == 2


def test_estimated_rules_are_what_the_linking_achieved(town):
    rules = {
        rule["name"]: rule
        for rule in tomllib.loads(comppop.estimate_rules("persons-into-households.toml", town))["rule"]
    }
    achieved = town.rules.set_index("rule")["achieved"]
    assert rules["the man is the older partner"]["share"] == pytest.approx(
        achieved["the man is the older partner"], abs=1e-3
    )
    assert rules["most lone parents are mothers"]["odds"] > 1
    assert list(rules["partners are close in age"]["bands"].values()) == pytest.approx(
        list(achieved["partners are close in age"]), abs=1e-3
    )


@needs_shared
def test_the_shipped_rules_are_the_delaware_estimates():
    text = comppop.estimate_rules(
        "persons-into-households.toml", ROOT / "scenarios/delaware/build.toml", data=SHARED / "data/delaware"
    )
    shipped = tomllib.loads((ROOT / "rules/persons-into-households.toml").read_text())["rule"]
    for ours, theirs in zip(tomllib.loads(text)["rule"], shipped, strict=True):
        assert ours.get("share", 0) == pytest.approx(theirs.get("share", 0), abs=0.03), ours["name"]
        assert ours.get("bands", {}) == pytest.approx(theirs.get("bands", {}), abs=0.01)
