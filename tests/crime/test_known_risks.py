"""A generated population whose risks are known."""

import numpy as np
import pandas as pd
import pytest
from helpers import build, counts, write
from scipy.special import expit

import comppop

RNG = np.random.default_rng(0)
ZONE = np.repeat(np.arange(20), 600)
TRUTH = pd.DataFrame(
    {
        "zone": ZONE.astype(str),
        "young": RNG.random(12000) < 0.1 + ZONE / 30,
        "renter": RNG.random(12000) < 0.2 + ZONE % 5 / 8,
    }
).astype({"young": int, "renter": int})
SCENARIO = 'route = "{}"\nbootstrap = 40\nsurvey = {{ file = "s.csv", weight = "w" }}\nterms = {{ young = "young", renter = "renter" }}\n[crimes.theft]\nvictim = "victim"\n'


def risk(people):
    return expit(-2 + people["young"] + 0.6 * people["renter"])


def surveyed(folder, seed, size=1500):
    """The young are sampled at half the rate, and weighted up."""
    rng = np.random.default_rng(seed)
    survey = TRUTH.sample(size, replace=True, weights=2 - TRUTH["young"], random_state=rng).drop(columns="zone")
    survey = survey.assign(
        w=1 + survey["young"],
        victim=(rng.random(size) < risk(survey)) * 1,
        count=rng.poisson(risk(survey) * rng.gamma(1, 1, size)),
    )
    spec = f'seed = {seed}\npersons = {{ sample = {{ file = "s.csv", weight = "w" }}, tables = [{{ file = "a.csv" }}, {{ file = "b.csv" }}] }}'
    return build(folder, spec, s_csv=survey, a_csv=counts(TRUTH, "young"), b_csv=counts(TRUTH, "renter"))


def study(folder, population, route, more=""):
    return comppop.estimate_crime(write(folder, c_toml=SCENARIO.format(route) + more) / "c.toml", population)


def test_composition_intervals_cover_the_truth_over_repeated_surveys(tmp_path):
    truth, covered = risk(TRUTH).groupby(TRUTH["zone"]).mean(), {"respondent": [], "model": []}
    for seed in range(40):
        population = surveyed(tmp_path, seed)
        for route, hits in covered.items():
            zones = study(tmp_path, population, route).estimates.query("geography == 'zone'").set_index("area")
            hits += list(
                truth.between(*(zones[f"prevalence_composition_{end}"][truth.index] for end in ("low", "high")))
            )
    assert all(0.90 <= np.mean(hits) <= 0.99 for hits in covered.values())


@pytest.mark.parametrize(
    ("change", "effect"),
    [
        (
            'where = "renter == 1"\nshare = 0.5\nset.renter = 0',
            0.5 * (risk(TRUTH.assign(renter=0)) - risk(TRUTH)).mean(),
        ),
        ('where = "young == 1"\nfactor = 0.7', -0.3 * (risk(TRUTH) * TRUTH["young"]).mean()),
        ('rebuild = "spec.toml"\ntables.a = { 1 = 0 }', (risk(TRUTH.assign(young=0)) - risk(TRUTH)).mean()),
    ],
    ids=["attribute", "risk", "tables"],
)
def test_a_known_effect_is_recovered(tmp_path, change, effect):
    result = study(tmp_path, surveyed(tmp_path, 1, 20000), "model", f"[[change]]\n{change}")
    row = result.comparison.query("geography == 'region' and measure == 'prevalence'").iloc[0]
    assert row["low"] < effect < row["high"] < 0
    assert row["difference"] == pytest.approx(effect, rel=0.15)
    assert np.abs(result.calibration["predicted"] - result.calibration["observed"]).max() < 0.04


@pytest.mark.parametrize("family", ["poisson", "negative-binomial"])
def test_count_models_give_incidence(tmp_path, family):
    result = study(
        tmp_path, surveyed(tmp_path, 2, 20000), "model", f'[crimes.all]\ncount = "count"\nfamily = "{family}"'
    )
    row = result.estimates.query("geography == 'region' and crime == 'all'").iloc[0]
    assert row["incidence"] == pytest.approx(risk(TRUTH).mean(), rel=0.05)
    if family != "poisson":
        assert row["prevalence"] == pytest.approx((1 - 1 / (1 + risk(TRUTH))).mean(), rel=0.04)


def test_carried_outcomes_groups_households_and_flags(tmp_path):
    population = surveyed(tmp_path, 3, 80)
    table = study(
        tmp_path,
        population,
        "respondent",
        'groups = ["young"]\n[crimes.burglary]\ncount = "count"\nunit = "households"\nadults = "2"',
    ).estimates
    theft = table.query("crime == 'theft' and geography == 'region' and group == 'young'")
    assert list(theft["victims"]) == pytest.approx(list(population.persons.groupby("young")["victim"].sum()))
    burglary = table.query("crime == 'burglary' and geography == 'region'").iloc[0]
    assert (burglary["units"], burglary["incidents"]) == pytest.approx((6000, population.persons["count"].sum() / 2))
    assert table["few_respondents"].all()
    assert comppop.rank_predictors(tmp_path / "c.toml")["categories"].tolist() == [2] * 4


def test_another_survey_cannot_be_carried(tmp_path):
    population = surveyed(tmp_path, 4)
    surveyed(tmp_path, 5)
    with pytest.raises(comppop.InputError, match=r"not built from s\.csv"):
        study(tmp_path, population, "respondent")
