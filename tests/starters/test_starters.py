import pytest
from helpers import error, run, town_files, write

import comppop


def test_init_writes_a_spec_that_runs(tmp_path):
    files = town_files()
    work = (
        files["work_csv"]
        .pivot_table("count", "zone", "employment", "sum")
        .assign(Total=lambda f: f.sum(axis=1))
        .reset_index()
    )
    ages = files["ages_csv"].rename(columns={"zone": "Tract", "sex": "Gender", "age": "Age group", "count": "Value"})
    write(
        tmp_path / "census",
        ages_csv=ages,
        work_csv=work,
        wards_csv=files["wards_csv"],
        readme_txt="Downloaded today.\nBy me.\n",
    )
    write(tmp_path, people_csv=files["persons_csv"].assign(person_weight=2.5).rename_axis("id").reset_index())
    run("init", "people.csv", "census", cwd=tmp_path)
    text = (tmp_path / "build.toml").read_text()
    assert 'weight = "person_weight"  # GUESS' in text
    assert "readme.txt is not used" in text
    population = comppop.build(tmp_path / "build.toml")
    assert (set(population.fit["table"]), error(population), list(population.zones)) == (
        {"ages", "work"},
        0,
        ["zone", "ward"],
    )
    write(tmp_path, build_toml="edited")
    assert "Nothing was changed" in run("init", "people.csv", "census", cwd=tmp_path, code=2)


@pytest.mark.parametrize("name", ["hamilton", "grown"])
def test_a_copied_scenario_has_its_data(tmp_path, name):
    assert "error" not in set(comppop.check(comppop.copy_shipped(name, tmp_path).path)["severity"])


@pytest.mark.parametrize(("name", "first"), [("vermont", "apart.toml"), ("urm", "urm.toml")])
def test_a_copy_names_a_file_that_it_wrote(tmp_path, name, first):
    assert comppop.copy_shipped(name, tmp_path).path == tmp_path / first
    assert (tmp_path / first).is_file()


def test_a_copied_rule_file_has_its_tables(tmp_path):
    comppop.copy_shipped("mobility", tmp_path)
    assert {"mobility.toml", "death-rates.csv"} <= {path.name for path in tmp_path.iterdir()}


def test_a_simcrime_model(tmp_path):
    model = r"""
    C:\Work\Constraints
    C:\Work\survey.csv
    C:\Work\group numbers.csv
    Selected Area Code Start
    A1
    Selected Area Code End
    Column&Name,Young_renter
    OR,TENURE,=,2,INDIVI#DUAL
    OR,TENURE,=,3,INDIVI#DUAL
    AND,16.0,=<,AGE,=<,24.0,INDIVI#DUAL
    Column&Name, Old owner
    OR, TENURE, =, 1, INDIVI#DUAL
    AND NOT, 16.0, =, <, AGE, <, 50.0, INDIVI#DUAL
    Column&Name,Odd
    OR,TENURE,LIKE,1,HOUSE#HOLD
    """
    write(
        tmp_path,
        model_txt=model,
        survey_csv="age,tenure\n20,2\n20,3\n20,1\n60,1\n60,2\n",
        **{"group numbers_csv": "code,people\nA1,10\nA2,99\n"},
    )
    write(tmp_path / "Constraints", cs004_csv="code,Young_renter,Old owner\nA1,6,3\nA2,1,1\n")
    starter = comppop.import_simcrime(tmp_path / "model.txt", tmp_path / "project")
    assert "'Odd'" in starter.notes[0]
    persons = comppop.build(starter.path).persons
    assert (
        len(persons),
        len(persons.query("age == 20 and tenure > 1")),
        len(persons.query("age == 60 and tenure == 1")),
    ) == (10, 6, 3)


@pytest.mark.parametrize(
    "table",
    [
        "date,geography,geography code,0-15,16+\n2021,Leeds 001,E01,3,4\n2021,Leeds 002,E02,1,2\n",
        "Area code,Area,Age Code,Age,Observation\nE01,One,1,0-15,3\nE01,One,2,16+,4\nE02,Two,1,0-15,1\nE02,Two,2,16+,2\n",
    ],
)
def test_init_reads_the_layouts_of_the_uk_census(tmp_path, table):
    write(tmp_path, people_csv="weight,age\n1,9\n2,40\n", table_csv=table)
    population = comppop.build(comppop.init(tmp_path / "people.csv", tmp_path, tmp_path).path)
    assert population.tabulate(by=["zone", "age"]).to_numpy().tolist() == [
        ["E01", 9, 3],
        ["E01", 40, 4],
        ["E02", 9, 1],
        ["E02", 40, 2],
    ]
