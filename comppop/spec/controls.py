"""Official projections that a simulation is aligned to."""

from typing import Literal

from comppop.spec.sources import Source


class Control(Source):
    level: Literal["persons", "households"] = "persons"
