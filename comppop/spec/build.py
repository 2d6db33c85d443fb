"""The spec of a build."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from comppop.errors import suggest
from comppop.population import PARENTS, RESERVED_TABLES
from comppop.spec.loading import Expression, Label, Model

ZONE, REGION = "zone", "region"


class Source(Model):
    """A file of rows, and how to read it where the file does not say."""

    file: str
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None


class Boundaries(Model):
    file: str
    zone: str | None = None
    layer: str | None = None
    optional: bool = False


class Lookup(Source):
    zone: str | None = None
    parents: dict[str, str]


class Geography(Model):
    zone: str = ZONE
    lookup: Lookup | None = None
    boundaries: Boundaries | None = None

    @property
    def names(self) -> list[str]:
        return [ZONE, *(self.lookup.parents if self.lookup else ()), REGION]

    @model_validator(mode="after")
    def _own_names(self) -> Self:
        if len(set(self.names)) < len(self.names):
            raise ValueError(f"'{ZONE}' and '{REGION}' are built-in geographies. Give the parent another name.")
        return self


class Recode(Model):
    """A new column whose labels each gather values, or bands of values, of another."""

    source: str = Field(alias="from")
    labels: dict[str, Annotated[list[Label], BeforeValidator(lambda v: v if isinstance(v, list) else [v])]]
    otherwise: str | None = None


class Records(Source):
    id: str | None = None
    missing: list[Label] = []
    recode: dict[str, Recode] = {}
    derive: dict[str, Expression] = {}
    keep: list[str] | None = None


class Pool(Model):
    column: str
    geography: str = ZONE
    fallback: bool = False


class Sample(Records):
    weight: str | None = None
    filter: Expression | None = None
    max_reuse: int | None = Field(None, ge=1)
    pool: Pool | None = None


class Members(Records):
    household: str


def _variables(value: Any) -> Any:
    """`by` is a name, a list of names, or a table from the file's names to the sample's."""
    names = [value] if isinstance(value, str) else value
    return (
        {name: name for name in names} if isinstance(names, list) and all(isinstance(n, str) for n in names) else names
    )


class Table(Source):
    name: str = ""
    geography: str = ZONE
    zone: str | None = None
    of: Literal["members"] | None = None
    where: Expression | None = None
    by: Annotated[dict[str, str] | None, BeforeValidator(_variables)] = None
    count: str | None = None
    columns: dict[str, Annotated[list[Label], BeforeValidator(lambda v: v if isinstance(v, list) else [v])]] = {}
    labels: dict[str, dict[str, Expression]] = {}
    cells: dict[str, Expression] = {}
    sum: Expression | None = None
    priority: float = Field(1.0, gt=0, le=1e9)

    @model_validator(mode="before")
    @classmethod
    def _named_after_file(cls, data: Any) -> Any:
        if isinstance(data, dict) and not data.get("name") and isinstance(data.get("file"), str):
            return {**data, "name": Path(data["file"].removesuffix(".gz")).stem}
        return data

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.cells and (self.by is not None or self.count or self.columns or self.labels):
            raise ValueError("'cells' defines the whole table. Remove 'by', 'count', 'columns' and 'labels'.")
        if self.columns and self.count:
            raise ValueError("'columns' is for a wide table and 'count' for a long one. Remove one.")
        for column, labels in self.columns.items():
            if len(labels) != len(self.by or ()):
                raise ValueError(f"column '{column}' needs one label for each name in 'by'. Mend either.")
        return self


class Search(Model):
    objective: Literal["tae", "rsszm"] = "tae"
    method: Literal["annealing", "hill-climbing"] = "annealing"
    restarts: int = Field(default=1, ge=0, le=1000)
    patience: int = Field(default=400, ge=1, le=10_000_000)


class Link(Model):
    rules: str
    into: str | None = None
    on_violation: Literal["stop", "flag"] = "stop"
    adjust: Literal["members", "groups", "none"] | None = None


class Level(Model):
    """One kind of unit, drawn from a sample to fit tables."""

    sample: Sample
    tables: list[Table] = Field(min_length=1)
    reconcile: str | None = None
    link: Link | None = None

    @model_validator(mode="after")
    def _named_tables(self) -> Self:
        names = [table.name for table in self.tables]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two tables are called '{repeated[0]}'. Give each its own 'name'.")
        if self.reconcile not in (choices := [None, "mean", "none", *names]):
            raise ValueError(
                f"reconcile = '{self.reconcile}' is no table. {suggest(str(self.reconcile), filter(None, choices))}"
            )
        return self


class Households(Level):
    members: Members | None = None


class Stock(Model):
    """Dwellings and buildings made to house the households."""

    types: str = "building-types.toml"
    vacancy: float = Field(0.0, ge=0, le=0.9)


class Spec(Model):
    name: str = ""
    description: str = ""
    seed: int = Field(0, ge=0)
    geography: Geography = Geography()
    search: Search = Search()
    persons: Level | None = None
    households: Households | None = None
    dwellings: Level | None = None
    buildings: Level | None = None
    units: dict[str, Level] = {}
    stock: Stock | None = None

    @property
    def levels(self) -> dict[str, Level]:
        """Every level that is drawn from a sample."""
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
        faults = [] if self.levels else ["the spec asks for nothing. Add a [households] or [persons] section."]
        for name in self.units:
            if name in RESERVED_TABLES or not re.fullmatch("[a-z][a-z0-9_]*", name):
                faults.append(f"units.{name}: this name is taken, or is not a lower-case word. Choose another.")
        if self.persons and self.households and self.households.members:
            faults.append("persons come either from [persons] or from [households.members]. Remove one.")
        if self.stock and (self.dwellings or self.buildings or not self.households):
            faults.append("[stock] houses [households], in place of [dwellings] and [buildings]. Mend the sections.")
        return faults

    def _table_faults(self) -> list[str]:
        faults, known = [], self.geography.names
        for name, level in self.levels.items():
            used = [(f"{name}.tables[{n}]", table.geography) for n, table in enumerate(level.tables, 1)]
            used += [(f"{name}.sample.pool", level.sample.pool.geography)] if level.sample.pool else []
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
