"""A measure of the user's own, which a simulation reports for every area and year."""

from typing import Literal, Self

from pydantic import model_validator

from comppop.spec.loading import Expression, Model


class Measure(Model):
    """Of the units that pass `where`: their count, or else the one other thing that is given."""

    level: Literal["persons", "households", "dwellings", "buildings"] = "persons"
    where: Expression = "true"
    share: Expression | None = None
    mean: Expression | None = None
    sum: Expression | None = None
    segregation: Expression | None = None

    @property
    def kinds(self) -> list[str]:
        return [
            name
            for name in type(self).model_fields
            if name not in ("level", "where", "observed") and getattr(self, name)
        ]

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if len(self.kinds) > 1:
            raise ValueError(f"a measure is one thing, and this has {' and '.join(self.kinds)}. Give each its own.")
        return self
