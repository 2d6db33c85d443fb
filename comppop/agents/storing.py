"""A model's city as a population, made a column at a time and held as packed Parquet."""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from comppop.agents.scope import derived
from comppop.agents.state import State
from comppop.agents.upkeep import Upkeep
from comppop.errors import InputError
from comppop.hierarchy import stale_note
from comppop.io.columns import write_columns
from comppop.io.parquet import point_wkb, write_table
from comppop.io.store import Tables
from comppop.memory import release_memory
from comppop.population import PARENTS, Population, count_column, key

# What a build measured does not hold of a population that has changed.
_OUTDATED = ("fit", "adjustments", "rules", "violations", "signatures")
_MANY = 100_000
_STALE = ("The simulation could not keep", "Columns that the model does not use")


def population_of(state: State, upkeep: Upkeep) -> Population:
    source, files, levels = state.source, {}, dict(state.source.levels)
    if state.housed and (state.households["_up"][state.households.living()] < 0).any():
        raise InputError("some households have no dwelling yet", "Move them into one, or finish the year with step().")
    entries, state.storing = _entries(state, upkeep), True
    if state.persons.size > _MANY:
        release_memory()
    try:
        for name in source._tables:
            with io.BytesIO() as file:
                if name in state.levels or name == "zones":
                    rows = write_columns(_columns(state, name), file, source.manifest["crs"])
                    levels |= {name: rows} if name in levels else {}
                else:
                    write_table(source._tables[name][: 0 if name in _OUTDATED else None], file, source.manifest["crs"])
                files[name] = [file.getvalue()]
            pa.default_memory_pool().release_unused()
    finally:
        state.storing = False
    tables = Tables(files, levels)
    tables.folder = getattr(source._tables, "folder", None)
    return Population(tables, source.manifest | entries | {"levels": levels})


def _columns(state: State, name: str) -> Iterator[tuple[str, Any]]:
    level, manifest = state.levels.get(name, state.zones), state.source.manifest
    rows, parent = level.living(), manifest["parents"].get(name)
    yield from ((key(each), state.ids(name, rows, each)) for each in (name, parent) if each in state.levels)
    yield "zone", pd.Categorical.from_codes(state.zone_of(name, rows), state.geographies["zone"].codes)
    counts = [count_column(below) for below, above in PARENTS.items() if above == name and below in manifest["levels"]]
    for column in dict.fromkeys([*level.columns, *counts]):
        if column in counts:
            yield column, derived(state, name, column)[rows].astype(np.int64)
        elif (name, column) == ("buildings", "geometry"):
            yield column, point_wkb(np.column_stack([level["x"][rows], level["y"][rows]]))
        else:
            yield column, level.living_column(column)


def _entries(state: State, upkeep: Upkeep) -> dict[str, Any]:
    manifest, columns = state.source.manifest, upkeep.record()
    simulation = {
        "base_year": state.base_year,
        "seed": state.seed,
        "memory": dict(state.memory),
        "labels": {column: dict(labels) for column, labels in state.labels.items()},
        "rules": manifest["rules"] or manifest.get("simulation", {}).get("rules", {}),
    }
    notes = [note for note in manifest["notes"] if not note.startswith(_STALE)]
    notes += [stale_note(level, names) for level, names in columns["stale"].items() if names]
    spec = manifest["spec"] | {"year": state.year}
    return {"spec": spec, "simulation": simulation | columns, "fit": [], "rules": {}, "notes": notes}
