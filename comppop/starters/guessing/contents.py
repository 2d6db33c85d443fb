"""Open every file in a folder, and say what each is."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from comppop.errors import InputError
from comppop.readers.files import Files
from comppop.readers.sheet import Sheet
from comppop.readers.spatial import is_spatial, read_features
from comppop.spec.sources import Source, Table
from comppop.starters.guessing.samples import Pair, Records, pair_of
from comppop.starters.guessing.tables import Guess, guess_table

_LABELLED = (".sav", ".zsav", ".dta")
_READ = {
    ".csv",
    ".tsv",
    ".txt",
    ".dat",
    ".gz",
    ".zip",
    ".json",
    ".dbf",
    ".xlsx",
    ".xls",
    ".ods",
    ".parquet",
    *_LABELLED,
}
_ABOUT = re.compile(r"metadata|table.notes|dictionary|codebook", re.IGNORECASE)
_MICRODATA = re.compile(r"house|hh|home|person|people|member|indiv|^(csv_|psam_|ss\d\d)[hp]", re.IGNORECASE)


@dataclass
class Survey:
    """`sheets` are the files of rows, `layers` the fields of those with shapes, and `unused` has a reason for each."""

    sample: Records
    pair: Pair | None = None
    sheets: dict[Path, Sheet] = field(default_factory=dict)
    layers: dict[Path, Sheet] = field(default_factory=dict)
    guesses: dict[Path, Guess] = field(default_factory=dict)
    unused: dict[Path, str] = field(default_factory=dict)


def survey(sample: Path, folder: Path, out: Path, paired: bool) -> Survey:
    files = Files(Path())
    found = Survey(_records(files, sample))
    for path in _listed(folder, sample, out):
        try:
            _open(files, path, found)
        except InputError as error:
            found.unused[path] = _reason(error)
    if paired:
        found.pair = pair_of(found.sample, [*map(Records, found.sheets.values()), *_beside(files, sample, found)])
    _guess_tables(files, found)
    pair = found.pair
    if pair and pair.members is found.sample and not any(g.is_usable and not g.members for g in found.guesses.values()):
        counted = any(guess.is_usable for guess in found.guesses.values())
        if counted:
            found.pair = None
            _guess_tables(files, found)
            found.guesses.pop(pair.households.sheet.path, None)
            found.unused[pair.households.sheet.path] = "it has the sample's households, but no table counts households"
    return found


def _listed(folder: Path, sample: Path, out: Path) -> list[Path]:
    """Without the sample, the spec, hidden files and the side files of a shapefile."""
    return [
        path
        for path in sorted(folder.rglob("*"))
        if path.is_file() and path.resolve() not in (sample.resolve(), out.resolve())
        if not any(part[0] in ".~" for part in path.relative_to(folder).parts)
        if path.suffix == ".shp" or path.suffix == ".csv" or not path.with_suffix(".shp").exists()
    ]


def _records(files: Files, path: Path) -> Records:
    labelled = path.suffix.lower() in _LABELLED
    return Records(files.sheet(Source(file=str(path), value_labels=labelled)), labelled)


def _open(files: Files, path: Path, found: Survey) -> None:
    if is_spatial(path):
        found.layers[path] = read_features(files, str(path), None).sheet
    elif path.suffix.lower() not in _READ:
        found.unused[path] = "it is not a kind of file that holds a table"
    elif _ABOUT.search(path.name):
        found.unused[path] = "by its name, it describes other files"
    elif path.suffix.lower() not in _LABELLED:
        found.sheets[path] = files.sheet(Table.model_validate({"file": str(path)}))
    else:
        found.unused[path] = "it is a survey file, not a table"


def _beside(files: Files, sample: Path, found: Survey) -> list[Records]:
    """Files next to the sample that are of its type, and named like microdata."""
    opened, others = {path.resolve() for path in (sample, *found.sheets)}, []
    for path in sorted(sample.parent.iterdir()) if sample.parent.is_dir() else ():
        if path.suffix == sample.suffix and _MICRODATA.search(path.name) and path.resolve() not in opened:
            try:
                others.append(_records(files, path))
            except InputError as error:
                found.unused[path] = _reason(error)
    return others


def _guess_tables(files: Files, found: Survey) -> None:
    pair, found.guesses = found.pair, {}
    records, members = (pair.households, pair.members) if pair else (found.sample, None)
    for taken in filter(None, (records, members)):
        found.unused.pop(taken.sheet.path, None)
    for path, sheet in found.sheets.items():
        if sheet is not records.sheet and not (members and sheet is members.sheet):
            try:
                found.guesses[path] = guess_table(
                    files, sheet, records.attributes, members.attributes if members else None
                )
            except InputError as error:
                found.unused[path] = _reason(error)


def _reason(error: InputError) -> str:
    return str(InputError(error.problem, error.mend, "", error.place)).rstrip(".")
