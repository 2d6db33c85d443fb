"""Official projections that a simulation is aligned to."""

from typing import Annotated, Literal

from comppop.spec.loading import listed
from comppop.spec.sources import REGION, Source


class Control(Source):
    """A long file with `year` and `count`, or a wide one with a column for each year."""

    level: Literal["persons", "households"] = "persons"
    geography: str = REGION
    area: str | None = None
    by: Annotated[list[str], listed] | None = None
    year: str = "year"
    count: str = "count"
