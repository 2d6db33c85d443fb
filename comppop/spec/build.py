"""The spec of a build."""

import re
from typing import Literal, Self

from pydantic import Field, model_validator

from comppop.errors import suggest
from comppop.population import PARENTS, RESERVED_TABLES
from comppop.spec.chain import Step
from comppop.spec.export import Export
from comppop.spec.loading import Expression, Model
from comppop.spec.sources import REGION, ZONE, Members, Sample, Source, Table
from comppop.spec.stock import Stock


class Boundaries(Model):
    file: str
    zone: str | None = None
    layer: str | None = None
    optional: bool = False


class Lookup(Source):
    """`zone` and each parent are a column or an expression. With no `file`, parents come from the zone's own code.

    `match` is the part of a zone's code that the file lists, where its rows are coarser than the zones.
    """

    file: str = ""
    zone: str | None = None
    match: Expression | None = None
    parents: dict[str, str]

    @model_validator(mode="after")
    def _file_if_needed(self) -> Self:
        if not self.file and (unused := sorted(self.model_fields_set - {"file", "parents"})):
            raise ValueError(f"'{unused[0]}' says how to read a file, and there is none. Add 'file', or remove it.")
        return self


class Attributes(Source):
    zone: str | None = None


class Geography(Model):
    zone: str = ZONE
    select: Expression | None = None
    numbered: bool = False
    lookup: Lookup | None = None
    attributes: Attributes | None = None
    boundaries: Boundaries | None = None

    @property
    def names(self) -> list[str]:
        return [ZONE, *(self.lookup.parents if self.lookup else ()), REGION]

    @model_validator(mode="after")
    def _own_names(self) -> Self:
        if len(set(self.names)) < len(self.names):
            raise ValueError(f"'{ZONE}' and '{REGION}' are built-in geographies. Give the parent another name.")
        return self


class Search(Model):
    objective: Literal["tae", "rsszm"] = "tae"
    method: Literal["annealing", "hill-climbing", "ipf"] = "annealing"
    fractional: bool = False
    restarts: int = Field(default=1, ge=0, le=1000)
    patience: int = Field(default=400, ge=1, le=10_000_000)


class LinkedSample(Model):
    sample: Sample
    members: Members


class Link(Model):
    rules: str
    into: str | None = None
    on_violation: Literal["stop", "flag"] = "stop"
    adjust: Literal["members", "groups", "none"] | None = None
    start: str | None = None
    tables: list[Table] = []
    estimate: LinkedSample | None = None

    @model_validator(mode="after")
    def _family_tables(self) -> Self:
        for table in self.tables:
            if not (table.cells or table.labels) or table.of or table.sum or table.use not in ("fit", "held-out"):
                raise ValueError(
                    f"table '{table.name}' counts linked groups, so it needs a test for each cell in 'cells' or "
                    "'labels', and takes no 'of' or 'sum'. Mend it."
                )
            if table.use == "fit" and table.geography != ZONE:
                raise ValueError(
                    f"zones are linked apart, so table '{table.name}' can steer them only if it is by zone. "
                    'Give a table by zone, or set use = "held-out".'
                )
        return self


class Level(Model):
    """One kind of unit, drawn from a sample to fit tables, or reconstructed by a chain of steps."""

    sample: Sample | None = None
    tables: list[Table] = []
    chain: list[Step] = []
    reconcile: str | None = None
    link: Link | None = None

    @model_validator(mode="after")
    def _named_tables(self) -> Self:
        fitted = [table for table in self.tables if table.use != "held-out"]
        if bool(self.chain) == bool(self.sample) or bool(self.chain) == bool(fitted):
            raise ValueError("a level needs 'sample' and 'tables', or else a 'chain' that holds its tables. Give one.")
        if any(table.use != "fit" for table in fitted):
            raise ValueError("quasi-constraints and patterns belong to a step of a 'chain'. Remove 'use'.")
        if self.chain and not (self.chain[0].grow or self.chain[0].tables):
            raise ValueError("the first step makes the units. Give it 'tables', or 'grow'.")
        names = [table.name for table in self.tables]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two tables are called '{repeated[0]}'. Give each its own 'name'.")
        if self.reconcile not in (choices := [None, "mean", "none", *names]):
            raise ValueError(
                f"reconcile = '{self.reconcile}' is no table. {suggest(str(self.reconcile), filter(None, choices))}"
            )
        return self


class Quarters(Model):
    """`kind` is text for a record that is one person in group quarters, and else blank."""

    kind: Expression


class Persons(Level):
    quarters: Quarters | None = None

    @model_validator(mode="after")
    def _linked_sample(self) -> Self:
        if self.quarters and not (self.sample and self.link and not self.link.start):
            raise ValueError("'quarters' keeps persons of a 'sample' out of their 'link'. Give both, with no 'start'.")
        return self


class Households(Level):
    members: Members | None = None
    quarters: Quarters | None = None

    @model_validator(mode="after")
    def _counted_quarters(self) -> Self:
        counted = any(table.of == "quarters" and table.use == "fit" for table in self.tables)
        if bool(self.quarters) != counted or (self.quarters and not self.members):
            raise ValueError("group quarters need 'quarters', 'members' and a table with of = \"quarters\". Give all.")
        return self


class Spec(Model):
    name: str = ""
    description: str = ""
    year: int | None = None
    seed: int = Field(0, ge=0)
    geography: Geography = Geography()
    search: Search = Search()
    persons: Persons | None = None
    households: Households | None = None
    dwellings: Level | None = None
    buildings: Level | None = None
    units: dict[str, Level] = {}
    stock: Stock | None = None
    repopulate: Literal["replace", "add"] | None = None
    export: Export | None = None

    @property
    def levels(self) -> dict[str, Level]:
        """Every level that has a section."""
        core = {name: getattr(self, name) for name in ("persons", "households", "dwellings", "buildings")}
        return {name: level for name, level in core.items() if level} | self.units

    @property
    def links(self) -> dict[str, tuple[str, Link]]:
        """For each level that rules link upward: the level it joins, and how."""
        return {
            name: (level.link.into or PARENTS.get(name, ""), level.link)
            for name, level in self.levels.items()
            if level.link
        }

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if faults := [*self._level_faults(), *self._table_faults(), *self._link_faults()]:
            raise ValueError("\n".join(faults))
        return self

    def _level_faults(self) -> list[str]:
        parcels = self.stock and self.stock.parcels
        faults = (
            [] if self.levels or parcels else ["the spec asks for nothing. Add a [households] or [persons] section."]
        )
        for name in self.units:
            if name in RESERVED_TABLES or not re.fullmatch("[a-z][a-z0-9_]*", name):
                faults.append(f"units.{name}: this name is taken, or is not a lower-case word. Choose another.")
        if self.persons and self.households and self.households.members:
            faults.append("persons come either from [persons] or from [households.members]. Remove one.")
        if self.stock and (self.dwellings or self.buildings or not (self.households or parcels)):
            faults.append("[stock] houses [households], in place of [dwellings] and [buildings]. Mend the sections.")
        if self.households and self.households.members and self.households.chain:
            faults.append("[households.members] belongs to a sample, not to a chain. Remove one.")
        if self.households and self.households.quarters and self.households.link and self.dwellings:
            faults.append("households with group quarters are housed by [stock], and not in [dwellings]. Change one.")
        if self.search.method == "ipf" and any(lv.sample and lv.sample.max_reuse for lv in self.levels.values()):
            faults.append("IPF reweighting cannot keep to 'max_reuse'. Remove it, or use another method.")
        if self.search.fractional and (self.search.method != "ipf" or self.links or self.stock):
            faults.append("fractional weights need method = 'ipf', and cannot be linked or housed. Mend the spec.")
        return faults

    def _table_faults(self) -> list[str]:
        faults, known = [], self.geography.names
        for name, level in self.levels.items():
            used = [(f"{name}.tables[{n}]", table.geography) for n, table in enumerate(level.tables, 1)]
            used += [(f"{name}.chain[{n}]", t.geography) for n, step in enumerate(level.chain, 1) for t in step.tables]
            if level.link:
                used += [(f"{name}.link.tables[{n}]", t.geography) for n, t in enumerate(level.link.tables, 1)]
                into = self.levels.get(self.links[name][0])
                names = [table.name for table in (*level.link.tables, *(into.tables if into else ()))]
                faults += [
                    f"{name}.link: two tables of the groups are called '{table}'. Give each its own 'name'."
                    for table in dict.fromkeys(names)
                    if names.count(table) > 1
                ]
            if level.sample and level.sample.pool:
                used.append((f"{name}.sample.pool", level.sample.pool.geography))
            faults += [
                f"{place}: '{geography}' is not in geography.lookup.parents. {suggest(geography, known)}"
                for place, geography in used
                if geography not in known
            ]
            if not (isinstance(level, Households) and level.members):
                faults += [
                    f"{name}.tables[{n}]: it counts members, but there are none. Add [households.members]."
                    for n, table in enumerate(level.tables, 1)
                    if table.of
                ]
        return faults

    def _link_faults(self) -> list[str]:
        faults, links = [], self.links
        built = [*self.levels, *(("dwellings", "buildings") if self.stock else ())]
        for name, (into, _) in links.items():
            above = into
            for _ in links:
                above = links[above][0] if above in links and above != name else above
            if name in PARENTS and into != PARENTS[name]:
                faults.append(f"{name}.link: {name} are linked into {PARENTS[name]}. Remove 'into'.")
            elif into not in built:
                mend = f"Add [{into}]{' or [stock]' * (into == 'dwellings')}." if into else "Name a level in 'into'."
                faults.append(f"{name}.link: there is no level to link into. {mend}")
            elif above == name:
                faults.append(f"{name}.link: the links run in a circle. Remove one.")
            elif sum(other == into for other, _ in links.values()) > 1 or (
                into not in self.levels and name != "households"
            ):
                faults.append(f"{name}.link: {into} already hold another kind of member. Link into another level.")
        return faults
