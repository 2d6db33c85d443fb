import gzip
import unicodedata

import pandas as pd
import pyreadstat
import pytest
from helpers import build, write

import comppop
from comppop import InputError

SPEC = '[persons]\nsample.file = "s.csv"\ntables = [{ file = "t.csv" }]'
SAMPLE = "town,age\nGenève,3\nNA,40\n"
TABLE = "zone,town,age,count\n0001.10,Genève,0-4,1200\n0001.10,NA,18+,2\n1.1,Genève,0-4,3\n"


@pytest.mark.parametrize(
    "content",
    [
        TABLE.encode("utf-8-sig"),
        TABLE.encode("utf-16"),
        TABLE.encode("cp1252"),
        gzip.compress(TABLE.encode()),
        TABLE.replace("\n", "\r\n").encode(),
        TABLE.replace(",", "\t").encode(),
        TABLE.replace(",", ";").replace("1200", "1.200,0").encode(),
        TABLE.replace("1200", '"1,200"').encode(),
        TABLE.replace(",", " , ").upper().encode(),
        f"Table 4: residents\n\n{TABLE}\nSource: made up, for a test\n".encode(),
        f"{TABLE}Total,Genève,0-4,1203\n0001.10,Total,0-4,1200\n".encode(),
        TABLE.replace("\n", "\n,,,\n").encode(),
        unicodedata.normalize("NFD", TABLE).encode(),
        TABLE.replace("zone,", "zone,name,").replace(".10,", ".10,Old Town,").replace("1.1,", "1.1,,").encode(),
    ],
    ids=range(14),
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, content):
    (write(tmp_path, s_csv=SAMPLE, spec_toml=SPEC) / "t.csv").write_bytes(content)
    built = comppop.build(tmp_path / "spec.toml").persons.value_counts(["zone", "town"]).to_dict()
    assert built == {("0001.10", "Genève"): 1200, ("0001.10", "NA"): 2, ("1.1", "Genève"): 3}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1200", "-4", "line 2, column 'count': the count -4 is negative"),
        ("1200", "many", "line 2, column 'count': 'many' is not a number"),
        ("1200", "1,200", "line 2: this row has 5 values"),
        ("\n1.1,", "\n0001.10,", "line 4.*repeats"),
        ("Genève", "Geneve", "Did you mean 'Genève'"),
        ("18+", "3+", "both cover the value 3"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"t.csv.*{message}"):
        build(tmp_path, SPEC, s_csv=SAMPLE, t_csv=TABLE.replace(old, new))


def test_a_suppressed_cell_is_left_free(tmp_path):
    spec = SPEC.replace("}]", ', by = "town" }, { file = "n.csv" }]')
    population = build(tmp_path, spec, s_csv=SAMPLE, t_csv="zone,Genève,NA\n1,x,4\n", n_csv="zone,count\n1,10\n")
    assert population.persons["town"].value_counts().to_dict() == {"Genève": 6, "NA": 4}
    assert "unconstrained" in population.manifest["notes"][0]


def test_recode_derive_and_filter(tmp_path):
    spec = """
    [persons]
    tables = [{ file = "t.csv" }]
    [persons.sample]
    file = "s.csv"
    missing = [-9]
    recode.stage = { from = "age", labels = { young = "0-17", old = "18+" } }
    derive.months = "age * 12"
    filter = "not missing(age)"
    """
    population = build(tmp_path, spec, s_csv="age\n3\n-9\n40\n", t_csv="zone,stage,count\n1,young,1\n1,old,2\n")
    assert list(population.persons["months"]) == [36, 480, 480]


def saved_as(frame, path):
    if path.suffix == ".xlsx":
        with pd.ExcelWriter(path, engine="openpyxl") as book:
            pd.DataFrame({"About": ["Made up."]}).to_excel(book, sheet_name="Notes", index=False)
            frame.to_excel(book, sheet_name="Data", index=False, startrow=2)
            book.sheets["Data"]["A1"] = "Table 1"
    elif path.suffix == ".parquet":
        frame.to_parquet(path)
    else:
        (pyreadstat.write_sav if path.suffix == ".sav" else pyreadstat.write_dta)(frame, str(path))


@pytest.mark.parametrize("suffix", ["xlsx", "parquet", "sav", "dta"])
def test_samples_tables_and_lookups_in_other_formats(tmp_path, suffix):
    zones = [100010401001234.0, 100010401001235.0]
    frames = {
        "s": pd.DataFrame({"id": ["007", "008"], "job": ["None", "NA"], "w": [1.5, 2]}),
        "t": pd.DataFrame({"zone": zones, "job": ["None", "NA"], "count": [3, 4]}),
        "l": pd.DataFrame({"zone": zones, "ward": ["0001.10", "1.1"]}),
    }
    for name, frame in frames.items():
        saved_as(frame, tmp_path / f"{name}.{suffix}")
    spec = 'geography.lookup = { file = "l.X", parents.ward = "ward" }\npersons = { sample = { file = "s.X", id = "id", weight = "w" }, tables = [{ file = "t.X" }] }'
    table = build(tmp_path, spec.replace("X", suffix)).tabulate(by=["zone", "ward", "sample_id", "job"])
    assert table.to_numpy().tolist() == [
        ["100010401001234", "0001.10", "007", "None", 3],
        ["100010401001235", "1.1", "008", "NA", 4],
    ]


def test_a_surveys_value_labels(tmp_path):
    pyreadstat.write_sav(
        pd.DataFrame({"sex": [1, 2]}), str(tmp_path / "s.sav"), variable_value_labels={"sex": {1: "Male", 2: "Female"}}
    )
    spec = SPEC.replace("s.csv", "s.sav")
    with pytest.raises(InputError, match="value_labels = true"):
        build(tmp_path, spec, t_csv="zone,sex,count\n1,male,1\n1,female,2\n")
    assert list(build(tmp_path, spec + "\nsample.value_labels = true").persons["sex"]) == ["Male", "Female", "Female"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_spec_from_a_windows_editor(tmp_path, encoding):
    (write(tmp_path, s_csv=SAMPLE, t_csv=TABLE) / "spec.toml").write_bytes(
        f'name = "Zürich"\n{SPEC}'.replace("\n", "\r\n").encode(encoding)
    )
    assert comppop.build(tmp_path / "spec.toml").manifest["spec"]["name"] == "Zürich"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1200", "1e12", "over the limit"),
        ("1.1,", "1.00031E+10,", "shortened a code"),
        ("0-4", "05-Sep", "made a date"),
    ],
)
def test_spreadsheet_damage_and_absurd_sizes_are_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        build(tmp_path, SPEC, s_csv=SAMPLE, t_csv=TABLE.replace(old, new))


def test_another_code_page_is_asked_for(tmp_path):
    (write(tmp_path, t_csv="zone,name,0+\n1,Old Town,1\n") / "s.csv").write_bytes(
        "town,age\nМосква,3\n".encode("cp1251")
    )
    spec = SPEC.replace('"t.csv"', '"t.csv", by = "age"')
    with pytest.raises(InputError, match=r"s\.csv, line 2.*'encoding'"):
        build(tmp_path, spec)
    assert list(build(tmp_path, spec + '\nsample.encoding = "cp1251"').persons["town"]) == ["Москва"]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("zone,0-2,3 vagy több\n1,1,1\n", "read as exactly 3"),
        ("zone,0-9.999,10.000+\n1,1,1\n", "decimal points or thousands"),
        ("zone,Under 6 months,6+ years\n1,1,1\n", "another unit"),
        ("zone,year,age,count\n1,2011,0+,5\n1,2021,0+,6\n", "count units twice"),
        ("zone,0-9,10+\n1,1,2\n2,3,4\nEngland,4,6\n", "'England' is the sum"),
        ("zone,age,count\n01,0+,5\n", "not written as in"),
    ],
)
def test_what_would_be_misread_is_refused(tmp_path, table, message):
    spec = SPEC.replace('"t.csv" }', '"t.csv", by = "age" }, { file = "n.csv" }')
    with pytest.raises(InputError, match=message):
        build(tmp_path, spec, s_csv=SAMPLE, t_csv=table, n_csv="zone,count\n1,2\n")


def test_a_zone_named_t_is_no_total(tmp_path):
    spec = SPEC.replace('"t.csv" }', '"t.csv", by = "age" }')
    persons = build(tmp_path, spec, s_csv=SAMPLE, t_csv="zone,0+\nS,2\nT,3\n").persons
    assert persons["zone"].value_counts().to_dict() == {"S": 2, "T": 3}
