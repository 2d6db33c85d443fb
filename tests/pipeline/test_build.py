import json
import shutil

import pyarrow.parquet as pq
import pytest
from helpers import TOWN_SPEC, assert_same, build, error, run, town_files, write

import comppop
from comppop import InputError


def test_the_town_fits_and_says_how_it_was_made(town):
    assert error(town) == 0
    assert list(town.zones["zone"]) == ["01", "02", "03", "04"]
    assert {"persons.csv", "ages.csv", "persons-into-households.toml"} <= set(town.manifest["inputs"])
    assert town.manifest["versions"]["numba"]
    assert (town.rules.query("kind == 'hard'")["achieved"] == 1).all()


def test_the_seed_changes_the_result(town_folder, town):
    assert_same(town, comppop.build(town_folder / "spec.toml"))
    assert not town.persons.equals(comppop.build(town_folder / "spec.toml", seed=9).persons)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("vacancy", "vacancey", "stock: unknown key 'vacancey'. Did you mean 'vacancy'"),
        ("0.05", "5", r"stock\.vacancy"),
        ("ages.csv", "age.csv", "no such file. Did you mean 'ages.csv'"),
        ("into-households", "into-household", "Did you mean 'persons-into-households.toml'"),
        ("[stock]", "[stock", "not valid TOML"),
    ],
)
def test_a_bad_spec_is_refused(tmp_path, old, new, message):
    files = town_files()
    del files["spec_toml"]
    with pytest.raises(InputError, match=message):
        build(tmp_path, TOWN_SPEC.replace(old, new), **files)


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
