import numpy as np
import pandas as pd
import pytest
from helpers import build, counts, needs_shared, run, write
from scipy import stats

import comppop
from comppop.validation import statistics


def scored(observed, built):
    fit = pd.DataFrame({"original": observed, "built": built, "cell": range(len(built))}, dtype=float)
    cells = statistics.by_cell(
        fit.assign(level="l", table="t", kind="count", geography="zone", area="a", label=""), "original"
    )
    return cells, statistics.by_table_and_area(cells).iloc[0]


def test_simcrime_table_8():
    """The printed census row adds up to 320. The paper divides by 318, the total of the synthetic row."""
    census = [0, 12, 4, 4, 27, 17, 28, 9, 40, 14, 37, 16, 40, 9, 40, 23]
    synthetic = [0, 13, 4, 4, 27, 17, 28, 9, 40, 14, 37, 13, 40, 9, 40, 23]
    _, table = scored(census, synthetic)
    assert (table["tae"], table["sae"], table["sae_of_built"]) == (4, 4 / 320, 4 / 318)


def test_critical_values():
    assert statistics.critical_value(40) == pytest.approx(55.8, abs=0.05)
    assert round(statistics.critical_value(51_815)) == 52_346


def test_statistics_against_scipy():
    observed, built = np.array([30, 50, 20]), np.array([41, 44, 15])
    cells, table = scored(observed, built)
    z = (built - observed) / stats.binom(100, observed / 100).std()
    np.testing.assert_allclose(cells["z"], z)
    np.testing.assert_allclose(cells["modified_z"], z)
    assert table["rssz"] == pytest.approx((z**2).sum() / stats.chi2.isf(0.05, 3))
    assert table["freeman_tukey"] == pytest.approx(stats.power_divergence(built, observed, lambda_="freeman-tukey")[0])
    assert table["srmse"] == pytest.approx(np.sqrt(np.mean((built - observed) ** 2)) / observed.mean())
    assert (table["non_fitting_cells"], table["poorly_fitting_cells"], table["non_fitting_tables"]) == (1, 1, 1)


@pytest.mark.parametrize(
    ("second", "bound", "cause"),
    [
        ("1,6,4,2", 4, "no sample record falls in 'r'"),
        ("1,8,8,0", 4, "tables disagree"),
        ("1,9,3,0", 6, "no mix of sample records"),
    ],
)
def test_the_bound_and_its_cause(tmp_path, second, bound, cause):
    spec = '[persons]\nsample.file = "s.csv"\nreconcile = "t"\ntables = [{ file = "t.csv", by = "a" }, { file = "u.csv", by = "b" }]'
    population = build(
        tmp_path, spec, s_csv="a,b\nx,p\ny,q\n", t_csv="zone,x,y\n1,6,6\n", u_csv=f"zone,p,q,r\n{second}\n"
    )
    result = comppop.validate(population)
    assert result.bounds[["error", "bound"]].sum().tolist() == [bound, bound]
    assert cause in result.causes["explanation"][0]


def test_held_out_tables_links_and_coarser_areas(town, tmp_path):
    children = (town.persons["relation"] == "child").groupby(town.persons["household_id"]).any()
    truth = town.households.groupby("zone").size().rename("none").reset_index().assign(some=0)
    spec = """[[tables.households]]\nfile = "t.csv"\ncells = { some = "any(members.relation == 'child')", none = "all(members.relation != 'child')" }"""
    result = comppop.validate(town, by="ward", held_out=write(tmp_path, h_toml=spec, t_csv=truth) / "h.toml")
    assert result.summary.set_index("table")["tae"].to_dict() == {
        "ages": 0,
        "work": 0,
        "sizes": 0,
        "homes": 0,
        "t": 2 * children.sum(),
    }
    assert set(result.zones["area"]) == {"east", "west"}
    links = result.links.set_index("check")["value"]
    assert links.filter(like="with children:").sum() == children.sum()
    assert (
        links["share of lone parents who are mothers"]
        == town.rules.set_index("rule")["achieved"]["most lone parents are mothers"]
    )
    uses = town.persons["sample_id"].value_counts()
    assert result.samples["effective_sample"][0] == pytest.approx(uses.sum() ** 2 / (uses**2).sum())


def test_replicates_show_the_spread_of_what_is_not_fitted(tmp_path):
    spec = '[persons]\nsample.file = "s.csv"\ntables = [{ file = "n.csv" }, { file = "a.csv", use = "held-out" }]'
    sample = pd.DataFrame({"a": np.random.default_rng(0).choice(["x", "y"], 500), "zone": "1"})
    first = build(tmp_path, spec, s_csv=sample, n_csv="zone,count\n1,37\n", a_csv=counts(sample[:37], "a"))
    result = comppop.validate(first, replicates=(comppop.build(tmp_path / "spec.toml", seed=n) for n in range(1, 20)))
    fitted, free = (row for _, row in result.replicates.iterrows())
    assert (fitted["mean_tae"], fitted["runs"]) == (0, 20)
    assert free["mean_tae"] >= free["tae_of_mean"]
    assert (result.replicate_cells["low"] < result.replicate_cells["high"]).tolist() == [False, True, True]


def test_the_command_prints_a_verdict_and_writes_tables(town_folder, tmp_path):
    text = run(
        "validate", town_folder / "out", "--replicates", 1, "--spec", town_folder / "spec.toml", "--out", tmp_path / "v"
    )
    assert "fit in every area" in text
    assert pd.read_csv(tmp_path / "v" / "replicates.csv")["runs"].tolist() == [2] * 4


@needs_shared
@pytest.mark.parametrize(("name", "bound", "named"), [("corvallis", 6, "no mix"), ("delaware", 182, "B11016_016")])
def test_bounds_of_the_real_cases(case, name, bound, named):
    result = comppop.validate(case(name))
    assert result.bounds["bound"].sum() == pytest.approx(bound)
    assert named in " ".join(result.causes["explanation"])
