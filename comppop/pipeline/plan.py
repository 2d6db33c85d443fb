"""Read and check everything that a spec names, before any work."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from comppop.census import Areas, Constraint, Microdata
from comppop.errors import InputError, listing, located, raise_all, suggest
from comppop.expressions import Name, Scope
from comppop.io.constraints import make_constraint
from comppop.io.files import Files
from comppop.io.geography import Shapes, read_boundaries, read_geographies
from comppop.io.labels import match_labels
from comppop.io.samples import read_sample
from comppop.io.tables import Counts, read_counts
from comppop.spec.build import ZONE, Households, Level, Link, Spec
from comppop.spec.building_types import BuildingTypes
from comppop.spec.loading import load_toml
from comppop.spec.rules import Rules
from comppop.spec.shipped import find_rules
from comppop.synthesis.problem import Pools


@dataclass(frozen=True)
class LevelPlan:
    spec: Level
    sample: Microdata
    tables: list[Constraint]
    pools: Pools | None


@dataclass(frozen=True)
class LinkPlan:
    members: str
    groups: str
    spec: Link
    rules: Rules
    file: Path


@dataclass(frozen=True)
class Plan:
    """`links` are in the order in which they are made: a level is filled before it joins another."""

    path: Path
    spec: Spec
    geographies: dict[str, Areas]
    levels: dict[str, LevelPlan]
    links: list[LinkPlan]
    types: BuildingTypes | None
    shapes: Shapes | None
    files: Files

    @property
    def zones(self) -> Areas:
        return self.geographies[ZONE]

    @property
    def notes(self) -> list[str]:
        return self.files.notes


def make_plan(path: Path, data: Path | None) -> Plan:
    spec = load_toml(path, Spec)
    if data is not None and not data.is_dir():
        raise InputError("there is no such folder", "Give --data the folder that holds the spec's inputs.", data)
    files, errors = Files(data or path.parent), []
    files.record(path.name, path)
    counts: dict[str, list[Counts]] = {name: [] for name in spec.levels}
    samples: dict[str, Microdata] = {}
    for name, level in spec.levels.items():
        try:
            samples[name] = read_sample(files, level.sample, level.members if isinstance(level, Households) else None)
        except InputError as error:
            errors.append(error)
        for table in level.tables:
            try:
                counts[name].append(read_counts(files, table, spec.geography.zone))
            except InputError as error:
                errors.append(error)
    raise_all(errors)
    zones = _zones(spec, counts, path)
    geographies = read_geographies(files, spec.geography, zones)
    levels = {}
    for name, level in spec.levels.items():
        tables = []
        for table, read in zip(level.tables, counts[name], strict=True):
            try:
                tables.append(make_constraint(read, table, samples[name], geographies[table.geography], files.notes))
            except InputError as error:
                errors.append(error)
        with located(path, f"{name}.sample"):
            _check_kept(level, samples[name])
            levels[name] = LevelPlan(level, samples[name], tables, _pools(level, samples[name], geographies))
    raise_all(errors)
    types = None
    if spec.stock:
        types = load_toml(_rule_file(spec.stock.types, path, "stock.types", files), BuildingTypes)
    shapes = read_boundaries(files, spec.geography, zones)
    return Plan(path, spec, geographies, levels, _links(spec, path, files), types, shapes, files)


def _zones(spec: Spec, counts: dict[str, list[Counts]], path: Path) -> list[str]:
    zones = {
        code
        for name, level in spec.levels.items()
        for table, read in zip(level.tables, counts[name], strict=True)
        if table.geography == ZONE
        for code in read.areas
    }
    if not zones and all(table.geography == "region" for level in spec.levels.values() for table in level.tables):
        return ["region"]
    if not zones:
        raise InputError("no table is by zone", "Remove 'geography' from the tables of the smallest areas.", path)
    return sorted(zones, key=lambda code: (len(code), code))


def _check_kept(level: Level, sample: Microdata) -> None:
    members = level.members if isinstance(level, Households) else None
    for source, frame in ((level.sample, sample.records), (members, sample.members)):
        for name in (source.keep or ()) if source else ():
            if name not in frame:
                raise InputError(f"'keep' names '{name}', which is no column", suggest(name, frame.columns))


def _pools(level: Level, sample: Microdata, geographies: dict[str, Areas]) -> Pools | None:
    pool = level.sample.pool
    if pool is None:
        return None
    areas, column = geographies[pool.geography], Scope(sample.records).column(Name(pool.column))
    if isinstance(column, pd.Categorical):
        of_record = np.append(pd.Index(areas.codes).get_indexer(column.categories), -1)[column.codes]
    else:
        of_record = match_labels(column, areas.codes)
    if (of_record < 0).all():
        problem = f"no value of '{pool.column}' is the code of a {pool.geography}"
        raise InputError(problem, f"Name a column with codes such as {listing(areas.codes, 3)}.", place="pool")
    of_zone = np.where(np.isin(areas.of_zone, of_record), areas.of_zone, -1)
    return Pools(np.where(of_record < 0, len(areas.codes), of_record), of_zone, pool.fallback)


def _rule_file(name: str, spec: Path, place: str, files: Files) -> Path:
    with located(spec, place):
        path = find_rules(name, spec.parent, files.root)
    files.record(name, path)
    return path


def _links(spec: Spec, path: Path, files: Files) -> list[LinkPlan]:
    def height(level: str) -> int:
        return 1 + height(spec.links[level][0]) if level in spec.links else 0

    links = []
    for name in sorted(spec.links, key=height, reverse=True):
        into, link = spec.links[name]
        file = _rule_file(link.rules, path, f"{name}.link.rules", files)
        links.append(LinkPlan(name, into, link, load_toml(file, Rules), file))
    return links
