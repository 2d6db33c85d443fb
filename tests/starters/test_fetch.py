"""Downloads, from a server of our own on loopback. Every figure that it serves is made up."""

import hashlib
import io
import json
import re
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from helpers import run, write

import comppop
from comppop.starters.fetching import downloads, us


def zipped(name):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr(zipfile.ZipInfo(name), "a,b\n" * 50)
    return content.getvalue()


FILES = {
    "/programs-surveys/acs/data/pums/2023/5-Year/csv_hvt.zip": zipped("psam_h50.csv"),
    "/programs-surveys/acs/data/pums/2023/5-Year/csv_pvt.zip": zipped("psam_p50.csv"),
    "/geo/tiger/GENZ2023/shp/cb_2023_50_tract_500k.zip": zipped("cb_2023_50_tract_500k.shp"),
    "/geo/docs/maps-data/data/rel2020/2020_Census_Tract_to_2020_PUMA.txt": b"\xef\xbb\xbfSTATEFP,COUNTYFP,TRACTCE,PUMA5CE\r\n50,001,960100,00400\r\n",
}
QUERY = r"/data/2023/acs/acs5\?get=group\((\w+)\)&for=tract:\*&in=state:50(%20county:001)?(&key=\w+)?"
FAULTS = {
    "busy": lambda body: (503, b"", 0),
    "dropped": lambda body: (200, body[:30], len(body)),
    "short": lambda body: (200, body[:-5], len(body) - 5),
    "page": lambda body: (200, b"\n<html>Down for repairs</html>", 30),
    "key": lambda body: (200, b"<h1>Invalid Key</h1>", 20),
    "empty": lambda body: (204, b"", 0),
    "absent": lambda body: (404, b"", 0),
}


class Bureau(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        body = FILES.get(self.path, b"")
        if table := re.fullmatch(QUERY, self.path):
            rows = [[f"{table[1]}_001E", "state", "county", "tract"], ["7", "50", "001", "960100"]]
            body = json.dumps(rows).encode()
        status, length = 200 if body else 404, len(body)
        for part, faults in self.server.faults.items():
            if part in self.path and faults:
                status, body, length = FAULTS[faults.pop()](body)
        self.send_response(status)
        self.send_header("Content-Length", str(length))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def server(tmp_path, monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Bureau) as own:
        own.asked, own.faults, own.address = [], {}, f"http://127.0.0.1:{own.server_port}"
        for name, value in {
            "COMPPOP_MIRROR": own.address,
            "COMPPOP_CACHE": tmp_path / "cache",
            "no_proxy": "*",
        }.items():
            monkeypatch.setenv(name, str(value))
        monkeypatch.setenv("CENSUS_API_KEY", "private")
        monkeypatch.setattr(downloads, "_PAUSES", (0, 0))
        threading.Thread(target=own.serve_forever, args=(0.01,), daemon=True).start()
        yield own
        own.shutdown()


@pytest.fixture
def fetch(server, tmp_path):
    return lambda **more: comppop.fetch(
        "us", tmp_path / "out", **{"state": "VT", "year": 2023, "mirror": server.address} | more
    )


def test_the_command_records_addresses_and_hashes_and_keeps_a_cache(server, tmp_path, fetch):
    command = "fetch us --state vermont --county 50001 --year 2023 --out out --key secret --mirror"
    said = run(*command.split(), server.address, cwd=tmp_path)
    text = (tmp_path / "out/manifest.json").read_text()
    record = json.loads(text)["downloads"]
    assert "Downloading csv_pvt.zip" in said
    assert len(record) == len(server.asked) == len(us.TABLES) + 4
    assert all(
        hashlib.sha256((tmp_path / "out" / n).read_bytes()).hexdigest() == r["sha256"] for n, r in record.items()
    )
    assert [server.address + path.removesuffix("&key=secret") for path in server.asked] == [
        r["address"] for r in record.values()
    ]
    assert "secret" not in text + said
    assert sum("secret" in path for path in server.asked) == len(us.TABLES)
    next((tmp_path / "cache").glob("*csv_hvt.zip")).write_bytes(b"PK damaged")
    assert fetch(county=1).notes[-1].startswith("1 files were downloaded")
    assert fetch(county=1, refresh=True).notes[-1].endswith("0 came from the cache.")
    assert not any("private" in path for path in server.asked)


@pytest.mark.parametrize("part", ["B19001", "csv_pvt", "PUMA"])
@pytest.mark.parametrize("fault", ["busy", "dropped", "short", "page"])
def test_a_bad_reply_is_tried_again_and_never_kept(server, tmp_path, fetch, part, fault):
    server.faults[part] = [fault] * 5
    with pytest.raises(comppop.ComppopError, match="each of 3 tries") as caught:
        fetch(key="secret")
    assert "secret" not in str(caught.value)
    assert not (tmp_path / "out").exists()
    assert not list((tmp_path / "cache").glob(f"*{part}*"))
    assert (fetch().path / "csv_pvt.zip").read_bytes() == zipped("psam_p50.csv")
    assert sum("B01001" in path for path in server.asked) == 1


@pytest.mark.parametrize(
    ("fault", "words"), [("key", "asks for a key"), ("empty", "county 001"), ("absent", "released")]
)
def test_a_refusal_is_explained_at_once(server, fetch, fault, words):
    server.faults["B01001"] = [fault]
    with pytest.raises(comppop.InputError, match=words):
        fetch(county="001")
    assert len(server.asked) == 1


@pytest.mark.parametrize("wrong", [{"state": "Vermnt"}, {"county": "10001"}, {"county": "Addison"}, {"year": 23}])
def test_a_bad_request_is_never_sent(server, fetch, wrong):
    with pytest.raises(comppop.InputError):
        fetch(**wrong)
    assert not server.asked


def test_a_folder_of_other_files_is_left_alone(server, tmp_path, fetch):
    write(tmp_path / "out", mine_csv="a\n1\n")
    with pytest.raises(comppop.InputError, match="did not write"):
        fetch()
    assert not server.asked


@pytest.mark.parametrize(("state", "year", "census"), [("VT", 2019, 2010), ("VT", 2021, None), ("CT", 2023, None)])
def test_pumas_are_fetched_only_where_they_match_the_tracts(server, state, year, census):
    items, notes = us.downloads(state, None, year, server.address)
    assert [int(item.name[:4]) for item in items if "PUMA" in item.name] == [census] * bool(census)
    assert bool(notes) != bool(census)
