"""A crime scenario: the survey, the crimes, the route to risk, and any what-ifs."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from comppop.errors import InputError, suggest
from comppop.limits import BASELINES
from comppop.spec.loading import BandLabel, Expression, Label, Model, listed, read_toml, validated
from comppop.spec.sources import Sample

Share = Annotated[float, Field(ge=0, le=1)]


class Term(Model):
    """One predictor, as the survey and the population each have it."""

    survey: Expression
    population: Expression | None = None
    numeric: bool = False
    bands: list[BandLabel] = []


class Crime(Model):
    victim: Expression | None = None
    count: Expression | None = None
    unit: Literal["persons", "households"] = "persons"
    where: Expression = "true"
    adults: Expression | None = None
    weight: Expression | None = None
    family: Literal["logistic", "poisson", "negative-binomial"] = "logistic"
    terms: list[str] | None = None
    groups: list[Expression] = []

    @model_validator(mode="after")
    def _one_outcome(self) -> Self:
        if bool(self.victim) == bool(self.count) or (self.family != "logistic" and not self.count):
            raise ValueError("a crime has 'victim' or 'count', and a count model needs 'count'. Give one.")
        return self


class WhatIf(Model):
    rebuild: str | None = None
    tables: dict[str, dict[str, Annotated[float, Field(ge=0)]]] = {}
    set: dict[str, Expression] = {}
    factor: float | None = Field(default=None, ge=0)
    level: str | None = None
    where: Expression = "true"
    share: Share = 1.0
    zones: Annotated[list[Label], listed] = []
    worst: Share | None = None
    crimes: Annotated[list[str], listed] = []
    displacement: Share = 0.0

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        kinds = {
            "rebuild": {"tables"},
            "set": {"level", "where", "share", "zones"},
            "factor": {"where", "share", "zones", "worst", "crimes", "displacement"},
        }
        given = [kind for kind in kinds if kind in self.model_fields_set]
        if len(given) != 1:
            raise ValueError("a change has one of 'rebuild', 'set' and 'factor'. Give each its own [[change]].")
        for key in sorted(self.model_fields_set - kinds[given[0]] - {given[0]}):
            raise ValueError(f"'{key}' has no meaning with '{given[0]}'. Remove it.")
        return self


class OverTime(Model):
    years: int = Field(default=5, ge=1, le=400)
    replicates: int = Field(default=4, ge=1, le=1000)
    mobility: str | None = None
    repeat: float = Field(default=1.0, gt=0)
    wish_to_move: Share = 0.0


class CrimeScenario(Model):
    name: str = ""
    description: str = ""
    baseline: str | None = None
    seed: int = Field(default=0, ge=0)
    route: Literal["respondent", "model"] = "respondent"
    bootstrap: int = Field(default=200, ge=0, le=100_000)
    few_respondents: float = 100
    survey: Sample
    survey_is_sample: bool = False
    terms: dict[str, Annotated[Term, BeforeValidator(lambda v: {"survey": v} if isinstance(v, str) else v)]] = {}
    crimes: dict[str, Crime] = Field(min_length=1)
    change: list[WhatIf] = []
    over_time: OverTime | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        used: list[tuple[Any, Any]] = [(crime.terms or (), self.terms) for crime in self.crimes.values()]
        for names, known in used + [(change.crimes, self.crimes) for change in self.change]:
            for name in sorted(set(names) - set(known)):
                raise ValueError(f"'{name}' is not defined. {suggest(name, known)}")
        if self.route != "model" and (self.over_time or any(change.set for change in self.change)):
            raise ValueError("a respondent's own outcome cannot follow a change in them. Set route = 'model'.")
        if self.over_time and any(change.rebuild or change.set for change in self.change):
            raise ValueError("over time, a change can only scale the risk. Move the others to the mobility scenario.")
        return self


def load_crime(path: Path) -> tuple[CrimeScenario, Path]:
    """A scenario over its baseline's keys, and the folder of the file that names the survey."""
    data, home, file = read_toml(path), path.parent, path
    merged: dict[str, Any] = dict(data)
    for _ in range(BASELINES):
        if not isinstance(data.get("baseline"), str):
            return validated(merged, CrimeScenario, path), home
        file = file.parent / data["baseline"]
        data = read_toml(file)
        if data.get("change"):
            raise InputError("a baseline cannot have a [[change]]", "Put all the changes in one scenario.", file)
        home = home if "survey" in merged else file.parent
        merged = data | merged
    raise InputError("the baselines run in a circle", "Remove 'baseline' from one.", path)
