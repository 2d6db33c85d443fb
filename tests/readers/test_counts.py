"""No count goes missing or is added in silence. Every figure is made up."""

import numpy as np
import pandas as pd
import pytest
from helpers import SHARED, build, needs_shared, write
from hypothesis import given, settings
from hypothesis import strategies as st

from comppop import InputError
from comppop.errors import Caution
from comppop.pipeline.plan.plan import make_plan
from comppop.readers.files import Files
from comppop.readers.tables.count_columns import companions
from comppop.spec.sources import Source
from comppop.spec.stock import Parcels

PEOPLE = "id,w,sex,age\n1,10,f,4\n2,10,m,30\n3,10,f,70\n"


def read(folder, table, keys='by = "sex"', sample=PEOPLE, more=""):
    """The table as it will be fitted, the sample's records, and the warnings."""
    spec = f'[persons]\nsample = {{ file = "s.csv" {more} }}\ntables = [{{ file = "t.csv", {keys} }}]'
    plan = make_plan(write(folder, spec_toml=spec, s_csv=sample, t_csv=table) / "spec.toml", None)
    level = plan.levels["persons"]
    return level.tables[0], level.sample.records, " ".join(n for n in plan.notes if isinstance(n, Caution))


@pytest.mark.parametrize(
    ("count", "beside"),
    [
        ("T_00{}E", "T_00{}M"),
        ("DP05_000{}E", "DP05_000{}PE"),
        ("B01001_E00{}", "B01001_M00{}"),
        ("B01001e{}", "B01001m{}"),
        ("HD01_VD0{}", "HD02_VD0{}"),
        ("age{}", "age{}_moe"),
        ("age{}_n", "age{}_se"),
        ("Band {}", "Band {} (%)"),
        ("Estimate!!Band {}", "Margin of Error!!Band {}"),
    ],
)
def test_a_run_passes_over_margins_and_percentages(tmp_path, count, beside):
    header = ",".join(form.format(n) for n in (2, 3, 4) for form in (count, beside))
    keys = f'by = "age", columns = {{ "{count.format(2)}..{count.format(3)}" = "0-64", "{count.format(4)}" = "65+" }}'
    table, _, warnings = read(tmp_path, f"zone,{header}\nA,10,40,20,15,70,25\n", keys)
    assert table.counts.tolist() == [[30, 70]] and not warnings


def test_categories_are_not_taken_for_margins():
    assert not companions(["Under 30%", "30% or more", "a1M", "a1F", "M", "E", "SE", "SW", "Share house"])


def test_a_run_over_two_series_is_a_warning(tmp_path):
    keys = 'by = "sex", columns = { "a1F..a2F" = "f", a2M = "m" }'
    assert "'a1M', which hold 20" in read(tmp_path, "zone,a1F,a1M,a2F,a2M\nA,10,20,30,40\n", keys)[2]


@needs_shared
def test_a_real_acs_table_adds_up_to_its_published_total(tmp_path):
    acs = pd.read_csv(SHARED / "data/downloads/us/ACSDT5Y2024.B19001-Data.csv", skiprows=[1], dtype=str)
    keys = 'zone = "GEO_ID", by = "age", columns = { "B19001_002E..B19001_010E" = "0-9", "B19001_011E..B19001_017E" = "10+" }'
    table, _, warnings = read(tmp_path, acs, keys)
    assert table.counts.sum() == acs["B19001_001E"].astype(int).sum() and not warnings
    assert "own total" in read(tmp_path, acs, keys.replace("011E", "012E"))[2]


@pytest.mark.parametrize("text", ["1e+05", "1E5", "1.0e+05"])
def test_exponents_are_counts(tmp_path, text):
    assert read(tmp_path, f"zone,name,f,m\nA,Ward 1,{text},9\n")[0].counts.tolist() == [[100_000, 9]]


@pytest.mark.parametrize("text", ["5O", "12a", "fifty", "#REF!"])
@pytest.mark.parametrize(("header", "by"), [("f,m", "sex"), ("90+,0-89", "age")])
def test_a_typo_never_drops_its_column(tmp_path, text, header, by):
    with pytest.raises(InputError, match=f"line 2.*'{text}' is not a number"):
        read(tmp_path, f"zone,{header}\nA,{text},9\n", f'by = "{by}"')


@pytest.mark.parametrize(
    "rows",
    [
        "Total,30,,104",
        "TOTAL:,30,,",
        ",30,Total,104",
        "Grand total,,,",
        ",30,,104",
        "Yhteensä,30,,104",
        "Sum,30,,\nMean,10,,34.7",
    ],
)
def test_totals_under_a_sample_are_no_records(tmp_path, rows):
    records = read(tmp_path, "zone,f,m\nA,1,1\n", sample=f"{PEOPLE}{rows}\n")[1]
    assert records["age"].tolist() == [4, 30, 70] and records["id"].tolist() == [1, 2, 3]


def test_a_category_called_total_is_kept(tmp_path):
    sample = "loss,sex\nPartial,f\nTotal,m\nNone,f\nTotal,f\n"
    assert len(read(tmp_path, "zone,f,m\nA,1,1\n", sample=sample)[1]) == 4
    _, records, warnings = read(tmp_path, "zone,f,m\nA,1,1\n", sample="loss,sex\nPartial,f\nNone,f\nTotal,m\n")
    assert len(records) == 3 and "If it is a total" in warnings


def test_an_id_that_is_a_sum_by_chance_makes_no_total(tmp_path):
    assert len(read(tmp_path, "zone,f,m\nA,1,1\n", sample="id,loss,sex\n1,some,f\n2,none,m\n3,total,f\n")[1]) == 3


@pytest.mark.parametrize(
    ("source", "needed", "text"),
    [
        (Source(file="a.csv"), ["rate"], "age,sex,rate\n0-9,f,0.1\n10+,f,0.3\nTotal,,0.2\n"),
        (Source(file="a.csv"), ["zone"], "zone,rent\nA,500\nB,700\nTotal,610\n"),
        (Parcels(file="a.csv", id="pin"), ["x", "y"], "pin,x,y,units\n7,1,1,4\n8,2,2,5\nTotal,,,9\n"),
    ],
)
def test_totals_under_rates_attributes_and_parcels(tmp_path, source, needed, text):
    assert Files(write(tmp_path, a_csv=text)).whole(source, needed).lines.tolist() == [2, 3]


def test_a_filter_may_still_name_the_total(tmp_path):
    more = ", filter = \"id != 'Total'\""
    assert len(read(tmp_path, "zone,f,m\nA,1,1\n", sample=PEOPLE + "Total,30,,104\n", more=more)[1]) == 3


@pytest.mark.parametrize(
    ("table", "keys"),
    [
        ("zone,Total,f,m\nA,200,60,90\n", 'by = "sex"'),
        ("zone,sex,count\nA,f,60\nA,m,90\nA,Total,200\n", 'by = "sex"'),
        ("zone,total,a,b,c\nA,200,60,90,50\n", 'by = "sex", columns = { a = "f", b = "m" }'),
        (
            "zone,B01001_001,B01001_002,B01001_003\nA,200,60,90\n",
            'by = "sex", columns = { B01001_002 = "f", B01001_003 = "m" }',
        ),
        ("zone,total,a,b\nA,200,60,90\n", 'cells = { a = "age < 9", b = "age >= 9" }'),
        ("zone,f,m\nA,30,40\nB,30,50\nTotal,100,100\n", 'by = "sex"'),
        ("zone,sex,count\nA,f,60\nA,m,90\nTotal,f,100\nTotal,m,100\n", 'by = "sex"'),
    ],
)
def test_cells_that_miss_the_files_own_total(tmp_path, table, keys):
    warnings = read(tmp_path, table, keys)[2]
    assert "add up to 150" in warnings and "is 200" in warnings


def test_a_reason_excuses_too_few_but_not_too_many(tmp_path):
    keys = 'by = "sex", where = "age > 9"'
    assert not read(tmp_path, "zone,Total,f,m\nA,200,60,90\n", keys)[2]
    assert "is 100" in read(tmp_path, "zone,Total,f,m\nA,100,60,90\n", keys)[2]
    assert np.isnan(read(tmp_path, "zone,Total,f,m\nA,200,60,x\n", keys)[0].totals).all()


def test_random_rounding_is_no_warning(tmp_path):
    assert not read(tmp_path, "zone,Total,f,m\nA,1005,500,500\nB,995,500,500\n")[2]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(1, 999), st.booleans()), min_size=3, max_size=3), st.booleans())
def test_a_total_bounds_suppressed_cells(tmp_path_factory, cells, long):
    counts, hidden = map(np.array, zip(*cells, strict=True))
    row = dict(zip(["0-9", "10-64", "65+"], np.where(hidden, "x", counts.astype(str)), strict=True), Total=counts.sum())
    frame = pd.DataFrame([{"zone": "A"} | row])
    frame = frame.melt("zone", var_name="age", value_name="count") if long else frame
    table = read(tmp_path_factory.mktemp("t"), frame, 'by = "age", fraction = 0.5')[0]
    assert table.totals.tolist() == [2 * counts.sum()]
    np.testing.assert_array_equal(table.counts[0], np.where(hidden & (hidden.sum() > 1), np.nan, 2 * counts))


def test_several_suppressed_cells_share_what_the_total_leaves(tmp_path):
    spec = '[persons]\nsample.file = "s.csv"\ntables = [{ file = "t.csv", by = "age" }]'
    ages = build(tmp_path, spec, s_csv=PEOPLE, t_csv="zone,Total,0-9,10-64,65+\nA,100,70,x,x\n").persons["age"]
    assert len(ages) == 100 and (ages > 9).sum() == 30


def test_the_limit_applies_to_inflated_counts(tmp_path):
    with pytest.raises(InputError, match="inflates it to 1,000,000,000, is over the limit"):
        read(tmp_path, "zone,f,m\nA,1000000,1\n", 'by = "sex", fraction = 0.001')


@pytest.mark.parametrize(
    ("table", "keys", "more", "amount"),
    [
        ("zone,f,m\nA,5,5\n", 'by = "sex", fraction = 0.1', "", "from 10 to 100"),
        ("zone,f,m\nA,5,5\n", 'by = "sex"', ', filter = "age > 9"', "1 of 3 records"),
        ("zone,f,m\nA,5,x\n", 'by = "sex"', "", "1 counts are blank or suppressed, of 2"),
        ("zone,f,m,Total\nA,5,x,12\n", 'by = "sex"', "", "add 7"),
        ("zone,f,m\nA,1.010,990\n", 'by = "sex"', "", "not as 1010"),
        ("zone,0-9,10-64\nA,5,5\n", 'by = "age"', "", "those 1 records"),
    ],
)
def test_a_large_change_is_a_warning_with_its_amount(tmp_path, table, keys, more, amount):
    assert amount in read(tmp_path, table, keys, more=more)[2]


def test_a_small_change_is_only_a_note(tmp_path):
    assert not read(tmp_path, "zone,f,m\nA,5,5\n", 'by = "sex", fraction = 0.995')[2]


def test_spellings_are_stored_as_the_commonest(tmp_path):
    sample = "id,sex,age\na,\uff26,18 - 24\nA,f,18-24\nb,f,18-24\nc,m,\n"
    records = read(tmp_path, "zone,f,m\nA,1,1\n", sample=sample, more=', id = "id"')[1]
    assert records["sex"].tolist() == list("fffm") and records["id"].tolist() == list("aAbc")
    assert list(records["age"].cat.categories) == ["18-24"] and records["age"].isna().sum() == 1


@pytest.mark.parametrize(
    ("keys", "more", "row"),
    [
        ('by = "tenure"', "", "B,rnet,4"),
        ('by = "tenure", where = "tenure != \'rnet\'"', "", ""),
        ('by = "tenure"', ", derive.x = \"tenure in ['own', 'rnet']\"", ""),
        ('by = "tenure"', ', recode.x = { from = "tenure", labels = { r = "rnet" }, otherwise = "o" }', ""),
    ],
)
def test_a_label_that_matches_nothing_gets_a_suggestion(tmp_path, keys, more, row):
    table = f"zone,tenure,count\nA,own,6\nA,rent,4\n{row}\n"
    assert "Did you mean 'rent'?" in read(tmp_path, table, keys, "tenure\nown\nrent\n", more)[2]


def test_a_slip_in_the_sample_gets_a_suggestion(tmp_path):
    assert "Did you mean 'rent'?" in read(tmp_path, "zone,rent\nA,6\n", 'by = "tenure"', "tenure\nrent\nrent.\n")[2]


def test_a_coded_header_is_a_band_only_for_a_column_of_numbers(tmp_path):
    assert read(tmp_path, "zone,m0to24,m25to99\nA,1,2\n", 'by = "age"')[0].cell_of.tolist() == [0, 1, 1]
    with pytest.raises(InputError, match="matches no value"):
        read(tmp_path, "zone,25-34\nA,1\n", 'by = "kind"', "kind\nm25to34\nf25to34\n")
