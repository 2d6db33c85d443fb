"""The one way in for users' files. It keeps each file's hash, and notes on what it had to assume."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from comppop.errors import Faults, InputError, located
from comppop.expressions import evaluate_mask, names, parse
from comppop.io import delimited
from comppop.io.sheet import Sheet, make_sheet, table_sheet
from comppop.io.surveys import is_survey, read_survey
from comppop.io.text import decode, read_bytes
from comppop.io.total_rows import without_summaries
from comppop.io.workbooks import is_workbook, read_workbook
from comppop.spec.sources import Records, Source, Table


@dataclass
class Files:
    root: Path
    notes: list[str] = field(default_factory=list)
    hashes: dict[str, str] = field(default_factory=dict)
    faults: Faults | None = None

    def complain(self, error: InputError) -> None:
        """Raise a fault or, if faults are being collected, keep it so that reading can go on and find the rest."""
        if self.faults is None:
            raise error
        self.faults.errors.append(error)

    def path(self, name: str) -> Path:
        return self.root / Path(name.replace("\\", "/"))

    def record(self, name: str, path: Path) -> None:
        """Keep the hash of an input under the name that the spec gives it."""
        with path.open("rb") as file:
            self.hashes[name] = hashlib.file_digest(file, "sha256").hexdigest()

    def whole(self, source: Source, needed: Sequence[str] = ()) -> Sheet:
        """Read a file of rows, without applying `select`. Only a census table keeps its rows of totals."""
        sheet = self._read(source, needed)
        if isinstance(source, Table):
            return sheet
        tests = f"{source.select} {getattr(source, 'filter', '')}"
        keys = [*needed, getattr(source, "id", None) or "id"]
        return without_summaries(sheet, keys, tests, self.notes, isinstance(source, Records) or hasattr(source, "id"))

    def sheet(self, source: Source, needed: Sequence[str] = ()) -> Sheet:
        """Read the selected rows of a file. The `needed` columns help to find its header."""
        sheet = self.whole(source, needed)
        if source.select is None:
            return sheet
        tree = parse(source.select)
        with located(sheet.path, "select"):
            frame = pd.DataFrame({n.name: sheet.typed(n.name) for n in names(tree)}, range(len(sheet)))
            if not (kept := evaluate_mask(tree, frame)).any():
                raise InputError(f"no row has {source.select}", "Mend it.")
        return sheet.rows(kept)

    def _read(self, source: Source, needed: Sequence[str]) -> Sheet:
        path = self.path(source.file)
        content = read_bytes(path)
        self.record(source.file, path)
        if content[:4] == b"PAR1":
            try:
                table = pq.ParquetFile(pa.BufferReader(content)).read()
                return table_sheet(path, table, source.decimal, self.notes)
            except (pa.ArrowException, OSError) as error:
                raise InputError(f"cannot read this Parquet file ({error})", "Save it again.", path) from None
        if is_workbook(content):
            return read_workbook(content, path, source, needed, self.notes)
        if is_survey(content, path):
            return read_survey(content, path, source, self.notes)
        text = decode(content, path, source.encoding, self.notes)
        header, cells, lines, separator = delimited.split(text, path, needed)
        return make_sheet(path, header, cells, lines, self.notes, decimal=source.decimal, separator=separator)
