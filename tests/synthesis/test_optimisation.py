from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
import pytest
from helpers import build, error
from hypothesis import given
from hypothesis import strategies as st

from comppop import InputError

SAMPLE = "id,kind,income,region,weight\na,x,10,n,1\nb,x,20,n,3\nc,y,30,s,1\nd,y,50,s,1\n"


def spec(tables, sample="", more=""):
    return f'{more}\n[firms]\nsample = {{ file = "s.csv", id = "id"{sample} }}\ntables = [{tables}]'.replace(
        "[firms]", "[units.firms]"
    )


@pytest.mark.parametrize("objective", ["tae", "rsszm"])
@pytest.mark.parametrize("method", ["annealing", "hill-climbing"])
def test_huang_and_williamson_figure_2(tmp_path, objective, method):
    ages = {"a": "AA", "b": "AC", "c": "AACC", "d": "A", "e": "AAC"}
    population = build(
        tmp_path,
        f"""
        search = {{ objective = "{objective}", method = "{method}" }}
        [households]
        sample = {{ file = "h.csv", id = "id" }}
        members = {{ file = "p.csv", household = "id" }}
        tables = [{{ file = "size.csv", by = "size" }}, {{ file = "age.csv", by = "age", of = "members" }}]
        """,
        h_csv=pd.DataFrame({"id": list(ages), "size": map(len, ages.values())}),
        p_csv=pd.DataFrame([(h, age) for h, members in ages.items() for age in members], columns=["id", "age"]),
        size_csv="zone,1,2,3,4,5+\nED,1,0,0,1,0\n",
        age_csv="zone,A,C\nED,3,2\n",
    )
    assert sorted(population.households["sample_id"]) == ["c", "d"]
    assert error(population) == 0


@given(st.integers(0, 10**6))
def test_it_finds_the_brute_force_optimum(tmp_path_factory, seed):
    rng = np.random.default_rng(seed)
    adds, total, targets = rng.integers(0, 2, (6, 5)), int(rng.integers(1, 6)), rng.integers(0, 5, 5)
    names = [f"c{n}" for n in range(5)]
    tables = ['{ file = "t.csv", name = "all", cells = { total = "true" } }']
    tables += [f'{{ file = "t.csv", name = "{name}", cells = {{ {name} = "{name} == 1" }} }}' for name in names]
    population = build(
        tmp_path_factory.mktemp("brute"),
        spec(", ".join(tables)) + '\nreconcile = "none"',
        s_csv=pd.DataFrame(adds, columns=names).assign(id=range(6)),
        t_csv=pd.DataFrame([["z", total, *targets]], columns=["zone", "total", *names]),
    )
    choices = combinations_with_replacement(range(6), total)
    assert error(population) == min(np.abs(adds[list(chosen)].sum(axis=0) - targets).sum() for chosen in choices)


def test_weights_set_the_mix_and_empty_zones_stay_listed(tmp_path):
    population = build(
        tmp_path,
        spec('{ file = "t.csv", by = "kind" }', ', weight = "weight"'),
        s_csv=SAMPLE,
        t_csv="zone,x,y\n1,400,0\n2,0,0\n",
    )
    assert population["firms"]["sample_id"].value_counts().to_dict() == {"b": 300, "a": 100}
    assert list(population.zones["zone"]) == ["1", "2"]


def test_a_target_can_be_a_sum(tmp_path):
    tables = """{ file = "t.csv", name = "n", cells = { n = "true" } }, { file = "t.csv", sum = "income", cells = { pay = "true" } }"""
    population = build(tmp_path, spec(tables), s_csv=SAMPLE, t_csv="zone,n,pay\n1,10,430\n")
    assert population["firms"]["income"].sum() == 430


def test_fractional_targets_are_met_to_the_nearest_unit(tmp_path):
    population = build(tmp_path, spec('{ file = "t.csv", by = "kind" }'), s_csv=SAMPLE, t_csv="zone,x,y\n1,2.4,3.6\n")
    assert list(population.fit["built"]) == [2, 4]


@pytest.mark.parametrize(("priority", "kind"), [(5, "y"), (0.2, "x")])
def test_the_table_of_higher_priority_wins(tmp_path, priority, kind):
    tables = f'{{ file = "t.csv", by = "kind" }}, {{ file = "u.csv", by = "income", priority = {priority} }}'
    files = {"s_csv": SAMPLE, "t_csv": "zone,x,y\n1,9,0\n", "u_csv": "zone,0-25,26+\n1,0,9\n"}
    assert set(build(tmp_path, spec(tables) + '\nreconcile = "none"', **files)["firms"]["kind"]) == {kind}


def test_reuse_is_capped(tmp_path):
    capped = spec('{ file = "t.csv", by = "kind" }', ', weight = "weight", max_reuse = 5')
    assert (
        build(tmp_path, capped, s_csv=SAMPLE, t_csv="zone,x,y\n1,10,4\n")["firms"]["sample_id"].value_counts().max()
        == 5
    )
    with pytest.raises(InputError, match=r"zone '1'.*max_reuse"):
        build(tmp_path, capped, t_csv="zone,x,y\n1,100,4\n")


@pytest.mark.parametrize(("fallback", "misfit"), [("false", 4), ("true", 0)])
def test_pools(tmp_path, fallback, misfit):
    pooled = spec('{ file = "t.csv", by = "kind" }', f', pool = {{ column = "region", fallback = {fallback} }}')
    population = build(tmp_path, pooled, s_csv=SAMPLE, t_csv="zone,x,y\nn,5,2\ns,0,3\n")
    assert error(population) == misfit
    assert (population["firms"]["region"] != population["firms"]["zone"]).sum() == 2 - misfit / 2


def test_tables_at_three_geographies(tmp_path):
    tables = """{ file = "z.csv", cells = { n = "true" } }, { file = "w.csv", geography = "ward", zone = "ward", by = "kind" }, { file = "r.csv", geography = "region", by = "income" }"""
    population = build(
        tmp_path,
        spec(tables, more='geography.lookup = { file = "z.csv", parents = { ward = "ward" } }'),
        s_csv=SAMPLE,
        z_csv="zone,ward,n\n1,A,5\n2,A,7\n3,B,8\n",
        w_csv="ward,x,y\nA,2,10\nB,7,1\n",
        r_csv="income,count\n10,1\n20,8\n30,11\n50,0\n",
    )
    assert error(population) == 0
