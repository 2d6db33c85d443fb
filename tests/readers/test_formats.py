"""Every format goes through the same steps. Every figure is made up."""

import pandas as pd
import pyreadstat
import pytest

from comppop import InputError
from comppop.readers.files import Files
from comppop.spec.sources import Source

FORMATS = ["csv", "xlsx", "parquet", "sav", "dta"]


def saved(folder, suffix, columns, engine="openpyxl", **keys):
    frame, path = pd.DataFrame(columns), folder / f"a.{suffix}"
    if suffix == "csv":
        frame.to_csv(path, sep=";", decimal=",", index=False)
    elif suffix == "xlsx":
        frame.to_excel(path, index=False, engine=engine)
    elif suffix == "parquet":
        frame.to_parquet(path)
    else:
        (pyreadstat.write_sav if suffix == "sav" else pyreadstat.write_dta)(frame, str(path))
    return Files(folder).sheet(Source(file=path.name, **keys))


@pytest.mark.parametrize("suffix", FORMATS)
def test_marks_in_text_are_judged_and_stored_numbers_are_not(tmp_path, suffix):
    columns = {"n": ["1.010", "990"], "w": [1.234, 3.456]}
    sheet = saved(tmp_path, suffix, columns, decimal=",")
    assert sheet.numbers("n").tolist() == [1010, 990] and sheet.numbers("w").tolist() == [1.234, 3.456]
    assert saved(tmp_path, suffix, columns | {"n": ["1.010", "2,5"]}).numbers("n").tolist() == [1010, 2.5]
    with pytest.raises(InputError, match="decimal mark or a thousands separator"):
        saved(tmp_path, suffix, columns).numbers("n")


def test_a_workbook_column_of_numbers_and_text(tmp_path):
    assert saved(tmp_path, "xlsx", {"n": [1.234, "1.010,5"]}).numbers("n").tolist() == [1.234, 1010.5]


@pytest.mark.parametrize("suffix", FORMATS)
def test_accents_spaces_blank_rows_and_totals(tmp_path, suffix):
    sheet = saved(tmp_path, suffix, {"town": ["Rivie\u0300res\u00a0", "", "\u200bB", "Total"], "n": [1, None, 2, 3]})
    assert list(sheet.text("town")) == ["Rivi\u00e8res", "B"]


@pytest.mark.parametrize("engine", ["openpyxl", "xlsxwriter"])
def test_a_formula_with_no_saved_result(tmp_path, engine):
    pytest.importorskip(engine)
    sheet = saved(tmp_path, "xlsx", {"zone": ["A", "B"], "f": [1, 2], "m": [3, "=B3*2"]}, engine)
    assert sheet.numbers("f").tolist() == [1, 2]
    with pytest.raises(InputError, match="row 3, column 'm': this formula has no saved result"):
        sheet.numbers("m")
    sheet = saved(tmp_path, "xlsx", {"id": [1, 2, "Total"], "w": [1, 2, "=SUM(B2:B3)"]}, engine)
    assert sheet.numbers("w").tolist() == [1, 2]


def test_a_failed_formula_is_no_blank(tmp_path):
    with pytest.raises(InputError, match="'#DIV/0!' is not a number"):
        saved(tmp_path, "xlsx", {"zone": ["A", "B"], "f": [1, "#DIV/0!"]}).numbers("f")
