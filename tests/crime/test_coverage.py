"""Intervals against generated truths in which places differ. With -s it prints docs/figures/crime-intervals.md's table."""

import numpy as np
import pandas as pd
import pytest
from helpers import build, write
from scipy.special import expit

import comppop

ZONES, SIZE, SURVEYS = 60, 1000, 40
YOUNG = np.linspace(0.15, 0.6, ZONES).round(2)
DEPRIVED = np.arange(ZONES) * 7 % 5 - 2
HEAD = """
bootstrap = 40
survey.file = "s.csv"
attributes = [{ file = "z.csv" }]
terms.young = "young"
terms.deprived = { survey = "deprived", population = "zone.deprived", numeric = true }
crimes.theft.victim = "victim"
"""


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    rows = [(f"z{z}", young, round(SIZE * (s if young else 1 - s))) for z, s in enumerate(YOUNG) for young in (0, 1)]
    table = pd.DataFrame(rows, columns=["zone", "young", "count"])
    spec = 'persons = { sample = { file = "p.csv" }, tables = [{ file = "t.csv" }] }'
    return build(tmp_path_factory.mktemp("city"), spec, p_csv="young\n0\n1", t_csv=table)


@pytest.mark.parametrize(
    ("observed", "spread", "more", "narrow_at_most"),
    [
        (0, 0, "", 1),
        (0.15, 0, "", 1),
        (0.15, 0.2, "", 0.7),
        (0.15, 0.4, 'areas.survey = "area"', 0.5),
        (0.15, 0.4, 'areas = { survey = "area", geography = "zone" }', 0.7),
    ],
    ids=["none", "observed", "unobserved", "estimated", "own respondents"],
)
def test_zones_and_the_city_are_covered(city, tmp_path, observed, spread, more, narrow_at_most):
    write(tmp_path, c_toml=HEAD + more, z_csv=pd.DataFrame({"zone": city.zones["zone"], "deprived": DEPRIVED}))
    found = []
    for seed in range(SURVEYS):
        rng = np.random.default_rng(seed)
        place = observed * DEPRIVED + rng.normal(0, spread, ZONES)
        zone = rng.integers(ZONES, size=6000)
        young = rng.random(len(zone)) < YOUNG[zone]
        victim = rng.random(len(zone)) < expit(-2 + young + place[zone])
        survey = {"area": city.zones["zone"].to_numpy()[zone], "young": young * 1, "deprived": DEPRIVED[zone]}
        write(tmp_path, s_csv=pd.DataFrame(survey | {"victim": victim * 1}))
        truth = YOUNG * expit(-1 + place) + (1 - YOUNG) * expit(-2 + place)
        found.append(comppop.estimate_crime(tmp_path / "c.toml", city).estimates.assign(truth=[*truth, truth.mean()]))
    rows = pd.concat(found).eval("""
        full = prevalence_low <= truth <= prevalence_high
        narrow = prevalence_composition_low <= truth <= prevalence_composition_high
        width = prevalence_high - prevalence_low
        error = abs(prevalence - truth)""")
    table = rows.groupby("geography")[["full", "narrow", "width", "error"]].mean()
    print(table.round(4))
    assert table["full"].min() >= 0.9
    assert table["narrow"]["zone"] <= narrow_at_most
    assert table["width"]["region"] < 0.25 * table["width"]["zone"] + 0.02
