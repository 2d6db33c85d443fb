"""A scenario of the mobility model: the shipped defaults, then any baseline, then the file's own changes."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from comppop.errors import InputError, suggest
from comppop.limits import BASELINES
from comppop.spec.loading import Expression, Label, Model, listed, load_toml
from comppop.spec.scenarios.controls import Control
from comppop.spec.scenarios.measures import Measure
from comppop.spec.shipped import shipped

# The least and the most of each parameter. Any other is from 0 to 1.
_RANGES = {
    "interest_rate": (-0.05, 0.5),
    "choice_set": (1, 1000),
    "search_rounds": (1, 1000),
    "free_land": (0, 1000),
    "building_lag": (0, 20),
    "distance_decay": (0, 6),
    "mobility_spread": (0, 3),
    "inertia": (-100, 100),
    **dict.fromkeys(("price_response", "interest_response", "supply_elasticity", "tenure_response"), (0, 20)),
    **dict.fromkeys(("migration_response", "formation_response", "supply_response"), (0, 5)),
}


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


class UtilityTerm(Model):
    """Something more that counts in choosing a dwelling: a number `of` the dwelling, times a household's `weight`."""

    of: Expression
    weight: Rate = RateTable(value="1")


class Targets(Model):
    """What the baseline is calibrated to. The first three may differ by age, and `movers` by tenure too."""

    movers: Rate | None = None
    marriages: Rate | None = None
    divorces: Rate | None = None
    moves_within: float | None = Field(default=None, gt=0, lt=1)
    five_year_stayers: float | None = Field(default=None, gt=0, lt=1)
    mean_distance: float | None = Field(default=None, gt=0)


class Change(Model):
    start: int | None = Field(default=None, alias="from")
    until: int | None = None
    zones: Annotated[list[Label], listed] = []
    rates: dict[str, Rate] = {}
    scale: dict[str, Annotated[float, Field(ge=0)]] = {}
    parameters: dict[str, float] = {}
    build: Construction | None = None
    demolish: Expression | None = None
    set: dict[str, Expression] = {}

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
    anchored: bool = True
    tune: Annotated[list[str], listed] = []
    targets: Targets = Targets()
    utility: dict[str, UtilityTerm] = {}
    control: list[Control] = []
    measures: dict[str, Measure] = {}
    markets: str | None = None
    every: int | None = Field(default=None, ge=1)


def load_scenario(path: Path | None, depth: int = 0) -> Scenario:
    """With no path, the defaults. In the result, `baseline` and each rate's `file` are full paths."""
    defaults = shipped("rules") / "mobility.toml"
    own = _with_full_paths(load_toml(path or defaults, Scenario), (path or defaults).parent)
    if path is None:
        return own.model_copy(update={"description": ""})
    if depth > BASELINES:
        raise InputError("the baselines run in a circle", "Remove 'baseline' from one.", path)
    base = load_scenario(Path(own.baseline) if own.baseline else None, depth + 1)
    terms = {f"weight_{name}": term.weight for name, term in own.utility.items()}
    for name in sorted(set(own.utility) - set(base.utility)):
        if f"weight_{name}" in base.rates:
            mend = f"Give yours another name, or set weight_{name} under [rates]."
            raise InputError("the model has a term of this name", mend, path, f"utility.{name}")
    own = own.model_copy(update={"rates": terms | own.rates})
    _check_names(own, base.model_copy(update={"rates": terms | base.rates}), path)
    update: dict[str, Any] = {name: getattr(own, name) for name in (*own.model_fields_set, "name", "baseline")}
    update |= {
        name: getattr(base, name) | getattr(own, name)
        for name in ("parameters", "rates", "align", "utility", "measures")
    }
    for name in ("columns", "labels"):
        earlier = getattr(base, name)
        update[name] = earlier | {key: earlier.get(key, {}) | entries for key, entries in getattr(own, name).items()}
    return base.model_copy(update=update | {"change": [*base.change, *own.change]})


def _check_names(own: Scenario, base: Scenario, path: Path) -> None:
    parts: dict[str, Scenario | Change] = {"": own} | {f"change[{n}].": c for n, c in enumerate(own.change, 1)}
    for place, part in parts.items():
        rates = [*part.rates, *getattr(part, "scale", ()), *own.align, *own.tune]
        for section, names in {"parameters": part.parameters, "rates": rates}.items():
            for name in sorted(set(names) - set(getattr(base, section))):
                raise InputError(f"'{name}' is not among the {section}", suggest(name, getattr(base, section)), path)
        for name, value in part.parameters.items():
            low, high = _RANGES.get(name, (0, 1))
            if not low <= value <= high:
                mend = f"Give a number from {low:g} to {high:g}." + " Write 5% as 0.05." * (high <= 1)
                raise InputError(f"{value:g} is out of range", mend, path, f"{place}parameters.{name}")
    for name in sorted({"targets", "tune", "anchored"} & own.model_fields_set) if own.baseline else ():
        raise InputError("a scenario shares its baseline's anchoring", "Move this to the baseline.", path, name)
    if not own.anchored and {"targets", "tune"} & own.model_fields_set:
        raise InputError("nothing is tuned while anchored = false", "Remove it, or 'targets' and 'tune'.", path)


def _with_full_paths(scenario: Scenario, folder: Path) -> Scenario:
    def full(rate: RateTable) -> RateTable:
        return rate.model_copy(update={"file": str(folder / rate.file)}) if rate.file else rate

    def rates(part: Scenario | Change) -> dict[str, RateTable]:
        return {name: full(rate) for name, rate in part.rates.items()}

    update: dict[str, Any] = {
        "rates": rates(scenario),
        "change": [change.model_copy(update={"rates": rates(change)}) for change in scenario.change],
        "control": [each.model_copy(update={"file": str(folder / each.file)}) for each in scenario.control],
        "baseline": scenario.baseline and str(folder / scenario.baseline),
        "utility": {name: t.model_copy(update={"weight": full(t.weight)}) for name, t in scenario.utility.items()},
    }
    if tables := {name: full(target) for name, target in scenario.targets if isinstance(target, RateTable)}:
        update["targets"] = scenario.targets.model_copy(update=tables)
    return scenario.model_copy(update=update)
