from helpers import run, write

import comppop

SPEC = """
geography.lookup = { file = "lookup.csv", parents.ward = "ward" }
[households]
sample = { file = "h.csv", id = "id", weight = "w" }
members = { file = "p.csv", household = "id" }
tables = [{ file = "tenure.csv" }, { file = "rooms.csv", by = "rooms" }, { file = "n.csv" }, { file = "short.csv", by = "rooms" }, { file = "bands.csv", by = "rooms" }]
"""
FILES = {
    "spec_toml": SPEC,
    "lookup_csv": "zone,ward\n1,A\n2,A\n2,B\n",
    "h_csv": "id,w,tenure,rooms\na,1,owned,2\na,1,owned,2\nb,-1,rented,6\nc,1,rented,6\n",
    "p_csv": "id,age\na,30\nb,40\nz,9\n",
    "tenure_csv": "zone,tenure,count\n1,ownd,5\n2,rented,5\n",
    "rooms_csv": "zone,1-2,5-6,7+\n1,3,2,1\n2,-3,2,0\n",
    "n_csv": "zone,count\n1,9\n2,5\n",
    "short_csv": "zone,1+\n1,9\n",
    "bands_csv": "zone,1-3,3-9\n1,3,3\n2,3,2\n",
}


def test_every_problem_is_listed_at_once_with_file_place_and_mend(tmp_path):
    findings = comppop.check(write(tmp_path, **FILES) / "spec.toml").query("severity != 'note'")
    text = "\n".join(f"{row.file} {row.place}: {row.problem} {row.mend}" for row in findings.itertuples())
    for expected in (
        "h.csv line 3, column 'id': the id 'a' is also on line 2",
        "h.csv line 4, column 'w': this weight is missing or negative",
        "have no member in p.csv",
        "p.csv line 4, column 'id': 1 members have no household",
        "lookup.csv line 4, column 'ward': zone '2' is in both",
        "'ownd' matches no value of 'tenure' in the sample Did you mean 'owned'",
        "rooms.csv line 3, column '1-2': the count -3 is negative",
        "short.csv table 'short': it has no row for the zone '2'",
        "cell '7+': no sample record reaches",
        "missing between '1-2' and '5-6'",
        "'1-3' and '3-9' overlap",
        "n.csv zone '1': the totals of 'n' and 'rooms' disagree",
    ):
        assert expected in text
    # A reader's warning says where it is in its own words.
    assert findings.query("severity == 'error' or file != ''")[["file", "place", "mend"]].map(len).all(axis=None)
    assert "Errors: 8" in run("check", tmp_path / "spec.toml", code=2)


def test_a_sound_spec_is_ready(town_folder):
    assert "Ready to build" in run("check", town_folder / "spec.toml")
