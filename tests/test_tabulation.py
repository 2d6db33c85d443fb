import geopandas
import pandas as pd
import pytest
import shapely
from helpers import run, write

import comppop
from comppop import InputError


def test_across_levels_against_pandas(town):
    joined = town.persons.merge(town.households, on="household_id").query("age >= 16")
    table = town.tabulate("persons", ["household.tenure", "sex"], where="age >= 16", mean="income")
    assert list(table["count"]) == list(joined.groupby(["tenure", "sex"]).size())
    assert list(table["mean"]) == pytest.approx(list(joined.groupby(["tenure", "sex"])["income"].mean()))


def test_a_share_of_households_by_ward(town):
    members = (town.persons["employment"] == "employed").groupby(town.persons["household_id"]).agg(["size", "sum"])
    passed = ((members["size"] >= 3) & (members["sum"] == 0)).to_numpy()
    ward = town.households["zone"].map(town.zones.set_index("zone")["ward"])
    table = town.tabulate(
        "households", geography="ward", share="count(members) >= 3 and not any(members.employment == 'employed')"
    )
    assert list(table["share"]) == pytest.approx(list(pd.Series(passed).groupby(ward).mean()))


def test_nobody_falls_out(town):
    table = town.tabulate("dwellings", "rent", bands={"rent": ["0-600"]})
    assert list(table["rent"]) == ["0-600", "(no band)", "(missing)"]
    assert table["count"].sum() == len(town.dwellings)


def test_a_lookup_that_splits_zones(town, tmp_path):
    write(
        tmp_path, a_csv="zone,district,weight\n01,=1+1,1\n02,=1+1,0.5\n02,b,0.5\n", b_csv="zone,district\n01,a\n01,b\n"
    )
    table = town.tabulate("households", geography="district", areas=tmp_path / "a.csv")
    assert dict(table.to_numpy()) == {"=1+1": 225, "b": 75, "(outside)": 300}
    with pytest.raises(InputError, match="zone '01'"):
        town.tabulate(geography="district", areas=tmp_path / "b.csv")


def test_polygons_over_buildings(demo_folder, tmp_path):
    city = comppop.load(demo_folder)
    middle = city.buildings["x"].median() + 0.5
    west = shapely.segmentize(shapely.box(5e5, 47e5, middle, 49e5), 50)
    geopandas.GeoDataFrame({"side": ["west"]}, geometry=[west], crs=26917).to_crs(4326).to_file(tmp_path / "a.gpkg")
    run("tabulate", demo_folder, "--areas", tmp_path / "a.gpkg", "--geography", "side", "--out", tmp_path / "t.csv")
    counted = dict(pd.read_csv(tmp_path / "t.csv").to_numpy())
    assert (
        counted["west"] == city.tabulate(where=f"building.x < {middle}")["count"][0] == 457_325 - counted["(outside)"]
    )
