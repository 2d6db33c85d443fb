import pandas as pd
import pytest
from helpers import ROOT, assert_linked, assert_same, build, error, town_files, true_town, write

import comppop
from comppop.synthesis import coupling


def test_a_region_wide_table_is_met_chunk_by_chunk(tmp_path, monkeypatch):
    monkeypatch.setattr(coupling, "MOST_PAIRS", 300)
    files, persons = town_files(40, 50), true_town(40, 50)[0]
    spec = 'persons = { sample.file = "persons.csv", tables = [{ file = "ages.csv" }, { file = "all.csv", geography = "region" }] }'
    write(tmp_path, **files | {"spec_toml": spec}, all_csv=persons.value_counts(["sex", "employment"]).reset_index())
    tasks = {}
    population = comppop.build(
        tmp_path / "spec.toml", workers=1, progress=lambda stage, _, total: tasks.update({stage: total})
    )
    assert tasks["Fitting persons"] >= 5
    assert error(population) == 0
    assert_same(population, comppop.build(tmp_path / "spec.toml", workers=2))


def test_a_large_zone_is_written_in_slices(tmp_path):
    population = build(
        tmp_path,
        'persons = { sample.file = "s.csv", tables = [{ file = "t.csv", by = "a" }] }',
        s_csv="a\nx\ny\n",
        t_csv="zone,x,y\n1,100001,50002\n2,0,3\n",
    )
    assert population.tabulate(by=["zone", "a"])["count"].tolist() == [100001, 50002, 3]
    assert list(population.persons["person_id"]) == list(range(1, 150_007))


def test_loading_some_zones_and_columns(town, town_folder):
    part = comppop.load(town_folder / "out", zones="east", columns=["age", "tenure"])
    assert list(part.persons) == ["person_id", "household_id", "zone", "age"]
    assert part.levels["persons"] == len(part.persons) == town.persons["zone"].isin(["02", "04"]).sum()
    assert_linked(part)
    assert part.tabulate(by="household.tenure").equals(town.tabulate(by="household.tenure", where="ward == 'east'"))
    assert list(comppop.validate(part).zones["area"]) == ["02", "04"]
    with pytest.raises(comppop.InputError, match="Did you mean 'age'"):
        comppop.tabulate(town_folder / "out", by="agee")


def test_a_population_stored_in_format_1_opens_whole():
    """The folder is never rebuilt. A later format must add one of its own."""
    old = comppop.load(ROOT / "tests" / "stored" / "format-1")
    assert old.levels == {"persons": 86, "households": 40, "dwellings": 42, "buildings": 31}
    assert_linked(old)
    for level in old.levels:
        pd.testing.assert_frame_equal(
            old[level], pd.read_parquet(ROOT / "tests" / "stored" / "format-1" / f"{level}.parquet")
        )
    assert (old.persons["age"].sum(), old.zones["zone"][0]) == (3516, "01")
    assert comppop.validate(old).summary["tae"].sum() == 0
    assert len(comppop.judge(old, 1)) == old.rules["rule"].nunique() + 1
    assert len(comppop.City(old).persons()) == old.levels["persons"]
