"""The files that a population is exported as."""

from typing import Annotated, Self

from pydantic import AfterValidator, model_validator

from comppop.errors import suggest
from comppop.spec.loading import Label, Model


def _plain_name(name: str) -> str:
    if name.startswith(".") or set(name) & set("/\\:\0") or name.lower() == "manifest.json":
        raise ValueError(f"'{name}' is not the plain name of a file. Give a name with no folder in it.")
    return name


FileName = Annotated[str, AfterValidator(_plain_name)]


class SyntheticFile(Model):
    file: FileName
    columns: list[str] = []


class PopulationSimFiles(Model):
    geographies: list[str]
    seed_geography: str
    seed_id: str = "hh_id"
    household_id: str = "household_id"
    integer_weight: bool = False
    households: SyntheticFile | None = None
    persons: SyntheticFile | None = None
    prefix: FileName = "final_"
    tables: list[FileName] = []
    trace: dict[str, Label] = {}
    controls: dict[str, tuple[str, str]] = {}

    @property
    def from_seed(self) -> list[str]:
        """The seed geography and those below it."""
        return self.geographies[self.geographies.index(self.seed_geography) :]

    def possible_tables(self, fractional: bool | None = None) -> dict[str, tuple[str, str]]:
        """The kind and the geography of each table that can be written for weights, for whole units or for either."""
        seed, *below = self.from_seed
        tables = {f"{name}_weights": ("weights", name) for name in self.from_seed}
        tables |= {f"trace_{name}_weights": ("trace", name) for name in below if name in self.trace}
        tables |= {} if fractional else {"expanded_household_ids": ("expanded", "")}
        tables |= {} if fractional is False else {"incidence_table": ("incidence", "")}
        for name in below:
            tables[f"summary_{name}"] = ("summary", name)
            tables |= {f"summary_{name}_{above}": ("summary", above) for above in self.geographies[: -len(below)]}
        return tables | {"summary_hh_weights": ("totals", seed)}

    @model_validator(mode="after")
    def _known_names(self) -> Self:
        if self.seed_geography not in self.geographies:
            raise ValueError(
                f"'{self.seed_geography}' is no geography. {suggest(self.seed_geography, self.geographies)}"
            )
        for name in (name for name in self.tables if name not in self.possible_tables()):
            raise ValueError(f"there is no table '{name}'. {suggest(name, self.possible_tables())}")
        if self.households and self.persons and self.households.file == self.persons.file:
            raise ValueError("households and persons have the same 'file'. Give each its own.")
        return self


class Export(Model):
    populationsim: PopulationSimFiles | None = None
