"""The one way in for users' files. It keeps each file's hash, and notes on what it had to assume."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from comppop.errors import InputError
from comppop.io import delimited
from comppop.io.sheet import Sheet, make_sheet
from comppop.io.text import decode, read_bytes
from comppop.spec.sources import Source


@dataclass
class Files:
    root: Path
    notes: list[str] = field(default_factory=list)
    hashes: dict[str, str] = field(default_factory=dict)

    def path(self, name: str) -> Path:
        return self.root / Path(name.replace("\\", "/"))

    def record(self, name: str, path: Path) -> None:
        """Keep the hash of an input under the name that the spec gives it."""
        with path.open("rb") as file:
            self.hashes[name] = hashlib.file_digest(file, "sha256").hexdigest()

    def sheet(self, source: Source, needed: Sequence[str] = ()) -> Sheet:
        """Read a file of rows. The `needed` columns help to find its header."""
        path = self.path(source.file)
        content = read_bytes(path)
        self.record(source.file, path)
        if content[:4] == b"PAR1":
            return self._parquet(content, path)
        text = decode(content, path, source.encoding, self.notes)
        header, cells, lines, separator = delimited.split(text, path, needed)
        return replace(make_sheet(path, header, cells, lines, self.notes), decimal=source.decimal, separator=separator)

    def _parquet(self, content: bytes, path: Path) -> Sheet:
        try:
            table = pq.ParquetFile(pa.BufferReader(content)).read()
            cells = [column.combine_chunks().cast(pa.string()) for column in table.columns]
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"cannot read this Parquet file ({error})", "Save it with plain columns.", path) from None
        return replace(make_sheet(path, table.column_names, cells, np.arange(len(table)) + 1, self.notes), decimal=".")
