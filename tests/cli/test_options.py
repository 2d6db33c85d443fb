"""Options do what they say."""

from functools import partial

import numpy as np
import openpyxl
import pandas as pd
import pytest
import typer
from hypothesis import given
from hypothesis import strategies as st

from comppop.cli.options import app
from comppop.store.spreadsheets import write_result_table

SINGLE = [
    (name, option.opts[0])
    for name, command in typer.main.get_command(app).commands.items()
    for option in command.params
    if option.param_type_name == "option" and not option.multiple and not option.is_flag
]


def test_no_command_drops_a_repeated_option(cli):
    assert len(SINGLE) > 50
    for command, option in SINGLE:
        status, said = cli(f"{command} {option} 1 {option}=2")
        assert (status, f"{option} takes one value, and was given '1', '2'" in said) == (2, True), (command, said)


@pytest.mark.parametrize(
    "command",
    [
        "graph {} --shapes --zone 01",
        "graph {} --shapes --breaks x",
        "graph {} --household 1 --building 1",
        "tabulate {} --by age --bands age=0-15 --bands age=16+",
        "tabulate {} --out t.ods",
        "report {} --out r.pdf",
        "export {} --format csv --mapping urm.toml --out x",
        "validate {} --spec spec.toml",
    ],
)
def test_an_option_that_cannot_be_honoured_is_refused(cli, town_folder, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    assert cli(command.format(town_folder / "out"))[0] == 2
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["t.csv", "t.tsv", "t.csv.gz", "t.csv.zip", "t.XLSX", "t.parquet"])
def test_repeated_means_and_shares_in_each_format(cli, town, town_folder, tmp_path, name):
    out, start = tmp_path / name, f"tabulate {town_folder / 'out'} --level persons --level persons --by sex"
    for options in ("", "--mean age --mean income --share 'age > 30' --share 'age > 60'"):
        assert cli(f"{start} {options} --out {out}")[0] == 0
    read = {".XLSX": partial(pd.read_excel, engine="openpyxl"), ".parquet": pd.read_parquet, ".tsv": pd.read_table}.get(
        out.suffix, pd.read_csv
    )
    table, persons = read(out).set_index("sex"), town.persons.assign(old=town.persons["age"] > 60).groupby("sex")
    for column, truth in {"mean of age": "age", "mean of income": "income", "share of age > 60": "old"}.items():
        assert np.allclose(table[column], persons[truth].mean())


@given(
    st.lists(
        st.sampled_from(["=1+1", "007", "{=A1}", "http://a.b", "1e5", "Łódź"]) | st.text("=+-@'<&1a", min_size=1),
        min_size=1,
    )
)
def test_text_stays_text(tmp_path_factory, labels):
    folder, frame = tmp_path_factory.mktemp("text"), pd.DataFrame({"=label": labels, "count": 1})
    for name in ("t.xlsx", "t.parquet"):
        write_result_table(frame, folder / name, [])
    cells = [row[0] for row in openpyxl.load_workbook(folder / "t.xlsx").active]
    assert [(cell.value, cell.data_type) for cell in cells] == [(text, "s") for text in ("=label", *labels)]
    assert list(pd.read_parquet(folder / "t.parquet")["=label"]) == labels


def test_labels_that_mix_numbers_and_text(town, tmp_path):
    town.tabulate(by="age / (age > 1)", out=tmp_path / "t.parquet")
    assert pd.read_parquet(tmp_path / "t.parquet")["count"].sum() == len(town.persons)


@pytest.mark.parametrize(
    ("name", "listed"), [("qqq", "employment"), ("tenure", "employment"), ("household.qqq", "rooms")]
)
def test_a_hint_lists_the_real_columns(cli, town_folder, name, listed):
    status, said = cli(f"tabulate {town_folder / 'out'} --by {name}")
    assert status == 2
    assert f"'{listed}'" in said
