"""Frames as Parquet files, in types that do not depend on the pandas version or on the values at hand."""

import json
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

_FEW_LABELS = 1000


def to_arrow(frame: pd.DataFrame) -> pa.Table:
    columns = {}
    for name, series in frame.items():
        if isinstance(series.dtype, pd.CategoricalDtype):
            codes, labels = series.array.codes.astype(np.int32), series.cat.categories
            if len(labels) > _FEW_LABELS:
                # Parquet would store every label in every part.
                used = np.bincount(codes + 1, minlength=len(labels) + 1)[1:] > 0
                codes, labels = np.append(np.cumsum(used, dtype=np.int32) - 1, np.int32(-1))[codes], labels[used]
            texts = pa.array(labels.astype(str), pa.string()).cast(pa.string())
            texts = texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts
            columns[name] = pa.DictionaryArray.from_arrays(pa.array(codes, mask=codes < 0), texts, safe=False)
        elif pd.api.types.is_numeric_dtype(series.dtype):
            columns[name] = pa.array(series, from_pandas=True)
        else:
            binary = name == "geometry" and not isinstance(series.dtype, pd.StringDtype)
            columns[name] = pa.array(series, pa.binary() if binary else pa.string(), from_pandas=True)
    return pa.table(columns)


def open_writer(schema: pa.Schema, path: Path | IO[bytes], crs: dict | None = None) -> pq.ParquetWriter:
    """Without the Arrow schema, dictionary columns read back as plain text. A table with geometry is GeoParquet."""
    keys = [field.name for field in schema if field.name.endswith("_id") and field.type == pa.int64()]
    writer = pq.ParquetWriter(
        path,
        schema,
        store_schema=False,
        write_page_checksum=True,
        use_dictionary=[name for name in schema.names if name not in (*keys, "geometry")],
        column_encoding=dict.fromkeys(keys, "DELTA_BINARY_PACKED"),
        write_statistics=["zone"] if "zone" in schema.names else False,
    )
    if "geometry" in schema.names and pa.types.is_binary(schema.field("geometry").type):
        column: dict[str, Any] = {"encoding": "WKB", "geometry_types": [], "crs": crs}
        geo = {"version": "1.0.0", "primary_column": "geometry", "columns": {"geometry": column}}
        writer.add_key_value_metadata({"geo": json.dumps(geo)})
    return writer


def write_table(frame: pd.DataFrame, path: Path | IO[bytes], crs: dict | None = None) -> None:
    table = to_arrow(frame)
    with open_writer(table.schema, path, crs) as writer:
        writer.write_table(table)


def point_wkb(points: np.ndarray) -> np.ndarray:
    """Rows of x and y as well-known binary, or None where they are missing."""
    records = np.zeros(len(points), [("order", "u1"), ("kind", "<u4"), ("point", "<f8", 2)])
    records["order"], records["kind"], records["point"] = 1, 1, points
    return np.where(np.isfinite(points).all(axis=1), records.view("V21").astype(object), np.array(None))
