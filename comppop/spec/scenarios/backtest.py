"""Later tables that a run is compared with."""

from pydantic import Field

from comppop.spec.loading import BandLabel, Expression, Model
from comppop.spec.scenarios.measures import Measure
from comppop.spec.sources import ZONE, Source


class ZoneTable(Source):
    """A file with a row for each area."""

    zone: str = ZONE


class Earlier(ZoneTable):
    """Persons by age, as long before the base year as the run is long."""

    ages: dict[BandLabel, Expression] = Field(min_length=3)


class Observed(Measure):
    """A measure of the population, and the same figure as an expression over the later table's columns."""

    observed: Expression
    median: Expression | None = None


class Backtest(Model):
    description: str = ""
    geography: str = ZONE
    least_households: int = Field(default=200, ge=0)
    later: ZoneTable
    earlier: Earlier | None = None
    measures: dict[str, Observed] = Field(min_length=1)
