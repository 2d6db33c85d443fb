import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, assert_linked, build, error
from hypothesis import given
from hypothesis import strategies as st

import comppop
from comppop import InputError, Margin, ipf
from comppop.synthesis.reconstruction import monte_carlo

FIRST = '[[persons.chain]]\ndraw = "sex"\ntables = [{ file = "sex.csv", by = "sex" }]\n[[persons.chain]]\n'
SEX = "zone,m,f\n1,4000,6000\n2,5000,5000\n"


def table(population, *columns, zone="1"):
    return population.persons.query(f"zone == '{zone}'").value_counts(list(columns)).sort_index().to_numpy()


def test_huang_and_williamson_modified_sampling():
    probabilities = np.array([0.12, 0.25, 0.52, 0.04, 0.07])
    drawn = monte_carlo(np.tile(probabilities, (5000, 1)), np.full(5000, 20), True, np.random.default_rng(0))
    extra = drawn - [2, 5, 10, 0, 1]
    assert (extra.sum(axis=1) == 2).all()
    assert set(extra.ravel()) == {0, 1}
    np.testing.assert_allclose(extra.mean(axis=0), [0.4, 0, 0.4, 0.8, 0.4], atol=0.02)
    plain = monte_carlo(np.tile(probabilities, (5000, 1)), np.full(5000, 20), False, np.random.default_rng(0))
    np.testing.assert_allclose(plain.var(axis=0), 20 * probabilities * (1 - probabilities), rtol=0.1)


@given(st.integers(0, 10**6))
def test_modified_sampling_keeps_totals_and_zeros(seed):
    rng = np.random.default_rng(seed)
    weights, units = rng.random((6, 7)) * (rng.random((6, 7)) < 0.6) + np.eye(6, 7), rng.integers(0, 40, 6)
    probabilities = weights / weights.sum(axis=1, keepdims=True)
    drawn = monte_carlo(probabilities, units, True, rng)
    assert (drawn.sum(axis=1) == units).all()
    assert np.abs(drawn - probabilities * units[:, None]).max() < 1


def test_from_a_sample_alone_and_with_a_table(tmp_path):
    step = FIRST + 'draw = "work"\ngiven = "sex"\nsample = { file = "s.csv", weight = "w" }\n'
    files = {
        "sex_csv": SEX,
        "s_csv": "sex,work,w\nf,no,1\nf,yes,1\nm,no,1\nm,yes,3\n",
        "work_csv": "zone,no,yes\n1,2000,8000\n2,1,9999\n",
    }
    assert list(table(build(tmp_path, step, **files), "sex", "work")) == [3000, 3000, 1000, 3000]
    both = build(tmp_path, step + 'tables = [{ file = "work.csv", by = "work" }]')
    expected = ipf([[1, 1], [1, 3]], [Margin(0, [6000, 4000]), Margin(1, [2000, 8000])]).table.ravel()
    np.testing.assert_allclose(table(both, "sex", "work"), expected, atol=1)


def test_three_levels_pass_their_patterns_down(tmp_path):
    spec = (
        'geography.lookup = { file = "z.csv", parents = { ward = "ward" } }\n'
        + FIRST
        + """draw = "age"
    tables = [
        { file = "nation.csv", geography = "region", use = "pattern" },
        { file = "ward.csv", geography = "ward", zone = "ward", by = "age" },
        { file = "zone.csv", by = "age" },
    ]"""
    )
    nation = np.array([[1, 2, 6], [3, 2, 1]]) * 1e6
    population = build(
        tmp_path,
        spec,
        sex_csv=SEX,
        z_csv="zone,ward\n1,A\n2,A\n",
        nation_csv=pd.DataFrame(
            {"sex": list("fffmmm"), "age": ["0-19", "20-39", "40-59"] * 2, "count": nation.ravel()}
        ),
        ward_csv="ward,0-19,20-39,40-59\nA,5000,9000,6000\n",
        zone_csv="zone,0-39,40-59\n1,8000,2000\n2,6000,4000\n",
    )
    ward = ipf(nation, [Margin(0, [11000, 9000]), Margin(1, [5000, 9000, 6000])]).table
    zone = ipf(ward, [Margin(0, [6000, 4000]), Margin(1, [8000, 2000], {1: [0, 0, 1]})]).table
    np.testing.assert_allclose(table(population, "sex", "age"), zone.ravel(), atol=1)


@pytest.mark.parametrize("weak", ["fraction = 0.1", 'use = "quasi"'])
def test_a_weak_table_gives_its_pattern_and_yields_to_a_full_count(tmp_path, weak):
    spec = FIRST + f'draw = "work"\ntables = [{{ file = "weak.csv", {weak} }}, {{ file = "work.csv", by = "work" }}]'
    rows = "".join(f"{z},f,no,30\n{z},f,yes,20\n{z},m,no,10\n{z},m,yes,40\n" for z in "12")
    population = build(
        tmp_path,
        spec,
        sex_csv=SEX,
        weak_csv="zone,sex,work,count\n" + rows,
        work_csv="zone,no,yes\n1,5000,5000\n2,5000,5000\n",
    )
    a, b, c, d = table(population, "sex", "work")
    assert a + c == pytest.approx(5000, abs=2)
    assert a * d / (b * c) == pytest.approx(6, rel=0.01)


def test_coarse_categories_are_split(tmp_path):
    spec = """
    [[persons.chain]]
    draw = ["age", "status"]
    tables = [{ file = "t.csv" }]
    [[persons.chain]]
    draw = "age"
    tables = [{ file = "years.csv", geography = "region", use = "pattern" }]
    [[persons.chain]]
    draw = "status"
    groups = { married = ["married"], other = ["single", "widowed"] }
    sample = { file = "s.csv" }
    """
    population = build(
        tmp_path,
        spec,
        t_csv="zone,age,status,count\n1,0-1,other,40\n1,2+,married,9\n",
        years_csv="age,count\n0,1\n1,3\n2,5\n",
        s_csv="status\nsingle\nwidowed\nmarried\n",
    )
    assert population.persons["age"].value_counts().to_dict() == {1: 30, 0: 10, 2: 9}
    assert population.persons["status"].value_counts().to_dict() == pytest.approx(
        {"single": 20, "widowed": 20, "married": 9}, abs=1
    )


def test_a_table_that_disagrees_is_scaled_on_the_record(tmp_path):
    population = build(
        tmp_path,
        FIRST + 'draw = "work"\ntables = [{ file = "w.csv", by = "work" }]',
        sex_csv=SEX,
        w_csv="zone,no,yes\n1,100,400\n2,5000,5000\n",
    )
    assert list(population.adjustments["adjusted"]) == [2000, 8000]
    assert error(population, "adjusted") == 0


def test_a_unit_with_no_outcome_is_named(tmp_path):
    with pytest.raises(InputError, match=r"persons.chain\[2\]: nothing can be drawn for a unit with sex m"):
        build(
            tmp_path, FIRST + 'draw = "a"\nsample.file = "s.csv"\nnever = "sex == \'m\'"', sex_csv=SEX, s_csv="a\nx\n"
        )


def test_reconstructed_levels_that_disagree_are_made_to_link(tmp_path):
    spec = """
    persons.chain = [{ draw = ["relation", "sex", "age"], tables = [{ file = "p.csv" }] }]
    persons.link.rules = "persons-into-households.toml"
    households.chain = [{ draw = "size", tables = [{ file = "h.csv", by = "size" }] }]
    """
    population = build(
        tmp_path,
        spec,
        p_csv="zone,relation,sex,age,count\n1,head,male,40,48\n1,child,male,9,52\n",
        h_csv="zone,2\n1,50\n",
    )
    assert population.persons["relation"].value_counts().to_dict() == {"head": 50, "child": 50}
    assert any("left out or copied" in note for note in population.manifest["notes"])


def test_households_grow_from_their_heads():
    population = comppop.build(ROOT / "scenarios" / "grown" / "build.toml")
    persons = population.persons.merge(
        population.households[["household_id", "origin"]], on="household_id", suffixes=("", "_of_home")
    )
    family = persons[persons["relation"] != "other"]
    assert set(persons["relation"]) == {"head", "partner", "child", "other"}
    assert (family["origin"] == family["origin_of_home"]).all()
    assert (persons["relation"] == "partner").sum() == (
        (persons["relation"] == "head") & (persons["status"] == "married")
    ).sum()
    assert len(persons) == population.fit.query("table == 'residents'")["original"].sum()
    children = persons[persons["relation"] == "child"]
    assert (children["mother_age"] - children["age"]).min() > 10


def test_hamilton_without_a_sample():
    city = comppop.build(ROOT / "scenarios" / "hamilton" / "sample-free.toml")
    assert (len(city.persons), len(city.households)) == (457_325, 177_005)
    assert_linked(city)
    assert comppop.validate(city).tables["non_fitting_tables"].sum() == 0
