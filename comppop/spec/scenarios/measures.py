"""A measure of the user's own, which a simulation reports for every area and year."""

from typing import Literal, Self

from pydantic import model_validator

from comppop.spec.loading import Expression, Model


class Measure(Model):
    """A figure for each area. It counts the units that pass `where`, unless it has one of the keys after that."""

    level: Literal["persons", "households", "dwellings", "buildings"] = "persons"
    """The level whose units are measured."""

    where: Expression = "true"
    """A test for the units that are measured."""

    share: Expression | None = None
    """A test. The measure is the share of the units that pass it."""

    mean: Expression | None = None
    """A number whose mean over the units is the measure."""

    sum: Expression | None = None
    """A number whose sum over the units is the measure."""

    segregation: Expression | None = None
    """A test. The measure is the index of dissimilarity, over an area's zones, between the units that pass it and the
    rest.
    """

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
