"""A crime scenario: the survey, the crimes, the route to risk, and any what-ifs."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from comppop.errors import InputError, suggest
from comppop.limits import BASELINES
from comppop.spec.loading import BandLabel, Expression, Label, Model, listed, read_toml, validated
from comppop.spec.sources import ZONE, Records, Sample, Source

Share = Annotated[float, Field(ge=0, le=1)]


class Term(Model):
    """One predictor, as the survey and the population each have it."""

    survey: Expression
    population: Expression | None = None
    numeric: bool = False
    bands: list[BandLabel] = []
    place: bool | None = None


class Crime(Model):
    victim: Expression | None = None
    count: Expression | None = None
    incidents: Expression | None = None
    respondents: Expression | None = None
    quarters: bool = False
    unit: Literal["persons", "households"] = "persons"
    where: Expression = "true"
    adults: Expression | None = None
    weight: Expression | None = None
    family: Literal["logistic", "poisson", "negative-binomial"] = "logistic"
    terms: list[str] | None = None
    groups: list[Expression] = []

    @model_validator(mode="after")
    def _one_outcome(self) -> Self:
        outcomes = sum(map(bool, (self.victim, self.count, self.incidents)))
        if outcomes != 1 or (self.family != "logistic" and self.victim):
            raise ValueError("a crime has 'victim', 'count' or 'incidents', and a count model needs a count. Give one.")
        return self


class Incidents(Records):
    """A file with a row for each incident, or for a series of so many `times`."""

    respondent: str
    times: Expression = "1"


class SurveyAreas(Model):
    """Each respondent's area and, if the population has the same areas, which of its geographies they are."""

    survey: Expression
    geography: str | None = None


class AreaFile(Source):
    geography: str = ZONE
    zone: str | None = None


class Recorded(AreaFile):
    types: dict[str, Expression] = {}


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
    against: Literal["no change", "mobility baseline"] = "no change"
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
    months: float = Field(default=12, gt=0, le=1200)
    strata: Expression | None = None
    clusters: Expression | None = None
    areas: SurveyAreas | None = None
    place_effect: float = Field(default=0.2, ge=0, le=5)
    incidents: Incidents | None = None
    attributes: list[AreaFile] = []
    recorded: Recorded | None = None
    terms: dict[str, Annotated[Term, BeforeValidator(lambda v: {"survey": v} if isinstance(v, str) else v)]] = {}
    crimes: dict[str, Crime] = Field(min_length=1)
    change: list[WhatIf] = []
    over_time: OverTime | None = None

    def terms_of(self, crime: Crime) -> dict[str, Term]:
        return {name: self.terms[name] for name in (self.terms if crime.terms is None else crime.terms)}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        used: list[tuple[Any, Any]] = [(crime.terms or (), self.terms) for crime in self.crimes.values()]
        for names, known in used + [(change.crimes, self.crimes) for change in self.change]:
            for name in sorted(set(names) - set(known)):
                raise ValueError(f"'{name}' is not defined. {suggest(name, known)}")
        if any(crime.incidents for crime in self.crimes.values()) and not self.incidents:
            raise ValueError("a crime is given by its 'incidents', and there is no file of them. Add [incidents].")
        if self.incidents and not self.survey.id:
            raise ValueError("incidents are joined to the survey by its 'id'. Give the survey one.")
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
