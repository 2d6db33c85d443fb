"""Split delimited text into named columns of text: find the separator, the header and the footnotes."""

import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path
from statistics import median_high

import numpy as np
import pyarrow as pa
import pyarrow.csv

from comppop.errors import InputError
from comppop.expressions import fold

_SEPARATORS = ",;\t|"
LOOK_AHEAD = 200


def header_row(rows: Sequence[Sequence[str]], needed: Sequence[str]) -> int:
    """The first row that has the needed columns or, failing that, is as full as the rows of data."""
    filled = [{fold(cell) for cell in row} - {""} for row in rows]
    wanted = {fold(name) for name in needed}
    widths = [sum(bool(cell.strip()) for cell in row) for row in rows]
    usual = median_high([width for width in widths if width > 1] or [1])
    with_names = (n for n, cells in enumerate(filled) if wanted and wanted <= cells)
    return next(with_names, next((n for n, width in enumerate(widths) if width >= max(usual - 1, min(usual, 2))), 0))


def is_footnote(text: str) -> bool:
    """Whether a lone cell under the data reads as a remark rather than as a code."""
    sentence = len(text.split()) > 5 or (len(text.split()) > 2 and re.search(r"[:\d]|\.$", text))
    return bool(sentence or re.match(r"\s*([*#©(\[]|(sources?|notes?)\b)", text, re.IGNORECASE))


def without_comments(text: str, mark: str) -> str:
    """Each line up to a mark that is outside quotes. The lines keep their numbers."""
    if mark not in text:
        return text
    return re.sub(rf'((?<![^\n,;\t|])"[^"]*(?:""[^"]*)*")|{re.escape(mark)}[^\n]*', r"\1", text)


def _rows(lines: list[str], separator: str) -> list[tuple[int, list[str]]]:
    """The rows in the lines, each with the number of lines read up to its end."""
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    try:
        return [(reader.line_num, row) for row in reader]
    except csv.Error:
        return []


def _separator(lines: list[str], needed: Sequence[str]) -> str:
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0]):
        return declared[1]

    def merit(separator: str) -> tuple[bool, int, int]:
        rows = [row for _, row in _rows(lines, separator)] or [[]]
        header = rows[header_row(rows, needed)]
        named = {fold(name) for name in needed} <= {fold(cell) for cell in header}
        return named, sum(len(row) == len(header) > 1 for row in rows), len(header)

    return max(_SEPARATORS, key=merit)


def split(text: str, path: Path, needed: Sequence[str]) -> tuple[list[str], list[pa.Array], np.ndarray, str]:
    """The header, the columns under it, the line of each row, and the separator."""
    if not text.strip():
        raise InputError("the file is empty", "Give it a header and rows.", path)
    lines = text.split("\n", LOOK_AHEAD)[:LOOK_AHEAD]
    separator = _separator(lines, needed)
    rows = _rows(lines, separator)
    if not rows:
        raise InputError("its first lines cannot be read as a table", "Save it as CSV.", path)
    skipped, header = rows[header_row([row for _, row in rows], needed)]
    body = "".join(text.split("\n", skipped)[skipped:])
    columns = None if f'{separator} "' in body else _split_regular(body, separator, len(header))
    if columns is not None:
        return header, columns, np.arange(len(columns[0])) + skipped + 1, separator
    return header, *_split_any(body, separator, header, path, skipped), separator


def _split_regular(body: str, separator: str, width: int) -> list[pa.Array] | None:
    """The quick way, for a file with one full row on every line."""
    names = [str(n) for n in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body.encode()),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    one_a_line = len(table) == body.count("\n") + (not body.endswith("\n"))
    return [column.combine_chunks() for column in table.columns] if one_a_line else None


def _split_any(
    body: str, separator: str, header: list[str], path: Path, skipped: int
) -> tuple[list[pa.Array], np.ndarray]:
    reader = csv.reader(io.StringIO(body), delimiter=separator, skipinitialspace=True)
    width, rows, lines = len(header), [], []
    named = max((n + 1 for n, name in enumerate(header) if name.strip()), default=0)
    line = skipped + 1
    try:
        for row in reader:
            if any(cell.count("\n") > 20 or (cell.count("\n") and cell.count(separator) >= width > 1) for cell in row):
                raise csv.Error
            rows.append(row)
            lines.append(line)
            line = skipped + reader.line_num + 1
    except csv.Error:
        raise InputError("a quote opens here and is not closed", "Close or remove it.", path, f"line {line}") from None
    last_full = max((n for n, row in enumerate(rows) if len(row) >= named and any(row[1:])), default=-1)
    for n, (row, line) in enumerate(zip(rows, lines, strict=True)):
        if n > last_full and row and len(row) < named and is_footnote(row[0]):
            row[:] = [separator.join(row)]
        elif "".join(row).strip() and (len(row) < named or "".join(row[width:]).strip()):
            mend = f"Give it one value for each column, and put quotes round any value that contains '{separator}'."
            raise InputError(f"this row has {len(row)} values and the header has {named}", mend, path, f"line {line}")
    columns = [pa.array([row[n] if n < len(row) else "" for row in rows], pa.string()) for n in range(width)]
    return columns, np.array(lines, np.int64)
