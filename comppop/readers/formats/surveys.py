"""SPSS and Stata surveys."""

import tempfile
from pathlib import Path

import pyarrow as pa

from comppop.errors import InputError
from comppop.readers.formats.workbooks import cell_text
from comppop.readers.sheet import Sheet, table_sheet
from comppop.spec.sources import Source


def is_survey(content: bytes, path: Path) -> bool:
    return content[:4] in (b"$FL2", b"$FL3") or content[:11] == b"<stata_dta>" or ".dta" in path.suffixes


def read_survey(content: bytes, path: Path, source: Source, notes: list[str]) -> Sheet:
    """Values are the codes, or their labels if the source asks. Those declared missing are missing."""
    import pyreadstat

    read = pyreadstat.read_sav if content[:3] == b"$FL" else pyreadstat.read_dta
    with tempfile.TemporaryDirectory() as folder:
        (unpacked := Path(folder) / "survey").write_bytes(content)
        try:
            frame, meta = read(str(unpacked), encoding=source.encoding)
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeDecodeError) as error:
            raise InputError(f"cannot read this survey ({error})", "Save it again, or set 'encoding'.", path) from None
    for name, labels in meta.variable_value_labels.items() if source.value_labels else ():
        frame[name] = frame[name].map(
            lambda value, labels=labels: labels.get(value, cell_text(value)), na_action="ignore"
        )
    return table_sheet(path, pa.Table.from_pandas(frame, preserve_index=False), source.decimal, notes)
