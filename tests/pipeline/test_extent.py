"""Parents worked out from codes, and zones picked by a test."""

import pytest
from helpers import build, town_files

import comppop

FILES = {
    "s_csv": "sex\nf\nm\n",
    "t_csv": "GEOID,f,m\n010011,1,2\n010012,3,4\n010031,5,6\n",
    "c_csv": "county,count\n01001,10\n01003,11\n",
    "a_csv": "GEOID,urban\n010011,1\n010012,0\n010031,1\n",
}
COUNTY = 'lookup.parents.county = "prefix(GEOID, 5)"\n'
BY_COUNTY = '{ file = "c.csv", geography = "county", zone = "county" }'


def made(folder, geography, table="", **files):
    level = f'[persons]\nsample.file = "s.csv"\ntables = [{{ file = "t.csv", by = "sex" }}, {table}]'
    return build(folder, f'[geography]\nzone = "GEOID"\n{geography}\n{level}', **FILES | files)


def test_select_cuts_the_tables_of_zones_and_parents(tmp_path):
    city = made(tmp_path, COUNTY + "select = \"county == '01001'\"", BY_COUNTY)
    assert city.zones[["zone", "county"]].to_numpy().tolist() == [["010011", "01001"], ["010012", "01001"]]
    assert len(city.persons) == 10
    assert comppop.check(tmp_path / "spec.toml")["problem"].str.contains("picks 2 of 3 zones").any()


def test_select_reads_attributes_and_never_splits_a_counted_area(tmp_path):
    geography = COUNTY + 'attributes.file = "a.csv"\nselect = "urban == 1"'
    assert len(made(tmp_path, geography).persons) == 14
    with pytest.raises(comppop.InputError, match="whole of the county '01001'"):
        made(tmp_path, geography, BY_COUNTY)
    with pytest.raises(comppop.InputError, match=r"no zone has.*county is like '01001'"):
        made(tmp_path, COUNTY + "select = \"county == '1001'\"")


def test_a_lookup_of_coarser_areas_with_its_code_in_parts(tmp_path):
    lookup = """[geography.lookup]
    file = "l.csv"
    zone = "concat(ST, CO)"
    match = "prefix(zone, 5)"
    parents = { puma = "Area (2020)", state = "pad(ST, 3)", own = "substring(zone, 6, 1)" }"""
    city = made(tmp_path, lookup, l_csv="ST,CO,Area (2020)\n01,003,007\n01,001,008\n02,001,009\n")
    expected = [["008", "001", "1"], ["008", "001", "2"], ["007", "001", "1"]]
    assert city.zones[["puma", "state", "own"]].to_numpy().tolist() == expected


def test_parcels_in_other_zones_are_left_out_without_a_warning(tmp_path):
    spec = """
    geography.select = "zone == 'B'"
    households = { sample.file = "s.csv", tables = [{ file = "t.csv", by = "sex" }] }
    stock.parcels = { file = "p.csv", id = "id", zone = "zone", dwellings = "units", rules = "by-dwelling-count.toml" }
    """
    parcels = "id,zone,units\n1,A,3\n2,B,4\n3,B,3\n"
    city = build(tmp_path, spec, s_csv=FILES["s_csv"], t_csv="zone,f,m\nA,1,2\nB,3,4\n", p_csv=parcels)
    assert set(city.buildings["parcel_id"].astype(str)) == {"2", "3"}
    found = comppop.check(tmp_path / "spec.toml")
    assert found[found["problem"].str.contains("parcels")]["severity"].tolist() == ["note"]


def test_a_rule_cuts_codes_of_one_role_only(tmp_path):
    files = town_files(2, 20)
    spec = files.pop("spec_toml").replace("persons-into-households.toml", "r.toml")
    rules = 'extends = "persons-into-households.toml"\n[[rule]]\nname = "codes"\nrequire = "{}"\n'
    city = build(tmp_path, spec, r_toml=rules.format("prefix(head.relation, 1) != prefix(group.tenure, 1)"), **files)
    assert len(city.households) == 40
    with pytest.raises(comppop.InputError, match="only the columns of one role"):
        build(tmp_path, spec, r_toml=rules.format("'x' == concat(head.sex, group.tenure)"), **files)
