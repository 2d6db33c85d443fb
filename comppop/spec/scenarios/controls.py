"""Official projections that a simulation is aligned to."""

from typing import Annotated, Literal

from comppop.spec.loading import listed
from comppop.spec.sources import REGION, Source


class Control(Source):
    """An official projection that the run meets at the end of each year.

    The file is long, with columns of years and counts, or wide, with a column for each year. Years between those given
    lie on straight lines, and the run is free outside them. Totals are met by whole households that leave or arrive.
    What cannot be met is in `alignment.csv`, and the run warns of a miss above 1%.
    """

    level: Literal["persons", "households"] = "persons"
    """What the file counts."""

    geography: str = REGION
    """The geography of the population whose areas the file lists. With `markets`, each area must lie within one market.
    """

    area: str | None = None
    """The file's column of area codes, if it does not have the geography's name."""

    by: Annotated[list[str], listed] | None = None
    """The file's columns of labels. Without it, they are `age` and `sex`, where the file has them. Rows of totals are
    left out.
    """

    year: str = "year"
    """The column of years in a long file."""

    count: str = "count"
    """The column of counts in a long file."""
