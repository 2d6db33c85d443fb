"""How a spec names its samples and tables."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from comppop.spec.loading import Expression, Label, Model, listed

ZONE, REGION = "zone", "region"


class Source(Model):
    """A file of rows, and how to read it where the file does not say."""

    file: str
    encoding: str | None = None
    comment: str | None = Field(default=None, min_length=1, max_length=1)
    unpad: list[str] = []
    decimal: Literal[".", ","] | None = None
    select: Expression | None = None
    sheet: str | None = None
    value_labels: bool = False


class Recode(Model):
    """A new column whose labels each gather values, or bands of values, of another."""

    source: str = Field(alias="from")
    labels: dict[str, Annotated[list[Label], listed]]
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


class Bounds(Model):
    """Limits on the weight, or the number of copies, that a record has over all the zones that draw on it."""

    min_expansion: float | None = Field(default=None, ge=0, le=1)
    max_expansion: float | None = Field(default=None, ge=1)
    min_weight: float | None = Field(default=None, ge=0)
    max_weight: float | None = Field(default=None, gt=0)
    strict: bool = False

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.min_weight and self.max_weight and self.min_weight > self.max_weight:
            raise ValueError("'min_weight' is above 'max_weight'. Mend either.")
        return self


class Sample(Records):
    weight: str | None = None
    filter: Expression | None = None
    max_reuse: int | None = Field(default=None, ge=1)
    pool: Pool | None = None
    bounds: Bounds | None = None

    @model_validator(mode="after")
    def _one_kind_of_limit(self) -> Self:
        if self.bounds and (self.max_reuse or (self.pool and self.pool.fallback)):
            raise ValueError("'bounds' cannot be kept together with 'max_reuse' or a pool's 'fallback'. Remove one.")
        return self


class Members(Records):
    household: str
    unmatched: Literal["stop", "allow"] = "stop"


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
    of: Literal["members", "quarters"] | None = None
    where: Expression | None = None
    by: Annotated[dict[str, str] | None, BeforeValidator(_variables)] = None
    count: str | None = None
    topic: str | None = None
    join: str | None = None
    columns: dict[str, Annotated[list[Label], listed]] = {}
    labels: dict[str, dict[str, Expression]] = {}
    cells: dict[str, Expression] = {}
    sum: Expression | None = None
    priority: float = Field(default=1.0, gt=0, le=1e9)
    use: Literal["fit", "held-out", "quasi", "pattern"] = "fit"
    fraction: float = Field(default=1.0, gt=0, le=1)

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
