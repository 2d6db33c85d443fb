import zipfile

import numpy as np
import pytest
from helpers import SHARED

from comppop.errors import Caution, InputError
from comppop.readers.files import Files
from comppop.readers.tables.counts import read_counts
from comppop.spec.sources import Source, Table

DOWNLOADS = SHARED / "data" / "downloads"
ACS = (
    "GEO_ID,NAME,B01001_001E,B01001_001M,B01001_002E,B01001_003E,B01001_004E,B01001_005E,B01001_006E,B01001_007E\n"
    "Geography,Name,Estimate!!Total:,Margin of Error!!Total:,Estimate!!Total:!!Male:,"
    "Estimate!!Total:!!Male:!!Under 5 years,Estimate!!Total:!!Male:!!5 years and over,Estimate!!Total:!!Female:,"
    "Estimate!!Total:!!Female:!!Under 5 years,Estimate!!Total:!!Female:!!5 years and over\n"
    "1400000US01001000100,One,15,*****,3,1,2,12,4,8\n"
)


def read(folder, text, **keys):
    (folder / "a.csv").write_text(text)
    return read_counts(Files(folder), Table(file="a.csv", **keys), "zone")


def test_nested_headings_become_variables(tmp_path):
    table = read(tmp_path, ACS, by=["age", "sex"])
    assert table.areas == ["01001000100"] and table.counts.tolist() == [[1, 2, 4, 8]]
    assert list(table.labels.iloc[2]) == ["Under 5 years", "Female"]
    assert read(tmp_path, ACS, by="age").counts.tolist() == [[5, 10]]
    assert isinstance(read(tmp_path, ACS.replace(",12,", ",90,")).mismatches[0].note, Caution)


@pytest.mark.parametrize(
    "text",
    [
        "GEO_ID|B11001_E001|B11001_E002|B11001_E003|B11001_E004|B11001_E005\n0500000US01001|30|9|4|5|21\n"
        "1400000US01001000100|10|3|1|2|7\n1400000US01001000200|20|6|3|3|14\n",
        '[["B11001_001E","B11001_002E","B11001_003E","B11001_004E","B11001_005E","state","county","tract"],'
        '["10","3","1","2","7","01","001","000100"],["20","6","3","3","-666666666","01","001","000200"]]',
        "GEOID,NAME,variable,estimate,moe\n"
        + "".join(
            f"01001000{z}00,x,B11001_00{n},{v},1\n"
            for z, row in ((1, (10, 3, 1, 2, 7)), (2, (20, 6, 3, 3, 14)))
            for n, v in enumerate(row, 1)
        ),
    ],
)
def test_unlabelled_subtotals_are_found_by_their_sums(tmp_path, text):
    table = read(tmp_path, text)
    assert table.areas == ["01001000100", "01001000200"] and table.counts.tolist() == [[1, 2, 7], [3, 3, 14]]


def test_a_zip_gives_its_parts_or_a_named_member(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as packed:
        packed.writestr("psam_pusa.csv", "id,n\n1,2\n")
        packed.writestr("psam_pusb.csv", "id,n\n2,5\n")
    assert Files(tmp_path).sheet(Source(file="a.zip")).numbers("n").tolist() == [2, 5]
    with zipfile.ZipFile(tmp_path / "a.zip", "a") as packed:
        packed.writestr("other.csv", "id,n\n3,7\n")
    assert Files(tmp_path).sheet(Source(file="a.zip/other.csv")).numbers("n").tolist() == [7]
    with pytest.raises(InputError, match="several tables"):
        Files(tmp_path).sheet(Source(file="a.zip"))


@pytest.mark.skipif(not DOWNLOADS.is_dir(), reason="needs the shared downloads")
@pytest.mark.parametrize(
    ("file", "variables", "cells", "rounding"),
    [
        ("us/ACSDT5Y2024.B01001-Data.csv", ["sex", "age"], 46, 0),
        ("us/ACSDT5Y2024.B19001-Data.csv", ["income"], 16, 0),
        ("us/ACSDT5Y2024.B25003-Data.csv", ["tenure"], 2, 0),
        ("us/cb_2014_12_tract_B01003.json", [], 1, None),
        ("uk/nomis-tenure-households-lad.csv", ["Tenure"], 10, 0),
        ("uk/nomis-st149.csv", ["Sex", "Religion", "age"], 396, None),
        ("uk/ons-custom-filtered.csv", ["Age", "Sex"], 182, None),
        ("uk/infuse-age-sex.csv", ["Age", "Sex"], 140, None),
        ("canada/profile_2016.csv", ["age", "sex"], 42, 40),
        ("canada/profile_2021_web.csv", ["age", "sex"], 42, 40),
    ],
)
def test_real_downloads_add_up_to_their_own_totals(file, variables, cells, rounding):
    """Where `rounding` is None, the file publishes no grand total beside its cells."""
    table = read_counts(Files(DOWNLOADS), Table(file=file), "zone")
    assert list(table.labels) == variables and table.counts.shape[1] == cells
    assert np.isnan(table.counts).sum() == 2 * ("infuse" in file)
    assert not [own.note for own in table.mismatches if isinstance(own.note, Caution) or not rounding]
    if rounding is not None:
        assert np.abs(table.counts.sum(axis=1) - table.stated).max() <= rounding


def test_codes_take_labels_from_the_table_shells_beside_them(tmp_path):
    (tmp_path / "ACS20235YR_Table_Shells.txt").write_text(
        "Table ID|Line|Indent|Unique ID|Label\nB25003|1|0|B25003_001|Total:\n"
        "B25003|2|1|B25003_002|Owner occupied\nB25003|3|1|B25003_003|Renter occupied\n"
    )
    table = read(tmp_path, "GEO_ID|B25003_E001|B25003_E002|B25003_E003\n1400000US01001000100|10|3|7\n")
    assert list(table.labels["tenure"]) == ["Owner occupied", "Renter occupied"] and table.stated.tolist() == [10]


def test_a_labelled_profile_is_read_by_topic(tmp_path):
    top = "Estimate!!SEX AND AGE!!Total population"
    lines = ["Male", "Female", "Sex ratio (males per 100 females)", "Under 5 years", "5 years and over"]
    text = (
        f"GEO_ID,{','.join(f'DP05_000{n}E' for n in range(1, 7))}\n"
        f"Geography,{top},{','.join(f'{top}!!{line}' for line in lines)}\n0500000US01001,10,4,6,66.7,1,9\n"
    )
    assert read(tmp_path, text, topic="Under 5").counts.tolist() == [[1, 9]]
    assert read(tmp_path, text, by="sex").counts.tolist() == [[4, 6]]


def test_a_nomis_query_with_percentages_and_a_row_of_totals(tmp_path):
    table = read(
        tmp_path,
        '"From Nomis"\n"Units :","Persons"\n\n"Area","All people","","Males","","Females",""\n'
        '"","number","%","number","%","number","%"\n"lsoa2011:E01000001 : City 001A",10,100,4,40,6,60\n'
        '"lsoa2011:E01000002 : City 001B",20,100,5,25,15,75\n"Column Total",90,100,30,33,60,67\n',
    )
    assert table.areas == ["E01000001", "E01000002"] and table.counts.tolist() == [[4, 6], [5, 15]]
    assert any(isinstance(note, Caution) and "row of totals" in note for note in table.notes)


def test_a_canadian_bulk_profile_nests_by_indent(tmp_path):
    lines = [
        ("Total - Tenure", 500),
        ("  Owner", 300),
        ("    Mortgaged", 100),
        ("    Outright", 200),
        ("  Renter", 200),
    ]
    text = "CENSUS_YEAR,ALT_GEO_CODE,CHARACTERISTIC_ID,CHARACTERISTIC_NAME,C1_COUNT_TOTAL,SYMBOL,C2_COUNT_MEN+,SYMBOL\n"
    table = read(tmp_path, text + "".join(f'2021,"01",{n},"{a}",{b},"",,"..."\n' for n, (a, b) in enumerate(lines)))
    assert table.cells == ["Mortgaged", "Outright", "Renter"] and table.counts.tolist() == [[100, 200, 200]]
