"""A scenario of the mobility model: the shipped defaults, then any baseline, then the file's own changes."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from comppop.errors import InputError, suggest
from comppop.limits import BASELINES
from comppop.spec.loading import Expression, Label, Model, listed, load_toml
from comppop.spec.shipped import shipped


class RateTable(Model):
    """An expression in `value`; or a figure for each label of `by`, in `values` or in a long `file`."""

    value: Expression | None = None
    by: Annotated[list[str], listed] = []
    values: dict[str, float] = {}
    file: str | None = None
    column: str = "rate"
    otherwise: float | None = None
    times: Expression | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if sum(map(bool, (self.value, self.values, self.file))) != 1 or (self.values and len(self.by) != 1):
            raise ValueError("a rate is a number, an expression, { by, values } or { file }. Give one of those.")
        return self


Rate = Annotated[
    RateTable, BeforeValidator(lambda value: value if isinstance(value, dict | RateTable) else {"value": value})
]


class Construction(Model):
    dwellings: int = Field(ge=1, le=10_000_000)
    like: Expression = "true"


class Change(Model):
    start: int | None = Field(default=None, alias="from")
    until: int | None = None
    zones: Annotated[list[Label], listed] = []
    rates: dict[str, Rate] = {}
    scale: dict[str, Annotated[float, Field(ge=0)]] = {}
    parameters: dict[str, float] = {}
    build: Construction | None = None
    demolish: Expression | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.parameters and self.zones:
            raise ValueError("'parameters' hold for the whole city. Move them to a change without 'zones'.")
        if self.start is not None and self.until is not None and self.until < self.start:
            raise ValueError("'until' is before 'from'. Change them round.")
        return self


class Scenario(Model):
    name: str = ""
    description: str = ""
    baseline: str | None = None
    years: int = Field(default=10, ge=1, le=400)
    seed: int = Field(default=0, ge=0)
    replicates: int = Field(default=1, ge=1, le=1000)
    without: list[str] = []
    columns: dict[str, dict[str, Expression]] = {}
    labels: dict[str, dict[str, Annotated[list[Label], listed]]] = {}
    parameters: dict[str, float] = {}
    rates: dict[str, Rate] = {}
    align: dict[str, Annotated[int, Field(ge=0)] | dict[int, Annotated[int, Field(ge=0)]]] = {}
    change: list[Change] = []


def load_scenario(path: Path | None, depth: int = 0) -> Scenario:
    """With no path, the defaults. In the result, `baseline` and each rate's `file` are full paths."""
    defaults = shipped("rules") / "mobility.toml"
    own = _anchored(load_toml(path or defaults, Scenario), (path or defaults).parent)
    if path is None:
        return own.model_copy(update={"description": ""})
    if depth > BASELINES:
        raise InputError("the baselines run in a circle", "Remove 'baseline' from one.", path)
    base = load_scenario(Path(own.baseline) if own.baseline else None, depth + 1)
    parts: list[Scenario | Change] = [own, *own.change]
    for part in parts:
        named = {"parameters": part.parameters, "rates": [*part.rates, *getattr(part, "scale", ()), *own.align]}
        for section, names in named.items():
            for name in sorted(set(names) - set(getattr(base, section))):
                raise InputError(f"'{name}' is not among the {section}", suggest(name, getattr(base, section)), path)
    update: dict[str, Any] = {name: getattr(own, name) for name in (*own.model_fields_set, "name", "baseline")}
    update |= {name: getattr(base, name) | getattr(own, name) for name in ("parameters", "rates", "align")}
    for name in ("columns", "labels"):
        earlier = getattr(base, name)
        update[name] = earlier | {key: earlier.get(key, {}) | entries for key, entries in getattr(own, name).items()}
    return base.model_copy(update=update | {"change": [*base.change, *own.change]})


def _anchored(scenario: Scenario, folder: Path) -> Scenario:
    def rates(part: Scenario | Change) -> dict[str, RateTable]:
        return {name: r.model_copy(update={"file": r.file and str(folder / r.file)}) for name, r in part.rates.items()}

    changes = [change.model_copy(update={"rates": rates(change)}) for change in scenario.change]
    baseline = scenario.baseline and str(folder / scenario.baseline)
    return scenario.model_copy(update={"rates": rates(scenario), "change": changes, "baseline": baseline})
