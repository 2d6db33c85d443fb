from helpers import assert_same, build, error, town_files, true_town, write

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
