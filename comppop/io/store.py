"""The stored form of a population: a folder of Parquet tables and a manifest."""

import json
from collections.abc import Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from comppop.errors import InputError
from comppop.io.folders import FORMAT, MANIFEST, read_manifest, whole_folder
from comppop.population import Population

FORMAT_VERSION = 1


def to_arrow(frame: pd.DataFrame) -> pa.Table:
    """A frame in the store's types, which do not depend on the pandas version or on the values at hand."""
    columns = {}
    for name, series in frame.items():
        if isinstance(series.dtype, pd.CategoricalDtype):
            codes = series.cat.codes.to_numpy().astype(np.int32)
            labels = pa.array(series.cat.categories.astype(str), pa.string()).cast(pa.string())
            labels = labels.combine_chunks() if isinstance(labels, pa.ChunkedArray) else labels
            columns[name] = pa.DictionaryArray.from_arrays(pa.array(codes, mask=codes < 0), labels, safe=False)
        elif pd.api.types.is_numeric_dtype(series.dtype):
            columns[name] = pa.array(series, from_pandas=True)
        else:
            columns[name] = pa.array(series, pa.binary() if name == "geometry" else pa.string(), from_pandas=True)
    return pa.table(columns)


class TableWriter:
    """Appends to the tables of a population, in a folder or, with no folder, in memory."""

    def __init__(self, folder: Path | None, crs: dict | None = None) -> None:
        self.folder, self.crs = folder, crs
        self.rows: dict[str, int] = {}
        self._writers: dict[str, pq.ParquetWriter] = {}
        self._buffers: dict[str, pa.BufferOutputStream] = {}

    def append(self, name: str, table: pa.Table) -> None:
        if name not in self._writers:
            target = self.folder / f"{name}.parquet" if self.folder else pa.BufferOutputStream()
            if self.folder is None:
                self._buffers[name] = target
            # Without the Arrow schema, dictionary columns read back as plain text.
            self._writers[name] = pq.ParquetWriter(
                target,
                table.schema,
                store_schema=False,
                use_dictionary=[
                    c for c in table.column_names if c == "sample_id" or not c.endswith(("_id", "geometry"))
                ],
                write_statistics=["zone"] if "zone" in table.column_names else False,
            )
            if "geometry" in table.column_names and pa.types.is_binary(table["geometry"].type):
                self._writers[name].add_key_value_metadata({"geo": json.dumps(_geoparquet(self.crs))})
        self._writers[name].write_table(table)
        self.rows[name] = self.rows.get(name, 0) + len(table)

    def close(self) -> None:
        for writer in self._writers.values():
            writer.close()

    def finish(self, manifest: dict[str, Any]) -> dict[str, Any]:
        """Close the tables and write the manifest, completed with what was written."""
        self.close()
        files = {f"{name}.parquet": rows for name, rows in self.rows.items()}
        manifest = {"format": FORMAT, **manifest, "format_version": FORMAT_VERSION, "crs": self.crs, "files": files}
        if self.folder:
            (self.folder / MANIFEST).write_text(json.dumps(manifest, indent=2, ensure_ascii=False) + "\n", "utf-8")
        return manifest

    def in_memory(self, manifest: dict[str, Any]) -> Population:
        return Population(_Tables({name: buffer.getvalue() for name, buffer in self._buffers.items()}), manifest)


def point_wkb(points: np.ndarray) -> np.ndarray:
    """Rows of x and y as well-known binary, or None where they are missing."""
    records = np.zeros(len(points), [("order", "u1"), ("kind", "<u4"), ("point", "<f8", 2)])
    records["order"], records["kind"], records["point"] = 1, 1, points
    return np.where(np.isfinite(points).all(axis=1), records.view("V21").astype(object), np.array(None))


def _geoparquet(crs: dict | None) -> dict[str, Any]:
    column: dict[str, Any] = {"encoding": "WKB", "geometry_types": [], "crs": crs}
    return {"version": "1.0.0", "primary_column": "geometry", "columns": {"geometry": column}}


class _Tables(Mapping[str, pd.DataFrame]):
    """Parquet files or buffers, each read once, when first asked for."""

    def __init__(self, sources: Mapping[str, Path | pa.Buffer]) -> None:
        self._sources = sources
        self._frames: dict[str, pd.DataFrame] = {}

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self._frames:
            source = self._sources[name]
            try:
                table = pq.ParquetFile(source if isinstance(source, Path) else pa.BufferReader(source)).read()
            except (pa.ArrowException, OSError) as error:
                raise _damaged(source, error) from None
            self._frames[name] = table.to_pandas()
        return self._frames[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._sources)

    def __contains__(self, name: object) -> bool:
        return name in self._sources

    def __len__(self) -> int:
        return len(self._sources)


def _damaged(path: object, cause: object) -> InputError:
    return InputError(f"this table is missing or damaged ({cause})", "Restore it, or build the population again.", path)


def write_population(population: Population, folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    with closing(TableWriter(folder, population.manifest["crs"])) as writer:
        for name, frame in population._tables.items():
            writer.append(name, to_arrow(frame))
        writer.finish(population.manifest)


def stored(population: Population, out: str | Path | None) -> Population:
    """The population as it is stored in `out`, or itself if there is no `out`."""
    if out is None:
        return population
    with whole_folder(Path(out)) as folder:
        write_population(population, folder)
    return load(out)


def opened(population: Population | str | Path) -> Population:
    return population if isinstance(population, Population) else load(population)


def load(folder: str | Path) -> Population:
    """Open a stored population."""
    folder = Path(folder).absolute()
    manifest = read_manifest(folder)
    if manifest is None or not isinstance(manifest.get("format_version"), int) or "levels" not in manifest:
        problem = f"this is not a population: its {MANIFEST} is missing or damaged"
        raise InputError(problem, "Give the folder that 'comppop build' wrote.", folder)
    if manifest["format_version"] > FORMAT_VERSION:
        problem = f"it is in format {manifest['format_version']}, and this comppop reads up to {FORMAT_VERSION}"
        raise InputError(problem, "Upgrade comppop.", folder)
    for file, rows in manifest["files"].items():
        try:
            found = pq.read_metadata(folder / file).num_rows
        except (pa.ArrowException, OSError) as error:
            raise _damaged(folder / file, error) from None
        if found != rows:
            raise _damaged(folder / file, f"it has {found:,} rows, not {rows:,}")
    return Population(_Tables({Path(file).stem: folder / file for file in manifest["files"]}), manifest)
