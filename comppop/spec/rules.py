"""Rule files: how members are linked into groups."""

import re
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from comppop.errors import InputError, suggest
from comppop.expressions import parse_band
from comppop.spec.loading import BandLabel, Expression, Model, read_toml, validated

GROUP, MEMBERS = "group", "members"
_KINDS = ("require", "expect", "distribution", "minimise")
_MOST_LIMITED_ROLES, _MOST_EXTENDED = 10, 8
_Odds = Annotated[float, Field(ge=1e-9, le=1e9)]


class Role(Model):
    where: Expression = "true"
    count: BandLabel = "0+"


class Rule(Model):
    name: str
    when: Expression | None = None
    each: str | None = None
    optional: bool = False
    require: Expression | None = None
    expect: Expression | None = None
    share: float | None = Field(None, ge=0, le=1)
    distribution: Expression | None = None
    bands: dict[BandLabel, Annotated[float, Field(ge=0)]] = {}
    odds: _Odds | dict[BandLabel, _Odds] | None = None
    minimise: Expression | None = None
    weight: float | None = Field(None, gt=0, le=100)

    @property
    def kind(self) -> str:
        return next(kind for kind in _KINDS if getattr(self, kind) is not None)

    @property
    def expression(self) -> str:
        return str(getattr(self, self.kind))

    @property
    def labels(self) -> list[str]:
        """A distribution's bands."""
        return list(self.odds if isinstance(self.odds, dict) else self.bands)

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(getattr(self, kind) is not None for kind in _KINDS) != 1:
            raise ValueError(f"rule '{self.name}' needs exactly one of {', '.join(_KINDS)}. Keep or add one.")
        if self.odds is not None:
            fits = self.kind == ("distribution" if isinstance(self.odds, dict) else "expect")
            if not fits or not self.odds or self.share is not None or self.bands:
                raise ValueError(
                    f"in rule '{self.name}', 'odds' is a number in place of the 'share' of an 'expect', or a table in "
                    "place of the 'bands' of a 'distribution'. Give one of the two."
                )
        for kind, key, given in (("expect", "share", self.share is not None), ("distribution", "bands", self.bands)):
            if self.odds is None and (self.kind == kind) != bool(given):
                raise ValueError(f"in rule '{self.name}', '{kind}' and '{key}' go together. Give both or neither.")
        if self.weight is not None and self.kind != "minimise":
            raise ValueError(f"in rule '{self.name}', 'weight' is only for 'minimise'. Remove it.")
        if self.bands and abs(sum(self.bands.values()) - 1) > 0.011:
            raise ValueError(
                f"the bands of rule '{self.name}' add up to {sum(self.bands.values()):g}. Make them add up to 1."
            )
        ordered = sorted((band, label) for label in self.labels if (band := parse_band(label)))
        for (first, label), (second, other) in pairwise(ordered):
            if second.low <= first.high:
                raise ValueError(f"bands '{label}' and '{other}' of rule '{self.name}' overlap. Part them.")
        return self


class Rules(Model):
    extends: str | None = None
    without: list[str] = []
    description: str = ""
    size: Expression | None = None
    max_size: int | None = Field(None, ge=1)
    sweeps: int = Field(50, ge=1, le=100_000)
    banded: list[str] = ["age"]
    roles: dict[str, Role] = {}
    rule: list[Rule] = []

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name in self.roles:
            if name in (GROUP, MEMBERS) or not re.fullmatch(r"[^\W\d]\w*", name):
                raise ValueError(
                    f"a role cannot be called '{name}'. Use one word, other than '{GROUP}' and '{MEMBERS}'."
                )
        if sum(parse_band(role.count) != (0, float("inf")) for role in self.roles.values()) > _MOST_LIMITED_ROLES:
            raise ValueError(f"over {_MOST_LIMITED_ROLES} roles have a 'count'. State the rest as rules.")
        names = [rule.name for rule in self.rule]
        for rule in self.rule:
            if names.count(rule.name) > 1:
                raise ValueError(f"two rules are called '{rule.name}'. Rename one.")
            if rule.each not in (None, MEMBERS, *self.roles):
                mend = suggest(str(rule.each), [MEMBERS, *self.roles])
                raise ValueError(f"in rule '{rule.name}', each = '{rule.each}' is no role. {mend}")
        return self


def load_rules(path: Path, find: Callable[[str], Path], depth: int = 0) -> Rules:
    """A rule file, merged with any that it `extends`. Its own keys, roles and rules replace those of the same name."""
    own = read_toml(path)
    if not isinstance(own.get("extends"), str):
        return validated(own, Rules, path)
    if depth > _MOST_EXTENDED:
        raise InputError("the rule files extend one another in a circle", "Rename the file that extends.", path)
    base, without = load_rules(find(own.pop("extends")), find, depth + 1), own.pop("without", [])
    kept = {rule.name: rule for rule in base.rule}
    for name in without if isinstance(without, list) else [without]:
        if kept.pop(name, None) is None:
            raise InputError(f"there is no rule '{name}'", suggest(str(name), kept), path, "without")
    roles = base.roles | own["roles"] if isinstance(own.get("roles"), dict) else own.get("roles", base.roles)
    new = validated(dict(base) | {"rule": []} | own | {"roles": roles}, Rules, path)
    return new.model_copy(update={"rule": list((kept | {rule.name: rule for rule in new.rule}).values())})
