"""Read a population's levels a column at a time, and write them a run of rows at a time."""

from collections.abc import Iterable
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from comppop.expressions import fold
from comppop.io.parquet import open_writer, to_arrow
from comppop.io.store import Tables
from comppop.population import Population

_ROWS_AT_ONCE = 65_536


def detached(population: Population) -> Population:
    """The same population, holding its files' packed bytes, so that it outlives its folder being replaced."""
    tables = population._tables
    if not isinstance(tables, Tables) or tables.detached:
        return population
    held = Tables({name: tables.content(name) for name in tables}, tables.levels, tables.zones, tables.columns)
    held.frames, held.folder = dict(tables.frames), tables.folder
    return Population(held, population.manifest)


def _unread(population: Population, level: str) -> Tables | None:
    tables = population._tables
    return tables if isinstance(tables, Tables) and level not in tables.frames else None


def column_names(population: Population, level: str) -> list[str]:
    if tables := _unread(population, level):
        return [name for name in tables.names(level) if tables.columns is None or fold(name) in tables.columns]
    return list(population._tables[level].columns)


def read_column(population: Population, level: str, name: str) -> pd.Series:
    """Text comes as a categorical, with its labels sorted. Nothing is kept."""
    if not (tables := _unread(population, level)):
        return population._tables[level][name]
    column = tables.read(level, {fold(name)}, coded=name != "geometry")[name]
    if not pa.types.is_dictionary(column.type):
        return column.to_pandas()
    text = column.to_pandas().cat.remove_unused_categories() if tables.zones else column.to_pandas()
    return text.cat.reorder_categories(text.cat.categories.sort_values())


def _packed(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """In the narrowest type that loses nothing."""
    if pa.types.is_dictionary(column.type):
        kinds = [pa.dictionary(kind, pa.string()) for kind in (pa.int8(), pa.int16())]
    elif pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        kinds = [pa.int8(), pa.int16(), pa.int32()]
    else:
        return column
    for kind in kinds:
        try:
            return pc.cast(column, kind)
        except pa.ArrowException:
            continue
    return column


def write_columns(
    columns: Iterable[tuple[str, pd.Series | np.ndarray]], sink: Path | IO[bytes], crs: dict | None
) -> int:
    """Write one table from its columns, of which only one is ever held at its full width. Gives its rows."""
    fields, packed = [], []
    for name, values in columns:
        table = to_arrow(pd.DataFrame({name: values}, copy=False))
        fields.append(table.schema.field(0))
        packed.append(_packed(table[0]))
    narrow, schema = pa.table(packed, [field.name for field in fields]), pa.schema(fields)
    with open_writer(schema, sink, crs) as writer:
        for start in range(0, max(len(narrow), 1), _ROWS_AT_ONCE):
            writer.write_table(narrow.slice(start, _ROWS_AT_ONCE).cast(schema))
    return len(narrow)
