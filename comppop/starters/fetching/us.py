"""The US Census Bureau's addresses, and what a whole reply from each looks like.

docs/how-to/fetch-us-census-files.md gives the sources.
"""

import json
import re
import zipfile
import zlib
from functools import partial
from pathlib import Path

from comppop.errors import InputError, suggest
from comppop.starters.fetching.downloads import Download

# The tables that the recipe prefers. The last two have had their present lines since 2019.
TABLES = (
    *("B01001", "B03002", "B11001", "B11016", "B19001", "B23025", "B25002", "B25004", "B25007", "B25024", "B25032"),
    *("B26001", "B09019", "B11012"),
)

_FILES, _API = "https://www2.census.gov", "https://api.census.gov"
_FIRST_YEAR = 2014
_STATES = (
    "01 AL Alabama, 02 AK Alaska, 04 AZ Arizona, 05 AR Arkansas, 06 CA California, 08 CO Colorado, 09 CT Connecticut, "
    "10 DE Delaware, 11 DC District of Columbia, 12 FL Florida, 13 GA Georgia, 15 HI Hawaii, 16 ID Idaho, "
    "17 IL Illinois, 18 IN Indiana, 19 IA Iowa, 20 KS Kansas, 21 KY Kentucky, 22 LA Louisiana, 23 ME Maine, "
    "24 MD Maryland, 25 MA Massachusetts, 26 MI Michigan, 27 MN Minnesota, 28 MS Mississippi, 29 MO Missouri, "
    "30 MT Montana, 31 NE Nebraska, 32 NV Nevada, 33 NH New Hampshire, 34 NJ New Jersey, 35 NM New Mexico, "
    "36 NY New York, 37 NC North Carolina, 38 ND North Dakota, 39 OH Ohio, 40 OK Oklahoma, 41 OR Oregon, "
    "42 PA Pennsylvania, 44 RI Rhode Island, 45 SC South Carolina, 46 SD South Dakota, 47 TN Tennessee, 48 TX Texas, "
    "49 UT Utah, 50 VT Vermont, 51 VA Virginia, 53 WA Washington, 54 WV West Virginia, 55 WI Wisconsin, "
    "56 WY Wyoming, 72 PR Puerto Rico"
)


def downloads(state: str, county: str | None, year: int, mirror: str | None) -> tuple[list[Download], list[str]]:
    """The files for the five-year ACS that ends in `year`, and notes. Tables come first, as they test the request."""
    fips, postal = _state(state)
    if not _FIRST_YEAR <= year <= 9999:
        raise InputError(
            f"the year {year} cannot be fetched", f"Give the last year of a five-year ACS, from {_FIRST_YEAR}."
        )
    county = None if county is None else _county(county, fips)
    files, api = mirror or _FILES, mirror or _API
    within = f"state:{fips}" + (f"%20county:{county}" if county else "")
    unreleased = f"Check that the five-year ACS for {year} has been released"
    items = [
        Download(
            f"acs5_{year}_{table}.json",
            f"{api}/data/{year}/acs/acs5?get=group({table})&for=tract:*&in={within}",
            partial(_table_fault, table, fips, county),
            unreleased + (f", and that {postal} then had a county {county}." if county else "."),
            keyed=True,
        )
        for table in (TABLES if year >= 2019 else TABLES[:-2])
    ]
    pums = f"{files}/programs-surveys/acs/data/pums/{year}/5-Year"
    archives = [(pums, f"csv_{kind}{postal.lower()}.zip", ".csv") for kind in "hp"]
    archives.append((f"{files}/geo/tiger/GENZ{year}/shp", f"cb_{year}_{fips}_tract_500k.zip", ".shp"))
    for folder, name, suffix in archives:
        items.append(Download(name, f"{folder}/{name}", partial(_zip_fault, suffix), f"{unreleased} in full."))
    if reason := _why_no_pumas(fips, year):
        return items, [f"No tract-to-PUMA file was fetched, because {reason}. Each tract will draw on the whole state."]
    census, folder = (2020, "rel2020") if year >= 2020 else (2010, "rel")
    name = f"{census}_Census_Tract_to_{census}_PUMA.txt"
    address = f"{files}/geo/docs/maps-data/data/{folder}/{name}"
    return [*items, Download(name, address, partial(_relationship_fault, fips), "The file may have been moved.")], []


def _state(state: str) -> tuple[str, str]:
    states = [entry.split(" ", 2) for entry in _STATES.split(", ")]
    for fips, postal, name in states:
        if state.strip().zfill(2).casefold() in (fips, postal.casefold(), name.casefold()):
            return fips, postal
    choices = [entry[1 if len(state) <= 2 else 2] for entry in states]
    raise InputError(
        f"there is no state '{state}'", f"Give its name, postal code or FIPS code. {suggest(state, choices)}"
    )


def _county(county: str, state: str) -> str:
    if not re.fullmatch("[0-9]{1,5}", county):
        raise InputError(f"'{county}' is not a county's FIPS code", f"Give its digits, as in 001 or {state}001.")
    if len(county) > 3 and county.zfill(5)[:2] != state:
        raise InputError(f"the county {county} is not in the state {state}", "Mend --state or --county.")
    return county.zfill(3)[-3:]


def _why_no_pumas(state: str, year: int) -> str | None:
    if year < 2016:
        return "this sample mixes the PUMAs of 2000 and 2010"
    if year in (2020, 2021):
        return "this release has the tracts of 2020 and the PUMAs of 2010"
    if state == "09" and year >= 2022:
        return "Connecticut's tract codes have planning regions in place of that file's counties"
    return None


def _table_fault(table: str, state: str, county: str | None, path: Path) -> str | None:
    """A reply is a list of rows, of which the first is the header."""
    try:
        rows = json.loads(path.read_bytes())
    except ValueError:
        return "the reply is not whole JSON"
    if (
        not isinstance(rows, list)
        or len(rows) < 2
        or any(not isinstance(r, list) or len(r) != len(rows[0]) for r in rows)
    ):
        return "the reply is not a table"
    if any(name not in rows[0] for name in (f"{table}_001E", "state", "county", "tract")):
        return f"the reply is not table {table} by tract"
    asked = {rows[0].index(name): code for name, code in (("state", state), ("county", county)) if code}
    return (
        "the reply is for another area"
        if any(row[n] != code for row in rows[1:] for n, code in asked.items())
        else None
    )


def _zip_fault(suffix: str, path: Path) -> str | None:
    try:
        with zipfile.ZipFile(path) as archive:
            if not any(name.lower().endswith(suffix) for name in archive.namelist()):
                return f"the archive holds no {suffix} file"
            return "the archive is damaged" if archive.testzip() else None
    except (zipfile.BadZipFile, zlib.error, EOFError):
        return "the archive is damaged or cut short"
    except NotImplementedError:
        return "the archive is packed in a way that cannot be read"


def _relationship_fault(state: str, path: Path) -> str | None:
    header, *rows = path.read_bytes().decode("utf-8-sig", "replace").split() or [""]
    if header != "STATEFP,COUNTYFP,TRACTCE,PUMA5CE":
        return "the file does not list tracts and PUMAs"
    if not all(re.fullmatch(r"\d\d,\d{3},\d{6},\d{5}", row) for row in rows):
        return "the file is damaged or cut short"
    return None if any(row.startswith(state) for row in rows) else f"the file has no tract of the state {state}"
