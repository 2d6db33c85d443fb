import json
import shutil

import pandas as pd
import pyarrow.parquet as pq
import pytest
from helpers import ROOT, assert_linked, run, write

import comppop
from comppop import InputError


def test_output_replaces_only_our_own_folder(town_folder, tmp_path):
    out = shutil.copytree(town_folder / "out", tmp_path / "out")
    assert comppop.build(town_folder / "spec.toml", out, seed=3).manifest["seed"] == 3
    write(out, thesis_txt="mine")
    assert "thesis.txt" in run("build", town_folder / "spec.toml", "--out", out, code=2)
    assert (out / "thesis.txt").read_text() == "mine"
    assert comppop.load(out).manifest["seed"] == 3


def test_a_failed_build_leaves_the_earlier_output(town_folder, tmp_path):
    def fail(stage, done, total):
        if stage == "Linking" and done:
            raise RuntimeError("stop")

    out = shutil.copytree(town_folder / "out", tmp_path / "out")
    with pytest.raises(RuntimeError):
        comppop.build(town_folder / "spec.toml", out, seed=3, progress=fail)
    assert comppop.load(out).manifest["seed"] == 0


def test_a_damaged_or_newer_store_is_refused(town_folder, tmp_path):
    out = shutil.copytree(town_folder / "out", tmp_path / "out")
    part = next((out / "persons.parquet").iterdir())
    content, column = bytearray(part.read_bytes()), pq.read_metadata(part).row_group(0).column(0)
    content[column.data_page_offset + column.total_compressed_size - 2] ^= 1
    part.write_bytes(content)
    with pytest.raises(InputError, match=r"persons\.parquet.*damaged.*checksum"):
        len(comppop.load(out).persons)
    part.write_bytes(content[:99])
    with pytest.raises(InputError, match=r"persons\.parquet.*damaged"):
        comppop.load(out)
    manifest = json.loads((out / "manifest.json").read_text())
    (out / "manifest.json").write_text(json.dumps(manifest | {"format_version": 99}))
    with pytest.raises(InputError, match="Upgrade"):
        comppop.load(out)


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
