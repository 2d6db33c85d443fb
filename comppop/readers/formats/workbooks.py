"""Excel and OpenDocument workbooks."""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from comppop.errors import InputError, listing, suggest
from comppop.expressions import find_name, fold
from comppop.readers.formats.delimited import LOOK_AHEAD, header_row
from comppop.readers.formats.formulas import unusable_cells
from comppop.readers.sheet import UNCOMPUTED, Sheet, column_name, make_sheet
from comppop.spec.sources import Source


def is_workbook(content: bytes) -> bool:
    return content[:4] in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def cell_text(cell: object) -> str:
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() and abs(cell) < 2**62 else f"{cell:.15g}"
    return str(cell)


def read_workbook(content: bytes, path: Path, source: Source, needed: Sequence[str], notes: list[str]) -> Sheet:
    """The sheet named, or else the only one that has the needed columns."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = [find_name(source.sheet, book.sheet_names)] if source.sheet else book.sheet_names
        if names == [None]:
            raise InputError(f"there is no sheet '{source.sheet}'", suggest(str(source.sheet), book.sheet_names), path)
        sheets = {name: book.get_sheet_by_name(str(name)).to_python(skip_empty_area=False) for name in names}
    except CalamineError as error:
        raise InputError(
            f"cannot read it as a workbook ({error})", "Unpack it, or save it as .xlsx or CSV.", path
        ) from None
    texts = {
        name: [list(map(cell_text, row)) for row in rows]
        for name, rows in sheets.items()
        if any(any(c != "" for c in r) for r in rows)
    }
    tops = {name: header_row(rows[:LOOK_AHEAD], needed) for name, rows in texts.items()}
    tables = [name for name in texts if len(texts[name][0]) > 1] or list(texts)
    fitting = [name for name in tables if set(map(fold, needed)) <= set(map(fold, texts[name][tops[name]]))] or tables
    if len(fitting) != 1:
        problem = f"the sheets {listing(fitting)} could each be meant" if fitting else "the workbook is empty"
        raise InputError(problem, "Name one in 'sheet'." if fitting else "Add the data.", path)
    rows, top = texts[fitting[0]], tops[fitting[0]]
    for (row, column), text in unusable_cells(content, str(fitting[0])).items():
        if row == top and text == UNCOMPUTED:
            mend = "Open the workbook in a spreadsheet program and save it."
            raise InputError("a formula has no saved result", mend, path, "header")
        rows += [[] for _ in range(row + 1 - len(rows))]
        rows[row] += [""] * (column + 1 - len(rows[row]))
        rows[row][column] = text
    width = max(map(len, rows))
    header, *body = (row + [""] * (width - len(row)) for row in rows[top:])
    cells = [pa.array([row[n] for row in body], pa.string()) for n in range(width)]
    stored = {
        column_name(title, n): _stored_fractions(column)
        for n, (title, column) in enumerate(zip(header, zip(*sheets[fitting[0]][top:], strict=True), strict=False), 1)
    }
    lines = np.arange(top + 2, len(rows) + 1)
    return make_sheet(
        path, header, cells, lines, notes, decimal=source.decimal, separator="", unit="row", stored=stored
    )


def _stored_fractions(column: Sequence[object]) -> frozenset[str]:
    """The text of the cells that hold numbers with decimals, which no setting of the decimal mark changes."""
    return frozenset(cell_text(cell) for cell in column if isinstance(cell, float) and not cell.is_integer())
