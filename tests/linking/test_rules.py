import tomllib
from itertools import product

import numpy as np
import pandas as pd
import pytest
from helpers import build, counts
from hypothesis import given
from hypothesis import strategies as st

from comppop import InputError, LinkError
from comppop.expressions import Scope, evaluate, parse
from comppop.linking.capacity import capacity
from comppop.linking.engine import link
from comppop.linking.outcomes import rule_rows
from comppop.linking.ruleset import compile_rules
from comppop.linking.structure import Roles
from comppop.spec.rules import Rules

SCHOOL = """
[units.people]
sample.file = "people.csv"
tables = [{{ file = "roll.csv" }}]
link = {{ rules = "rules.toml", into = "classes", on_violation = "{}" }}
[units.classes]
sample.file = "classes.csv"
tables = [{{ file = "rooms.csv" }}]
"""
RULES = """
size = "'10-14'"
[roles]
teacher = { where = "job == 'teacher'", count = "1" }
pupil = {}
[[rule]]
name = "pupils are in their own year"
each = "pupil"
require = "pupil.year == group.year"
[[rule]]
name = "girls outnumber boys"
expect = "count(pupil.sex == 'f') > count(pupil.sex == 'm')"
share = 0.75
"""


def school(folder, rules=RULES, on_violation="stop", years=(1, 2)):
    people = pd.DataFrame(
        [("pupil", y, s) for y in (1, 2) for s in "fm"] + [("teacher", 0, "f")], columns=["job", "year", "sex"]
    )
    classes = pd.DataFrame({"year": years})
    return build(
        folder,
        SCHOOL.format(on_violation),
        rules_toml=rules,
        people_csv=people,
        classes_csv=classes,
        roll_csv=people.assign(zone="hill", count=[220, 220, 220, 220, 80]),
        rooms_csv=counts(classes.assign(zone="hill"), "year").assign(count=80 // len(years)),
    )


def test_pupils_into_classes(tmp_path):
    population = school(tmp_path)
    people = population["people"].merge(population["classes"], on="class_id", suffixes=("", "_of_class"))
    pupils = people[people["job"] == "pupil"]
    assert len(people) == 960
    assert (pupils["year"] == pupils["year_of_class"]).all()
    assert people.groupby("class_id").size().between(10, 14).all()
    assert people[people["job"] == "teacher"]["class_id"].is_unique
    share = ((pupils["sex"] == "f").groupby(pupils["class_id"]).mean() > 0.5).mean()
    assert share == pytest.approx(0.75, abs=0.1)
    assert population.rules.set_index("rule")["achieved"]["girls outnumber boys"] == share


def test_an_impossible_rule_is_named_with_its_zone_or_flagged(tmp_path):
    with pytest.raises(LinkError, match=r"own year.*zone 'hill'.*year 2"):
        school(tmp_path, years=(1,))
    population = school(tmp_path, years=(1,), on_violation="flag")
    flagged = population["classes"].query("rule_violation")["class_id"]
    assert set(population.violations["group_id"]) == set(flagged) != set()
    assert len(population["people"]) == 960


def test_sizes_that_cannot_hold_are_explained(tmp_path):
    with pytest.raises(LinkError, match=r"zone 'hill', there are 8\d\d .* have places for"):
        school(tmp_path, RULES.replace("10-14", "2-3"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("pupil.year", "pupl.year", "Did you mean 'pupil'"),
        ('each = "pupil"', "", "several 'pupil'"),
        ("share =", "shar =", "'share'"),
    ],
)
def test_faults_in_rules(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"rules.toml.*{message}"):
        school(tmp_path, RULES.replace(old, new))


def linked(text, members, groups, seed=0):
    rules = compile_rules(Rules.model_validate(tomllib.loads(text)), members, groups)
    result = link(rules, np.zeros(len(members), int), np.zeros(len(groups), int), [np.random.default_rng(seed)])
    return result, pd.DataFrame(rule_rows(rules.entries, result.tally)), rules


@pytest.mark.parametrize(
    "source",
    [
        "sum(members.a) // 3 + count(members.a > group.g)",
        "max(members.a) - min(members.a where members.a > 2)",
        "if(any(members.a == group.g), mean(members.a), sqrt(group.g + count(members)) % 2)",
        "coalesce(log(sum(members.a) - 9), -1) + distance(sum(members.a), '4-7') + all(members.a < 6)",
        "count(members.a > 1) + round(sum(members.a) / count(members))",
    ],
)
def test_machine_code_agrees_with_the_column_evaluator(source):
    rng = np.random.default_rng(0)
    members = pd.DataFrame({"a": np.where(rng.random(90) < 0.1, np.nan, rng.integers(0, 9, 90))})
    groups = pd.DataFrame({"g": rng.integers(0, 9, 30)})
    result, rows, _ = linked(f'sweeps = 1\n[[rule]]\nname = "r"\nminimise = "{source}"', members, groups)
    scope = Scope(groups, {"group": (Scope(groups), np.arange(30))}, {"members": (Scope(members), result.group)})
    assert rows["achieved"].iloc[-1] == pytest.approx(np.nanmean(evaluate(parse(source), scope)))


def test_a_distribution_is_sampled_and_numbers_do_not_change_the_program():
    text = """size = "2"\n[[rule]]\nname = "gap"\ndistribution = "max(members.a) - min(members.a)"\nbands = { "0-1" = 0.5, "2-9" = 0.3, "10+" = 0.2 }"""
    members, groups = pd.DataFrame({"a": np.arange(4000) % 50}), pd.DataFrame(index=range(2000))
    _, rows, rules = linked(text, members, groups)
    assert list(rows["achieved"][1:]) == pytest.approx([0.5, 0.3, 0.2], abs=0.03)
    assert linked(text.replace("2-9", "2-8").replace("10+", "9+"), members, groups)[2].program == rules.program


@given(st.integers(0, 10**6))
def test_hard_rules_hold_whenever_brute_force_can_hold_them(seed):
    rng = np.random.default_rng(seed)
    weights, limits = rng.integers(1, 6, 6), rng.integers(3, 10, 3)
    text = '[[rule]]\nname = "load"\nrequire = "sum(members.w) <= group.limit"'
    result, _, _ = linked(text, pd.DataFrame({"w": weights}), pd.DataFrame({"limit": limits}), seed)
    fewest = min((np.bincount(choice, weights, 3) > limits).sum() for choice in product(range(3), repeat=6))
    assert len(result.broken) == (np.bincount(result.group, weights, 3) > limits).sum()
    assert bool(result.broken) == bool(fewest)


@given(st.tuples(*[st.integers(0, 4)] * 3), st.tuples(*[st.integers(0, 2)] * 2))
def test_capacity_is_exact(members, groups):
    room = capacity(
        Roles(["head", "partner", "other"], np.array([1, 0, 0]), np.array([1, 1, 2**30])), np.array([[1, 1], [2, 3]])
    )
    shapes = [[(1, 0, 0)]] * groups[0] + [[(1, 1, 0), (1, 0, 1), (1, 1, 1), (1, 0, 2)]] * groups[1]
    possible = any(tuple(map(sum, zip((0, 0, 0), *choice, strict=True))) == members for choice in product(*shapes))
    assert room.fits(np.array([members]), np.array([groups]))[0] == possible


def test_a_rule_file_can_extend_another(tmp_path):
    (tmp_path / "base.toml").write_text(RULES)
    own = 'extends = "base.toml"\nwithout = ["pupils are in their own year"]\n[[rule]]\nname = "girls outnumber boys"\nexpect = "count(pupil) > 11"\nshare = 0.1'
    rules = school(tmp_path, own, years=(1,)).rules.set_index("rule")
    assert rules["declared"].iloc[2:].to_dict() == {"girls outnumber boys": 0.1}
