"""What `init` makes of awkward folders."""

import re

import pytest
from helpers import error, write

import comppop

PEOPLE = "age,sex\n" + "".join(f"{age},{sex}\n" for age in (5, 30, 70) for sex in ("Female", "Male"))


def started(folder, sample=PEOPLE, name="sample", **tables):
    write(write(folder, **{f"{name}_csv": sample}) / "t", **tables)
    return comppop.init(folder / f"{name}.csv", folder / "t", folder)


def test_every_file_is_accounted_for_and_a_draft_builds_once_filled_in(tmp_path):
    tables = {"sex_csv": "zone,Men,Women\nA,1,2\nB,3,4\n", "notes_pdf": "%PDF", "names_csv": "a,b\nx,y\nz,w\n"}
    starter = started(tmp_path, "age,sex\n5,1\n6,2\n7,2\n", **tables)
    assert all(any(name.replace("_", ".") in note for note in starter.notes) for name in tables)
    assert "no table is in use" in starter.notes[-1]
    text = starter.path.read_text()
    assert "Candidates for 'sex': sex ('1', '2')" in text
    text = re.sub(r"(?m)^# (?=\[\[|[\w.]+ = )", "", text).replace("?", "1", 1).replace("?", "2", 1)
    starter.path.write_text(text)
    assert comppop.build(starter.path).persons["sex"].value_counts().to_dict() == {1: 4, 2: 6}


@pytest.mark.parametrize("given", ["homes", "people"])
def test_a_household_and_a_person_file_are_a_pair(tmp_path, given):
    files = {
        "homes": "id,weight,tenure\n1,1,own\n2,1,rent\n3,1,own\n4,1,own\n",
        "people": "hh,sex\n1,f\n1,m\n2,f\n3,m\n",
    }
    write(tmp_path, **{f"{name}_csv": text for name, text in files.items()})
    starter = started(tmp_path, files[given], given, a_csv="zone,own,rent\nA,3,2\n", b_csv="zone,f,m\nA,4,3\n")
    city = comppop.build(starter.path)
    assert (len(city.households), len(city.persons), error(city)) == (5, 7, 0)


@pytest.mark.parametrize("name", ["Freq", "n", "count"])
def test_frequencies_are_weights(tmp_path, name):
    starter = started(tmp_path, f"sex,work,{name}\nf,yes,0\nf,no,2\nm,yes,5\n", a_csv="zone,f,m\nA,30,2\n")
    assert set(comppop.build(starter.path).persons.query("sex == 'f'")["work"]) == {"no"}


@pytest.mark.parametrize("area", ["Parish code,Parish", "Output Areas Code,Output Areas"])
def test_categories_may_outnumber_areas(tmp_path, area):
    rows = "".join(f"P{z},Name {z},{n},{age},{n}\n" for n, age in enumerate(("0-15", "16-64", "65+"), 1) for z in "ab")
    city = comppop.build(started(tmp_path, a_csv=f"{area},Age code,Age,Observation\n{rows}").path)
    assert city.persons["zone"].value_counts().to_dict() == {"Pa": 6, "Pb": 6}


def test_rows_with_no_codes_are_numbered(tmp_path):
    starter = started(tmp_path, a_csv="Female,Male\n6,6\n4,6\n3,8\n", b_csv="0-49,50+,Total\n8,4,12\n2,8,10\n7,4,11\n")
    city = comppop.build(starter.path)
    assert city.persons["zone"].value_counts().to_dict() == {"1": 12, "2": 10, "3": 11}
    assert (city.fit["table"].nunique(), error(city)) == (2, 0)


def test_a_long_table_of_the_region_is_not_numbered(tmp_path):
    starter = started(tmp_path, a_csv="age,count\n5,2\n30,3\n70,4\n")
    assert list(comppop.build(starter.path).zones["zone"]) == ["region"]


def test_a_download_is_read_by_its_headings_and_sets_the_zones(tmp_path):
    download = (
        "GEO_ID,NAME,B01001_001E,B01001_002E,B01001_003E\n"
        "Geography,Geographic Area Name,Estimate!!Total:,Estimate!!Total:!!Male,Estimate!!Total:!!Female\n"
        "1400000US99001000100,One,5,2,3\n1400000US99001000200,Two,9,4,5\n"
    )
    starter = started(tmp_path, a_csv=download, elsewhere_csv="zone,total\nA,1\nB,2\nC,4\n")
    assert comppop.build(starter.path).persons["sex"].value_counts().to_dict() == {"Female": 8, "Male": 6}
    assert "elsewhere.csv is not used: its areas" in starter.notes[-1]


def test_columns_of_codes_are_set_out_as_cells(tmp_path):
    starter = started(tmp_path, a_csv="GEOID,DP05_0002E,DP05_0003E\n5000100325,5,6\n5000108575,7,8\n")
    assert '# cells.DP05_0003E = "?"' in starter.path.read_text()
