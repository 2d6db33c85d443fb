import pytest
from helpers import TOWN_SPEC, assert_same, build, error, town_files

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
