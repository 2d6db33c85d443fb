"""What a national recipe says. Patterns are regular expressions that ignore letter case."""

import re
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from comppop.errors import InputError, suggest
from comppop.spec.loading import Expression, Label, Model, listed, load_toml
from comppop.spec.shipped import shipped
from comppop.spec.sources import Recode


def _compiles(pattern: str) -> str:
    try:
        re.compile(pattern)
    except re.error as error:
        raise ValueError(f"this is not a regular expression ({error}). Mend it.") from None
    return pattern


Pattern = Annotated[str, AfterValidator(_compiles)]
Labels = Annotated[list[Label], listed]


class Column(Model):
    """The first of the `ways` whose columns the sample has is used. `{prices}` stands for the rise in prices."""

    ways: Annotated[list[Recode | str], listed]
    about: str = ""
    keep: bool = True
    required: bool = False


class SampleFile(Model):
    """A file is taken for this one if it `has` all these columns. `also` are read, but not by the recipe."""

    about: str
    has: list[str]
    id: str
    weight: str | None = None
    select: Expression | None = None
    filter: Expression | None = None
    keep: list[str] = []
    also: list[str] = []
    columns: dict[str, Column] = {}


class Geography(Model):
    """The pattern's last group is the plain code. `within` gives the length of each parent's code at its start."""

    pattern: Pattern
    within: dict[str, int] = {}


class Lookup(Model):
    """`years` maps a word in the file's name to the first and last year of the samples that use its codes."""

    about: str
    geography: str
    parents: dict[str, str]
    pool: dict[str, str] = {}
    years: dict[str, tuple[int, int]] = {}


class Quarters(Model):
    kind: str
    otherwise: Expression


class Lines(Model):
    """Something that reads columns of the census tables. Of those with one `topic`, the first that can is used.

    `anchor` maps a column to a pattern for its label. It and the columns after it move to where that label is. Where
    no label matches, they move by the first of the `shifts` that passes `check`.
    """

    topic: str
    about: str
    check: Expression | None = None
    anchor: dict[str, Pattern] = Field(default={}, max_length=1)
    shifts: list[int] = [0]
    unless: list[str] = []


class Table(Lines):
    """Each of the `runs` is a first column with its outer labels, and has a column for each of the `labels`."""

    of: Literal["members", "quarters"] | None = None
    everyone: bool = False
    where: Expression | None = None
    by: Annotated[list[str], listed] = []
    runs: dict[str, Labels] = {}
    labels: list[Label] = []
    columns: dict[str, Labels] = {}
    cells: dict[str, Expression] = {}
    total: str | None = None
    priority: float | None = None
    use: Literal["held-out"] | None = None


class Stock(Lines):
    """The topic is a key of `[stock]`."""

    value: Expression


class Recipe(Model):
    """Each of the `codes` is a set of columns that make up an area's code, with the width of each (0 for any)."""

    name: str
    description: str
    year: int | None = None
    level: Literal["households", "persons"]
    sample: SampleFile
    members: SampleFile | None = None
    quarters: Quarters | None = None
    region: list[str] = []
    region_width: int = 0
    county_width: int = 0
    id_year: Pattern | None = None
    prices: dict[int, float] = {}
    codes: list[dict[str, int]]
    spellings: dict[Pattern, str]
    long: tuple[str, str] | None = None
    label_file: tuple[str, str] | None = None
    geographies: dict[str, Geography]
    lookup: Lookup | None = None
    table: list[Table] = Field(min_length=1)
    stock: list[Stock] = []
    wanted: dict[str, str] = {}


def load_recipe(name: str | Path) -> Recipe:
    """A shipped recipe, such as `us`, or a TOML file of the user's."""
    known = {path.stem: path for path in sorted((shipped("rules") / "recipes").glob("*.toml"))}
    path = known.get(str(name).lower(), Path(name))
    if not path.is_file():
        raise InputError(f"there is no census recipe '{name}'", f"{suggest(str(name), known)} Or name a TOML file.")
    return load_toml(path, Recipe)
