"""Family tables, household types, banded ages and estimated rules. Every count here is made up."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, SHARED, assert_same, build, needs_shared, write
from hypothesis import given
from hypothesis import strategies as st

import comppop
from comppop.linking.banded import find_banded
from comppop.linking.quotas import Quotas, reconciled

SPEC = """
[persons]
sample = { file = "p.csv", keep = ["relation", "sex", "age"] }
tables = [{ file = "p.csv" }]
[households]
sample = { file = "h.csv" }
tables = [{ file = "h.csv" }]
[persons.link]
rules = "persons-into-households.toml"
"""
FAMILIES = """
[[persons.link.tables]]
name = "families"
file = "f.csv"
cells.parents = "count(partner) == 1 and count(child) > 0"
cells.childless = "count(partner) == 1 and count(child) == 0"
cells.lone = "count(partner) == 0 and count(child) > 0"
"""


def people(*kinds, zones="ab"):
    rows = [(zone, role, sex, age, n) for zone in zones for role, sex, ages, n in kinds for age in ages]
    return pd.DataFrame(rows, columns=["zone", "relation", "sex", "age", "count"])


# A zone has 200 heads, 100 partners, 100 children and 50 others, in 150 households of two and 50 of three.
TOWN = people(
    ("head", "female", range(30, 50), 10),
    ("partner", "male", range(31, 51), 5),
    ("child", "male", range(10), 10),
    ("unrelated", "male", range(35, 45), 5),
)
SIZES = "zone,size,count\na,2,150\na,3,50\nb,2,150\nb,3,50"


def shapes(population):
    persons = population.persons
    counts = pd.crosstab(persons["household_id"], persons["relation"].astype(str))
    return counts.join(population.households.set_index("household_id"))


def counted(population):
    s = shapes(population)
    kinds = {"parents": (s["partner"] > 0) & (s["child"] > 0), "lone": (s["partner"] == 0) & (s["child"] > 0)}
    return pd.DataFrame(kinds).groupby(s["zone"].astype(str)).sum().to_numpy().tolist()


def test_a_family_table_is_met_in_each_zone_whatever_the_workers(tmp_path):
    table = "zone,parents,childless,lone\na,5,95,80\nb,40,60,55"
    built = build(tmp_path, SPEC + FAMILIES, p_csv=TOWN, h_csv=SIZES, f_csv=table)
    assert np.abs(np.array(counted(built)) - [[5, 80], [40, 55]]).sum() <= 2
    fit = built.fit.query("table == 'families'")
    assert fit["original"].tolist() == [5, 95, 80, 40, 60, 55]
    assert fit["built"].to_numpy().reshape(2, 3)[:, [0, 2]].tolist() == counted(built)
    assert "families" in set(comppop.validate(built).summary["table"])
    assert_same(built, comppop.build(tmp_path / "spec.toml", workers=2))


def test_a_table_with_more_couples_than_partners_is_reconciled_aloud(tmp_path):
    table = "zone,parents,childless,lone\na,24,96,65\nb,20,80,x"
    built = build(tmp_path, SPEC + FAMILIES, p_csv=TOWN, h_csv=SIZES, f_csv=table)
    assert built.adjustments.query("table == 'families'")["adjusted"].tolist() == [20, 80]
    assert counted(built)[0] == [20, 65]
    assert any("'families' is changed" in warning for warning in built.manifest["warnings"])


def test_a_table_out_of_reach_is_warned_of_and_one_held_out_steers_nothing(tmp_path):
    files = {"p_csv": TOWN, "h_csv": SIZES, "f_csv": "zone,parents,childless,lone\na,90,10,5\nb,90,10,5"}
    assert any("could not be met" in w for w in build(tmp_path, SPEC + FAMILIES, **files).manifest["warnings"])
    held = build(tmp_path, SPEC + FAMILIES + 'use = "held-out"', **files)
    assert_same(held, build(tmp_path, SPEC, **files))
    assert held.fit.query("cell == 'lone'")["built"].tolist() == [lone for _, lone in counted(held)]


def test_a_long_family_table_needs_a_test_for_each_label(tmp_path):
    spec = (
        SPEC + '[[persons.link.tables]]\nfile = "f.csv"\nlabels.kind.lone = "count(partner) == 0 and count(child) > 0"'
    )
    files = {"p_csv": TOWN, "h_csv": SIZES}
    assert [
        lone for _, lone in counted(build(tmp_path, spec, **files, f_csv="zone,kind,count\na,lone,60\nb,lone,75"))
    ] == [60, 75]
    with pytest.raises(comppop.InputError, match="no test is given for the kind 'other'"):
        build(tmp_path, spec, **files, f_csv="zone,kind,count\na,lone,60\nb,other,75")


@given(st.lists(st.integers(1, 500), min_size=3, max_size=3), st.integers(1, 900))
def test_reconciled_couples_make_the_partners_and_other_cells_stay(counts, partners):
    # The columns are the three cells, then the group itself and its partners.
    examples = np.array([[1, 0, 0, 1, 1], [0, 1, 0, 1, 1], [0, 0, 1, 1, 0], [0, 0, 0, 1, 0]])
    (found,) = reconciled(Quotas(np.array([counts], float), np.ones(3)), examples, np.array([[2000, partners]]))
    assert (found[0] + found[1], found[2]) == (partners, counts[2])
    assert found[0] == pytest.approx(partners * counts[0] / sum(counts[:2]), abs=2)


def test_a_households_own_type_decides_who_joins_it(tmp_path):
    types = [(2, "Lone parent", 50), (2, "couple without children", 50), (2, "non-family", 50)]
    homes = pd.DataFrame([(z, *row) for z in "ab" for row in [*types, (3, "couple with children", 50)]])
    homes.columns = ["zone", "size", "type", "count"]
    found = shapes(build(tmp_path, SPEC, p_csv=TOWN, h_csv=homes)).groupby("type", observed=True)[["partner", "child"]]
    assert found.mean().loc[["Lone parent", "couple with children"]].to_numpy().ravel() == pytest.approx(
        [0, 1, 1, 1], abs=0.04
    )
    odd = build(tmp_path, SPEC, p_csv=TOWN, h_csv=homes.replace("Lone parent", "monoparentale"))
    assert any("no rule knows the type 'monoparentale'" in warning for warning in odd.manifest["warnings"])


@pytest.mark.parametrize("label", [lambda low: low + 2, lambda low: low, lambda low: f"{low}-{low + 4}"])
def test_ages_in_bands_give_close_couples(tmp_path, label):
    ages = [label(low) for low in range(20, 80, 5)]
    couples = people(("head", "male", ages, 100), ("partner", "female", ages, 100), zones="z")
    built = build(tmp_path, SPEC, p_csv=couples, h_csv="zone,size,count\nz,2,1200")
    step = (
        built.persons["age"]
        .astype(object)
        .map({age: n for n, age in enumerate(ages)})
        .groupby(built.persons["household_id"])
    )
    assert ((step.max() - step.min()) >= 4).mean() < 0.03
    assert any("'age' comes in 12 bands" in note for note in built.manifest["notes"])


def test_a_few_exact_ages_are_not_taken_for_bands():
    assert not find_banded(["age"], pd.DataFrame({"age": [3, 9, 31, 35, 70]}))
    (found,) = find_banded(["age"], frame := pd.DataFrame({"age": np.repeat([0, 5, 10, 15], 50)}))
    assert np.bincount(found.read(frame, True).astype(int)) == pytest.approx([10] * 20, abs=1)


def test_a_share_that_the_data_cannot_reach_is_named_before_and_after(tmp_path):
    rules = 'extends = "persons-into-households.toml"\n[[rule]]\nname = "led by men"\nexpect = "head.sex == \'male\'"\nshare = 0.5'
    built = build(tmp_path, SPEC.replace("persons-into-households", "r"), p_csv=TOWN, h_csv=SIZES, r_toml=rules)
    assert "'led by men' is 0.0% and not 50.0%" in comppop.validate(built).verdict
    warned = comppop.check(tmp_path / "spec.toml").query("severity == 'warning'")["problem"]
    assert warned.str.contains("'led by men' is declared as 50.0%").any()


def test_odds_are_those_of_the_exact_distribution(tmp_path):
    # In each zone, two members fill two places. One of the two linkings fails the test twice, so it is 4 times rarer.
    rows = pd.DataFrame(
        [(f"z{zone}", side, 1) for zone in range(600) for side in "lr"], columns=["zone", "side", "count"]
    )
    spec = '[units.feet]\nsample.file = "u.csv"\ntables = [{ file = "u.csv" }]\nlink = { rules = "r.toml", into = "shoes" }\n'
    spec += '[units.shoes]\nsample.file = "u.csv"\ntables = [{ file = "u.csv" }]'
    rules = 'sweeps = 5\nroles.foot.count = "1"\n[[rule]]\nname = "fits"\nexpect = "foot.side == group.side"\nodds = 2'
    built = build(tmp_path, spec, u_csv=rows, r_toml=rules)
    assert built.rules.set_index("rule")["achieved"]["fits"] == pytest.approx(0.8, abs=0.05)
    with pytest.raises(comppop.InputError, match="'odds' is a number in place of"):
        build(tmp_path, spec, r_toml=rules + "\nshare = 0.5")


def test_a_link_estimates_its_rules_and_shrinks_thin_cells(tmp_path):
    def estimated(couples):
        rows = [
            (n, role, sex, age + n % 9)
            for n in range(couples)
            for role, sex, age in [("head", "female", 35), ("partner", "male", 41)]
        ]
        write(
            tmp_path,
            m_csv=pd.DataFrame(rows, columns=["home", "relation", "sex", "age"]),
            s_csv=pd.DataFrame({"home": range(couples)}),
        )
        estimate = 'estimate.sample = { file = "s.csv", id = "home" }\nestimate.members = { file = "m.csv", household = "home" }'
        built = build(tmp_path, SPEC + estimate, p_csv=TOWN, h_csv=SIZES)
        assert "m.csv" in built.manifest["inputs"]
        return built.rules.set_index(["rule", "band"])["declared"].sort_index()

    many, few = estimated(180), estimated(5)
    assert many["partners are close in age", "5-9"] == pytest.approx((180 + 20 * 0.22) / 200, abs=0.002)
    assert few["partners are close in age", "5-9"] == pytest.approx((5 + 20 * 0.22) / 25, abs=0.002)
    assert few["age of the head at a child's birth", "25-29"] == pytest.approx(0.288)


def test_persons_in_group_quarters_are_left_out_of_the_link(tmp_path):
    everyone = pd.concat([TOWN, people(("resident", "male", [80], 30))])
    spec = SPEC.replace("[persons]", "[persons]\nquarters.kind = \"if(relation == 'resident', 'care home', '')\"")
    persons = build(tmp_path, spec, p_csv=everyone, h_csv=SIZES).persons
    assert len(persons) == everyone["count"].sum()
    assert persons["quarters"][persons["household_id"].isna()].tolist() == ["care home"] * 60


@needs_shared
def test_vermont_built_apart_scores(tmp_path):
    comppop.build(ROOT / "scenarios/vermont/apart.toml", tmp_path / "city", data=SHARED / "data/vermont")
    done = subprocess.run(
        [sys.executable, SHARED / "bin/score", "vermont", tmp_path / "city"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
